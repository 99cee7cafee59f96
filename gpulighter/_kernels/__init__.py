"""The CPU's kernels. Each module is the numba twin of the CUDA file of the same name in `kernels/`.

Twins share their function names and give identical results. In all of them, `index` is a row's number in its batch,
`position` is that of a base, `start` is that of a k-mer's first base, and `step` is 1 for rightwards or -1 for
leftwards. `tiers` has the tier of each k-mer of a row, and `positions` is scratch space for listing its changes.
"""

"""Every chosen number that decides a correction, with its reason.

Three kinds of number stay beside the code, since nobody chose them for accuracy: those that follow from a formula or a
data layout, simple majorities, and the grids, starting values and tolerances of numerical fits.

Costs are Phred-scaled unless stated: ten for each factor of ten in the odds. `python -m bench ablation` switches each
number's rule off in turn, to show that it matters. The numba kernels import these modules, and the CUDA kernels get
the whole numbers as the generated header `tuning.cuh`. docs/methods.md explains the methods.
"""

"""The back end that runs the numba kernels on the calling threads."""

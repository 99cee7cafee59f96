"""The numba twins of the CUDA files in `kernels/`: same file names, same function names, same results."""

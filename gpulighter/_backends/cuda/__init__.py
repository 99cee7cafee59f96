"""The back end that runs the CUDA kernels through CuPy."""

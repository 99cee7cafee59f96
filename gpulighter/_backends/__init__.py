"""Where the kernels run. One interface (`base`), on the CPU or on a CUDA device."""

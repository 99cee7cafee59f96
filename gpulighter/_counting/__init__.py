"""Exact k-mer counting, and the CPU kernels of the two methods that rest on it."""

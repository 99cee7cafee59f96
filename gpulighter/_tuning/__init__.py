"""Every number that decides a correction, with its reason. Costs are in decibans unless stated.

The numba kernels import these, and the CUDA kernels get the whole numbers as `tuning.cuh`, which is written from
these modules when they are compiled. docs/methods.md explains the methods that they belong to.
"""

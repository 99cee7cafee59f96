"""A strict stand-in for the part of CuPy that gpulighter uses. Kernels run on the host, from their real source.

It is stricter than CuPy wherever CuPy would go wrong silently. Device arrays start as garbage and cannot
be read from the host. Copies and kernels do nothing until their stream is synchronised, so a missing wait
gives wrong bytes. Arguments are checked against the kernel's declaration.
"""

from . import cuda
from ._device import state
from ._kernels import RawKernel, RawModule
from ._memory import MemoryPool, empty, get_default_memory_pool, ndarray, zeros

__all__ = [
    "MemoryPool",
    "RawKernel",
    "RawModule",
    "cuda",
    "empty",
    "get_default_memory_pool",
    "ndarray",
    "state",
    "zeros",
]

"""Turns the CPU kernels, written in a subset of Python, into cached machine code, and calls it without the GIL.

numba's own JIT and cache would do, but importing numba takes about a second on every run, and its cache cannot be made
for other CPUs, as a container image needs. So numba is only the compiler here:
- `language` defines the subset: 64-bit integers, bare pointers, named tuples and a few vector primitives, which
  `intrinsics` lowers to generic LLVM.
- `compiler` runs numba in a child process, and optimises each module as a whole into an object file.
- `cache` keeps those files, by CPU and by the sources that went into them.
- `loader` links one with llvmlite, and calls it through ctypes after checking the arguments' types.

The price is that kernels check no bounds, so `tests/fuzz` runs a build that does, and that the compiler uses two
private parts of numba, so each new release of it must be tried before it is allowed.
"""

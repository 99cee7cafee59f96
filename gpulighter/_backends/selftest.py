"""The self-test: before a GPU gets a job, it must match the CPU's results on a small one that runs every kernel."""

from concurrent.futures import ThreadPoolExecutor

from gpulighter._backends.base import Backend
from gpulighter._backends.cuda.backend import CudaBackend
from gpulighter._backends.cuda.driver import check_capability, compiling, import_cupy
from gpulighter._backends.parity import Case, answers, differences
from gpulighter._basics.errors import GpuError
from gpulighter._native import loader
from gpulighter._native.modules import HOST_KERNELS

# The CPU's answers are stored, so that a GPU run need not compile the CPU's kernels. A test computes them anew.
CPU_ANSWERS = {
    Case(21, 700, 130, 200, 60, end_draws=3): {
        "survey": "b8037075f291",
        "sample": "f2b65c75fd20",
        "trust": "f35f7896f1cc",
        "clean reads": "703e684c8a0a",
        "adaptive correction": "8df8f1e993db",
        "greedy correction": "3b0cf80560c4",
    },
    Case(33, 700, 130, 200, 60, 17): {
        "survey": "064048c8d9f1",
        "sample": "ce2f7a1c5803",
        "trust": "905ae2db4e07",
        "clean reads": "efbe3db26f27",
        "shorten": "b0de41a8212c",
        "adaptive correction": "3daa51c4483c",
        "greedy correction": "b6f1bda32e0e",
    },
}


def compiled_gpu(threads: int, host_bytes: int) -> CudaBackend:
    """Return a back end for the current GPU, with its kernels compiled. Raise GpuError if it is unusable."""
    cupy = import_cupy()
    with compiling(cupy):
        check_capability(cupy)
        # Making a context is where a busy or full GPU fails, and it must not pass for a failure to compile.
        cupy.cuda.runtime.memGetInfo()
        with ThreadPoolExecutor(1) as pool:
            pool.submit(loader.load, HOST_KERNELS)  # a failure shows again when they are needed
            return CudaBackend(cupy, threads, host_bytes)


def tested_gpu(threads: int, host_bytes: int) -> Backend:
    """Return a GPU back end that has passed the self-test, or raise GpuError."""
    gpu = compiled_gpu(threads, host_bytes)
    try:
        for case, expected in CPU_ANSWERS.items():
            if wrong := differences(answers(gpu, case), expected):
                cause = f"the {gpu.name} gave a wrong answer in the self-test ({wrong[0]})"
                raise GpuError(cause, "update the driver and CuPy, or use --device cpu")
    finally:
        gpu.close()
    return gpu

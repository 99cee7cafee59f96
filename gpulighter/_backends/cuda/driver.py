"""Finds CuPy, an NVIDIA driver and a usable GPU, and says what is wrong if one is missing."""

import contextlib
import ctypes
import importlib.util
import os
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

from gpulighter._backends.cuda.memory import shortage
from gpulighter._basics.errors import GpuError, is_lack_of_threads
from gpulighter._native import cache

INSTALL_EXTRA = (
    "install gpulighter with its `cuda13` extra, or with `cuda12` if `nvidia-smi` reports CUDA 12 "
    "or the GPU is a V100 or older"
)
INSTALL_DRIVER = "run on a machine with an NVIDIA GPU and driver (in Docker, add `--gpus all`), or use --device cpu"
SWITCH_TO_12 = "`pip uninstall cupy-cuda13x`, and install gpulighter with its `cuda12` extra"
# The least compute capability that each CUDA compiles for.
LEAST_CAPABILITY = {12: 50, 13: 75}
# The runtime and the driver share these codes.
OUT_OF_MEMORY, OLD_DRIVER, BUSY, NO_DEVICE = 2, 35, 46, 100


class NoGpuError(GpuError):
    """The machine simply has no GPU, which deserves no warning."""


def first_line(error: BaseException) -> str:
    return next(filter(None, str(error).splitlines()), type(error).__name__).strip()


def check_for_gpu() -> None:
    """Raise GpuError if the driver or CuPy is missing. It does not import CuPy, which takes about a second."""
    if sys.modules.get("cupy") is not None:
        return
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        raise NoGpuError("no NVIDIA driver was found", INSTALL_DRIVER) from None
    if importlib.util.find_spec("cupy") is None:
        raise GpuError("there is an NVIDIA driver, but CuPy is not installed", INSTALL_EXTRA)


def import_cupy() -> Any:
    """Return the CuPy module once it sees at least one GPU, or raise GpuError."""
    if "CUPY_CACHE_DIR" not in os.environ and not ((home := cache.expanded("~")) and os.access(home, os.W_OK)):
        # Importing CuPy fails where it cannot make its cache folder.
        own = cache.writable_folder()
        os.environ["CUPY_CACHE_DIR"] = str(own / "cupy") if own else tempfile.mkdtemp(prefix="gpulighter-cupy-")
    # By default the driver has 8 queues, and makes streams that share one wait for each other.
    os.environ.setdefault("CUDA_DEVICE_MAX_CONNECTIONS", "32")
    try:
        cupy = importlib.import_module("cupy")
    except ModuleNotFoundError:
        check_for_gpu()
        raise GpuError("CuPy is not installed", INSTALL_EXTRA) from None
    except Exception as error:  # a broken install fails in many ways
        raise GpuError(f"CuPy cannot be imported ({first_line(error)})", INSTALL_EXTRA) from None
    try:
        if cupy.cuda.runtime.driverGetVersion() == 0:
            raise NoGpuError("no NVIDIA driver was found", INSTALL_DRIVER)
        if cupy.cuda.runtime.getDeviceCount() == 0:
            raise NoGpuError("no CUDA device is visible", INSTALL_DRIVER)
    except RuntimeError as error:
        raise diagnosis(cupy, error) from None
    return cupy


def version_text(version: int) -> str:
    return f"{version // 1000}.{version % 1000 // 10}"


def diagnosis(cupy: Any, error: BaseException, gpu_name: str = "GPU") -> GpuError:
    """Return a GpuError with the cause and the remedy for an error that CuPy raised."""
    status = getattr(error, "status", None)
    if status == NO_DEVICE:
        return NoGpuError("no CUDA device is visible", f"check CUDA_VISIBLE_DEVICES, or {INSTALL_DRIVER}")
    if status == OLD_DRIVER:
        driver = cupy.cuda.runtime.driverGetVersion()
        remedy = "update the driver" + (f", or {SWITCH_TO_12}" if driver // 1000 == 12 else "")
        return GpuError(f"the driver supports CUDA {version_text(driver)}, which is too old for this CuPy", remedy)
    if status == BUSY:
        remedy = "see who has it with `nvidia-smi`, pick another with CUDA_VISIBLE_DEVICES, or use --device cpu"
        return GpuError(f"the {gpu_name} is busy: another program has it to itself", remedy)
    if status == OUT_OF_MEMORY or isinstance(error, MemoryError):
        limit, remedy = shortage(cupy)
        return GpuError(f"the {gpu_name} is out of memory{limit}", remedy)
    if isinstance(error, cupy.cuda.compiler.CompileException):
        return GpuError(f"the kernels do not compile ({first_line(error)})", INSTALL_EXTRA)
    return GpuError(f"the {gpu_name} failed ({first_line(error)})", "run `gpulighter --check-gpu`, or use --device cpu")


@contextlib.contextmanager
def compiling(cupy: Any) -> Iterator[None]:
    """Turn a failure to compile or load kernels into a GpuError."""
    try:
        yield
    except Exception as error:  # CuPy's compile and load errors share no narrower class
        if isinstance(error, GpuError) or is_lack_of_threads(error):
            raise
        raise diagnosis(cupy, error) from None


def nvrtc_version() -> tuple[int, int]:
    try:
        major, minor = importlib.import_module("cupy_backends.cuda.libs.nvrtc").getVersion()
    except Exception as error:  # each version of CuPy looks for the library in its own way
        raise GpuError(f"CUDA's compiler, NVRTC, was not found ({first_line(error)})", INSTALL_EXTRA) from None
    return major, minor


def check_capability(cupy: Any) -> None:
    """Raise GpuError if the installed CUDA is too new for this GPU."""
    capability, (major, _) = int(cupy.cuda.Device().compute_capability), nvrtc_version()
    if capability < LEAST_CAPABILITY.get(major, 0):
        cause = f"CUDA {major} no longer supports GPUs of compute capability {capability / 10}"
        raise GpuError(cause, SWITCH_TO_12 if capability >= LEAST_CAPABILITY[12] else "use --device cpu")

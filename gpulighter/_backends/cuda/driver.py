"""Finding CuPy and an NVIDIA driver, and saying what is missing."""

import ctypes
import importlib.util
import os
import sys
import tempfile
from typing import Any

INSTALL_EXTRA = "install gpulighter with its `cuda12` or `cuda13` extra, whichever `nvidia-smi` reports"
INSTALL_DRIVER = "run on a machine with an NVIDIA GPU and driver (in Docker, add `--gpus all`), or use --device cpu"


class UnusableGpuError(Exception):
    def __init__(self, cause: str, cure: str) -> None:
        super().__init__(cause, cure)
        self.cause, self.cure = cause, cure


class NoGpuError(UnusableGpuError):
    """The ordinary state of a laptop, which deserves no warning."""


def first_line(error: BaseException) -> str:
    return next(filter(None, str(error).splitlines()), type(error).__name__).strip()


def check_for_gpu() -> None:
    """Rule out the common cases without importing CuPy, which takes about a second."""
    if sys.modules.get("cupy") is not None:
        return
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        raise NoGpuError("no NVIDIA driver was found", INSTALL_DRIVER) from None
    if importlib.util.find_spec("cupy") is None:
        raise UnusableGpuError("there is an NVIDIA driver, but CuPy is not installed", INSTALL_EXTRA)


def import_cupy() -> Any:
    """CuPy, with at least one device behind it."""
    if "CUPY_CACHE_DIR" not in os.environ and not os.access(os.path.expanduser("~"), os.W_OK):
        # Importing CuPy fails where it cannot make its cache folder.
        os.environ["CUPY_CACHE_DIR"] = tempfile.mkdtemp(prefix="gpulighter-cupy-")
    try:
        cupy = importlib.import_module("cupy")
    except ModuleNotFoundError:
        check_for_gpu()
        raise UnusableGpuError("CuPy is not installed", INSTALL_EXTRA) from None
    except Exception as error:  # a broken install fails in many ways
        raise UnusableGpuError(f"CuPy cannot be imported ({first_line(error)})", INSTALL_EXTRA) from None
    runtime = cupy.cuda.runtime
    try:
        if runtime.driverGetVersion() == 0:
            raise NoGpuError("no NVIDIA driver was found", INSTALL_DRIVER)
        if runtime.getDeviceCount() == 0:
            raise NoGpuError("no CUDA device is visible", INSTALL_DRIVER)
    except RuntimeError as error:
        if "cudaErrorNoDevice" in str(error):
            raise NoGpuError("no CUDA device is visible", f"check CUDA_VISIBLE_DEVICES, or {INSTALL_DRIVER}") from None
        raise UnusableGpuError(
            f"CUDA does not start ({first_line(error)})", f"update the driver, or {INSTALL_EXTRA}"
        ) from None
    return cupy

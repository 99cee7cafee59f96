"""Which GPU the tests can have: a real one, an emulated one, or none."""

import functools
import importlib.util
import os
import platform
import shutil
import sys

import pytest

from gpulighter._backends.cuda.driver import check_for_gpu, import_cupy
from gpulighter._basics.errors import GpuError
from tests.support.files import ROOT

EMULATOR = [sys.executable, ROOT / "tests" / "emulator" / "run"]
IS_EMULATED = "EMULATOR_GPUS" in os.environ

only_emulated = pytest.mark.skipif(not IS_EMULATED, reason="a real GPU cannot be told what to be")


@functools.cache
def why_no_gpu():
    try:
        check_for_gpu()
        import_cupy()
    except GpuError as problem:
        return problem.cause
    return None


def why_no_emulator():
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        return "the emulator needs Linux on x86-64"
    missing = [tool for tool in ("g++", "nm") if not shutil.which(tool)]
    missing += [] if importlib.util.find_spec("cupy") else ["CuPy"]
    return f"the emulator needs {' and '.join(missing)}" if missing else None


def require(lack):
    """These proofs may be skipped on a user's machine, but never in CI."""
    if lack:
        (pytest.fail if os.environ.get("GPULIGHTER_REQUIRE_CUDA_TOOLS") else pytest.skip)(lack)

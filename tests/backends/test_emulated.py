"""Runs `tests/gpu` on an emulated GPU. CuPy is redirected for good, so that needs a new process."""

import subprocess
import sys

import pytest

from tests.support.files import ROOT
from tests.support.gpus import EMULATOR, IS_EMULATED, require, why_no_emulator

pytestmark = [pytest.mark.slow, pytest.mark.skipif(IS_EMULATED, reason="already on the emulator")]

PYTEST = [sys.executable, "-m", "pytest", "-q", "-n0", "-p", "no:cacheprovider"]


def emulated(options, *arguments):
    require(why_no_emulator())
    command = [*EMULATOR, "--jitter", *options, *PYTEST, *arguments]
    finished = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stdout[-6000:] + finished.stderr[-2000:]


@pytest.mark.parametrize("file", sorted(path.name for path in (ROOT / "tests" / "gpu").glob("test_*.py")))
def test_on_an_emulated_l4(file):
    emulated([], f"tests/gpu/{file}")


def test_parity_on_an_emulated_t4_whose_warps_reduce_by_shuffles():
    emulated(["--capability", "75"], "tests/gpu/test_parity.py", "-k", "overfull or outnumber")
    emulated(["--capability", "75"], "tests/gpu/test_gpu_io.py", "-k", "trimmed")


def test_the_counts_that_the_model_rests_on():
    require(why_no_emulator())
    subprocess.run([*EMULATOR, sys.executable, ROOT / "tests/emulator/selftest.py", "options_and_stats"], check=True)

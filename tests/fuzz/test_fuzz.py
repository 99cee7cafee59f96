"""No input makes a CPU kernel read or write outside its arrays."""

import subprocess
import sys

import pytest

from tests.support.files import environment

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("fuzz")]

STRAYING = """
import sys, numpy as np
from tests.fuzz import checked_build
checked_build.install()
from gpulighter._kernels.buckets import read_buckets
from gpulighter._layout import Filter
read_buckets(Filter(np.zeros(4, np.int64), 2, 2, 0), int(sys.argv[1]), 1, np.zeros(int(sys.argv[2]), np.int64))
"""


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], env=environment(), capture_output=True, text=True)


@pytest.mark.parametrize(("start", "room", "strays"), [(1, 2, False), (2, 2, True), (-1, 2, True), (0, 1, True)])
def test_the_checked_build_sees_a_stray_read_or_write(start, room, strays):
    finished = python("-c", STRAYING, str(start), str(room))
    assert finished.returncode < 0 if strays else finished.returncode == 0, finished.stderr


def test_random_jobs_stay_inside_their_arrays():
    finished = python("-m", "tests.fuzz", "0", "150")
    assert finished.returncode == 0, finished.stdout[-100:] + finished.stderr[-3000:]
    outcomes = [line.split()[1] for line in finished.stdout.splitlines()]
    assert outcomes.count("None") > 10 and sum(outcome not in ("None", "0") for outcome in outcomes) > 30

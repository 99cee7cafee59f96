"""`--max-memory` holds for the real process, however many threads are asked for and however the reads are written."""

import subprocess
import sys
import time
from pathlib import Path

import pytest
from isal import igzip

from gpulighter._basics.memory import PROCESS_BYTES, THREAD_BYTES, Budget
from tests.support.files import COMMAND, environment
from tests.support.reads import fastq

LIMIT = 500_000_000
# A small parent, since a child's peak starts from that of the process that it was forked from.
MEASURING = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
open("peak", "w").write(str(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss))
"""
WAYS = {
    "mates to a slow reader": "--paired --stdout --annotate",
    "files to a slow reader": "--stdout",
    "plain": "--compression-level 0",
    "gzip, with everything": "--paired --annotate --trim --discard --corrections log.gz --report report.html",
    "zstd": "--output a.zst --output b.zst --compression-level 9",
    "xz": "--output a.xz --output b.xz",
}


@pytest.fixture(scope="module")
def large_pair(small, tmp_path_factory):
    """Together, more text than the limit leaves."""
    folder, text = tmp_path_factory.mktemp("large"), fastq(small.reads).encode()
    for name in "ab":
        (folder / f"{name}.fq.gz").write_bytes(igzip.compress(text * (150_000_000 // len(text)), 1))
    return sorted(folder.iterdir())


@pytest.mark.slow
@pytest.mark.xdist_group("memory")
@pytest.mark.parametrize("way", WAYS)
def test_the_process_stays_within_its_limit(large_pair, way):
    flags = [*WAYS[way].split(), "-q", "-t", "32", "--device", "cpu", "--max-memory", str(LIMIT)]
    command = [sys.executable, "-c", MEASURING, *COMMAND, *large_pair, *flags]
    with subprocess.Popen(command, env=environment(), stdout=subprocess.PIPE) as job:
        if job.stdout.read(100_000):
            time.sleep(2)
        while job.stdout.read(1 << 20):
            pass
    assert job.returncode == 0
    assert LIMIT / 4 < int(Path("peak").read_text()) * (1 if sys.platform == "darwin" else 1024) < LIMIT


def test_threads_give_way_to_the_limit_and_then_to_the_filters():
    budget = Budget.of(10**9, 99)
    assert budget.threads == 30 and Budget.of(10**9, 8).threads == 8 and Budget.of(10**6, 8).threads == 1
    beside_filters = budget.leaving(10**9 - PROCESS_BYTES - 3 * THREAD_BYTES)
    assert (beside_filters.threads, beside_filters.usable) == (3, 10**9 - PROCESS_BYTES - 3 * THREAD_BYTES)

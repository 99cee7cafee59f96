"""`--max-memory` holds for the real process, however many threads are asked for and however the reads are written."""

import lzma
import subprocess
import sys
import time
from pathlib import Path

import pytest
from isal import igzip

import gpulighter
from gpulighter._basics.memory import PROCESS_BYTES, THREAD_BYTES, Budget
from gpulighter._reads.compression.codecs import _zstd
from tests.support.files import COMMAND, COMPRESSORS, environment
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


def peak_bytes():
    return int(Path("peak").read_text()) * (1 if sys.platform == "darwin" else 1024)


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
    assert LIMIT / 4 < peak_bytes() < LIMIT


def test_threads_give_way_to_the_limit_and_then_to_the_filters():
    budget = Budget.of(10**9, 99)
    assert budget.threads == 30 and Budget.of(10**9, 8).threads == 8 and Budget.of(10**6, 8).threads == 1
    beside_filters = budget.leaving(10**9 - PROCESS_BYTES - 3 * THREAD_BYTES)
    assert (beside_filters.threads, beside_filters.usable) == (3, 10**9 - PROCESS_BYTES - 3 * THREAD_BYTES)


@pytest.mark.slow
@pytest.mark.xdist_group("memory")
@pytest.mark.parametrize(("files", "flags"), [(1, "--batch-size 10000000"), (1200, "--report report.html")])
def test_large_batches_and_many_files_stay_within_the_limit(small, large_pair, files, flags):
    inputs, limit = large_pair if files == 1 else [f"{number}.fq" for number in range(files)], 330_000_000
    for number, name in enumerate(inputs * (files > 1)):
        Path(name).write_text(fastq(small.reads[number::files]))
    command = [*COMMAND, *inputs, *flags.split(), "-q", "-t", "2", "--device", "cpu", "--max-memory", str(limit)]
    subprocess.run([sys.executable, "-c", MEASURING, *command], env=environment(), check=True)
    assert peak_bytes() < limit


def test_more_files_than_the_limit_allows_are_refused(cli, small):
    names = [f"{number}.fq" for number in range(600)]
    for name in names:
        Path(name).write_text(fastq(small.reads[:2]))
    assert "600 input files need" in cli(*names, "--max-memory", "180m", code=1).error
    assert not list(Path().glob("*.cor.*"))


def with_large_window(text, codec):
    """Of 128 MiB. Neither library shrinks it for a stream whose size it does not know."""
    if codec == "xz":
        return lzma.compress(text, filters=[{"id": lzma.FILTER_LZMA2, "preset": 0, "dict_size": 1 << 27}])
    compressor = _zstd().ZstdCompressor(options={_zstd().CompressionParameter.window_log: 27})
    return compressor.compress(text) + compressor.flush()


@pytest.mark.parametrize("codec", ["zstd", "xz"])
def test_a_large_window_counts_towards_the_limit(cli, small, codec):
    text = fastq(small.reads).encode()
    Path("long").write_bytes(with_large_window(text, codec))
    assert f"134 MB {codec} window of long" in cli("long", "--max-memory", "250m", code=1).error
    assert gpulighter.correct("long", threads=4, max_memory="370m", device="cpu").threads == 2
    Path("later").write_bytes(COMPRESSORS[codec](text) + with_large_window(text, codec))
    assert "needs a larger window" in cli("later", "--max-memory", "250m", code=1).error
    assert gpulighter.correct("later").reads == 2 * len(small.reads)

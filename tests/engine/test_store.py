"""Where reads are kept between passes changes how often a file is read, and nothing else."""

import errno
import os
import signal
import subprocess
import tracemalloc
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import gpulighter
from gpulighter._backends.cpu.backend import CpuBackend, unpacked
from gpulighter._basics.journal import Journal
from gpulighter._engine import scratch
from gpulighter._engine.first_inflate import plan_first_readings
from gpulighter._engine.store import Store
from gpulighter._reads.compression import gzip_text
from gpulighter._reads.parsing.in_memory import block_of
from tests.support.batches import filled_batch
from tests.support.files import COMMAND, COMPRESSORS, environment, files_in
from tests.support.reads import fastq, sequences_in

TIGHT = "800k"


@pytest.fixture
def times_read(monkeypatch):
    """How many times over a file's bytes have been read since its first reads were looked at."""
    read, pread = Counter(), os.pread

    def counting(descriptor, size, offset):
        content = pread(descriptor, size, offset)
        read[os.fstat(descriptor).st_ino] += len(content)
        return content

    def start_anew(*given):
        read.clear()
        return plan_first_readings(*given)

    monkeypatch.setattr(os, "pread", counting)
    monkeypatch.setattr("gpulighter._reads.compression.inflater.INPUT_BYTES", 256)
    monkeypatch.setattr("gpulighter._reads.compression.codecs.READ_BYTES", 256)
    monkeypatch.setattr(gzip_text, "CHUNK_BYTES", 1000)
    monkeypatch.setattr("gpulighter._passes.survey.plan_first_readings", start_anew)
    return lambda path: read[os.stat(path).st_ino] / os.path.getsize(path)


@pytest.fixture
def on_disk(monkeypatch):
    monkeypatch.setattr(scratch, "is_memory", lambda folder: False)
    Path("scratch").mkdir()


def run(small, codec, **options):
    Path("in.fq").write_bytes(COMPRESSORS[codec](fastq(small.reads).encode()))
    return gpulighter.correct("in.fq", temp_dir="scratch", threads=3, device="cpu", **options)


@pytest.mark.parametrize(
    ("codec", "memory", "times"), [("gzip", None, 2), ("gzip", TIGHT, 2), ("bzip2", None, 1), ("bzip2", TIGHT, 1)]
)
def test_a_file_is_read_at_most_twice(tiny_cells, on_disk, times_read, small, expected, codec, memory, times):
    assert not run(small, codec, max_memory=memory).warnings
    assert times <= times_read("in.fq") < times + 0.4
    assert sequences_in("in.cor.fq") == expected
    assert files_in(".") == ["in.cor.fq", "in.fq"]


def fail_after(monkeypatch, size):
    pwrite = os.pwrite

    def filling(descriptor, content, offset):
        if os.fstat(descriptor).st_nlink == 0 and offset > size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return pwrite(descriptor, content, offset)

    monkeypatch.setattr(os, "pwrite", filling)


BAD_DISKS = {
    "No space left": lambda patch: fail_after(patch, 30_000),
    "is full": lambda patch: patch.setattr(scratch, "SPARED_SHARE", 2),
    "really memory": lambda patch: patch.setattr(scratch, "is_memory", lambda folder: True),
}


@pytest.mark.parametrize("codec", ["gzip", "bgzf", "xz"])
@pytest.mark.parametrize("note", BAD_DISKS)
def test_a_bad_scratch_disk_gets_a_note(tiny_cells, on_disk, monkeypatch, small, expected, note, codec):
    BAD_DISKS[note](monkeypatch)
    [warning] = run(small, codec, max_memory=TIGHT).warnings
    assert note in warning and "--temp-dir" in warning
    assert sequences_in("in.cor.fq") == expected


@pytest.mark.skipif(not os.path.exists("/proc/self/mountinfo"), reason="only Linux has tmpfs")
def test_tmpfs_is_told_from_other_file_systems():
    assert scratch.is_memory(Path("/dev/shm")) and not scratch.is_memory(Path("/proc"))


def test_a_missing_temp_dir_is_refused(cli, reads_fq):
    assert "gone: --temp-dir must be a folder" in cli(reads_fq, "--temp-dir", "gone", code=2).error


def test_sigkill_leaves_no_scratch_file(small):
    Path("scratch").mkdir()
    command = [*COMMAND, "-", "--stdout", "--temp-dir", "scratch", "--max-memory", TIGHT]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment()) as job:
        job.stdin.write(COMPRESSORS["xz"](fastq(small.reads).encode()))
        job.stdin.close()
        assert job.stdout.read(1) == b"@"
        job.kill()
    assert job.returncode == -signal.SIGKILL and files_in(".") == []


class GpuSpecs(CpuBackend):
    def store_budget(self):
        return 40 << 20


def batch_of(number):
    return filled_batch(number, 59_008 + 32 * number)


def test_the_store_gives_up_only_what_it_must(on_disk):
    store, cells = Store(GpuSpecs(), 40 << 20, Path("scratch"), Journal()), range(150)
    for cell in cells:
        store.offer_batches((0, cell), [batch_of(cell)])
    on_gpu, on_host = store._on_gpu, store._on_host
    assert on_gpu.used > 36 << 20 and 30 << 20 < on_host.used < 40 << 20
    store.leave_gpu(until=lambda: on_gpu.used <= 20 << 20)
    store.shrink(25 << 20)
    assert 16 << 20 <= on_gpu.used <= 20 << 20 and 21 << 20 <= on_host.used <= 25 << 20
    for cell in cells:
        [kept] = store.batches((0, cell), 0)
        assert all(map(np.array_equal, unpacked(kept), batch_of(cell)))
    store.close()
    assert on_gpu.used == on_host.used == 0


def test_scratch_text_leaves_the_disk_to_the_output(on_disk):
    store = Store(CpuBackend(), 0, Path("scratch"), Journal())
    store.offer_text((0, 0), block_of([b"ACGT"], None))
    store.leave_disk(Path(), 1000)
    assert store.has_text((0, 0))
    store.leave_disk(Path(), 1 << 60)
    assert not store.has_text((0, 0))


def test_many_compressed_inputs_do_not_keep_their_buffers(small):
    names, content = [f"{number}.fq.gz" for number in range(60)], COMPRESSORS["gzip"](fastq(small.reads).encode())
    for name in names:
        Path(name).write_bytes(content)

    def peak(some):
        tracemalloc.start()
        # One thread, since whether two threads hold their blocks at the same moment is chance.
        gpulighter.correct(some, threads=1, max_memory="30m", compression_level=0, device="cpu")
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    # The first run of a process also pays for imports.
    _, of_20, of_60 = (peak(names[:count])[0] for count in (1, 20, 60))
    assert of_60 - of_20 < 40 * 150_000

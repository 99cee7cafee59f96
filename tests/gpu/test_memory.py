"""The GPU's memory and pinned memory: limits are kept, and everything is given back."""

import contextlib
import gzip
import json
import subprocess
import threading
import weakref
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import gpulighter
from bench import large_filters
from gpulighter._backends.base import BUCKET_BYTES, FilterId
from gpulighter._backends.cuda.backend import CudaBackend
from gpulighter._backends.cuda.memory import LIBRARY_BYTES, Plan
from gpulighter._backends.cuda.streams import StreamPool
from gpulighter._basics.journal import Journal
from gpulighter._engine.engine import Engine, Resources
from gpulighter._layout import KeptBatch
from gpulighter._methods.adaptive import method as adaptive
from tests.support.batches import filled_batch
from tests.support.files import COMMAND, environment, run_command
from tests.support.gpus import EMULATOR, only_emulated
from tests.support.reads import fastq, sequences_in, simulate

# A fiftieth of an L4, of a human's filters and of 120 Gb of packed reads.
GPU_BYTES, FILTER_BYTES, BATCHES = 466_000_000, 408_000_000, 500
# Just over half of the driver's grain, which is the worst size to allocate alone.
BATCH_WORDS = 132_000


def batch_of(number):
    return filled_batch(number, BATCH_WORDS)


@only_emulated
def test_a_humans_reads_overflow_the_gpu_and_then_give_way_to_the_filters(cupy, monkeypatch):
    monkeypatch.setenv("EMULATOR_MEMORY", str(GPU_BYTES))
    with contextlib.closing(Engine(Resources("cuda", 2, 800_000_000, Path()), Journal())) as engine:
        offered = (engine.store.offer_batches((0, number), [batch_of(number)]) for number in range(BATCHES))
        on_gpu = sum(isinstance(batch, KeptBatch) for [batch] in offered)
        assert 0.75 * GPU_BYTES < on_gpu * 8 * BATCH_WORDS < GPU_BYTES and on_gpu < BATCHES
        engine.allocate(FILTER_BYTES // (2 * BUCKET_BYTES), (FilterId.SAMPLED, FilterId.TRUSTED))
        assert engine.backend.name.startswith("GPU")
        for number in range(BATCHES):
            [batch] = engine.store.batches((0, number), 0)
            is_on_gpu = isinstance(batch.words, cupy.ndarray)
            words = engine.backend.read_slab(batch.words).view(np.int64) if is_on_gpu else batch.words
            assert (words[: batch.slots] == number).all()


@only_emulated
def test_the_gpu_takes_the_text_beside_filters_that_nearly_fill_it(monkeypatch, caplog):
    """The smallest streams, each with a full block, at a human's share of an L4."""
    monkeypatch.setenv("EMULATOR_MEMORY", str(GPU_BYTES))
    Path("reads.fq.gz").write_bytes(gzip.compress(fastq(simulate(size=25_000, lengths=[150]).reads).encode()))
    # As in a large job, whose sketch does not start with every k-mer.
    monkeypatch.setattr("gpulighter._job.surveying.FIRST_BASES", 0)
    caplog.set_level("DEBUG", "gpulighter")
    with large_filters.enlarged(FILTER_BYTES):
        summary = gpulighter.correct("reads.fq.gz", device="cuda", gpu_io="on", threads=2, min_length=50)
    assert 2 * summary.trusted_filter.bytes == FILTER_BYTES and summary.gpu_io_share == 1


@pytest.fixture
def moved_off_and_kept(tiny_cells, monkeypatch):
    """Runs a job on a GPU that its filters fill to a given share, in a human's proportions of filters to reads."""
    reads, counts = simulate(size=40_000, lengths=[150], error_rate=0.002).write(Path("reads.fq")), Counter()
    write_slab, read_slab = CudaBackend.write_slab, CudaBackend.read_slab
    monkeypatch.setattr(CudaBackend, "write_slab", lambda *given: counts.update(on=len(given[1])) or write_slab(*given))

    def counted_read(gpu, place):
        counts["off"] += 0 if isinstance(place, np.ndarray) else len(place)
        return read_slab(gpu, place)

    monkeypatch.setattr(CudaBackend, "read_slab", counted_read)
    monkeypatch.setattr("gpulighter._backends.selftest.CPU_ANSWERS", {})
    monkeypatch.setattr("gpulighter._engine.slabs.GRAIN", 4096)
    # One thread makes some 40,000 calls here, and the emulator's delay before each would add up to a minute.
    monkeypatch.setenv("EMULATOR_JITTER", "0")
    # How far threads run ahead of the latest guess varies from run to run, and would be much of so small a job.
    monkeypatch.setattr(
        "gpulighter._engine.engine.in_order", lambda tasks, *_: contextlib.nullcontext(task() for task in tasks)
    )

    def run(share, **options):
        slabs, new_slab = weakref.WeakValueDictionary(), CudaBackend.new_slab
        monkeypatch.setattr(CudaBackend, "new_slab", lambda gpu, size: slabs.setdefault(object(), new_slab(gpu, size)))
        monkeypatch.setattr(CudaBackend, "spare_bytes", lambda _: 280_000 / share - sum(map(len, slabs.values())))
        assert gpulighter.correct(reads, device="cuda", threads=1, **options).trusted_filter
        return counts["off"] / 360_000, (counts["on"] - counts["off"]) / 360_000

    return run


@pytest.mark.parametrize("options", [{}, {"genome_size": 40_000}])
def test_reads_are_hardly_put_where_the_filters_will_be(moved_off_and_kept, options):
    moved_off, _ = moved_off_and_kept(0.9, **options)
    assert moved_off <= (0 if options else 0.06)


def test_reads_still_take_what_the_filters_leave(moved_off_and_kept):
    moved_off, kept = moved_off_and_kept(0.5)
    assert moved_off == 0 and kept > 0.5


@only_emulated
@pytest.mark.parametrize("threads", [4, 64])
def test_a_humans_filters_fit_an_l4_with_a_tenth_to_spare(threads):
    with contextlib.closing(Engine(Resources("cuda", threads, None), Journal())) as engine:
        assert engine.backend.refusal(round(1.1 * 3.1e9 * adaptive.BYTES_PER_BASE)) is None
        assert "has 2" in str(engine.backend.refusal(24 * 10**9))


@only_emulated
def test_an_integrated_gpu_draws_on_the_hosts_budget_alone(cupy, reads_fq, expected, monkeypatch):
    monkeypatch.setenv("EMULATOR_INTEGRATED", "1")
    assert cupy.cuda.runtime.memGetInfo()[0] < 10**7
    assert gpulighter.correct(reads_fq).device.startswith("GPU") and sequences_in("reads.cor.fq") == expected
    with contextlib.closing(Engine(Resources("cuda", 2, 10**9), Journal())) as engine:
        [batch] = engine.store.offer_batches((0, 0), [batch_of(0)])
        assert isinstance(batch.bases, np.ndarray)
        room = engine.store.host_bytes
        engine.allocate(10**8 // BUCKET_BYTES, (FilterId.TRUSTED,))
        assert engine.backend.name.startswith("GPU") and engine.store.host_bytes == room - 10**8
        with pytest.raises(gpulighter.ResourceError, match="--max-memory is 1 GB"):
            engine.allocate(10**9 // BUCKET_BYTES, (FilterId.TRUSTED,))


@only_emulated
@pytest.mark.parametrize(
    ("device", "is_integrated", "share"), [("cpu", 0, 1 / 4), ("cuda", 1, 1 / 4), ("cuda", 0, 1 / 2)]
)
def test_reads_take_more_ram_only_if_the_filters_take_none(monkeypatch, device, is_integrated, share):
    monkeypatch.setenv("EMULATOR_INTEGRATED", str(is_integrated))
    monkeypatch.setattr("gpulighter._basics.memory.machine_memory", lambda: 32 * 10**9)
    with contextlib.closing(Engine(Resources(device, 2, None), Journal())) as engine:
        assert 0.95 * share * 32e9 < engine.store.host_bytes <= share * 32e9


@only_emulated
def test_a_gpu_that_another_program_fills_is_a_full_store(cupy, monkeypatch):
    with contextlib.closing(Engine(Resources("cuda", 2, None), Journal())) as engine:
        monkeypatch.setenv("EMULATOR_MEMORY", "60000000")
        for number in range(70):
            [batch] = engine.store.offer_batches((0, number), [batch_of(number)])
        assert isinstance(batch.bases, np.ndarray) and engine.store.has_batches((0, number))


@pytest.mark.parametrize(("limit", "device"), [(40_000_000, "GPU"), (5_000_000, "CPU")])
def test_cupys_memory_limit_is_respected(reads_fq, expected, limit, device):
    finished = run_command(reads_fq, "-t", 2, env=environment(CUPY_GPU_MEMORY_LIMIT=limit), text=True)
    assert f" on {device}" in finished.stderr and sequences_in("reads.cor.fq") == expected
    assert ("CUPY_GPU_MEMORY_LIMIT of 5" in finished.stderr) == (device == "CPU")


@only_emulated
def test_batch_size_follows_free_device_memory_and_the_hosts_budget(cupy, monkeypatch):
    def cell_bytes(gpu_bytes, host_bytes):
        monkeypatch.setenv("EMULATOR_MEMORY", str(gpu_bytes))
        return CudaBackend(cupy, 16, host_bytes).cell_bytes(16)

    assert cell_bytes(1 << 30, 1 << 36) < cell_bytes(1 << 34, 1 << 36) < cell_bytes(1 << 36, 1 << 36)
    assert cell_bytes(1 << 36, 1 << 28) < cell_bytes(1 << 36, 1 << 30)


@pytest.mark.parametrize("gpu_bytes", [15_500_000_000, 23_300_000_000, 83_500_000_000])
def test_more_threads_do_not_make_the_blocks_smaller(gpu_bytes):
    plans = [Plan.within(threads, gpu_bytes, 1 << 36) for threads in (2, 8, 64)]
    assert len({plan.cell_bytes for plan in plans}) == 1
    assert all(plan.gpu_bytes < gpu_bytes / (27 if gpu_bytes < 24e9 else 9) for plan in plans)


def test_threads_take_turns_when_there_are_fewer_streams(cupy):
    pool, together, in_use = StreamPool(cupy, 2, 4096), threading.Barrier(2, timeout=60), set()

    def borrow(_):
        with pool.take() as stream:
            assert stream not in in_use
            in_use.add(stream)
            together.wait()
            in_use.remove(stream)
            return stream

    with ThreadPoolExecutor(6) as threads:
        assert len(set(threads.map(borrow, range(24)))) == 2


@only_emulated
def test_pinned_memory_is_within_what_the_budget_counts_and_no_wait_spins(reads_fq):
    arguments = [reads_fq, "--device", "cuda", "-t", "8", "--max-memory", "1g", "--batch-size", "50"]
    subprocess.run([*EMULATOR, "--stats", "stats.json", *COMMAND, *arguments], env=environment(), check=True)
    stats = json.loads(Path("stats.json").read_text())
    on_cpu, on_gpu = (Engine(Resources(device, 8, 10**9), Journal()) for device in ("cpu", "cuda"))
    assert 0 < stats["peak_pinned_bytes"] <= on_cpu.budget.usable - on_gpu.budget.usable - LIBRARY_BYTES
    assert not any(count for kind, count in stats["host_waits"].items() if kind.startswith("spinning"))


@only_emulated
def test_a_job_gives_back_all_pinned_and_device_memory(cupy, reads_fq, monkeypatch):
    pinned, allocate = [], cupy.cuda.PinnedMemory

    def noted(size):
        memory = allocate(size)
        pinned.append(memory.ptr)
        return memory

    monkeypatch.setattr(cupy.cuda, "PinnedMemory", noted)
    cupy.get_default_memory_pool().free_all_blocks()
    free = cupy.cuda.runtime.memGetInfo()[0]
    gpulighter.correct(reads_fq, device="cuda")
    assert pinned and not any(cupy.cuda.runtime.pointerGetAttributes(address).type for address in pinned)
    assert cupy.cuda.runtime.memGetInfo()[0] >= free

"""The GPU back end gives the CPU back end's bytes."""

import contextlib

import numpy as np
import pytest

from gpulighter._backends.base import FilterId
from gpulighter._backends.cpu.backend import CpuBackend
from gpulighter._backends.cuda.backend import CudaBackend
from gpulighter._backends.cuda.source import COMPILE_OPTIONS, joined_source
from gpulighter._backends.cuda.streams import CudaStream
from gpulighter._kernels.adapters import adapter_codes
from gpulighter._layout import ALL_STRONG, EDIT_ROW_SHIFT, LEVELS, STRONG, CorrectRule, SampleRule, ShortRule, TrustRule
from gpulighter._methods import lighter
from gpulighter._reads.parsing.compact import compacted
from gpulighter._reads.parsing.in_memory import block_of
from gpulighter._reads.parsing.packing import QualityCoding, Skip, _pack
from gpulighter._stats.costs import STEP_COSTS, calibration_costs, cost_table
from gpulighter._stats.position_test import PositionConditions, thresholds
from tests.support.gpus import IS_EMULATED
from tests.support.reads import ADAPTER, genome_with_repeats, random_bases, simulate, with_adapters
from tests.support.reference import bucket_number

BOTH = (FilterId.SAMPLED, FilterId.TRUSTED)
WORD_BOUNDARIES = [length + off for length in (32, 64, 96, 128, 256, 384, 640) for off in (-1, 0, 1)]
READ_SETS = {
    "word boundaries": {"lengths": WORD_BOUNDARIES, "size": 1500},
    "short and empty": {"lengths": [0, 1, 5, 20, 30, 31, 32, 33, 62, 63, 64, 150], "size": 800, "depth": 50},
    "many Ns": {"n_rate": 0.02, "size": 1200},
    "noisy diploid": {"error_rate": 0.05, "heterozygosity": 0.02, "size": 1200, "depth": 40, "lengths": [120]},
    "every level": {"size": 100, "depth": 700, "lengths": [80], "error_rate": 0.02},
}
# The emulator is slow, and takes every other one. That is still every k, and every set with half of them.
PAIRINGS = [(name, k) for k in (3, 7, 15, 21, 31, 32, 33, 42, 43, 57, 58, 63) for name in READ_SETS]


def packed_from(reads):
    block = block_of([read.sequence.encode() for read in reads], [read.quality.encode() for read in reads])
    return _pack(block, range(block.records), QualityCoding(33, 3), 7 << 44 | 5, Skip(0, 0), with_qualities=True)


@pytest.fixture
def gpu(cupy, bounded):
    with contextlib.closing(CudaBackend(cupy, 1, 0)) as backend:
        yield backend


def every_answer(backend, packed, k, is_adaptive, buckets=300, short_k=0, end_draws=0):
    sampling = SampleRule(k, 12345, 5 << 28, LEVELS if is_adaptive else 1, end_draws)
    adaptive = TrustRule(
        thresholds(PositionConditions(k, 0.31, 0.02, 15, 0.01, 0.003, 0.01, 0, 0.003, 5)), 1, 1, STRONG, 3, 7 << 29
    )
    rule = adaptive if is_adaptive else lighter.trust_rule(0.2, 0.0)
    backend.allocate(buckets, (FilterId.SAMPLED, FilterId.TRUSTED))
    kept = compacted(packed.batch)
    backend.sample([kept], sampling)
    backend.wait()
    backend.trust([kept], sampling, rule)
    answers = {filter_id.name: backend.read_buckets(filter_id, 0, buckets).tolist() for filter_id in BOTH}
    packed = packed._replace(marks=backend.trust([packed.batch], sampling, rule))
    answers["clean"] = (packed.marks == ALL_STRONG).tolist()
    for level in (0, 3, 6) if k >= 11 else ():
        answers[f"survey {level}"] = sorted(backend.survey(kept if level else packed.batch, k, level).tolist())
    if short_k:
        backend.replace_sampled()
        shortening = ShortRule(short_k, min((k - short_k + 1) // 2, 8), 1 << 31)
        backend.shorten([packed.batch], sampling, shortening, np.array(answers["clean"], np.uint8))
        answers["SHORT"] = backend.read_buckets(FilterId.SHORT, 0, buckets).tolist()
    costs = cost_table(tuple(calibration_costs(0.001)), (2, 1, 0, 0, -3, -2, -7, -4))
    for limit, least_run, paralogue_cost, reports_support in ((2, 0, 70, 1), (16, 3, -20, 0)):
        correcting = CorrectRule(k, limit, least_run, costs, STEP_COSTS, 35, 20, paralogue_cost, reports_support)
        correcting = correcting._replace(short_k=short_k, adapter=adapter_codes(ADAPTER[:12]), adapter_cost=limit + 13)
        correcting = correcting._replace(odd_adapter=adapter_codes(ADAPTER[limit - 2 :][:12]), noisy_cost=k % 3)
        edits, verdicts = backend.correct(packed, correcting, is_adaptive)
        answers[f"edits {limit}"], answers[f"verdicts {limit}"] = sorted(edits.tolist()), verdicts.tolist()
        assert not any(verdicts[np.flatnonzero(answers["clean"])])
        assert not any(answers["clean"][edit >> EDIT_ROW_SHIFT] for edit in edits)
    return answers


@pytest.mark.parametrize("is_adaptive", [True, False])
@pytest.mark.parametrize(("name", "k"), PAIRINGS[:: 2 if IS_EMULATED else 1])
def test_kernels_agree_on_generated_reads(gpu, name, k, is_adaptive):
    # With a tiny k every base is a branch of the search.
    packed = packed_from(simulate(**READ_SETS[name], seed=k).reads[: 4 * k if k < 11 else None])
    expected = every_answer(CpuBackend(), packed, k, is_adaptive)
    assert every_answer(gpu, packed, k, is_adaptive) == expected
    assert np.any(expected["SAMPLED"])
    assert expected["edits 16"] or not 15 <= k <= 21


@pytest.mark.parametrize("is_adaptive", [True, False])
def test_kernels_agree_when_an_overfull_filter_offers_many_paths(gpu, is_adaptive):
    packed = packed_from(simulate(**READ_SETS["noisy diploid"]).reads)
    expected = every_answer(CpuBackend(), packed, 13, is_adaptive, buckets=90)
    assert every_answer(gpu, packed, 13, is_adaptive, buckets=90) == expected


@pytest.mark.parametrize(("k", "short_k"), [(47, 23), (63, 31), (33, 25), (25, 11), (47, 0)])
def test_kernels_agree_on_repeats_adapters_and_noisy_reads(gpu, k, short_k):
    genome = genome_with_repeats(copies=6, seed=k) + "A" * 30
    clean = simulate(genome=genome, depth=30, lengths=[150, 150, 150, 20, 40, 64, 450], heterozygosity=0.003, seed=k)
    noisy = simulate(genome=genome, depth=4, lengths=[150], error_rate=0.06, n_rate=0.003, seed=k)
    stubs = with_adapters(
        simulate(genome=genome, depth=4, lengths=[150], seed=k + 1), [0, 1, 2, 3, 5, 12, 70, 120, 150]
    )
    foreign = [random_bases(length, length) for length in range(40, 200, 7)]
    packed = packed_from(clean.mixed_with(noisy, stubs).plus(*foreign).reads)
    expected = every_answer(CpuBackend(), packed, k, True, 700, short_k)
    assert every_answer(gpu, packed, k, True, 700, short_k) == expected
    assert len(expected["edits 16"]) > 500


@pytest.mark.parametrize("stride", [1, 2, 3, 8])
def test_short_kmers_agree_wherever_the_last_probe_falls(gpu, stride):
    """A warp takes 31 probes at a time, and the last one is nearer to its neighbour than the others."""
    lengths = [33 + probes * stride + off for probes in (0, 1, 2, 30, 31, 32, 42) for off in (-1, 0, 1)]
    packed = packed_from(simulate(size=2500, depth=12, lengths=lengths, n_rate=0.002).reads)
    shortening, filters = ShortRule(17, stride, 1 << 30), []
    for backend in (gpu, CpuBackend()):
        clean = np.array(every_answer(backend, packed, 33, True, 5000)["clean"], np.uint8)
        backend.replace_sampled()
        backend.shorten([packed.batch], SampleRule(33, 1, 1, 1), shortening, clean)
        filters.append(backend.read_buckets(FilterId.SHORT, 0, 5000))
    assert np.array_equal(*filters) and filters[0].any()


@pytest.mark.parametrize("name", READ_SETS)
def test_a_kept_batch_is_unpacked_to_what_it_was(gpu, name):
    batch = packed_from(simulate(**READ_SETS[name]).reads).batch
    with gpu.stream() as stream:
        unpacked = gpu._on_device(stream, compacted(batch))
        assert np.array_equal(stream.download(unpacked.flags), batch.flags)
        assert np.array_equal(stream.download(unpacked.rows), batch.rows)


@pytest.mark.parametrize("k", [21, 47])
def test_kernels_agree_on_reads_that_share_their_ends(gpu, k):
    amplicons = simulate(size=1500, depth=1, lengths=[100, 60, k, 10], error_rate=0.02, n_rate=0.003).reads
    packed = packed_from([read for copies, read in enumerate(amplicons) for _ in range(1 + copies * copies // 5)])
    expected = every_answer(CpuBackend(), packed, k, True, end_draws=k)
    assert every_answer(gpu, packed, k, True, end_draws=k) == expected
    assert expected["TRUSTED"] != every_answer(CpuBackend(), packed, k, True)["TRUSTED"]


def test_an_empty_batch_gives_nothing(gpu):
    answers = every_answer(gpu, packed_from([]), 21, is_adaptive=True)
    assert answers == every_answer(CpuBackend(), packed_from([]), 21, is_adaptive=True)
    assert not any(np.any(answer) for answer in answers.values())


def test_results_that_overflow_their_buffers_are_fetched_whole(gpu, monkeypatch):
    packed = packed_from(simulate(size=1200).reads)
    expected = every_answer(CpuBackend(), packed, 21, is_adaptive=True)
    for module in ("cpu", "cuda"):
        monkeypatch.setattr(f"gpulighter._backends.{module}.backend.expected_edits", lambda batch: 3)
        monkeypatch.setattr(f"gpulighter._backends.{module}.backend.expected_finds", lambda batch, level: 3)
    assert every_answer(CpuBackend(), packed, 21, is_adaptive=True) == expected
    assert every_answer(gpu, packed, 21, is_adaptive=True) == expected


def test_batches_of_any_size_are_gathered_into_one_launch(gpu, traffic):
    reads, sampling, filters = simulate(size=1200).reads, SampleRule(21, 0, 1 << 30, 1), []
    batches = [packed_from(some).batch for some in (reads[:1], [], reads[1:200], reads[200:])]
    backends = gpu, CpuBackend()
    for backend in backends:
        backend.allocate(300, (FilterId.SAMPLED, FilterId.TRUSTED))
        backend.sample(iter(batches), sampling)
        backend.wait()
        backend.trust(iter(batches), sampling, lighter.trust_rule(0.25, 0.0))
        filters.append([backend.read_buckets(filter_id, 0, 300).tolist() for filter_id in BOTH])
    assert filters[0] == filters[1] and np.any(filters[0][1])
    assert traffic["sample_rows"] == traffic["trust_rows"] == 1
    marks = [backend.trust(iter(batches), sampling, lighter.trust_rule(0.25, 0.0)) for backend in backends]
    clean = [(of_backend == ALL_STRONG).tolist() for of_backend in marks]
    assert clean[0] == clean[1] and len(clean[0]) == len(reads) > sum(clean[0]) > 0


def test_a_warp_takes_many_rows_when_they_outnumber_the_warps(gpu, monkeypatch):
    monkeypatch.setattr("gpulighter._backends.cuda.backend.FULL_LAUNCH", 256)
    packed = packed_from(simulate(**READ_SETS["noisy diploid"]).reads)
    for is_adaptive in (True, False):
        assert every_answer(gpu, packed, 21, is_adaptive) == every_answer(CpuBackend(), packed, 21, is_adaptive)


def test_arrays_larger_than_a_pinned_buffer_go_up_and_down_whole(gpu):
    words = np.arange(400_001)
    slab = gpu.new_slab(words.nbytes)
    gpu.write_slab(slab, words.view(np.uint8))
    assert np.array_equal(gpu.read_slab(slab).view(np.int64), words)
    gpu.allocate(200_010, (FilterId.SAMPLED, FilterId.TRUSTED))
    gpu.merge_buckets(FilterId.TRUSTED, 7, words[1:].reshape(-1, 2))
    assert np.array_equal(gpu.read_buckets(FilterId.TRUSTED, 7, 200_007).ravel(), words[1:])


BUCKET_NUMBERS = """
extern "C" __global__ void bucket_numbers(u64* hashes, i64 buckets) {
    hashes[threadIdx.x] = bucket_of(Filter{hashes, buckets, 1, 0}, hashes[threadIdx.x]) - hashes;
}
"""


@pytest.mark.parametrize("buckets", [1000, 2**32 - 1, 2**32, 6_000_000_001])
def test_filters_of_any_size_are_addressed_as_documented(cupy, buckets):
    hashes = np.random.default_rng(0).integers(2**64, size=128, dtype=np.uint64)
    module = cupy.RawModule(code=joined_source("probe") + BUCKET_NUMBERS, options=COMPILE_OPTIONS)
    stream = CudaStream(cupy, 4096)
    with stream.handle:
        words = stream.upload(hashes.view(np.int64))
        module.get_function("bucket_numbers")((1,), (len(hashes),), (words, np.int64(buckets)))
        assert stream.download(words).tolist() == [bucket_number(hashed, buckets) for hashed in hashes.tolist()]

"""Small generated jobs that run every kernel, for comparing a GPU with the CPU.

All of it is whole numbers from PCG64's raw stream, which is the same on every machine and in every NumPy.
"""

import hashlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._backends.base import Backend, FilterId
from gpulighter._kernels.adapters import adapter_codes
from gpulighter._layout import (
    ALL_STRONG,
    DEPTH_CLASSES,
    LETTERS,
    LEVELS,
    MAX_K,
    QUALITY_SCORES,
    STRONG,
    CorrectRule,
    SampleRule,
    ShortRule,
    TrustRule,
)
from gpulighter._reads.parsing.adapters import KNOWN_ADAPTERS
from gpulighter._reads.parsing.compact import compacted
from gpulighter._reads.parsing.in_memory import block_of
from gpulighter._reads.parsing.packing import PackedBatch, QualityCoding, batches_of
from gpulighter._stats.costs import STEP_COSTS, cost_table

BASES_PER_BUCKET = 3
SHORT_STRIDE = 4
SAMPLING_RATE, TESTED_RATE = 3 << 29, 7 << 29


class Case(NamedTuple):
    k: int
    genome_bases: int
    reads: int
    longest: int
    bases_per_error: int
    short_k: int = 0
    end_draws: int = 0


def _reads_for(case: Case) -> PackedBatch:
    """Return reads of mixed lengths, with errors and Ns, and one read of several rows."""
    stream = np.random.PCG64(case.k)

    def below(limit: int, count: int) -> NDArray[np.int64]:
        return (stream.random_raw(count) >> 32).astype(np.int64) % limit

    letters = np.frombuffer(LETTERS + b"N", np.uint8)
    genome, sequences, qualities = below(4, case.genome_bases), [], []
    for length in [*below(case.longest, case.reads).tolist(), 500]:
        read = genome[below(case.genome_bases - length, 1)[0] :][:length]
        read = np.where(below(case.bases_per_error, length) == 0, below(len(letters), length), read)
        sequences.append(letters[read].tobytes())
        qualities.append((35 + below(39, length)).astype(np.uint8).tobytes())
    return next(batches_of(block_of(sequences, qualities), QualityCoding(33, 2), None, with_qualities=True))


def _thresholds() -> NDArray[np.uint8]:
    """Return thresholds that give every tier, and that differ between depth classes."""
    percents = np.array([30, 80, 100]) + np.arange(DEPTH_CLASSES)[:, None]
    return (-(-percents[..., None] * np.arange(MAX_K + 1) // 100)).astype(np.uint8)


def answers(backend: Backend, case: Case) -> dict[str, str]:
    """Run every kernel on a case, and return a digest of each step's result."""
    packed, buckets = _reads_for(case), case.genome_bases // BASES_PER_BUCKET
    sampling = SampleRule(case.k, 1, SAMPLING_RATE, LEVELS, case.end_draws)
    backend.allocate(buckets, (FilterId.SAMPLED, FilterId.TRUSTED))
    backend.merge_buckets(FilterId.TRUSTED, 1, np.arange(8).reshape(-1, 2))
    kept = compacted(packed.batch)
    backend.sample([kept], sampling)
    backend.wait()
    trusting = TrustRule(_thresholds(), 0, 1, STRONG, 2, TESTED_RATE)
    backend.trust([kept], sampling, trusting)
    # Only once filter B is complete do they not depend on the order of the work.
    marks = backend.trust([packed.batch], sampling, trusting)
    packed, clean = packed._replace(marks=marks), (marks == ALL_STRONG).view(np.uint8)
    found: dict[str, NDArray[np.integer]] = {
        "survey": np.sort(backend.survey(packed.batch, case.k, 2)),
        "sample": backend.read_buckets(FilterId.SAMPLED, 0, buckets),
        "trust": backend.read_buckets(FilterId.TRUSTED, 0, buckets),
        "clean reads": clean,
    }
    if case.short_k:
        backend.replace_sampled()
        backend.shorten([kept], sampling, ShortRule(case.short_k, SHORT_STRIDE, SAMPLING_RATE), clean)
        backend.wait()
        found["shorten"] = backend.read_buckets(FilterId.SHORT, 0, buckets)
    costs = cost_table(tuple(range(3, 3 + QUALITY_SCORES)), ())
    rule = CorrectRule(case.k, 8, 2, costs, STEP_COSTS, 40, 20, 30, 1, case.short_k)
    even, odd, *_ = map(adapter_codes, KNOWN_ADAPTERS)
    rule = rule._replace(adapter=even, odd_adapter=odd, adapter_cost=16, noisy_cost=3 * bool(case.short_k))
    for name, is_adaptive in (("adaptive correction", True), ("greedy correction", False)):
        edits, verdicts = backend.correct(packed, rule if is_adaptive else rule._replace(short_k=0), is_adaptive)
        found[name] = np.concatenate([np.sort(edits), verdicts])
    return {name: hashlib.sha256(words.tobytes()).hexdigest()[:12] for name, words in found.items()}


def differences(found: dict[str, str], expected: dict[str, str]) -> list[str]:
    """Return the names of the steps whose digests differ."""
    return [name for name in found if found[name] != expected.get(name)]

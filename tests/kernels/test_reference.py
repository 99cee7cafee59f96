"""The kernels against a plain-Python statement of the method."""

import pytest

from gpulighter._backends.base import FilterId
from gpulighter._backends.cpu.backend import CpuBackend
from gpulighter._blocks.host.correction import judge
from gpulighter._blocks.host.rendering import patch_block
from gpulighter._blocks.inputs import Protection
from gpulighter._layout import CorrectRule, SampleRule
from gpulighter._methods.base import NO_COSTS
from gpulighter._methods.lighter import trust_rule
from gpulighter._methods.sampled import KernelCorrector, sampling_rate
from gpulighter._reads.parsing.in_memory import block_of
from gpulighter._reads.parsing.packing import QualityCoding, batches_of
from tests.support import reference
from tests.support.reads import random_bases, simulate

ALPHA, FALSE_POSITIVES, LOW_QUALITY, BUCKETS, SEED = 0.2, 0.01, 6, 256, 9


@pytest.mark.parametrize(
    ("k", "length", "limit", "least_run"), [(15, 70, 4, 0), (17, 70, 1, 3), (32, 130, 4, 95), (63, 250, 4, 2)]
)
def test_all_three_passes_match(k, length, limit, least_run):
    reads = simulate(
        size=350, depth=40, lengths=[length, length - 7, 12], error_rate=0.15 / k, n_rate=0.001, seed=k
    ).reads
    block = block_of([read.sequence.encode() for read in reads], [read.quality.encode() for read in reads])
    batches = list(batches_of(block, QualityCoding(33, LOW_QUALITY), 50, with_qualities=True))
    sampling = SampleRule(k, SEED, sampling_rate(ALPHA), 1)
    backend = CpuBackend()
    backend.allocate(BUCKETS, (FilterId.SAMPLED, FilterId.TRUSTED))

    for packed in batches:
        backend.sample([packed.batch], sampling)
    sampled = reference.sample(reads, k, SEED, sampling.rate, BUCKETS)
    assert backend.read_buckets(FilterId.SAMPLED, 0, BUCKETS).tobytes() == bytes(sampled)

    for packed in batches:
        backend.trust([packed.batch], sampling, trust_rule(ALPHA, FALSE_POSITIVES))
    trusted = reference.trust(reads, k, sampled, ALPHA, FALSE_POSITIVES, LOW_QUALITY)
    assert backend.read_buckets(FilterId.TRUSTED, 0, BUCKETS).tobytes() == bytes(trusted)

    corrector = KernelCorrector(CorrectRule(k, 2 * limit, least_run, NO_COSTS, NO_COSTS, 0, 0, 0, 0), is_adaptive=False)
    _, changes = judge(backend, corrector, batches, len(reads), Protection())
    patch_block(block, changes)
    assert len(changes) > 15
    corrected = "".join(reference.correct(read, k, trusted, LOW_QUALITY, limit, least_run) for read in reads)
    assert block.data[: block.bases].tobytes().decode() == corrected


@pytest.mark.parametrize("alpha", [0.003, 0.2, 0.37, 1.0])
def test_the_sampled_share_is_alpha(alpha):
    kmers = reference.kmers(random_bases(90), 21)
    draws = [reference.is_sampled(0, 2 * pair, kmer, sampling_rate(alpha)) for pair in range(100) for kmer in kmers]
    assert sum(draws) / len(draws) == pytest.approx(alpha, abs=4 * (alpha / len(draws)) ** 0.5)

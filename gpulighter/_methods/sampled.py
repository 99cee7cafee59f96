"""The two passes that `lighter` and `adaptive` share: sample into filter A, then fill filter B by the position test."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gpulighter._backends.base import BUCKET_BYTES, Backend, Corrections, Half
from gpulighter._basics.journal import log
from gpulighter._basics.summary import FilterSummary
from gpulighter._basics.units import with_unit
from gpulighter._engine.engine import Engine
from gpulighter._engine.inputs import Part, text_bytes
from gpulighter._layout import CorrectRule, SampleRule, TrustRule
from gpulighter._methods.base import Basis, buckets_for, measure_filter
from gpulighter._reads.packing import Packed
from gpulighter._stats.spectrum import sampled_kmers
from gpulighter._tuning import MAX_KMERS_PER_BUCKET

BUILD_KERNELS = ("gpulighter._kernels.trust", "gpulighter._kernels.sample")
RATE_DIGITS = 7


@dataclass(frozen=True)
class KernelCorrector:
    """Correction by a back end's kernels."""

    rule: CorrectRule
    is_adaptive: bool

    @property
    def k(self) -> int:
        return self.rule.k

    def __call__(self, backend: Backend, packed: Packed) -> Corrections:
        return backend.correct(packed, self.rule, self.is_adaptive)


def sampling_rate(alpha: float) -> int:
    """alpha * 2^32 to RATE_DIGITS binary digits, because the kernels take a step for each digit."""
    dropped = max(round(alpha * 2**32).bit_length() - RATE_DIGITS, 0)
    return max(round(alpha * 2**32 / 2**dropped) << dropped, 1)


def sample_parts(engine: Engine, parts: Sequence[Part], rule: SampleRule) -> None:
    engine.each_batch(parts, lambda backend, batch: backend.sample(batch, rule))


def trust_parts(engine: Engine, parts: Sequence[Part], sampling: SampleRule, rule: TrustRule) -> None:
    engine.each_batch(parts, lambda backend, batch: backend.trust(batch, sampling, rule))


def fill_filters(
    basis: Basis, k: int, alpha: float, bytes_per_base: float, rule_for: Callable[[float], TrustRule]
) -> tuple[int, FilterSummary]:
    """`rule_for` gets filter A's measured false-positive rate. Returns the buckets in each filter, and A's state."""
    buckets = buckets_for(basis.genome_size, bytes_per_base, 2)
    needed = math.ceil(sampled_kmers(alpha, k, basis.spectrum, basis.estimate) / MAX_KMERS_PER_BUCKET)
    if needed > buckets and basis.alpha is not None:
        basis.journal.warn(f"alpha {alpha:.3g} is too high for this depth, so the filters are enlarged; leave it out")
        buckets = needed
    log.info("k %d, alpha %.3g, filters 2 x %s", k, alpha, with_unit(buckets * BUCKET_BYTES, "B"))
    sampling = SampleRule(k, basis.seed, sampling_rate(alpha))
    with basis.journal.stage("sample", text_bytes(basis.inputs)):
        basis.runner.allocate(buckets, (Half.SAMPLED, Half.TRUSTED))
        basis.runner.on_parts(sample_parts, basis.inputs, sampling, fills=Half.SAMPLED)
        sampled = basis.runner.on_one(measure_filter, Half.SAMPLED, buckets)
    with basis.journal.stage("trust", text_bytes(basis.inputs)):
        basis.runner.on_parts(
            trust_parts, basis.inputs, sampling, rule_for(sampled.false_positive_rate), fills=Half.TRUSTED
        )
        basis.runner.release_sampled()
    return buckets, sampled

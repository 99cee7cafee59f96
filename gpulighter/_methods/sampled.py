"""The two passes that `lighter` and `adaptive` share: sample into filter A, then fill filter B by the position test."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from gpulighter._backends.base import BUCKET_BYTES, Backend, Corrections, FilterId
from gpulighter._basics.journal import log
from gpulighter._basics.summary import FilterSummary
from gpulighter._basics.units import with_unit
from gpulighter._blocks.inputs import Input, Part, text_bytes
from gpulighter._engine.engine import Engine
from gpulighter._kernels.adapters import adapter_codes
from gpulighter._layout import LEVEL_SHIFT, Batch, CorrectRule, KeptBatch, SampleRule, ShortRule, TrustRule
from gpulighter._methods.base import BuildContext, buckets_for, measure_filter
from gpulighter._reads.parsing.packing import PackedBatch
from gpulighter._stats.costs import adapter_cost
from gpulighter._stats.spectrum import depth_at, sampled_kmers
from gpulighter._tuning.adaptive import SIZED_SHARE
from gpulighter._tuning.common import (
    MAX_KMERS_PER_BUCKET,
    MAX_SAMPLED_OCCUPANCY,
    MAX_TRUSTED_OCCUPANCY,
    REBUILT_OCCUPANCY,
)

BUILD_KERNELS = (
    "gpulighter._kernels.trust",
    "gpulighter._kernels.sample",
    "gpulighter._kernels.lookups",
    "gpulighter._kernels.bins",
)


@dataclass(frozen=True)
class KernelCorrector:
    """Corrects a batch with the back end's kernels, using the adapters of the batch's own file."""

    rule: CorrectRule
    is_adaptive: bool

    @property
    def k(self) -> int:
        return self.rule.short_k or self.rule.k

    def __call__(self, backend: Backend, packed: PackedBatch) -> Corrections:
        rule = self.rule
        if packed.adapters:
            even, odd = adapter_codes(packed.adapters.even), adapter_codes(packed.adapters.odd)
            rule = rule._replace(adapter=even, odd_adapter=odd, adapter_cost=adapter_cost(packed.adapters.rate))
        return backend.correct(packed, rule, self.is_adaptive)


def sample_parts(engine: Engine, parts: Sequence[Part], rule: SampleRule) -> None:
    """Run the sample pass on this engine's parts of the inputs."""
    engine.each_batch(parts, lambda _input_file, _cells, batches: engine.backend.sample(batches, rule))


def trust_parts(engine: Engine, parts: Sequence[Part], sampling: SampleRule, rule: TrustRule) -> None:
    """Run the trust pass on this engine's parts, and remember which reads it found clean."""

    def step(input_file: Input, cells: Sequence[int], batches: Iterable[Batch | KeptBatch]) -> None:
        engine.clean_reads.note(input_file, cells, engine.backend.trust(batches, sampling, rule))

    engine.store.shrink(engine.clean_reads.take_room(parts, engine.store.host_bytes))
    engine.each_batch(parts, step)


def shorten_parts(engine: Engine, parts: Sequence[Part], sampling: SampleRule, rule: ShortRule) -> None:
    """Fill filter C from this engine's parts."""

    def step(input_file: Input, cells: Sequence[int], batches: Iterable[Batch | KeptBatch]) -> None:
        engine.backend.shorten(batches, sampling, rule, engine.clean_reads.of_rows(input_file, cells))

    engine.each_batch(parts, step)


def sampling_rate(alpha: float) -> int:
    """Return alpha as the kernels take it, a fraction of 2^32."""
    return max(round(alpha * 2**32), 1)


def initial_buckets(context: BuildContext, alpha: float, bytes_per_base: float, has_two_k: bool = False) -> int:
    """Return the buckets in each filter, by the distinct sequence, even if most of it is seen only once."""
    seen_once = float(context.estimate.true_kmers[context.estimate.counts == 1].sum())
    size = SIZED_SHARE * context.genome_size if has_two_k else context.given_size or context.estimate.distinct_kmers
    return buckets_for(round(max(size, alpha * seen_once)), bytes_per_base, 2)


def entries_at(context: BuildContext, k: int, alpha: float, levels: int) -> float:
    """Return how many entries filter A would get at this alpha, over all its levels."""
    rates = (alpha / 2 ** (LEVEL_SHIFT * level) for level in range(levels))
    return sum(sampled_kmers(rate, k, context.spectrum, context.estimate) for rate in rates)


def usable_alpha(
    context: BuildContext, k: int, own: float, buckets: int, levels: int, trusts_the_genome: Callable[[float], bool]
) -> float:
    """Return the alpha that the user gave, unless it would do far worse than the method's `own`. Then warn."""
    given = context.alpha or own
    if given > own and entries_at(context, k, given, levels) > MAX_KMERS_PER_BUCKET * buckets:
        cause = "wrong k-mers would fill the Bloom filter"
    elif trusts_the_genome(own) and not trusts_the_genome(given):
        cause = "hardly any k-mer would be trusted"
    else:
        return given
    depth, side = depth_at(1, context.spectrum, context.estimate), "high" if given > own else "low"
    context.journal.warn(f"alpha {given:.3g} is too {side} for a coverage of {depth:,.0f}x: {cause}; using {own:.3g}")
    return own


def fill_filters(
    context: BuildContext, sampling: SampleRule, buckets: int, rule_for: Callable[[float], TrustRule]
) -> tuple[int, FilterSummary]:
    """Run the sample and the trust pass. Return the buckets in each filter, and the state of filter A.

    `rule_for` makes the position test from A's measured false-positive rate. If the survey misjudged the sample and a
    filter comes out too full, both are built again, larger.
    """
    runner, inputs = context.runner, context.inputs
    while True:
        size, alpha = with_unit(2 * buckets * BUCKET_BYTES, "B"), sampling.rate / 2**32
        log.info("building Bloom filters of %s with k = %d, sampling k-mers at a rate of %.3g", size, sampling.k, alpha)
        with context.journal.stage("sample", text_bytes(inputs)):
            runner.allocate(buckets, (FilterId.SAMPLED, FilterId.TRUSTED))
            runner.on_parts(sample_parts, inputs, sampling, fills=FilterId.SAMPLED)
            fullest = sampled = runner.on_one(measure_filter, FilterId.SAMPLED, buckets)
        if sampled.occupancy <= MAX_SAMPLED_OCCUPANCY:
            with context.journal.stage("trust", text_bytes(inputs)):
                rule = rule_for(sampled.false_positive_rate)
                runner.on_parts(trust_parts, inputs, sampling, rule, fills=FilterId.TRUSTED)
                fullest = runner.on_one(measure_filter, FilterId.TRUSTED, buckets)
            if fullest.occupancy <= MAX_TRUSTED_OCCUPANCY:
                return buckets, sampled
        log.info("a Bloom filter came out %.0f%% full, so both are built again, larger", 100 * fullest.occupancy)
        buckets = math.ceil(buckets * math.log1p(-min(fullest.occupancy, 0.99)) / math.log1p(-REBUILT_OCCUPANCY))


def fill_short_filter(context: BuildContext, sampling: SampleRule, rule: ShortRule) -> None:
    """Replace filter A by filter C, and fill that with the trusted short k-mers."""
    log.info("the genome has many repeats, so a second k-mer size, k = %d, is added for noisy reads", rule.k)
    with context.journal.stage("shorten", text_bytes(context.inputs)):
        context.runner.replace_sampled()
        context.runner.on_parts(shorten_parts, context.inputs, sampling, rule, fills=FilterId.SHORT)

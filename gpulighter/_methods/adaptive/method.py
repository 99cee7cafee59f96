"""Builds the adaptive method's trusted set, and learns its costs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gpulighter._backends.base import BUCKET_BYTES
from gpulighter._blocks.base import Corrector
from gpulighter._blocks.inputs import Input
from gpulighter._engine.runner import Runner
from gpulighter._kernels.adapters import adapter_codes
from gpulighter._layout import (
    ABSENT,
    LEVELS,
    STRONG,
    WEAK,
    CorrectRule,
    SampleRule,
)
from gpulighter._methods.adaptive.parameters import choose_alpha, choose_kmer_sizes, short_rule, trust_rule
from gpulighter._methods.base import AllelePrior, BuildContext, BuiltSet, least_run
from gpulighter._methods.sampled import (
    BUILD_KERNELS,
    KernelCorrector,
    fill_filters,
    fill_short_filter,
    sampling_rate,
    usable_alpha,
)
from gpulighter._methods.saved_format import TrustedInfo
from gpulighter._passes.calibration import ErrorCounts
from gpulighter._stats.costs import (
    STEP_COSTS,
    allele_cost,
    calibration_costs,
    cost_table,
    high_quality_cost,
    learned_costs,
)
from gpulighter._stats.paralogues import (
    errors_among,
    least_paralogue_cost,
    low_coverage_share,
    paralogue_cost,
    variant_rate,
)
from gpulighter._stats.position_test import allele_rates, recurrence
from gpulighter._stats.spectrum import depth_at
from gpulighter._tuning.adaptive import (
    ADAPTIVE_BYTES_PER_BASE,
    ADAPTIVE_LIMIT,
    FAIR_SHARE,
    HIDDEN_NOISE_COST,
    MAX_ALPHA,
    MAX_FAIR_ALLELE_COST,
    MAX_LOW_QUALITY,
    MAX_PARALOGUE_COST,
    MAX_WEAK_ALLELE_COST,
    MIN_COST,
    MIN_SAMPLED_DEPTH,
    SIZED_SHARE,
    WEAK_COPIES,
    WEAK_TAIL,
)

BYTES_PER_BASE = SIZED_SHARE * ADAPTIVE_BYTES_PER_BASE
KERNELS = (
    *BUILD_KERNELS,
    "gpulighter._kernels.fast_path",
    "gpulighter._kernels.shorten",
    "gpulighter._kernels.kmer_sizes",
)


def filter_bytes(context: BuildContext) -> int:
    """Return the size of the Bloom filters that `build` would start with."""
    k, short_k = choose_kmer_sizes(context)
    return 2 * BUCKET_BYTES * choose_alpha(context, k, short_k is not None)[1] * (1 + context.spectrum.shares_ends)


def build(context: BuildContext) -> BuiltSet:
    """Choose k and alpha, fill the Bloom filters, and return the trusted set, whose costs are still to be learned."""
    (k, short_k), estimate = choose_kmer_sizes(context), context.estimate
    (own, buckets), depth = choose_alpha(context, k, short_k is not None), depth_at(k, context.spectrum, estimate)
    alpha = usable_alpha(
        context, k, own, buckets, LEVELS, lambda alpha: alpha * depth >= min(MIN_SAMPLED_DEPTH, own * depth)
    )
    if alpha > MAX_ALPHA:
        context.journal.warn(f"alpha {alpha:.3g} is above what the adaptive method can use; using {MAX_ALPHA}")
        alpha = MAX_ALPHA
    sampling = SampleRule(k, context.seed, sampling_rate(alpha), LEVELS)
    if context.spectrum.shares_ends:
        # The extra samples about double what filter A gets.
        sampling, buckets = sampling._replace(end_draws=k), 2 * buckets
    buckets, sampled = fill_filters(context, sampling, buckets, partial(trust_rule, context, k, alpha))
    if short_k:
        fill_short_filter(context, sampling, short_rule(context, k, short_k))
    else:
        context.runner.release_sampled()
    info = TrustedInfo("adaptive", k, buckets, context.genome_size, estimate.error_rate, short_k=short_k)
    recurring_share = WEAK_TAIL - math.expm1(-recurrence(depth, estimate.error_rate))
    weak_alleles = float(allele_rates(estimate.heterozygosity, estimate.rare_alleles, depth)[:WEAK_COPIES].sum())
    prior = AllelePrior(recurring_share, weak_alleles, context.spectrum.shares_ends, low_coverage_share(estimate))
    return BuiltSet(info, alpha, sampled, alleles=prior)


def _rule(info: TrustedInfo, limit: int | None) -> CorrectRule:
    """Return the kernels' parameters for a trusted set. Costs that an older saved set lacks get their defaults."""
    return CorrectRule(
        info.k,
        2 * (ADAPTIVE_LIMIT if limit is None else limit),
        least_run(info),
        cost_table(info.substitution_costs, info.context_costs),
        STEP_COSTS,
        info.weak_allele_cost,
        info.weak_allele_cost if info.fair_allele_cost is None else info.fair_allele_cost,
        MAX_PARALOGUE_COST if info.paralogue_cost is None else info.paralogue_cost,
        0,
        info.short_k or 0,
        adapter=adapter_codes(info.adapter or ""),
        odd_adapter=adapter_codes(info.adapter or ""),
        adapter_cost=info.adapter_cost or 0,
        noisy_cost=info.noisy_cost or 0,
    )


def corrector(info: TrustedInfo, limit: int | None) -> Corrector:
    """Return the corrector for a set whose costs are learned. `limit` is `--max-corrections`."""
    return KernelCorrector(_rule(info, limit), is_adaptive=True)


def calibration_corrector(info: TrustedInfo) -> Corrector:
    """Return a corrector that replaces every allele that is not strong, and reports the tier of each."""
    costs, costliest = tuple(calibration_costs(info.error_rate).tolist()), MAX_WEAK_ALLELE_COST
    lenient = replace(
        info, substitution_costs=costs, context_costs=(), weak_allele_cost=costliest, fair_allele_cost=costliest
    )
    rule = _rule(lenient, None)._replace(paralogue_cost=MAX_PARALOGUE_COST, reports_support=1)
    return KernelCorrector(rule, is_adaptive=True)


def _paralogue_cost(built: BuiltSet, calibration: ErrorCounts) -> int:
    """Return the cost of a paralogue: a saved set's own, or one learned from the calibration.

    Contaminants and adapters leave reads untrusted too, so the survey's share of low coverage is the upper limit.
    """
    if built.alleles is None:
        return _rule(built.info, None).paralogue_cost
    low_quality, high_quality = (
        edits.sum(axis=(1, 2)) for edits in np.split(calibration.edits, [MAX_LOW_QUALITY + 1], axis=2)
    )
    # Nearly all changes at low-quality bases are errors, so they show how often errors recur in its most covered parts.
    recurring_share = max(built.alleles.recurring_share, low_quality[WEAK:STRONG].sum() / (low_quality[ABSENT] + 1))
    high_quality_bases = calibration.bases[:, MAX_LOW_QUALITY + 1 :].sum()
    variants = variant_rate(high_quality[WEAK:STRONG].sum(), recurring_share * high_quality[ABSENT], high_quality_bases)
    cost = paralogue_cost(min(calibration.untrusted_share, built.alleles.low_coverage_share), variants)
    least = least_paralogue_cost(
        calibration.edits.sum(axis=(0, 1)), calibration.bases_by_quality, calibration.read_length
    )
    return cost if least is None else max(cost, least)


def _with_allele_costs(info: TrustedInfo, prior: AllelePrior, calibration: ErrorCounts) -> TrustedInfo:
    """Return the set with the costs of weak and fair alleles learned.

    A base is replaced at a cost equal to its own, so high-quality bases are kept by one less than theirs.
    """
    bases, (errors, weak_edits, fair_edits) = calibration.bases_by_quality, calibration.edits[:STRONG].sum(axis=1)
    weak = allele_cost(bases, errors, weak_edits, prior.recurring_share, prior.least_rate)
    weak = min(weak, MAX_FAIR_ALLELE_COST if prior.keeps_high_quality else MAX_WEAK_ALLELE_COST)
    fair = allele_cost(bases, errors, fair_edits, FAIR_SHARE, 0)
    fair = min(fair, MAX_FAIR_ALLELE_COST, weak, high_quality_cost(info.substitution_costs, bases) - 1)
    return replace(info, weak_allele_cost=max(weak, MIN_COST), fair_allele_cost=max(fair, MIN_COST))


def learn(
    runner: Runner, inputs: Sequence[Input], built: BuiltSet, calibration: ErrorCounts, limit: int | None
) -> tuple[TrustedInfo, Corrector]:
    """Return the set with costs learned from the calibration, and its corrector.

    Reported qualities are often miscalibrated. A saved set keeps its own costs of alleles.
    """
    info, bases, of_paralogue = built.info, calibration.bases.sum(axis=2), _paralogue_cost(built, calibration)
    errors = errors_among(calibration.edits[ABSENT], bases, of_paralogue)
    by_quality, by_context = learned_costs(bases, errors, info.error_rate)
    info = replace(info, substitution_costs=tuple(by_quality.tolist()), context_costs=tuple(by_context.tolist()))
    noisy_cost = None if any(input_file.has_varying_qualities for input_file in inputs) else HIDDEN_NOISE_COST
    info = replace(info, paralogue_cost=of_paralogue, noisy_cost=noisy_cost)
    if built.alleles:
        info = _with_allele_costs(info, built.alleles, calibration)
    return info, corrector(info, limit)

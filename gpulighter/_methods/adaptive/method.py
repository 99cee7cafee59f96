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
from gpulighter._methods.adaptive.parameters import choose_alpha, choose_lengths, short_rule, trust_rule
from gpulighter._methods.base import AllelePrior, Basis, Built, least_run
from gpulighter._methods.sampled import (
    BUILD_KERNELS,
    KernelCorrector,
    fill_filters,
    fill_short_filter,
    sampling_rate,
    usable_alpha,
)
from gpulighter._methods.saved_format import TrustedInfo
from gpulighter._passes.trial import Errors
from gpulighter._stats.costs import (
    STEP_COSTS,
    cost_table,
    high_quality_cost,
    learned_costs,
    rival_cost,
    trial_costs,
)
from gpulighter._stats.position_test import allele_rates, recurrence
from gpulighter._stats.relatives import (
    errors_among,
    least_relative_cost,
    low_coverage_share,
    relative_cost,
    variant_rate,
)
from gpulighter._stats.spectrum import depth_at
from gpulighter._tuning.adaptive import (
    ADAPTIVE_BYTES_PER_BASE,
    ADAPTIVE_LIMIT,
    FAIR_SHARE,
    HIDDEN_NOISE_COST,
    MAX_ALPHA,
    MAX_FAIR_COST,
    MAX_LOW_QUALITY,
    MAX_RIVAL_COST,
    MIN_COST,
    MIN_SAMPLED_DEPTH,
    RARE_RELATIVE_COST,
    SIZED_SHARE,
    WEAK_COPIES,
    WEAK_TAIL,
)

BYTES_PER_BASE = SIZED_SHARE * ADAPTIVE_BYTES_PER_BASE
KERNELS = (*BUILD_KERNELS, "gpulighter._kernels.plain", "gpulighter._kernels.shorten", "gpulighter._kernels.lengths")


def filter_bytes(basis: Basis) -> int:
    k, short_k = choose_lengths(basis)
    return 2 * BUCKET_BYTES * choose_alpha(basis, k, short_k is not None)[1] * (1 + basis.spectrum.shares_ends)


def build(basis: Basis) -> Built:
    (k, short_k), sample = choose_lengths(basis), basis.estimate
    (own, buckets), depth = choose_alpha(basis, k, short_k is not None), depth_at(k, basis.spectrum, sample)
    alpha = usable_alpha(
        basis, k, own, buckets, LEVELS, lambda alpha: alpha * depth >= min(MIN_SAMPLED_DEPTH, own * depth)
    )
    if alpha > MAX_ALPHA:
        basis.journal.warn(f"alpha {alpha:.3g} is above what the adaptive method can use; using {MAX_ALPHA}")
        alpha = MAX_ALPHA
    sampling = SampleRule(k, basis.seed, sampling_rate(alpha), LEVELS)
    if basis.spectrum.shares_ends:
        # The further draws about double what filter A gets.
        sampling, buckets = sampling._replace(end_draws=k), 2 * buckets
    buckets, sampled = fill_filters(basis, sampling, buckets, partial(trust_rule, basis, k, alpha))
    if short_k:
        fill_short_filter(basis, sampling, short_rule(basis, k, short_k))
    else:
        basis.runner.release_sampled()
    info = TrustedInfo("adaptive", k, buckets, basis.genome_size, sample.error_rate, short_k=short_k)
    recurring_share = WEAK_TAIL - math.expm1(-recurrence(depth, sample.error_rate))
    weak_alleles = float(allele_rates(sample.heterozygosity, sample.rare_alleles, depth)[:WEAK_COPIES].sum())
    prior = AllelePrior(recurring_share, weak_alleles, basis.spectrum.shares_ends, low_coverage_share(sample))
    return Built(info, alpha, sampled, alleles=prior)


def _rule(info: TrustedInfo, limit: int | None) -> CorrectRule:
    return CorrectRule(
        info.k,
        2 * (ADAPTIVE_LIMIT if limit is None else limit),
        least_run(info),
        cost_table(info.substitution_costs, info.context_costs),
        STEP_COSTS,
        info.rival_cost,
        info.rival_cost if info.fair_cost is None else info.fair_cost,
        RARE_RELATIVE_COST if info.relative_cost is None else info.relative_cost,
        0,
        info.short_k or 0,
        adapter=adapter_codes(info.adapter or ""),
        odd_adapter=adapter_codes(info.adapter or ""),
        adapter_cost=info.adapter_cost or 0,
        noisy_cost=info.noisy_cost or 0,
    )


def corrector(info: TrustedInfo, limit: int | None) -> Corrector:
    return KernelCorrector(_rule(info, limit), is_adaptive=True)


def trial_corrector(info: TrustedInfo) -> Corrector:
    """It erases every allele that is not strong, and reports the tier of each."""
    costs, costliest = tuple(trial_costs(info.error_rate).tolist()), MAX_RIVAL_COST
    on_trial = replace(info, substitution_costs=costs, context_costs=(), rival_cost=costliest, fair_cost=costliest)
    rule = _rule(on_trial, None)._replace(relative_cost=RARE_RELATIVE_COST, reports_support=1)
    return KernelCorrector(rule, is_adaptive=True)


def _relative_cost(built: Built, trial: Errors) -> int:
    """Return a saved set's own, or learn it.

    Foreign reads and adapters leave reads untrusted too, so the survey's share of low coverage is the limit.
    """
    if built.alleles is None:
        return _rule(built.info, None).relative_cost
    low_quality, high_quality = (
        edits.sum(axis=(1, 2)) for edits in np.split(trial.edits, [MAX_LOW_QUALITY + 1], axis=2)
    )
    # Nearly all changes at poor bases are errors, so they show how often errors recur in the sample's deepest parts.
    recurring_share = max(built.alleles.recurring_share, low_quality[WEAK:STRONG].sum() / (low_quality[ABSENT] + 1))
    high_quality_bases = trial.bases[:, MAX_LOW_QUALITY + 1 :].sum()
    variants = variant_rate(high_quality[WEAK:STRONG].sum(), recurring_share * high_quality[ABSENT], high_quality_bases)
    cost = relative_cost(min(trial.untrusted_share, built.alleles.low_coverage_share), variants)
    least = least_relative_cost(trial.edits.sum(axis=(0, 1)), trial.bases_by_quality, trial.read_length)
    return cost if least is None else max(cost, least)


def _with_allele_costs(info: TrustedInfo, prior: AllelePrior, trial: Errors) -> TrustedInfo:
    """A base yields at a cost equal to its own, so a good one is spared by one less."""
    bases, (errors, weak_edits, fair_edits) = trial.bases_by_quality, trial.edits[:STRONG].sum(axis=1)
    weak = rival_cost(bases, errors, weak_edits, prior.recurring_share, prior.least_rate)
    weak = min(weak, MAX_FAIR_COST if prior.keeps_high_quality else MAX_RIVAL_COST)
    fair = rival_cost(bases, errors, fair_edits, FAIR_SHARE, 0)
    fair = min(fair, MAX_FAIR_COST, weak, high_quality_cost(info.substitution_costs, bases) - 1)
    return replace(info, rival_cost=max(weak, MIN_COST), fair_cost=max(fair, MIN_COST))


def learn(
    runner: Runner, inputs: Sequence[Input], built: Built, trial: Errors, limit: int | None
) -> tuple[TrustedInfo, Corrector]:
    """Reported qualities are often miscalibrated, so costs come from the trial. A saved set keeps those of alleles."""
    info, bases, of_relative = built.info, trial.bases.sum(axis=2), _relative_cost(built, trial)
    errors = errors_among(trial.edits[ABSENT], bases, of_relative)
    by_quality, by_context = learned_costs(bases, errors, info.error_rate)
    info = replace(info, substitution_costs=tuple(by_quality.tolist()), context_costs=tuple(by_context.tolist()))
    noisy_cost = None if any(one.has_telling_qualities for one in inputs) else HIDDEN_NOISE_COST
    info = replace(info, relative_cost=of_relative, noisy_cost=noisy_cost)
    if built.alleles:
        info = _with_allele_costs(info, built.alleles, trial)
    return info, corrector(info, limit)

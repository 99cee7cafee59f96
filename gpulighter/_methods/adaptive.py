"""The default method: Lighter's shape, with two tiers of trust and a search on hard reads. See docs/methods.md."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpulighter._engine.inputs import Input
from gpulighter._engine.runner import Runner
from gpulighter._layout import EVERY_READ, STRONG, CorrectRule, TrustRule
from gpulighter._methods.base import Basis, Built, buckets_for, fitting_k, shortest_specific_k
from gpulighter._methods.sampled import BUILD_KERNELS, KernelCorrector, fill_filters
from gpulighter._methods.saved_format import TrustedInfo
from gpulighter._passes.correction import Corrector
from gpulighter._passes.trial import Errors, trial_errors
from gpulighter._reads.qualities import share_of_errors_in_dense_reads
from gpulighter._stats.costs import STEP_COSTS, learned_costs, rival_cost, trial_costs
from gpulighter._stats.spectrum import depth_at, sampled_kmers
from gpulighter._stats.thresholds import adaptive_hits, recurrence
from gpulighter._tuning import (
    ADAPTIVE_BYTES_PER_BASE,
    ADAPTIVE_LIMIT,
    ADAPTIVE_SAMPLED_DEPTH,
    KMERS_PER_BUCKET,
    LONGEST_DEFAULT_K,
    MAX_ALPHA,
    MAX_ANCHORLESS_SHARE,
    MAX_DEFAULT_ALPHA,
    MIN_DEPTH_KEPT,
    MIN_KMER_DEPTH,
    MIN_TESTED_SHARE,
    RIVAL_COSTS,
    SHORT_READ_SHARE,
    TESTED_DEPTH,
    USUAL_K,
    WEAK_TAIL,
)

BYTES_PER_BASE = ADAPTIVE_BYTES_PER_BASE
KERNELS = (*BUILD_KERNELS, "gpulighter._kernels.plain", "gpulighter._kernels.search")


def _is_affordable(basis: Basis, k: int) -> bool:
    depth = depth_at(k, basis.spectrum, basis.estimate)
    read_depth = depth_at(1, basis.spectrum, basis.estimate)
    anchorless = [
        share_of_errors_in_dense_reads(profile, one.coding.offset, k)
        for one, profile in zip(basis.inputs, basis.qualities, strict=True)
        if one.coding.offset
    ]
    return (
        depth >= max(MIN_KMER_DEPTH, MIN_DEPTH_KEPT * read_depth) and max(anchorless, default=0) <= MAX_ANCHORLESS_SHARE
    )


def choose_k(basis: Basis) -> int:
    """As long as the reads can afford: a longer k-mer settles more repeats, but is seen whole less often."""
    length, specific = basis.spectrum.read_length, shortest_specific_k(basis.genome_size)
    shortest = fitting_k(
        max(min(max(USUAL_K, 2 * specific - 15), int(SHORT_READ_SHARE * length) | 1), specific), length
    )
    k = shortest
    while k + 2 <= LONGEST_DEFAULT_K and _is_affordable(basis, k + 2):
        k += 2
    return k


def choose_alpha(basis: Basis, k: int) -> float:
    room = max(KMERS_PER_BUCKET * buckets_for(basis.genome_size, BYTES_PER_BASE, 2), 2 * basis.estimate.genome_size)
    alpha = min(MAX_DEFAULT_ALPHA, ADAPTIVE_SAMPLED_DEPTH / max(depth_at(k, basis.spectrum, basis.estimate), 1))
    while sampled_kmers(alpha, k, basis.spectrum, basis.estimate) > room:
        alpha *= 0.97
    return alpha


def tested_share(basis: Basis, k: int) -> float:
    """One passing read puts a k-mer into filter B, so where even thin sequence has many, some can be spared."""
    thin_depth = basis.estimate.thin_depth * depth_at(k, basis.spectrum, basis.estimate) / basis.estimate.kmer_depth
    return float(np.clip(TESTED_DEPTH / max(thin_depth, 1), MIN_TESTED_SHARE, 1))


def _trial(runner: Runner, inputs: Sequence[Input], info: TrustedInfo) -> Errors:
    on_trial = replace(info, substitution_costs=tuple(trial_costs(info.error_rate).tolist()))
    return runner.on_one(trial_errors, inputs, corrector(on_trial, None))


def _learn_rival_cost(basis: Basis, info: TrustedInfo, repeats: float) -> int:
    """Two trials, one sparing every weak allele and one sparing none, differ by the contested bases."""
    sparing, erasing = (
        _trial(basis.runner, basis.inputs, replace(info, rival_cost=cost)) for cost in (0, RIVAL_COSTS[1])
    )
    contested = np.maximum(erasing.by_quality - sparing.by_quality, 0)
    return rival_cost(erasing.bases.sum(axis=1), sparing.by_quality, contested, WEAK_TAIL - math.expm1(-repeats))


def build(basis: Basis) -> Built:
    k = basis.k or choose_k(basis)
    if basis.alpha and basis.alpha > MAX_ALPHA:
        basis.journal.warn(f"alpha {basis.alpha:.3g} is above what the adaptive method can use; using {MAX_ALPHA}")
    alpha = min(basis.alpha or choose_alpha(basis, k), MAX_ALPHA)
    depth = depth_at(k, basis.spectrum, basis.estimate)
    error_rate = basis.estimate.error_rate

    read_rate = round(EVERY_READ * tested_share(basis, k))

    def rule_for(false_positive_rate: float) -> TrustRule:
        return TrustRule(*adaptive_hits(k, alpha, false_positive_rate, depth, error_rate), 1, STRONG, read_rate)

    buckets, sampled = fill_filters(basis, k, alpha, BYTES_PER_BASE, rule_for)
    info = TrustedInfo("adaptive", k, buckets, basis.genome_size, basis.estimate.error_rate)
    with basis.journal.stage("learn"):
        info = replace(info, rival_cost=_learn_rival_cost(basis, info, recurrence(depth, error_rate)))
    return Built(info, alpha, sampled)


def corrector(info: TrustedInfo, limit: int | None) -> Corrector:
    limit = ADAPTIVE_LIMIT if limit is None else limit
    rule = CorrectRule(info.k, 2 * limit, np.array(info.substitution_costs, np.uint8), STEP_COSTS, info.rival_cost)
    return KernelCorrector(rule, is_adaptive=True)


def learn(
    runner: Runner, inputs: Sequence[Input], info: TrustedInfo, limit: int | None
) -> tuple[TrustedInfo, Corrector]:
    """Reported qualities are often miscalibrated, so costs come from a trial on the first reads."""
    errors = _trial(runner, inputs, info)
    costs = learned_costs(errors.bases.sum(axis=1), errors.by_quality, info.error_rate)
    info = replace(info, substitution_costs=tuple(costs.tolist()))
    return info, corrector(info, limit)

"""Lighter, as published (Song et al. 2014)."""

from collections.abc import Sequence

from gpulighter._engine.inputs import Input
from gpulighter._engine.runner import Runner
from gpulighter._layout import ABSENT, EVERY_READ, CorrectRule, TrustRule
from gpulighter._methods.base import NO_COSTS, Basis, Built, usual_k
from gpulighter._methods.sampled import BUILD_KERNELS, KernelCorrector, fill_filters
from gpulighter._methods.saved_format import TrustedInfo
from gpulighter._passes.correction import Corrector
from gpulighter._stats.thresholds import lighter_hits
from gpulighter._tuning import (
    LIGHTER_BYTES_PER_BASE,
    LIGHTER_LIMIT,
    LIGHTER_MAX_ALPHA,
    LIGHTER_NOISY_K,
    LIGHTER_NOISY_RATE,
    LIGHTER_SAMPLED_DEPTH,
    USUAL_K,
)

BYTES_PER_BASE = LIGHTER_BYTES_PER_BASE
KERNELS = (*BUILD_KERNELS, "gpulighter._kernels.greedy")


def build(basis: Basis) -> Built:
    k = basis.k or usual_k(basis, LIGHTER_NOISY_K if basis.estimate.error_rate > LIGHTER_NOISY_RATE else USUAL_K)
    alpha = basis.alpha or min(LIGHTER_SAMPLED_DEPTH * basis.genome_size / basis.spectrum.bases, LIGHTER_MAX_ALPHA)

    def rule_for(false_positive_rate: float) -> TrustRule:
        hits = lighter_hits(alpha, false_positive_rate)
        return TrustRule(hits, hits, 0, ABSENT, EVERY_READ)

    buckets, sampled = fill_filters(basis, k, alpha, BYTES_PER_BASE, rule_for)
    return Built(TrustedInfo("lighter", k, buckets, basis.genome_size, basis.estimate.error_rate), alpha, sampled)


def corrector(info: TrustedInfo, limit: int | None) -> Corrector:
    if limit is None:
        limit = LIGHTER_LIMIT + (info.error_rate > LIGHTER_NOISY_RATE)
    return KernelCorrector(CorrectRule(info.k, 2 * limit, NO_COSTS, NO_COSTS, 0), is_adaptive=False)


def learn(
    runner: Runner, inputs: Sequence[Input], info: TrustedInfo, limit: int | None
) -> tuple[TrustedInfo, Corrector]:
    return info, corrector(info, limit)

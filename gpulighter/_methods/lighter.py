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

BYTES_PER_BASE = 5.0
KERNELS = (*BUILD_KERNELS, "gpulighter._kernels.greedy")
DEFAULT_LIMIT = 4

SAMPLED_DEPTH = 7
# The paper's value for 20x. Beyond it the position test asks for more hits than a position has k-mers.
MAX_DEFAULT_ALPHA = 0.35
# The paper's best k is 23 at 1% errors and 19 at 3%, where the released program also allows one more correction.
NOISY = 0.02


def build(basis: Basis) -> Built:
    k = basis.k or usual_k(basis, 19 if basis.estimate.error_rate > NOISY else 23)
    alpha = basis.alpha or min(SAMPLED_DEPTH * basis.genome_size / basis.spectrum.bases, MAX_DEFAULT_ALPHA)

    def rule_for(false_positive_rate: float) -> TrustRule:
        hits = lighter_hits(alpha, false_positive_rate)
        return TrustRule(hits, hits, 0, ABSENT, EVERY_READ)

    buckets, sampled = fill_filters(basis, k, alpha, BYTES_PER_BASE, rule_for)
    return Built(TrustedInfo("lighter", k, buckets, basis.genome_size, basis.estimate.error_rate), alpha, sampled)


def corrector(info: TrustedInfo, limit: int | None) -> Corrector:
    if limit is None:
        limit = DEFAULT_LIMIT + (info.error_rate > NOISY)
    return KernelCorrector(CorrectRule(info.k, 2 * limit, NO_COSTS, NO_COSTS, 0), is_adaptive=False)


def learn(
    runner: Runner, inputs: Sequence[Input], info: TrustedInfo, limit: int | None
) -> tuple[TrustedInfo, Corrector]:
    return info, corrector(info, limit)

"""Lighter, as published (Song et al. 2014)."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gpulighter._backends.base import BUCKET_BYTES
from gpulighter._blocks.base import Corrector
from gpulighter._blocks.inputs import Input
from gpulighter._engine.runner import Runner
from gpulighter._layout import ABSENT, DEPTH_CLASSES, EVERY_READ, THRESHOLDS, SampleRule, TrustRule
from gpulighter._methods.base import UNLIMITED, BuildContext, BuiltSet, membership_rule, usual_k
from gpulighter._methods.sampled import (
    BUILD_KERNELS,
    KernelCorrector,
    fill_filters,
    initial_buckets,
    sampling_rate,
    usable_alpha,
)
from gpulighter._methods.saved_format import TrustedInfo
from gpulighter._passes.calibration import ErrorCounts
from gpulighter._stats.spectrum import depth_at
from gpulighter._stats.thresholds import lighter_hits
from gpulighter._tuning.common import USUAL_K
from gpulighter._tuning.lighter import (
    LIGHTER_BYTES_PER_BASE,
    LIGHTER_LIMIT,
    LIGHTER_MAX_ALPHA,
    LIGHTER_NOISY_K,
    LIGHTER_NOISY_RATE,
    LIGHTER_SAMPLED_DEPTH,
    REPEAT_ALLOWANCE,
)

BYTES_PER_BASE = LIGHTER_BYTES_PER_BASE
KERNELS = (*BUILD_KERNELS, "gpulighter._kernels.greedy")


def _alpha_and_buckets(context: BuildContext) -> tuple[float, int]:
    """Return Lighter's alpha for this coverage, and the buckets in each filter."""
    # The survey's depth leaves out junk and foreign reads, which the share of all bases would count.
    by_survey = REPEAT_ALLOWANCE * depth_at(1, context.spectrum, context.estimate)
    alpha = min(
        LIGHTER_SAMPLED_DEPTH / min(context.spectrum.kmers_at(1) / context.genome_size, by_survey), LIGHTER_MAX_ALPHA
    )
    return alpha, initial_buckets(context, alpha, BYTES_PER_BASE)


def filter_bytes(context: BuildContext) -> int:
    return 2 * BUCKET_BYTES * _alpha_and_buckets(context)[1]


def build(context: BuildContext) -> BuiltSet:
    """Fill the Bloom filters as Lighter does, and return the trusted set."""
    estimate, (own, buckets) = context.estimate, _alpha_and_buckets(context)
    k = context.k or usual_k(context, LIGHTER_NOISY_K if estimate.error_rate > LIGHTER_NOISY_RATE else USUAL_K)

    def trusts_the_genome(alpha: float) -> bool:
        return bool(lighter_hits(alpha, 0)[k] <= k * (1 - (1 - alpha) ** depth_at(k, context.spectrum, estimate)))

    alpha = usable_alpha(context, k, own, buckets, 1, trusts_the_genome)
    sampling = SampleRule(k, context.seed, sampling_rate(alpha), 1)
    buckets, sampled = fill_filters(context, sampling, buckets, partial(trust_rule, alpha))
    context.runner.release_sampled()
    return BuiltSet(TrustedInfo("lighter", k, buckets, context.genome_size, estimate.error_rate), alpha, sampled)


def trust_rule(alpha: float, false_positive_rate: float) -> TrustRule:
    """Return Lighter's position test: one threshold for all depths and tiers, and a read's own samples count."""
    thresholds = np.tile(lighter_hits(alpha, false_positive_rate), DEPTH_CLASSES * THRESHOLDS)
    return TrustRule(thresholds, 0, 0, ABSENT, 0, EVERY_READ)


def corrector(info: TrustedInfo, limit: int | None) -> Corrector:
    if limit is None:
        limit = LIGHTER_LIMIT + (info.error_rate > LIGHTER_NOISY_RATE)
    return KernelCorrector(membership_rule(info, limit), is_adaptive=False)


def calibration_corrector(info: TrustedInfo) -> Corrector:
    return corrector(info, UNLIMITED)


def learn(
    runner: Runner, inputs: Sequence[Input], built: BuiltSet, calibration: ErrorCounts, limit: int | None
) -> tuple[TrustedInfo, Corrector]:
    """Return the set unchanged, with its corrector, since Lighter learns nothing from the calibration."""
    return built.info, corrector(built.info, limit)

"""Quake (Kelley et al. 2010): count k-mers weighted by quality, and search the likeliest corrections."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpulighter._blocks.base import Corrector
from gpulighter._blocks.inputs import Input
from gpulighter._engine.engine import Engine
from gpulighter._engine.runner import Runner
from gpulighter._layout import LETTERS, MAX_QUALITY
from gpulighter._methods import counted
from gpulighter._methods.base import UNLIMITED, BuildContext, BuiltSet, fitting_k, membership_rule
from gpulighter._methods.counted import CpuCorrector, allocate_filter, counter_for, fit_spectrum, spectrum_bins
from gpulighter._methods.counting import counter
from gpulighter._methods.counting.table import Weighting
from gpulighter._methods.quake.search import Model, quake_rows
from gpulighter._methods.saved_format import TrustedInfo
from gpulighter._passes.calibration import ErrorCounts, calibrate, empty_counts, summed
from gpulighter._stats.miscalls import correction_costs, miscall_matrix, observed_error_rates, reported_error_rates
from gpulighter._stats.mixtures import QuakeModel, fit_quake, quake_cutoff
from gpulighter._tuning.counting import COUNTED_BYTES_PER_BASE
from gpulighter._tuning.quake import (
    HOPELESS_REGION,
    LEARNING_AMBIGUITY,
    LEARNING_ROUNDS,
    NOISY_REGION,
    QUAKE_AMBIGUITY,
    QUAKE_K_ROUNDING,
    QUAKE_KMERS_PER_BASE,
    QUAKE_LIMIT,
    QUAKE_NOISY_REGION_LIMIT,
)

BYTES_PER_BASE, filter_bytes = COUNTED_BYTES_PER_BASE, counted.filter_bytes
KERNELS = ("gpulighter._methods.quake.search", *counter.KERNELS)

# Fixed point: a whole occurrence, and steps per unit of log probability.
WHOLE = 1 << 16
PENALTY_STEPS = 1 << 12
MAX_PENALTY = 11 * PENALTY_STEPS


def default_k(genome_size: int) -> int:
    """Return the paper's k for a genome size: 15 for E. coli, and 19 for a human."""
    return int(math.log(QUAKE_KMERS_PER_BASE * genome_size, 4) + QUAKE_K_ROUNDING)


def q_mer_weighting() -> Weighting:
    """Return the weighting in which an occurrence counts as the chance that all its bases are right."""
    penalties = np.rint(-np.log1p(-reported_error_rates()) * PENALTY_STEPS).astype(np.int64)
    penalties[MAX_QUALITY + 1 :] = 0
    weights = np.ceil(WHOLE * np.exp(-np.arange(MAX_PENALTY + 1) / PENALTY_STEPS)).astype(np.int64)
    return Weighting(penalties, weights, MAX_PENALTY)


def _fit(kmers: NDArray[np.int64], width: float, depth: float) -> tuple[QuakeModel, float]:
    model = fit_quake(kmers, width, depth)
    return model, quake_cutoff(model)


def _build(engine: Engine, context: BuildContext) -> BuiltSet:
    """Count the k-mers, fit the spectrum, and put those above the cutoff into filter B."""
    k = context.k or fitting_k(default_k(context.genome_size), context.spectrum.read_length)
    counts = counter_for(engine, context, k, q_mer_weighting())
    width, bins = spectrum_bins(context, k)
    histogram = counts.histogram(width * WHOLE, bins)
    with context.journal.stage("fit"):
        fit = fit_spectrum(context, k, histogram, width, _fit)
    lowest = math.ceil(fit.cutoff * WHOLE)
    buckets = allocate_filter(engine, context, int(histogram[lowest // (width * WHOLE) :].sum()))
    for table in counts.tables():
        with context.journal.stage("trust"):
            list(counts.scan(table, lambda entries: counts.trust(counter.counted_at_least(entries, lowest)[0])))
    return BuiltSet(TrustedInfo("quake", k, buckets, context.genome_size, context.estimate.error_rate), fit=fit)


def build(context: BuildContext) -> BuiltSet:
    return context.runner.on_one(_build, context)


def _model(costs: NDArray[np.int64]) -> Model:
    return Model(costs, QUAKE_LIMIT, QUAKE_NOISY_REGION_LIMIT, QUAKE_AMBIGUITY, NOISY_REGION, HOPELESS_REGION)


def _unlearned_model() -> Model:
    """Return the error model that takes qualities as reported, and all miscalls as equally likely."""
    return _model(correction_costs(reported_error_rates(), miscall_matrix(empty_counts().miscalls), 0.5))


def _corrector(info: TrustedInfo, limit: int | None, model: Model) -> Corrector:
    rule = membership_rule(info, UNLIMITED if limit is None else limit)
    return CpuCorrector(rule, lambda task, results: quake_rows(task, model, results))


def _cautious(info: TrustedInfo, model: Model) -> Corrector:
    """Return a corrector for learning, which needs a clearer winner and gives up on noisy regions."""
    return _corrector(info, None, model._replace(ambiguity=LEARNING_AMBIGUITY, hopeless_region=NOISY_REGION))


def _learned_model(errors: ErrorCounts) -> Model:
    """Return Quake's error model, with the rates and miscalls that a calibration found."""
    gc_share = errors.bases[..., [LETTERS.index(b"G"), LETTERS.index(b"C")]].sum() / max(errors.bases.sum(), 1)
    rates = observed_error_rates(errors.bases_by_quality, errors.edits_by_quality)
    return _model(correction_costs(rates, miscall_matrix(errors.miscalls), gc_share))


def corrector(info: TrustedInfo, limit: int | None) -> Corrector:
    return _corrector(info, limit, _unlearned_model())


def calibration_corrector(info: TrustedInfo) -> Corrector:
    return _cautious(info, _unlearned_model())


def learn(
    runner: Runner, inputs: Sequence[Input], built: BuiltSet, calibration: ErrorCounts, limit: int | None
) -> tuple[TrustedInfo, Corrector]:
    """Refine the error model in further rounds on the first reads, and return the set with its corrector."""
    for _ in range(LEARNING_ROUNDS - 1):
        calibration = summed(runner.on_one(calibrate, inputs, _cautious(built.info, _learned_model(calibration))))
    return built.info, _corrector(built.info, limit, _learned_model(calibration))

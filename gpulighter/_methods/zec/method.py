"""ZEC (Zhao et al. 2018): refine the solid k-mers by how each one's count compares with its neighbours'."""

import contextlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from gpulighter._basics.journal import log
from gpulighter._blocks.base import Corrector
from gpulighter._blocks.inputs import Input
from gpulighter._engine.engine import Engine
from gpulighter._engine.runner import Runner
from gpulighter._engine.threads import in_order
from gpulighter._methods import counted
from gpulighter._methods.base import UNLIMITED, BuildContext, BuiltSet, membership_rule, usual_k
from gpulighter._methods.counted import CpuCorrector, allocate_filter, counter_for, fit_spectrum, spectrum_bins
from gpulighter._methods.counting import counter
from gpulighter._methods.counting.counter import ONE_EACH, KmerCounter
from gpulighter._methods.counting.table import SUM_COLUMNS, Table, sum_neighbours
from gpulighter._methods.saved_format import TrustedInfo
from gpulighter._methods.zec.search import zec_rows
from gpulighter._methods.zec.spill import SpillingArrays
from gpulighter._passes.calibration import ErrorCounts
from gpulighter._stats.mixtures import ZecModel, edges_of, fit_zec, zec_cutoff
from gpulighter._stats.zscores import trough, z_histogram, z_scores
from gpulighter._tuning.common import USUAL_K
from gpulighter._tuning.counting import COUNTED_BYTES_PER_BASE
from gpulighter._tuning.zec import ZEC_LIMIT

Result = TypeVar("Result")

BYTES_PER_BASE, filter_bytes = COUNTED_BYTES_PER_BASE, counted.filter_bytes
KERNELS = ("gpulighter._methods.zec.search", *counter.KERNELS)

# A candidate's row: its key, its count, and the sums over its neighbours.
KEY, COUNT, SUMS = 0, 1, 2
# Keeps the sums of squares within 64 bits.
MAX_COUNT = 1 << 24


def _fit(kmers: NDArray[np.int64], width: float, depth: float) -> tuple[ZecModel, float]:
    model = fit_zec(kmers, width, depth)
    return model, zec_cutoff(model, edges_of(kmers, width))


def _candidates_in(entries: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return a row for each k-mer that needs a z-score. One seen once can never stand above its neighbours."""
    keys, counts = counter.counted_at_least(entries, 2)
    return np.column_stack([keys, np.minimum(counts, MAX_COUNT), np.zeros((len(keys), SUM_COLUMNS), np.int64)])


def _each(engine: Engine, candidates: SpillingArrays, work: Callable[[int], Result]) -> list[Result]:
    """Run `work` on the number of each array of candidates, on all threads."""
    with in_order((partial(work, number) for number in range(len(candidates))), engine.threads) as results:
        return list(results)


def _add_neighbours(table: Table, candidates: SpillingArrays, number: int) -> None:
    """Add the neighbours that this partition's table holds to the sums of one array of candidates."""
    rows = candidates[number]
    sums = rows[:, SUMS:].copy()
    sum_neighbours(table, rows[:, KEY].copy(), len(rows), MAX_COUNT, sums)
    rows[:, SUMS:] = sums
    candidates[number] = rows


def z_thresholds(engine: Engine, counts: KmerCounter, candidates: SpillingArrays, cutoff: float) -> tuple[float, float]:
    """Return the z-score from which a weak k-mer is promoted, and that below which a solid one is demoted.

    If a distribution has only one peak, its threshold is infinite and moves no k-mer.
    """
    for table in counts.tables():
        with engine.journal.stage("z-scores"):
            _each(engine, candidates, partial(_add_neighbours, table, candidates))

    def histograms(number: int) -> list[NDArray[np.int64]]:
        rows = candidates[number]
        scores, is_solid = z_scores(rows[:, COUNT], rows[:, SUMS:]), rows[:, COUNT] >= cutoff
        return [z_histogram(scores[~is_solid]), z_histogram(scores[is_solid])]

    promoting, demoting = map(trough, np.sum(_each(engine, candidates, histograms), axis=0))
    return np.inf if promoting is None else promoting, -np.inf if demoting is None else demoting


def _build(engine: Engine, context: BuildContext) -> BuiltSet:
    """Count the k-mers, choose the solid ones by count and z-score, and put them into filter B."""
    k = context.k or usual_k(context, USUAL_K)
    counts = counter_for(engine, context, k, ONE_EACH)
    with contextlib.closing(SpillingArrays(0, engine.scratch_folder)) as candidates:

        def collect(table: Table, is_first: bool) -> None:
            if is_first:
                engine.store.shrink(0)
                candidates.clear(counts.spare_bytes)
            for rows in counts.scan(table, _candidates_in):
                candidates.append(rows)

        width, bins = spectrum_bins(context, k)
        histogram = counts.histogram(width, bins, also=collect)
        with context.journal.stage("fit"):
            fit = fit_spectrum(context, k, histogram, width, _fit)
        promoting, demoting = z_thresholds(engine, counts, candidates, fit.cutoff)
        log.info(
            "rare k-mers are trusted from a z-score of %.2f on, and common ones distrusted below %.2f",
            promoting,
            demoting,
        )

        def solid_keys(number: int) -> NDArray[np.int64]:
            rows = candidates[number]
            scores = z_scores(rows[:, COUNT], rows[:, SUMS:])
            return rows[np.where(rows[:, COUNT] >= fit.cutoff, ~(scores < demoting), scores >= promoting), KEY]

        with context.journal.stage("trust"):
            buckets = allocate_filter(
                engine, context, sum(_each(engine, candidates, lambda number: len(solid_keys(number))))
            )
            _each(engine, candidates, lambda number: counts.trust(solid_keys(number)))
    return BuiltSet(TrustedInfo("zec", k, buckets, context.genome_size, context.estimate.error_rate), fit=fit)


def build(context: BuildContext) -> BuiltSet:
    return context.runner.on_one(_build, context)


def corrector(info: TrustedInfo, limit: int | None) -> Corrector:
    return CpuCorrector(membership_rule(info, ZEC_LIMIT if limit is None else limit), zec_rows)


def calibration_corrector(info: TrustedInfo) -> Corrector:
    return corrector(info, UNLIMITED)


def learn(
    runner: Runner, inputs: Sequence[Input], built: BuiltSet, calibration: ErrorCounts, limit: int | None
) -> tuple[TrustedInfo, Corrector]:
    return built.info, corrector(built.info, limit)

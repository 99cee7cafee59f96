"""What `quake` and `zec` share: an exact spectrum, a cutoff that survives a failed fit, and correction on the CPU."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpulighter._backends.base import BUCKET_BYTES, Backend, Corrections, FilterId, correction_task
from gpulighter._backends.cpu.backend import CpuBackend, run_correction
from gpulighter._basics.journal import log
from gpulighter._engine.engine import Engine
from gpulighter._layout import CorrectionTask, CorrectRule, Results
from gpulighter._methods.base import BuildContext, Fit, buckets_for
from gpulighter._methods.counting.counter import KmerCounter
from gpulighter._methods.counting.table import Weighting
from gpulighter._reads.parsing.packing import PackedBatch
from gpulighter._stats.mixtures import FitError, QuakeModel, ZecModel, edges_of
from gpulighter._stats.spectrum import depth_at, sampled_kmers
from gpulighter._tuning.counting import COUNTED_BYTES_PER_BASE, FITTED_DEPTHS, MAX_BINS

Fitter = Callable[[NDArray[np.int64], float, float], tuple[QuakeModel | ZecModel, float]]


@dataclass(frozen=True)
class CpuCorrector:
    """Correction by a kernel that exists only for the CPU."""

    rule: CorrectRule
    kernel: Callable[[CorrectionTask, Results], None]

    @property
    def k(self) -> int:
        return self.rule.k

    def __call__(self, backend: Backend, packed: PackedBatch) -> Corrections:
        assert isinstance(backend, CpuBackend)
        return run_correction(correction_task(packed, self.rule, backend.filter), self.kernel)


def filter_bytes(context: BuildContext) -> int:
    """Return the size of filter B. The count tables take whatever memory is left beside it."""
    return BUCKET_BYTES * buckets_for(context.genome_size, COUNTED_BYTES_PER_BASE, 1)


def allocate_filter(engine: Engine, context: BuildContext, trusted_kmers: int) -> int:
    """Allocate filter B for the genome, or for the k-mers that it will get if those are more. Return its buckets."""
    buckets = buckets_for(max(context.genome_size, trusted_kmers), COUNTED_BYTES_PER_BASE, 1)
    engine.allocate(buckets, (FilterId.TRUSTED,))
    return buckets


def counter_for(engine: Engine, context: BuildContext, k: int, weighting: Weighting) -> KmerCounter:
    """Return a k-mer counter that is sized by the survey's estimate."""
    expected = min(sampled_kmers(1.0, k, context.spectrum, context.estimate), 4**k)
    return KmerCounter(
        engine, context.inputs, k, weighting, expected, buckets_for(context.genome_size, COUNTED_BYTES_PER_BASE, 1)
    )


def spectrum_bins(context: BuildContext, k: int) -> tuple[int, int]:
    """Return the width of the spectrum's bins, and their number. The last bin takes all higher counts."""
    span = FITTED_DEPTHS * max(depth_at(k, context.spectrum, context.estimate), 4)
    width = int(np.ceil(span / MAX_BINS))
    return width, int(span / width) + 2


def fit_spectrum(context: BuildContext, k: int, histogram: NDArray[np.int64], width: float, fitter: Fitter) -> Fit:
    """Fit the method's model and return its cutoff. If the fit fails, warn and use the survey's valley."""
    kmers, depth = histogram[:-1], depth_at(k, context.spectrum, context.estimate)
    edges = edges_of(kmers, width)
    try:
        model, cutoff = fitter(kmers, width, depth)
        wrong, true = model.shares(edges)
        scale = kmers.sum() / (wrong + true).sum()
        curves = {"errors": wrong * scale, "true k-mers": true * scale}
    except FitError as cause:
        cutoff, curves = max(round(context.estimate.valley * depth / context.estimate.kmer_depth), 2), {}
        context.journal.warn(
            f"the coverage model could not be fitted ({cause}); using the valley of the k-mer spectrum, {cutoff}, as "
            "the cutoff"
        )
    log.info("trusting %d-mers from a coverage of %.3g on", k, cutoff)
    return Fit(edges[1:], kmers, curves, cutoff)

"""Keeps the GPU's memory free for the Bloom filters while the survey is still finding out how large they will be."""

import contextlib
from typing import NamedTuple

from gpulighter._engine.store import Store
from gpulighter._stats.sketch import Sketches
from gpulighter._stats.spectrum import Spectrum, UnlearnableError, estimate_sample
from gpulighter._tuning.survey import SHALLOW_COUNT

# A guess that is too low has reads moved off the GPU again. One that is too high only keeps a few more on the host.
MARGIN = 1.1
# A guess takes some milliseconds, so it is made anew only when the bases seen have grown by this factor.
GROWTH = 1.125


class FilterSizing(NamedTuple):
    """What is known of the filters' size before the survey."""

    bytes_per_base: float = 0
    genome_size: int | None = None  # as the user gave it


def likely_genome_size(spectrum: Spectrum, given: int | None) -> int:
    """Return the genome size that the reads so far suggest.

    At low coverage the estimate sees little but repeats. The number of distinct k-mers then stands in for it: that
    grows twenty times as fast, in bytes of filter, as the reads that are kept, and ends above the truth.
    """
    with contextlib.suppress(UnlearnableError):
        estimate = estimate_sample(spectrum)
        if estimate.kmer_depth >= SHALLOW_COUNT and not estimate.is_uneven:
            return max(estimate.genome_size, given or 0)
    return given or len(spectrum.counts) * spectrum.scale


class RoomForFilters:
    """Tells the store how much of the GPU to leave. No result depends on it."""

    def __init__(self, store: Store, sizing: FilterSizing, k: int) -> None:
        self._store, self._sizing, self._k = store, sizing, k
        self._reads = self._bases = self._bases_at_guess = 0
        store.set_aside(self._filter_bytes(sizing.genome_size or 0))

    def _filter_bytes(self, genome_size: int) -> int:
        return round(MARGIN * self._sizing.bytes_per_base * genome_size)

    def note(self, reads: int, bases: int, sketch: Sketches) -> None:
        """Take in one more block, whose k-mers the sketch has already."""
        self._reads, self._bases = self._reads + reads, self._bases + bases
        # No genome is larger than the bases seen of it, so a small job on a large GPU needs no guess.
        if self._bases > GROWTH * self._bases_at_guess and self._store.would_crowd(self._filter_bytes(self._bases)):
            self._bases_at_guess, spectrum = self._bases, Spectrum.of(sketch, self._k, self._reads, self._bases)
            self._store.set_aside(self._filter_bytes(likely_genome_size(spectrum, self._sizing.genome_size)))

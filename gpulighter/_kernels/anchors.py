"""Finds an anchor: one substitution that gives a read without trusted k-mers a run of them to start from."""

from typing import NamedTuple

from gpulighter._kernels.bloom import fetched_hash, is_trusted
from gpulighter._kernels.edits import TIED, Span, is_trusted_with
from gpulighter._kernels.kmers import PLANE_WORDS, Row, base_at, cleared, kmer_at, kmer_bits, ones, with_change
from gpulighter._layout import ROW_BASES, Filter
from gpulighter._native.language import Words, count_ones, local_bytes, local_words, trailing_zeros
from gpulighter._tuning.common import ANCHOR_TRIES_PER_K

ANCHOR_CANDIDATES = 4 * 64


class Anchor(NamedTuple):
    """A substitution and the number of trusted k-mers that it makes in a row."""

    position: int
    base: int
    run: int


def run_around(trusted: Filter, row: Row, span: Span, start: int, position: int, base: int) -> int:
    """Return the length of the trusted run through the k-mer `start` once `position` holds `base`."""
    left, right = start, start + 1
    while left > max(span.start, position - row.k + 1) and is_trusted_with(trusted, row, left - 1, position, base):
        left -= 1
    while right < min(span.stop, position + 1) and is_trusted_with(trusted, row, right, position, base):
        right += 1
    return right - left


def anchor_within(trusted: Filter, row: Row, span: Span, start: int, skipped: Words, best: Anchor) -> Anchor:
    """Try every substitution in the k-mer at `start`, and return the best anchor so far.

    Bases marked in `skipped` are not tried. If two bases tie at one position, the anchor's base is TIED.
    """
    hashes, candidates = local_words(ANCHOR_CANDIDATES), local_bytes(ANCHOR_CANDIDATES)
    unknown = kmer_bits(row.unknown, start, row.k)
    if count_ones(unknown) > 1:
        return best
    kmer, offsets, count = kmer_at(row, start), unknown or ones(row.k) ^ kmer_bits(skipped, start, row.k), 0
    while offsets:
        for change in range(0 if unknown else 1, 4):
            hashes[count] = fetched_hash(trusted, with_change(kmer, row.k, trailing_zeros(offsets), change))
            candidates[count] = trailing_zeros(offsets) << 2 | change
            count += 1
        offsets &= offsets - 1
    for candidate in range(count):
        if is_trusted(trusted, hashes[candidate]):
            position = start + (candidates[candidate] >> 2)
            base = base_at(row, position) ^ candidates[candidate] & 3
            run = run_around(trusted, row, span, start, position, base)
            if run > best.run:
                best = Anchor(position, base, run)
            elif run == best.run and position == best.position and base != best.base:
                best = Anchor(position, TIED, run)
    return best


def find_anchor(trusted: Filter, row: Row, span: Span, skipped: Words, enough: int) -> Anchor:
    """Return the substitution that makes the longest trusted run, or the first whose run is `enough`.

    The anchor's run is 0 if there is none, or if two tie.
    """
    best, start = Anchor(0, 0, 0), span.start
    while True:
        best = anchor_within(trusted, row, span, start, skipped, best)
        if start == span.stop - 1 or (best.run >= enough and best.base != TIED):
            return Anchor(0, 0, 0) if best.base == TIED else best
        start = min(start + (row.k - 1) // ANCHOR_TRIES_PER_K + 1, span.stop - 1)


def best_anchor(trusted: Filter, row: Row, span: Span) -> Anchor:
    """Return the substitution that makes the longest trusted run, trying every base."""
    return find_anchor(trusted, row, span, cleared(local_words(PLANE_WORDS)), ROW_BASES)

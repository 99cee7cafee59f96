"""Finds where a read's insert ends, and an adapter or a poly-G tail begins.

Each possible start is scored by its log odds. A base that matches counts for it, and one that differs against it,
both as far as the base's quality says. The score must exceed the cost of an insert that ends there, which is low in a
library with many short inserts.

A read is judged twice. At first only a long match counts, and every pass sees the insert alone. After correction, the
trusted k-mers show where the read leaves the genome. A match that starts there counts even if it is one base long,
while bases that the genome explains as well count for nothing.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._layout import ADAPTER_BASES, LETTERS
from gpulighter._native.language import Bytes, Words, count_ones, inline, kernel, shift_down, signed
from gpulighter._reads.parsing.blocks import Block
from gpulighter._reads.parsing.scan import COLUMNS, LENGTH, QUALITY, SEQUENCE, UPPER_CASE, G, usual_bases
from gpulighter._tuning.trimming import (
    BEST_ADAPTER_QUALITY,
    DIMER_BASES,
    DIVERGENCE_COST,
    LEAVING_GAIN,
    POLY_G_COST,
    POLY_G_MISMATCH_COST,
    SCREENED_BASES_PER_MISMATCH,
    UNCONFIRMED_COST,
)

# As many as fit in a word, at two bits each.
LONGEST_ADAPTER = 32
# Masks for the bases by which a start is screened, and for those by which an adapter dimer is.
SCREENED_CODES = (4**ADAPTER_BASES - 1) // 3
DIMER_CODES = 4**DIMER_BASES - 1
# A base that the genome predicts would match by chance one time in four.
CHANCE_GAIN = 6
# In the table of weights, a character's gain for a match, and this far behind it, its cost for a mismatch.
CHARACTERS = 256

# What follows an insert. Poly-G behind an adapter counts as part of it.
ADAPTER, POLY_G = 1, 2


class TrimRule(NamedTuple):
    """An adapter is its bases' codes, the first one lowest."""

    adapter: int
    length: int
    # That of the other mate in an interleaved file. Both are sought in every read, since the first pass cannot know
    # which mate a block starts with.
    other_adapter: int
    other_length: int  # 0 if there is no other
    adapter_cost: int  # of an insert that ends at a given base
    weights: Bytes  # by quality character


class Read(NamedTuple):
    """A read that is being judged."""

    letters: Bytes
    qualities: Bytes
    length: int
    # How many of its first bases the genome explains, or UNKNOWN before correction.
    explained: int


UNKNOWN = -1


@cache
def weights_for(offset: int) -> NDArray[np.uint8]:
    """Return the table of weights for qualities of this offset. With an offset of 0, all bases weigh the same."""
    qualities = np.clip(np.arange(CHARACTERS) - (offset or -CHARACTERS), 0, BEST_ADAPTER_QUALITY)
    wrong = np.minimum(10 ** (-qualities / 10), 3 / 4)
    gains, costs = np.rint(10 * np.log10(4 - 4 * wrong)), np.ceil(-10 * np.log10(4 / 3 * wrong))
    return np.concatenate([gains, costs]).astype(np.uint8)


def trim_rule(first: str, second: str, adapter_cost: int, offset: int) -> TrimRule:
    """Return the rule for a file's one or two adapters, and for qualities of this Phred offset."""

    def codes(adapter: str) -> int:
        word = sum(LETTERS.index(letter) << 2 * at for at, letter in enumerate(adapter.encode()))
        return signed(word)

    first, second = sorted((first, second), key=len, reverse=True)
    second = "" if first.startswith(second) else second
    return TrimRule(codes(first), len(first), codes(second), len(second), adapter_cost, weights_for(offset))


@inline
def weight_of(rule: TrimRule, read: Read, position: int, is_match: bool) -> int:
    """Return what one base adds to a score if it matches, or takes away if it differs. An N counts for nothing."""
    if not usual_bases(read.letters[position:]) & 1:
        return 0
    character = read.qualities[position]
    return rule.weights[character] if is_match else -rule.weights[CHARACTERS + character]


@inline
def score_needed(read: Read, start: int, cost: int) -> int:
    """Return the score that a tail from `start` on must exceed, given where the read leaves the trusted k-mers."""
    if read.explained == UNKNOWN:
        return cost + UNCONFIRMED_COST
    if read.explained == 0:
        return cost
    needed = cost + CHANCE_GAIN * abs(read.explained - start) - LEAVING_GAIN
    # An error just before a tail is seldom corrected, so the read may leave the genome a few bases early.
    return min(needed, cost) if start > read.explained else needed


def adapter_score(rule: TrimRule, read: Read, start: int, adapter: int, length: int) -> int:
    """Score the adapter at `start`, as far as both go, or as far as it pays to follow it."""
    score, best = 0, 0
    for offset in range(min(length, read.length - start)):
        is_match = read.letters[start + offset] >> 1 & 3 == adapter >> 2 * offset & 3
        score += weight_of(rule, read, start + offset, is_match)
        best = max(best, score)
    return max(score, best - DIVERGENCE_COST)


def adapter_start(rule: TrimRule, read: Read, adapter: int, length: int) -> int:
    """Return the first position at which the adapter scores enough, or the read's length."""
    found, following, compared = read.length, 0, 0
    for start in range(read.length - 1, -1, -1):
        following, compared = following << 2 | read.letters[start] >> 1 & 3, (compared << 2 | 1) & SCREENED_CODES
        differing = following ^ adapter
        if SCREENED_BASES_PER_MISMATCH * count_ones((differing | differing >> 1) & compared) <= count_ones(compared):
            needed = max(score_needed(read, start, rule.adapter_cost), 0)
            found = start if adapter_score(rule, read, start, adapter, length) > needed else found
    # Adapters that join without an insert may lose their first bases.
    for lost in range(1, length - ADAPTER_BASES + 1 if read.explained == UNKNOWN else 1):
        if (following ^ adapter >> 2 * lost) & DIMER_CODES == 0:
            score = adapter_score(rule, read, 0, shift_down(adapter, 2 * lost), length - lost)
            found = 0 if read.length >= ADAPTER_BASES and score > score_needed(read, 0, rule.adapter_cost) else found
    return found


def poly_g_start(rule: TrimRule, read: Read) -> int:
    """Return where the best-scoring tail of G starts, if it scores enough, or the read's length."""
    score, best, found = 0, 0, read.length
    for start in range(read.length - 1, -1, -1):
        score += weight_of(rule, read, start, True) if read.letters[start] & UPPER_CASE == G else -POLY_G_MISMATCH_COST
        if score > best:
            best, found = score, start
        elif score < best - 2 * POLY_G_MISMATCH_COST:
            break
    return found if best > score_needed(read, found, POLY_G_COST) else read.length


@kernel
def shorten_to_inserts(
    data: Bytes, table: Words, records: int, rule: TrimRule, unexplained: Words, is_corrected: int, tails: Bytes
) -> None:
    """Set each record's length in the table to that of its insert, and note in `tails` what follows the insert.

    If `is_corrected`, `unexplained` has the number of each record's last bases that the trusted k-mers do not explain.
    """
    for record in range(records):
        entry = table[record * COLUMNS :]
        if is_corrected and (unexplained[record] == 0 or tails[record] == ADAPTER):
            continue
        letters, known = data[entry[SEQUENCE] :], entry[LENGTH] - unexplained[record] if is_corrected else UNKNOWN
        # FASTA has no qualities, and any characters will do for its weights.
        qualities = data[entry[QUALITY] if entry[QUALITY] >= 0 else entry[SEQUENCE] :]
        lit = poly_g_start(rule, Read(letters, qualities, entry[LENGTH], known))
        read = Read(letters, qualities, lit, known)
        insert = adapter_start(rule, read, rule.adapter, rule.length)
        if rule.other_length:
            insert = min(insert, adapter_start(rule, read, rule.other_adapter, rule.other_length))
        tails[record] = ADAPTER if insert < lit else POLY_G if lit < entry[LENGTH] else tails[record]
        entry[LENGTH] = insert


def without_long_tails(block: Block, rule: TrimRule) -> Block:
    """Return the block with each read cut back as far as its letters alone show, and with `tails`."""
    table, tails = block.table.copy(), np.zeros(block.records, np.uint8)
    shorten_to_inserts(block.data, table, block.records, rule, np.empty(0, np.int64), False, tails)
    return replace(block, table=table, tails=tails)

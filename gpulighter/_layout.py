"""The data that kernels share with the host. `kernels/layout.cuh` declares the same names for CUDA.

A read is cut into rows of at most ROW_BASES bases, so that a thread's memory is fixed; nearly every
read is one row. Rows are stored in chunks of 32 bases. A tile interleaves the chunks of 32 rows and is
as wide as its longest row: chunk c of row r is slot `tiles[r // 32] + 32 * c + r % 32`, so a warp loads
neighbouring words, and one long read widens only its own tiles.
"""

from typing import NamedTuple

from gpulighter._native.language import Bytes, Words

MAX_K = 63
EVERY_READ = 1 << 32
CHUNK_BASES = 32
TILE_ROWS = 32
ROW_BASES = 384
# Rows of a long read overlap by 2 * ROW_MARGIN. Each row owns its side of the overlap's middle.
ROW_MARGIN = 64
ROW_STEP = ROW_BASES - 2 * ROW_MARGIN

# A row's description: length, whether the read goes on, the row's ordinal in its read, the read's number in its block.
LENGTH_MASK = 511
CONTINUES = 512
ORDINAL_SHIFT = 10
ORDINAL_MASK = (1 << 22) - 1
RECORD_SHIFT = 32

# A base's code is bits 1 and 2 of its ASCII letter; flipping the code's high bit complements it.
LETTERS = b"ACTG"
COMPLEMENT = 2

MAX_QUALITY = 62
NO_QUALITY = 63
QUALITY_LEVELS = 64

# How far filter B trusts a k-mer. Only the adaptive method uses WEAK.
ABSENT = 0
WEAK = 1
STRONG = 2
TIERS = 3

# Which of a k-mer's eight bits are set. The weak ones are among the strong ones, so one look-up gives the tier.
SAMPLED_BITS = 0x0F
WEAK_BITS = 0x3F
STRONG_BITS = 0xFF

# An edit is `row << EDIT_ROW_SHIFT | position << 2 | base`.
EDIT_ROW_SHIFT = 16

# A row's verdict: flags, then the bases at either end that no trusted k-mer covers. A clean row's is 0.
UNFIXABLE = 1
LOW_COVERAGE = 2
AMBIGUOUS = 4
OVER_LIMIT = 8
PREFIX_SHIFT = 8
SUFFIX_SHIFT = 20

# The entries of Results.counts.
EDIT_COUNT = 0
SUSPECT_COUNT = 1
HARD_COUNT = 2
COUNTERS = 3


class Batch(NamedTuple):
    """Packed reads. Bits past a row's end are zero in `bases` and `flags`."""

    bases: Words  # per slot: the codes' low bits, and above them their high bits
    flags: Words  # per slot: bases that are not A, C, G, T or U, and above them bases of low quality
    tiles: Words  # per tile: its first slot
    rows: Words  # per row: its description
    count: int  # type: ignore[assignment]  # rows
    first_read: int  # identifies the block's first read among all inputs; sampling is a hash of it


class Filter(NamedTuple):
    """A blocked Bloom filter: bucket i is the 128 bits at `words[i * stride]`."""

    words: Words
    buckets: int
    stride: int
    least_bits: int  # the bits that make a k-mer present at all


class SampleRule(NamedTuple):
    """Which occurrences of k-mers enter filter A."""

    k: int
    seed: int
    rate: int  # alpha * 2^32


class TrustRule(NamedTuple):
    """The position test: a position reaches a tier with `hits[n]` of its n witnessing k-mers in filter A."""

    weak_hits: Bytes
    strong_hits: Bytes
    ignores_own: int  # whether the k-mers that a read sampled itself are barred from witnessing for it
    low_quality_tier: int  # the best tier that a base of low quality can reach
    read_rate: int  # the share of reads that are tested at all, times 2^32


class CorrectRule(NamedTuple):
    """How reads are corrected. Costs are in decibans; only the adaptive method reads them."""

    k: int
    limit: int  # corrections in a window, in halves
    substitution_costs: Bytes  # by quality
    step_costs: Bytes  # by TIERS * previous k-mer's tier + next k-mer's tier
    rival_cost: int  # for a weak k-mer where another last base would give a strong one


class Given(NamedTuple):
    """The inputs of a correction kernel."""

    batch: Batch
    qualities: Bytes  # 32 per slot of the batch
    trusted: Filter
    rule: CorrectRule


class Results(NamedTuple):
    """Where correction writes. Edits past `capacity` are counted but not stored."""

    counts: Words
    verdicts: Words
    edits: Words
    capacity: int

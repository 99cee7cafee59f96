"""The data that kernels share with the host. CUDA gets the same names as the generated header `layout.cuh`.

A read is cut into rows of at most ROW_BASES bases, so that a thread's memory is fixed. A short read is one row. A row
is stored in chunks of 32 bases, each in one 64-bit word, whose index in the batch is its slot. A tile interleaves the
chunks of 32 rows, and is as wide as its longest row: chunk c of row r is slot `tiles[r // 32] + 32 * c + r % 32`. So a
warp loads neighbouring words, and one long read widens only its own tiles.

Three Bloom filters hold k-mers: A a sample of all occurrences, B the trusted k-mers, and C the trusted short k-mers if
a job has two k-mer sizes.
"""

from typing import NamedTuple

from gpulighter._native.language import Bytes, Words

# Of a CUDA block.
BLOCK_THREADS = 128
MAX_K = 63
EVERY_READ = 1 << 32
CHUNK_BASES = 32
TILE_ROWS = 32
GROUP_WORDS = TILE_ROWS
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

ADAPTER_BASES = 12

MAX_QUALITY = 62
NO_QUALITY = 63
QUALITY_SCORES = 64
# A base's context says how noisy its stretch of the read is.
CONTEXTS = 4

# How far filter B trusts a k-mer. Only the adaptive method uses WEAK and FAIR.
ABSENT = 0
WEAK = 1
FAIR = 2
STRONG = 3
TIERS = 4
# The highest strength of a whole row, which speaks against its being from a paralogue.
ALL_KMERS_STRONG = 2

# Which of a k-mer's eight bits are set. Each tier's are among the next one's, so one look-up gives the tier.
SAMPLED_BITS = 0x0F
WEAK_BITS = 0x3F
FAIR_BITS = 0x7F
STRONG_BITS = 0xFF

# Filter A samples on several levels, each at 2^-LEVEL_SHIFT of the rate before, which gives the logarithm of a depth.
LEVELS = 4
LEVEL_SHIFT = 4
NEXT_LEVEL_BITS = 0xF0
# A row's class of depth is its highest level but the first, and in steps, the share of its k-mers that reach it.
CLASS_STEPS = 8
DEPTH_CLASSES = (LEVELS - 1) * CLASS_STEPS
# Each tier above ABSENT has a threshold: the score that a base needs for it.
THRESHOLDS = TIERS - 1

# An edit is `row << EDIT_ROW_SHIFT | support << EDIT_SUPPORT_SHIFT | position << 2 | base`.
# Its support is the tier of the base as it was read; only the adaptive method's calibration reports one.
EDIT_ROW_SHIFT = 16
EDIT_SUPPORT_SHIFT = 14

# A row's verdict: flags, then the bases at either end that no trusted k-mer covers. A clean row's is 0.
UNFIXABLE = 1
LOW_COVERAGE = 2
AMBIGUOUS = 4
OVER_LIMIT = 8
PREFIX_SHIFT = 8
SUFFIX_SHIFT = 20
# Then, for its longest run of untrusted k-mers, where the bases that trusted ones cover end, and where they go on.
# At a junction the second does not lie behind the first.
GAP_START_SHIFT = 32
GAP_STOP_SHIFT = 44

# The trust pass's mark for a row: 0 if it knows nothing, ALL_STRONG, or from SUSPECT_MARK on the one base that every
# k-mer lies over which it did not leave strong.
ALL_STRONG = 1
SUSPECT_MARK = 2
MARKS = 256

# The entries of Results.counts.
EDIT_COUNT = 0
SUSPECT_COUNT = 1
HARD_COUNT = 2
COUNTERS = 3


class Batch(NamedTuple):
    """Packed reads. Bits past a row's end are zero in `bases` and `flags`, and in `flags` so are unused slots."""

    bases: Words  # per slot: the codes' low bits, and above them their high bits
    flags: Words  # per slot: bases that are not A, C, G, T or U, and above them bases of low quality
    tiles: Words  # per tile: its first slot
    rows: Words  # per row: its description
    count: int  # type: ignore[assignment]  # rows
    first_read: int  # identifies the block's first read; mates in two files are identified alike


class KeptBatch(NamedTuple):
    """A batch as it is kept between passes. Its `words` are, in this order:

    - the batch's `bases` and `tiles`, unchanged, and the description of its first row;
    - a header for each GROUP_WORDS of its `flags`, and then of its `rows`;
    - the groups' bytes.

    Nearly all bytes of the flags are zero. So are those of row i, once it is XORed with the first row's description
    plus `i << RECORD_SHIFT`. A header has a bit for each word that is not zero, and 32 above them the offset in bytes
    at which the group is stored: for each such word a mask of its bytes that are not zero, and then all those bytes.
    """

    words: Words
    slots: int
    count: int  # type: ignore[assignment]  # rows
    first_read: int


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
    levels: int  # LEVELS, or 1
    end_draws: int = 0  # extra samples of a row's first and last k-mer, each under a hash of its own


class TrustRule(NamedTuple):
    """The parameters of the position test, which decides whether other reads support a base.

    A k-mer over the base is informative if the read did not sample it itself. The base's score is the sum of the
    sampling levels that its informative k-mers reach in filter A.
    """

    thresholds: Bytes  # by depth class, tier and number of informative k-mers (0 to MAX_K)
    usual_class: int  # for a row with hardly any hits
    ignores_own: int  # whether the k-mers that a read sampled itself are left out of its test
    low_quality_tier: int  # the best tier that a low-quality base can reach; it never reaches FAIR
    suspect_classes: int  # a row of a lower class is checked for being an error in abundant sequence
    read_rate: int  # the share of reads that are tested at all, times 2^32


class ShortRule(NamedTuple):
    """Which short k-mers enter filter C."""

    k: int
    stride: int  # between the long k-mers that are probed; at most half of what they are longer by, rounded up
    read_rate: int  # the share of reads that add strong k-mers too, times 2^32


class CorrectRule(NamedTuple):
    """The parameters of correction. Costs are Phred-scaled, and only the adaptive method reads them."""

    k: int
    limit: int  # corrections in a window, in halves
    least_run: int  # of trusted k-mers, to be more than chance
    substitution_costs: Bytes  # by context and quality
    step_costs: Bytes  # by TIERS * a k-mer's tier + the next one's
    weak_allele_cost: int  # for a weak k-mer where another last base would give a strong one
    fair_allele_cost: int  # the same for a fair k-mer
    paralogue_cost: int  # for a read that comes from a paralogue of the trusted sequence
    reports_support: int  # whether edits carry theirs
    short_k: int = 0  # of filter C, or 0 if there is none
    adapter: int = 0  # its first ADAPTER_BASES codes: their low bits, and 32 above them their high bits
    odd_adapter: int = 0  # the same for the reads with an odd number in their file
    adapter_cost: int = 0  # for an insert that ends at a given base; 0 if there is no adapter
    noisy_cost: int = 0  # with flat qualities, the most that a further change speaks for a paralogue; otherwise 0


class CorrectionTask(NamedTuple):
    """The inputs of a correction kernel: the reads, the Bloom filters and the parameters."""

    batch: Batch
    qualities: Bytes  # 32 per slot of the batch
    trusted: Filter
    shorter: Filter  # filter C, if the rule has a short k
    rule: CorrectRule


class Results(NamedTuple):
    """Where correction writes. Edits past `capacity` are counted but not stored."""

    counts: Words
    verdicts: Words
    edits: Words
    capacity: int

"""The data that the kernels in `kernels/text` share with the host. CUDA gets it as the header `text_layout.cuh`.

Text on the GPU may start at any address, and has TEXT_MARGIN readable bytes before and behind it.
"""

from typing import Annotated, Any, NamedTuple

from gpulighter._layout import ROW_BASES
from gpulighter._native.language import Bytes, Words

Words16 = Annotated[Any, "uint16"]
Words32 = Annotated[Any, "uint32"]

TEXT_MARGIN = 256
# A warp takes the checksum and finds the line ends of this much text.
TEXT_TILE_BYTES = 1 << 16

# ---- Inflating

# How far back a deflate match may reach.
WINDOW_BYTES = 1 << 15
# A warp looks for a block's start in this much compressed data, and decodes from there.
CHUNK_BYTES = 1 << 16
# A chunk's last deflate block may reach this far past the chunk.
OVERLAP_BYTES = 1 << 19
NOT_FOUND = -1

# The columns of the table of chunks. The host fills in the first four. Positions are bits of the compressed data.
CHUNK_START = 0
CHUNK_STOP = 1  # it ends at the first block from here on that `find_blocks` would find
CHUNK_OFFSET = 2  # of its room in the symbols; a multiple of 32
CHUNK_ROOM = 3  # in symbols
CHUNK_END = 4
CHUNK_SIZE = 5  # of its text, even if that did not fit its room
CHUNK_REACH = 6  # how many bytes of the text before the chunk its matches need
CHUNK_OUTCOME = 7
CHUNK_COLUMNS = 8

# A chunk ends before a deflate block, or behind a gzip member that no ordinary header follows, or it fails.
BEFORE_BLOCK, AFTER_MEMBER, FAILED = 0, 1, 2

# The columns of the table of gzip members that ended in some chunk.
MEMBER_CHUNK = 0
MEMBER_TEXT_END = 1  # in its chunk's text
MEMBER_CHECKSUM = 2
MEMBER_SIZE = 3  # modulo 2^32
MEMBER_COLUMNS = 4


class Compressed(NamedTuple):
    """Part of a gzip file."""

    words: Words32
    size: int  # in bytes


class Members(NamedTuple):
    """Members past `capacity` are counted but not stored."""

    count: Words
    table: Words
    capacity: int


class Decoded(NamedTuple):
    """Consecutive chunks, decoded to 16-bit symbols.

    A symbol below 256 is a byte. Any other is a negative offset from its chunk's start, to a byte not yet known.
    """

    symbols: Words16
    offsets: Words  # of each chunk in the symbols
    text_starts: Words  # of each chunk, and where the last ends
    count: int  # type: ignore[assignment]
    windows: Bytes  # the WINDOW_BYTES of text before each chunk, and behind the last


# ---- Records

# Longer records, and reads of more than one row, are left to the host.
LONGEST_RECORD = 2048
# An entry of `Records.inserts` is a length, and from this bit on what follows the insert.
TAIL_SHIFT = 16

# The entries of the findings that parsing leaves.
IS_UNUSUAL = 0
HAS_HIGH_BYTES = 1  # beyond ASCII
RECORD_COUNT = 2
BLOCK_SIZE = 3
SPAN_CHECKSUM = 4
READS_BY_LENGTH = 5  # from here on, up to ROW_BASES


class Records(NamedTuple):
    """Four-line FASTQ."""

    text: Bytes
    lines: Words32  # where each starts, and where the last ends
    inserts: Words32  # for each record
    count: int  # type: ignore[assignment]


class Packing(NamedTuple):
    """How records become rows."""

    offset: int  # of qualities, or 0 if they are ignored
    max_low_quality: int  # the highest quality that counts as low, or -1
    even_skip: int  # the protected bases at the start of even records, which no row holds
    odd_skip: int


# ---- Finishing

# In a record's verdict: that it had a row, and so was not known to be clean.
HAS_ROW = 1 << 62
NO_EDIT = 0

# The entries of a block's tally. The first 256 count reads by their flags.
CHANGES = 256
HIGH_QUALITY_CHANGES = 257
TRIMMED_READS = 258
TRIMMED_BASES = 259
WITH_ADAPTER = 260
WITH_POLY_G = 261
SUBSTITUTIONS = 262  # 5 x 5, by the old and the new call
CHANGES_BY_CHARACTER = 288  # of quality
CHANGES_BY_CYCLE = 416
TALLY_ENTRIES = CHANGES_BY_CYCLE + ROW_BASES


class EditLists(NamedTuple):
    """A batch's results by record. A link is an index in `edits` plus 1, or NO_EDIT."""

    verdicts: Words
    first: Words32  # by record
    edits: Words
    following: Words32  # by edit


class Finishing(NamedTuple):
    """What `finish_records` does. The fields mean what those of `Protection` and `OutputOptions` do."""

    k: int
    has_indels: int
    kinds: int
    quality: int
    high_quality_kinds: int
    high_quality_cycles: Words
    is_trimmed: int
    trim: int
    discard: int
    min_length: int
    new_quality: int
    mates_decided: int  # whether the reads to drop are given


# ---- Deflating

# The size of a member that the GPU could not write.
NOT_WRITTEN = 0

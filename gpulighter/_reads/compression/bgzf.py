"""Writing BGZF: gzip in members of at most 64 KiB that state their size, so that readers can find and index them.

ISA-L would be the obvious library for the fast levels, but it picks its matches differently on ARM, with AVX2 and with
AVX-512. The same reads must give the same file everywhere, so those levels use the project's own writer.
"""

import struct
import zlib
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from gpulighter._reads.compression.members import (
    HEADER_BYTES,
    MEMBER_BYTES,
    OPENING,
    OVERRUN_BYTES,
    TEXT_BYTES,
    TRAILER_BYTES,
    write_sections,
)

FRAME_BYTES = HEADER_BYTES + TRAILER_BYTES
# For the levels of the own writer: how large output may be, beside that of a search for matches, to spare the search.
TOLERATED_PERCENT = {1: 110, 2: 100, 3: 100}


def _framed(text: Any, body: bytes) -> bytes:
    """Return a BGZF member with this deflate stream of the text."""
    size = struct.pack("<H", len(body) + FRAME_BYTES - 1)
    return OPENING + size + body + struct.pack("<II", zlib.crc32(text), len(text))


END_MARKER = _framed(b"", b"\x03\0")


def _by_zlib(section: memoryview, level: int) -> bytes:
    """Return the section as members that zlib has compressed."""
    written = []
    for start in range(0, len(section), TEXT_BYTES):
        text = section[start : start + TEXT_BYTES]
        body = zlib.compress(text, level, wbits=-15)
        fits = len(body) + FRAME_BYTES <= MEMBER_BYTES
        written.append(_framed(text, body if fits else zlib.compress(text, 0, wbits=-15)))
    return b"".join(written)


def members(text: memoryview, cuts: Sequence[int], level: int) -> list[Any]:
    """Return the members of the text in a few pieces, without the end marker. No member reaches across a cut."""
    if level not in TOLERATED_PERCENT:
        return [_by_zlib(text[start:stop], level) for start, stop in pairwise(cuts)]
    most_members = len(text) // TEXT_BYTES + len(cuts)
    out, ends = np.empty(most_members * MEMBER_BYTES + OVERRUN_BYTES, np.uint8), np.empty(len(cuts), np.int64)
    write_sections(np.frombuffer(text, np.uint8), np.array(cuts), len(cuts) - 1, TOLERATED_PERCENT[level], out, ends)
    pieces, taken = [], 0
    for (start, stop), (offset, end) in zip(pairwise(cuts), pairwise(ends.tolist()), strict=True):
        if offset == end:
            pieces += [out.data[taken:offset], _by_zlib(text[start:stop], level)]
            taken = end
    return [*pieces, out.data[taken : ends[-1]]]

"""Writing BGZF: gzip in members of at most 64 KiB that state their size, so that readers can find and index them."""

import struct
import zlib
from itertools import pairwise
from typing import Any

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from gpulighter._reads.compression import deflate

HEADER, TRAILER = struct.Struct("<16sH"), struct.Struct("<II")
OPENING = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0"
MEMBER_BYTES = 1 << 16
BODY_BYTES = MEMBER_BYTES - HEADER.size - TRAILER.size
# Even text that does not compress then fits a member.
TEXT_BYTES = 0xFF00
ISAL_LEVELS = 3
# At level 1, `deflate` writes text whose start it makes at most this much larger than the library does.
TRIAL_BYTES, TOLERATED_SIZE = 1 << 14, 1.1


def _member(text: memoryview, body: Any) -> list[Any]:
    body = body if len(body) <= BODY_BYTES else zlib.compress(text, 0, wbits=-15)
    size = HEADER.size + len(body) + TRAILER.size
    return [HEADER.pack(OPENING, size - 1), body, TRAILER.pack(isal_zlib.crc32(text), len(text))]


END_MARKER = b"".join(_member(memoryview(b""), b"\x03\0"))


def _by_library(text: memoryview, level: int) -> bytes:
    """ISA-L files a stream's first bytes under a hash of an address in its own state, which changes one member in
    some thousands from run to run. With a dictionary it skips that step, and one of a NUL is never referred to.
    """
    if level > ISAL_LEVELS:
        return zlib.compress(text, level, wbits=-15)
    assert np.frombuffer(text, np.uint8).min(initial=1), "the parser lets no NUL through"
    deflater = isal_zlib.compressobj(level, wbits=-15, zdict=b"\0")
    return deflater.compress(text) + deflater.flush()


def _as_reads(text: NDArray[np.uint8], codes: NDArray[np.int64]) -> list[memoryview]:
    pieces = -(-len(text) // TEXT_BYTES)
    out, ends = np.empty(2 * len(text) + pieces * deflate.OVERHEAD_BYTES, np.uint8), np.zeros(pieces + 1, np.int64)
    deflate.deflate_pieces(text, len(text), TEXT_BYTES, codes, out, ends[1:])
    return [out.data[start:stop] for start, stop in pairwise(ends.tolist())]


def _codes_for(text: NDArray[np.uint8]) -> NDArray[np.int64] | None:
    """None if the library does clearly better, as it does where reads overlap their neighbours."""
    if len(text) == 0 or text.max() >= deflate.ASCII:
        return None
    codes, start = np.empty(deflate.TOKENS, np.int64), text[:TRIAL_BYTES]
    deflate.learn_codes(text, min(len(text), TEXT_BYTES), len(text), codes)
    return codes if len(_as_reads(start, codes)[0]) <= TOLERATED_SIZE * len(_by_library(start.data, 1)) else None


def members(content: Any, level: int) -> bytes:
    """Without the end marker."""
    whole = np.frombuffer(content, np.uint8)
    texts = [whole.data[start : start + TEXT_BYTES] for start in range(0, len(whole), TEXT_BYTES)]
    codes = _codes_for(whole) if level == 1 else None
    bodies = [_by_library(text, level) for text in texts] if codes is None else _as_reads(whole, codes)
    return b"".join(part for text, body in zip(texts, bodies, strict=True) for part in _member(text, body))

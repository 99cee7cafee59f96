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
MEMBER_BYTES, FRAME_BYTES = 1 << 16, HEADER.size + TRAILER.size
# Even text that does not compress then fits a member.
TEXT_BYTES = 0xFF00
ISAL_LEVELS = 3
# At level 1, `deflate` writes text whose start it makes at most this much larger than the library does.
TRIAL_BYTES, TOLERATED_SIZE = 1 << 14, 1.1


def _frame(member: memoryview, text: memoryview) -> None:
    """Fill in what stands around the body."""
    HEADER.pack_into(member, 0, OPENING, len(member) - 1)
    TRAILER.pack_into(member, len(member) - TRAILER.size, isal_zlib.crc32(text), len(text))


def _member(text: memoryview, body: bytes) -> bytearray:
    body = body if len(body) + FRAME_BYTES <= MEMBER_BYTES else zlib.compress(text, 0, wbits=-15)
    member = bytearray(HEADER.size) + body + bytes(TRAILER.size)
    _frame(memoryview(member), text)
    return member


END_MARKER = bytes(_member(memoryview(b""), b"\x03\0"))


def _by_library(text: memoryview, level: int) -> bytes:
    """ISA-L files a stream's first bytes under a hash of an address in its own state, which changes one member in
    some thousands from run to run. With a dictionary it skips that step, and one of a NUL is never referred to.
    """
    if level > ISAL_LEVELS:
        return zlib.compress(text, level, wbits=-15)
    assert np.frombuffer(text, np.uint8).min(initial=1), "the parser lets no NUL through"
    deflater = isal_zlib.compressobj(level, wbits=-15, zdict=b"\0")
    return deflater.compress(text) + deflater.flush()


def _texts(whole: NDArray[np.uint8]) -> list[memoryview]:
    view = whole.data
    return [view[start : start + TEXT_BYTES] for start in range(0, len(view), TEXT_BYTES)]


def _as_reads(whole: NDArray[np.uint8], codes: NDArray[np.int64]) -> memoryview | None:
    """The members, each written in its place. None if one does not fit."""
    texts = _texts(whole)
    out = np.empty(2 * len(whole) + len(texts) * (deflate.OVERHEAD_BYTES + FRAME_BYTES), np.uint8)
    ends, view = np.zeros(len(texts) + 1, np.int64), out.data
    deflate.deflate_pieces(whole, len(whole), TEXT_BYTES, codes, out[HEADER.size :], FRAME_BYTES, ends[1:])
    for text, (start, stop) in zip(texts, pairwise(ends.tolist()), strict=True):
        if stop - start > MEMBER_BYTES:
            return None
        _frame(view[start:stop], text)
    return view[: ends[-1]]


def _codes_for(text: NDArray[np.uint8]) -> NDArray[np.int64] | None:
    """None if the library does clearly better, as it does where reads overlap their neighbours."""
    if len(text) == 0 or text.max() >= deflate.ASCII:
        return None
    codes, start = np.empty(deflate.TOKENS, np.int64), text[:TRIAL_BYTES]
    deflate.learn_codes(text, len(start), len(text), codes)
    own = _as_reads(start, codes)
    return codes if own and len(own) - FRAME_BYTES <= TOLERATED_SIZE * len(_by_library(start.data, 1)) else None


def members(content: Any, level: int) -> Any:
    """Without the end marker."""
    whole = np.frombuffer(content, np.uint8)
    codes = _codes_for(whole) if level == 1 else None
    own = None if codes is None else _as_reads(whole, codes)
    return own or b"".join(_member(text, _by_library(text, level)) for text in _texts(whole))

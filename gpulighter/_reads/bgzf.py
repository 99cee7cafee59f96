"""Writing BGZF: gzip in members of at most 64 KiB that state their size, so that readers can find and index them."""

import struct
import zlib
from typing import Any

import numpy as np
from isal import isal_zlib

HEADER, TRAILER = struct.Struct("<16sH"), struct.Struct("<II")
OPENING = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0"
MEMBER_BYTES = 1 << 16
BODY_BYTES = MEMBER_BYTES - HEADER.size - TRAILER.size
# Even text that does not compress then fits a member.
TEXT_BYTES = 0xFF00
ISAL_LEVELS = 3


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
    deflater = isal_zlib.compressobj(level, wbits=-15, zdict=b"\0")
    return deflater.compress(text) + deflater.flush()


def members(content: Any, level: int) -> bytes:
    """Without the end marker."""
    assert np.frombuffer(content, np.uint8).min(initial=1), "the parser lets no NUL through"
    texts = [memoryview(content)[start : start + TEXT_BYTES] for start in range(0, len(content), TEXT_BYTES)]
    bodies = [_by_library(text, level) for text in texts]
    return b"".join(part for text, body in zip(texts, bodies, strict=True) for part in _member(text, body))

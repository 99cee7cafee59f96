"""Compression formats: recognising them by content, strict decompression, and compression."""

import importlib
import os
import re
import struct
import sys
from collections.abc import Generator, Iterable
from itertools import pairwise
from typing import Any

from isal import igzip_lib

from gpulighter._reads.compression import bgzf

MAGIC = {
    b"\x1f\x8b": "gzip",
    b"BZh": "bzip2",
    b"\xfd7zXZ\x00": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    **{bytes([first, 0x2A, 0x4D, 0x18]): "zstd" for first in range(0x50, 0x60)},  # skippable frames
}
SUFFIXES = {".gz": "gzip", ".bgz": "gzip", ".bz2": "bzip2", ".xz": "xz", ".zst": "zstd"}
READ_BYTES = 1 << 17
BUFFER_BYTES = 1 << 18
# About a member. The higher presets would take hundreds of megabytes on each thread for a window that stays empty.
XZ_WINDOW_BYTES = 1 << 20
# The usual settings of xz and zstd need no more than the first, which a thread's memory allows for.
USUAL_WINDOW_BYTES, LARGEST_WINDOW_BYTES, XZ_STATE_BYTES = 8 << 20, 1 << 31, 1 << 20
PADDING = b"\0 \t\r\n"
GZIP_HEADER, GZIP_TRAILER = struct.Struct("<3sB6x"), struct.Struct("<II")
HAS_CHECKSUM, HAS_EXTRA, HAS_NAME, HAS_COMMENT, KNOWN_FLAGS = 2, 4, 8, 16, 31


class DamagedError(Exception):
    """Compressed data is cut short or corrupt."""


def cut_short(codec: str, descriptor: int) -> DamagedError:
    return DamagedError(f"the {codec} data is cut short after {os.fstat(descriptor).st_size:,} bytes")


def corrupt(codec: str, offset: int, cause: object) -> DamagedError:
    return DamagedError(f"the {codec} data is corrupt before byte {offset:,} ({cause})")


def codec_of(start: bytes) -> str | None:
    """Return the compression format that a file's first bytes show, or None."""
    return next((codec for magic, codec in MAGIC.items() if start.startswith(magic)), None)


def _zstd() -> Any:
    return importlib.import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


def _decompressor(codec: str, window_bytes: int) -> Any:
    """Return one that refuses data which needs a larger window. The size is a power of two."""
    if codec == "gzip":
        return igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_GZIP_NO_HDR_VER)
    if codec == "bzip2":
        return importlib.import_module("bz2").BZ2Decompressor()
    if codec == "xz":
        return importlib.import_module("lzma").LZMADecompressor(memlimit=window_bytes + XZ_STATE_BYTES)
    zstd = _zstd()
    return zstd.ZstdDecompressor(options={zstd.DecompressionParameter.window_log_max: window_bytes.bit_length() - 1})


def _is_over_its_window(error: Exception) -> bool:
    """Return whether a decompressor refused a large window. The libraries tell that from damage only in words."""
    return "memory" in str(error).lower()


def window_bytes_of(descriptor: int, codec: str) -> int:
    """Return the memory that the file's first member asks for, as a power of two and at least USUAL_WINDOW_BYTES."""
    opening, window_bytes = os.pread(descriptor, READ_BYTES, 0), USUAL_WINDOW_BYTES
    while codec in ("xz", "zstd") and window_bytes < LARGEST_WINDOW_BYTES:
        try:
            _decompressor(codec, window_bytes).decompress(opening, 1)
        except Exception as error:  # damage is reported when the file is read
            if _is_over_its_window(error):
                window_bytes *= 2
                continue
        break
    return window_bytes


def _find(descriptor: int, offset: int, pattern: bytes) -> int | None:
    """Return the offset of the first byte from `offset` on that matches the pattern, or None."""
    size = 256
    while content := os.pread(descriptor, size, offset):
        if found := re.search(pattern, content):
            return offset + found.start()
        offset, size = offset + len(content), READ_BYTES
    return None


def after_gzip_header(descriptor: int, offset: int) -> int:
    """Return where the deflate stream of the member at `offset` starts. ISA-L misreads a header given in two pieces."""
    opening = os.pread(descriptor, GZIP_HEADER.size + 2, offset)
    if len(opening) < GZIP_HEADER.size + 2:
        raise cut_short("gzip", descriptor)
    (signs, flags), at = GZIP_HEADER.unpack_from(opening), offset + GZIP_HEADER.size
    if signs != b"\x1f\x8b\x08" or flags & ~KNOWN_FLAGS:
        raise corrupt("gzip", at, "an invalid header")
    at += 2 + int.from_bytes(opening[-2:], "little") if flags & HAS_EXTRA else 0
    for _ in range((flags & (HAS_NAME | HAS_COMMENT)).bit_count()):
        if (end := _find(descriptor, at, rb"\0")) is None:
            raise cut_short("gzip", descriptor)
        at = end + 1
    return at + 2 * bool(flags & HAS_CHECKSUM)


def next_member(descriptor: int, offset: int, codec: str) -> int | None:
    """Return where the member after one that ends at `offset` starts, or None if only blanks and zeros follow."""
    start = _find(descriptor, offset, b"[^%b]" % PADDING)
    if start is None:
        return None
    gap, opening = os.pread(descriptor, min(start - offset, READ_BYTES), offset), os.pread(descriptor, 8, start)
    is_member = any(of == codec and magic.startswith(opening[: len(magic)]) for magic, of in MAGIC.items())
    is_zeros = bool(gap) and not gap.strip(b"\0")
    # Only xz allows padding between members.
    if is_member and (not gap or (is_zeros and codec == "xz")):
        return start
    if is_zeros:
        cause = f"{start - offset:,} zero bytes stand where a member should, so reads may be missing"
        raise DamagedError(f"the {codec} data is corrupt at byte {offset:,}: {cause}")
    extra = f"{os.fstat(descriptor).st_size - offset:,} other bytes follow"
    raise DamagedError(f"the {codec} data ends at byte {offset:,}, but {extra}: trailing text, or a corrupt member?")


def decompressed(descriptor: int, codec: str, window_bytes: int = LARGEST_WINDOW_BYTES) -> Generator[bytes, None, None]:
    """Yield the content of every member in buffers of bounded size.

    The file classes of bz2 and lzma take a damaged later member for trailing junk and stop silently.
    """
    start: int | None = 0
    while start is not None:
        member, offset = _decompressor(codec, window_bytes), start
        if codec == "gzip":
            offset = after_gzip_header(descriptor, start)
        while not member.eof:
            pending = os.pread(descriptor, READ_BYTES * member.needs_input, offset)
            if member.needs_input and not pending:
                raise cut_short(codec, descriptor)
            offset += len(pending)
            try:
                buffer = member.decompress(pending, BUFFER_BYTES)
            except Exception as error:  # each library has its own class
                if _is_over_its_window(error):
                    cause = "needs a larger window than the memory was planned for; compress the file anew"
                    raise DamagedError(f"the {codec} data from byte {start:,} on {cause}") from None
                raise corrupt(codec, offset, error) from None
            yield buffer
        start = next_member(descriptor, offset - len(member.unused_data), codec)


def quickly_compressed(data: Any) -> bytes:
    """Compress data for a scratch file, as fast as zstd can."""
    return bytes(_zstd().compress(data, level=-1))


def quickly_decompressed(data: Any) -> bytes:
    return bytes(_zstd().decompress(data))


def _member(data: Any, codec: str, level: int) -> Any:
    """Return the data as one bzip2, xz or zstd member."""
    if codec == "bzip2":
        return importlib.import_module("bz2").compress(data, level)
    if codec == "xz":
        lzma = importlib.import_module("lzma")
        return lzma.compress(data, filters=[{"id": lzma.FILTER_LZMA2, "preset": level, "dict_size": XZ_WINDOW_BYTES}])
    parameter = _zstd().CompressionParameter
    return _zstd().compress(data, options={parameter.compression_level: level, parameter.checksum_flag: 1})


def compressed(text: memoryview, cuts: Iterable[int], codec: str | None, level: int) -> list[Any]:
    """Return the text as self-contained members. Written end to end, and closed by `ending`, they form a valid file.

    No member reaches across any of the `cuts`, which are offsets in the text.
    """
    if codec is None:
        return [text]
    bounds = sorted({0, *cuts, len(text)})
    if codec == "gzip":
        return bgzf.members(text, bounds, level)
    return [_member(text[start:stop], codec, level) for start, stop in pairwise(bounds)]


def ending(codec: str | None) -> bytes:
    """Return the bytes that close a file of this format."""
    return bgzf.END_MARKER if codec == "gzip" else b""


def empty_member(codec: str | None, level: int) -> bytes:
    """Return what a file of no text needs before its `ending`."""
    return b"" if codec in (None, "gzip") else _member(b"", str(codec), level)

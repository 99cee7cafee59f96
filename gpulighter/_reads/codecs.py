"""Compression formats: recognising them by content, strict decompression, and compressing one member."""

import importlib
import sys
from collections.abc import Iterator
from typing import Any, BinaryIO

from isal import igzip_lib

MAGIC = {
    b"\x1f\x8b": "gzip",
    b"BZh": "bzip2",
    b"\xfd7zXZ\x00": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x50\x2a\x4d\x18": "zstd",  # pzstd opens with a skippable frame
}
SUFFIXES = {".gz": "gzip", ".bgz": "gzip", ".bz2": "bzip2", ".xz": "xz", ".zst": "zstd"}
READ_BYTES = 1 << 17
BUFFER_BYTES = 1 << 18
ISAL_LEVELS = 3


class DamagedError(Exception):
    """Compressed data is cut short or corrupt."""


def codec_of(start: bytes) -> str | None:
    return next((codec for magic, codec in MAGIC.items() if start.startswith(magic)), None)


def _zstd() -> Any:
    return importlib.import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


def _decompressor(codec: str) -> Any:
    if codec == "gzip":
        return igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_GZIP)
    if codec == "bzip2":
        return importlib.import_module("bz2").BZ2Decompressor()
    if codec == "xz":
        return importlib.import_module("lzma").LZMADecompressor()
    zstd = _zstd()
    return zstd.ZstdDecompressor(options={zstd.DecompressionParameter.window_log_max: 31})


def decompressed(file: BinaryIO, codec: str) -> Iterator[bytes]:
    """Yield the content of every member in buffers of bounded size.

    The file classes of bz2 and lzma take a damaged later member for trailing junk and stop silently.
    """
    pending = file.read(READ_BYTES)
    while pending:
        member = _decompressor(codec)
        while not member.eof:
            if member.needs_input and not pending and not (pending := file.read(READ_BYTES)):
                raise DamagedError(f"the {codec} data is cut short after {file.tell():,} bytes")
            try:
                buffer = member.decompress(pending, BUFFER_BYTES)
            except Exception as error:  # each library has its own class
                raise DamagedError(f"the {codec} data is corrupt before byte {file.tell():,} ({error})") from None
            pending = b""
            yield buffer
        pending = member.unused_data.lstrip(b"\0")
        while not pending and (more := file.read(READ_BYTES)):
            pending = more.lstrip(b"\0")


def compressed(data: Any, codec: str | None, level: int) -> Any:
    """One self-contained member. Members written end to end form a valid file."""
    if codec is None:
        return data
    if codec == "gzip" and level <= ISAL_LEVELS:
        return igzip_lib.compress(data, level, flag=igzip_lib.COMP_GZIP)
    if codec == "gzip":
        deflater = importlib.import_module("zlib").compressobj(level, wbits=31)
        return deflater.compress(data) + deflater.flush()
    if codec == "bzip2":
        return importlib.import_module("bz2").compress(data, level)
    if codec == "xz":
        return importlib.import_module("lzma").compress(data, preset=level)
    parameter = _zstd().CompressionParameter
    return _zstd().compress(data, options={parameter.compression_level: level, parameter.checksum_flag: 1})

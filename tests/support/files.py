"""Compressors, and the command in a process of its own."""

import bz2
import gzip
import lzma
import os
import struct
import subprocess
import sys
import zlib
from pathlib import Path

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT / "tests" / "data"
COMMAND = [sys.executable, "-m", "gpulighter"]


def bgzf(data, size=20000):
    members = []
    for start in [*range(0, len(data), size), len(data)]:
        piece = data[start : start + size]
        body = zlib.compress(piece, wbits=-15) + struct.pack("<II", zlib.crc32(piece), len(piece))
        members.append(b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0" + struct.pack("<H", len(body) + 17) + body)
    return b"".join(members)


def in_two(compress):
    return lambda data: compress(data[: len(data) // 3]) + compress(data[len(data) // 3 :])


def checked_zstd(data):
    return zstd.compress(data, options={zstd.CompressionParameter.checksum_flag: 1})


COMPRESSORS = {
    "gzip": gzip.compress,
    "multi-member gzip": in_two(gzip.compress),
    "bgzf": bgzf,
    "bgzf then gzip": lambda data: bgzf(data[:50000]) + gzip.compress(data[50000:]),
    "bzip2": in_two(bz2.compress),
    "xz": in_two(lzma.compress),
    "zstd": in_two(checked_zstd),
}
DECOMPRESSORS = {".gz": gzip.decompress, ".bz2": bz2.decompress, ".xz": lzma.decompress, ".zst": zstd.decompress}


def environment(**extra):
    search_path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    return {**os.environ, "PYTHONPATH": search_path, **{name: str(value) for name, value in extra.items()}}


def run_command(*arguments, env=None, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], env=env or environment(), capture_output=True, **options)


def files_in(folder):
    return sorted(str(path.relative_to(folder)) for path in Path(folder).rglob("*") if not path.is_dir())


def run_multiqc(folder):
    """Run the real MultiQC, offline. It writes its tables into `multiqc_data`."""
    flags = ["--no-version-check", "--no-ai", "--strict", "-m", "custom_content"]
    finished = subprocess.run([sys.executable, "-m", "multiqc", folder, *flags], capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr

"""The GPU's inflater against zlib, with every array's bounds checked. GPULIGHTER_FUZZ_SCALE=50 fuzzes for longer."""

import contextlib
import gzip
import os
import random
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from isal import igzip

from gpulighter._backends.cuda.backend import CudaBackend
from gpulighter._backends.cuda.text_layout import CHUNK_BYTES
from gpulighter._blocks.gpu import first_reading
from gpulighter._blocks.gpu.fetching import fetch
from gpulighter._blocks.gpu.inflating import LEAST_MEMBER_BYTES
from gpulighter._blocks.gpu.selftest import TextCase, fastq_for, load_text_kernels
from gpulighter._blocks.gpu.text import LeftToHostError, checksums, new_text
from gpulighter._reads.compression.gzip_text import Restarts
from gpulighter._reads.opening.sources import FirstReading, Source
from tests.support.files import bgzf

SCALE = int(os.environ.get("GPULIGHTER_FUZZ_SCALE", "1"))
TEXT = fastq_for(TextCase(7, 2200, 50_000))
HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\x03"


@pytest.fixture
def gpu(bounded, cupy, monkeypatch):
    # The host's probe would find most damage before the GPU saw it. This ratio gives stretches of two chunks.
    monkeypatch.setattr(first_reading, "_probed", lambda cursor: first_reading.Probe(12, 0))
    with contextlib.closing(CudaBackend(cupy, 1, 0)) as backend:
        backend.plan = backend.plan._replace(stream_bytes=6 << 20)
        load_text_kernels(backend)
        yield backend


def inflated(gpu, data, notes=None):
    """Return the text, or None if the GPU leaves the file to the host."""
    Path("in.gz").write_bytes(data)
    with open("in.gz", "rb") as file, contextlib.suppress(LeftToHostError):
        pieces = first_reading.GpuInflater(gpu, 2, False)._on_gpu(
            file.fileno(), FirstReading(notes or Restarts(1 << 20), 0)
        )
        return b"".join(gpu.read_slab(text).tobytes() for text, _ in pieces)


def deflated(text, level=6, strategy=zlib.Z_DEFAULT_STRATEGY, memory=8, flush_every=None, history=b""):
    writer, step = zlib.compressobj(level, zlib.DEFLATED, -15, memory, strategy, history), flush_every or len(text) + 1
    flushes = [zlib.Z_SYNC_FLUSH, zlib.Z_PARTIAL_FLUSH, zlib.Z_FULL_FLUSH]
    pieces = [writer.compress(text[at : at + step]) + writer.flush(flushes[at % 3]) for at in range(0, len(text), step)]
    return b"".join(pieces) + writer.flush()


def member(text, body=None, header=HEADER, **options):
    return header + (body or deflated(text, **options)) + struct.pack("<II", zlib.crc32(text), len(text))


def with_false_starts():
    """Stored text that is itself deflate data, so that every chunk seems to start at a block."""
    inner = deflated(TEXT[:400_000], memory=2)
    return member(TEXT[:9000]) + member(inner, level=0) + member(TEXT)


FULL_HEADER = b"\x1f\x8b\x08\x1e\0\0\0\0\0\x03\x03\0abcname\0comment\0"
FULL_HEADER += struct.pack("<H", zlib.crc32(FULL_HEADER) & 0xFFFF)
VALID = {
    "zlib 1": lambda: gzip.compress(TEXT, 1),
    "zlib 9": lambda: gzip.compress(TEXT, 9),
    "ISA-L": lambda: igzip.compress(TEXT, 1),
    "BGZF": lambda: bgzf(TEXT, 60_000),
    "tiny blocks": lambda: member(TEXT, memory=1),
    "flushed": lambda: member(TEXT, flush_every=10_000),
    "literals only": lambda: member(TEXT[:300_000], strategy=zlib.Z_HUFFMAN_ONLY),
    "runs only": lambda: member(TEXT[:300_000], strategy=zlib.Z_RLE),
    "fixed codes": lambda: member(TEXT[:200_000], strategy=zlib.Z_FIXED),
    "stored": lambda: member(TEXT[:200_000], level=0),
    "codes of one length": lambda: member(bytes(random.Random(0).choices(range(63), k=20_000))),
    "empty members and full headers": lambda: (member(b"") + member(TEXT[:150_000], header=FULL_HEADER)) * 3,
    "padding": lambda: member(TEXT[:5000]) + bytes(1000),
    "a sudden high ratio": lambda: member(TEXT[:400_000] + b"N" * 1_800_000 + TEXT[:400_000]),
    "false starts": with_false_starts,
}


@pytest.mark.parametrize("kind", VALID)
def test_valid_files_are_inflated(gpu, kind):
    data = VALID[kind]()
    assert inflated(gpu, data) == gzip.decompress(data)


def test_the_noted_restart_points_serve_the_gpu_and_the_host(gpu, traffic):
    notes, data = Restarts(100_000), member(TEXT[:300_000], memory=6) + member(TEXT[300_000:], memory=6)
    assert inflated(gpu, data, notes) == TEXT and len(notes.points) > 2
    status, searches = os.stat("in.gz"), traffic["find_blocks"]
    source = Source("in.gz", "in.gz", (status.st_size, status.st_mtime_ns), "gzip", None, restarts=notes)
    for start in (0, 299_999, 450_000, len(TEXT) - 10):
        with source.reader() as reader, gpu.stream() as stream:
            stream.confine(gpu.plan.stream_bytes)
            on_host = np.empty(70_000, np.uint8)
            assert on_host[: reader.read_into(on_host, start)].tobytes() == TEXT[start:][:70_000]
            assert stream.download(fetch(gpu, stream, source, reader, start, 70_000)).tobytes() == TEXT[start:][:70_000]
    assert traffic["find_blocks"] == searches


def reaching_before_its_member(filler):
    """The second member copies from the first, and has the checksum of that text."""
    first, second = TEXT[:20_000], TEXT[10_000:20_000]
    return member(filler + first) + member(second, history=first)


REFUSED = {
    "a match before the file": lambda: member(TEXT[:5000], history=TEXT[:5000]),
    "a match before its member": lambda: reaching_before_its_member(b""),
    "the same at a chunk's start": lambda: reaching_before_its_member(random.Random(1).randbytes(CHUNK_BYTES - 500)),
    "a bomb": lambda: member(bytes(30_000_000), level=9),
    "endless empty blocks": lambda: member(b"", b"\x02\x08\x20\x80\x00" * 100_000 + b"\x03\0"),
    "tiny members": lambda: member(b"A") * 3000,
    "an endless name": lambda: member(b"A") + b"\x1f\x8b\x08\x08" + b"x" * 100_000,
    "a wrong length": lambda: member(TEXT[:5000])[:-1] + b"\x01",
    "trailing text": lambda: member(TEXT[:5000]) + b"more",
}


@pytest.mark.parametrize("kind", REFUSED)
def test_what_is_wrong_or_extreme_is_left_to_the_host(gpu, kind):
    assert inflated(gpu, REFUSED[kind]()) is None


def damaged(data, luck):
    data = bytearray(data)
    for _ in range(luck.choice([1, 1, 2, 20])):
        # Most of a deflate block's structure lies in its first bytes.
        at = luck.choice(
            [luck.randrange(10, 90), luck.randrange(len(data) + 1), max(len(data) - luck.randrange(20), 0)]
        )
        count, kind = luck.choice([1, 4, 300]), luck.randrange(8)
        if kind < 4:
            data[at : at + 1] = bytes(byte ^ 1 << luck.randrange(8) for byte in data[at : at + 1])
        else:
            data[at : at + count if kind < 7 else None] = (luck.randbytes(count), bytes(count), b"\xff" * count, b"")[
                kind - 4
            ]
    return bytes(data)


def by_zlib(data):
    with contextlib.suppress(OSError, EOFError, zlib.error):
        return gzip.decompress(data)


@pytest.mark.parametrize("seed", range(2 * SCALE))
def test_damaged_files_never_give_other_text_than_zlib(gpu, seed):
    luck = random.Random(seed)
    for case in range(100):
        size = luck.choice([50, 1500, 6000]) if case % 50 else 250_000
        options = {"level": luck.choice([0, 1, 6]), "strategy": luck.randrange(5), "memory": luck.choice([1, 4, 8])}
        members = [member(TEXT[luck.randrange(9999) :][:size], **options) for _ in range(luck.choice([1, 2]))]
        whole = b"".join(members)
        data = damaged(whole, luck) if case % 10 != 5 else whole
        if (text := inflated(gpu, data)) is not None:
            assert text == by_zlib(data.rstrip(b" \t\r\n") if data[-1] else data), (seed, case)
        elif data == whole:
            assert len(members) > 1 and len(whole) < LEAST_MEMBER_BYTES, (seed, case)


def test_checksums_of_any_ranges(gpu):
    luck = random.Random(3)
    with gpu.stream() as stream:
        on_gpu = new_text(stream, 200_000)
        stream.send(np.frombuffer(TEXT[:200_000], np.uint8), on_gpu)
        for start in range(9):
            ends = sorted(luck.choices([0, 1, 3, 65_535, 65_536, 65_537, 140_001, 200_000 - start], k=start))
            text, cuts = TEXT[start:200_000], [0, *ends, None]
            expected = [zlib.crc32(text[cuts[at] : cuts[at + 1]], 77 * (at == 0)) for at in range(len(ends) + 1)]
            assert checksums(gpu, stream, on_gpu[start:], ends, 77).tolist() == expected

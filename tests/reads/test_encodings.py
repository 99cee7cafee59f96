"""Files as other systems save them, and quality offsets that the first reads leave open."""

import gzip
import struct
import zlib
from pathlib import Path

import pytest

import gpulighter
from tests.support.files import COMPRESSORS, bgzf, checked_zstd
from tests.support.reads import Read, fastq, sequences_in

SAVED_AS = {
    "PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "big-endian UTF-16": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "gzipped UTF-16": lambda text: gzip.compress(text.encode("utf-16")),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "CR, and a last line feed": lambda text: text.replace("\n", "\r").encode() + b"\n",
    "CR in UTF-16": lambda text: text.replace("\n", "\r").encode("utf-16"),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_wide_text_and_lone_returns_give_the_clean_files_output(reads_fq, monkeypatch, way):
    monkeypatch.setattr("gpulighter._reads.opening.recoding.CHUNK_BYTES", 1001)
    text = reads_fq.read_text().replace("@read7 ", "@réad7\N{DNA DOUBLE HELIX} ")
    reads_fq.write_bytes(text.encode())
    Path("saved.fq").write_bytes(SAVED_AS[way](text))
    gpulighter.correct(reads_fq), gpulighter.correct("saved.fq")
    assert Path("saved.cor.fq").read_bytes() == Path("reads.cor.fq").read_bytes()


@pytest.mark.parametrize("padding", [b"\n", b" \t\r\n", bytes(3), bytes(300_000)], ids=len)
@pytest.mark.parametrize("codec", COMPRESSORS)
def test_blanks_and_zeros_after_the_last_member_are_harmless(reads_fq, expected, codec, padding):
    reads_fq.write_bytes(COMPRESSORS[codec](reads_fq.read_bytes()) + padding)
    gpulighter.correct(reads_fq)
    assert sequences_in("reads.cor.fq") == expected


@pytest.mark.parametrize("codec", COMPRESSORS)
def test_other_bytes_after_the_last_member_are_named(cli, reads_fq, codec):
    size = reads_fq.write_bytes(COMPRESSORS[codec](reads_fq.read_bytes()) + b"end of transfer\n")
    assert f"ends at byte {size - 16:,}, but 16 other bytes follow" in cli(reads_fq, code=1).error


@pytest.mark.parametrize("codec", ["gzip", "bgzf", "bzip2", "zstd"])
def test_zeros_between_members_are_damage(cli, reads_fq, codec):
    member = COMPRESSORS[codec](reads_fq.read_bytes())
    reads_fq.write_bytes(member + bytes(4096) + member)
    assert f"at byte {len(member):,}: 4,096 zero bytes" in cli(reads_fq, code=1).error


def with_full_header(text, comment_bytes=20):
    header = b"\x1f\x8b\x08\x1f" + bytes(6) + b"\x07\0XY\x03\0a\0c" + b"reads.fq\0" + b"c" * comment_bytes + b"\0"
    return header + struct.pack("<H", zlib.crc32(header) & 0xFFFF) + gzip.compress(text)[10:]


@pytest.mark.parametrize("has_restarts", [True, False])
@pytest.mark.parametrize("boundary", [1 << 17, 1 << 18])
def test_a_gzip_header_is_read_wherever_it_falls(monkeypatch, boundary, has_restarts):
    monkeypatch.setattr("gpulighter._reads.compression.inflater.is_available", lambda: has_restarts)
    record = b"@r\nACGT\n+\nIIII\n"
    for inside in (1, 3, 11, 14, 22, 40, 50):
        first = with_full_header(record, boundary - inside - len(with_full_header(record, 0)))
        Path("in.fq").write_bytes(first + with_full_header(record))
        assert gpulighter.correct("in.fq").reads == 2


def test_bgzf_with_more_extra_fields_and_zstd_with_skippable_frames(reads_fq, expected):
    text, skipped = reads_fq.read_bytes(), struct.pack("<II", 0x184D2A53, 200_000) + bytes(200_000)
    body = gzip.compress(text[:9000])[10:]
    tagged = b"\x1f\x8b\x08\x04" + bytes(6) + b"\x0b\0XY\x01\0aBC\x02\0" + struct.pack("<H", len(body) + 22) + body
    for content in (
        tagged + bgzf(text[9000:]),
        skipped.join([b"", checked_zstd(text[:9]), checked_zstd(text[9:]), b""]),
    ):
        reads_fq.write_bytes(content)
        gpulighter.correct(reads_fq)
        assert sequences_in("reads.cor.fq") == expected


def test_a_redirected_file_is_read_where_reopening_shares_its_offset(reads_fq, expected, monkeypatch):
    reads_fq.write_bytes(gzip.compress(reads_fq.read_bytes()))
    with open(reads_fq, "rb") as redirected:

        def as_on_macos(_path, *arguments, **options):
            return open(redirected.fileno(), *arguments, **options, closefd=False)

        monkeypatch.setattr("gpulighter._reads.opening.sources.open", as_on_macos, raising=False)
        gpulighter.correct(reads_fq, max_memory="1m")
    assert sequences_in("reads.cor.fq") == expected


def as_phred64(quality):
    return "".join(chr(ord(character) + 31) for character in quality)


def merged(quality):
    return "F" * 20 + "]" * (len(quality) - 40) + "F" * 20


# The qualities of the first 200 reads, of the rest, and the offset.
OPEN_OFFSETS = {
    "merged pairs": (merged, merged, 33),
    "AVITI": (lambda quality: "S" * len(quality), str, 33),
    "summed qualities, then ordinary ones": (lambda quality: "k" * len(quality), str, 33),
    "Phred+64 after a failed tile": (lambda quality: "B" * len(quality), as_phred64, 64),
}


@pytest.mark.parametrize("codec", [bytes, gzip.compress])
@pytest.mark.parametrize("name", OPEN_OFFSETS)
def test_the_whole_file_decides_the_offset(small, monkeypatch, tiny_cells, name, codec):
    monkeypatch.setattr("gpulighter._passes.first_reads.FIRST_READS", 100)
    early, late, offset = OPEN_OFFSETS[name]
    reads = [Read(*read[:2], (early if at < 200 else late)(read.quality)) for at, read in enumerate(small.reads)]
    Path("in.fq").write_bytes(codec(fastq(reads).encode()))
    assert gpulighter.correct("in.fq", save_trusted="found.glt").files[0].phred == offset
    gpulighter.correct("in.fq", phred=offset, output="told.fq", save_trusted="told.glt")
    assert Path("in.cor.fq").read_bytes() == Path("told.fq").read_bytes()
    assert Path("found.glt").read_bytes() == Path("told.glt").read_bytes()

"""gzip output is BGZF."""

import gzip
import hashlib
import itertools
import shutil
import struct
import subprocess
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from isal import isal_zlib

import gpulighter
from gpulighter._reads.compression import bgzf
from gpulighter._reads.compression.members import TEXT_BYTES
from gpulighter._reads.opening.sources import open_source
from tests.support.files import ROOT
from tests.support.reads import Read, fastq, random_bases, simulate

# From the SAM specification.
END_MARKER = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
NEVER_SEARCHING, ALWAYS_SEARCHING = 1, 2


def member_texts(content):
    texts, content = [], bytes(content)
    while content:
        assert content[:4] == b"\x1f\x8b\x08\x04" and content[10:16] == b"\x06\0BC\x02\0"
        size = struct.unpack_from("<H", content, 16)[0] + 1
        texts.append(gzip.decompress(content[:size]))
        content = content[size:]
    return texts


def written(text, level=1, cuts=()):
    return b"".join(bgzf.members(memoryview(text), sorted({0, *cuts, len(text)}), level))


@pytest.mark.parametrize(("name", "level"), [("out.gz", 1), ("out.bgz", 1), ("out.gz", 3), ("out.gz", 6)])
def test_gzip_output_is_bgzf_with_one_end_marker(reads_fq, name, level):
    gpulighter.correct(reads_fq, output="plain.fq")
    gpulighter.correct(reads_fq, output=name, compression_level=level, corrections="log.tsv.gz")
    for output in (name, "log.tsv.gz"):
        *texts, _ = member_texts(Path(output).read_bytes())
        assert Path(output).read_bytes().endswith(END_MARKER) and all(0 < len(text) <= 1 << 16 for text in texts)
    assert b"".join(member_texts(Path(name).read_bytes())) == Path("plain.fq").read_bytes()
    assert open_source(name, name).text_size == Path("plain.fq").stat().st_size


def test_an_empty_output_is_the_end_marker():
    Path("empty.fq").touch()
    gpulighter.correct("empty.fq", output="out.gz")
    assert Path("out.gz").read_bytes() == END_MARKER


@pytest.mark.skipif(not shutil.which("samtools"), reason="needs samtools")
def test_htslib_indexes_it(small, reads_fq, expected):
    gpulighter.correct(reads_fq, output="out.fq.gz")
    found = subprocess.run(["samtools", "fqidx", "-n", "999", "out.fq.gz", "read1500"], capture_output=True, text=True)
    assert found.stdout == fastq([small.reads[1500]._replace(name="read1500", sequence=expected[1500])])


def test_reads_in_no_order_come_out_smaller_than_by_the_library_and_sorted_ones_no_larger():
    reads = simulate(size=60_000, depth=3, lengths=[150]).reads
    apart = fastq(read._replace(quality="F" * 99 + ",:" + "F" * 49) for read in reads).encode()
    by_library = sum(len(isal_zlib.compress(apart[at : at + 0xFF00], 1)) + 20 for at in range(0, len(apart), 0xFF00))
    assert len(written(apart)) < by_library
    genome = random_bases(3000)
    overlapping = fastq(Read(f"r{at}", genome[at : at + 150], "F" * 150) for at in range(0, 2800, 5)).encode()
    assert len(written(overlapping)) < len(overlapping) / 20


LINES = st.builds(
    lambda opening, unit, repeats, ending: opening + unit * repeats + ending,
    st.sampled_from(["", "@", "@r1:", "+", ">", "ACGT"]),
    st.text("ACGT", max_size=9) | st.text("ACGTNF@+:1", max_size=5) | st.text(st.characters(codec="ascii"), max_size=3),
    st.sampled_from([0, 1, 2, 3, 4, 31, 32, 64, 65, 257, 258, 259, 600, 33_000]),
    st.sampled_from(["\n", "\r\n", " 1:N:0\n", ""]),
)


@settings(max_examples=400)
@given(st.lists(LINES, min_size=1, max_size=12), st.lists(st.integers(0, 11), max_size=30), LINES)
def test_any_text_inflates_to_itself_by_the_codes_of_any_other(lines, order, other):
    text = "".join([*lines, *(lines[number % len(lines)] for number in order)]).encode()
    sample = ((other or "A") * TEXT_BYTES)[:TEXT_BYTES].encode() if len(other) < 100 else other.encode()[:TEXT_BYTES]
    with mock.patch.dict(bgzf.TOLERATED_PERCENT, {NEVER_SEARCHING: 10**9, ALWAYS_SEARCHING: 0}):
        for whole, level in itertools.product((text, sample + text), (NEVER_SEARCHING, ALWAYS_SEARCHING)):
            assert b"".join(member_texts(written(whole, level))) == whole


def test_the_checksum_is_right_at_every_length_where_its_method_changes():
    text = random_bases(TEXT_BYTES + 1).encode()
    for size in [*range(1, 700), *range(2300, 2500), 3423, 3424, 3425, TEXT_BYTES - 1, TEXT_BYTES, TEXT_BYTES + 1]:
        assert gzip.decompress(written(text[:size])) == text[:size]


def test_a_section_that_is_not_ascii_keeps_its_place_among_the_others():
    sections = [b"@one\nACGT\n" * 50, "@zw\u00f6lf\nACGT\n".encode(), b"@three\n", b"\xff", b"\xfe"]
    cuts = itertools.accumulate(map(len, sections))
    assert member_texts(written(b"".join(sections), cuts=cuts)) == sections


@pytest.mark.parametrize("level", [1, 2, 3])
def test_the_fast_levels_give_these_bytes_on_every_cpu(level):
    """A library that picks its matches by the CPU's instructions would pass on one kind of machine at most."""
    text = gzip.decompress((ROOT / "examples" / "R1.fq.gz").read_bytes())
    overlapping = b"".join(text[at : at + 300] for at in range(0, 20_000, 70))
    content = written(text + overlapping, level, [len(text)])
    assert hashlib.sha256(content).hexdigest()[:12] == "7a7b6995eadb"


@pytest.mark.parametrize("highest", [127, 255])
def test_text_that_does_not_compress_still_fits_its_members(highest):
    noise = np.random.default_rng(0).integers(1, highest + 1, 200_000).astype(np.uint8).tobytes()
    text = fastq(simulate(size=60_000, depth=1).reads).encode() + noise
    assert b"".join(member_texts(written(text))) == text

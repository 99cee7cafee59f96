"""Bad input gets one message with the file, the place and the cause, exit 1, and no output."""

import gzip
import re
import tracemalloc
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpulighter import InputError
from gpulighter._reads.opening.sources import open_source
from gpulighter._reads.parsing import blocks
from tests.support.files import COMPRESSORS, bgzf, files_in
from tests.support.reads import Read, fastq, parse, shared, wrap

HIGH_QUALITY = "@ok\nACGT\n+\nIIII\n"
MALFORMED = {
    "@r\nACGT\n+\nIII\n" + HIGH_QUALITY: (4, "4 bases but 3 qualities"),
    "@r\nACGT\n+\nIIIII\n": (4, "4 bases but 5 qualities"),
    "@r\nACGT\n+\n\n@next record\n": (4, "4 bases but 0 qualities"),
    "@r\nACGT\n+\n" + "I" * 9000 + "\n": (4, "4 bases but 9000 qualities"),
    "@r\nAC-T\n+\nIIII\n": (2, "'-' in a sequence"),
    "@r\nAC T\n+\nIIII\n": (2, "' ' in a sequence"),
    "@r\nACGT\n+\nII\x7fI\n": (4, "0x7F is not a quality"),
    "@r\nACGT\n" + HIGH_QUALITY: (3, "before the '+' line"),
    "@r\nACGT\n+\nII": (1, "ends in the middle"),
    "@r\nACGT\n": (1, "ends in the middle"),
    "r\nACGT\n+\nIIII\n": (1, "expected a record starting with '@', found 'r'"),
    ">r\nACGT\n": (1, "found '>'"),
    "@r\rACGT\r+\rIIII\r": (1, "carriage return"),
    "@r\0\0\0\nACGT\n+\nIIII\n": (1, "NUL"),
}


@pytest.mark.parametrize("codec", [None, "gzip", "bgzf"])
@pytest.mark.parametrize("record", MALFORMED, ids=lambda record: MALFORMED[record][1])
def test_a_late_fault_is_located(cli, tiny_cells, record, codec):
    line, cause = MALFORMED[record]
    content = (HIGH_QUALITY * 3000 + record).encode()
    Path("in.fq").write_bytes(COMPRESSORS[codec](content) if codec else content)
    # Beyond the first reads, which are looked at separately.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gpulighter._passes.first_reads.FIRST_READS", 10)
        message = cli("in.fq", "-o", "new/folder", code=1).error
    assert f"in.fq: line {12000 + line}: " in message and cause in message
    assert [path.name for path in Path().iterdir()] == ["in.fq"]


def test_every_malformed_conformance_file_is_refused(cli):
    malformed = sorted(shared("fastq-spec").glob("error_*"))
    assert len(malformed) == 22
    for path in malformed:
        if path.stem == "error_diff_ids":
            assert f"warning: {path}: line 11: " in cli(path, "-o", "fine").stderr
        else:
            assert re.search(rf"{path.name}: line \d+: \w* ?\S", cli(path, code=1).error)
    assert files_in(".") == ["fine/error_diff_ids.cor.fq"]


def flipped(content, position):
    return content[:position] + bytes([content[position] ^ 0x55]) + content[position + 1 :]


DAMAGE = {
    "cut in half": lambda content: content[: len(content) // 2],
    "last byte missing": lambda content: content[:-1],
    "flipped early": lambda content: flipped(content, len(content) // 5),
    "flipped late": lambda content: flipped(content, len(content) * 4 // 5),
    "junk at the end": lambda content: content + b"this is not compressed at all",
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("codec", COMPRESSORS)
def test_damaged_compression_is_refused(cli, reads_fq, codec, damage):
    reads_fq.write_bytes(DAMAGE[damage](COMPRESSORS[codec](reads_fq.read_bytes())))
    assert re.search(r"reads\.fq: .*(cut short|corrupt).* ", cli(reads_fq, code=1).error)
    assert files_in(".") == ["reads.fq"]


def test_bgzf_without_its_end_marker_gets_a_warning(cli, reads_fq):
    reads_fq.write_bytes(bgzf(reads_fq.read_bytes())[:-28])
    assert "warning: reads.fq: the BGZF end marker is missing" in cli(reads_fq).stderr


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (bgzf(b"BAM\x01" + bytes(100)), "is a BAM file"),
        (b"@HD\tVN:1.6\n", "is a SAM file"),
        (HIGH_QUALITY.encode("utf-16")[:-1], "line 4: is not valid UTF-16"),
        ((HIGH_QUALITY * 2).encode("utf-16") + b"\0\xdc" * 9, "line 9: is not valid UTF-16"),
        (b"@r\nT0123.01\n+\n!5555555\n", "colour-space"),
        (b"# Title: run\n# by SOLiD\n>1_2_3_F3\nT3.2201\n", "colour-space"),
        (HIGH_QUALITY.encode("utf-16-be"), "UTF-16"),
        (gzip.compress(gzip.compress(HIGH_QUALITY.encode())), "compressed twice"),
        (b">protein\nMEEPQSDPSV\n", "line 2: 'E' in a sequence"),
        (b"sample,count\n", "line 1: expected a record starting with '@' (FASTQ) or '>' (FASTA)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_kinds_of_file_are_named(cli, content, cause):
    Path("in.fq").write_bytes(content)
    message = cli("in.fq", code=1).error
    assert "in.fq: " in message and cause in message


def test_a_folder_or_a_missing_file(cli):
    Path("run").mkdir()
    assert "run: is a folder" in cli("run", code=1).error
    assert "gone.fq: cannot be read: No such file" in cli("gone.fq", code=1).error


@pytest.mark.parametrize("opening", [b"@r\n", b"@", b">r\n"])
def test_an_endless_record_is_refused_in_bounded_memory(cli, opening):
    before = HIGH_QUALITY.encode() if opening[:1] == b"@" else b">a\nAC\n>b\nGT\n"
    Path("in.gz").write_bytes(gzip.compress(before + opening) + gzip.compress(b"A" * (1 << 24)) * 200)
    tracemalloc.start()
    message = cli("in.gz", code=1).error
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert "in.gz: line 5: " in message and "32 MiB" in message
    assert peak < 6 * blocks.MAX_RECORD_BYTES


def parsed_by_product(content, cell_bytes):
    Path("fuzz").write_bytes(content)
    source, reads, text = open_source("fuzz", "fuzz"), [], b""
    with source.reader() as reader:
        for block in blocks.read_blocks(source, reader, cell_bytes):
            text += block.data[: block.size].tobytes()
            for _, *places, length in block.table.tolist():
                sequence, quality = (
                    block.data[at : at + length].tobytes().decode() if at >= 0 else None for at in places
                )
                reads.append((sequence, quality))
    assert text == content
    return reads


@st.composite
def well_formed(draw):
    is_fastq, line_end, text, reads = draw(st.booleans()), draw(st.sampled_from(["\n", "\r\n"])), "", []
    for bases in draw(st.lists(st.text("ACGTNacgtnUR.", max_size=70), min_size=1, max_size=6)):
        quality = draw(st.text("@+>I!~A", min_size=len(bases), max_size=len(bases))) if is_fastq else None
        name, width = draw(st.text("ab @+>\té", max_size=40)), draw(st.integers(1, 80))
        reads.append((bases, quality))
        text += (
            fastq([Read(name, wrap(bases, width), wrap(quality, width))])
            if is_fastq
            else f">{name}\n{wrap(bases, width)}\n"
        )
        text += "\n" * draw(st.integers(0, 1))
    return (text.rstrip("\n") if draw(st.booleans()) else text).replace("\n", line_end).encode(), reads


@settings(max_examples=300)
@given(well_formed(), st.integers(1, 300))
def test_any_well_formed_file_is_read_exactly(tiny_cells, case, cell_bytes):
    content, reads = case
    assert parsed_by_product(content, cell_bytes) == reads


def outcome(content, cell_bytes):
    try:
        return parsed_by_product(content, cell_bytes)
    except InputError as error:
        return str(error)


@settings(max_examples=500)
@given(well_formed(), st.data())
def test_a_mutated_file_is_read_rightly_or_refused_whatever_the_blocks(tiny_cells, case, data):
    content = bytearray(case[0])
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(content)))
        content[at : at + data.draw(st.integers(0, 9))] = data.draw(
            st.lists(st.sampled_from(b"\n\r@+>A I\0\xff"), max_size=3)
        )
    whole = outcome(bytes(content), 1 << 20)
    assert outcome(bytes(content), data.draw(st.integers(1, 100))) == whole
    if isinstance(whole, str):
        assert whole.startswith("fuzz: ")
    else:
        assert whole == [read[1:] for read in parse(content.decode("latin-1"))]


def test_a_block_with_more_records_than_expected_grows_its_table():
    assert parsed_by_product(b">\n" * 5000, 1 << 20) == [("", None)] * 5000

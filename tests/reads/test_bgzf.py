"""gzip output is BGZF."""

import gzip
import shutil
import struct
import subprocess
from pathlib import Path

import pytest

import gpulighter
from gpulighter._reads.sources import open_source
from tests.support.reads import fastq

# From the SAM specification.
END_MARKER = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


def member_texts(content):
    texts = []
    while content:
        assert content[:4] == b"\x1f\x8b\x08\x04" and content[10:16] == b"\x06\0BC\x02\0"
        size = struct.unpack_from("<H", content, 16)[0] + 1
        texts.append(gzip.decompress(content[:size]))
        content = content[size:]
    return texts


@pytest.mark.parametrize(("name", "level"), [("out.gz", 1), ("out.bgz", 1), ("out.gz", 3), ("out.gz", 6)])
def test_gzip_output_is_bgzf_with_one_end_marker(reads_fq, name, level):
    gpulighter.correct(reads_fq, output="plain.fq")
    gpulighter.correct(reads_fq, output=name, compression_level=level, corrections="log.tsv.gz")
    for written in (name, "log.tsv.gz"):
        *texts, _ = member_texts(Path(written).read_bytes())
        assert Path(written).read_bytes().endswith(END_MARKER) and all(0 < len(text) <= 1 << 16 for text in texts)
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

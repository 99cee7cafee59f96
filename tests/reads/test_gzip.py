"""Restart points, and the first reading on many cores: the same text, and the same refusals."""

import contextlib
import gzip
import sys
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from isal import igzip

import gpulighter
from gpulighter._basics.journal import Journal
from gpulighter._blocks.inputs import Input, Part
from gpulighter._engine.engine import Engine, Resources
from gpulighter._engine.runner import LocalRunner
from gpulighter._passes.survey import survey
from gpulighter._reads.compression import inflater, parallel_gzip
from gpulighter._reads.compression.codecs import DamagedError, decompressed
from gpulighter._reads.compression.gzip_text import Restarts, inflated
from gpulighter._reads.compression.parallel_gzip import inflated_in_parallel
from gpulighter._reads.compression.readers import RestartingReader
from gpulighter._reads.opening.sources import open_source
from tests.reads.test_bad_input import DAMAGE, flipped
from tests.support.files import COMPRESSORS, bgzf, in_two
from tests.support.reads import fastq, sequences_in, simulate

TEXT = fastq(simulate(size=12000).reads).encode()
SPACING = 50_000


def with_fixed_codes(text):
    deflater = zlib.compressobj(6, wbits=31, strategy=zlib.Z_FIXED)
    return deflater.compress(text) + deflater.flush()


KINDS = {
    "fast": lambda text: gzip.compress(text, 1),
    "stored": lambda text: gzip.compress(text, 0),
    "fixed codes": with_fixed_codes,
    "one block": lambda text: igzip.compress(text, 0),
    "BGZF, then gzip": COMPRESSORS["bgzf then gzip"],
    "two members": in_two(gzip.compress),
    "members that end at the points": lambda text: b"".join(
        gzip.compress(text[max(start - 1, 0) : start + SPACING - 1], 1) for start in range(0, len(text) + 1, SPACING)
    ),
    "padded": lambda text: gzip.compress(text, 1) + gzip.compress(b"") + bytes(5000),
}


@contextlib.contextmanager
def opened(content):
    Path("in.gz").write_bytes(content)
    with open("in.gz", "rb") as file:
        yield file


@pytest.fixture(params=["one inflater", "rapidgzip"])
def first_reading(request, monkeypatch):
    monkeypatch.setattr(parallel_gzip, "CHUNK_BYTES", 1 << 15)

    def read(file, notes):
        is_parallel = request.param == "rapidgzip"
        chunks = inflated_in_parallel(file.fileno(), 3, notes) if is_parallel else inflated(file.fileno(), notes=notes)
        return b"".join(map(bytes, chunks))

    return read


def read_at(reader, offset, size):
    buffer = np.empty(size, np.uint8)
    return buffer[: reader.read_into(buffer, offset)].tobytes()


def test_the_installed_isal_can_restart():
    assert inflater.is_available()


@pytest.mark.parametrize("kind", KINDS)
def test_any_part_is_read_from_the_point_before_it(first_reading, kind):
    notes = Restarts(SPACING)
    with opened(KINDS[kind](TEXT)) as file:
        assert first_reading(file, notes) == TEXT
        assert notes.text_size == len(TEXT)
        assert np.diff([0, *(point.text for point in notes.points), len(TEXT)]).max() <= 3 * SPACING
        for point in notes.points:
            assert b"".join(inflated(file.fileno(), point)) == TEXT[point.text :]
        reader = RestartingReader(file, notes)
        for offset, size in np.random.default_rng(0).integers([len(TEXT) + 9, 2 * SPACING], size=(40, 2)).tolist():
            assert read_at(reader, offset, size) == TEXT[offset : offset + size]


def test_a_stretch_costs_only_its_own_text_and_little_more_of_the_file(monkeypatch):
    notes, fetched = Restarts(SPACING), []
    monkeypatch.setattr(inflater, "LEAST_INPUT_BYTES", 1000)
    with opened(gzip.compress(TEXT)) as file:
        assert b"".join(inflated(file.fileno(), notes=notes)) == TEXT
        start, stop = notes.points[1:3]
        feed = inflater.Inflater.feed
        monkeypatch.setattr(inflater.Inflater, "feed", lambda self, raw: fetched.append(len(raw)) or feed(self, raw))
        reader = RestartingReader(file, notes)
        assert read_at(reader, start.text, SPACING) == TEXT[start.text : stop.text]
    assert reader._reached == stop.text
    assert 0 <= sum(fetched) - (stop.offset - start.offset) <= 1000


@pytest.mark.parametrize("member_bytes", [700, len(TEXT)])
def test_reads_that_overlap_a_little_inflate_nothing_twice_though_their_buffers_are_changed(member_bytes, monkeypatch):
    notes, counts, inflate_into = Restarts(SPACING), [], inflater.Inflater.inflate_into
    members = (gzip.compress(TEXT[start : start + member_bytes]) for start in range(0, len(TEXT), member_bytes))
    with opened(b"".join(members)) as file:
        list(inflated(file.fileno(), notes=notes))
        monkeypatch.setattr(
            inflater.Inflater, "inflate_into", lambda *args: counts.append(inflate_into(*args)) or counts[-1]
        )
        reader, buffer = RestartingReader(file, notes), np.empty(5000, np.uint8)
        for offset in range(0, len(TEXT), 4000):
            for size in (100, 5000):
                assert buffer[: reader.read_into(buffer[:size], offset)].tobytes() == TEXT[offset : offset + size]
                buffer[:] = 0
    assert sum(counts) == len(TEXT)


def test_without_rapidgzip_one_inflater_reads_the_file(monkeypatch, expected, small):
    monkeypatch.setattr(parallel_gzip, "MIN_FILE_BYTES", 0)
    assert parallel_gzip.threads_for(1, 8, 10**10) == 8 * (sys.platform == "linux")
    monkeypatch.setitem(sys.modules, "rapidgzip", None)
    assert parallel_gzip.threads_for(1, 8, 10**10) == 0
    Path("in.fq.gz").write_bytes(gzip.compress(fastq(small.reads).encode()))
    gpulighter.correct("in.fq.gz", threads=8, compression_level=0)
    assert sequences_in("in.cor.fq") == expected


def test_rapidgzip_really_reads_a_sound_file(monkeypatch):
    monkeypatch.setattr(parallel_gzip, "CHUNK_BYTES", 1 << 15)
    starts = []
    monkeypatch.setattr(parallel_gzip, "inflated", lambda *args: starts.append(args[1].text) or inflated(*args))
    with opened(gzip.compress(TEXT, 1)) as file:
        assert b"".join(inflated_in_parallel(file.fileno(), 3, Restarts(4 * SPACING))) == TEXT
    assert [start > len(TEXT) / 2 for start in starts] == [True]


@pytest.mark.skipif(sys.platform != "linux", reason="rapidgzip runs only where its memory can be watched")
def test_rapidgzip_is_stopped_when_it_outgrows_its_memory(monkeypatch):
    text, sizes, watched = TEXT * 400, [], parallel_gzip._resident_bytes
    monkeypatch.setattr(parallel_gzip, "THREAD_BYTES", 40_000_000)
    monkeypatch.setattr(parallel_gzip, "_resident_bytes", lambda child: sizes.append(watched(child)) or sizes[-1])
    notes = Restarts(8 << 20)
    with opened(igzip.compress(text, 0)) as file:
        assert b"".join(inflated_in_parallel(file.fileno(), 3, notes)) == text
    assert 100_000_000 < max(sizes) < len(text) / 1.5 and len(notes.points) == len(text) // notes.spacing


def test_bgzf_of_tiny_members_gets_restart_points_and_no_index(monkeypatch):
    monkeypatch.setattr("gpulighter._reads.compression.readers.SPARE_MEMBERS", 10)
    for size, is_indexed in [(200, False), (20_000, True)]:
        Path("in.gz").write_bytes(bgzf(TEXT, size))
        source = open_source("in.gz", "in.gz")
        assert (bool(source.bgzf), source.can_restart) == (is_indexed, not is_indexed)


def test_an_engine_notes_points_of_its_own_once(tiny_cells, monkeypatch):
    Path("in.gz").write_bytes(gzip.compress(TEXT, 1))
    source, fetched = open_source("in.gz", "in.gz"), []
    foreign = replace(source.note_restarts(18_000), maker="ISA-L 1.0 vax")
    foreign.points = [point._replace(state=b"foreign") for point in foreign.points]
    monkeypatch.setattr(inflater, "LEAST_INPUT_BYTES", 1000)
    feed = inflater.Inflater.feed
    monkeypatch.setattr(inflater.Inflater, "feed", lambda self, raw: fetched.append(len(raw)) or feed(self, raw))
    with contextlib.closing(Engine(Resources("cpu", 2, None), Journal())) as engine:
        inputs = [Input(0, replace(source, restarts=foreign), 6000, None)]
        [input_file], _ = survey(LocalRunner(engine), inputs, None, engine.journal)
        with engine.each_block(
            [Part(input_file)], lambda _input_file, _cell, block: block.parsed.data[: block.parsed.size].tobytes()
        ) as texts:
            assert b"".join(texts) == TEXT
    assert sum(fetched) < 6 * source.stamp[0]
    [warning] = engine.journal.warnings
    assert "ISA-L 1.0 vax" in warning


def test_points_of_another_library_are_not_used():
    notes = Restarts(SPACING, maker="another")
    with opened(gzip.compress(TEXT, 1)) as file:
        list(inflated(file.fileno(), notes=notes))
        notes.points = [point._replace(state=b"foreign") for point in notes.points]
        assert read_at(RestartingReader(file, notes), 4 * SPACING, 100) == TEXT[4 * SPACING :][:100]


HARM = DAMAGE | {
    "trailer and a byte missing": lambda content: content[:-9],
    "trailer missing": lambda content: content[:-8],
    "wrong checksum": lambda content: flipped(content, len(content) - 6),
    "wrong length": lambda content: flipped(content, len(content) - 2),
    "a hole": lambda content: content[:40_000] + bytes(9000) + content[49_000:],
    "cut, and joined to another": lambda content: content[:50_000] + content,
    "zeros between members": lambda content: content + bytes(100) + content,
}


@pytest.mark.parametrize("harm", HARM)
def test_every_damage_is_refused_without_a_word_from_the_library(first_reading, capfd, harm):
    notes = Restarts(SPACING)
    with opened(HARM[harm](gzip.compress(TEXT, 1))) as file, pytest.raises(DamagedError):
        first_reading(file, notes)
    assert notes.text_size is None and capfd.readouterr().err == ""


@settings(max_examples=300)
@given(st.data())
def test_a_mutated_file_is_refused_or_read_as_zlib_reads_it(data):
    content = bytearray(in_two(lambda text: gzip.compress(text, mtime=0))(TEXT[:600]))
    at = data.draw(st.integers(2, len(content) - 1))
    content[at : at + data.draw(st.sampled_from([0, 1, 1, 9, 999]))] = data.draw(st.binary(max_size=2))
    for chunks_of in (inflated, lambda descriptor: decompressed(descriptor, "gzip")):
        with opened(content) as file, contextlib.suppress(DamagedError):
            assert b"".join(chunks_of(file.fileno())) == gzip.decompress(content.rstrip(b" \t\r\n"))


@pytest.mark.parametrize("how", ["restart points", "rapidgzip", "no C interface"])
def test_whole_jobs_give_the_same_reads(tiny_cells, monkeypatch, small, expected, how):
    monkeypatch.setattr(parallel_gzip, "CHUNK_BYTES", 1 << 15)
    monkeypatch.setattr(parallel_gzip, "threads_for", lambda *sizes: 2 * (how == "rapidgzip"))
    monkeypatch.setattr(inflater, "is_available", lambda: how != "no C interface")
    Path("in.fq.gz").write_bytes(gzip.compress(fastq(small.reads).encode(), 1))
    gpulighter.correct("in.fq.gz", threads=4, max_memory="3m", compression_level=0)
    assert sequences_in("in.cor.fq") == expected


def test_rapidgzip_gets_only_threads_and_memory_that_are_there(monkeypatch):
    monkeypatch.setattr(parallel_gzip, "_resident_bytes", lambda process: 1)
    large = parallel_gzip.MIN_FILE_BYTES
    asked = [(large, 7, 10**11), (large, 13, 10**11), (large, 99, 10**9), (large, 99, 10**8), (1000, 99, 10**11)]
    assert [parallel_gzip.threads_for(*given) for given in asked] == [0, 13, 9, 0, 0]

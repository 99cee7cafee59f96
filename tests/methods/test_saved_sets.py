"""Saved trusted k-mers."""

import json
import struct
import zlib
from pathlib import Path

import pytest

import gpulighter
from gpulighter import InputError, TrustedSet
from tests.support import reference
from tests.support.files import DATA
from tests.support.reads import genome_with_repeats, sequences_in, substituted, with_noisy_reads_and_adapters

GENOME_OF_VERSION_1 = (DATA / "version-1.genome.txt").read_text().strip()


@pytest.mark.parametrize("method", ["adaptive", "lighter", "quake", "zec"])
def test_a_loaded_set_corrects_as_the_run_that_saved_it(small, reads_fq, method):
    first = gpulighter.correct(reads_fq, method=method, save_trusted="set.glt", output_dir="first")
    again = gpulighter.correct(reads_fq, load_trusted="set.glt", save_trusted="copy.glt")
    assert Path("reads.cor.fq").read_bytes() == Path("first/reads.cor.fq").read_bytes()
    assert (again.method, again.k, again.trusted_filter) == (method, first.k, first.trusted_filter)
    TrustedSet.build(reads_fq, method=method).save("built.glt")
    assert Path("built.glt").read_bytes() == Path("copy.glt").read_bytes() == Path("set.glt").read_bytes()
    in_memory = TrustedSet.load("set.glt").correct(*zip(*[read[1:] for read in small.reads], strict=True))
    assert (
        in_memory == sequences_in("reads.cor.fq")
        if method != "quake"
        else small.errors_in(in_memory) < small.errors / 10
    )


@pytest.mark.parametrize("name", ["version-1.glt", "release-0.2.0.glt"])
def test_a_version_1_file_opens_whole(name):
    loaded, genome = TrustedSet.load(DATA / name), GENOME_OF_VERSION_1
    assert (loaded.method, loaded.k) == ("adaptive", 21)
    assert all(loaded.contains(reference.kmers(genome, 21)))
    assert sum(loaded.contains(reference.kmers(genome[::-1], 21))) < 10
    assert loaded.correct([substituted(genome[100:200], 3, 50)]) == [genome[100:200]]
    loaded.save("again.glt")
    assert Path("again.glt").read_bytes() == (DATA / name).read_bytes()


def test_a_version_2_file_opens_whole_and_is_laid_out_as_documented():
    content, genome = (DATA / "version-2.glt").read_bytes(), (DATA / "version-2.genome.txt").read_text().strip()
    version, size = struct.unpack_from("<II", content, 8)
    header = json.loads(content[16 : 16 + size])
    assert (version, header["k"], header["short_k"], header["adapter"]) == (2, 47, 23, "AGATCGGAAGAG")
    filters, length = content[20 + size :], 16 * header["blocks"]
    for k, stored in ((47, filters[: length + 4]), (23, filters[length + 4 :])):
        assert stored[length:] == struct.pack("<I", zlib.crc32(stored[:length]))
        bloom = reference.Bloom(header["blocks"], 6)
        bloom.buckets = [int.from_bytes(stored[start : start + 16], "little") for start in range(0, length, 16)]
        assert all(kmer in bloom for kmer in reference.kmers(genome, k))
    loaded, noisy = TrustedSet.load(DATA / "version-2.glt"), substituted(genome[300:450], *range(5, 150, 30))
    assert loaded.correct([noisy], ["+" * 150]) == [genome[300:450]]
    loaded.save("again.glt")
    assert Path("again.glt").read_bytes() == content


def test_a_loaded_set_of_two_k_corrects_as_the_run_that_saved_it():
    reads = with_noisy_reads_and_adapters(genome_with_repeats(copies=20))
    gpulighter.correct(reads.write(Path("in.fq")), save_trusted="set.glt", output_dir="first")
    gpulighter.correct("in.fq", load_trusted="set.glt")
    TrustedSet.build("in.fq").save("built.glt")
    assert Path("set.glt").read_bytes() == Path("built.glt").read_bytes() and Path("set.glt").read_bytes()[8] == 2
    in_memory = TrustedSet.load("set.glt").correct(*zip(*[read[1:] for read in reads.reads], strict=True))
    assert in_memory == sequences_in("in.cor.fq") == sequences_in("first/in.cor.fq")


def test_the_file_is_laid_out_as_documented():
    content = (DATA / "version-1.glt").read_bytes()
    magic, version, size = struct.unpack_from("<8sII", content)
    header, blocks = json.loads(content[16 : 16 + size]), content[20 + size : -4]
    assert (magic, version, len(blocks)) == (b"\x89GLT\r\n\x1a\n", 1, 16 * header["blocks"])
    assert content[16 + size : 20 + size] + content[-4:] == struct.pack(
        "<II", zlib.crc32(content[: 16 + size]), zlib.crc32(blocks)
    )
    bloom = reference.Bloom(header["blocks"], 6)
    bloom.buckets = [int.from_bytes(blocks[start : start + 16], "little") for start in range(0, len(blocks), 16)]
    assert all(kmer in bloom for kmer in reference.kmers(GENOME_OF_VERSION_1, header["k"]))


@pytest.mark.parametrize("name", ["version-1.glt", "version-2.glt"])
def test_damage_anywhere_is_refused(cli, reads_fq, name):
    content = (DATA / name).read_bytes()
    flips = [
        content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]
        for at in [*range(40), *range(40, len(content), 37), len(content) - 1]
    ]
    for damaged in [*flips, b"", content[:10], content[:100], content[:-1], content + b"\0"]:
        Path("set.glt").write_bytes(damaged)
        with pytest.raises(InputError, match=r"^set\.glt: "):
            TrustedSet.load("set.glt")
    Path("set.glt").write_bytes(flips[-2])
    assert "set.glt: the saved trusted set is damaged" in cli(reads_fq, "--load-trusted", "set.glt", code=1).error


@pytest.mark.parametrize(
    "change",
    [
        {"k": 64},
        {"k": "21"},
        {"blocks": 0},
        {"blocks": 2**32},
        {"method": "os.system"},
        {"substitution_costs": [1]},
        {"rival_cost": 999},
        {"short_k": 21},
        {"short_k": "11"},
        {"adapter": "AGATC"},
        {"adapter": 7},
        {"adapter_cost": -1},
    ],
)
def test_impossible_values_are_refused_even_with_a_right_checksum(change):
    content = (DATA / "version-1.glt").read_bytes()
    size = struct.unpack_from("<I", content, 12)[0]
    header = json.dumps(json.loads(content[16 : 16 + size]) | change).encode()
    opening = content[:12] + struct.pack("<I", len(header)) + header
    Path("set.glt").write_bytes(opening + struct.pack("<I", zlib.crc32(opening)) + content[20 + size :])
    with pytest.raises(InputError, match="impossible values"):
        TrustedSet.load("set.glt")


def test_a_newer_file_and_clashing_flags_are_refused(cli, reads_fq):
    content = (DATA / "version-1.glt").read_bytes()
    Path("newer.glt").write_bytes(content[:8] + struct.pack("<I", 3) + content[12:])
    assert "format version 3, newer" in cli(reads_fq, "--load-trusted", "newer.glt", code=1).error
    assert "built with k 21, not 23" in cli(reads_fq, "--load-trusted", DATA / "version-1.glt", "-k", 23, code=2).error


def test_a_set_from_another_genome_gets_a_warning(reads_fq):
    assert "could not be corrected" in gpulighter.correct(reads_fq, load_trusted=DATA / "version-1.glt").warnings[0]

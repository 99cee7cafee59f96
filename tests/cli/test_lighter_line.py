"""Lighter's command line, as pipelines call it."""

import gzip
import os
import subprocess
import sys
from pathlib import Path

import pytest

import gpulighter
from tests.support.files import environment, files_in
from tests.support.reads import fasta, fastq, parse, random_bases, reads_in, sequences_in


@pytest.fixture
def lighter(tmp_path_factory):
    """The command, reached through a symlink of that name."""
    folder = tmp_path_factory.mktemp("bin")
    (folder / "gpulighter").write_text(
        f"#!{sys.executable}\nimport sys\nfrom gpulighter._cli.main import main\nsys.exit(main())\n"
    )
    (folder / "gpulighter").chmod(0o755)
    (folder / "lighter").symlink_to("gpulighter")
    env = environment(PATH=f"{folder}{os.pathsep}{os.environ['PATH']}")
    return lambda arguments: (
        subprocess.run(["lighter", *arguments.split()], env=env, capture_output=True, check=True).stdout
    )


def test_shovill(lighter, small):
    for number in (1, 2):
        Path(f"raw{number}").write_bytes(gzip.compress(fastq(small.reads[number - 1 :: 2]).encode()))
        Path(f"R{number}.fq.gz").symlink_to(f"raw{number}")
    assert lighter("-v") == f"gpulighter {gpulighter.__version__}\n".encode()
    lighter("-od . -r R1.fq.gz -r R2.fq.gz -K 32 6000 -t 2 -maxcor 1")
    for number in (1, 2):
        reads = parse(gzip.decompress(Path(f"R{number}.cor.fq.gz").read_bytes()).decode())
        assert len(reads) == 900
        assert sum(read.sequence == true for read, true in zip(reads, small.truth[number - 1 :: 2], strict=True)) > 700


def test_bactopia(lighter, small):
    Path("r1.fq").write_text(fastq(small.reads[:900]))
    Path("r2.fq.gz").write_bytes(gzip.compress(fastq(small.reads[900:]).encode()))
    lighter("-od . -r r1.fq -r r2.fq.gz -K 31 6000 -maxcor 1 -zlib 0 -t 2")
    assert small.errors_in(sequences_in("r1.cor.fq") + sequences_in("r2.cor.fq")) < small.errors / 3


@pytest.mark.parametrize(("layout", "kind"), [(fastq, "fq"), (fasta, "fa")])
@pytest.mark.parametrize("count", [3, 1801])
def test_galaxy(lighter, small, layout, kind, count):
    Path("input_0.fastq.gz").write_text(layout(small.plus(random_bases(100, 77)).reads[-count:]))
    lighter("-r input_0.fastq.gz -k 17 20 2e-1 -od ./ -t 2 -zlib 1 -maxcor 4")
    assert files_in(".") == [f"input_0.cor.{kind}.gz", "input_0.fastq.gz"]
    assert parse(gzip.decompress(Path(f"input_0.cor.{kind}.gz").read_bytes()).decode())[-1].name.endswith(
        " unfixable_error lc"
    )
    lighter(
        "-r input_0.fastq.gz -k 17 20 2e-1 -od more/ -t 2 -zlib 9 -maxcor 4 -trim -discard -noQual -newQual - -stable"
    )
    kept = parse(gzip.decompress(Path(f"more/input_0.cor.{kind}.gz").read_bytes()).decode())
    assert len(kept) == (3 if count == 3 else 1800)


def test_lighter_saves_and_stops_then_loads(cli, reads_fq):
    cli("-r", reads_fq, "-K", 21, 6000, "-saveTrustedKmers", "set")
    assert files_in(".") == ["reads.fq", "set"]
    cli("-r", reads_fq, "-loadTrustedKmers", "set", "-od", "loaded", "--quiet")
    cli("-r", reads_fq, "-K", 21, 6000)
    assert reads_in("loaded/reads.cor.fq") == reads_in("reads.cor.fq")

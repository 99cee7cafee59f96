"""Flags, messages, start-up, and Lighter's command line as pipelines call it."""

import gzip
import os
import pty
import subprocess
import sys
import termios
from pathlib import Path

import pytest

import gpulighter
from gpulighter._basics.units import parse_size
from gpulighter._reads.outputs import output_name
from tests.support.files import COMMAND, environment, files_in, run_command
from tests.support.reads import fasta, fastq, parse, random_bases, reads_in, sequences_in


def imported_by(*arguments):
    finished = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments],
        env=environment(),
        capture_output=True,
        text=True,
    )
    assert finished.returncode == 0
    return finished.stdout, {line.split("|")[-1].strip().split(".")[0] for line in finished.stderr.splitlines()}


@pytest.mark.parametrize(
    ("flag", "opening"),
    [("--help", "usage: gpulighter"), ("-h", "usage"), ("--version", "gpulighter 0."), ("-v", "gpulighter 0.")],
)
def test_help_and_version_import_nothing_heavy(flag, opening):
    printed, modules = imported_by(flag)
    assert printed.startswith(opening)
    assert modules.isdisjoint({"numpy", "numba", "llvmlite", "cupy"})


def test_a_plain_run_imports_only_what_it_needs(reads_fq):
    _, modules = imported_by("reads.fq", "--device", "cpu")
    assert "numpy" in modules
    assert modules.isdisjoint({"numba", "cupy", "dask", "distributed", "matplotlib", "scipy", "tqdm"})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "READS"),
        ("r.fq -k 64", "from 1 to 63"),
        ("r.fq -k 32 --method zec", "from 1 to 31"),
        ("r.fq --alpha 0", "alpha must be"),
        ("r.fq --alpha nan", "alpha must be"),
        ("r.fq --genome-size big", "--genome-size must be a positive size"),
        ("r.fq --genome-size 4,6m", "--genome-size must be a positive size"),
        ("r.fq -t 0", "threads"),
        ("r.fq --batch-size 0", "batch size"),
        ("r.fq --seed -1", "seed"),
        ("r.fq --new-quality ab", "one character"),
        ("r.fq --paired", "two by two"),
        ("- -", "only once"),
        ("r.fq --stdout -o x", "exclude each other"),
        ("r.fq --method quake --device cuda", "quake is a CPU method"),
        ("r.fq --method zec --scheduler x", "zec is a CPU method"),
        ("r.fq --method quake --ignore-quality", "quake needs qualities"),
        ("r.fq --gen 5m", "unrecognized"),
        ("-r r.fq -k 17 5000 -t 2", "three values"),
        ("-r", "takes a value"),
    ],
)
def test_wrong_usage_exits_2(cli, arguments, message):
    assert message in cli(*arguments.split(), code=2).error


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("4.6m", 4_600_000),
        ("100M", 10**8),
        ("3 Gb", 3 * 10**9),
        ("4,641,652", 4641652),
        ("5e6", 5_000_000),
        ("2GiB", 2**31),
        (7.0, 7),
    ],
)
def test_sizes(text, size):
    assert parse_size(text, "size") == size


@pytest.mark.parametrize(
    ("name", "is_fastq", "output"),
    [
        ("d/A.fq", True, "A.cor.fq"),
        ("A.fastq.gz", True, "A.cor.fq.gz"),
        ("A.fasta", False, "A.cor.fa"),
        ("A.fastq.gz", False, "A.cor.fa.gz"),
        ("A.1.txt", True, "A.1.cor.fq"),
        ("A", True, "A.cor.fq"),
        ("A.fq.txt.gz", True, "A.fq.txt.cor.fq.gz"),
        ("-", True, "stdin.cor.fq"),
    ],
)
def test_outputs_are_named_as_lighter_names_them(name, is_fastq, output):
    assert output_name(name, is_fastq, 1) == output


def test_a_log_gets_plain_lines_and_quiet_gets_none(cli, reads_fq):
    finished = cli(reads_fq, "--device", "cpu", "-t", 1)
    for expected in (
        "genome about 6",
        "k 23, alpha 0.",
        "survey: ",
        "trust: ",
        "reads.fq -> reads.cor.fq: 1,800 reads",
        "on CPU, 1 thread,",
    ):
        assert expected in finished.stderr
    assert "\r" not in finished.stderr and finished.stdout == b""
    assert cli(reads_fq, "--quiet").stderr == ""


def test_a_terminal_gets_bars(reads_fq):
    terminal, its_other_end = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    subprocess.run([*COMMAND, "reads.fq"], env=environment(), stderr=its_other_end, check=True)
    shown = os.read(terminal, 1 << 16)
    assert b"\rcorrect : 100%" in shown and b"done in" in shown


def test_an_unforeseen_error_is_still_one_line(cli, reads_fq, monkeypatch):
    monkeypatch.setattr("gpulighter._job.stages.find_trusted_kmers", lambda *arguments: 1 / 0)
    assert cli(reads_fq, "-q", code=1).stderr.startswith("gpulighter: error: ZeroDivisionError")
    assert files_in(".") == ["reads.fq"]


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


def test_the_module_runs_as_a_command():
    assert run_command("missing.fq").returncode == 1

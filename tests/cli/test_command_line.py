"""Flags, messages and start-up."""

import os
import pty
import subprocess
import sys
import termios

import pytest

from tests.support.files import COMMAND, environment, files_in, run_command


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
        ("r.fq --paired", "an even number of files"),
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


def test_a_log_gets_plain_lines_and_quiet_gets_none(cli, reads_fq):
    finished = cli(reads_fq, "--device", "cpu", "-t", 1)
    for expected in (
        "estimated genome size: 6",
        "k = 23, sampling k-mers at a rate of 0.",
        "checking the reads: ",
        "finding trusted k-mers: ",
        "reads.fq: 1,800 reads",
        "wrote reads.cor.fq: ",
        "on CPU, with 1 thread and",
    ):
        assert expected in finished.stderr
    assert "\r" not in finished.stderr and finished.stdout == b""
    assert cli(reads_fq, "--quiet").stderr == ""


def test_a_terminal_gets_bars(reads_fq):
    terminal, its_other_end = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    subprocess.run([*COMMAND, "reads.fq"], env=environment(), stderr=its_other_end, check=True)
    shown = os.read(terminal, 1 << 16)
    assert b"\rcorrecting and writing : 100%" in shown and b"done in" in shown


def test_an_unforeseen_error_is_still_one_line(cli, reads_fq, monkeypatch):
    monkeypatch.setattr("gpulighter._job.stages.find_trusted_kmers", lambda *arguments: 1 / 0)
    assert cli(reads_fq, "-q", code=1).stderr.startswith("gpulighter: error: ZeroDivisionError")
    assert files_in(".") == ["reads.fq"]


def test_the_module_runs_as_a_command():
    assert run_command("missing.fq").returncode == 1

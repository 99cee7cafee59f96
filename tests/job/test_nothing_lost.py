"""Outputs appear whole or not at all, and nothing that was there before is harmed."""

import os
import resource
import signal
import subprocess
import time
from pathlib import Path

import pytest

import gpulighter
from tests.support.files import COMMAND, COMPRESSORS, environment, files_in, run_command
from tests.support.reads import simulate

EVERYTHING = ["--json", "s.json", "--corrections", "c.tsv", "--save-trusted", "t.glt"]


@pytest.fixture
def earlier(reads_fq):
    """An earlier output, and a check that the folder is still as it was."""
    Path("reads.cor.fq").write_text("earlier")

    def is_intact(*others):
        return (
            files_in(".") == sorted(["reads.cor.fq", "reads.fq", *others])
            and Path("reads.cor.fq").read_text() == "earlier"
        )

    return is_intact


def test_a_full_disk(earlier):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    finished = run_command("reads.fq", "-q", *EVERYTHING, preexec_fn=limit)
    assert (finished.returncode, finished.stderr) == (
        1,
        b"gpulighter: error: reads.cor.fq: cannot be written: File too large\n",
    )
    assert earlier()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_while_writing(earlier, number):
    # One read a batch makes the last pass slow enough to catch.
    command = [*COMMAND, "reads.fq", "-q", "--batch-size", "1", *EVERYTHING]
    with subprocess.Popen(
        command, env=environment(), stderr=subprocess.PIPE, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL)
    ) as running:
        while not any(name.startswith(".gpulighter") and not name.endswith(".part") for name in os.listdir()):
            assert running.poll() is None
            time.sleep(0.001)
        running.send_signal(number)
        assert (running.stderr.read(), running.wait()) == (b"gpulighter: stopped\n", 128 + number)
    assert earlier()


def test_a_bad_second_input_keeps_the_first_from_appearing(cli, earlier, reads_fq):
    Path("second.fq").write_text(reads_fq.read_text()[:-20])
    cli("reads.fq", "second.fq", *EVERYTHING, code=1)
    assert earlier("second.fq")


def test_a_failed_rename_puts_the_earlier_outputs_back(earlier):
    def get_in_the_way(stage, done, total):
        Path("later").mkdir(exist_ok=True)
        for temp_file in Path("later").iterdir():
            temp_file.unlink()

    with pytest.raises(gpulighter.OutputError, match=r"later/s\.json"), pytest.MonkeyPatch.context() as patch:
        patch.setattr("gpulighter._job.stages.write_reports", lambda *arguments: None)
        gpulighter.correct("reads.fq", json="later/s.json", progress=get_in_the_way)
    assert earlier()


def test_a_closed_pipe_ends_quietly_and_a_full_stdout_loudly(reads_fq):
    piped = subprocess.run(
        ["bash", "-c", 'set -o pipefail; "$@" | head -1', "-", *COMMAND, "reads.fq", "-q", "--stdout"],
        env=environment(),
        capture_output=True,
    )
    assert (piped.returncode, piped.stderr) == (141, b"")
    with open("/dev/full", "wb") as full:
        finished = subprocess.run(
            [*COMMAND, "reads.fq", "-q", "--stdout"], env=environment(), stdout=full, stderr=subprocess.PIPE
        )
    assert (finished.returncode, finished.stderr) == (
        1,
        b"gpulighter: error: stdout: cannot be written: No space left on device\n",
    )


@pytest.mark.parametrize("flag", ["--json", "--report", "--corrections", "--save-trusted"])
def test_an_input_is_never_overwritten(cli, reads_fq, flag):
    content = reads_fq.read_bytes()
    Path("link").symlink_to(reads_fq)
    assert "would overwrite the input reads.fq" in cli(reads_fq, flag, "link", code=2).error
    assert reads_fq.read_bytes() == content


def test_clashing_names_are_refused_before_any_work(cli, small, reads_fq):
    small.write(Path("reads.cor.fq")), small.write(Path("reads.fastq"))
    assert "would overwrite the input reads.cor.fq" in cli(reads_fq, "reads.cor.fq", code=2).error
    finished = cli(reads_fq, "reads.fastq", "-o", "out", code=2)
    assert (
        finished.stderr == "gpulighter: error: out/reads.cor.fq: reads.fq and reads.fastq would both be written here; "
        "give each its own --output\n"
    )


def test_an_output_place_that_cannot_be_written(cli, reads_fq):
    Path("reads.cor.fq").mkdir()
    assert "reads.cor.fq: cannot be written" in cli(reads_fq, code=1).error
    assert "reads.fq/x/reads.cor.fq: cannot be written" in cli(reads_fq, "-o", "reads.fq/x", code=1).error


@pytest.mark.parametrize("codec", [None, "gzip"])
@pytest.mark.parametrize("hides_its_tracks", [False, True])
def test_an_input_that_changes_between_passes(reads_fq, codec, hides_its_tracks):
    def stored(content):
        return COMPRESSORS["gzip"](content, compresslevel=0) if codec else content

    content = reads_fq.read_bytes()
    reads_fq.write_bytes(stored(content))
    before = reads_fq.stat()

    def change(stage, done, total):
        if stage == "sample":
            reads_fq.write_bytes(stored(content.replace(b"@read77 ", b"@READ77 ")))
            os.utime(reads_fq, ns=(before.st_atime_ns, before.st_mtime_ns + (not hides_its_tracks)))

    with pytest.raises(gpulighter.InputError, match=r"reads\.fq: the file changed"):
        gpulighter.correct(reads_fq, progress=change, max_memory="1m")
    assert files_in(".") == ["reads.fq"]


def test_filters_that_cannot_fit_are_refused_with_their_size(cli, reads_fq):
    finished = cli(reads_fq, "--genome-size", "3g", "--max-memory", "2g", "--device", "cpu", code=1)
    assert (
        "need 19." in finished.error
        and "--max-memory is 2 GB" in finished.error
        and "checking the reads" not in finished.stderr
    )
    assert "need 6.6 TB" in cli(reads_fq, "--genome-size", "1t", code=1).error
    simulate(size=30000, depth=10).write(reads_fq)
    assert "the Bloom filters need 2" in cli(reads_fq, "--max-memory", "1m", "--device", "cpu", code=1).error

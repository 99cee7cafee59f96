"""Outputs that are named, linked, piped, private, or on a disk that ignores case."""

import errno
import gzip
import itertools
import json
import os
import socket
import stat
import subprocess
from pathlib import Path

import pytest

import gpulighter
from tests.support.files import COMMAND, environment, files_in, run_command
from tests.support.reads import sequences_in


def test_lanes_that_share_a_name_get_the_outputs_that_they_are_given(cli, small):
    for lane in ("L1", "L2"):
        Path(lane).mkdir()
        small.write(Path(lane, "reads.fq"))
    assert "--output" in cli("L1/reads.fq", "L2/reads.fq", code=2).error
    cli("L1/reads.fq", "L2/reads.fq", "--output", "new/one.fastq.gz", "--output", "two.txt")
    assert sequences_in("two.txt") == gzip.decompress(Path("new/one.fastq.gz").read_bytes()).decode().split("\n")[1::4]
    assert gpulighter.correct("L1/reads.fq", output="alone.fq").files[0].output == "alone.fq"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--output a --output b", "once for each input: 1 in all, not 2"),
        ("--output a --stdout", "exclude each other"),
        ("--output a -o b", "exclude each other"),
        ("--output ./reads.fq", "would overwrite the input"),
        ("--output a --json a", "would both be written here"),
    ],
)
def test_an_output_that_cannot_be_meant_is_refused(cli, reads_fq, flags, cause):
    assert cause in cli(reads_fq, *flags.split(), code=2).error
    assert files_in(".") == ["reads.fq"]


@pytest.mark.parametrize("exists", [True, False])
def test_a_link_is_written_through(reads_fq, expected, exists):
    Path("store").mkdir()
    Path("reads.cor.fq").symlink_to("hop"), Path("hop").symlink_to("store/kept")
    if exists:
        Path("store/kept").write_text("earlier")
    gpulighter.correct(reads_fq)
    assert Path("reads.cor.fq").is_symlink() and Path("hop").is_symlink() and files_in("store") == ["kept"]
    assert sequences_in("store/kept") == expected


def test_a_link_that_leads_to_itself_is_refused(cli, reads_fq):
    Path("reads.cor.fq").symlink_to("reads.cor.fq")
    assert "reads.cor.fq: cannot be written" in cli(reads_fq, code=1).error


def test_a_report_goes_to_stdout_behind_what_is_there(reads_fq):
    Path("stdout").symlink_to("/dev/fd/1")
    script = '{ echo before; "$@"; echo after; } > log'
    subprocess.run(["sh", "-c", script, "-", *COMMAND, reads_fq, "--json", "stdout"], env=environment(), check=True)
    before, *summary, after = Path("log").read_text().splitlines()
    assert (before, json.loads("".join(summary))["summary_version"], after) == ("before", 1, "after")
    assert Path("stdout").is_symlink()
    assert json.loads(run_command(reads_fq, "--json", "stdout").stdout)["summary_version"] == 1
    assert b"would both be written here" in run_command(reads_fq, "--json", "stdout", "--stdout").stderr


def test_mates_go_to_two_pipes_that_one_program_reads_in_step(reads_fq):
    os.mkfifo("one"), os.mkfifo("two")
    with open("pasted", "w") as pasted, subprocess.Popen(["paste", "two", "one"], stdout=pasted):
        gpulighter.correct([reads_fq] * 2, output=["one", "two"], temp_dir=".")
    gpulighter.correct([reads_fq] * 2, output=["a", "b"])
    assert Path("pasted").read_bytes() == subprocess.check_output(["paste", "b", "a"])
    assert Path("one").is_fifo() and files_in(".") == ["a", "b", "one", "pasted", "reads.fq", "two"]


def test_a_device_takes_many_outputs(reads_fq):
    terminal, device = os.openpty()
    name = os.ttyname(device)
    Path("empty.fq").touch()
    gpulighter.correct("empty.fq", output=name, corrections=name)
    assert os.read(terminal, 9) == b"file\tread"
    os.close(terminal), os.close(device)


def test_a_replaced_file_keeps_its_permissions_and_its_temporary_files_are_as_private(reads_fq):
    Path("reads.cor.fq").touch(0o400)
    Path("s.json").touch()
    Path("s.json").chmod(0o666)
    modes = set()

    def look(stage, done, total):
        modes.update(stat.S_IMODE(path.stat().st_mode) for path in Path().glob(".gpulighter-*"))

    gpulighter.correct(reads_fq, progress=look)
    gpulighter.correct(reads_fq, json="s.json")
    assert modes == {0o600}
    assert [stat.S_IMODE(os.stat(name).st_mode) for name in ("reads.cor.fq", "s.json")] == [0o400, 0o666]


def test_every_output_is_synced_before_it_has_its_name_and_the_folder_after(reads_fq, monkeypatch):
    synced, names = {}, ["reads.cor.fq", "s.json", "c.tsv", "t.glt"]

    def note(descriptor):
        synced[os.fstat(descriptor).st_ino] = os.fstat(descriptor).st_size, os.path.exists(names[0])

    monkeypatch.setattr(os, "fsync", note)
    gpulighter.correct(reads_fq, json="s.json", corrections="c.tsv", save_trusted="t.glt")
    assert [synced[os.stat(name).st_ino] for name in names] == [(os.path.getsize(name), False) for name in names]
    assert synced[os.stat(".").st_ino][1]


def failing(number):
    def call(*_):
        raise OSError(number, os.strerror(number))

    return call


def test_a_disk_that_fails_only_when_synced_costs_no_earlier_output(cli, reads_fq, monkeypatch):
    Path("reads.cor.fq").write_text("earlier")
    monkeypatch.setattr(os, "fsync", failing(errno.EDQUOT))
    assert "reads.cor.fq: cannot be written: Dis" in cli(reads_fq, code=1).error
    assert Path("reads.cor.fq").read_text() == "earlier" and len(files_in(".")) == 2


def test_a_disk_without_links_or_syncing_will_do(reads_fq, expected, monkeypatch):
    Path("reads.cor.fq").write_text("earlier")
    monkeypatch.setattr(os, "fsync", failing(errno.EINVAL))
    monkeypatch.setattr(os, "link", failing(errno.EPERM))
    gpulighter.correct(reads_fq)
    assert sequences_in("reads.cor.fq") == expected and len(files_in(".")) == 2


@pytest.mark.parametrize("ignores_case", [True, False])
def test_names_that_differ_in_case_clash_only_where_the_disk_ignores_it(cli, small, monkeypatch, ignores_case):
    monkeypatch.setattr("gpulighter._reads.writing.file_system.ignores_case", lambda probe: ignores_case)
    Path("a").mkdir()
    finished = cli(small.write(Path("a/S.fq")), small.write(Path("s.fq")), "-o", "out", code=2 * ignores_case)
    assert ("out/s.cor.fq: is the same file as out/S.cor.fq" in finished.stderr) == ignores_case
    assert Path("out").exists() != ignores_case


def test_a_failure_that_only_an_early_sync_hears_of_still_fails_the_job(cli, reads_fq, tiny_cells, monkeypatch):
    calls = itertools.count()
    monkeypatch.setattr("gpulighter._reads.writing.file_system.SYNC_BYTES", 20_000)
    monkeypatch.setattr(os, "fsync", lambda descriptor: next(calls) or failing(errno.EIO)())
    assert "reads.cor.fq: cannot be written: Input/output error" in cli(reads_fq, code=1).error
    assert next(calls) > 2 and files_in(".") == ["reads.fq"]


def test_one_socket_may_be_both_stdin_and_stdout():
    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.sendall(record := b"@r\nACGT\n+\nIIII\n")
        ours.shutdown(socket.SHUT_WR)
        subprocess.run([*COMMAND, "-", "--stdout", "-q"], stdin=theirs, stdout=theirs, env=environment(), check=True)
        assert ours.recv(100) == record

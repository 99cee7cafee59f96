"""Jobs on real Dask schedulers and workers, all on loopback."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

import gpulighter
from gpulighter._blocks.inputs import Input
from gpulighter._cluster.shards import shard
from gpulighter._engine.engine import Resources
from gpulighter._reads.opening.sources import Source
from tests.support.files import COMPRESSORS, ROOT, environment, files_in
from tests.support.reads import (
    Read,
    fastq,
    genome_with_repeats,
    random_bases,
    simulate,
    with_noisy_reads_and_adapters,
    wrap,
)

distributed = pytest.importorskip("distributed")
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("cluster")]

DASK = [sys.executable, "-m", "dask"]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder, stack):
        self._folder, self._stack, self.workers = folder, stack, []
        self._start(["scheduler", *ON_LOOPBACK, "--port", "0", "--scheduler-file", "scheduler.json"], environment())
        self.client = stack.enter_context(
            distributed.Client(scheduler_file=folder / "scheduler.json", set_as_default=False)
        )
        self.address = self.client.scheduler.address

    def _start(self, arguments, env, prefix=()):
        process = subprocess.Popen([*prefix, *DASK, *arguments], cwd=self._folder, env=env, **QUIET)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process

    def add_worker(self, env=None, prefix=()):
        arguments = ["worker", self.address, *ON_LOOPBACK, "--nthreads", "1", "--no-nanny", "--local-directory", "."]
        self.workers.append(self._start(arguments, env or environment(), prefix))

    def kill(self, worker):
        self.workers.remove(worker)
        worker.kill()

    def resize(self, count):
        while len(self.workers) > count:
            self.kill(self.workers[-1])
        while len(self.workers) < count:
            self.add_worker()
        deadline = time.monotonic() + 120
        while len(self.client.nthreads()) != count:
            assert time.monotonic() < deadline
            time.sleep(0.05)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("dask"), stack)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Mates of several cells each, whose quality lines often start with '@', and some of which are unfixable."""
    folder, reads = tmp_path_factory.mktemp("reads"), simulate(size=100_000, depth=36).reads
    reads = [
        Read(name, random_bases(100, at) if at % 997 == 0 else bases, "@" + scores[1:])
        for at, (name, bases, scores) in enumerate(reads)
    ]
    (folder / "r1.fq").write_text(fastq(reads[::2]))
    (folder / "r2.fq.gz").write_bytes(
        COMPRESSORS["bgzf"](fastq(read._replace(name=read.name * 2) for read in reads[1::2]).encode())
    )
    (folder / "stream.fq.gz").write_bytes(COMPRESSORS["gzip"](fastq(reads * 2).encode(), compresslevel=1))
    # Read as four-line records, these qualities look like the start of one.
    deceptive = [
        Read(name, wrap(bases, 25), f"{scores[:25]}\n@{'A' * 24}\n{'A' * 25}\n+{'I' * 24}")
        for name, bases, scores in reads
    ]
    (folder / "wrapped.fq").write_text(fastq(deceptive))
    return folder


def job(inputs, folder, **options):
    extras = {"save_trusted": "set.glt", "corrections": "log.tsv.gz", "multiqc": "."}
    paths = {name: Path(folder, file) for name, file in extras.items()}
    summary = gpulighter.correct(inputs, output_dir=folder, batch_size=5000, **paths, **options)
    assert summary.bases_corrected > 10000
    # The General Statistics hold estimates, which a run on a loaded set does not make.
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if "_stats_" not in path.name}


PAIRED = {"paired": True, "discard": True, "trim": True, "annotate": True}


def test_filters_that_come_out_too_full_are_made_again_on_every_worker(cluster, data, monkeypatch):
    cluster.resize(2)
    monkeypatch.setattr("gpulighter._methods.sampled.buckets_for", lambda *sizes: 2000)
    expected = job([data / "r1.fq"], "local")
    assert len(expected["set.glt"]) > 2 * 2000 * 16
    assert job([data / "r1.fq"], "remote", scheduler=cluster.address) == expected


@pytest.mark.parametrize(("workers", "method"), [(1, "adaptive"), (2, "lighter"), (2, "adaptive"), (3, "adaptive")])
def test_output_is_a_local_runs(cluster, data, monkeypatch, workers, method):
    cluster.resize(workers)
    monkeypatch.setattr("gpulighter._backends.base.SEGMENT_BUCKETS", 5000)
    monkeypatch.setattr("gpulighter._reads.writing.parallel_writes.SHARED_GRAIN", 4096)
    mates, options = [data / "r1.fq", data / "r2.fq.gz"], {"method": method, **PAIRED}
    expected = job(mates, "local", report="local/r.html", **options)
    # The client must never parse a read.
    monkeypatch.setattr("gpulighter._reads.parsing.blocks._parse", None)
    assert job(mates, "spread", report="spread/r.html", scheduler=cluster.address, **options) == expected


def test_wrong_guesses_at_boundaries_and_loaded_sets(cluster, data):
    cluster.resize(3)
    expected = job(data / "wrapped.fq", "local", interleaved=True, discard=True)
    assert job(data / "wrapped.fq", "spread", interleaved=True, discard=True, scheduler=cluster.address) == expected
    options = {"load_trusted": "local/set.glt", "interleaved": True, "discard": True}
    assert job(data / "wrapped.fq", "loaded", scheduler=cluster.address, **options) == expected


def test_workers_share_an_ordinary_gzip_file(cluster, data, monkeypatch):
    cluster.resize(3)
    shares = []
    monkeypatch.setattr("gpulighter._cluster.client.shard", lambda *given: shares.append(shard(*given)) or shares[-1])
    assert job(data / "stream.fq.gz", "spread", scheduler=cluster.address) == job(data / "stream.fq.gz", "local")
    assert [[len(parts) for parts in shards] for shards in shares] == [[1, 0, 0], *[[1, 1, 1]] * 5]


def test_other_codecs_say_that_workers_are_idle(cluster, data):
    cluster.resize(3)
    Path("in.fq.zst").write_bytes(COMPRESSORS["zstd"]((data / "r1.fq").read_bytes()))
    summary = gpulighter.correct("in.fq.zst", scheduler=cluster.address, output_dir="spread")
    assert ["2 of 3 workers will be idle" in warning for warning in summary.warnings] == [True]
    assert summary.device.endswith(" on 3 workers")
    gpulighter.correct("in.fq.zst")
    assert Path("spread/in.cor.fq.zst").read_bytes() == Path("in.cor.fq.zst").read_bytes()


def test_a_bad_record_in_a_later_shard_is_located_and_leaves_nothing(cluster, data, cli):
    cluster.resize(3)
    Path("bad.fq").write_text((data / "r1.fq").read_text() * 2 + "@r\nAC!T\n+\nIIII\n")
    assert "bad.fq: line 144002: '!'" in cli("bad.fq", "--scheduler", cluster.address, code=1).error
    assert files_in(".") == ["bad.fq"]


@pytest.mark.parametrize("stage", ["survey", "sample", "trust", "mates", "correct"])
def test_a_worker_killed_during_a_pass_changes_no_byte(cluster, data, stage):
    cluster.resize(3)

    def kill_one(current, done, total):
        if current == stage and len(cluster.workers) == 3:
            assert done < total
            cluster.kill(cluster.workers[0])

    mates = [data / "r1.fq", data / "r2.fq.gz"]
    options = {**PAIRED, "scheduler": cluster.address, "progress": kill_one}
    assert job(mates, "spread", **options) == job(mates, "local", **PAIRED)
    assert len(cluster.workers) == 2


@pytest.fixture(scope="module")
def repeats(tmp_path_factory):
    genome = genome_with_repeats(copies=100) + random_bases(40_000, 999)
    return with_noisy_reads_and_adapters(genome).write(tmp_path_factory.mktemp("repeats") / "in.fq")


@pytest.mark.parametrize("stage", [None, "shorten", "correct"])
def test_two_k_give_a_local_runs_bytes_even_if_a_worker_dies(cluster, repeats, stage):
    cluster.resize(3)

    def kill_one(current, done, total):
        if current == stage and len(cluster.workers) == 3:
            cluster.kill(cluster.workers[0])

    expected = job(repeats, "local")
    assert b'"short_k"' in expected["set.glt"]
    assert job(repeats, "spread", scheduler=cluster.address, progress=kill_one) == expected
    assert job(repeats, "loaded", scheduler=cluster.address, load_trusted="local/set.glt") == expected


def test_a_job_starts_again_if_filter_a_is_needed_after_it_was_replaced(cluster, repeats, monkeypatch):
    """The trust pass is asked for once more, as Dask does when it has lost part of filter B."""
    cluster.resize(2)
    expected, asked = job(repeats, "local"), []
    runner_class = pytest.importorskip("gpulighter._cluster.client").ClusterRunner
    replace_sampled = runner_class.replace_sampled

    def and_ask_again(runner):
        earlier = runner._setup
        replace_sampled(runner)
        if not asked:
            asked.append(runner.start())
            runner._setup = earlier
            runner.start()

    monkeypatch.setattr(runner_class, "replace_sampled", and_ask_again)
    summary = gpulighter.correct(repeats, output_dir="spread", scheduler=cluster.address)
    assert summary.warnings == ("starting again: part of the trusted k-mers was lost with a worker",)
    assert Path("spread/in.cor.fq").read_bytes() == expected["in.cor.fq"]


SET_INTERVAL = "setattr(__import__('gpulighter._cluster.worker', fromlist=['_']), 'PROGRESS_SECONDS', {})"


def test_every_pass_reports_progress_however_short(cluster, data):
    cluster.resize(2)
    stages = set()
    cluster.client.run(eval, SET_INTERVAL.format(3600), {})
    try:
        gpulighter.correct(
            data / "r1.fq", output_dir=".", scheduler=cluster.address, progress=lambda stage, *_: stages.add(stage)
        )
    finally:
        cluster.resize(0)
    assert stages >= {"survey", "sample", "trust", "correct"}


KILLED_CLIENT = """
import os, signal, sys, gpulighter
def die(stage, done, total):
    if stage == "trust":
        os.kill(os.getpid(), signal.SIGKILL)
gpulighter.correct(sys.argv[1], scheduler=sys.argv[2], batch_size=5000, progress=die)
"""
JOBS_HELD = "len(__import__('gpulighter._cluster.worker', fromlist=['_'])._residents)"


def test_a_killed_clients_filters_are_freed_on_the_workers(cluster, data):
    cluster.resize(2)
    client = subprocess.run([sys.executable, "-c", KILLED_CLIENT, data / "r1.fq", cluster.address], env=environment())
    assert client.returncode == -signal.SIGKILL
    deadline = time.monotonic() + 60
    while any(cluster.client.run(eval, JOBS_HELD, {}).values()):
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_a_worker_of_another_version_is_refused(cluster, cli, reads_fq):
    cluster.resize(1)
    shutil.copytree(ROOT / "gpulighter", "other/gpulighter")
    Path("other/gpulighter/_version.py").write_text('__version__ = "0.0.1"\n')
    cluster.add_worker(environment(PYTHONPATH=Path("other").absolute()))
    cluster.resize(2)
    assert "has gpulighter 0.0.1, but this is" in cli(reads_fq, "--scheduler", cluster.address, code=1).error
    cluster.resize(1)


def test_a_file_that_a_worker_cannot_see_is_refused(cluster, cli, reads_fq):
    cluster.resize(1)
    with open(reads_fq) as only_here:
        path = f"/proc/self/fd/{os.dup2(only_here.fileno(), 777)}"
        finished = cli(path, "--scheduler", cluster.address, code=1)
        os.close(777)
    assert f"cannot see {path}" in finished.error and "checking the reads" not in finished.stderr
    assert files_in(".") == ["reads.fq"]


def test_an_unreachable_scheduler(cli, reads_fq, monkeypatch):
    monkeypatch.setattr("gpulighter._cluster.client.CONNECT_SECONDS", 1)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert f"cannot reach a Dask scheduler at {address}" in cli(reads_fq, "--scheduler", address, code=1).error
    assert files_in(".") == ["reads.fq"]


@pytest.mark.parametrize("workers", [1, 2, 5, 32])
def test_shards_cover_every_cell_once_and_evenly(workers):
    sizes = [(1000, None), (10, None), (25, "gzip"), (333, None), (1, None)]
    inputs = [Input(at, Source("", "", (size, 0), codec, None), 10, None) for at, (size, codec) in enumerate(sizes)]
    shards = shard(inputs, workers)
    for input_file in inputs:
        cells = [part.cells for parts in shards for part in parts if part.input is input_file]
        assert (
            cells == [None]
            if input_file.source.codec
            else [cell for some in cells for cell in some] == list(range(input_file.cells))
        )
    loads = [sum(len(part.cells) if part.cells else 10 for part in parts) for parts in shards]
    assert max(loads) <= max(146 / workers + 1.5, 10)


def test_a_task_does_not_print_its_arguments():
    worker = pytest.importorskip("gpulighter._cluster.worker")
    setup = worker.Setup("job", Resources("cpu", 1, None), 1)
    assert repr(worker.Task(setup, worker.Call(len, (bytes(1000),)))) == "<len of job>"


def test_trimmed_samples_are_a_local_runs(cluster):
    cluster.resize(2)
    reads = with_noisy_reads_and_adapters(genome_with_repeats(copies=20)).reads
    Path("run").mkdir()
    for part, name in enumerate(("a_L001_R1", "a_L001_R2", "a_L002_R1", "a_L002_R2")):
        Path(f"run/{name}.fq").write_text(fastq(reads[part::4][: len(reads) // 4]).rstrip())
    outputs = []
    for folder, scheduler in (("local", None), ("remote", cluster.address)):
        run = gpulighter.correct_samples(
            "run", output_dir=folder, scheduler=scheduler, trim_adapters=True, min_length=100
        )
        assert run.samples[0].summary.files[3].with_adapter and run.samples[0].summary.files[3].dropped
        outputs.append({path.name: path.read_bytes() for path in Path(folder).iterdir()})
    assert outputs[0] == outputs[1]

"""`--gpus`: a worker for each GPU."""

import contextlib
import gzip
import json
import os
from pathlib import Path

import pytest

import gpulighter
from tests.support.files import environment, run_command
from tests.support.gpus import only_emulated
from tests.support.reads import sequences_in, simulate

pytestmark = only_emulated
distributed, psutil = pytest.importorskip("distributed"), pytest.importorskip("psutil")
gpu_cluster = pytest.importorskip("gpulighter._cluster.local").gpu_cluster


def test_gpus_starts_a_worker_for_each_gpu_and_stops_it(reads_fq):
    simulate(size=40_000).write(reads_fq)
    env = environment(EMULATOR_GPUS=3, GPULIGHTER_TEST_MARK=os.getcwd())
    finished = run_command(reads_fq, "--gpus", "0,2", "-o", "spread", "--json", "s.json", env=env)
    assert finished.returncode == 0 and all(
        line.startswith(b"gpulighter: ") for line in finished.stderr.splitlines()
    ), finished.stderr
    assert json.loads(Path("s.json").read_text())["device"] == "GPU (PTX emulator) on 2 workers"
    gpulighter.correct(reads_fq, device="cpu")
    assert Path("spread/reads.cor.fq").read_bytes() == Path("reads.cor.fq").read_bytes()
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            is_ours = f"GPULIGHTER_TEST_MARK={os.getcwd()}".encode() in (process / "environ").read_bytes()
            assert not is_ours or b"resource_tracker" in (process / "cmdline").read_bytes()


def test_workers_take_their_parts_of_a_gzip_file_on_their_gpus(reads_fq):
    Path("in.fq.gz").write_bytes(gzip.compress(simulate(size=20_000).write(reads_fq).read_bytes()))
    flags = "--gpus", "all", "--gpu-io", "on", "-o", "spread", "--json", "s.json"
    finished = run_command("in.fq.gz", *flags, env=environment(EMULATOR_GPUS=2))
    assert finished.returncode == 0, finished.stderr
    assert json.loads(Path("s.json").read_text())["gpu_io_share"] == 1
    gpulighter.correct("in.fq.gz", device="cpu")
    assert Path("spread/in.cor.fq.gz").read_bytes() == Path("in.cor.fq.gz").read_bytes()


def test_the_local_cluster_listens_on_loopback_only(monkeypatch):
    monkeypatch.setenv("EMULATOR_GPUS", "8")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,7")
    with gpu_cluster("all") as address, distributed.Client(address, set_as_default=False) as client:
        assert sorted(client.run(os.getenv, "CUDA_VISIBLE_DEVICES").values()) == ["4", "7"]
        processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
        listening = [
            found.laddr.ip for process in processes for found in process.net_connections() if found.status == "LISTEN"
        ]
    assert set(listening) == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("gpus", "message"), [("0,5", "from 0 to 0"), ("0,0", "each GPU once"), ("some", "takes `all`")]
)
def test_gpus_that_do_not_exist_are_refused(cli, reads_fq, gpus, message):
    assert message in cli(reads_fq, "--gpus", gpus, code=2).error


CRASH_AT_TRUST = """
import os
from gpulighter._engine.engine import Engine
Engine.each_batch = lambda *given, usual=Engine.each_batch: (usual(*given), os.putenv("EMULATOR_CRASHED", "1"))
"""


def test_a_job_starts_again_on_the_cpu_when_a_workers_gpu_fails(reads_fq, expected):
    with gpu_cluster("0") as address, distributed.Client(address, set_as_default=False) as client:
        client.run(exec, CRASH_AT_TRUST, {})
        summary = gpulighter.correct(reads_fq, scheduler=address)
    assert summary.device == "CPU on 1 worker" and ["launch failure" in text for text in summary.warnings] == [True]
    assert sequences_in("reads.cor.fq") == expected


def test_samples_share_one_cluster_of_gpus(small):
    Path("run").mkdir()
    for name in ("a_L001", "a_L002", "b"):
        small.write(f"run/{name}.fq")
    finished = run_command("--samples", "run", "--gpus", "all", "-o", "spread", env=environment(EMULATOR_GPUS=2))
    assert finished.returncode == 0 and b"on 2 workers" in finished.stderr, finished.stderr
    gpulighter.correct_samples("run", device="cpu")
    assert all(path.read_bytes() == Path(path.name).read_bytes() for path in Path("spread").iterdir())

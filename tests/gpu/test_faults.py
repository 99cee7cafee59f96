"""A GPU that is missing, busy, full, too old or broken."""

import gzip
import io
import subprocess
import sys
from pathlib import Path

import pytest

import gpulighter
from gpulighter._backends.cuda import launcher
from gpulighter._backends.cuda.backend import CudaBackend
from gpulighter._backends.cuda.driver import nvrtc_version
from gpulighter._backends.cuda.launcher import Launcher
from gpulighter._job.gpu_check import CASES
from tests.support.files import environment, files_in, run_command
from tests.support.gpus import only_emulated
from tests.support.reads import fastq, sequences_in, simulate

pytestmark = only_emulated


def raising(error):
    def call(*_):
        raise error

    return call


def at_kernel(patch, kernel, action):
    """Instead of launching it."""
    launch = Launcher.__call__
    patch.setattr(Launcher, "__call__", lambda *given: action() if given[1] == kernel else launch(*given))


def old_driver(patch, cupy):
    patch.setattr(cupy.cuda.runtime, "driverGetVersion", lambda: 12040)
    patch.setattr(cupy.cuda.runtime, "getDeviceCount", raising(cupy.cuda.runtime.CUDARuntimeError(35)))


def variable(name, value):
    return lambda patch, _: patch.setenv(name, str(value))


FAULTS = {
    "no driver": (
        lambda patch, cupy: patch.setattr(cupy.cuda.runtime, "driverGetVersion", lambda: 0),
        "no NVIDIA driver was found",
        "--device cpu",
    ),
    "old driver": (old_driver, "supports CUDA 12.4, which is too old", "update the driver"),
    "no device": (variable("CUDA_VISIBLE_DEVICES", ""), "no CUDA device is visible", "CUDA_VISIBLE_DEVICES"),
    "busy": (variable("EMULATOR_CONTEXT_ERROR", 46), "is busy", "nvidia-smi"),
    "full": (variable("EMULATOR_CONTEXT_ERROR", 2), "is out of memory", "nvidia-smi"),
    "too small": (variable("EMULATOR_MEMORY", 9_000_000), "the batches need", "larger GPU"),
    "no compiler": (
        lambda patch, _: patch.setattr("cupy_backends.cuda.libs.nvrtc.getVersion", raising(OSError("gone\nmore"))),
        "NVRTC, was not found (gone)",
        "`cuda13` extra",
    ),
    "no headers": (
        lambda patch, _: patch.setattr(launcher, "joined_source", lambda file: "#include <absent.h>"),
        "the kernels do not compile",
        "`cuda13` extra",
    ),
    "wrong answer": (
        lambda patch, _: at_kernel(patch, "search_rows", lambda: None),
        "wrong answer in the self-test (adaptive correction)",
        "--device cpu",
    ),
    "crash": (
        lambda patch, cupy: at_kernel(patch, "trust_rows", raising(cupy.cuda.driver.CUDADriverError(719))),
        "launch failure",
        "--check-gpu",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_an_unusable_gpu_gives_way_to_the_cpu_or_says_how_to_cure_it(cupy, monkeypatch, cli, reads_fq, expected, fault):
    arrange, cause, remedy = FAULTS[fault]
    arrange(monkeypatch, cupy)
    message = cli(reads_fq, "--device", "cuda", code=1).error
    assert cause in message and remedy in message
    assert ("do not compile" in message) == (fault == "no headers")
    assert files_in(".") == ["reads.fq"]
    lines = cli(reads_fq).stderr.splitlines()
    assert [cause in line for line in lines if "using the CPU" in line] == [True]
    assert "on CPU" in lines[-1]
    assert sequences_in("reads.cor.fq") == expected


def test_check_gpu_fails_on_a_wrong_answer_and_names_it(monkeypatch, cli):
    at_kernel(monkeypatch, "greedy_rows", lambda: None)
    monkeypatch.setattr("gpulighter._job.gpu_check.CASES", CASES[3:4])
    monkeypatch.setattr("gpulighter._job.gpu_check.TEXT_CASES", [])
    finished = cli("--check-gpu", code=1)
    assert b"WRONG in greedy correction at k 23" in finished.stdout and "paste this report" in finished.error


@pytest.mark.parametrize("capability", [37, 60, 70])
def test_the_owner_of_an_old_gpu_is_told_what_can_serve_it(reads_fq, capability):
    if capability > 50 and nvrtc_version()[0] == 12:
        pytest.skip("CUDA 12 serves it")
    message = run_command(reads_fq, "--device", "cuda", env=environment(EMULATOR_CAPABILITY=capability)).stderr.decode()
    assert f"compute capability {capability / 10}" in message
    assert ("`cuda12` extra" in message) == (capability > 50)


def test_filters_too_large_for_the_gpu_go_to_the_cpu(cli, reads_fq, monkeypatch):
    monkeypatch.setenv("EMULATOR_MEMORY", "300000000")
    assert "need 658 MB, but the GPU" in cli(reads_fq, "--device", "cuda", "--genome-size", "100m", code=1).error
    monkeypatch.setattr("gpulighter._methods.adaptive.parameters.ADAPTIVE_BYTES_PER_BASE", 60_000)
    assert "larger GPU" in cli(reads_fq, "--device", "cuda", code=1).error
    log = cli(reads_fq, "-o", "fallen").stderr
    assert "using the CPU: the Bloom filters need" in log and "on CPU" in log
    cli(reads_fq, "--device", "cpu")
    assert sequences_in("fallen/reads.cor.fq") == sequences_in("reads.cor.fq")


def fill_the_gpu_at(monkeypatch, cupy, step):
    """From that step on, nothing more can be allocated."""
    original = getattr(CudaBackend, step)

    def call(backend, *arguments):
        monkeypatch.setattr("gpulighter._backends.cuda.streams.CudaStream._room", lambda *_: cupy.empty(1 << 40))
        return original(backend, *arguments)

    monkeypatch.setattr(CudaBackend, step, call)


@pytest.mark.parametrize("step", ["write_slab", "survey", "sample", "trust", "read_buckets", "correct"])
def test_auto_finishes_on_the_cpu_when_the_gpu_fills_midway(cupy, monkeypatch, reads_fq, step):
    monkeypatch.setattr("gpulighter._backends.selftest.CPU_ANSWERS", {})
    fill_the_gpu_at(monkeypatch, cupy, step)
    with pytest.raises(gpulighter.ResourceError, match="out of memory"):
        gpulighter.correct(reads_fq, device="cuda")
    assert files_in(".") == ["reads.fq"]
    summary = gpulighter.correct(reads_fq, output_dir="auto", save_trusted="auto/set.glt")
    assert summary.device == "CPU" and ["out of memory" in warning for warning in summary.warnings] == [True]
    gpulighter.correct(reads_fq, device="cpu", output_dir="cpu", save_trusted="cpu/set.glt")
    assert files_in("auto") == files_in("cpu")
    assert all(Path("auto", name).read_bytes() == Path("cpu", name).read_bytes() for name in files_in("cpu"))


def test_a_set_is_built_on_the_cpu_when_the_gpu_fills(cupy, monkeypatch, reads_fq):
    monkeypatch.setattr("gpulighter._backends.selftest.CPU_ANSWERS", {})
    fill_the_gpu_at(monkeypatch, cupy, "trust")
    gpulighter.TrustedSet.build(reads_fq).save("auto.glt")
    gpulighter.TrustedSet.build(reads_fq, device="cpu").save("cpu.glt")
    assert Path("auto.glt").read_bytes() == Path("cpu.glt").read_bytes()


def test_a_stream_gets_no_byte_twice_when_the_job_starts_again(cupy, monkeypatch):
    class Filling(io.BytesIO):
        def write(self, content):
            fill_the_gpu_at(monkeypatch, cupy, "correct")
            return super().write(content)

    reads, streams = simulate(size=20_000).write(Path("reads.fq")), (Filling(), io.BytesIO())
    summary = gpulighter.correct([reads, reads], output_stream=streams[0])
    gpulighter.correct([reads, reads], output_stream=streams[1], device="cpu")
    assert summary.device == "CPU" and streams[0].getvalue() == streams[1].getvalue()


CRASHING = """
import os, sys
from gpulighter._cli import console, main
def crash(self, stage, done, total):
    if stage == sys.argv[1]:
        os.environ["EMULATOR_CRASHED"] = "1"
console.Console.progress = crash
sys.exit(main.main(sys.argv[2:]))
"""


@pytest.mark.parametrize(("stage", "device"), [("survey", "auto"), ("sample", "cuda"), ("trust", "auto")])
def test_a_crashed_gpu_costs_one_line_and_no_traceback(reads_fq, expected, stage, device):
    command = [sys.executable, "-c", CRASHING, stage, reads_fq, "-q", "--device", device]
    finished = subprocess.run(command, env=environment(), capture_output=True, text=True)
    assert ["launch failure" in line for line in finished.stderr.splitlines()] == [True], finished.stderr
    if device == "auto":
        assert finished.returncode == 0 and sequences_in("reads.cor.fq") == expected
    else:
        assert finished.returncode == 1 and files_in(".") == ["reads.fq"]


@pytest.mark.parametrize("stage", ["survey", "correct"])
def test_a_crash_while_the_gpu_has_the_text_costs_one_line_too(small, stage):
    """Long names make two blocks of few reads."""
    reads = [read._replace(name=read.name + "x" * 700) for read in small.reads]
    Path("reads.fq.gz").write_bytes(gzip.compress(fastq(reads).encode()))
    flags = ["reads.fq.gz", "-q", "--gpu-io", "on", "-t", "1", "--device", "cuda"]
    variables = environment(EMULATOR_MEMORY=200_000_000)
    finished = subprocess.run([sys.executable, "-c", CRASHING, stage, *flags], env=variables, capture_output=True)
    assert [b"launch failure" in line for line in finished.stderr.splitlines()] == [True], finished.stderr
    assert finished.returncode == 1 and files_in(".") == ["reads.fq.gz"]

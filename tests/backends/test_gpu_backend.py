"""How the product treats a GPU, seen through the test double, and that the double is as strict as it claims."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpulighter
from gpulighter._backends.base import Half
from gpulighter._backends.cuda.backend import CudaBackend
from gpulighter._backends.cuda.channels import Channel
from gpulighter._backends.cuda.launcher import Launcher
from gpulighter._backends.cuda.source import kernel_declarations
from gpulighter._backends.selftest import tested_gpu as open_tested_gpu
from gpulighter._layout import Filter, SampleRule
from tests.backends.test_parity import packed_from
from tests.support.files import ROOT, environment, files_in
from tests.support.reads import sequences_in, simulate

FAULTS = {
    "no driver": ({"driver_version": 0}, "no NVIDIA driver was found", "--device cpu"),
    "old driver": ({"driver_version": 11000}, "CUDA does not start", "update the driver"),
    "no device": ({"devices": 0}, "no CUDA device is visible", "CUDA_VISIBLE_DEVICES"),
    "no compiler": ({"compile_error": "libnvrtc.so is missing\nmore"}, "libnvrtc.so is missing", "`cuda13` extra"),
    "wrong answer": ({"skipped_kernel": "search_rows"}, "wrong answer in the self-test", "--device cpu"),
    "crash": ({"failing_kernel": "trust_rows"}, "launch failure", "nvidia-smi"),
    "no memory": ({"memory": 1000}, "ran out of memory", "--device cpu"),
    "too small": ({"memory": 3_000_000}, "less than 256 MB free", "--device cpu"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_an_unusable_gpu_gives_way_to_the_cpu_or_says_how_to_cure_it(double, cli, reads_fq, expected, fault):
    settings, cause, cure = FAULTS[fault]
    vars(double.state).update(settings)
    message = cli(reads_fq, "--device", "cuda", code=1).error
    assert cause in message and cure in message
    assert files_in(".") == ["reads.fq"]
    lines = cli(reads_fq).stderr.splitlines()
    assert [cause in line for line in lines if "using the CPU" in line] == [True]
    assert "on CPU" in lines[-1]
    assert sequences_in("reads.cor.fq") == expected


def test_filters_too_large_for_the_card_go_to_the_cpu(double, cli, reads_fq, monkeypatch):
    double.state.memory = 300_000_000
    assert "need 700 MB, more than GPU" in cli(reads_fq, "--device", "cuda", "--genome-size", "100m", code=1).error
    monkeypatch.setattr("gpulighter._methods.adaptive.parameters.ADAPTIVE_BYTES_PER_BASE", 60_000)
    assert "larger card" in cli(reads_fq, "--device", "cuda", code=1).error
    log = cli(reads_fq, "-o", "fallen").stderr
    assert "using the CPU: the filters need" in log and "on CPU" in log
    cli(reads_fq, "--device", "cpu")
    assert sequences_in("fallen/reads.cor.fq") == sequences_in("reads.cor.fq")


def test_auto_takes_a_working_gpu_and_names_it(double, cli, reads_fq, expected):
    assert "on GPU (Test double)" in cli(reads_fq).stderr
    assert sequences_in("reads.cor.fq") == expected


def test_the_self_test_runs_every_kernel(double):
    open_tested_gpu()
    assert set(double.state.launches) == set(kernel_declarations())


def test_a_gpu_that_fails_in_the_middle_leaves_nothing(double, reads_fq):
    def break_it(stage, done, total):
        double.state.failing_kernel = "trust_rows"

    with pytest.raises(gpulighter.ResourceError, match="launch failure"):
        gpulighter.correct(reads_fq, device="cuda", progress=break_it)
    assert files_in(".") == ["reads.fq"]


def test_batches_stay_on_the_device_and_only_edits_come_back(double):
    reads, traffic = simulate(size=20000).write(Path("reads.fq")), {}

    def note(stage, done, total):
        traffic[stage] = double.state.uploaded, double.state.downloaded

    summary = gpulighter.correct(reads, device="cuda", progress=note)
    assert traffic["trust"][0] - traffic["survey"][0] < 6000  # the bars, and no reads
    before = double.state.downloaded
    assert before - traffic["trust"][1] < summary.files[0].bases


def test_batch_size_follows_free_device_memory(double):
    sizes = []
    for double.state.memory in (1 << 30, 1 << 33, 1 << 36):
        sizes.append(CudaBackend(double).cell_bytes(threads=16))
    assert sizes[0] < sizes[1] < sizes[2]


def test_a_missing_wait_gives_wrong_bytes(double, small, monkeypatch):
    def sampled_bits():
        backend = CudaBackend(double)
        backend.allocate(64, (Half.SAMPLED, Half.TRUSTED))
        backend.sample(packed_from(small.reads[:9]).batch, SampleRule(21, 0, 1 << 31, 1))
        return backend.read_buckets(Half.SAMPLED, 0, 64).any()

    assert sampled_bits()
    monkeypatch.setattr(CudaBackend, "wait", lambda self: None)
    assert not sampled_bits()


def test_the_launcher_refuses_what_cupy_would_pass_silently(double):
    launch, channel = Launcher(double), Channel(double)
    words, raw = channel.scratch(8)[0], channel.scratch(8)[0].view(np.uint8)
    bloom = Filter(words, 2, 2, 255)
    for arguments in [
        (bloom, 0, 2),
        (bloom, 0, 2.0, words),
        (bloom, 0, 2, raw),
        (bloom, 0, 2, np.zeros(1, np.int64)),
        (bloom, 0, 2, words[::2]),
        (tuple(bloom), 0, 2, words),
        (bloom._replace(words=np.zeros(8, np.int64)), 0, 2, words),
    ]:
        with pytest.raises(TypeError):
            launch("read_buckets", 4, *arguments)


def test_the_double_refuses_host_access_and_bad_arguments(double):
    array, kernel = double.empty(4, np.int64), Launcher(double)._kernels["read_buckets"]
    pointless = np.zeros(4, np.int64).view([("words", np.int64, 4)])
    for misuse in [
        lambda: array[0],
        lambda: np.asarray(array),
        lambda: array.set(np.zeros(4, np.int64)),
        lambda: kernel((1,), (32,), (array,)),
        lambda: kernel((1,), (32,), (pointless, np.int64(0), np.int64(1), array)),
        lambda: kernel((1,), (32,), (pointless, 0, 1, array)),
    ]:
        with double.cuda.Stream(non_blocking=True), pytest.raises(double._device.MisuseError):
            misuse()


def under_sanitizers(*arguments):
    def library(name):
        return subprocess.run(["g++", f"-print-file-name={name}"], capture_output=True, text=True).stdout.strip()

    preload = f"{library('libasan.so')} {library('libstdc++.so')}"
    env = environment(CUPY_DOUBLE_SANITIZE=1, LD_PRELOAD=preload, ASAN_OPTIONS="detect_leaks=0")
    return subprocess.run([sys.executable, *arguments], env=env, cwd=ROOT, capture_output=True, text=True)


@pytest.mark.slow
def test_kernels_are_clean_under_asan_and_ubsan():
    chosen = "double and not whole_jobs and not (level and not 21)"
    finished = under_sanitizers(
        "-m", "pytest", "tests/backends/test_parity.py", "-qsx", "-n0", "-p", "no:cacheprovider", "-k", chosen
    )
    assert finished.returncode == 0, finished.stdout[-2000:] + finished.stderr[-4000:]
    assert " passed" in finished.stdout


OVERRUN = """
import sys; sys.path.insert(0, "tests/double")
import cupy
from gpulighter._backends.cuda.channels import Channel
from gpulighter._backends.cuda.launcher import Launcher
from gpulighter._layout import Filter
channel = Channel(cupy)
words, too_few = channel.scratch(8, 6)
with channel.stream:
    Launcher(cupy)("read_buckets", 8, Filter(words, 4, 2, 255), 0, 4, too_few)
channel.stream.synchronize()
"""


@pytest.mark.slow
def test_the_sanitizers_see_an_overrun_inside_a_channels_buffer():
    assert "AddressSanitizer: use-after-poison" in under_sanitizers("-c", OVERRUN).stderr

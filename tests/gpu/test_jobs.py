"""Whole jobs on a GPU give output identical to the CPU's."""

import contextlib
import importlib.util
import re
from pathlib import Path

import pytest

import gpulighter
from gpulighter._backends.cuda.source import kernel_declarations
from gpulighter._backends.selftest import tested_gpu as open_tested_gpu
from gpulighter._blocks.loader import BlockLoader
from gpulighter._job.gpu_check import CASES, TEXT_CASES
from gpulighter._native import loader
from tests.support.gpus import IS_EMULATED
from tests.support.reads import (
    PARITY_READS,
    genome_with_repeats,
    sequences_in,
    seven_copies,
    simulate,
    with_noisy_reads_and_adapters,
)
from tests.support.realistic import fastq_of

HAS_MATPLOTLIB = importlib.util.find_spec("matplotlib") is not None


def whole_job(reads, device, **options):
    extras = {"save_trusted": "set.glt", "corrections": "log.tsv"} | ({"report": "page.html"} if HAS_MATPLOTLIB else {})
    paths = {name: Path(device, file) for name, file in extras.items()}
    summary = gpulighter.correct(
        reads, device=device, output_dir=device, annotate=True, multiqc=device, **paths, **options
    )
    assert summary.device.startswith("CPU" if device == "cpu" else "GPU")
    assert summary.bases_corrected > 1000
    return {path.name: path.read_bytes() for path in Path(device).iterdir()}


@pytest.mark.parametrize("method", ["adaptive", "lighter"])
def test_whole_jobs_agree_on_generated_reads(bounded, reads_fq, method):
    assert whole_job(reads_fq, "cuda", method=method, batch_size=100, threads=3) == whole_job(
        reads_fq, "cpu", method=method
    )


def test_whole_jobs_agree_under_a_protected_quality(reads_fq):
    assert whole_job(reads_fq, "cuda", protect_quality=25) == whole_job(reads_fq, "cpu", protect_quality=25)


def test_whole_jobs_agree_on_the_copies_of_a_repeat():
    reads = seven_copies(1000, 1500, depth=35)[0].write(Path("repeat.fq"))
    assert whole_job(reads, "cuda") == whole_job(reads, "cpu")


def test_whole_jobs_agree_at_two_k():
    reads = with_noisy_reads_and_adapters(genome_with_repeats(copies=20)).write(Path("repeats.fq"))
    expected = whole_job(reads, "cpu")
    assert b'"short_k"' in expected["set.glt"]
    assert whole_job(reads, "cuda", batch_size=300) == expected


@pytest.mark.parametrize("method", ["adaptive", "lighter"])
@pytest.mark.parametrize("name", PARITY_READS)
def test_whole_jobs_agree_on_realistic_reads(name, method):
    lines = fastq_of(name).splitlines(keepends=True)
    Path("real.fq").write_bytes(b"".join(lines[: 4 * PARITY_READS[name] if IS_EMULATED else None]))
    assert whole_job("real.fq", "cuda", method=method) == whole_job("real.fq", "cpu", method=method)


def test_auto_takes_a_working_gpu_and_names_it(cli, reads_fq, expected):
    assert "on GPU (" in cli(reads_fq).stderr
    assert sequences_in("reads.cor.fq") == expected


def test_the_self_test_runs_every_kernel_of_a_job(traffic):
    with contextlib.closing(open_tested_gpu(1, 0)) as gpu:
        assert not [name for name, kernel in kernel_declarations().items() if kernel.is_for_text and traffic[name]]
        BlockLoader(gpu, "on")
    assert set(traffic) - {"up", "down"} == set(kernel_declarations()) - {"probe_buckets"}


def test_a_job_on_the_gpu_loads_none_of_the_cpus_kernels(reads_fq, monkeypatch):
    asked, load, call = set(), loader.load, loader.Kernel.__call__
    monkeypatch.setattr(loader, "load", lambda modules: (asked.update(modules), load(modules)))
    monkeypatch.setattr(
        loader.Kernel, "__call__", lambda kernel, *given: asked.add(kernel.module) or call(kernel, *given)
    )
    gpulighter.correct(reads_fq, device="cuda")
    assert asked and not [module for module in asked if "._kernels." in module]


def test_batches_stay_on_the_device_and_only_edits_come_back(traffic):
    reads, noted = simulate(size=20000).write(Path("reads.fq")), {}
    summary = gpulighter.correct(reads, device="cuda", progress=lambda stage, *_: noted.update({stage: +traffic}))
    assert noted["trust"]["up"] - noted["survey"]["up"] < 6000  # the bars, and no reads
    assert traffic["down"] - noted["trust"]["down"] < summary.files[0].bases


def test_check_gpu_reports_parity_and_both_times(cli, monkeypatch):
    monkeypatch.setattr("gpulighter._job.gpu_check.GENOME_BASES", [50_000])
    monkeypatch.setattr("gpulighter._job.gpu_check.CASES", CASES[4:7])
    monkeypatch.setattr("gpulighter._job.gpu_check.TEXT_CASES", TEXT_CASES[:1])
    report = cli("--check-gpu", "--temp-dir", ".").stdout.decode().splitlines()
    assert [line.split()[0] for line in report] == [
        "gpulighter",
        "CuPy",
        "GPU",
        "kernels:",
        "memory:",
        "job:",
        "GPU",
        "GPU",
        "CPU:",
        "passed",
    ]
    assert "all identical to the CPU's" in report[3] and "identical output" in report[5]
    assert re.fullmatch(
        r"memory: [-+.e\d]+ billion look-ups and [-+.e\d]+ billion inserts per second, at random in .*B", report[4]
    )
    assert "shorten" in report[6] and "--gpu-io on" in report[6] and "--gpu-io off" in report[7]
    assert not list(Path().iterdir())


def test_trimmed_samples_agree_and_share_one_set_up_of_the_gpu(monkeypatch):
    set_ups = []
    monkeypatch.setattr(
        "gpulighter._backends.selftest.tested_gpu", lambda *given: set_ups.append(given) or open_tested_gpu(*given)
    )
    Path("run").mkdir()
    for copies in (2, 8):
        with_noisy_reads_and_adapters(genome_with_repeats(copies=copies)).write(f"run/copies{copies}.fq")
    outputs = []
    for device in ("cuda", "cpu"):
        run = gpulighter.correct_samples("run", device=device, output_dir=device, trim_adapters=True, min_length=100)
        assert all(
            sample.summary.device[:3] == device.upper().replace("CUDA", "GPU") and sample.summary.bases_trimmed
            for sample in run.samples
        )
        outputs.append({path.name: path.read_bytes() for path in Path(device).iterdir()})
    assert outputs[0] == outputs[1] and len(outputs[0]) == 3 and len(set_ups) == 1

"""`python -m bench gpu`, rehearsed on the emulator."""

import json
import os
import shutil
import subprocess
import sys
import time
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from bench.gpu import kernel_clock, kit, large_pair
from bench.gpu.command import PARTS
from bench.gpu.settings import read_records
from bench.harness import tables_on
from tests.support.files import ROOT, environment
from tests.support.gpus import EMULATOR, IS_EMULATED, require, why_no_emulator
from tests.support.reads import genome_with_repeats

BENCH = [sys.executable, "-m", "bench", "gpu", "--kit", "kit", "--work", "work"]
# What a machine that was set up for numerical work lacks of the tests' and the benchmarks' other packages.
ABSENT = ("distributed", "dask", "matplotlib", "psutil", "pyfastx", "rapidgzip")


def script(path, text):
    Path(path).write_text(f"#!/bin/sh\n{text}\n")
    Path(path).chmod(0o755)
    return Path(path).absolute()


def on_a_bare_machine(*arguments):
    require(why_no_emulator())
    Path("absent").mkdir(exist_ok=True)
    for name in ABSENT:
        Path("absent", f"{name}.py").write_text(f"raise ModuleNotFoundError('{name} is absent', name='{name}')")
    variables = environment(PYTEST_DISABLE_PLUGIN_AUTOLOAD=1)
    variables["PYTHONPATH"] += os.pathsep + os.path.abspath("absent")
    return subprocess.run(
        [*([] if IS_EMULATED else EMULATOR), *arguments], env=variables, capture_output=True, text=True
    )


@pytest.fixture
def small_kit():
    Path("kit", kit.READS).mkdir(parents=True)
    shutil.copy(ROOT / "examples" / "R1.fq.gz", Path("kit", kit.READS))
    letters = np.frombuffer(genome_with_repeats(copies=40).encode(), np.uint8)
    kit.save_genome(np.searchsorted(np.frombuffer(b"ACGT", np.uint8), letters).astype(np.uint8), Path("kit"))


@pytest.mark.slow
def test_every_part_runs_and_the_results_can_be_published(small_kit):
    sanitizer = script("sanitizer", f'echo "$1" >> {os.getcwd()}/tools; shift 3; exec "$@"')
    finished = on_a_bare_machine(*BENCH, "--small", "--gigabytes", "0.002", "--sanitizer", sanitizer)
    assert finished.returncode == 0, finished.stdout + finished.stderr + Path("work/log.txt").read_text()[-5000:]
    records = read_records([Path("work/results.jsonl")])
    assert {name: part["outcome"] for name, part in records["part"].items()} == dict.fromkeys(PARTS, "passed")
    assert Path("tools").read_text().split() == ["--tool=memcheck", "--tool=synccheck"]
    assert 20_400_000 in [table["table_bytes"] for table in records["memory"].values()]
    jobs = records["job"].values()
    ways = [("cuda", "on", 1), ("cuda", "auto", 0), ("cuda", "off", 0), ("cpu", "off", 0)]
    assert [(job["device"], job["gpu_io"], job["gpu_io_share"]) for job in jobs] == 3 * ways
    assert [job["threads"] for job in jobs][::4] == [16, 8, 4]
    assert len({job["checksum"] for job in jobs}) == 1 and {job["filter_bytes"] for job in jobs} == {16_000_000}
    assert all(job["bases_corrected"] > 1000 and not job["warnings"] for job in jobs)
    assert all(records["job"]["cuda on 4"]["kernel_seconds"][name] > 0 for name in ("shorten_rows", "inflate_chunks"))
    assert "The GPU was emulated" in Path("work/results.md").read_text()

    for page in (ROOT / "docs").glob("benchmarks*.md"):
        shutil.copy(page, ".")
    publish = [*BENCH, "--publish", "work/results.jsonl", "--page", "benchmarks.md"]
    assert "not from a real GPU" in subprocess.run(publish, env=environment(), capture_output=True, text=True).stderr
    with open("work/results.jsonl", "a") as results:
        print(json.dumps(records["machine"]["machine"] | {"gpu": "NVIDIA L4", "is_emulated": False}), file=results)
    subprocess.run(publish, env=environment(), check=True)
    tables = {table.title: table for table in tables_on(Path("benchmarks-gpu.md").read_text())}
    [modelled] = [row for row in tables["GPU throughput model"].rows if row[0] == "L4"]
    assert [row[-1] for row in tables["Kernels on a GPU"].rows if row[-1]] == modelled[1:-1]
    assert "one NVIDIA L4" in tables["Jobs on a GPU"].method and len(tables["Jobs on a GPU"].rows) == 12


@pytest.mark.slow
def test_a_part_that_fails_or_hangs_does_not_stop_the_others():
    hanging = ["--sanitizer", script("sanitizer", "sleep 600"), "--minutes", "0.02"]
    assert on_a_bare_machine(*BENCH, "--small", "sanitizer", *hanging).returncode == 1
    assert on_a_bare_machine(*BENCH, "--small", "jobs-4", "real-reads").returncode == 1
    parts = read_records([Path("work/results.jsonl")])["part"]
    assert [part["outcome"] for part in parts.values()] == ["failed", "failed", "skipped"]
    assert "stopped after" in parts["sanitizer"]["detail"] and "has no genome" in parts["jobs-4"]["detail"]


@pytest.mark.slow
def test_the_gpu_tests_are_collected_on_a_bare_machine():
    finished = on_a_bare_machine(sys.executable, "-m", "pytest", "--collect-only", "-q", ROOT / "tests" / "gpu")
    assert finished.returncode == 0 and "test_whole_jobs_agree" in finished.stdout, finished.stdout + finished.stderr


def test_only_the_wheels_of_missing_packages_are_used(monkeypatch):
    Path("kit", kit.WHEELS).mkdir(parents=True)
    for name in ("carried_by_the_kit", "numpy"):
        with zipfile.ZipFile(Path("kit", kit.WHEELS, f"{name}-1.0-py3-none-any.whl"), "w") as wheel:
            wheel.writestr(f"{name}.py", "")
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("PYTHONPATH", "")
    kit.use_wheels(Path("kit"), Path("site").absolute())
    assert os.listdir("site") == ["carried_by_the_kit.py"]
    subprocess.run([sys.executable, "-c", "import carried_by_the_kit"], check=True)


def test_the_copies_of_a_genome_keep_its_repeats_and_share_no_kmer():
    unit, between = np.random.default_rng(0).integers(4, size=(2, 100), dtype=np.uint8)
    genome = large_pair.extended(np.concatenate([unit, between, unit]), 24 * 300)
    windows = np.lib.stride_tricks.sliding_window_view(genome.reshape(24, 300), 25, axis=1).reshape(-1, 25)
    assert len({min(bytes(kmer), bytes(3 - kmer[::-1])) for kmer in windows}) == 24 * 200


def test_launches_that_overlap_share_their_time():
    spans = [("a", 0.0, 4.0), ("b", 2.0, 6.0), ("a", 10.0, 11.0), ("b", 12.0, 12.0)]
    assert kernel_clock.seconds_by_kernel(spans) == {"a": 4, "b": 3}


def test_the_readings_of_nvidia_smi_are_taken(monkeypatch):
    script("nvidia-smi", "echo 20; echo '[N/A]'; echo 40; touch ready; exec sleep 600")
    monkeypatch.setenv("PATH", os.getcwd(), prepend=os.pathsep)
    monkeypatch.setattr(kernel_clock, "import_cupy", mock.MagicMock())
    with kernel_clock.utilisation() as readings:
        while not Path("ready").exists():
            time.sleep(0.01)
    assert readings == [20, 40]

"""Limits come from the job's own control group and those above it."""

import resource
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

from gpulighter._basics import machine
from gpulighter._cli.process import allow_many_files

FREE = 1024 * 8_000_000
# /proc/self/cgroup, files under the groups' usual mount, and the memory and cores that they leave.
GROUPS = {
    "none": ("0::/\n", {"memory.max": "max", "cpu.max": "max 100000"}, FREE, 64),
    "a container": ("0::/\n", {"memory.max": "700", "cpu.max": "150000 100000"}, 700, 2),
    "Slurm, on the job above the step": (
        "0::/slurm/job_1/step_0\n",
        {"slurm/job_1/step_0/memory.max": "max", "slurm/job_1/memory.max": "500", "slurm/job_2/memory.max": "5"},
        500,
        64,
    ),
    "systemd": ("0::/a.slice/b\n", {"a.slice/b/memory.high": "300", "a.slice/cpu.max": "400000 100000"}, 300, 4),
    "version 1": (
        "5:memory:/slurm/job_1\n3:cpu,cpuacct:/other\n1:name=systemd:/small\n",
        {
            "memory/memory.limit_in_bytes": "9223372036854771712",
            "memory/slurm/job_1/memory.limit_in_bytes": "600",
            "memory/small/memory.limit_in_bytes": "6",
            "cpu/cpu.cfs_quota_us": "-1",
            "cpu/cpu.cfs_period_us": "100000",
            "cpu/other/cpu.cfs_quota_us": "300000",
            "cpu/other/cpu.cfs_period_us": "100000",
        },
        600,
        3,
    ),
    "version 1 in Docker": ("5:memory:/docker/1f\n", {"memory/memory.limit_in_bytes": "800"}, 800, 64),
    "mounted elsewhere": ("0::/pod/inner\n", {"../elsewhere/inner/memory.max": "900"}, 900, 64),
}


@pytest.mark.parametrize("name", GROUPS)
def test_the_tightest_limit_on_this_process_applies(monkeypatch, name):
    own, limits, memory, cores = GROUPS[name]
    files = {f"groups/{path}": f"{limit}\n" for path, limit in limits.items()} | {
        "proc/self/cgroup": own,
        "proc/self/mountinfo": "1 0 8:1 / / rw - ext4 a rw\n2 1 0:2 /pod elsewhere rw shared:1 - cgroup2 none rw\n",
        "proc/meminfo": "MemTotal: 9000000 kB\nMemAvailable: 8000000 kB\n",
    }
    for path, text in files.items():
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_text(text)
    monkeypatch.setattr(machine, "PROC", Path("proc"))
    monkeypatch.setattr(machine, "GROUPS", Path("groups"))
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert (machine.machine_memory(), machine.available_threads()) == (memory, cores)


def test_without_proc_only_free_memory_counts(monkeypatch):
    monkeypatch.setattr(machine, "PROC", Path("absent"))
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=1234))
    assert machine.machine_memory() == 1234


def test_an_unlimited_number_of_open_files_that_is_refused_becomes_a_large_one(monkeypatch):
    granted = []

    def as_on_macos(_, limits):
        if limits[0] == resource.RLIM_INFINITY:
            raise ValueError("current limit exceeds maximum limit")
        granted.append(limits)

    monkeypatch.setattr(resource, "getrlimit", lambda _: (256, resource.RLIM_INFINITY))
    monkeypatch.setattr(resource, "setrlimit", as_on_macos)
    allow_many_files()
    assert granted == [(10240, resource.RLIM_INFINITY)]


@pytest.mark.parametrize("allowed", [0, 1])
def test_a_thread_that_cannot_start_is_explained(cli, reads_fq, tiny_cells, monkeypatch, allowed):
    start, before = threading.Thread.start, threading.active_count()

    def limited(thread):
        if threading.active_count() >= before + allowed:
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", limited)
    assert "cannot start a thread" in cli(reads_fq, "-t", 8, code=1).error
    assert list(Path().iterdir()) == [reads_fq]

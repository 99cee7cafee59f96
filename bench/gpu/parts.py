"""The parts of `python -m bench gpu`. Each gets its settings on stdin, and ends with a line that says how it went."""

import contextlib
import filecmp
import json
import os
import pickle
import platform
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path
from unittest import mock

import gpulighter
from bench.gpu import kit, large_pair
from bench.gpu.command import SKIPPED
from bench.gpu.settings import Settings, read_records
from bench.harness import describe_cpu
from gpulighter._backends import selftest
from gpulighter._backends.cuda.driver import import_cupy, nvrtc_version, version_text
from gpulighter._job import gpu_check

TABLE_GIGABYTES = (1, 2, 4, 8, 16, 20.4, 32, 64, 128)
SMALL_TABLE_SHARE = 1 / 1000
# The driver rounds a large allocation up, and needs page tables for it.
LARGEST_TABLE_SHARE = 0.99
PYTEST = [sys.executable, "-m", "pytest", "-q", "--numprocesses=0", "-p", "no:cacheprovider"]
FEW_TESTS = ["tests/gpu/test_parity.py", "-k", "overfull"]
SANITIZED_TESTS = ["tests/gpu/test_parity.py", "tests/gpu/test_inflate.py", "tests/gpu/test_gpu_io.py"]
WAYS = (("cuda", "on"), ("cuda", "auto"), ("cuda", "off"), ("cpu", "off"))
SANITIZER_TOOLS = ("memcheck", "synccheck")


def skip(reason: str) -> None:
    print(reason)
    sys.exit(SKIPPED)


def note_machine(settings: Settings) -> None:
    cupy = import_cupy()
    properties = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.Device().id)
    driver = version_text(cupy.cuda.runtime.driverGetVersion())
    software = (
        f"gpulighter {gpulighter.__version__}, Python {platform.python_version()}, numba {version('numba')}, "
        f"CuPy {cupy.__version__}, NVRTC {'.'.join(map(str, nvrtc_version()))} and a driver for CUDA {driver}"
    )
    settings.record(
        "machine",
        "machine",
        gpu=properties["name"].decode(),
        cpu=describe_cpu(),
        software=software,
        is_emulated="EMULATOR_GPUS" in os.environ,
    )


def self_test(settings: Settings) -> str:
    selftest.tested_gpu(1, 0)
    smaller = {"CASES": gpu_check.CASES[5:7], "TEXT_CASES": [], "GENOME_BASES": [50_000]} if settings.is_small else {}
    with mock.patch.dict(vars(gpu_check), smaller):
        for line in gpu_check.gpu_report(None, settings.work):
            print(line)
    return "the self-test and `--check-gpu` found the GPU's results identical to the CPU's"


def _pytest(settings: Settings, tests: list[str], wrapper: list[str]) -> str:
    """Run some tests, and return pytest's summary."""
    variables = {**os.environ, "GPULIGHTER_TEST_DATA": str(settings.kit)}
    command = [*wrapper, *PYTEST, f"--basetemp={settings.work / 'tests'}", *(FEW_TESTS if settings.is_small else tests)]
    summary = "pytest gave no summary"
    with subprocess.Popen(command, cwd=kit.ROOT, env=variables, stdout=subprocess.PIPE, text=True) as run:
        for line in run.stdout:
            print(line, end="")
            summary = line.strip() if " passed" in line or " failed" in line else summary
    if run.returncode:
        sys.exit(f"{Path(command[0]).name} ended with status {run.returncode}: {summary}")
    return summary


def parity(settings: Settings) -> str:
    return _pytest(settings, ["tests/gpu"], [])


def sanitizer(settings: Settings) -> str:
    if not settings.sanitizer:
        skip("compute-sanitizer is not installed, or the GPU is emulated")
    # Its own failures to allocate are no faults of the kernels.
    options = ["--error-exitcode=9", "--report-api-errors=no"]
    summaries = [
        f"{tool}: {_pytest(settings, SANITIZED_TESTS, [settings.sanitizer, f'--tool={tool}', *options])}"
        for tool in SANITIZER_TOOLS
    ]
    return "; ".join(summaries)


def _outputs_agree(reads: Path, method: str, work: Path) -> bool:
    with tempfile.TemporaryDirectory(dir=work) as name:
        folders = [Path(name, device) for device in ("cuda", "cpu")]
        for folder in folders:
            gpulighter.correct(reads, method=method, device=folder.name, output_dir=folder, corrections=folder / "log")
        names, by_gpu_io = os.listdir(folders[1]), Path(name, "io")
        [file] = gpulighter.correct(reads, method=method, device="cuda", gpu_io="on", output_dir=by_gpu_io).files
        is_same = filecmp.cmp(file.output, folders[1] / Path(file.output).name, shallow=False)
        return is_same and filecmp.cmpfiles(*folders, names, shallow=False)[0] == names


def real_reads(settings: Settings) -> str:
    files = sorted((settings.kit / kit.READS).glob("*"), key=lambda path: path.stat().st_size)
    if not files:
        skip("the kit holds no real reads")
    files, differing = files[:1] if settings.is_small else files, []
    for file in files:
        for method in ("adaptive", "lighter"):
            is_identical = _outputs_agree(file, method, settings.work)
            settings.record("real reads", f"{file.name} by {method}", is_identical=is_identical)
            differing += [] if is_identical else [f"{file.name} by {method}"]
    if differing:
        sys.exit(f"the GPU's output differs from the CPU's for {', '.join(differing)}")
    return f"the output is identical to the CPU's by both methods for {', '.join(file.name for file in files)}"


def memory(settings: Settings) -> str:
    scale = 1e9 * (SMALL_TABLE_SHARE if settings.is_small else 1)
    with contextlib.closing(selftest.compiled_gpu(1, 0)) as gpu:
        largest = round(LARGEST_TABLE_SHARE * gpu.largest_table_bytes() * scale / 1e9)
        sizes = [size for size in (round(scale * gigabytes) for gigabytes in TABLE_GIGABYTES) if size < largest]
        for size in (*sizes, largest):
            settings.record("memory", str(size), **gpu.time_random_access(size)._asdict())
    return f"{len(sizes) + 1} sizes of table were timed"


def jobs(settings: Settings, threads: int) -> str:
    """Correct the large pair in each way. Its checksum must also be that of the jobs with other threads."""
    # In a process of its own, because one that has started CUDA must not fork.
    if status := subprocess.run([sys.executable, "-m", large_pair.__name__], input=pickle.dumps(settings)).returncode:
        sys.exit(status)
    failed = []
    for device, gpu_io in WAYS:
        command = [sys.executable, "-m", "bench.gpu.timed_job", device, gpu_io, str(threads)]
        job = subprocess.run(command, input=pickle.dumps(settings), stdout=subprocess.PIPE)
        if job.returncode:
            failed.append(f"--device {device} --gpu-io {gpu_io} ended with status {job.returncode}")
        else:
            settings.record("job", f"{device} {gpu_io} {threads}", **json.loads(job.stdout))
    if failed:
        sys.exit(f"{'; '.join(failed)}; log.txt has the cause")
    sizes = [settings.text_bytes, settings.filter_bytes]
    alike = [job for job in read_records([settings.results])["job"].values() if job["asked_sizes"] == sizes]
    if len({job["checksum"] for job in alike}) > 1:
        sys.exit("the checksums differ: " + ", ".join(f"{job['name']} {job['checksum']}" for job in alike))
    return f"all {len(alike)} jobs so far have the same checksum"


def main(name: str) -> None:
    settings = pickle.load(sys.stdin.buffer)
    try:
        note_machine(settings)
        if name.startswith("jobs-"):
            print(jobs(settings, int(name.removeprefix("jobs-"))))
        else:
            parts = {"self-test": self_test, "real-reads": real_reads, "parity": parity}
            print((parts | {"memory": memory, "sanitizer": sanitizer})[name](settings))
    except gpulighter.GpulighterError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main(sys.argv[1])

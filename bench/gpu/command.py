"""Tests and times gpulighter on this machine's GPU. It needs no network: `python -m bench gpu-kit` gathers its inputs.

Each part runs in a process of its own, so one that fails or hangs does not stop the others.
"""

import argparse
import contextlib
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

from bench.gpu import kit
from bench.gpu.settings import Settings, read_records

PARTS = ("self-test", "parity", "real-reads", "memory", "jobs-16", "jobs-8", "jobs-4", "sanitizer")
PART_MINUTES = 8
# Text and filters: a tenth of a human's reads against all of its filters, or little enough for the emulator.
FULL_GIGABYTES, SMALL_GIGABYTES = (20, 20.4), (0.004, 0.016)
SKIPPED = 77


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m bench gpu", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"default: all of {' '.join(PARTS)}")
    add("--kit", type=Path, default=kit.DEFAULT_FOLDER, help="what gpu-kit gathered (default: bench/kit)")
    add("--work", type=Path, default=kit.ROOT / "bench/work/gpu", help="for the reads and outputs; needs 15 GB")
    add("--results", type=Path, metavar="FOLDER", help="for results.jsonl, results.md and log.txt (default: --work)")
    add("--gigabytes", type=float, help=f"of text in the timed jobs (default: {FULL_GIGABYTES[0]})")
    add("--filter-gigabytes", type=float, help=f"of Bloom filters in them (default: {FULL_GIGABYTES[1]}, a human's)")
    add("--minutes", type=float, default=PART_MINUTES, help="after which a part is stopped (default: %(default)s)")
    add("--sanitizer", metavar="PROGRAM", help="compute-sanitizer, if it is not on PATH or in /usr/local/cuda")
    add("--small", action="store_true", help="rehearse every part at a size that suits the emulator")
    add("--publish", nargs="+", type=Path, metavar="JSONL", help="only write these results into the manual")
    add("--page", type=Path, default=kit.ROOT / "docs/benchmarks.md", help="the manual's first page of figures")
    return parser


def _installed_sanitizer() -> str | None:
    """Return the path of compute-sanitizer, if it is installed and there is a real GPU for it to watch."""
    search_path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/local/cuda/bin"])
    return None if "EMULATOR_GPUS" in os.environ else shutil.which("compute-sanitizer", path=search_path)


def _run_part(name: str, settings: Settings, seconds: float) -> tuple[str, str]:
    """Return how the part ended, and the last line that it wrote."""
    log_path = settings.results.with_name("log.txt")
    with open(log_path, "ab") as log:
        log.write(f"\n=== {name} ===\n".encode())
        log.flush()
        command = [sys.executable, "-u", "-m", "bench.gpu.parts", name]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True) as part:
            try:
                part.communicate(pickle.dumps(settings), seconds)
            except subprocess.TimeoutExpired:
                return "failed", f"it was stopped after {seconds / 60:g} minutes"
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(part.pid, signal.SIGKILL)
    last_line = log_path.read_text(errors="replace").strip().rpartition("\n")[2]
    if part.returncode < 0:
        return "failed", f"it was ended by {signal.Signals(-part.returncode).name}"
    return {0: "passed", SKIPPED: "skipped"}.get(part.returncode, "failed"), last_line


def _settings_from(arguments: argparse.Namespace) -> Settings:
    text, filters = SMALL_GIGABYTES if arguments.small else FULL_GIGABYTES
    work, results = arguments.work.absolute(), (arguments.results or arguments.work).absolute()
    for folder in (work, results):
        folder.mkdir(parents=True, exist_ok=True)
    return Settings(
        arguments.kit.absolute(),
        work,
        results / "results.jsonl",
        round(1e9 * (arguments.gigabytes or text)),
        round(1e9 * (arguments.filter_gigabytes or filters)),
        arguments.sanitizer or _installed_sanitizer(),
        arguments.small,
    )


def main(words: list[str]) -> int:
    parser = _parser()
    arguments = parser.parse_args(words)
    if unknown := [name for name in arguments.parts if name not in PARTS]:
        parser.error(f"no such part: {', '.join(unknown)}")
    if missing := [str(path) for path in arguments.publish or () if not path.is_file()]:
        parser.error(f"no such file: {', '.join(missing)}")
    kit.use_wheels(arguments.kit, arguments.work.absolute() / "site")
    try:
        from bench.gpu import tables
    except ModuleNotFoundError as error:
        sys.exit(f"bench: {error.name} is missing; fill {arguments.kit} beforehand with `python -m bench gpu-kit`")
    if arguments.publish:
        tables.publish(read_records(arguments.publish), arguments.page)
        return 0
    settings, outcomes = _settings_from(arguments), []
    for name in arguments.parts or PARTS:
        print(f"bench: {name} ...", flush=True)
        started = time.perf_counter()
        outcome, detail = _run_part(name, settings, 60 * arguments.minutes)
        settings.record("part", name, outcome=outcome, detail=detail, seconds=round(time.perf_counter() - started))
        settings.results.with_suffix(".md").write_text(tables.page_of(read_records([settings.results])))
        outcomes.append(outcome)
    print(settings.results.with_suffix(".md").read_text())
    return int("failed" in outcomes)

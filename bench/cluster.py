"""Single-threaded Dask workers that share one ordinary gzip file."""

import contextlib
import hashlib
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator

from bench import flowcell
from bench.delivery import MEGABASES
from bench.harness import Bench, Run, Table, gpulighter, output_of, require

ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
LATER_STAGES = ("sample", "trust", "learn", "correct")
WORKERS = {"one worker of one thread": 1, "two such workers": 2, "no cluster, two threads": 0}


@contextlib.contextmanager
def workers(bench: Bench, count: int) -> Iterator[str]:
    from distributed import Client

    contact = bench.work / "scheduler.json"
    contact.unlink(missing_ok=True)
    worker = ["worker", "--nthreads", "1", "--no-nanny", "--memory-limit", "0", "--local-directory", str(bench.work)]
    with contextlib.ExitStack() as stack:
        for role in (["scheduler", "--port", "0"], *[worker] * count):
            command = [sys.executable, "-m", "dask", *role, *ON_LOOPBACK, "--scheduler-file", contact]
            stack.callback(stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL)).kill)
        with Client(scheduler_file=contact) as client:
            client.wait_for_workers(count)
            address = client.scheduler.address
        yield address


def _later_seconds(run: Run) -> float:
    return sum(run.summary["seconds"][stage] for stage in LATER_STAGES)


def cluster(bench: Bench) -> Iterator[Table]:
    require("igzip", "pigz")
    method = (
        "The input is [the random genome's pair](#a-random-genome), joined into one file. The scheduler and the "
        "workers run on one machine and share its cores. The first pass includes indexing the gzip file. Times are "
        f"medians of {bench.repeats} rounds."
    )
    heads = ["Run", "First pass", "Later passes", "Their speed-up", "Wall time", "Identical output"]
    table, reads = Table("Workers on one gzip file", method, heads), flowcell.joined(MEGABASES, bench.work)
    runs, digests = defaultdict(list), set()
    for label, count in list(WORKERS.items()) * bench.repeats:
        with workers(bench, count) if count else contextlib.nullcontext() as address:
            runs[label].append(gpulighter(bench, reads, *(["-t", 1, "--scheduler", address] if count else ["-t", 2])))
        digests.add(hashlib.sha256(output_of(bench).read_bytes()).digest())
    medians = [sorted(rounds, key=_later_seconds)[len(rounds) // 2] for rounds in runs.values()]
    for label, run in zip(runs, medians, strict=True):
        first, later = run.summary["seconds"]["survey"] + run.summary["seconds"].get("index", 0), _later_seconds(run)
        times = f"{first:.1f} s", f"{later:.1f} s", f"{_later_seconds(medians[0]) / later:.2f}", f"{run.seconds:.1f} s"
        table.add(label, *times, "yes" if len(digests) == 1 else "NO")
    yield table

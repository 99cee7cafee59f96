"""Two single-threaded Dask workers against one local process with two threads."""

import contextlib
import filecmp
import subprocess
import sys
from collections.abc import Iterator

from bench.harness import Bench, Table, gpulighter, output_of
from bench.read_sets import Recipe, make

ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextlib.contextmanager
def two_workers(bench: Bench) -> Iterator[str]:
    from distributed import Client

    contact = bench.work / "scheduler.json"
    contact.unlink(missing_ok=True)
    worker = ["worker", "--nthreads", "1", "--no-nanny", "--local-directory", str(bench.work)]
    with contextlib.ExitStack() as stack:
        for role in (["scheduler", "--port", "0"], worker, worker):
            command = [sys.executable, "-m", "dask", *role, *ON_LOOPBACK, "--scheduler-file", contact]
            stack.callback(stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL)).kill)
        with Client(scheduler_file=contact) as client:
            client.wait_for_workers(2)
            address = client.scheduler.address
        yield address


def cluster(bench: Bench) -> Iterator[Table]:
    method = "E. coli, 140x, 1% errors; scheduler and workers on loopback, sharing the same cores."
    table = Table("A cluster's overhead", method, ["Run", "Wall time", "Ratio", "Same bytes"])
    reads = make(Recipe("ecoli", 140, 0.01), bench.work).reads
    local = gpulighter(bench, reads, "-t", 2)
    expected = output_of(bench).replace(bench.work / "local.fq")
    table.add("local, two threads", f"{local.seconds:.1f} s", "1.00", "")
    with two_workers(bench) as address:
        spread = gpulighter(bench, reads, "-t", 1, "--scheduler", address)
    is_same = filecmp.cmp(expected, output_of(bench), shallow=False)
    expected.unlink()
    table.add(
        "two workers, one thread each",
        f"{spread.seconds:.1f} s",
        f"{spread.seconds / local.seconds:.2f}",
        "yes" if is_same else "NO",
    )
    yield table

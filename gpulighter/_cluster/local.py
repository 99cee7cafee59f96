"""`--gpus`: a cluster on this machine's loopback interface, with one worker process for each GPU."""

import contextlib
import os
import re
import tempfile
from collections.abc import Iterator

import dask.config
from distributed import Nanny, Scheduler, SpecCluster

from gpulighter._backends.cuda.driver import import_cupy
from gpulighter._basics.errors import GpuError, ResourceError, UsageError
from gpulighter._basics.machine import available_threads

LOOPBACK = "127.0.0.1"
SILENT = 100


def chosen_gpus(gpus: str) -> list[str]:
    """Return the value of CUDA_VISIBLE_DEVICES for each worker. Numbers count the GPUs that this process can see."""
    if not re.fullmatch(r"all|\d+(,\d+)*", gpus):
        raise UsageError(f"--gpus takes `all`, or numbers such as 0,1, not {gpus!r}")
    try:
        count = import_cupy().cuda.runtime.getDeviceCount()
    except GpuError as problem:
        raise ResourceError(f"cannot use --gpus: {problem.cause}; {problem.remedy}") from None
    numbers = list(range(count)) if gpus == "all" else [int(number) for number in gpus.split(",")]
    if max(numbers) >= count or len(set(numbers)) < len(numbers):
        raise UsageError(f"--gpus {gpus}: name each GPU once, from 0 to {count - 1}")
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    return [visible.split(",")[number].strip() if visible else str(number) for number in numbers]


@contextlib.contextmanager
def gpu_cluster(gpus: str) -> Iterator[str]:
    """Start a worker for each GPU, and yield the scheduler's address. All listen on loopback only."""
    device_ids = chosen_gpus(gpus)
    with (
        tempfile.TemporaryDirectory(prefix="gpulighter-dask-") as scratch,
        dask.config.set({"temporary-directory": scratch}),
    ):
        shared = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
        # gpulighter keeps to its own budget, and Dask could not spill a filter anyway.
        each = {
            **shared,
            "nthreads": max(available_threads() // len(device_ids), 1),
            "memory_limit": 0,
            "silence_logs": SILENT,
        }
        workers = {
            device_id: {"cls": Nanny, "options": {**each, "env": {"CUDA_VISIBLE_DEVICES": device_id}}}
            for device_id in device_ids
        }
        scheduler = {"cls": Scheduler, "options": {**shared, "port": 0}}
        with SpecCluster(workers, scheduler, silence_logs=SILENT) as cluster:
            cluster.wait_for_workers(len(device_ids))
            yield cluster.scheduler_address

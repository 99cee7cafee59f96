"""`python -m bench.gpu.timed_job DEVICE GPU_IO THREADS`: one job on the large pair, as the command runs it.

It gets its settings on stdin, and prints JSON.
"""

import contextlib
import json
import os
import pickle
import shutil
import sys
from pathlib import Path
from statistics import mean
from unittest import mock

from isal import isal_zlib

from bench import flowcell, large_filters
from bench.gpu import large_pair
from bench.gpu.kernel_clock import seconds_by_kernel, timed_kernels, utilisation
from bench.gpu.settings import Record, Settings
from gpulighter._cli.main import main
from gpulighter._methods.adaptive import method
from gpulighter._native import loader
from gpulighter._native.modules import CPU_KERNELS, HOST_KERNELS


def checksum_of(files: list[Path]) -> str:
    checksum = 0
    for path in files:
        with open(path, "rb") as file:
            while piece := file.read(1 << 24):
                checksum = isal_zlib.crc32(piece, checksum)
    return f"{checksum:08x}"


def timed_job(settings: Settings, device: str, gpu_io: str, threads: int) -> Record:
    loader.load([*HOST_KERNELS, *CPU_KERNELS, *method.KERNELS])  # compiling is no part of the job's time
    # A smaller machine has fewer cores, not only fewer threads.
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:threads])
    pair, out, summary_file = large_pair.paths_of(settings), settings.work / "out", settings.work / "summary.json"
    flags = ["--paired", "--device", device, "--gpu-io", gpu_io, "-t", threads, "-o", out, "--temp-dir", settings.work]
    shutil.rmtree(out, ignore_errors=True)
    with contextlib.ExitStack() as stack:
        stack.enter_context(large_filters.enlarged(settings.filter_bytes))
        bytes_per_base = settings.filter_bytes / large_pair.genome_bases(settings)
        stack.enter_context(mock.patch.object(method, "BYTES_PER_BASE", bytes_per_base))
        spans = stack.enter_context(timed_kernels()) if device == "cuda" else []
        readings = stack.enter_context(utilisation()) if device == "cuda" else []
        if status := main(list(map(str, [*pair, *flags, "--json", summary_file]))):
            sys.exit(status)
    summary, checksum = json.loads(summary_file.read_text()), checksum_of(sorted(out.iterdir()))
    shutil.rmtree(out)
    return {
        "device": device,
        "gpu_io": gpu_io,
        "gpu_io_share": summary["gpu_io_share"],
        "threads": summary["threads"],
        "cores": len(os.sched_getaffinity(0)),
        "asked_sizes": [settings.text_bytes, settings.filter_bytes],
        "text_bytes": sum(file["reads"] for file in summary["files"]) * len(flowcell.BLANK),
        "filter_bytes": 2 * summary["trusted_filter"]["bytes"],
        "bases_corrected": sum(file["bases_corrected"] for file in summary["files"]),
        "seconds": summary["seconds"],
        "kernel_seconds": seconds_by_kernel(spans),
        "busy_percent": mean(readings) if readings else None,
        "checksum": checksum,
        "warnings": summary["warnings"],
    }


if __name__ == "__main__":
    print(json.dumps(timed_job(pickle.load(sys.stdin.buffer), *sys.argv[1:3], int(sys.argv[3]))))

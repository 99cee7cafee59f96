"""What the compiler and the emulator say about the CUDA kernels, and a model of their time. Nothing runs on a GPU."""

import json
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from isal import igzip

from bench import flowcell
from bench.harness import GPULIGHTER, Bench, Table, clear_output, gpulighter, require, timed
from bench.nvrtc import compile_file
from bench.real_genomes import Stretch
from gpulighter._backends.cuda.source import kernel_declarations

EMULATOR = [sys.executable, Path(__file__).parents[1] / "tests" / "emulator" / "run"]
REGISTERS_PER_SM, REGISTER_GRAIN = 65536, 8
# The driver keeps this much of a multiprocessor's shared memory for each block of threads.
RESERVED_SHARED_BYTES = 1024
MODELLED, HUMAN_READS = Stretch("human", 44, 2), 30 * 3.1e9 / flowcell.LENGTH
SAVED, FIRST_READS = Stretch("human", 10, 5), 60_000
PASSES = {
    "survey": ["survey_rows"],
    "sample": ["sample_rows"],
    "trust": ["trust_rows"],
    "shorten": ["shorten_rows"],
    "correct": ["screen_fast_path_rows", "fast_path_rows", "search_rows"],
}
# It runs in every pass but the last.
UNPACKING = "unpack_words"


class GpuSpecs(NamedTuple):
    architecture: str
    threads_per_sm: int
    multiprocessors: int
    hertz: float
    memory_bytes_per_second: float
    free_bytes: float
    shared_bytes_per_sm: int


GPUS = {
    "T4": GpuSpecs("sm_75", 1024, 40, 1.59e9, 320e9, 15.5e9, 64 << 10),
    "L4": GpuSpecs("sm_89", 1536, 58, 2.04e9, 300e9, 23.3e9, 100 << 10),
    "H100": GpuSpecs("sm_90", 2048, 132, 1.98e9, 3350e9, 83.5e9, 228 << 10),
}
# A second, on an H100, in a 2 GB filter of one sector a bucket, as NVIDIA's cuCollections reports them. The second
# figure appears to be for inserts. The model scales both by a GPU's bandwidth.
LOOK_UPS, INSERTS = 28.8e9, 11.5e9
# A multiprocessor has 64 integer units, so two warps a cycle; a 64-bit PTX instruction is taken for two of its own.
WARP_INSTRUCTIONS_PER_CYCLE = 1


def resident_warps(kernel: str, specs: GpuSpecs) -> int:
    """Return how many of the kernel's warps a multiprocessor holds, by their registers and shared memory."""
    file, _, threads = kernel_declarations()[kernel]
    used = compile_file(file, specs.architecture)[1][kernel]
    by_registers = REGISTERS_PER_SM // (-(-used.registers // REGISTER_GRAIN) * REGISTER_GRAIN * threads)
    by_shared_memory = specs.shared_bytes_per_sm // (used.shared_bytes + RESERVED_SHARED_BYTES)
    return min(by_registers, by_shared_memory, specs.threads_per_sm // threads) * threads // 32


@cache
def emulated(bench: Bench, *arguments: object) -> tuple[dict[str, Any], int]:
    """Return the emulator's counts for a whole run, and the number of reads."""
    clear_output(bench)
    stats, summary = bench.work / "stats.json", bench.work / "summary.json"
    flags = ["-t", 4, "--device", "cuda", "-o", bench.out, "--json", summary]
    timed([*EMULATOR, "--stats", stats, *GPULIGHTER, *arguments, *flags])
    return json.loads(stats.read_text()), sum(file["reads"] for file in json.loads(summary.read_text())["files"])


def assumed_rates(name: str) -> tuple[float, float]:
    """Return the model's look-ups and inserts a second."""
    speed = GPUS[name].memory_bytes_per_second / GPUS["H100"].memory_bytes_per_second
    return LOOK_UPS * speed, INSERTS * speed


def throughput_seconds(counts: dict[str, int], name: str) -> float:
    """Return the model's time for the emulator's counts, on a GPU that is kept full."""
    specs, (look_ups, inserts) = GPUS[name], assumed_rates(name)
    instruction_rate = WARP_INSTRUCTIONS_PER_CYCLE * specs.multiprocessors * specs.hertz
    rates = {"warp_instructions": instruction_rate, "sectors": look_ups, "atomic_sectors": inserts}
    return sum(counts[key] / rate for key, rate in rates.items())


def human_kernel_seconds(bench: Bench, name: str) -> dict[str, float]:
    stats, reads = emulated(bench, *MODELLED.pair(bench.work))

    def seconds(counts: dict[str, int]) -> float:
        return HUMAN_READS / reads * throughput_seconds(counts, name)

    unpacking = seconds(stats["kernels"][UNPACKING]) / (len(PASSES) - 1)
    return {
        step: sum(seconds(stats["kernels"][kernel]) for kernel in kernels) + unpacking * (step != "correct")
        for step, kernels in PASSES.items()
    }


def compiled() -> Table:
    method = (
        "Each cell gives the registers of a thread, as NVRTC reports them, and the occupancy that registers and "
        "shared memory allow."
    )
    heads = [
        "Kernel",
        *(f"{name} ({specs.architecture})" for name, specs in GPUS.items()),
        "Shared memory, B",
        "Local memory, B",
        "Spills, B",
    ]
    table = Table("CUDA kernels", method, heads)
    for file in sorted({kernel.file for kernel in kernel_declarations().values()} - {"buckets", "probe"}):
        usages = [compile_file(file, specs.architecture)[1] for specs in GPUS.values()]
        for kernel in usages[0]:
            used = [usage[kernel] for usage in usages]
            cells = [
                f"{usage.registers}, {32 * resident_warps(kernel, specs) / specs.threads_per_sm:.0%}"
                for usage, specs in zip(used, GPUS.values(), strict=True)
            ]
            local_bytes, spilled = max(usage.local_bytes for usage in used), max(usage.spilled_bytes for usage in used)
            table.add(f"`{kernel}`", *cells, used[0].shared_bytes, local_bytes, spilled)
    return table


def counted(bench: Bench, title: str, what: str, *files: Path) -> Table:
    stats, reads = emulated(bench, *files)
    spinning = sum(count for kind, count in stats["host_waits"].items() if kind.startswith("spinning"))
    method = (
        "[The emulator's](gpu.md#what-was-tested) counts for a whole run with `-t 4`, including the self-test and the "
        f"calibration. The input is {what}: {reads:,} reads. A warp instruction is one PTX instruction, counted once "
        "for all the lanes that run it together. A lane that repeats its warp's uniform work counts as active. A "
        f"sector is 32 bytes of GPU memory that a warp loads or stores. The host made {spinning} waits that keep a "
        "core busy."
    )
    heads = ["Kernel", "Warp instructions per read", "Active lanes", "Slowest warp, instructions", "Sectors per read"]
    heads += ["Atomic sectors per read"]
    table, kernels = Table(title, method, heads), stats["kernels"]
    rows = {f"`{kernel}`": [kernels[kernel]] for of_pass in ([UNPACKING], *PASSES.values()) for kernel in of_pass}
    for label, some in (rows | {"all": list(kernels.values())}).items():
        keys = ("warp_instructions", "thread_instructions", "sectors", "atomic_sectors")
        warps, lanes, sectors, atomic = (sum(counts[key] for counts in some) for key in keys)
        slowest = max(counts["slowest_warp_max"] for counts in some)
        table.add(
            label, round(warps / reads), f"{lanes / warps:.1f}", slowest, round(sectors / reads), round(atomic / reads)
        )
    return table


def correction_alone(bench: Bench) -> str:
    saved, first = bench.work / "saved.glt", bench.work / "first.fq"
    pair = SAVED.pair(bench.work)
    gpulighter(bench, pair, "--save-trusted", saved)
    with igzip.open(pair[0]) as reads:
        first.write_bytes(b"".join(islice(reads, 4 * FIRST_READS)))
    stats, reads = emulated(bench, first, "--load-trusted", saved)
    instructions = sum(counts["warp_instructions"] for counts in stats["kernels"].values()) / reads
    return (
        f"Correction alone takes **{instructions:,.0f}** warp instructions per read, for the first {reads:,} reads of "
        f"{SAVED} and its saved trusted k-mers."
    )


def model(bench: Bench) -> Table:
    method = (
        "**This is a model, not a measurement.** It gives the seconds that the k-mer kernels take for a 30x human, "
        "from [the emulator's counts](#the-kernels-for-k-mers). A multiprocessor is assumed to finish one warp "
        "instruction per cycle, however few of its lanes are active, so divergence is paid for. The time for memory "
        f"is added to that. An H100 is assumed to fetch {LOOK_UPS / 1e9:g} billion sectors a second, or to update "
        f"{INSERTS / 1e9:g} billion atomically, as NVIDIA's cuCollections reports for a Bloom filter of 2 GB. Other "
        "GPUs are slower in proportion to their bandwidth, and no cache is assumed. `python -m bench gpu` measures "
        "both rates. Copies are left out, and a whole genome has more repeats than this stretch."
    )
    table = Table("GPU throughput model", method, ["Kernel time, s", *PASSES, "Total"])
    for name in GPUS:
        seconds = human_kernel_seconds(bench, name).values()
        table.add(name, *map(round, seconds), round(sum(seconds)))
    return table


def kernels(bench: Bench) -> Iterator[Table]:
    require("pigz")
    yield compiled()
    delivery = f"{MODELLED}, simulated as under [Real genomes](#real-genomes)"
    table = counted(bench, "The kernels for k-mers", delivery, *MODELLED.pair(bench.work))
    yield replace(table, method=f"{table.method} {correction_alone(bench)}")
    yield model(bench)

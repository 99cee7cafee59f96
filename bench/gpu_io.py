"""What `--gpu-io on` costs the host and the kernels, from jobs on the emulator."""

import json
import sys
from collections import Counter
from typing import Any, NamedTuple

from bench.gil import Held, held_by, median_of
from bench.harness import Bench, Table
from bench.kernels import EMULATOR, GPUS, HUMAN_READS, MODELLED, PASSES, resident_warps, throughput_seconds
from bench.model import HUMAN_TEXT_GB, MACHINES, ByPass, GpuIo, Machine, OnGpu, blocks_at_once
from bench.real_genomes import Stretch
from gpulighter._backends.cuda.source import kernel_declarations
from gpulighter._blocks.gpu.loader import MOST_STRETCHES
from gpulighter._blocks.gpu.selftest import SELF_TEST

Launch = dict[str, Any]

# An assumption: a warp on its own waits 4 to 6 cycles for arithmetic, about 30 for shared memory and hundreds for more.
CYCLES_PER_SERIAL_INSTRUCTION = 12
# Of the memory's bandwidth, for a copy within the GPU.
COPY_EFFICIENCY = 0.5
DECODING, CHAINING = ("find_blocks", "inflate_chunks"), ("chain_windows", "resolve_symbols")
TEXT_PASSES = ("survey", "correct")
COUNTS = ("warp_instructions", "thread_instructions", "sectors", "atomic_sectors")


class Emulated(NamedTuple):
    held: Held
    reads: int
    launches: dict[str, list[Launch]]  # of the two passes that read text, k-mer kernels included
    stats: dict[str, Any]


def _by_pass(log: list[Launch]) -> dict[str, list[Launch]]:
    """Leave out the self-tests, which end with the last member that they frame, and the passes that fill filters."""
    names = [launch["kernel"] for launch in log]
    start = [at for at, name in enumerate(names) if name == "frame_members"][len(SELF_TEST) - 1] + 1
    sampling = names.index("sample_rows", start)
    return {"survey": log[start:sampling], "correct": log[names.index("inflate_chunks", sampling) :]}


def emulated(bench: Bench, stretch: Stretch, gpu: str, threads: int) -> Emulated:
    stats_file, summary_file = bench.work / "stats.json", bench.work / "summary.json"
    prefix = (*EMULATOR, "--memory", round(GPUS[gpu].free_bytes), "--stats", stats_file)
    flags = "--paired", "--device", "cuda", "--gpu-io", "on", "-t", threads, "--json", summary_file
    held = held_by(bench, stretch.pair(bench.work), *flags, prefix=prefix)
    stats, summary = json.loads(stats_file.read_text()), json.loads(summary_file.read_text())
    if summary["gpu_io_share"] < 1:
        sys.exit(f"bench: the emulated {gpu} took only {summary['gpu_io_share']:.0%} of the text")
    return Emulated(held, sum(file["reads"] for file in summary["files"]), _by_pass(stats["launch_log"]), stats)


def _in_rounds(bench: Bench, stretches: tuple[Stretch, ...], gpu: str, threads: int) -> list[Emulated]:
    """Run a job on each stretch in turn, several times over, and return each job with its median times.

    The jobs differ by under ten blocks, so a single pause of 25 ms would raise the time for a block by half.
    """
    rounds = [[emulated(bench, stretch, gpu, threads) for stretch in stretches] for _ in range(bench.repeats)]
    return [runs[0]._replace(held=median_of([run.held for run in runs])) for runs in zip(*rounds, strict=True)]


def _text_counts(launches: list[Launch]) -> dict[str, Counter[str]]:
    counts: dict[str, Counter[str]] = {}
    for launch in launches:
        if kernel_declarations()[launch["kernel"]].is_for_text:
            counts.setdefault(launch["kernel"], Counter()).update({key: launch[key] for key in COUNTS})
    return counts


def _path(launches: list[Launch], kernels: tuple[str, ...] | None = None) -> int:
    return sum(launch["slowest_warp"] for launch in launches if kernels is None or launch["kernel"] in kernels)


def _gil_per_block(smaller: Emulated, larger: Emulated) -> ByPass:
    """Return the seconds with the GIL held that each further block adds to each pass."""
    blocks = larger.held.blocks - smaller.held.blocks
    return {step: max(larger.held.by_pass[step] - smaller.held.by_pass[step], 0) / blocks for step in PASSES}


def modelled(run: Emulated, gpu: str, gil_per_block: ByPass) -> OnGpu:
    specs, per_gb = GPUS[gpu], HUMAN_READS / HUMAN_TEXT_GB / run.reads
    serial, throughput, resident = per_gb * CYCLES_PER_SERIAL_INSTRUCTION / specs.hertz, {}, {}
    for step, launches in run.launches.items():
        counts = _text_counts(launches)
        throughput[step] = per_gb * sum(throughput_seconds(of_kernel, gpu) for of_kernel in counts.values())
        per_warp = sum(counts[kernel]["warp_instructions"] / resident_warps(kernel, specs) for kernel in counts)
        resident[step] = serial * per_warp / specs.multiprocessors
    copied = 2 * run.stats["bytes_device_to_device"]
    throughput["survey"] += per_gb * copied / (COPY_EFFICIENCY * specs.memory_bytes_per_second)
    first = run.launches["survey"]
    decoding, chaining = _path(first, DECODING), _path(first, (*CHAINING, "checksum_ranges"))
    paths = {"survey": _path(first) - _path(first, (*DECODING, *CHAINING)), "correct": _path(run.launches["correct"])}
    stretches = serial * max((decoding + chaining) / MOST_STRETCHES, chaining / 2)  # two files
    return OnGpu(throughput, {step: serial * path for step, path in paths.items()}, stretches, resident, gil_per_block)


def _kernel_table(run: Emulated) -> Table:
    every_kernel = sum(counts["warp_instructions"] for counts in run.stats["kernels"].values()) / run.reads
    method = (
        f"The emulator's counts per read, on [{MODELLED}](#real-genomes) with `--gpu-io on` and the block size of an "
        "L4. The terms are those of [the k-mer kernels' table](#the-kernels-for-k-mers). With the k-mer kernels and "
        f"the self-tests, the whole job takes **{every_kernel:,.0f}** warp instructions per read."
    )
    heads = ["Kernel", "First pass: warp instructions", "sectors", "Last pass: warp instructions", "sectors"]
    table = Table("The kernels for text", method, [*heads, "Active lanes", "Slowest warp, instructions"])
    by_pass = [_text_counts(run.launches[step]) for step in TEXT_PASSES]
    kernels = list(by_pass[0] | by_pass[1])
    for label, some in ({f"`{kernel}`": [kernel] for kernel in kernels} | {"all": kernels}).items():
        sums = [sum((counts.get(kernel, Counter()) for kernel in some), Counter[str]()) for counts in by_pass]
        both, cells = sums[0] + sums[1], (entry[key] for entry in sums for key in ("warp_instructions", "sectors"))
        slowest = max(
            entry["slowest_warp"] for step in TEXT_PASSES for entry in run.launches[step] if entry["kernel"] in some
        )
        lanes = both["thread_instructions"] / both["warp_instructions"]
        table.add(label, *(round(cell / run.reads) for cell in cells), f"{lanes:.1f}", slowest)
    return table


def _add_gpu_rows(table: Table, machine: Machine, run: Emulated, on_gpu: OnGpu) -> None:
    gpu, cores = str(machine.gpu), machine.cores

    def add(label: str, survey: Any, correct: Any) -> None:
        table.add(f"{gpu}: {label}", survey, "", "", "", correct)

    table.add(f"{gpu}: GIL held, ms per block", *(f"{1000 * on_gpu.gil_per_block[step]:.1f}" for step in PASSES))
    at_once = {"survey": MOST_STRETCHES, "correct": blocks_at_once(machine)}
    most = {
        step: max(launch["threads"] // 32 for launch in launches if launch["kernel"] == "inflate_chunks")
        for step, launches in run.launches.items()
    }
    room = resident_warps("inflate_chunks", GPUS[gpu]) * GPUS[gpu].multiprocessors
    add("serial path of a block, warp instructions", *(_path(run.launches[s]) // run.held.blocks for s in TEXT_PASSES))
    add(f"inflating warps in flight beside {cores} cores", *(min(most[s] * at_once[s], room) for s in TEXT_PASSES))
    add("modelled kernel time for a human, s", *(round(HUMAN_TEXT_GB * on_gpu.throughput[s]) for s in TEXT_PASSES))


def measured(bench: Bench, medium: Stretch, larger: Stretch, recompressing: float) -> tuple[GpuIo, list[Table]]:
    """Return the model's inputs and two tables.

    `recompressing` is what `igzip -d | igzip -1` takes for a GB of text.
    """
    machines = {machine.gpu: machine for machine in MACHINES}
    on_l4, medium_on_l4 = _in_rounds(bench, (MODELLED, medium), "L4", machines["L4"].cores)
    on_h100, large = _in_rounds(bench, (MODELLED, larger), "H100", bench.threads)
    more_gb = larger.text_gb - MODELLED.text_gb
    host = {step: max(large.held.processor[step] - on_h100.held.processor[step], 0) / more_gb for step in PASSES}
    by_gpu = {gpu: modelled(on_l4, gpu, _gil_per_block(on_l4, medium_on_l4)) for gpu in GPUS}
    by_gpu["H100"] = modelled(on_h100, "H100", _gil_per_block(on_h100, large))
    method = (
        f"With `--gpu-io on`, the host takes **{sum(host.values()) / recompressing:.2f}** times the CPU time of `igzip "
        f"-d | igzip -1`. That is the difference between {larger} and {MODELLED} on an emulated H100, measured in "
        f"Python's threads, as medians of {bench.repeats} rounds. It leaves out the emulator's own work, the calls of "
        "a real driver, and fixed costs, among them making streams and sorting the survey's counts. Like igzip's, the "
        "writes go into memory that was just freed (`bench/gil.py` says why). The time with the GIL held is found in "
        f"the same way, for the L4's smaller blocks with {medium}. The other rows come from [the emulator's "
        "counts](#the-kernels-for-text) for the kernels that handle FASTQ text. Their time is **a model** with [the "
        "same rates](#gpu-throughput-model) as for k-mers, so even sequential memory accesses are charged as random "
        "ones. The serial path is the sum of each launch's slowest warp. For latency, the model takes "
        f"{CYCLES_PER_SERIAL_INSTRUCTION} cycles for each instruction on it."
    )
    table = Table("Text on the GPU", method, ["", *PASSES])
    table.add("host: CPU time, ms per GB", *(round(1000 * host[step]) for step in PASSES))
    _add_gpu_rows(table, machines["L4"], on_l4, by_gpu["L4"])
    _add_gpu_rows(table, machines["H100"], on_h100, by_gpu["H100"])
    return GpuIo(host, by_gpu), [table, _kernel_table(on_l4)]

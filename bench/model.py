"""A model of a job's wall time on machines that nobody has measured, from the host's costs and the kernels' counts."""

from typing import NamedTuple

from bench import flowcell
from bench.harness import Table
from bench.kernels import GPUS, PASSES
from gpulighter._backends.base import MAX_CELL_BYTES, STORE_SHARE
from gpulighter._backends.cuda.memory import Plan, workers_for
from gpulighter._basics import memory
from gpulighter._passes.room_for_filters import MARGIN
from gpulighter._reads.compression import parallel_gzip

HUMAN_TEXT_GB, HUMAN_FILTER_BYTES = 228, 20.4e9
# Importing CuPy, making a context and the self-test. An assumption.
GPU_START_SECONDS = 3
# More cores count as useful until the job is within this factor of its time on any number of them.
NEAR_BEST, MOST_CORES = 1.1, 256

ByPass = dict[str, float]


class OnGpu(NamedTuple):
    """A GPU's seconds for a GB of text with `--gpu-io on`, beside those of the k-mer kernels. All are models."""

    throughput: ByPass
    serial_path: ByPass  # of all blocks, one after the other
    stretches: float  # the first pass's inflating, as far as its stretches and its serial step allow
    resident: ByPass  # with no more warps at once than fit the multiprocessors
    gil_per_block: ByPass  # measured, in seconds for one of this GPU's blocks


class GpuIo(NamedTuple):
    host: ByPass
    by_gpu: dict[str, OnGpu]


class Measured(NamedTuple):
    """What the model is built on. Times are seconds for a GB of text, unless their name says otherwise."""

    host: ByPass  # the processor time that a GPU does not take over
    cpu_kernels: ByPass
    cpu_kernels_with_large_filters: ByPass
    gpu_kernels: dict[str, ByPass]  # by GPU; itself a model
    cpu_gil_per_block: ByPass
    gpu_gil_per_block: ByPass
    serial_inflate: float
    parallel_inflate: float  # rapidgzip's processor time
    input_share: float  # the compressed size over that of the text
    output_share: float
    kept_bytes_per_read: float
    gpu_io: GpuIo


class Machine(NamedTuple):
    cores: int
    memory_gb: float
    disk_gb_per_second: float
    gpu: str | None = None
    has_gpu_io: bool = False


MACHINES = (Machine(8, 32, 1, "L4"), Machine(16, 128, 4, "H100"))
# For the questions of how large a job and how many cores: memory and disk that hold nobody back.
ROOMY = Machine(0, 256, 4)


def _plan(machine: Machine) -> Plan:
    return Plan.within(machine.cores, round(GPUS[machine.gpu].free_bytes), round(1e9 * machine.memory_gb / 4))


def blocks_at_once(machine: Machine) -> int:
    """Return how many blocks the GPU works on at once. Each needs a thread and a stream."""
    return min(workers_for(machine.cores), _plan(machine).streams)


def scratch_share(measured: Measured, machine: Machine) -> float:
    """Return the size of a human's scratch file over that of the text: the reads that neither memory has room for."""
    kept = HUMAN_TEXT_GB * 1e9 / len(flowcell.BLANK) * measured.kept_bytes_per_read
    free, on_gpu = round(1e9 * machine.memory_gb), 0.0
    overhead = memory.PROCESS_BYTES + machine.cores * memory.THREAD_BYTES
    budget = memory.Budget(free, False, machine.cores, overhead, round(memory.STORE_SHARE * free))
    if machine.gpu:
        budget = budget.with_backend(_plan(machine).host_bytes, has_filters_on_gpu=True)
        spare = GPUS[machine.gpu].free_bytes - _plan(machine).gpu_bytes
        on_gpu = STORE_SHARE * max(spare - MARGIN * HUMAN_FILTER_BYTES, 0)
    on_host = budget.for_store(taken=0 if machine.gpu else round(HUMAN_FILTER_BYTES))
    return max(kept - on_gpu - on_host, 0) / (HUMAN_TEXT_GB * 1e9)


def _gpu_io_limits(measured: Measured, machine: Machine, gpu: str, step: str) -> dict[str, float]:
    host, on_gpu = measured.gpu_io.host[step], measured.gpu_io.by_gpu[gpu]
    # A thread keeps its stream for a whole block, also while it reads and writes, and waits while the GPU works on it.
    by_streams = (host + on_gpu.serial_path.get(step, 0)) / blocks_at_once(machine)
    return {
        "cores": host / machine.cores,
        "GIL": 1e9 / _plan(machine).cell_bytes * on_gpu.gil_per_block[step],
        "GPU": measured.gpu_kernels[gpu][step] + on_gpu.throughput.get(step, 0),
        "latency": max(by_streams, on_gpu.resident.get(step, 0), on_gpu.stretches * (step == "survey")),
    }


def limits(measured: Measured, machine: Machine, step: str, is_human: bool = True) -> dict[str, float]:
    """Return the seconds that each resource needs for a GB of text in one pass. The pass takes the longest of them."""
    cpu_kernels = measured.cpu_kernels_with_large_filters if is_human else measured.cpu_kernels
    work, inflate = measured.host[step] + (0 if machine.gpu else cpu_kernels[step]), 0.0
    if step == "survey":
        threads = min(machine.cores // 2, parallel_gzip.MAX_THREADS)
        is_parallel = threads >= parallel_gzip.MIN_THREADS
        work += (measured.parallel_inflate - measured.serial_inflate) * is_parallel
        inflate = (measured.parallel_inflate / threads if is_parallel else measured.serial_inflate) / 2  # two files
    disk = scratch_share(measured, machine) * is_human * (step != "correct")
    disk += measured.input_share * (step in ("survey", "correct")) + measured.output_share * (step == "correct")
    blocks = 1e9 / (_plan(machine).cell_bytes if machine.gpu else MAX_CELL_BYTES)
    if machine.gpu and machine.has_gpu_io:
        return {"disk": disk / machine.disk_gb_per_second, **_gpu_io_limits(measured, machine, machine.gpu, step)}
    return {
        "cores": work / machine.cores,
        "gunzip": inflate,
        "GIL": blocks * (measured.gpu_gil_per_block if machine.gpu else measured.cpu_gil_per_block)[step],
        "disk": disk / machine.disk_gb_per_second,
        "GPU": measured.gpu_kernels[machine.gpu][step] if machine.gpu else 0,
    }


def seconds_per_gb(measured: Measured, machine: Machine, is_human: bool = True) -> float:
    return sum(max(limits(measured, machine, step, is_human).values()) for step in PASSES)


def automatic_seconds_per_gb(measured: Measured, machine: Machine, is_human: bool = True) -> float:
    """Return the time with `--gpu-io auto`, which takes the faster way in each pass."""
    ways = machine, machine._replace(has_gpu_io=True)
    return sum(min(max(limits(measured, way, step, is_human).values()) for way in ways) for step in PASSES)


def a_human(measured: Measured) -> Table:
    method = (
        f"**This is a model, not a measurement.** It gives the seconds of each pass for {HUMAN_TEXT_GB} GB of FASTQ in "
        "two gzip files, and in brackets the resource that limits the pass. A pass takes the longest of five times. "
        "The first is its [CPU time](#where-the-time-goes) with large Bloom filters, shared among cores as fast as "
        "these. The second is the first decompression of one file, which rapidgzip shares among threads from 16 cores "
        "on. Then come its [time with the GIL held](#the-gil) and the [GPU's modelled time](#gpu-throughput-model). "
        "The last is the disk's time to read the input, write the output, and hold the reads that fit in neither the "
        "GPU's memory nor the host's. With `--gpu-io on`, the [host's time and the GPU's](#text-on-the-gpu) are those "
        "of that mode, and the GPU's latency is a further limit. Nothing is assumed to stay in the page cache."
    )
    table = Table("A 30x human", method, ["Machine", "Scratch file, GB", *PASSES, "Total, minutes"])
    for with_gpu in MACHINES:
        for machine in (with_gpu._replace(gpu=None), with_gpu, with_gpu._replace(has_gpu_io=True)):
            longest = [max(limits(measured, machine, step).items(), key=lambda item: item[1]) for step in PASSES]
            label = f"{machine.cores} cores, {machine.memory_gb} GB, a disk of {machine.disk_gb_per_second} GB/s"
            table.add(
                f"with an {machine.gpu}, `--gpu-io {'on' if machine.has_gpu_io else 'off'}`" if machine.gpu else label,
                round(HUMAN_TEXT_GB * scratch_share(measured, machine)),
                *(f"{HUMAN_TEXT_GB * seconds:.0f} ({resource})" for resource, seconds in longest),
                f"{HUMAN_TEXT_GB * seconds_per_gb(measured, machine) / 60:.1f}",
            )
    return table


def when_a_gpu_pays(measured: Measured) -> Table:
    method = (
        f"**This is a model**, the same as [below](#a-30x-human), with `--gpu-io auto`, {ROOMY.memory_gb} GB of memory "
        f"and a disk of {ROOMY.disk_gb_per_second} GB/s. A GPU is assumed to take {GPU_START_SECONDS} s to start. The "
        "table gives the amount of FASTQ from which it saves more than that; one GB is 14 Mb of genome at 30x. The "
        f"last two columns give the fewest cores that bring a 30x human within {NEAR_BEST - 1:.0%} of the best time on "
        "any number of cores, and that time."
    )
    cores = (2, 8, 32)
    heads = ["GPU", *(f"Beside {number} cores" for number in cores), "Cores it can use", "A human then, minutes"]
    table = Table("When a GPU pays", method, heads)
    for gpu in GPUS:
        sizes = []
        for number in cores:
            without, with_gpu = (ROOMY._replace(cores=number, gpu=which) for which in (None, gpu))
            saved = seconds_per_gb(measured, without, False) - automatic_seconds_per_gb(measured, with_gpu, False)
            sizes.append(f"from {GPU_START_SECONDS / saved:.1f} GB" if saved > 0 else "never")
        by_cores = {
            n: automatic_seconds_per_gb(measured, ROOMY._replace(cores=n, gpu=gpu)) for n in range(2, MOST_CORES)
        }
        useful = min(n for n, seconds in by_cores.items() if seconds <= NEAR_BEST * min(by_cores.values()))
        table.add(gpu, *sizes, useful, f"{HUMAN_TEXT_GB * by_cores[useful] / 60:.1f}")
    return table

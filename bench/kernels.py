"""What the compiler says about the CUDA kernels, and a model of their throughput. Nothing here runs on a GPU."""

from collections.abc import Iterator
from typing import NamedTuple

from bench.harness import Bench, Table
from bench.nvrtc import compile_file
from gpulighter._backends.cuda.launcher import BLOCK_THREADS
from gpulighter._backends.cuda.source import kernel_declarations

REGISTERS_PER_SM, REGISTER_GRAIN, SECTOR_BYTES = 65536, 8, 32


class Card(NamedTuple):
    architecture: str
    threads_per_sm: int
    memory_bytes_per_second: float


CARDS = {"T4": Card("sm_75", 1024, 320e9), "L4": Card("sm_89", 1536, 300e9), "H100": Card("sm_90", 2048, 3350e9)}
# NVIDIA's cuCollections reports about 11 G operations a second on an H100, for a 2 GB filter of one sector a bucket.
# That is this share of the card's bandwidth, and the model gives every card the same share.
RANDOM_ACCESS_SHARE = 11e9 * SECTOR_BYTES / CARDS["H100"].memory_bytes_per_second

READ_LENGTH, K, ALPHA, ERRORS_PER_READ, HARD_SHARE, HARD_QUERIES = 150, 31, 0.3, 0.5, 0.02, 1000
TEXT_BYTES_PER_READ = 360
HUMAN_READS = 30 * 3.1e9 / READ_LENGTH


def occupancy(registers: int, card: Card) -> float:
    granted = -(-registers // REGISTER_GRAIN) * REGISTER_GRAIN
    return min(REGISTERS_PER_SM // (granted * BLOCK_THREADS) * BLOCK_THREADS / card.threads_per_sm, 1)


def queries_per_read() -> dict[str, float]:
    kmers, probes = READ_LENGTH - K + 1, (READ_LENGTH - K) / 8 + 1
    fixing = ERRORS_PER_READ * (probes + 4 + 4 + K / 8) + HARD_SHARE * HARD_QUERIES
    return {"sample": ALPHA * kmers, "trust": kmers, "correct": probes + fixing}


def human_kernel_seconds(card: str) -> dict[str, float]:
    rate = RANDOM_ACCESS_SHARE * CARDS[card].memory_bytes_per_second / SECTOR_BYTES
    return {name: HUMAN_READS * count / rate for name, count in queries_per_read().items()}


def kernels(_bench: Bench) -> Iterator[Table]:
    method = (
        f"From NVRTC. Registers a thread, and the occupancy that they allow with blocks of {BLOCK_THREADS} threads."
    )
    heads = ["Kernel", *(f"{name} ({card.architecture})" for name, card in CARDS.items()), "Local memory", "Spills"]
    table = Table("CUDA kernels", method, heads)
    for file in sorted({file for file, _ in kernel_declarations().values()} - {"buckets"}):
        usages = [compile_file(file, card.architecture)[1] for card in CARDS.values()]
        for kernel in usages[0]:
            used = [usage[kernel] for usage in usages]
            cells = [
                f"{one.registers}, {occupancy(one.registers, card):.0%}"
                for one, card in zip(used, CARDS.values(), strict=True)
            ]
            table.add(
                f"`{kernel}`",
                *cells,
                f"{max(one.local_bytes for one in used):,} B",
                max(one.spilled_bytes for one in used),
            )
    yield table

    queries = queries_per_read()
    method = (
        f"**A model, not a measurement.** Kernels are taken to be bound by filter queries of one sector each, at "
        f"{RANDOM_ACCESS_SHARE:.1%} of the card's memory bandwidth: the share that NVIDIA's cuCollections reports "
        f"for its Bloom filter on an H100. Reads have {READ_LENGTH} bases and {ERRORS_PER_READ} errors, k is {K}, "
        f"alpha {ALPHA}, and {HARD_SHARE:.0%} are hard. Divergence and copies are left out, so these are ceilings, "
        "in GB of FASTQ a second. "
        "`python -m bench speed delivery` measures the real thing on a machine with a GPU."
    )
    table = Table("GPU throughput model", method, ["Card", "Queries a second", *queries, "Kernel time for a 30x human"])
    for name, card in CARDS.items():
        rate = RANDOM_ACCESS_SHARE * card.memory_bytes_per_second / SECTOR_BYTES
        speeds = (f"{rate / count * TEXT_BYTES_PER_READ / 1e9:.1f}" for count in queries.values())
        table.add(name, f"{rate / 1e9:.1f} G", *speeds, f"{HUMAN_READS * sum(queries.values()) / rate:.0f} s")
    yield table

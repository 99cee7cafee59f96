"""Makes a large gzipped pair with a human's repeats, on all cores. Each file is one gzip member, as from a sequencer.

A genome longer than the kit's is made of copies of it, reversed or with their letters swapped. Each copy has the same
repeats as the original, and k-mers of its own.
"""

import itertools
import multiprocessing
import pickle
import struct
import sys
import zlib
from pathlib import Path

import numpy as np
from isal import isal_zlib

from bench import flowcell
from bench.flowcell import CHUNK_PAIRS, DEPTH, LENGTH, Rows
from bench.gpu import kit
from bench.gpu.settings import Settings
from bench.real_genomes import NOISY_READS, draw_fragments

GZIP_HEADER, LAST_BLOCK, GZIP_LEVEL = b"\x1f\x8b\x08\0\0\0\0\0\0\xff", b"\x03\0", 4
LEAST_CHUNKS = 4

# Set before the workers are forked, so that they share it.
_windows: Rows


def paths_of(settings: Settings) -> list[Path]:
    return [settings.work / f"reads-{settings.text_bytes}_R{mate}.fq.gz" for mate in (1, 2)]


def genome_bases(settings: Settings) -> int:
    return settings.text_bytes * LENGTH // (DEPTH * len(flowcell.BLANK))


def extended(codes: Rows, bases: int) -> Rows:
    """Return so many bases of the genome's copies. The first eight also keep its inverted repeats."""
    # The other twelve orders give the reverse complements of these copies.
    orders = [np.array(order, np.uint8) for order in itertools.permutations(range(4)) if order[0] < 2]
    orders.sort(key=lambda order: order[0] + order[3] != 3)
    if bases > 2 * len(orders) * len(codes):
        sys.exit(f"bench: the kit's genome gives at most {2 * len(orders) * len(codes):,} bases; lower --gigabytes")
    copies = (order[codes[:bases]][::step] for order in orders for step in (1, -1))
    return np.concatenate(list(itertools.islice(copies, -(-bases // len(codes)))))[:bases]


def _compressed_chunk(task: tuple[int, int]) -> list[tuple[bytes, int, int]]:
    """Return for each mate some deflate blocks that end on a byte, and their text's checksum and size."""
    number, pairs = task
    random = np.random.default_rng([1, number])
    mates, _ = draw_fragments(_windows, pairs, random)
    first, second = (flowcell.records(mates[at], number * pairs, at + 1, NOISY_READS, random) for at in range(2))
    second[:, flowcell.X] = first[:, flowcell.X]  # mates share their name
    made = []
    for text in (first, second):
        deflater = zlib.compressobj(GZIP_LEVEL, wbits=-15)
        made.append((deflater.compress(text) + deflater.flush(zlib.Z_SYNC_FLUSH), isal_zlib.crc32(text), text.size))
    return made


def make(settings: Settings) -> None:
    """Files that exist are kept."""
    global _windows
    paths, bases = paths_of(settings), genome_bases(settings)
    if all(path.exists() for path in paths):
        return
    if not (settings.kit / kit.GENOME).exists():
        sys.exit(f"bench: {settings.kit} has no genome; fill it beforehand with `python -m bench gpu-kit`")
    haplotypes, random = np.tile(extended(kit.load_genome(settings.kit), bases), (2, 1)), np.random.default_rng(0)
    sites = random.integers(bases, size=round(flowcell.HETEROZYGOSITY * bases))
    haplotypes[1, sites] ^= random.integers(1, 4, len(sites), np.uint8)
    _windows = np.lib.stride_tricks.sliding_window_view(haplotypes, LENGTH, axis=1)
    all_pairs = DEPTH * bases // (2 * LENGTH)
    pairs = min(CHUNK_PAIRS, all_pairs // LEAST_CHUNKS)
    temp_outputs, checksums, sizes = [path.with_suffix(".part") for path in paths], [0, 0], [0, 0]
    with (
        multiprocessing.get_context("fork").Pool() as pool,
        open(temp_outputs[0], "wb") as one,
        open(temp_outputs[1], "wb") as two,
    ):
        for file in (one, two):
            file.write(GZIP_HEADER)
        for chunk in pool.imap(_compressed_chunk, [(number, pairs) for number in range(all_pairs // pairs)]):
            for mate, (file, (blocks, checksum, size)) in enumerate(zip((one, two), chunk, strict=True)):
                file.write(blocks)
                checksums[mate] = isal_zlib.crc32_combine(checksums[mate], checksum, size)
                sizes[mate] += size
        for file, checksum, size in zip((one, two), checksums, sizes, strict=True):
            file.write(LAST_BLOCK + struct.pack("<II", checksum, size % 2**32))
    for temp_file, path in zip(temp_outputs, paths, strict=True):
        temp_file.replace(path)


if __name__ == "__main__":
    make(pickle.load(sys.stdin.buffer))

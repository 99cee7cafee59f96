"""Files shaped like a NovaSeq delivery: 2 x 150 bases at 30x of a random diploid genome, as ordinary gzip."""

import contextlib
import subprocess
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bench.read_sets import LETTERS

DEPTH, LENGTH, HETEROZYGOSITY, CHUNK_PAIRS = 30, 150, 0.001, 50_000
INSERTS = (250, 550)
# Each quality character, its share of 2,000 bases, and its rate of errors.
QUALITIES = {"F": (1860, 0.0002), ":": (90, 0.003), ",": (49, 0.08), "#": (1, 0.6)}
LOW_QUALITY_IN_NOISY = 0.4
HEADER = b"@A00987:12:HBENCHDSX7:2:0000:00000:00000 0:N:0:GATCAGTC+CCTAGATG\n"
TILE, X, Y, MATE = (slice(24, 28), slice(29, 34), slice(35, 40), slice(41, 42))
BASES = slice(len(HEADER), len(HEADER) + LENGTH)
BLANK = np.frombuffer(HEADER + b"N" * LENGTH + b"\n+\n" + b"F" * LENGTH + b"\n", np.uint8)

Rows = NDArray[np.uint8]


def records(codes: Rows, first: int, mate: int, noisy_reads: float, random: np.random.Generator) -> Rows:
    """Return the FASTQ records of these molecules as rows of bytes, with binned qualities and errors to match."""
    text, numbers = np.tile(BLANK, (len(codes), 1)), np.arange(first, first + len(codes))
    places = (1101 + numbers // 400_000, random.integers(10_000, 32_000, len(codes)), 10_000 + numbers // 13 % 27_000)
    for columns, values in zip((TILE, X, Y, MATE), (*places, np.full(len(codes), mate)), strict=True):
        text[:, columns] = values[:, None] // 10 ** np.arange(columns.stop - columns.start)[::-1] % 10 + ord("0")
    characters = np.repeat(list(map(ord, QUALITIES)), [share for share, _ in QUALITIES.values()]).astype(np.uint8)
    qualities, read = characters[random.integers(len(characters), size=codes.size, dtype=np.uint16)], codes.flatten()
    if noisy_reads:
        is_noisy = np.repeat(random.random(len(codes)) < noisy_reads, LENGTH)
        qualities[np.flatnonzero(is_noisy)[random.random(is_noisy.sum()) < LOW_QUALITY_IN_NOISY]] = ord(",")
    for character, (_, rate) in QUALITIES.items():
        tried = random.integers(read.size, size=round(-np.log1p(-rate) * read.size))
        wrong = tried[qualities[tried] == ord(character)]
        read[wrong] = (codes.ravel()[wrong] + random.integers(1, 4, len(wrong))) % 4
    text[:, BASES], text[:, -LENGTH - 1 : -1] = LETTERS[read].reshape(codes.shape), qualities.reshape(codes.shape)
    return text


def fragments(megabases: int, depth: int = DEPTH) -> Iterator[tuple[Rows, Rows]]:
    """Yield the true codes of first and second mates, chunk by chunk."""
    random, size = np.random.default_rng(megabases), megabases * 1_000_000
    haplotypes = np.tile(random.integers(4, size=size, dtype=np.uint8), 2)
    sites = random.integers(size, size=round(HETEROZYGOSITY * size))
    haplotypes[sites] = (haplotypes[sites] + random.integers(1, 4, len(sites))) % 4
    windows = np.lib.stride_tricks.sliding_window_view(haplotypes, LENGTH)
    for _ in range(depth * size // (2 * LENGTH * CHUNK_PAIRS)):
        starts = random.integers(size - INSERTS[1], size=CHUNK_PAIRS) + size * random.integers(2, size=CHUNK_PAIRS)
        forward, reverse = windows[starts], 3 - windows[starts + random.integers(*INSERTS, CHUNK_PAIRS) - LENGTH, ::-1]
        is_flipped = random.random(CHUNK_PAIRS) < 0.5
        forward[is_flipped], reverse[is_flipped] = reverse[is_flipped], forward[is_flipped]
        yield forward, reverse


def deliver(
    chunks: Iterable[Iterable[Rows]], paths: list[Path], compressor: list[str], noisy_reads: float = 0
) -> list[Path]:
    """Sequence the chunks into two compressed files, or chunk by chunk into one. Files that exist are kept."""
    if all(path.exists() for path in paths):
        return paths
    temp_outputs, random = [path.with_suffix(".part") for path in paths], np.random.default_rng(0)
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(open(temp_file, "wb")) for temp_file in temp_outputs]
        pipes = [stack.enter_context(subprocess.Popen(compressor, stdin=subprocess.PIPE, stdout=out)) for out in files]
        for chunk, mates in enumerate(chunks):
            for mate, codes in enumerate(mates):
                pipes[mate % len(pipes)].stdin.write(
                    records(codes, chunk * CHUNK_PAIRS, mate + 1, noisy_reads, random).data
                )
    if any(pipe.returncode for pipe in pipes):
        raise SystemExit(f"bench: {compressor[0]} failed")
    return [temp_file.replace(path) for temp_file, path in zip(temp_outputs, paths, strict=True)]


def pair(megabases: int, work: Path) -> list[Path]:
    return deliver(
        fragments(megabases), [work / f"flowcell-{megabases}_R{mate}.fastq.gz" for mate in (1, 2)], ["pigz", "-4"]
    )


def joined(megabases: int, work: Path) -> Path:
    """Return a file with the pair's text, one file after the other, in one gzip member."""
    path = work / f"flowcell-{megabases}.fastq.gz"
    if not path.exists():
        script = 'igzip -dc "$1" "$2" | pigz -4 > "$0.part" && mv "$0.part" "$0"'
        subprocess.run(["bash", "-o", "pipefail", "-c", script, path, *pair(megabases, work)], check=True)
    return path

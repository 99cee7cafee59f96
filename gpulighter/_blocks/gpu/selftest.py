"""Before a GPU gets any text, it must give the host's results on a small block that runs every kernel for text."""

import gzip
import tempfile
import zlib
from collections.abc import Iterator
from dataclasses import astuple, replace
from typing import Any, NamedTuple

import numpy as np

from gpulighter._backends.base import Backend, Corrections
from gpulighter._backends.cuda.backend import CudaBackend
from gpulighter._backends.cuda.driver import compiling
from gpulighter._basics.errors import GpuError, writing
from gpulighter._blocks.base import Correction, LoadedBlock, OutputOptions
from gpulighter._blocks.gpu.block import GpuBlock
from gpulighter._blocks.gpu.fetching import inflate_into
from gpulighter._blocks.gpu.inflating import Cursor
from gpulighter._blocks.gpu.loader import GpuLoader
from gpulighter._blocks.gpu.text import LeftToHostError, new_text
from gpulighter._blocks.host.block import HostBlock
from gpulighter._blocks.inputs import BlockIndex, Input, Protection
from gpulighter._layout import EDIT_ROW_SHIFT, LENGTH_MASK, RECORD_SHIFT, SUFFIX_SHIFT, Batch
from gpulighter._reads.opening.sources import Source
from gpulighter._reads.parsing import scan
from gpulighter._reads.parsing.adapters import TRUSEQ
from gpulighter._reads.parsing.blocks import GRID_BYTES, reparse
from gpulighter._reads.parsing.names import NameSums
from gpulighter._reads.parsing.packing import PackedBatch, QualityCoding
from gpulighter._reads.parsing.qualities import QualityRange
from gpulighter._stats.sketch import Sketches

K = 21


class TextCase(NamedTuple):
    seed: int
    reads: int
    genome_bases: int  # a short genome makes reads overlap, so that the output is searched for matches


# The first is large enough for two chunks of compressed data.
SELF_TEST = (TextCase(1, 900, 100_000), TextCase(2, 100, 300))


def fastq_for(case: TextCase) -> bytes:
    """Return reads of mixed lengths, some of which have an adapter, a poly-G tail, an N or lower case."""
    random, records = np.random.default_rng(case.seed), []
    genome = random.choice(np.frombuffer(b"ACGT", np.uint8), case.genome_bases).tobytes()
    qualities = np.repeat(random.integers(35, 74, 100_000, np.uint8), random.integers(1, 4, 100_000)).tobytes()
    for number, (start, length, kind) in enumerate(random.integers((len(genome) - 150, 150, 12), size=(case.reads, 3))):
        tail = {0: TRUSEQ.encode()[: length // 4], 1: b"G" * (length // 4), 2: b"Nu"}.get(kind, b"")
        bases = genome[start : start + 150 - length * (kind < 4)] + tail
        bases = bases.lower() if kind == 4 else bases
        scores = qualities[number * 101 % 50_000 :][: len(bases)]
        records.append(b"@run:%d:%d/1 lane\n%b\n+\n%b\n" % (number, start, bases, scores))
    return b"".join(records)


def _gzipped(text: bytes) -> bytes:
    """Return members with many small dynamic blocks, with a stored block, and with a block of fixed codes."""
    small_blocks = zlib.compressobj(6, wbits=31, memLevel=5)
    first = small_blocks.compress(text[:-540]) + small_blocks.flush()
    return first + gzip.compress(text[-540:-40], 0) + gzip.compress(text[-40:])


class _ArbitraryCorrector:
    """A corrector that needs no Bloom filter: a row's verdict and edits follow from its record's number."""

    k = K

    def __call__(self, backend: Backend, packed: PackedBatch) -> Corrections:
        rows = backend.read_slab(packed.batch.rows.view(np.uint8)).view(np.int64)
        lengths, luck = rows & LENGTH_MASK, (rows >> RECORD_SHIFT) * 0x9E3779B1 >> 8
        verdicts = (luck & 15 | np.minimum(luck >> 4 & 15, lengths) << SUFFIX_SHIFT) * (luck >> 8 & 1)
        edited = np.flatnonzero(lengths > 40)
        places = (luck[edited] % 30, lengths[edited] - 1 - luck[edited] % 7)
        found = Corrections(np.concatenate([edited << EDIT_ROW_SHIFT | at << 2 | at & 3 for at in places]), verdicts)
        if isinstance(packed.qualities, np.ndarray):
            return found
        assert isinstance(backend, CudaBackend)
        with backend.stream() as stream:
            return stream.upload(found)


def _results(gpu: CudaBackend, block: LoadedBlock, reads: int) -> Iterator[tuple[str, Any]]:
    """Yield the name and the result of each step that a block goes through."""
    yield "parsing", block.summary()
    batches: list[Batch] = list(block.batches())
    sketch = Sketches()
    block.sketch_reads(batches, K, sketch)
    sketch.kmers.add(gpu.survey(gpu.compacted(batches[0]), K, 4))
    yield (
        "packing",
        [counts.tolist() for counts in (sketch.kmers.counts(), sketch.middles.counts(), sketch.kmers_by_length)],
    )
    style = OutputOptions(trim=True, discard=True, new_quality=ord("5"), wants_detail=True, min_length=30)
    output = block.corrected(Correction(_ArbitraryCorrector(), style, 0, (np.arange(reads) % 3).astype(np.uint8)))
    *counts, detail = astuple(output.tally)
    yield "patching", [np.asarray(value).tolist() for value in (*output.records(), *counts, *detail)]
    yield "deflating", b"".join(output.compressed("gzip", 1))


def wrong_step(gpu: CudaBackend, case: TextCase) -> str | None:
    """Return the first step in which the GPU differs from the host, if there is one."""
    text, source = fastq_for(case), Source("self-test", "", (0, 0), None, None)
    index = BlockIndex(
        np.array([0, len(text)]), np.array([0, case.reads]), np.zeros(1, np.int64), 0, NameSums(), QualityRange()
    )
    input_file = Input(0, source, GRID_BYTES, None, QualityCoding(33, 10), True, True, index, is_trimmed=True)
    input_file = replace(input_file, protection=Protection((0, 3), kinds=0x0120, quality=38, high_quality_cycles=0xF00))
    padded = np.frombuffer(bytearray(text + bytes(scan.PADDING)), np.uint8)
    on_host = HostBlock(gpu, input_file, reparse(source, scan.Text(padded, len(text), len(padded), True), 0, None))
    expected = dict(_results(gpu, on_host, case.reads))
    with tempfile.TemporaryFile(buffering=0) as file, gpu.stream() as stream:
        size, step = file.write(_gzipped(text)), "inflating"
        stream.confine(gpu.plan.stream_bytes)
        try:
            on_gpu = new_text(stream, len(text))
            inflate_into(gpu, stream, Cursor.at_member(file.fileno(), 0, 0), size, on_gpu, 0, None)
            if stream.download(on_gpu).tobytes() != text:
                return step
            step, block = "parsing", GpuBlock(gpu, stream, input_file, on_gpu, 0, len(text), True, False)
            return next((name for name, found in _results(gpu, block, case.reads) if found != expected[name]), None)
        except LeftToHostError:
            return step


def load_text_kernels(gpu: CudaBackend) -> None:
    with compiling(gpu.cupy):
        gpu.launch.load(for_text=True)


def tested_loader(gpu: Backend, is_forced: bool) -> GpuLoader:
    """Return a loader for a GPU whose text kernels have passed the self-test, or raise GpuError."""
    assert isinstance(gpu, CudaBackend)
    if not gpu.are_text_kernels_tested:
        load_text_kernels(gpu)
        for case in SELF_TEST:
            with writing("a temporary file for the GPU's self-test"):
                step = wrong_step(gpu, case)
            if step:
                cause = f"the {gpu.name} gave a wrong answer in the self-test ({step})"
                raise GpuError(cause, "update the driver and CuPy, or use --gpu-io off")
        gpu.are_text_kernels_tested = True
    return GpuLoader(gpu, is_forced)

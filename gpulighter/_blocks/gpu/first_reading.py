"""The first reading of an ordinary gzip file on the GPU, which checks it and notes restart points for later passes."""

import contextlib
import os
import time
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from isal import isal_zlib

from gpulighter._backends.cuda import text_layout as layout
from gpulighter._backends.cuda.backend import CudaBackend
from gpulighter._backends.cuda.streams import CudaStream
from gpulighter._backends.cuda.text_layout import CHUNK_BYTES, OVERLAP_BYTES, TEXT_MARGIN, WINDOW_BYTES
from gpulighter._basics.errors import GpuError
from gpulighter._basics.journal import log
from gpulighter._basics.units import rounded_up
from gpulighter._blocks.gpu.inflating import Cursor, Run, Stretch
from gpulighter._blocks.gpu.text import LeftToHostError, leaving_trouble_to_host
from gpulighter._reads.compression.gzip_text import CHUNK_BYTES as HOST_CHUNK_BYTES
from gpulighter._reads.compression.gzip_text import Chunks, Restart, Restarts
from gpulighter._reads.compression.inflater import CorruptError, CutShortError, Inflater
from gpulighter._reads.compression.parallel_gzip import THREADS_PER_INFLATER
from gpulighter._reads.opening.sources import FirstReading

# A stretch holds this much text for each byte of its stream. Its symbols take twice that, and sizes vary.
TEXT_SHARE = 1 / 4
# The host inflates this much of the file's start, to learn its compression ratio and its own speed.
PROBE_BYTES = 4 * HOST_CHUNK_BYTES
# The GPU's speed is judged once it has had this long to get going.
WARM_UP_SECONDS = 1.0
# Text is allocated in few sizes, so that CuPy's pool can use each allocation again.
SIZES_PER_STREAM = 32


class Probe(NamedTuple):
    ratio: float  # bytes of text for a byte of the file
    seconds_per_byte: float  # of the file, on one thread of the host


def _probed(cursor: Cursor) -> Probe:
    """Inflate the start of the first member on the host."""
    assert cursor.bit
    inflater, started = Inflater(cursor.descriptor, cursor.bit // 8), time.thread_time()
    try:
        size = inflater.inflate_into(np.empty(PROBE_BYTES, np.uint8))
    except (CorruptError, CutShortError):
        raise LeftToHostError("the file's start is damaged") from None
    return Probe(max(size / inflater.end, 2), (time.thread_time() - started) / inflater.end)


def _note_restarts(notes: Restarts, cursor: Cursor, stretch: Stretch, run: Run) -> None:
    """Note each chunk in which a stretch of the notes starts. A block's boundary is sought from the byte before."""
    history = cursor.history(run)
    for chunk in np.flatnonzero(np.diff((cursor.text + run.text_starts) // notes.spacing)).tolist():
        window = stretch.window(chunk, min(history[chunk], WINDOW_BYTES))
        text, bit = cursor.text + run.text_starts.item(chunk), run.chunks.item(chunk, layout.CHUNK_START)
        notes.points.append(Restart.at_block(text, bit, window))


class GpuInflater:
    """Inflates a file with `stream_count` stretches under way. If it `may_give_way`, a faster host takes over."""

    def __init__(self, gpu: CudaBackend, stream_count: int, may_give_way: bool) -> None:
        self._gpu, self._stream_count, self._may_give_way = gpu, stream_count, may_give_way
        self.is_on_gpu = True

    def _decoded(self, stream: CudaStream, descriptor: int, chunks: range) -> Stretch:
        """Upload and decode one stretch of the file on this stream."""
        with self._gpu.reporting(), leaving_trouble_to_host(), stream.handle:
            stream.begin()
            stream.confine(self._gpu.plan.stream_bytes)
            stretch = Stretch(self._gpu, stream, descriptor, chunks)
            stretch.decode()
            return stretch

    def _stretches(self, descriptor: int, chunks: int) -> Generator[Stretch, None, None]:
        """Yield the file's stretches in order. Each is valid until the next is asked for."""
        firsts = range(0, -(-os.fstat(descriptor).st_size // CHUNK_BYTES), chunks)
        # At the plan's size, these buffers fit in the host's budget for blocks, which the GPU now spares it.
        pinned_bytes = min(chunks * CHUNK_BYTES + OVERLAP_BYTES, self._gpu.plan.pinned_bytes)
        with self._gpu.reporting(), leaving_trouble_to_host():
            streams = [CudaStream(self._gpu.cupy, pinned_bytes) for _ in firsts[: self._stream_count]]
        under_way: deque[Future[Stretch]] = deque()
        try:
            with ThreadPoolExecutor(len(streams), "gpulighter") as pool:
                for first, stream in zip(firsts, cycle(streams)):
                    if len(under_way) == len(streams):
                        yield under_way.popleft().result()
                    own = range(first, min(first + chunks, firsts.stop))
                    under_way.append(pool.submit(self._decoded, stream, descriptor, own))
                while under_way:
                    yield under_way.popleft().result()
        finally:
            self._gpu.retire(streams)

    def _advance(self, cursor: Cursor, stretch: Stretch, notes: Restarts) -> tuple[Any, Cursor]:
        """Return the next text of the stretch, complete and checked, and the cursor behind it."""
        assert cursor.bit
        with self._gpu.reporting(), leaving_trouble_to_host(), stretch.stream.handle:
            run = stretch.run_from(cursor.bit)
            size = rounded_up(run.size + 2 * TEXT_MARGIN, self._gpu.plan.stream_bytes // SIZES_PER_STREAM)
            text = self._gpu.cupy.empty(size, np.uint8)[TEXT_MARGIN : TEXT_MARGIN + run.size]
            stretch.resolve(run, cursor.window, text, 0)
            checksum = cursor.verify(self._gpu, stretch.stream, run, text)
            _note_restarts(notes, cursor, stretch, run)
            return text, cursor.after(stretch, run, checksum)

    def _on_gpu(self, descriptor: int, reading: FirstReading) -> Generator[tuple[Any, Cursor], None, None]:
        """Yield the file's text on the GPU, piece by piece, each with the cursor behind it."""
        with leaving_trouble_to_host():
            cursor, file_bytes = Cursor.at_member(descriptor, 0, 0), os.fstat(descriptor).st_size
            probe = _probed(cursor)
        chunks = max(round(TEXT_SHARE * self._gpu.plan.stream_bytes / probe.ratio / CHUNK_BYTES), 1)
        host_seconds = file_bytes * probe.seconds_per_byte / max(reading.inflating_threads / THREADS_PER_INFLATER, 1)
        started = time.perf_counter()
        with contextlib.closing(self._stretches(descriptor, chunks)) as stretches:
            for stretch in stretches:
                reading.notes.block_starts.extend(stretch.block_starts.tolist())
                while cursor.bit and cursor.bit < stretch.stop_bit:
                    text, cursor = self._advance(cursor, stretch, reading.notes)
                    yield text, cursor
                if cursor.bit is None:
                    reading.notes.text_size = cursor.text
                    return
                # The host would have to start from the beginning, and is given the best speed that it could reach.
                seconds, left = time.perf_counter() - started, 8 * file_bytes / cursor.bit - 1
                if self._may_give_way and seconds > WARM_UP_SECONDS and seconds * left > host_seconds:
                    raise LeftToHostError("the host inflates this file faster")
        raise LeftToHostError("the file ends before its last block")

    def _behind(self, given: Cursor, chunks: Chunks) -> Iterator[Any]:
        """Yield the host's text behind what the GPU gave. Its last member was still unchecked, and is compared."""
        at = checksum = 0
        for chunk in chunks:
            checksum = isal_zlib.crc32(chunk[max(given.member_start - at, 0) : max(given.text - at, 0)], checksum)
            if at < given.text <= at + len(chunk) and checksum != given.checksum:
                remedy = "run `gpulighter --check-gpu`, or use --gpu-io off"
                raise GpuError(f"the {self._gpu.name} decompressed a file wrongly", remedy)
            if at + len(chunk) > given.text:
                yield chunk[max(given.text - at, 0) :]
            at += len(chunk)

    def chunks(self, descriptor: int, reading: FirstReading) -> Chunks:
        """Yield what the host's inflater would, but on the GPU. If anything is amiss, the host reads the file anew."""
        given = Cursor(descriptor, None, 0, np.empty(0, np.uint8), 0)
        try:
            with contextlib.closing(self._on_gpu(descriptor, reading)) as pieces:
                for text, given in pieces:  # noqa: B007
                    yield text
            return
        except LeftToHostError as cause:
            log.debug("the host inflates a file in place of the GPU: %s", cause)
        self.is_on_gpu = False
        del reading.notes.points[:], reading.notes.block_starts[:]
        with contextlib.closing(reading.on_host(descriptor)) as chunks:
            yield from self._behind(given, chunks)

"""The GPU back end. Filters stay on the device; batches go up, and only edits and verdicts come back."""

import contextlib
import ctypes
import time
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._backends.base import (
    BUCKET_BYTES,
    BUCKET_WORDS,
    STORE_SHARE,
    Corrections,
    FilterId,
    batch_from,
    correction_task,
    expected_edits,
    expected_finds,
    filter_in,
    joined_marks,
    split_marks,
    unpacked_words,
)
from gpulighter._backends.cuda.driver import diagnosis
from gpulighter._backends.cuda.launcher import Batches, Launcher
from gpulighter._backends.cuda.memory import (
    STREAMS_SHARE,
    Plan,
    free_bytes,
    is_integrated,
    shortage,
    workers_for,
)
from gpulighter._backends.cuda.streams import CudaStream, StreamPool
from gpulighter._basics.errors import GpuError
from gpulighter._basics.machine import machine_memory
from gpulighter._basics.units import with_unit
from gpulighter._layout import (
    COUNTERS,
    EDIT_COUNT,
    GROUP_WORDS,
    TILE_ROWS,
    Batch,
    CorrectRule,
    Filter,
    KeptBatch,
    Results,
    SampleRule,
    ShortRule,
    TrustRule,
)
from gpulighter._reads.parsing.compact import compacted, most_kept_words
from gpulighter._reads.parsing.packing import PackedBatch

WARP_LANES = 32
# The threads that an H100 holds at once. A launch of more gains nothing.
FULL_LAUNCH = 132 * 2048
# Packed rows of short reads are about a quarter of their text.
FULL_LAUNCH_TEXT_BYTES = 100_000_000
# Far below the limit on a grid's rows.
MOST_GATHERED = 1024
# Random accesses are timed in ever larger launches, until one takes long enough to hide the cost of launching.
FIRST_PROBES, PROBE_SECONDS = 1 << 12, 0.05


class RandomAccess(NamedTuple):
    """Operations a second, measured."""

    table_bytes: int
    look_ups: float
    inserts: float


def _never_free(owner: object) -> None:
    """Keep an object alive for good. After a GPU has failed, each of CuPy's destructors would print a traceback."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(owner))


class CudaBackend:
    filters_in_host_memory = False

    def __init__(self, cupy: Any, threads: int, host_bytes: int) -> None:
        """Plan the streams' memory, within `host_bytes` as far as the threads allow, and load the kernels."""
        self.cupy = cupy
        self._device = cupy.cuda.Device()
        self.name = f"GPU ({cupy.cuda.runtime.getDeviceProperties(self._device.id)['name'].decode(errors='replace')})"
        free, self._is_integrated = free_bytes(cupy), is_integrated(cupy)
        if self._is_integrated:
            self.plan = Plan.within(threads, min(free, round(host_bytes / 2 / STREAMS_SHARE)), host_bytes // 2)
        else:
            self.plan = Plan.within(threads, free, host_bytes)
        if free < self.plan.gpu_bytes:
            raise self._too_full("the batches", self.plan.gpu_bytes, free)
        self.host_bytes = self.plan.host_bytes + self.plan.gpu_bytes * self._is_integrated
        self.cells_per_call = -(-FULL_LAUNCH_TEXT_BYTES // self.plan.cell_bytes)
        self.launch = Launcher(cupy)
        self._streams = StreamPool(cupy, self.plan.streams, self.plan.pinned_bytes)
        self._table: Any = None
        self._filter_ids: tuple[FilterId, ...] = ()
        self.are_text_kernels_tested = False

    def _too_full(self, what: str, size: int, free: int) -> GpuError:
        """Return the error for something that does not fit in the GPU's memory."""
        limit, remedy = shortage(self.cupy)
        sizes = f"need {with_unit(size, 'B')}, but the {self.name} has {with_unit(max(free, 0), 'B')} free"
        return GpuError(f"{what} {sizes}{limit}", remedy)

    @contextlib.contextmanager
    def reporting(self) -> Iterator[None]:
        """Make this GPU the current one, and turn CuPy's errors into GpuError."""
        try:
            with self._device:
                yield
        except (self.cupy.cuda.memory.OutOfMemoryError, RuntimeError) as error:
            raise diagnosis(self.cupy, error, self.name) from None

    @contextlib.contextmanager
    def _taken_stream(self) -> Iterator[CudaStream]:
        with self.reporting(), self._streams.take() as stream:
            yield stream

    def stream(self) -> contextlib.AbstractContextManager[CudaStream]:
        """Lend the calling thread a CUDA stream, with its buffers. One that holds a stream gets the same, as it is."""
        return contextlib.nullcontext(held) if (held := self._streams.held) else self._taken_stream()

    def _free_beside_streams(self) -> int:
        """Return the GPU's free memory, less all that the streams may yet take."""
        return free_bytes(self.cupy) - max(self.plan.gpu_bytes - self._streams.gpu_bytes, 0)

    def spare_bytes(self) -> int:
        """Wait for running work, and return the memory that is free for Bloom filters and kept reads."""
        with self.reporting():
            self._streams.wait()
            return self._free_beside_streams()

    def host_bytes_for(self, filter_bytes: int, spare_bytes: int = 0) -> int:
        return filter_bytes * self._is_integrated

    def workers(self, threads: int) -> int:
        return workers_for(threads)

    def cell_bytes(self, threads: int) -> int:
        return self.plan.cell_bytes

    def store_budget(self) -> int:
        return 0 if self._is_integrated else max(int(self.spare_bytes() * STORE_SHARE), 0)

    def new_slab(self, size: int) -> Any:
        with self.reporting(), contextlib.suppress(MemoryError):
            slab = self.cupy.empty(size, np.uint8)
            # Another program may have taken what was free at the start.
            return slab if self._free_beside_streams() >= 0 else None

    def write_slab(self, place: Any, content: Any) -> None:
        with self.stream() as stream:
            stream.send(content, place)
            # It will be used on other streams.
            stream.wait()

    def read_slab(self, place: Any) -> NDArray[np.uint8]:
        if isinstance(place, np.ndarray):
            return place
        with self.stream() as stream:
            return stream.download(place)

    def compacted(self, batch: Batch) -> KeptBatch:
        if isinstance(batch.bases, np.ndarray):
            return compacted(batch)
        slots, tiles = len(batch.bases), len(batch.tiles) - 1
        with self.stream() as stream:
            kept = KeptBatch(stream.scratch(most_kept_words(batch)), slots, batch.count, batch.first_read)
            end = stream.upload(np.array([8 * (slots + tiles + 2 + slots // GROUP_WORDS + tiles)]))
            self.launch("compact_words", slots + tiles * TILE_ROWS, batch, kept, end)
            return kept._replace(words=kept.words[: stream.download(end)[0] // 8 + 2])

    def refusal(self, filter_bytes: int) -> GpuError | None:
        free = self.spare_bytes() + (0 if self._table is None else self._table.nbytes)
        return self._too_full("the Bloom filters", filter_bytes, free) if filter_bytes > free else None

    def allocate(self, buckets: int, filter_ids: tuple[FilterId, ...], spare_bytes: int = 0) -> None:
        self.wait()
        self._table = None
        with self.stream() as stream:
            self.cupy.get_default_memory_pool().free_all_blocks()
            self._table, self._filter_ids = (
                self.cupy.zeros(buckets * len(filter_ids) * BUCKET_BYTES // 8, np.int64),
                filter_ids,
            )
            stream.wait()

    def release_sampled(self) -> None:
        """Do nothing, since a look-up reads one memory sector whether or not filter A is there."""

    def replace_sampled(self) -> None:
        self.wait()
        with self.stream() as stream:
            sampled = self._filter(FilterId.SAMPLED)
            self.launch("clear_buckets", min(BUCKET_WORDS * sampled.buckets, FULL_LAUNCH), sampled)
            stream.wait()
        self._filter_ids = (FilterId.SHORT, FilterId.TRUSTED)

    def _filter(self, filter_id: FilterId, has_weak_tier: bool = False) -> Filter:
        return filter_in(self._table, self._filter_ids, filter_id, has_weak_tier)

    def read_buckets(self, filter_id: FilterId, start: int, stop: int) -> NDArray[np.int64]:
        self.wait()
        copy = np.empty((stop - start, BUCKET_WORDS), np.int64)
        for first, piece in self._bucket_slices(copy):
            with self.stream() as stream:
                words = stream.scratch(piece.size)
                self.launch("read_buckets", piece.size, self._filter(filter_id), start + first, len(piece), words)
                piece[:] = stream.download(words).reshape(piece.shape)
        return copy

    def merge_buckets(self, filter_id: FilterId, start: int, buckets: NDArray[np.int64]) -> None:
        for first, piece in self._bucket_slices(buckets):
            with self.stream() as stream:
                words = stream.upload(piece)
                self.launch("merge_buckets", piece.size, self._filter(filter_id), start + first, len(piece), words)
                stream.wait()

    def _bucket_slices(self, buckets: NDArray[np.int64]) -> Iterator[tuple[int, NDArray[np.int64]]]:
        """Split buckets into slices that fit a stream's pinned staging buffer. Yield each with its offset."""
        step = self.plan.pinned_bytes // BUCKET_BYTES
        return ((first, buckets[first : first + step]) for first in range(0, len(buckets), step))

    def _on_device(self, stream: CudaStream, batch: Batch | KeptBatch) -> Batch:
        """Return the batch in the GPU's memory. One that was kept is uploaded as it is, if need be, and unpacked."""
        uploaded: Batch | KeptBatch = stream.upload(batch)
        if isinstance(uploaded, Batch):
            return uploaded
        words = stream.scratch(unpacked_words(uploaded))
        self.launch("unpack_words", len(words), uploaded, words)
        return batch_from(uploaded, words)

    def survey(self, batch: Batch | KeptBatch, k: int, zero_bits: int) -> NDArray[np.int64]:
        """Return the batch's sketched keys. The kernel is run again with more room if they did not fit."""
        capacity = 0
        while True:
            with self.stream() as stream:
                on_device = self._on_device(stream, batch)
                capacity = capacity or expected_finds(on_device, zero_bits)
                count, found = stream.zeros(1), stream.scratch(capacity)
                self.launch("survey_rows", batch.count, on_device, k, zero_bits, found, capacity, count)
                [total], keys = stream.download_all(count, found)
                if total <= capacity:
                    return keys[:total]
            capacity = int(total)

    def _gathered(
        self, stream: CudaStream, first: Batch | KeptBatch, waiting: Iterator[Batch | KeptBatch]
    ) -> tuple[Batches, list[int]]:
        """Upload batches until they fill the GPU or the stream. Return their table, and the rows of each."""
        gathered, rows = [self._on_device(stream, first)], first.count
        while (
            rows < FULL_LAUNCH
            and len(gathered) < MOST_GATHERED
            and stream.used_bytes < self.plan.stream_bytes // 8
            and (batch := next(waiting, None))
        ):
            gathered.append(self._on_device(stream, batch))
            rows += batch.count
        return Batches(stream.upload(self.launch.table(gathered)), len(gathered)), [
            uploaded.count for uploaded in gathered
        ]

    def sample(self, batches: Iterable[Batch | KeptBatch], rule: SampleRule) -> None:
        waiting = iter(batches)
        for first in waiting:
            with self.stream() as stream:
                table, rows = self._gathered(stream, first, waiting)
                self.launch("sample_rows", max(rows), table, rule, self._filter(FilterId.SAMPLED))

    def trust(self, batches: Iterable[Batch | KeptBatch], sampling: SampleRule, rule: TrustRule) -> NDArray[np.uint8]:
        waiting, filters, clean = iter(batches), (self._filter(FilterId.SAMPLED), self._filter(FilterId.TRUSTED)), []
        for first in waiting:
            with self.stream() as stream:
                table, rows = self._gathered(stream, first, waiting)
                first_rows, words = stream.upload(np.cumsum([0, *rows])), stream.scratch(-(-sum(rows) // 8))
                arguments = table, sampling, stream.upload(rule), *filters, first_rows, words.view(np.uint8)
                self.launch("trust_rows", max(rows), *arguments)
                clean.append(stream.download(words).view(np.uint8)[: sum(rows)])
        return joined_marks(clean)

    def shorten(
        self, batches: Iterable[Batch | KeptBatch], sampling: SampleRule, rule: ShortRule, clean: NDArray[np.uint8]
    ) -> None:
        waiting, filters = iter(batches), (self._filter(FilterId.TRUSTED, True), self._filter(FilterId.SHORT))
        for first in waiting:
            with self.stream() as stream:
                table, rows = self._gathered(stream, first, waiting)
                marks, clean = split_marks(clean, sum(rows))
                arguments = stream.upload(np.cumsum([0, *rows])), stream.upload(marks)
                self.launch("shorten_rows", max(rows), table, sampling, rule, *filters, *arguments)

    def correct(self, packed: PackedBatch, rule: CorrectRule, is_adaptive: bool) -> Corrections:
        """Screen the batch's rows, and correct the suspects. The kernels run again if their edits did not fit."""
        rows, capacity = packed.batch.count, expected_edits(packed.batch)
        warp_threads = min(WARP_LANES * rows, FULL_LAUNCH)
        while True:
            with self.stream() as stream:
                task = stream.upload(
                    correction_task(packed, rule, lambda filter_id: self._filter(filter_id, is_adaptive))
                )
                counts = stream.zeros(COUNTERS)
                verdicts, edits, suspects, hard = map(stream.scratch, (rows, capacity, rows, rows))
                results = Results(counts, verdicts, edits, capacity)
                # Each kernel reads the length of its list on the device, so the host never waits between them.
                if is_adaptive:
                    self.launch("screen_fast_path_rows", rows, task, results, suspects)
                    self.launch("fast_path_rows", warp_threads, task, results, suspects, hard)
                    self.launch("search_rows", warp_threads, task, results, hard)
                else:
                    self.launch("screen_greedy_rows", rows, task, results, suspects)
                    self.launch("greedy_rows", warp_threads, task, results, suspects)
                if (total := int(stream.download(counts)[EDIT_COUNT])) <= capacity:
                    found = Corrections(edits[:total], verdicts)
                    is_from_host = isinstance(packed.qualities, np.ndarray)
                    return Corrections(*stream.download_all(*found)) if is_from_host else found
            capacity = total

    def largest_table_bytes(self) -> int:
        """Return the size of the largest filters that would fit now."""
        return min(self.spare_bytes(), machine_memory() // 2) if self._is_integrated else self.spare_bytes()

    def time_random_access(self, table_bytes: int) -> RandomAccess:
        """Measure look-ups and inserts in a table of this size. Its contents do not matter, so it is not cleared."""
        words = min(table_bytes, self.largest_table_bytes()) // 8
        with self.stream() as stream:
            table = filter_in(self.cupy.empty(words, np.int64), (FilterId.SAMPLED, FilterId.TRUSTED), FilterId.SAMPLED)
            hits = stream.upload(np.zeros(1, np.int64))

            def rate(inserts: bool) -> float:
                count, seconds = FIRST_PROBES // 4, 0.0
                while seconds < PROBE_SECONDS:
                    count, started = 4 * count, time.perf_counter()
                    self.launch("probe_buckets", min(count, FULL_LAUNCH), table, count, count, int(inserts), hits)
                    stream.wait()
                    # The first launch also loads the kernel.
                    seconds = (time.perf_counter() - started) * (count > FIRST_PROBES)
                return count / seconds

            return RandomAccess(8 * words, rate(False), rate(True))

    def wait(self) -> None:
        with self.reporting():
            self._streams.wait()

    def retire(self, streams: list[CudaStream]) -> None:
        """Wait for streams that the caller made, and free them."""
        try:
            with self.reporting():
                self.cupy.cuda.runtime.memGetInfo()  # raises on a GPU that has failed
                for stream in streams:
                    stream.destroy()
        except GpuError:
            _never_free(streams)

    def close(self) -> None:
        """Free the filters and the streams, unless the GPU has failed."""
        try:
            with self.reporting():
                self._streams.wait()
                self.cupy.cuda.runtime.memGetInfo()  # raises on a GPU that has failed
                self._table = None
                self._streams.clear()
                self.cupy.get_default_memory_pool().free_all_blocks()
        except GpuError:
            _never_free((self, self.cupy.get_default_memory_pool()))

"""The GPU back end. Filters stay on the device; batches go up, and only edits and verdicts come back."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpulighter._backends.base import (
    BUCKET_BYTES,
    BUCKET_WORDS,
    Corrections,
    Half,
    expected_edits,
    expected_finds,
    half_of,
)
from gpulighter._backends.cuda.channels import Channel, Channels
from gpulighter._backends.cuda.driver import first_line
from gpulighter._backends.cuda.launcher import Launcher
from gpulighter._basics.errors import ResourceError
from gpulighter._layout import COUNTERS, EDIT_COUNT, Batch, CorrectRule, Filter, Given, Results, SampleRule, TrustRule
from gpulighter._reads.packing import Packed

MIN_CELL_BYTES, MAX_CELL_BYTES = 1 << 20, 16 << 20
# A channel's buffers, as a multiple of its block's text, allowing for their rounding up.
CHANNEL_BYTES_PER_TEXT_BYTE = 4
# All channels together take at most this share of the free memory, and kept batches the second.
CHANNELS_SHARE, STORE_SHARE = 1 / 16, 3 / 4


def largest_cell(threads: int) -> int:
    """Few threads cannot keep a card busy anyway, and parse faster in blocks that stay in their cache."""
    return min(threads * MIN_CELL_BYTES, MAX_CELL_BYTES)


class CudaBackend:
    filters_in_host_memory = False

    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        device = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())
        self.name = f"GPU ({device['name'].decode(errors='replace')})"
        self._launch = Launcher(cupy)
        self._channels = Channels(cupy)
        self._channel_bytes = 0
        self._table: Any = None
        self._halves: tuple[Half, ...] = ()

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise ResourceError(
                f"the {self.name} ran out of memory; try a smaller --batch-size, or --device cpu"
            ) from None
        except RuntimeError as error:
            raise ResourceError(f"the {self.name} failed ({first_line(error)}); try --device cpu") from None

    @contextlib.contextmanager
    def _channel(self) -> Iterator[Channel]:
        with self._reporting(), self._channels.take() as channel:
            yield channel

    def _free_bytes(self) -> int:
        with self._reporting():
            self._channels.wait()
            self._cupy.get_default_memory_pool().free_all_blocks()
            return int(self._cupy.cuda.runtime.memGetInfo()[0])

    def workers(self, threads: int) -> int:
        """Some are always waiting for the device."""
        return threads + max(threads // 4, 1)

    def cell_bytes(self, threads: int) -> int:
        per_text_byte = (self.workers(threads) + 1) * CHANNEL_BYTES_PER_TEXT_BYTE
        size = min(
            max(int(self._free_bytes() * CHANNELS_SHARE) // per_text_byte, MIN_CELL_BYTES), largest_cell(threads)
        )
        self._channel_bytes = size * per_text_byte
        return size

    def store_budget(self) -> int:
        return int(self._free_bytes() * STORE_SHARE)

    def new_slab(self, size: int) -> Any:
        with self._reporting(), contextlib.suppress(MemoryError):
            return self._cupy.empty(size, np.uint8)

    def write_slab(self, place: Any, content: NDArray[np.uint8]) -> None:
        with self._channel() as channel:
            channel.send(content, place)
            # It will be used on other streams.
            channel.stream.synchronize()

    def read_slab(self, place: Any) -> NDArray[np.uint8]:
        with self._channel() as channel:
            return channel.download(place.view(np.int64))[0].view(np.uint8)

    def has_room(self, filter_bytes: int) -> bool:
        return filter_bytes + self._channel_bytes <= self._free_bytes()

    def allocate(self, buckets: int, halves: tuple[Half, ...]) -> None:
        self.wait()
        with self._channel() as channel:
            self._table = None
            self._table, self._halves = self._cupy.zeros(buckets * len(halves) * BUCKET_BYTES // 8, np.int64), halves
            channel.stream.synchronize()

    def release_sampled(self) -> None:
        """Nothing to gain: a query reads one sector either way."""

    def _filter(self, half: Half, has_weak_tier: bool = False) -> Filter:
        return half_of(self._table, self._halves, half, has_weak_tier)

    def read_buckets(self, half: Half, start: int, stop: int) -> NDArray[np.int64]:
        self.wait()
        with self._channel() as channel:
            [buckets] = channel.scratch(BUCKET_WORDS * (stop - start))
            self._launch("read_buckets", len(buckets), self._filter(half), start, stop - start, buckets)
            return channel.download(buckets)[0].reshape(-1, BUCKET_WORDS)

    def merge_buckets(self, half: Half, start: int, buckets: NDArray[np.int64]) -> None:
        with self._channel() as channel:
            self._launch(
                "merge_buckets", buckets.size, self._filter(half), start, len(buckets), *channel.upload(buckets)
            )
            channel.stream.synchronize()

    def survey(self, batch: Batch, k: int, level: int) -> NDArray[np.int64]:
        capacity = expected_finds(batch, level)
        while True:
            with self._channel() as channel:
                on_device, count = channel.upload(batch, np.zeros(1, np.int64))
                [found] = channel.scratch(capacity)
                self._launch("survey_rows", batch.count, on_device, k, level, found, capacity, count)
                if (total := int(channel.download(count)[0][0])) <= capacity:
                    return channel.download(found[:total])[0]
            capacity = total

    def sample(self, batch: Batch, rule: SampleRule) -> None:
        with self._channel() as channel:
            self._launch("sample_rows", batch.count, *channel.upload(batch, rule), self._filter(Half.SAMPLED))

    def trust(self, batch: Batch, sampling: SampleRule, rule: TrustRule) -> None:
        with self._channel() as channel:
            filters = self._filter(Half.SAMPLED), self._filter(Half.TRUSTED)
            self._launch("trust_rows", batch.count, *channel.upload(batch, sampling, rule), *filters)

    def correct(self, packed: Packed, rule: CorrectRule, is_adaptive: bool) -> Corrections:
        rows, capacity = packed.batch.count, expected_edits(packed.batch)
        while True:
            with self._channel() as channel:
                on_host = Given(packed.batch, packed.qualities, self._filter(Half.TRUSTED, is_adaptive), rule)
                given, counts = channel.upload(on_host, np.zeros(COUNTERS, np.int64))
                verdicts, edits, suspects, hard = channel.scratch(rows, capacity, rows, rows)
                results = Results(counts, verdicts, edits, capacity)
                # Each kernel reads the length of its list on the device, so the host never waits between them.
                if is_adaptive:
                    self._launch("screen_plain_rows", rows, given, results, suspects)
                    self._launch("plain_rows", rows, given, results, suspects, hard)
                    self._launch("search_rows", rows, given, results, hard)
                else:
                    self._launch("screen_greedy_rows", rows, given, results, suspects)
                    self._launch("greedy_rows", rows, given, results, suspects)
                if (total := int(channel.download(counts)[0][EDIT_COUNT])) <= capacity:
                    return Corrections(*channel.download(edits[:total], verdicts))
            capacity = total

    def wait(self) -> None:
        with self._reporting():
            self._channels.wait()

    def close(self) -> None:
        with contextlib.suppress(ResourceError):
            self.wait()
            self._table, self._channels = None, Channels(self._cupy)
            self._free_bytes()

"""Drives the GPU's inflater, whose design is in `kernels/text/inflate.cu`.

A `Stretch` of a gzip file is uploaded and decoded with no knowledge of what precedes it, so many can be under way at
once. A `Cursor` then walks through them in order. It takes only chunks that start exactly where the last one ended, so
a wrong guess of a block's start costs a second launch and never a wrong byte.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._backends.cuda import text_layout as layout
from gpulighter._backends.cuda.backend import WARP_LANES, CudaBackend
from gpulighter._backends.cuda.streams import CudaStream
from gpulighter._backends.cuda.text_layout import CHUNK_BYTES, WINDOW_BYTES, Compressed, Decoded, Members
from gpulighter._blocks.gpu.text import LeftToHostError, checksums
from gpulighter._reads.compression.codecs import after_gzip_header, next_member

CHUNK_BITS = 8 * CHUNK_BYTES
# A file whose gzip members are smaller than this on average is left to the host.
LEAST_MEMBER_BYTES = 256
# Of a stream's room, for the small arrays beside the symbols.
SPARED_BYTES = 1 << 17
# A chunk may first be decoded from a wrong start, then with too little room, and then as it should be.
MOST_LAUNCHES = 3


class Run(NamedTuple):
    """Chunks that follow each other, decoded but for what they copy from the text before them."""

    symbols: Any
    chunks: NDArray[np.int64]  # their rows of the table, with positions as bits of the file
    text_starts: NDArray[np.int64]  # of each chunk, from 0, and where the last ends
    members: NDArray[np.int64]  # the rows of those that end here, in order, with chunks and text counted in the run

    @property
    def size(self) -> int:
        return int(self.text_starts[-1])


class Stretch:
    """Some chunks of a gzip file on the GPU. It takes all the room of a confined stream."""

    def __init__(
        self, gpu: CudaBackend, stream: CudaStream, descriptor: int, chunks: range, block_starts: Sequence[int] = ()
    ) -> None:
        """Upload these chunks of the file, and look for a block in each, unless the first pass has noted them all."""
        self._gpu, self.stream, offset, count = gpu, stream, chunks.start * CHUNK_BYTES, len(chunks)
        self._first_bit, self.stop_bit = chunks.start * CHUNK_BITS, chunks.stop * CHUNK_BITS
        words = stream.scratch((count * CHUNK_BYTES + layout.OVERLAP_BYTES) // 4, np.uint32)
        size = stream.fill(words.view(np.uint8), lambda buffer, at: os.preadv(descriptor, [buffer.data], offset + at))
        self._input = Compressed(words, size)
        # For each chunk, counted from its own start.
        self.block_starts = np.array(block_starts[chunks.start : chunks.stop], np.int64)
        if len(block_starts) == 0:
            found = stream.scratch(count)
            gpu.launch("find_blocks", WARP_LANES * count, self._input, count, found)
            self.block_starts = stream.download(found)
        self._windows = stream.scratch((count + 1) * WINDOW_BYTES, np.uint8)
        self._member_table = stream.scratch(layout.MEMBER_COLUMNS * (size // LEAST_MEMBER_BYTES + 1))
        spared = SPARED_BYTES + self._member_table.nbytes
        self._symbols = stream.scratch(max(stream.free_bytes - spared, 0) // 2, np.uint16)
        self._chunks = np.empty((0, layout.CHUNK_COLUMNS), np.int64)
        self._members = np.empty((0, layout.MEMBER_COLUMNS), np.int64)

    def _rooms(self, starts: NDArray[np.int64]) -> NDArray[np.int64]:
        """Share the symbols among as many of the first chunks as fit, by the sizes that are known or likely."""
        known = self._chunks[self._chunks[:, layout.CHUNK_OUTCOME] != layout.FAILED]
        known_starts, known_sizes = known[:, layout.CHUNK_START], known[:, layout.CHUNK_SIZE]
        known_bits = int(np.sum(known[:, layout.CHUNK_END] - known_starts))
        # Nothing tells where the last chunk ends.
        spans = np.diff(starts, append=self.stop_bit - self._first_bit + 2 * CHUNK_BITS)
        sizes = spans * int(known_sizes.sum()) // known_bits if known_bits else spans // 8
        if len(known):
            sizes[np.isin(starts, known_starts)] = known_sizes[np.isin(known_starts, starts)]
        sizes += WARP_LANES
        sizes = sizes[: max(int(np.cumsum(sizes).searchsorted(len(self._symbols), "right")), 1)]
        return sizes * len(self._symbols) // sizes.sum() & -WARP_LANES

    def decode(self, bit: int | None = None) -> None:
        """Decode from every block that was found, or from the block at this bit of the file and all found behind it."""
        with_block = np.flatnonzero(self.block_starts != layout.NOT_FOUND)
        starts = with_block * CHUNK_BITS + self.block_starts[with_block]
        if bit is not None:
            first = bit - self._first_bit
            starts = np.concatenate([[first], starts[starts // CHUNK_BITS > first // CHUNK_BITS]])
        if len(starts) == 0:
            return
        rooms = self._rooms(starts)
        # One more row, whose first entry counts the members.
        table, starts = np.zeros((len(rooms) + 1, layout.CHUNK_COLUMNS), np.int64), starts[: len(rooms)]
        table[:-1, layout.CHUNK_START] = starts
        table[:-1, layout.CHUNK_STOP] = (starts // CHUNK_BITS + 1) * CHUNK_BITS
        table[:-1, layout.CHUNK_OFFSET], table[:-1, layout.CHUNK_ROOM] = np.cumsum(rooms) - rooms, rooms
        with self.stream.temporarily():
            on_gpu, capacity = self.stream.upload(table), len(self._member_table) // layout.MEMBER_COLUMNS
            members = Members(on_gpu[-layout.CHUNK_COLUMNS :], self._member_table, capacity)
            arguments = self._input, on_gpu, len(rooms), self._symbols, members
            self._gpu.launch("inflate_chunks", WARP_LANES * len(rooms), *arguments)
            table = self.stream.download(on_gpu).reshape(table.shape)
        if (ended := table.item(-1, 0)) > capacity:
            raise LeftToHostError("the gzip members are tiny")
        listed = self.stream.download(self._member_table[: layout.MEMBER_COLUMNS * ended]) if ended else table[:0]
        self._chunks, self._members = table[:-1], listed.reshape(-1, layout.MEMBER_COLUMNS)

    def _chain_from(self, bit: int) -> list[int]:
        """Return the rows of the chunks that were written and follow each other from this bit on."""
        columns = [layout.CHUNK_START, layout.CHUNK_ROOM, layout.CHUNK_END, layout.CHUNK_SIZE, layout.CHUNK_OUTCOME]
        chain, wanted = [], bit - self._first_bit
        for row, (start, room, end, size, outcome) in enumerate(self._chunks[:, columns].tolist()):
            if start == wanted and outcome != layout.FAILED and size <= room:
                chain.append(row)
                if outcome == layout.AFTER_MEMBER:
                    break
                wanted = end
        return chain

    def run_from(self, bit: int) -> Run:
        """Return the chunks from the deflate block at this bit of the file on, as far as one launch has got."""
        launches = 0
        while not (chain := self._chain_from(bit)):
            if (launches := launches + 1) >= MOST_LAUNCHES:
                raise LeftToHostError(f"no deflate block of usual size starts at bit {bit}")
            self.decode(bit)
        chunks = self._chunks[chain]
        chunks[:, [layout.CHUNK_START, layout.CHUNK_END]] += self._first_bit
        text_starts = np.concatenate([[0], np.cumsum(chunks[:, layout.CHUNK_SIZE])])
        if len(members := self._members):
            members = members[np.isin(members[:, layout.MEMBER_CHUNK], chain)]
            members = members[np.argsort(members[:, layout.MEMBER_CHUNK], kind="stable")]
            members[:, layout.MEMBER_CHUNK] = np.searchsorted(chain, members[:, layout.MEMBER_CHUNK])
            members[:, layout.MEMBER_TEXT_END] += text_starts[members[:, layout.MEMBER_CHUNK]]
        return Run(self._symbols, chunks, text_starts, members)

    def resolve(self, run: Run, window: NDArray[np.uint8], text: Any, offset: int) -> None:
        """Write the run, which follows `window`, to `text` from `offset` on. What falls outside it is left out."""
        count = len(run.chunks)
        with self.stream.temporarily():
            self.stream.send(window, self._windows[WINDOW_BYTES - len(window) : WINDOW_BYTES])
            places = self.stream.upload(np.concatenate([run.chunks[:, layout.CHUNK_OFFSET], run.text_starts + offset]))
            decoded = Decoded(run.symbols, places[:count], places[count:], count, self._windows)
            self._gpu.launch.in_blocks("chain_windows", 1, decoded)
            self._gpu.launch.in_blocks("resolve_symbols", count, decoded, text, len(text))

    def window(self, chunk: int, size: int = WINDOW_BYTES) -> NDArray[np.uint8]:
        """Return the last bytes of text before a chunk of the run that was resolved last."""
        return self.stream.download(self._windows[(chunk + 1) * WINDOW_BYTES - size : (chunk + 1) * WINDOW_BYTES])


@dataclass
class Cursor:
    """How far a gzip file has been inflated. It always stands before a deflate block, or at the file's end."""

    descriptor: int
    bit: int | None  # None at the end
    text: int
    window: NDArray[np.uint8]  # the text before it
    member_start: int  # in the text. If that is not known, where the window starts.
    checksum: int = 0  # of the member so far, if `verify` has seen all of it

    @classmethod
    def at_member(cls, descriptor: int, offset: int, text: int) -> "Cursor":
        return cls(descriptor, 8 * after_gzip_header(descriptor, offset), text, np.empty(0, np.uint8), text)

    def history(self, run: Run) -> NDArray[np.int64]:
        """Return how much text of its own member lies before each chunk. Raises if a match reaches further back."""
        member_starts = np.concatenate([[self.member_start - self.text], run.members[:, layout.MEMBER_TEXT_END]])
        ended_before = run.members[:, layout.MEMBER_CHUNK].searchsorted(np.arange(len(run.chunks)))
        history = run.text_starts[:-1] - member_starts[ended_before]
        if np.any(run.chunks[:, layout.CHUNK_REACH] > history):
            raise LeftToHostError("a match reaches before its gzip member")
        return history

    def verify(self, gpu: CudaBackend, stream: CudaStream, run: Run, text: Any) -> int:
        """Check the members that end within `text`, which is the run's or its start. Return the open one's checksum."""
        members = run.members[run.members[:, layout.MEMBER_TEXT_END] <= len(text)]
        ends = members[:, layout.MEMBER_TEXT_END]
        with stream.temporarily():
            found = checksums(gpu, stream, text, ends, self.checksum)
        sizes = np.diff(ends, prepend=self.member_start - self.text) % 2**32
        if np.any(found[:-1] != members[:, layout.MEMBER_CHECKSUM]) or np.any(sizes != members[:, layout.MEMBER_SIZE]):
            raise LeftToHostError("a gzip member's checksum or length is wrong")
        return int(found[-1])

    def after(self, stretch: Stretch, run: Run, checksum: int = 0) -> "Cursor":
        """Return the cursor behind a run that has been resolved."""
        bit: int | None = int(run.chunks[-1, layout.CHUNK_END])
        if bit and run.chunks[-1, layout.CHUNK_OUTCOME] == layout.AFTER_MEMBER:
            offset = next_member(self.descriptor, bit // 8, "gzip")
            bit = None if offset is None else 8 * after_gzip_header(self.descriptor, offset)
        ends = run.members[:, layout.MEMBER_TEXT_END]
        member_start = self.text + int(ends[-1]) if len(ends) else self.member_start
        window = stretch.window(len(run.chunks))
        return Cursor(self.descriptor, bit, self.text + run.size, window, member_start, checksum)

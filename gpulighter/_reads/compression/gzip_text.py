"""The text of a gzip file, from its start or from a restart point that an earlier reading has noted."""

import os
from array import array
from bisect import bisect_right
from collections.abc import Callable, Generator, MutableSequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from isal import igzip_lib
from numpy.typing import NDArray

from gpulighter._reads.compression.codecs import GZIP_TRAILER, after_gzip_header, corrupt, cut_short, next_member
from gpulighter._reads.compression.inflater import MAKER, CorruptError, CutShortError, Inflater

CHUNK_BYTES = 1 << 19
# Most files of reads compress at least this well, so one read of the file then fills a chunk.
LOW_RATIO = 3

Chunks = Generator[Any, None, None]  # of text, each as bytes or as an array


class Restart(NamedTuple):
    """What is needed to go on inflating from one offset of the text."""

    text: int
    offset: int  # in the file
    state: bytes  # ISA-L's, or at a block's start only the text before it; compressed
    bit: int | None = None  # of the file, if a deflate block starts here. Only then can the GPU use the point.

    @classmethod
    def at_block(cls, text: int, bit: int, window: Any) -> "Restart":
        return cls(text, -(-bit // 8), igzip_lib.compress(window, 1), bit)

    @property
    def window(self) -> bytes:
        return igzip_lib.decompress(self.state)

    def inflater(self, descriptor: int) -> Inflater:
        if self.bit is None:
            return Inflater.resumed(descriptor, self.offset, self.state)
        return Inflater.at_block(descriptor, self.bit, self.window)


@dataclass
class Restarts:
    """A gzip file's restart points: one for each `spacing` bytes of text, at or before the first of them."""

    spacing: int
    points: list[Restart] = field(default_factory=list)
    text_size: int | None = None  # known once the file has been read and found whole
    maker: str = MAKER
    # If the GPU read the file: where it found the first deflate block in each of its chunks.
    block_starts: MutableSequence[int] = field(default_factory=lambda: array("i"))

    @property
    def is_foreign(self) -> bool:
        """Whether another version of ISA-L or another kind of CPU made the points, so that they cannot be used here."""
        return self.maker != MAKER

    @property
    def are_at_blocks(self) -> bool:
        """Whether the GPU can start from the points. One reading notes only one kind."""
        return not self.is_foreign and (not self.points or self.points[0].bit is not None)

    def before(self, text: int) -> Restart | None:
        """Return the last point at or before this offset of the text that this process can use."""
        count = bisect_right(self.points, text, key=lambda point: point.text)
        return self.points[count - 1] if count and not self.is_foreign else None

    def offset_after(self, text: int) -> int:
        """Return how far into the file the first point after this offset of the text lies, or 0 if there is none."""
        count = bisect_right(self.points, text, key=lambda point: point.text)
        return self.points[count].offset if count < len(self.points) and not self.is_foreign else 0

    def within(self, start: int, stop: int) -> "Restarts":
        """Return only the points that serve the text start..stop."""
        first, last = (bisect_right(self.points, text, key=lambda point: point.text) for text in (start - 1, stop))
        return replace(self, points=self.points[max(first - 1, 0) : last])


def inflated(
    descriptor: int,
    start: Restart | None = None,
    notes: Restarts | None = None,
    lent: Callable[[], NDArray[np.uint8]] | None = None,
    needed_to: int = 0,
    largest_chunk: int = 0,
) -> Chunks:
    """Yield the text in chunks. `notes` gets the restart points of a reading from the start.

    With `lent`, each chunk is written to the start of the array that it gives at the time, which must not be empty.
    Otherwise chunks grow with their member up to `largest_chunk`. The file is sure to be needed up to `needed_to`.
    """
    if start:
        text, member = start.text, start.inflater(descriptor)
    else:
        text, member = 0, Inflater(descriptor, after_gzip_header(descriptor, 0))
    member.needed_to = needed_to
    while True:
        member_start = text
        while not member.is_done:
            # A block's boundary is sought from the byte before its cell.
            to_note = (len(notes.points) + 1) * notes.spacing - 1 - text if notes else None
            size = max(min(text - member_start, largest_chunk), CHUNK_BYTES)
            room = lent()[:to_note] if lent else np.empty(min(to_note or size, size), np.uint8)
            if notes:
                member.needed_to = member.offset + len(room) // LOW_RATIO
            try:
                chunk = room[: member.inflate_into(room)]
            except CutShortError:
                raise cut_short("gzip", descriptor) from None
            except CorruptError as error:
                raise corrupt("gzip", member.offset, error) from None
            text += len(chunk)
            if notes and len(chunk) == to_note:
                notes.points.append(Restart(text, member.offset, member.saved()))
            # A copy, so that a short member does not hold on to a long buffer.
            yield chunk if lent or len(chunk) == len(room) else chunk.copy()
        trailer = os.pread(descriptor, GZIP_TRAILER.size, member.end)
        if len(trailer) < GZIP_TRAILER.size:
            raise cut_short("gzip", descriptor)
        if member.trailer not in (None, trailer):
            raise corrupt("gzip", member.end, "its checksum or length is wrong")
        if (offset := next_member(descriptor, member.end + GZIP_TRAILER.size, "gzip")) is None:
            break
        member = member.following(after_gzip_header(descriptor, offset))
    if notes:
        notes.text_size = text

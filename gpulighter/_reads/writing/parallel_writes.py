"""Writing a piece of an output from many threads, and joining pieces from many machines."""

import contextlib
import os
import threading
from collections.abc import Sequence
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from gpulighter._basics.errors import OutputError, writing
from gpulighter._basics.units import rounded_up
from gpulighter._reads.writing.file_system import Syncer

# An NFS client writes whole pages back, and so undoes what another host wrote to the same page. Hosts therefore
# divide a file at multiples of this, which every page, block and stripe size divides.
SHARED_GRAIN = 16 << 20
COPY_BYTES = 8 << 20


class FileSink:
    """Takes blocks in any order, from any thread. Only claiming an offset is serial; the writes run side by side."""

    def __init__(self, path: Path, label: object, first: int, mode: int) -> None:
        self._label = label
        self._lock = threading.Lock()
        self._next, self._end = first, 0
        self._waiting: dict[int, list[Any]] = {}
        with writing(label):
            self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
        self._syncer = Syncer(self._descriptor)

    def put(self, number: int, members: list[Any]) -> None:
        """Take the block with this number, and write all blocks that are now next in order."""
        with self._lock:
            self._waiting[number] = members
            ready: list[memoryview] = []
            while self._next in self._waiting:
                ready += map(memoryview, self._waiting.pop(self._next))
                self._next += 1
            start = offset = self._end
            self._end += sum(map(len, ready))
        with writing(self._label):
            for member in ready:
                while len(member):
                    written = os.pwrite(self._descriptor, member, offset)
                    member, offset = member[written:], offset + written
        self._syncer.written(offset - start)

    def sync(self) -> None:
        with writing(self._label):
            self._syncer.finish()

    def close(self) -> None:
        self._syncer.wait()
        with writing(self._label):
            os.close(self._descriptor)


class Copy(NamedTuple):
    """The bytes start..stop of the joined file, from a piece that begins at `origin` in it."""

    piece: Path
    origin: int
    start: int
    stop: int


def shares_of_join(pieces: Sequence[Path], sizes: Sequence[int], offset: int) -> list[list[Copy]]:
    """Divide the copying of pieces into a joined file into equal shares, one for each worker.

    The pieces go behind the `offset` bytes that the file has already. There is a share for each piece, and one for
    those bytes.
    """
    origins, shares = list(accumulate(sizes, initial=offset)), len(pieces) + 1
    total = sum(sizes)
    ends = (offset + total * (share + 1) // shares for share in range(shares) if total)
    cuts = {offset, *(min(rounded_up(end, SHARED_GRAIN), origins[-1]) for end in ends)}
    return [
        [
            Copy(piece, origin, max(origin, start), min(end, stop))
            for piece, (origin, end) in zip(pieces, pairwise(origins), strict=True)
            if max(origin, start) < min(end, stop)
        ]
        for start, stop in pairwise(sorted(cuts))
    ]


def copy_share(share: Sequence[Copy], joined: Path, label: object) -> None:
    """Copy one share of the pieces into the joined file, which has its full size already."""
    with writing(label), open(joined, "r+b") as out, contextlib.ExitStack() as before_closing:
        syncer = Syncer(out.fileno())
        before_closing.callback(syncer.wait)
        out.seek(share[0].start)
        for piece, origin, start, stop in share:
            with open(piece, "rb") as content:
                content.seek(start - origin)
                for offset in range(start, stop, COPY_BYTES):
                    size = min(COPY_BYTES, stop - offset)
                    if out.write(content.read(size)) < size:
                        raise OutputError(f"{label}: cannot be written: a worker's piece is shorter than it was")
                    syncer.written(size)
        out.flush()
        syncer.finish()

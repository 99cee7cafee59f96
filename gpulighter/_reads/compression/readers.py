"""Ways to read a file's text by offset: plain, BGZF, gzip with restart points, and forwards through any codec."""

import os
import struct
import threading
from array import array
from collections import deque
from collections.abc import Callable
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from isal import igzip, isal_zlib
from numpy.typing import NDArray

from gpulighter._reads.compression.codecs import DamagedError
from gpulighter._reads.compression.gzip_text import CHUNK_BYTES, Chunks, Restarts, inflated
from gpulighter._reads.compression.members import MEMBER_BYTES

BGZF_HEADER = struct.Struct("<4s6x6sH")
# The index has an entry for each member. Where they are far smaller than usual, restart points take less.
SPARE_MEMBERS, MIN_MEAN_MEMBER_BYTES = 10_000, 4096
BGZF_SIGNS = (b"\x1f\x8b\x08\x04", b"\x06\x00BC\x02\x00")

# A read may start this far back inside the previous one without a restart, as that of the next block does.
TAIL_BYTES = 1 << 16
NO_TEXT = np.empty(0, np.uint8)


class Reader:
    """Reads a file's uncompressed text by offset."""

    size: int | None = None  # of the text, once a stream has been read to its end
    descriptor = -1  # of the file, for one that `Source.reader` gave

    def read_into(self, buffer: NDArray[np.uint8], offset: int) -> int:
        """Fill the buffer with the text from `offset` on. Returns less than its size only at the end."""
        raise NotImplementedError

    def held(self, offset: int, size: int) -> list[Any] | None:
        """Return the same text as `read_into`, in pieces and uncopied, if this reader holds it. It may be on a GPU."""
        return None

    def release(self, offset: int) -> None:
        """Let go of the text before this offset, which will not be read again."""

    def close(self) -> None:
        """Give back all buffers."""


class PlainReader(Reader):
    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def read_into(self, buffer: NDArray[np.uint8], offset: int) -> int:
        filled = 0
        while filled < len(buffer) and (
            count := os.preadv(self._file.fileno(), [buffer[filled:].data], offset + filled)
        ):
            filled += count
        return filled


class SharedStream(Reader):
    """Holds a stream's text until it is released, so that many threads can read while one at a time decompresses."""

    def __init__(self, chunks: Chunks, on_host: Callable[[Any], NDArray[np.uint8]] = np.asarray) -> None:
        """Start before the first chunk. `on_host` fetches a piece of a chunk that may lie on a GPU."""
        self._chunks, self._on_host = chunks, on_host
        self._held: deque[tuple[int, Any]] = deque()
        self._released = self.reached = 0
        self._turn, self._is_taken = threading.Condition(), False
        self._failure: BaseException | None = None

    def _extend(self) -> None:
        """Decompress one more chunk. It is called with the lock held, and gives that up meanwhile."""
        self._is_taken = True
        self._turn.release()
        try:
            chunk = next(self._chunks, None)
        except BaseException as failure:
            self._failure = failure
            raise
        finally:
            self._turn.acquire()
            self._is_taken = False
            self._turn.notify_all()
        if chunk is None:
            self.size = self.reached
        elif self.reached + len(chunk) > self._released:
            self._held.append((self.reached, np.frombuffer(chunk, np.uint8) if isinstance(chunk, bytes) else chunk))
        self.reached += 0 if chunk is None else len(chunk)

    def held(self, offset: int, size: int) -> list[Any]:
        """Return the text from `offset` on in pieces, decompressing or waiting for another thread as need be."""
        assert offset >= self._released
        stop = offset + size
        with self._turn:
            while self.reached < stop and self.size is None:
                if self._failure:
                    raise self._failure
                self._turn.wait() if self._is_taken else self._extend()
            wanted = [(start, chunk) for start, chunk in self._held if offset < start + len(chunk) and start < stop]
        return [chunk[max(offset - start, 0) : stop - start] for start, chunk in wanted]

    def read_into(self, buffer: NDArray[np.uint8], offset: int) -> int:
        filled = 0
        for piece in self.held(offset, len(buffer)):
            buffer[filled : filled + len(piece)] = self._on_host(piece)
            filled += len(piece)
        return filled

    def release(self, offset: int) -> None:
        with self._turn:
            self._released = max(self._released, offset)
            while self._held and self._held[0][0] + len(self._held[0][1]) <= offset:
                self._held.popleft()

    def close(self) -> None:
        self._held.clear()
        self._chunks.close()


class ForwardStream(SharedStream):
    """A stream for one thread at a time. A read may start inside the previous one, or anywhere after it."""

    def read_into(self, buffer: NDArray[np.uint8], offset: int) -> int:
        self.release(offset)
        return super().read_into(buffer, offset)


class RestartingReader(Reader):
    """Reads any part of a gzip file, for one thread at a time. It inflates straight into the caller's buffer."""

    def __init__(self, file: BinaryIO, restarts: Restarts) -> None:
        self._file, self._restarts = file, restarts
        self._chunks: Chunks | None = None
        self._reached, self._room, self._tail = 0, NO_TEXT, NO_TEXT  # the tail ends where the text has reached

    def _fill(self, chunks: Chunks, buffer: NDArray[np.uint8]) -> int:
        """Inflate the next text into the buffer, and return how much there was."""
        self._room = buffer
        while len(self._room) and (chunk := next(chunks, None)) is not None:
            self._room = self._room[len(chunk) :]
        filled, self._room = len(buffer) - len(self._room), NO_TEXT
        self._reached += filled
        self._tail = np.concatenate([self._tail, buffer[:filled][-TAIL_BYTES:]])[-TAIL_BYTES:]
        return filled

    def read_into(self, buffer: NDArray[np.uint8], offset: int) -> int:
        """Fill the buffer, going on from the last read if possible, and otherwise from a restart point."""
        point = self._restarts.before(offset)
        start = point.text if point else 0
        # A failure leaves no stream, so that the next read starts afresh.
        chunks, self._chunks = self._chunks, None
        if chunks is None or offset < self._reached - len(self._tail) or start > self._reached:
            needed_to = self._restarts.offset_after(offset)
            chunks = inflated(self._file.fileno(), point, lent=lambda: self._room, needed_to=needed_to)
            self._reached, self._tail = start, NO_TEXT
        while self._reached < offset:
            if not self._fill(chunks, np.empty(min(offset - self._reached, CHUNK_BYTES), np.uint8)):
                return 0
        known = self._tail[len(self._tail) - (self._reached - offset) :][: len(buffer)]
        buffer[: len(known)] = known
        filled, self._chunks = len(known) + self._fill(chunks, buffer[len(known) :]), chunks
        return filled

    def close(self) -> None:
        self._chunks = None


class BgzfIndex(NamedTuple):
    """Where each member starts in the file and in the text, and where the last one ends."""

    stored: NDArray[np.int64]
    text: NDArray[np.int64]


def index_bgzf(file: BinaryIO, size: int) -> BgzfIndex | None:
    """Return the index of a file's members, or None unless it is BGZF throughout."""
    stored, text = array("q", [0]), array("q", [0])
    header = os.pread(file.fileno(), BGZF_HEADER.size, 0)
    while stored[-1] < size:
        if len(header) < BGZF_HEADER.size or BGZF_HEADER.unpack(header)[:2] != BGZF_SIGNS:
            return None
        stored.append(stored[-1] + BGZF_HEADER.unpack(header)[2] + 1)
        seam = os.pread(file.fileno(), 4 + BGZF_HEADER.size, max(stored[-1] - 4, 0))
        length, header = int.from_bytes(seam[:4], "little"), seam[4:]
        if length > MEMBER_BYTES or len(text) > SPARE_MEMBERS + text[-1] // MIN_MEAN_MEMBER_BYTES:
            return None
        text.append(text[-1] + length)
    return BgzfIndex(np.array(stored), np.array(text)) if stored[-1] == size else None


class _Range:
    """Some bytes of a file, read from their start without moving the file's own position."""

    def __init__(self, descriptor: int, start: int, stop: int) -> None:
        self._descriptor, self._offset, self._stop = descriptor, start, stop

    def readinto(self, buffer: memoryview) -> int:
        count = os.preadv(self._descriptor, [buffer[: self._stop - self._offset]], self._offset)
        self._offset += count
        return count

    def read(self, size: int) -> bytes:
        buffer = bytearray(size)
        return bytes(buffer[: self.readinto(memoryview(buffer))])


class BgzfReader(Reader):
    def __init__(self, file: BinaryIO, index: BgzfIndex) -> None:
        self._file, self._index = file, index

    def _inflate(self, members: range, skipped: int, buffer: NDArray[np.uint8]) -> None:
        """Check the members, and fill the buffer with their text behind the first bytes, in one loop of the library."""
        stored, text = self._index
        raw = _Range(self._file.fileno(), stored.item(members.start), stored.item(members.stop))
        try:
            with igzip.IGzipFile(fileobj=raw, mode="rb") as content:  # type: ignore[no-untyped-call]
                size = len(content.read(skipped)) + content.readinto(buffer.data) + len(content.read(MEMBER_BYTES + 1))
        except (igzip.BadGzipFile, isal_zlib.error, EOFError) as error:  # type: ignore[misc]
            raise DamagedError(str(error)) from None
        if size != text[members.stop] - text[members.start]:
            raise DamagedError("its text does not have the length that it states")

    def read_into(self, buffer: NDArray[np.uint8], offset: int) -> int:
        text = self._index.text
        # Members that claim to be empty are inflated too, so that a damaged length cannot hide data.
        first = max(int(text.searchsorted(offset)) - 1, 0)
        members = range(first, min(int(text.searchsorted(offset + len(buffer), "right")), len(text) - 1))
        filled = min(max(text.item(-1) - offset, 0), len(buffer))
        try:
            self._inflate(members, min(offset - text.item(first), MEMBER_BYTES), buffer[:filled])
        except DamagedError as fault:
            raise self._located(members, fault) from None
        return filled

    def _located(self, members: range, fault: DamagedError) -> DamagedError:
        """Name the first of the members that fails on its own."""
        for member in members:
            try:
                self._inflate(range(member, member + 1), 0, NO_TEXT)
            except DamagedError as error:
                return DamagedError(f"the BGZF member at byte {self._index.stored[member]:,} is corrupt ({error})")
        return fault

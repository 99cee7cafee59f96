"""Three ways to read a file's text by offset: plain, BGZF, and forwards only through any other compression."""

import os
import struct
from typing import BinaryIO, NamedTuple, Protocol

import numpy as np
from isal import igzip_lib
from numpy.typing import NDArray

from gpulighter._reads.codecs import DamagedError, decompressed

BGZF_HEADER = struct.Struct("<4s6x6sH")
BGZF_SIGNS = (b"\x1f\x8b\x08\x04", b"\x06\x00BC\x02\x00")


class Reader(Protocol):
    def read_into(self, buffer: NDArray[np.uint8], offset: int) -> int:
        """Fill the buffer with the text from `offset` on. Returns less than its size only at the end."""


class PlainReader:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def read_into(self, buffer: NDArray[np.uint8], offset: int) -> int:
        filled = 0
        while filled < len(buffer) and (
            count := os.preadv(self._file.fileno(), [buffer[filled:].data], offset + filled)
        ):
            filled += count
        return filled


class StreamReader:
    """For one thread at a time. A read may start inside the previous one, or anywhere after it."""

    def __init__(self, file: BinaryIO, codec: str) -> None:
        self._buffers = decompressed(file, codec)
        self._held: list[NDArray[np.uint8]] = []
        self._held_from = 0

    def read_into(self, buffer: NDArray[np.uint8], offset: int) -> int:
        filled, position, number = 0, self._held_from, 0
        while filled < len(buffer):
            if number == len(self._held):
                if (content := next(self._buffers, None)) is None:
                    break
                self._held.append(np.frombuffer(content, np.uint8))
            held = self._held[number]
            if position + len(held) <= offset:
                self._held_from += len(self._held.pop(0))
            else:
                wanted = held[offset + filled - position :][: len(buffer) - filled]
                buffer[filled : filled + len(wanted)] = wanted
                filled, number = filled + len(wanted), number + 1
            position += len(held)
        return filled


class BgzfIndex(NamedTuple):
    """Where each member starts in the file and in the text, and where the last one ends."""

    stored: NDArray[np.int64]
    text: NDArray[np.int64]


def index_bgzf(file: BinaryIO, size: int) -> BgzfIndex | None:
    """Walk the members' headers. None unless the file is BGZF throughout."""
    stored, text = [0], [0]
    header = os.pread(file.fileno(), BGZF_HEADER.size, 0)
    while stored[-1] < size:
        if len(header) < BGZF_HEADER.size or BGZF_HEADER.unpack(header)[:2] != BGZF_SIGNS:
            return None
        stored.append(stored[-1] + BGZF_HEADER.unpack(header)[2] + 1)
        seam = os.pread(file.fileno(), 4 + BGZF_HEADER.size, max(stored[-1] - 4, 0))
        length, header = int.from_bytes(seam[:4], "little"), seam[4:]
        if length > 1 << 16:
            return None
        text.append(text[-1] + length)
    return BgzfIndex(np.array(stored), np.array(text)) if stored[-1] == size else None


class BgzfReader:
    def __init__(self, file: BinaryIO, index: BgzfIndex) -> None:
        self._file, self._index = file, index

    def read_into(self, buffer: NDArray[np.uint8], offset: int) -> int:
        stored, text = self._index
        # Members that claim to be empty are inflated too, so that a damaged length cannot hide data.
        first = max(int(np.searchsorted(text, offset)) - 1, 0)
        stop = min(int(np.searchsorted(text, offset + len(buffer), "right")), len(text) - 1)
        base, filled = int(stored[first]), 0
        raw = memoryview(os.pread(self._file.fileno(), int(stored[stop]) - base, base))
        for member in range(first, stop):
            try:
                packed = raw[stored[member] - base : stored[member + 1] - base]
                content = igzip_lib.decompress(packed, flag=igzip_lib.DECOMP_GZIP, bufsize=1 << 16)
            except igzip_lib.IsalError as error:  # type: ignore[misc]
                raise DamagedError(f"the BGZF member at byte {stored[member]:,} is corrupt ({error})") from None
            wanted = np.frombuffer(content, np.uint8)[max(offset - text[member], 0) :][: len(buffer) - filled]
            buffer[filled : filled + len(wanted)] = wanted
            filled += len(wanted)
        return filled

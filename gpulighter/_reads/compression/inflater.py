"""ISA-L's inflater, through its C interface, which alone lets its state be saved and taken up elsewhere.

A gzip file can only be inflated from its start, but the last pass needs its text again, on many threads. So the first
reading copies the inflater's state every few MiB, which costs next to nothing. Noting restart points with zlib would
need a slower inflater, and keeping the text would need a scratch disk several times the file's size.

The price is that `_State` mirrors a C struct. `is_available` therefore tests it at run time, and a saved state is used
only by the same library on the same kind of CPU. Headers and trailers are handled by the caller.
"""

import ctypes
import functools
import os
import platform
import zlib
from typing import Any

import isal
import numpy as np
from isal import igzip_lib
from numpy.typing import NDArray

from gpulighter._native.loader import address_of
from gpulighter._reads.compression.codecs import GZIP_TRAILER

# A saved state means something only to the same library on the same kind of machine.
MAKER = f"ISA-L {isal.ISAL_VERSION} {platform.machine()}"
# Few large reads keep the GIL free, but what is read ahead of a stream that is then left is wasted. So between these
# bounds it reads what is known to be needed, or what the room for its text takes at a ratio that few files reach.
LEAST_INPUT_BYTES, INPUT_BYTES, HIGH_RATIO = 1 << 15, 1 << 22, 7
FINISHED = 5
NO_CHECKSUM, GZIP_CHECKSUM = 0, 2
FAULTS = {-1: "an invalid block", -2: "an invalid symbol", -3: "an invalid distance"}


class _State(ctypes.Structure):
    """`struct inflate_state` of igzip_lib.h, with room to spare at its end. Only its two pointers are not portable."""

    _fields_ = (
        ("next_out", ctypes.c_void_p),
        ("avail_out", ctypes.c_uint32),
        ("total_out", ctypes.c_uint32),
        ("next_in", ctypes.c_void_p),
        ("read_in", ctypes.c_uint64),
        ("avail_in", ctypes.c_uint32),
        ("read_in_length", ctypes.c_int32),
        ("huffman_tables", ctypes.c_uint8 * 21120),
        ("block_state", ctypes.c_uint32),
        ("dict_length", ctypes.c_uint32),
        ("bfinal", ctypes.c_uint32),
        ("crc_flag", ctypes.c_uint32),
        ("crc", ctypes.c_uint32),
        ("rest", ctypes.c_uint8 * (80 << 10)),
    )


class CutShortError(Exception):
    pass


class CorruptError(Exception):
    pass


@functools.cache
def _library() -> Any:
    """Return ISA-L's C interface, which the isal package's extension module exports."""
    return ctypes.CDLL(igzip_lib.__file__)


class Inflater:
    """One deflate stream, which starts at `offset` in a file. The file is sure to be needed up to `needed_to`."""

    def __init__(self, descriptor: int, offset: int) -> None:
        self._descriptor, self._read_to, self._input = descriptor, offset, memoryview(b"")
        self._state, self.needed_to = _State(), offset
        _library().isal_inflate_init(ctypes.byref(self._state))
        self._state.crc_flag = GZIP_CHECKSUM

    @classmethod
    def resumed(cls, descriptor: int, offset: int, saved: bytes) -> "Inflater":
        """Return an inflater that goes on from what `saved` gave. It keeps no checksum."""
        inflater = cls(descriptor, offset)
        state = inflater._state = _State.from_buffer_copy(igzip_lib.decompress(saved, bufsize=ctypes.sizeof(_State)))
        state.avail_in, state.crc_flag = 0, NO_CHECKSUM
        return inflater

    def following(self, offset: int) -> "Inflater":
        """Return an inflater for a later stream of the file, which takes over what this one has read ahead."""
        later = Inflater(self._descriptor, offset)
        later.needed_to = self.needed_to
        if 0 < self._read_to - offset <= len(self._input):
            later.feed(self._input[offset - self._read_to :])
        return later

    @classmethod
    def at_block(cls, descriptor: int, bit: int, window: bytes) -> "Inflater":
        """Start at the deflate block at this bit of the file, behind the text `window`. It keeps no checksum."""
        inflater, count = cls(descriptor, -(-bit // 8)), -bit % 8
        _library().isal_inflate_set_dict(ctypes.byref(inflater._state), window, len(window))
        first_bits = int.from_bytes(os.pread(descriptor, 1, bit // 8), "little") >> 8 - count
        inflater._state.read_in, inflater._state.read_in_length = first_bits, count
        inflater._state.crc_flag = NO_CHECKSUM
        return inflater

    def saved(self) -> bytes:
        """Return the compressed state, which goes on from `offset`."""
        return igzip_lib.compress(bytes(self._state), 1)

    @property
    def offset(self) -> int:
        """How far into the file the library has read."""
        return int(self._read_to - self._state.avail_in)

    @property
    def is_done(self) -> bool:
        return bool(self._state.block_state == FINISHED)

    @property
    def end(self) -> int:
        """Where in the file the finished stream ended. The library has read some whole bytes beyond it."""
        return int(self.offset - self._state.read_in_length // 8)

    @property
    def trailer(self) -> bytes | None:
        """The checksum and length that gzip must have behind this stream, or None if only part of it was seen."""
        state = self._state
        return GZIP_TRAILER.pack(state.crc, state.total_out) if state.crc_flag else None

    def feed(self, content: bytes | memoryview) -> None:
        """Give the library the next bytes of the file."""
        self._input, self._read_to = memoryview(content), self._read_to + len(content)
        self._state.next_in, self._state.avail_in = address_of(np.frombuffer(content, np.uint8)), len(content)

    def inflate_into(self, text: NDArray[np.uint8]) -> int:
        """Inflate into `text`, and return how much was filled: all of it, unless the stream ends first."""
        state = self._state
        state.next_out, state.avail_out = address_of(text), len(text)
        while state.avail_out and not self.is_done:
            if not state.avail_in:
                size = max(self.needed_to - self._read_to, state.avail_out // HIGH_RATIO, LEAST_INPUT_BYTES)
                self.feed(os.pread(self._descriptor, min(size, INPUT_BYTES), self._read_to))
            room = state.avail_out
            if (status := _library().isal_inflate(ctypes.byref(state))) < 0:
                raise CorruptError(FAULTS.get(status, f"status {status}"))
            if not self._input and state.avail_out == room and not self.is_done:
                raise CutShortError
        return int(len(text) - state.avail_out)


@functools.cache
def is_available() -> bool:
    """Return whether this build of isal exports the interface, with the layout that `_State` has."""
    text = np.arange(20_000, dtype=np.uint32).tobytes()
    stream = zlib.compress(text, 1, wbits=-15)
    trailer = GZIP_TRAILER.pack(zlib.crc32(text), len(text))
    room = np.empty(len(text) + 1, np.uint8)
    try:
        probe = Inflater(-1, 0)
        probe.feed(stream + trailer)
        inflated = room[: probe.inflate_into(room)].tobytes()
    except (OSError, AttributeError, CorruptError):
        return False
    return (inflated, probe.end, probe.trailer) == (text, len(stream), trailer)

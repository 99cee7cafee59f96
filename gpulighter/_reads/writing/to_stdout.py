"""Several inputs' records into one stream: file after file, or mates in turn."""

import contextlib
from collections.abc import Generator, Iterator, Sequence
from itertools import chain
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from gpulighter._basics.errors import writing
from gpulighter._native.language import Bytes, Words, copy_bytes, inline, kernel

# Blocks of text, each with the offsets of its records. A dropped record starts where the next one does.
RecordStream = Generator[tuple[NDArray[np.uint8], NDArray[np.int64]], None, None]


class OutputStream:
    """A caller's stream. A job that starts again makes the same bytes, and those sent already are left out."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._sent = self._position = 0

    @contextlib.contextmanager
    def from_the_start(self, streams: Sequence[RecordStream]) -> Iterator[None]:
        """Begin writing the output, or writing it again, and close the record streams afterwards."""
        self._position = 0
        with contextlib.ExitStack() as stack, writing("stdout"):
            for records in streams:
                stack.callback(records.close)
            yield
            self._stream.flush()

    def write(self, content: memoryview) -> None:
        """Write the next bytes of the output, except those that an earlier attempt has sent."""
        unsent = content[self._sent - self._position :]
        self._position += len(content)
        self._sent += len(unsent)
        # An unbuffered stream may take only part.
        while len(unsent):
            unsent = unsent[self._stream.write(unsent) :]


def write_in_turn(stream: OutputStream, streams: Sequence[RecordStream]) -> None:
    """Write the streams one after the other."""
    with stream.from_the_start(streams):
        for text, _ in chain.from_iterable(streams):
            stream.write(text.data)


@inline
def _put_record(out: Bytes, to: int, text: Bytes, start: int, stop: int) -> int:
    copy_bytes(out[to:], text[start:], stop - start)
    return to + stop - start


@kernel
def interleave(first: Bytes, first_ends: Words, second: Bytes, second_ends: Words, pairs: int, out: Bytes) -> int:
    """Copy `pairs` records from each text to `out` in turn, and return the size.

    Record i of a text lies between its ends i and i + 1.
    """
    to = 0
    for pair in range(pairs):
        to = _put_record(out, to, first, first_ends[pair], first_ends[pair + 1])
        to = _put_record(out, to, second, second_ends[pair], second_ends[pair + 1])
    return to


def _bounded(records: RecordStream) -> Iterator[tuple[NDArray[np.uint8], NDArray[np.int64]]]:
    return ((text, np.append(starts, len(text))) for text, starts in records if len(starts))


def write_interleaved(stream: OutputStream, streams: Sequence[RecordStream]) -> None:
    """Write mates in turn. The streams come in pairs, and both of a pair have the same number of records."""
    with stream.from_the_start(streams):
        for firsts, seconds in zip(map(_bounded, streams[::2]), map(_bounded, streams[1::2]), strict=True):
            second, second_ends = np.empty(0, np.uint8), np.zeros(1, np.int64)
            for first, first_ends in firsts:
                while len(first_ends) > 1:
                    if len(second_ends) == 1:
                        second, second_ends = next(seconds)
                    pairs = min(len(first_ends), len(second_ends)) - 1
                    out = np.empty(len(first) + len(second), np.uint8)
                    stream.write(out[: interleave(first, first_ends, second, second_ends, pairs, out)].data)
                    first_ends, second_ends = first_ends[pairs:], second_ends[pairs:]
            # Running a stream to its end also checks its file.
            left_over = list(seconds)
            assert not left_over

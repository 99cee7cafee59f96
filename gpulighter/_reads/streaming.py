"""Several inputs' records into one stream: file after file, or mates in turn."""

import contextlib
from collections.abc import Generator, Iterator, Sequence
from itertools import chain, islice, pairwise
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from gpulighter._basics.errors import writing
from gpulighter._reads.sources import BYTE_ORDER_MARK

# Blocks of text, each with the offsets of its records. A dropped record starts where the next one does.
RecordStream = Generator[tuple[NDArray[np.uint8], NDArray[np.int64]], None, None]
RECORDS_PER_WRITE = 4096


@contextlib.contextmanager
def _closing(streams: Sequence[RecordStream]) -> Iterator[None]:
    with contextlib.ExitStack() as stack, writing("stdout"):
        for records in streams:
            stack.callback(records.close)
        yield


def _write_all(stream: BinaryIO, content: memoryview) -> None:
    """An unbuffered stream may take only part."""
    while len(content):
        content = content[stream.write(content) :]


def write_in_turn(stream: BinaryIO, streams: Sequence[RecordStream]) -> None:
    line_is_open = False
    with _closing(streams):
        for number, records in enumerate(streams):
            if line_is_open:
                stream.write(b"\n")
                line_is_open = False
            for text, _ in records:
                has_mark = number and text[: len(BYTE_ORDER_MARK)].tobytes() == BYTE_ORDER_MARK
                _write_all(stream, text[len(BYTE_ORDER_MARK) if has_mark else 0 :].data)
                line_is_open = text[-1] != ord("\n") if len(text) else line_is_open
        stream.flush()


def _each_record(records: RecordStream) -> Iterator[bytes]:
    for text, starts in records:
        content = text.tobytes()
        for start, stop in pairwise([*starts.tolist(), len(content)]):
            record = content[start:stop]
            yield record if record.endswith(b"\n") or not record else record + b"\n"


def write_interleaved(stream: BinaryIO, streams: Sequence[RecordStream]) -> None:
    """Streams come two by two, and both of a pair have the same number of records."""
    with _closing(streams):
        for first, second in zip(streams[::2], streams[1::2], strict=True):
            mates = chain.from_iterable(zip(_each_record(first), _each_record(second), strict=True))
            while some := list(islice(mates, RECORDS_PER_WRITE)):
                _write_all(stream, memoryview(b"".join(some)))
        stream.flush()

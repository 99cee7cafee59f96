"""Brings a range of an input's text into the GPU's memory, compressed if the GPU can inflate it from there."""

from typing import Any

import numpy as np

from gpulighter._backends.cuda import text_layout as layout
from gpulighter._backends.cuda.backend import CudaBackend
from gpulighter._backends.cuda.streams import CudaStream
from gpulighter._backends.cuda.text_layout import CHUNK_BYTES
from gpulighter._blocks.gpu.inflating import CHUNK_BITS, Cursor, Stretch
from gpulighter._blocks.gpu.text import LeftToHostError, new_text
from gpulighter._reads.compression.gzip_text import Restarts
from gpulighter._reads.compression.readers import BgzfIndex, Reader
from gpulighter._reads.opening.sources import Source

# A stretch's compressed bytes take at most this share of the stream's room, and its symbols the rest.
COMPRESSED_SHARE = 1 / 10


def inflate_into(
    gpu: CudaBackend, stream: CudaStream, cursor: Cursor, last_byte: int, text: Any, start: int, noted: Restarts | None
) -> list[int]:
    """Fill `text` with the text from `start` on, which probably ends near `last_byte` of the file.

    Unless an earlier reading has checked the file and `noted` it, the cursor must be at `start` and at a member's
    start. The members are then checked, and where they end in the text is returned.
    """
    ends: list[int] = []
    while cursor.bit:
        first, most = cursor.bit // CHUNK_BITS, round(COMPRESSED_SHARE * stream.free_bytes) // CHUNK_BYTES
        chunks = range(first, max(min(last_byte // CHUNK_BYTES + 1, first + most), first + 1))
        with stream.temporarily():
            stretch = Stretch(gpu, stream, cursor.descriptor, chunks, noted.block_starts if noted else ())
            while cursor.bit and cursor.bit < stretch.stop_bit:
                run, offset = stretch.run_from(cursor.bit), cursor.text - start
                stretch.resolve(run, cursor.window, text, offset)
                checksum, is_filled = 0, offset + run.size >= len(text)
                if noted is None:
                    cursor.history(run)
                    checksum = cursor.verify(gpu, stream, run, text[offset : offset + run.size])
                    ends += (cursor.text + run.members[:, layout.MEMBER_TEXT_END]).tolist()
                if is_filled:
                    return ends
                cursor = cursor.after(stretch, run, checksum)
    raise LeftToHostError("the file ends early")


def _from_bgzf(gpu: CudaBackend, stream: CudaStream, descriptor: int, index: BgzfIndex, start: int, stop: int) -> Any:
    """Return the text start..stop of a BGZF file, inflated and checked on the GPU.

    As on the host, members that claim to be empty are checked too, so that a damaged length cannot hide data.
    """
    first = max(int(index.text.searchsorted(start)) - 1, 0)
    last = min(int(index.text.searchsorted(stop, "right")), len(index.text) - 1)
    origin = index.text.item(first)
    cursor = Cursor.at_member(descriptor, index.stored.item(first), origin)
    text = new_text(stream, index.text.item(last) - origin)
    ends = inflate_into(gpu, stream, cursor, index.stored.item(last), text, origin, None)
    if ends[: last - first] != index.text[first + 1 : last + 1].tolist():
        raise LeftToHostError("BGZF members do not have the lengths that they state")
    return text[start - origin : stop - origin]


def _from_restart(
    gpu: CudaBackend, stream: CudaStream, source: Source, descriptor: int, restarts: Restarts, start: int, stop: int
) -> Any:
    """Return the text start..stop of a gzip file, inflated on the GPU from the restart point before it."""
    if point := restarts.before(start):
        window = np.frombuffer(point.window, np.uint8)
        cursor = Cursor(descriptor, point.bit, point.text, window, point.text - len(window))
    else:
        cursor = Cursor.at_member(descriptor, 0, 0)
    # The last point before the range's end lies about a chunk before it.
    near, text = restarts.before(stop) or point, new_text(stream, stop - start)
    ratio = (restarts.text_size or 1) / source.stamp[0]
    last_byte = near.offset + round((stop - near.text) / ratio) if near else round(stop / ratio)
    inflate_into(gpu, stream, cursor, last_byte + CHUNK_BYTES // 2, text, start, restarts)
    return text


def fetch(gpu: CudaBackend, stream: CudaStream, source: Source, reader: Reader, start: int, size: int) -> Any:
    """Return the text from `start` on, which is shorter than `size` only at the end."""
    stop = min(start + size, start + size if source.text_size is None else source.text_size)
    if stop <= start:
        raise LeftToHostError("there is no text")
    if source.bgzf:
        return _from_bgzf(gpu, stream, reader.descriptor, source.bgzf, start, stop)
    if source.restarts and source.restarts.are_at_blocks:
        return _from_restart(gpu, stream, source, reader.descriptor, source.restarts, start, stop)
    text, filled = new_text(stream, stop - start), 0
    if (pieces := reader.held(start, size)) is None:
        return text[: stream.fill(text, lambda buffer, offset: reader.read_into(buffer, start + offset))]
    for piece in pieces:
        stream.send(piece, text[filled:])
        filled += len(piece)
    # The reader may free its pieces once they are no longer held here.
    stream.wait()
    return text[:filled]

"""An input file: what it holds, judged by content, and whether it is still the file it was."""

import contextlib
import os
import re
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._basics.errors import InputError
from gpulighter._reads.compression import inflater
from gpulighter._reads.compression.codecs import (
    LARGEST_WINDOW_BYTES,
    USUAL_WINDOW_BYTES,
    DamagedError,
    codec_of,
    decompressed,
    window_bytes_of,
)
from gpulighter._reads.compression.gzip_text import Chunks, Restarts, inflated
from gpulighter._reads.compression.parallel_gzip import inflated_in_parallel
from gpulighter._reads.compression.readers import (
    BgzfIndex,
    BgzfReader,
    ForwardStream,
    PlainReader,
    Reader,
    RestartingReader,
    SharedStream,
    index_bgzf,
)

STDIN = "-"
BYTE_ORDER_MARK = b"\xef\xbb\xbf"
SNIFF_BYTES = 1 << 16
TYPICAL_COMPRESSION = 4

_TO_FASTQ = "convert it with `samtools fastq`"
_TO_UTF8 = "is UTF-16 or UTF-32 text without a byte-order mark; convert it with `iconv -t UTF-8`"
# The longer marks come first, since one starts with a shorter.
WIDE_MARKS = {b"\xff\xfe\0\0": "UTF-32", b"\0\0\xfe\xff": "UTF-32", b"\xff\xfe": "UTF-16", b"\xfe\xff": "UTF-16"}
COLOUR_SPACE = "colour-space (SOLiD) reads cannot be corrected"
# Such files may open with comments, and then the parser would not get as far as a colour.
COMMENTED_COLOURS = re.compile(rb"(#.*\n)+>.*\n[ACGT][0-3.]+\s")
FOREIGN_STARTS = {
    b"BAM\x01": f"is a BAM file; {_TO_FASTQ}",
    b"CRAM": f"is a CRAM file; {_TO_FASTQ}",
    b"@HD\tVN:": f"is a SAM file; {_TO_FASTQ}",
    b"@SQ\tSN:": f"is a SAM file; {_TO_FASTQ}",
    b"NCBI.sra": "is an SRA archive; convert it with `fasterq-dump`",
    b"PK\x03\x04": "is a zip archive; unpack it first",
    **dict.fromkeys([b"@\0", b">\0", b"\0@", b"\0>"], _TO_UTF8),
}


class FirstReading(NamedTuple):
    """How a stream is read through by many threads."""

    notes: Restarts  # filled in for a gzip file
    inflating_threads: int  # 0 for one ordinary inflater
    largest_chunk: int = 0  # of text that it inflates at a time
    # Makes a reader that inflates on the GPU, from the file's descriptor and this.
    on_gpu: Callable[[int, "FirstReading"], Reader] | None = None

    def on_host(self, descriptor: int) -> Chunks:
        """Return the file's text in chunks, inflated on the host."""
        if self.inflating_threads:
            return inflated_in_parallel(descriptor, self.inflating_threads, self.notes)
        return inflated(descriptor, notes=self.notes, largest_chunk=self.largest_chunk)


@dataclass(frozen=True)
class Source:
    """A FASTQ or FASTA file that can be read many times."""

    name: str  # as the user gave it
    path: str
    stamp: tuple[int, int]  # size and modification time
    codec: str | None
    bgzf: BgzfIndex | None
    is_fastq: bool = True
    first_byte: int = 0  # past a byte-order mark
    restarts: Restarts | None = None
    encoding: str | None = None  # if it must be recoded before it is parsed
    window_bytes: int = 0  # that decompressing it takes, if that is more than usual
    is_window_limited: bool = False  # so that a later member may not take more than the first

    @property
    def label(self) -> str:
        return label_of(self.name)

    @property
    def text_size(self) -> int | None:
        """The size of the uncompressed text, or None if that can only be read from its start."""
        if self.bgzf:
            return int(self.bgzf.text[-1])
        if self.restarts:
            return self.restarts.text_size
        return None if self.codec else self.stamp[0]

    @property
    def likely_text_size(self) -> int:
        return self.stamp[0] * TYPICAL_COMPRESSION if self.text_size is None else self.text_size

    @property
    def can_restart(self) -> bool:
        """Whether it is an ordinary gzip file, whose first reading can note restart points."""
        return self.codec == "gzip" and not self.bgzf and inflater.is_available()

    @property
    def lacks_end_marker(self) -> bool:
        return self.bgzf is not None and bool(self.bgzf.text[-1] != self.bgzf.text[-2])

    def changed(self) -> InputError:
        """Return the error for a file that is no longer what it was."""
        return InputError(f"{self.label}: the file changed while it was being corrected; run again once it is complete")

    def check_unchanged(self) -> None:
        """Raise InputError if the file's size or modification time has changed."""
        with reading(self.label):
            if _stamp(os.stat(self.path)) != self.stamp:
                raise self.changed()

    def note_restarts(self, spacing: int) -> Restarts:
        """Inflate the whole file, and return its restart points."""
        notes = Restarts(spacing)
        with reading(self.label), open(self.path, "rb", buffering=0) as file:
            deque(inflated(file.fileno(), notes=notes), maxlen=0)
        return notes

    def _reader_of(self, file: BinaryIO, first: FirstReading | None) -> Reader:
        """Return the fastest reader that is possible with what is known of the file so far.

        `first` is set during the first reading of a compressed file.
        """
        if self.bgzf:
            return BgzfReader(file, self.bgzf)
        if self.restarts:
            return RestartingReader(file, self.restarts)
        if self.codec is None:
            return PlainReader(file)
        if not self.can_restart:
            most = max(self.window_bytes, USUAL_WINDOW_BYTES) if self.is_window_limited else LARGEST_WINDOW_BYTES
            chunks = decompressed(file.fileno(), self.codec, most)
        elif first and first.on_gpu:
            return first.on_gpu(file.fileno(), first)
        else:
            chunks = first.on_host(file.fileno()) if first else inflated(file.fileno())
        return SharedStream(chunks) if first else ForwardStream(chunks)

    @contextlib.contextmanager
    def reader(self, first: FirstReading | None = None) -> Iterator[Reader]:
        """Open the file, and yield the reader that suits its format. `first` is for the survey of a stream."""
        with reading(self.label):
            file = open(self.path, "rb", buffering=0)  # noqa: SIM115 (errors of the caller's block are not ours)
        with file, contextlib.closing(self._reader_of(file, first)) as reader:
            self.check_unchanged()
            yield _Labelled(self, reader, file.fileno())


class _Labelled(Reader):
    """Names the file in a reader's errors."""

    def __init__(self, source: Source, reader: Reader, descriptor: int) -> None:
        self._source, self._reader, self.descriptor = source, reader, descriptor

    def release(self, offset: int) -> None:
        self._reader.release(offset)

    def _labelled(self, read: Callable[..., Any], *arguments: Any) -> Any:
        """Call a method of the reader, and name the file in its errors. A file that has changed is reported as such."""
        try:
            result = read(*arguments)
        except (OSError, DamagedError):
            self._source.check_unchanged()
            with reading(self._source.label):
                raise
        if self._reader.size is not None:
            self.size = self._reader.size
        return result

    def read_into(self, buffer: NDArray[np.uint8], offset: int) -> int:
        return self._labelled(self._reader.read_into, buffer, offset)

    def held(self, offset: int, size: int) -> list[Any] | None:
        return self._labelled(self._reader.held, offset, size)


def label_of(name: str) -> str:
    return "stdin" if name == STDIN else name


def _stamp(status: os.stat_result) -> tuple[int, int]:
    return status.st_size, status.st_mtime_ns


@contextlib.contextmanager
def reading(label: str) -> Iterator[None]:
    """Name the input in a failure to read or decompress it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{label}: cannot be read: {error.strerror}") from None
    except DamagedError as error:
        raise InputError(f"{label}: {error}") from None


def open_source(name: str, path: str) -> Source:
    """Find out a file's compression, format and encoding from its content. Raise InputError for other kinds of file."""
    with reading(label_of(name)), open(path, "rb", buffering=0) as file:
        status = os.fstat(file.fileno())
        codec = codec_of(os.pread(file.fileno(), 8, 0))
        bgzf = index_bgzf(file, status.st_size) if codec == "gzip" else None
        window_bytes = window_bytes_of(file.fileno(), codec) if codec else 0
    source = Source(
        name, path, _stamp(status), codec, bgzf, window_bytes=window_bytes * (window_bytes > USUAL_WINDOW_BYTES)
    )
    buffer = np.empty(SNIFF_BYTES, np.uint8)
    with source.reader() as reader:
        start = buffer[: reader.read_into(buffer, 0)].tobytes()
    for mark, encoding in WIDE_MARKS.items():
        if start.startswith(mark):
            return replace(source, encoding=encoding)
    if COMMENTED_COLOURS.match(start):
        raise InputError(f"{source.label}: {COLOUR_SPACE}")
    for sign, cause in FOREIGN_STARTS.items():
        if start.startswith(sign):
            raise InputError(f"{source.label}: {cause}")
    if codec_of(start):
        raise InputError(f"{source.label}: is compressed twice; unpack it once")
    if start[257:262] == b"ustar" and b"\0" in start[:100]:
        raise InputError(f"{source.label}: is a tar archive; unpack it first")
    text = start.removeprefix(BYTE_ORDER_MARK)
    if text.lstrip().startswith((b"@", b">")) and b"\r" in text.strip() and b"\n" not in text.strip():
        return replace(source, encoding="latin-1")
    is_fasta = text.lstrip().startswith(b">") if text.strip() else has_fasta_name(name)
    return replace(source, is_fastq=not is_fasta, first_byte=len(start) - len(text))


def has_fasta_name(name: str) -> bool:
    return not {"fa", "fasta", "fna"}.isdisjoint(os.path.basename(name).lower().split(".")[1:])

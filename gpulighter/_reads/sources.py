"""An input file: what it holds, judged by content, and whether it is still the file it was."""

import contextlib
import os
import queue
import shutil
import stat
import tempfile
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gpulighter._basics.errors import InputError, OutputError, writing
from gpulighter._reads.codecs import DamagedError, codec_of
from gpulighter._reads.readers import BgzfIndex, BgzfReader, PlainReader, Reader, StreamReader, index_bgzf

STDIN = "-"
BYTE_ORDER_MARK = b"\xef\xbb\xbf"
SNIFF_BYTES = 1 << 16

_TO_FASTQ = "convert it with `samtools fastq`"
_TO_UTF8 = "is UTF-16 or UTF-32 text; convert it with `iconv -t UTF-8`"
FOREIGN_STARTS = {
    b"BAM\x01": f"is a BAM file; {_TO_FASTQ}",
    b"CRAM": f"is a CRAM file; {_TO_FASTQ}",
    b"@HD\tVN:": f"is a SAM file; {_TO_FASTQ}",
    b"@SQ\tSN:": f"is a SAM file; {_TO_FASTQ}",
    b"NCBI.sra": "is an SRA archive; convert it with `fasterq-dump`",
    b"PK\x03\x04": "is a zip archive; unpack it first",
    **dict.fromkeys([b"\xff\xfe", b"\xfe\xff", b"@\0", b">\0", b"\0@", b"\0>", b"\0\0\xfe\xff"], _TO_UTF8),
}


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

    @property
    def label(self) -> str:
        return label_of(self.name)

    @property
    def text_size(self) -> int | None:
        """None if the text can only be read from its start."""
        if self.bgzf:
            return int(self.bgzf.text[-1])
        return None if self.codec else self.stamp[0]

    @property
    def lacks_end_marker(self) -> bool:
        return self.bgzf is not None and bool(self.bgzf.text[-1] != self.bgzf.text[-2])

    def changed(self) -> InputError:
        return InputError(f"{self.label}: the file changed while it was being corrected; run again once it is complete")

    def check_unchanged(self) -> None:
        with _reading(self.label):
            if _stamp(os.stat(self.path)) != self.stamp:
                raise self.changed()

    @contextlib.contextmanager
    def reader(self) -> Iterator[Reader]:
        with _reading(self.label):
            file = open(self.path, "rb", buffering=0)  # noqa: SIM115 (errors of the caller's block are not ours)
        with file:
            self.check_unchanged()
            if self.bgzf:
                yield _Labelled(self, BgzfReader(file, self.bgzf))
            else:
                yield _Labelled(self, StreamReader(file, self.codec) if self.codec else PlainReader(file))


class _Labelled:
    """Names the file in a reader's errors."""

    def __init__(self, source: Source, reader: Reader) -> None:
        self._source, self._reader = source, reader

    def read_into(self, buffer: NDArray[np.uint8], offset: int) -> int:
        try:
            return self._reader.read_into(buffer, offset)
        except (OSError, DamagedError):
            self._source.check_unchanged()
            with _reading(self._source.label):
                raise


def label_of(name: str) -> str:
    return "stdin" if name == STDIN else name


def _stamp(status: os.stat_result) -> tuple[int, int]:
    return status.st_size, status.st_mtime_ns


@contextlib.contextmanager
def _reading(label: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{label}: cannot be read: {error.strerror}") from None
    except DamagedError as error:
        raise InputError(f"{label}: {error}") from None


def is_pipe(name: str) -> bool:
    """Whether the input can be read only once. Refuses what cannot be read at all."""
    if name == STDIN:
        return True
    with _reading(name):
        mode = os.stat(name).st_mode
    if stat.S_ISDIR(mode):
        raise InputError(f"{name}: is a folder; name the read files in it")
    return not stat.S_ISREG(mode)


def _drain(name: str, copy: str, failures: "queue.SimpleQueue[BaseException | None]") -> None:
    try:
        with _reading(label_of(name)), open(0 if name == STDIN else name, "rb", 0, closefd=name != STDIN) as pipe:
            if pipe.isatty():
                raise InputError(f"{label_of(name)}: is a terminal; no reads are being piped in")
            try:
                with open(copy, "r+b") as writer:
                    shutil.copyfileobj(pipe, writer, 1 << 20)
            except OSError as error:
                place = f"{os.path.dirname(copy)} ({error.strerror})"
                raise OutputError(
                    f"{label_of(name)}: cannot be copied to {place}; set TMPDIR to a folder with room"
                ) from None
    except BaseException as error:
        failures.put(error)
    else:
        failures.put(None)


def spool(names: Sequence[str], cleanup: contextlib.ExitStack) -> list[str]:
    """Copy pipes to temporary files, because every pass reads the input again.

    All are drained at once: one program may feed several, and would stall on the one that is not being read.
    """
    outcomes: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()
    copies = []
    for name in names:
        with writing("a temporary copy of " + label_of(name)):
            copies.append(cleanup.enter_context(tempfile.NamedTemporaryFile(prefix="gpulighter-")).name)  # noqa: SIM115
        threading.Thread(target=_drain, args=(name, copies[-1], outcomes), daemon=True).start()
    for _ in names:
        if failure := outcomes.get():
            raise failure
    return copies


def open_source(name: str, path: str) -> Source:
    with _reading(label_of(name)), open(path, "rb", buffering=0) as file:
        status = os.fstat(file.fileno())
        codec = codec_of(file.read(8))
        bgzf = index_bgzf(file, status.st_size) if codec == "gzip" else None
    source = Source(name, path, _stamp(status), codec, bgzf)
    buffer = np.empty(SNIFF_BYTES, np.uint8)
    with source.reader() as reader:
        start = buffer[: reader.read_into(buffer, 0)].tobytes()
    for sign, cause in FOREIGN_STARTS.items():
        if start.startswith(sign):
            raise InputError(f"{source.label}: {cause}")
    if codec_of(start):
        raise InputError(f"{source.label}: is compressed twice; unpack it once")
    if start[257:262] == b"ustar" and b"\0" in start[:100]:
        raise InputError(f"{source.label}: is a tar archive; unpack it first")
    text = start.removeprefix(BYTE_ORDER_MARK)
    is_fasta = text.lstrip().startswith(b">") if text.strip() else has_fasta_name(name)
    return replace(source, is_fastq=not is_fasta, first_byte=len(start) - len(text))


def has_fasta_name(name: str) -> bool:
    return not {"fa", "fasta", "fna"}.isdisjoint(os.path.basename(name).lower().split(".")[1:])

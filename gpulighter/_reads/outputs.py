"""Output names, and files that appear under them only when all are complete."""

import contextlib
import os
import signal
import stat
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any

from gpulighter._basics.errors import OutputError, UsageError, writing
from gpulighter._reads.codecs import SUFFIXES
from gpulighter._reads.sources import STDIN, label_of

READ_SUFFIXES = (".fq", ".fastq", ".fa", ".fasta", ".fna")
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def output_name(name: str, is_fastq: bool, level: int) -> str:
    """Lighter's naming: `A.fastq.gz` gives `A.cor.fq.gz`. The name decides the compression, the content the kind."""
    stem, suffix = os.path.splitext(os.path.basename(label_of(name)))
    compression = suffix.lower() if suffix.lower() in SUFFIXES else ""
    if compression and os.path.splitext(stem)[1].lower() in READ_SUFFIXES:
        stem = os.path.splitext(stem)[0]
    compression = "" if level == 0 else compression.replace(".bgz", ".gz")
    return f"{stem}.cor.{'fq' if is_fastq else 'fa'}{compression}"


def codec_for(path: Path) -> str | None:
    return SUFFIXES.get(path.suffix.lower())


def _identity(path: str | Path) -> object:
    try:
        status = os.fstat(0) if path == STDIN else os.stat(path)
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def refuse_clashes(inputs: Sequence[str], outputs: Sequence[tuple[str, Path]]) -> None:
    """Each output comes with what it is for."""
    read = {_identity(name): name for name in inputs}
    written: dict[object, str] = {}
    for purpose, path in outputs:
        identity = _identity(path)
        if identity in read:
            raise UsageError(f"{path}: the output for {purpose} would overwrite the input {label_of(read[identity])}")
        if identity in written:
            raise UsageError(f"{path}: {written[identity]} and {purpose} would both be written here; rename one")
        written[identity] = purpose


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    """Let Ctrl-C and SIGTERM take effect only afterwards."""
    received: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [number for number in STOP_SIGNALS if is_main and signal.getsignal(number) is not None]
    earlier = [signal.signal(number, lambda number, _frame: received.append(number)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, earlier, strict=True):
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])


class Drafts:
    """Hidden files beside their final names. `publish` renames them all; otherwise they are removed."""

    def __init__(self) -> None:
        self._drafts: dict[Path, Path] = {}
        self._made_folders: list[Path] = []

    def __enter__(self) -> "Drafts":
        return self

    @property
    def paths(self) -> list[Path]:
        return list(self._drafts)

    def add(self, final: Path) -> Path:
        """Create an empty draft, which also proves early that the place can be written."""
        with writing(final):
            if final.exists() and not stat.S_ISREG(final.stat().st_mode):
                raise OutputError(f"{final}: cannot be written: it exists and is not a regular file")
            self._made_folders += [folder for folder in reversed(final.parents) if not folder.exists()]
            final.parent.mkdir(parents=True, exist_ok=True)
            draft = final.parent.absolute() / f".gpulighter-{os.urandom(8).hex()}.part"
            self._drafts[draft] = final
            draft.touch(exist_ok=False)
        return draft

    def remove_pieces(self) -> None:
        """Those of an attempt that failed."""
        for draft in self._drafts:
            for piece in set(draft.parent.glob(f"{draft.stem}.*")) - {draft}:
                piece.unlink(missing_ok=True)

    def publish(self) -> None:
        """Rename every draft. If one cannot be, the earlier outputs are put back."""
        with _signals_held(), contextlib.ExitStack() as undo:
            for draft, final in self._drafts.items():
                with writing(final):
                    if os.path.lexists(final):
                        undo.callback(final.rename(draft.with_suffix(".old")).replace, final)
                    undo.callback(draft.rename(final).unlink)
            undo.pop_all()
            self._made_folders.clear()

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        with _signals_held():
            for draft in self._drafts:
                # Also the displaced earlier output, and the pieces that cluster workers wrote.
                for leftover in draft.parent.glob(f"{draft.stem}.*"):
                    with contextlib.suppress(OSError):
                        leftover.unlink()
            for folder in reversed(self._made_folders):
                with contextlib.suppress(OSError):
                    folder.rmdir()


class FileSink:
    """Takes blocks in any order, from any thread. Only claiming an offset is serial; the writes run side by side."""

    def __init__(self, path: Path, label: object, first: int) -> None:
        self._label = label
        self._lock = threading.Lock()
        self._next, self._end = first, 0
        self._waiting: dict[int, list[Any]] = {}
        with writing(label):
            self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)

    def put(self, number: int, members: list[Any]) -> None:
        with self._lock:
            self._waiting[number] = members
            ready: list[memoryview] = []
            while self._next in self._waiting:
                ready += map(memoryview, self._waiting.pop(self._next))
                self._next += 1
            offset, self._end = self._end, self._end + sum(map(len, ready))
        with writing(self._label):
            for member in ready:
                while len(member):
                    written = os.pwrite(self._descriptor, member, offset)
                    member, offset = member[written:], offset + written

    def close(self) -> None:
        with writing(self._label):
            os.close(self._descriptor)

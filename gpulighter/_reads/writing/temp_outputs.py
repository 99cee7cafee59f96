"""Writes outputs to temporary files, which get their final names only when all are complete and on the disk."""

import contextlib
import os
import signal
import stat
import threading
from collections.abc import Iterator
from pathlib import Path
from types import TracebackType
from typing import NamedTuple

from gpulighter._basics.errors import UsageError, writing
from gpulighter._reads.opening.pipes import all_at_once
from gpulighter._reads.writing.file_system import copy_permissions, copy_to_stream, is_stream, name_on_disk, sync_path

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
TEMP_PREFIX = ".gpulighter-"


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


class _Output(NamedTuple):
    final: Path  # as the user named it
    temp_file: Path
    place: Path | None  # behind all links; None for a pipe or a device

    def copy_to_stream(self) -> None:
        with writing(self.final):
            copy_to_stream(self.temp_file, self.final)


def _replace(temp_file: Path, place: Path, undo: contextlib.ExitStack) -> None:
    """Rename a temporary file to its place, and enter in `undo` how to put the earlier file back.

    Where the disk has hard links, the name never lacks a file.
    """
    if not place.exists():
        undo.callback(temp_file.rename(place).unlink)
        return
    displaced = temp_file.with_suffix(".old")
    try:
        os.link(place, displaced)
    except OSError:
        if place.is_dir():
            raise
        place.rename(displaced)
    undo.callback(displaced.replace, place)
    temp_file.replace(place)


class TempOutputs:
    """Hidden files beside the outputs, or in `scratch` for pipes and devices. All are removed unless published."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch.absolute()
        self._outputs: list[_Output] = []
        self._claimed: dict[tuple[int, int, str], Path] = {}
        self._made_folders: list[Path] = []

    def __enter__(self) -> "TempOutputs":
        return self

    def add(self, final: Path) -> Path:
        """Create and return an empty temporary file for an output, which also proves early that its place can be
        written.
        """
        with writing(final):
            place = None if is_stream(final) else Path(os.path.realpath(final))
            folder = place.parent if place else self._scratch
            self._made_folders += [above for above in reversed([folder, *folder.parents]) if not above.exists()]
            folder.mkdir(parents=True, exist_ok=True)
            temp_file = folder / f"{TEMP_PREFIX}{os.urandom(8).hex()}.part"
            self._outputs.append(_Output(final, temp_file, place))
            # Nobody may read a temporary file who could not read what it replaces.
            mode = 0 if place is None else stat.S_IMODE(place.stat().st_mode) if place.exists() else 0o666
            temp_file.touch(mode | 0o600, exist_ok=False)
            other = self._claimed.setdefault(name_on_disk(place, temp_file), final) if place else final
        if other is not final:
            raise UsageError(f"{final}: is the same file as {other} on this disk, which ignores case; rename one")
        return temp_file

    def _leftovers(self) -> list[Path]:
        """Return the temporary files, their pieces, and the earlier outputs that they displaced."""
        stems, found = {temp_file.stem for _, temp_file, _ in self._outputs}, []
        for folder in {temp_file.parent for _, temp_file, _ in self._outputs}:
            found += [path for path in folder.glob(f"{TEMP_PREFIX}*") if path.stem in stems]
        return found

    def remove_pieces(self) -> None:
        """Remove the pieces that a failed attempt has left."""
        for piece in set(self._leftovers()) - {temp_file for _, temp_file, _ in self._outputs}:
            piece.unlink(missing_ok=True)

    def publish(self) -> None:
        """Sync all outputs, and give them their final names.

        If one cannot be renamed, the earlier files are put back.
        """
        files = [(final, temp_file, place) for final, temp_file, place in self._outputs if place]
        for final, temp_file, place in files:
            with writing(final):
                sync_path(temp_file)
                if place.exists():
                    copy_permissions(place, temp_file)
        all_at_once([output.copy_to_stream for output in self._outputs if output.place is None])
        with _signals_held(), contextlib.ExitStack() as undo:
            for final, temp_file, place in files:
                with writing(final):
                    _replace(temp_file, place, undo)
            undo.pop_all()
            for folder in {path.parent for path in (*self._made_folders, *(place for _, _, place in files))}:
                with contextlib.suppress(OSError):  # a folder may be writable but not readable
                    sync_path(folder)
            self._made_folders.clear()

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        with _signals_held():
            for leftover in self._leftovers():
                with contextlib.suppress(OSError):
                    leftover.unlink()
            for folder in reversed(self._made_folders):
                with contextlib.suppress(OSError):
                    folder.rmdir()

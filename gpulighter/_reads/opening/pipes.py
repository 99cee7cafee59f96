"""Inputs that can be read only once, and the copies that stand in for them."""

import contextlib
import os
import queue
import stat
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from gpulighter._basics.errors import InputError, OutputError, writing
from gpulighter._reads.opening.sources import STDIN, label_of, reading


def is_pipe(name: str) -> bool:
    """Return whether the input can be read only once. Raise InputError if it cannot be read at all."""
    if name == STDIN:
        return True
    with reading(name):
        mode = os.stat(name).st_mode
    if stat.S_ISDIR(mode):
        raise InputError(f"{name}: is a folder; name the read files in it")
    return not stat.S_ISREG(mode)


def all_at_once(tasks: Sequence[Callable[[], None]]) -> None:
    """Run each task on a thread of its own, and raise the first failure.

    One program may be at the other end of several pipes, and would stall on one that had to wait its turn. The threads
    are daemons, since after a failure the others may never return.
    """
    outcomes: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()

    def run(task: Callable[[], None]) -> None:
        try:
            task()
        except BaseException as error:
            outcomes.put(error)
        else:
            outcomes.put(None)

    for task in tasks:
        threading.Thread(target=run, args=(task,), daemon=True).start()
    for _ in tasks:
        if failure := outcomes.get():
            raise failure


class Copies:
    """Temporary copies of inputs, which last as long as `cleanup`."""

    def __init__(self, folder: Path, is_for_others: bool, cleanup: contextlib.ExitStack) -> None:
        self._folder, self._is_for_others, self._cleanup = folder, is_for_others, cleanup

    def new(self, label: str) -> str:
        """Create an empty copy, and return its path.

        It has a name in the folder only if other processes need one, so that no kill can leave it behind.
        """
        is_named = self._is_for_others or not os.path.isdir("/dev/fd")
        opener: Any = tempfile.NamedTemporaryFile if is_named else tempfile.TemporaryFile
        with writing(f"a temporary copy of {label}"):
            file = self._cleanup.enter_context(opener(prefix="gpulighter-", dir=self._folder))
        return file.name if is_named else f"/dev/fd/{file.fileno()}"

    def fill(self, path: str, label: str, chunks: Iterable[bytes]) -> None:
        try:
            with open(path, "r+b") as copy:
                copy.writelines(chunks)
        except OSError as error:
            place = f"{self._folder} ({error.strerror})"
            raise OutputError(f"{label}: cannot be copied to {place}; give --temp-dir a folder with room") from None


def _drained(name: str) -> Iterator[bytes]:
    """Yield all that a pipe or stdin gives."""
    with reading(label_of(name)), open(0 if name == STDIN else name, "rb", 0, closefd=name != STDIN) as pipe:
        if pipe.isatty():
            raise InputError(f"{label_of(name)}: is a terminal; no reads are being piped in")
        while chunk := pipe.read(1 << 20):
            yield chunk


def spool(names: Sequence[str], copies: Copies) -> dict[str, str]:
    """Copy pipes to temporary files, because the last pass reads the input again. Return each one's path."""
    paths = {name: copies.new(label_of(name)) for name in names}
    all_at_once([partial(copies.fill, path, label_of(name), _drained(name)) for name, path in paths.items()])
    return paths

"""Inputs that can be read only once."""

import contextlib
import os
import queue
import shutil
import stat
import tempfile
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

from gpulighter._basics.errors import InputError, OutputError, writing
from gpulighter._reads.sources import STDIN, label_of, reading


def is_pipe(name: str) -> bool:
    """Whether the input can be read only once. Refuses what cannot be read at all."""
    if name == STDIN:
        return True
    with reading(name):
        mode = os.stat(name).st_mode
    if stat.S_ISDIR(mode):
        raise InputError(f"{name}: is a folder; name the read files in it")
    return not stat.S_ISREG(mode)


def _drain(name: str, copy: str, folder: Path, failures: "queue.SimpleQueue[BaseException | None]") -> None:
    try:
        with reading(label_of(name)), open(0 if name == STDIN else name, "rb", 0, closefd=name != STDIN) as pipe:
            if pipe.isatty():
                raise InputError(f"{label_of(name)}: is a terminal; no reads are being piped in")
            try:
                with open(copy, "r+b") as writer:
                    shutil.copyfileobj(pipe, writer, 1 << 20)
            except OSError as error:
                place = f"{folder} ({error.strerror})"
                raise OutputError(
                    f"{label_of(name)}: cannot be copied to {place}; give --temp-dir a folder with room"
                ) from None
    except BaseException as error:
        failures.put(error)
    else:
        failures.put(None)


@contextlib.contextmanager
def _temporary_file(folder: Path, is_for_others: bool) -> Iterator[str]:
    """Its path. It has a name in the folder only if other processes need one, so that no kill can leave it behind."""
    if is_for_others or not os.path.isdir("/dev/fd"):
        with tempfile.NamedTemporaryFile(prefix="gpulighter-", dir=folder) as named:
            yield named.name
    else:
        with tempfile.TemporaryFile(prefix="gpulighter-", dir=folder) as nameless:
            yield f"/dev/fd/{nameless.fileno()}"


def spool(names: Sequence[str], folder: Path, is_for_others: bool, cleanup: contextlib.ExitStack) -> list[str]:
    """Copy pipes to temporary files, because the output pass reads the input again.

    All are drained at once: one program may feed several, and would stall on the one that is not being read.
    """
    outcomes: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()
    copies = []
    for name in names:
        with writing("a temporary copy of " + label_of(name)):
            copies.append(cleanup.enter_context(_temporary_file(folder, is_for_others)))
        threading.Thread(target=_drain, args=(name, copies[-1], folder, outcomes), daemon=True).start()
    for _ in names:
        if failure := outcomes.get():
            raise failure
    return copies

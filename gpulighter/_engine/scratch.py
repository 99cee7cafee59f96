"""A file for what does not fit in memory. It has no name, so it vanishes however the process ends."""

import contextlib
import os
import shutil
import tempfile
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from gpulighter._basics.errors import ResourceError
from gpulighter._basics.journal import Journal

# Others need the disk too, so this share of the space that was free stays free.
SPARED_SHARE = 0.1
IN_MEMORY = ("tmpfs", "ramfs")


def is_memory(folder: Path) -> bool:
    """Return whether the folder lies on a file system that is held in RAM."""
    device = os.stat(folder).st_dev
    with contextlib.suppress(OSError), open("/proc/self/mountinfo", errors="replace") as mounts:
        for mount in mounts:
            if mount.split()[2] == f"{os.major(device)}:{os.minor(device)}":
                return mount.partition(" - ")[2].split()[0] in IN_MEMORY
    return False


class Scratch:
    """A scratch file. After the first write that it cannot take, it warns and takes no more."""

    def __init__(self, folder: Path, journal: Journal) -> None:
        self._folder, self._journal = folder, journal
        self._lock = threading.Lock()
        self._file: IO[bytes] | None = None
        self._size = self._spared = 0
        self.is_usable = True

    def _refuse(self, cause: str) -> None:
        if self.is_usable:
            self.is_usable = False
            remedy = "a run is faster with more memory, or with --temp-dir on a disk with room"
            self._journal.warn(f"the scratch folder {self._folder} {cause}, so some reads are read again; {remedy}")

    def _claim(self, size: int) -> int | None:
        """Reserve `size` bytes at the file's end, and return their offset, or None if there is no room."""
        with self._lock:
            if self._file is None:
                if is_memory(self._folder):
                    self._refuse("is really memory (tmpfs)")
                    return None
                self._spared = round(SPARED_SHARE * shutil.disk_usage(self._folder).free)
                self._file = tempfile.TemporaryFile(prefix="gpulighter-", dir=self._folder, buffering=0)  # noqa: SIM115
            if shutil.disk_usage(self._folder).free - size < self._spared:
                self._refuse("is full")
                return None
            self._size += size
            return self._size - size

    def write(self, size: int, pieces: Iterable[NDArray[np.uint8]]) -> int | None:
        """Write pieces of `size` bytes in all, end to end.

        Return their offset, or None if they could not be written.
        """
        try:
            if not self.is_usable or (start := self._claim(size)) is None:
                return None
            assert self._file
            offset = start
            for piece in pieces:
                while len(piece):
                    written = os.pwrite(self._file.fileno(), piece.data, offset)
                    piece, offset = piece[written:], offset + written
        except OSError as error:
            self._refuse(f"cannot be written ({error.strerror})")
            return None
        return start

    def read(self, offset: int, size: int) -> NDArray[np.uint8]:
        """Return `size` bytes that were written at `offset`, or raise ResourceError."""
        assert self._file
        content = np.empty(size, np.uint8)
        try:
            if os.preadv(self._file.fileno(), [content.data], offset) == size:
                return content
            cause = "it is shorter than what was written"
        except OSError as error:
            cause = str(error.strerror)
        raise ResourceError(f"a scratch file in {self._folder} cannot be read back ({cause}); try another --temp-dir")

    def shares_disk_with(self, path: Path) -> bool:
        return self._file is not None and os.fstat(self._file.fileno()).st_dev == os.stat(path).st_dev

    def clear(self) -> None:
        if self._file:
            with contextlib.suppress(OSError):
                self._file.close()
        self._file, self._size = None, 0

"""What an output's name leads to: a file that can be replaced, or a pipe, device or open descriptor."""

import contextlib
import errno
import fcntl
import os
import shutil
import stat
import threading
import unicodedata
from pathlib import Path

MOST_LINKS = 40
SYNC_BYTES = 16 << 20
ACCESS_LIST = "system.posix_acl_access"


def descriptor_behind(path: Path) -> int | None:
    """Return the open descriptor that a path leads to, as /dev/stdout does to 1, or None.

    Whoever opened it may append to it, or write more later, so its file must not be replaced.
    """
    for _ in range(MOST_LINKS):
        if path.name.isdecimal() and os.path.realpath(path.parent) == os.path.realpath("/dev/fd"):
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def is_stream(path: Path) -> bool:
    """Return whether an output is a pipe, a device or an open descriptor. Raise OSError if it cannot be written."""
    if (descriptor := descriptor_behind(path)) is not None:
        if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(errno.EBADF, "it is open for reading only")
        return True
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        return False
    if not (stat.S_ISREG(mode) or stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)):
        raise OSError(errno.EINVAL, "it exists and is not a file, a pipe or a character device")
    return not stat.S_ISREG(mode)


def copy_to_stream(temp_file: Path, stream: Path) -> None:
    """Copy a finished temporary file to a pipe, a device or an open descriptor."""
    descriptor = descriptor_behind(stream)
    opened = os.open(stream, os.O_WRONLY) if descriptor is None else os.dup(descriptor)
    with open(opened, "wb") as out, open(temp_file, "rb") as content:
        shutil.copyfileobj(content, out, 1 << 20)


def ignores_case(probe: Path) -> bool:
    """Return whether a folder ignores letter case, given a file in it whose name is in lower case."""
    return probe.with_name(probe.name.upper()).exists()


def name_on_disk(place: Path, probe: Path) -> tuple[int, int, str]:
    """Return a key that is equal for two places that would be one file. `probe` is a file beside the place."""
    folder = place.parent.stat()
    name = unicodedata.normalize("NFD", place.name).casefold() if ignores_case(probe) else place.name
    return folder.st_dev, folder.st_ino, name


def copy_permissions(old: Path, new: Path) -> None:
    """Give the new file the old one's owner, mode and access list, as far as this user and this disk allow."""
    status = old.stat()
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with contextlib.suppress(OSError):
            os.chown(new, owner, group)
    with contextlib.suppress(OSError):
        new.chmod(stat.S_IMODE(status.st_mode))
    with contextlib.suppress(OSError, AttributeError):
        os.setxattr(new, ACCESS_LIST, os.getxattr(old, ACCESS_LIST))


class Syncer:
    """Syncs a file on a thread of its own while it is written, so no writer waits and little is left at the end."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._busy = threading.Lock()
        self._unsynced = 0
        self._failure: OSError | None = None

    def _sync(self) -> None:
        """Flush the file to the disk, on the background thread, and keep any failure for the caller."""
        try:
            sync(self._descriptor)
        except OSError as failure:  # the system reports it only once
            self._failure = failure
        finally:
            self._busy.release()

    def written(self, size: int) -> None:
        """Note that so many bytes were written, and start a sync if enough have been."""
        self._unsynced += size
        if self._unsynced >= SYNC_BYTES and self._busy.acquire(blocking=False):
            self._unsynced = 0
            try:
                threading.Thread(target=self._sync).start()
            except RuntimeError:
                self._sync()

    def wait(self) -> None:
        """Wait for a running sync, which must be done before the file is closed."""
        with self._busy:
            pass

    def finish(self) -> None:
        """Sync all that is left, and raise any failure of an earlier sync."""
        self.wait()
        if self._failure:
            raise self._failure
        sync(self._descriptor)


def sync(descriptor: int) -> None:
    """Force a file's data to the disk, if its file system can."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):  # some file systems have no such thing
            raise
    # On macOS, fsync stops at the drive's cache.
    with contextlib.suppress(OSError, AttributeError):
        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)  # type: ignore[attr-defined]


def sync_path(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        sync(descriptor)
    finally:
        os.close(descriptor)

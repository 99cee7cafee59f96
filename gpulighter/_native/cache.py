"""Object files kept between runs. The chosen folder may be read-only, as in a container's image.

A cached file lists the package's modules that Python loaded to import its kernels, however they were imported. It is
used only while the sources of all of them are unchanged.
"""

import contextlib
import functools
import hashlib
import importlib.util
import os
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import llvmlite

from gpulighter._native.cpu_targets import Target, host, runnable_on
from gpulighter._version import __version__

PACKAGE = Path(__file__).resolve().parent.parent
DIGEST_BYTES = hashlib.sha256().digest_size


@functools.cache
def _source(module: str) -> bytes:
    """Return the source of a module or package, or nothing if it no longer exists."""
    stem = PACKAGE.parent / module.replace(".", "/")
    return b"".join(path.read_bytes() for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file())


def stamp_of(modules: Iterable[str]) -> bytes:
    """Return the line that precedes an object file: a digest of the modules' sources, and then their names."""
    names = sorted(modules)
    return " ".join([hashlib.sha256(b"\0".join(map(_source, names))).hexdigest(), *names]).encode() + b"\n"


def without_stamp(stamped: bytes) -> bytes:
    return stamped.partition(b"\n")[2]


@functools.cache
def _versions() -> tuple[object, ...]:
    """Return the versions that shape compiled code, without importing numba, which would slow every start."""
    spec = importlib.util.find_spec("numba")
    try:
        numba = Path((spec and spec.origin) or "numba").with_name("_version.py").read_text()
    except OSError:
        numba = importlib.import_module("importlib.metadata").version("numba")
    return numba, llvmlite.__version__, sys.version_info[:2]


def _file_name(module: str, target: Target) -> str:
    """Name the file by all that shapes its code, except the imported sources, which its stamp covers."""
    triple = target.triple.rstrip("0123456789.")  # on macOS it ends in the system's version, which shapes nothing
    key = repr((triple, target.cpu, target.features, _versions(), __version__, _source(module)))
    return f"{module.removeprefix('gpulighter.')}-{target.cpu}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.o"


def expanded(path: str) -> Path | None:
    """Return the path with `~` expanded, or None if there is no home, as for a container's numbered user."""
    path = os.path.expanduser(path)
    return None if path.startswith("~") else Path(path)


def chosen_folder() -> Path | None:
    """Return the cache folder that the environment names, whether or not it can be written."""
    of_the_user = os.path.join(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "gpulighter")
    return expanded(os.environ.get("GPULIGHTER_CACHE_DIR") or of_the_user)


def writable_folder() -> Path | None:
    """Return the chosen folder if it can be written, or else a private one among the temporary files."""
    if chosen := chosen_folder():
        with contextlib.suppress(OSError):
            chosen.mkdir(parents=True, exist_ok=True)
            if os.access(chosen, os.W_OK):
                return chosen
    with contextlib.suppress(OSError):
        shared = Path(tempfile.gettempdir(), f"gpulighter-cache-{os.getuid()}")
        shared.mkdir(mode=0o700, exist_ok=True)
        status = shared.lstat()
        # Code found here is executed, so nobody else may have been able to put it there.
        if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o022:
            return shared
    return None


def _folders() -> Iterator[Path]:
    if chosen := chosen_folder():
        yield chosen
    if (other := writable_folder()) and other != chosen:
        yield other


def read(folder: Path, module: str, target: Target) -> bytes | None:
    """Return the stamped object file, unless it is missing, damaged or out of date."""
    with contextlib.suppress(OSError):
        stored = (folder / _file_name(module, target)).read_bytes()
        digest, stamped = stored[:DIGEST_BYTES], stored[DIGEST_BYTES:]
        if digest == hashlib.sha256(stamped).digest():
            _, *sources = stamped.partition(b"\n")[0].decode().split()
            return stamped if stamped.startswith(stamp_of(sources)) else None
    return None


def find(module: str) -> bytes | None:
    """Return the module's fastest cached object file that this CPU can run, or None."""
    found = (read(folder, module, target) for folder in _folders() for target in runnable_on(host()))
    return next(filter(None, found), None)


def store(folder: Path, module: str, target: Target, stamped: bytes) -> None:
    """Put a stamped object file into the cache, behind its own digest."""
    # A rename publishes the file whole, so runs that start together cannot see half of it.
    final = folder / _file_name(module, target)
    temp_file = final.with_suffix(f".{os.urandom(6).hex()}")
    try:
        temp_file.write_bytes(hashlib.sha256(stamped).digest() + stamped)
        temp_file.replace(final)
    finally:
        temp_file.unlink(missing_ok=True)

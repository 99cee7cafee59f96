"""Object files kept between runs. The chosen folder may be read-only, as in a container's image."""

import contextlib
import functools
import hashlib
import importlib.util
import os
import re
import stat
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import llvmlite

from gpulighter._native.cpu_levels import Target, host, runnable_on

PACKAGE = Path(__file__).resolve().parent.parent
DIGEST_BYTES = hashlib.sha256().digest_size
OWN_IMPORT = re.compile(r"\nfrom (gpulighter[\w.]*) import (.*)")


@functools.cache
def _source(module: str) -> bytes:
    """Empty for a name that is not a module file."""
    path = PACKAGE.parent / f"{module.replace('.', '/')}.py"
    return path.read_bytes() if path.is_file() else b""


@functools.cache
def _imported_by(module: str) -> list[str]:
    found = []
    for origin, members in OWN_IMPORT.findall(_source(module).decode()):
        found += [origin] if _source(origin) else [f"{origin}.{member}" for member in members.split(", ")]
    return found


@functools.cache
def _versions() -> tuple[object, ...]:
    """Importing numba, or even `importlib.metadata`, would slow every start."""
    spec = importlib.util.find_spec("numba")
    try:
        numba = Path((spec and spec.origin) or "numba").with_name("_version.py").read_text()
    except OSError:
        numba = importlib.import_module("importlib.metadata").version("numba")
    return numba, llvmlite.__version__, sys.version_info[:2]


@functools.cache
def _sources_digest(module: str) -> bytes:
    """Of the compiler, and of every source that the module imports."""
    found, pending = {"gpulighter._native.compiler", "gpulighter._native.intrinsics"}, [module]
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += _imported_by(name)
    return hashlib.sha256(b"".join(map(_source, sorted(found)))).digest()


def _file_name(module: str, target: Target) -> str:
    """Covers all that can shape the code. A triple from macOS ends in the system's version, which does not."""
    key = repr((target.triple.rstrip("0123456789."), target.cpu, target.features, _versions(), _sources_digest(module)))
    return f"{module.removeprefix('gpulighter.')}-{target.cpu}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.o"


def expanded(path: str) -> Path | None:
    """None if it starts from a home that does not exist, as for a container's numbered user."""
    path = os.path.expanduser(path)
    return None if path.startswith("~") else Path(path)


def chosen_folder() -> Path | None:
    of_the_user = os.path.join(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "gpulighter")
    return expanded(os.environ.get("GPULIGHTER_CACHE_DIR") or of_the_user)


def writable_folder() -> Path | None:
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
    with contextlib.suppress(OSError):
        stored = (folder / _file_name(module, target)).read_bytes()
        if stored[:DIGEST_BYTES] == hashlib.sha256(stored[DIGEST_BYTES:]).digest():
            return stored[DIGEST_BYTES:]
    return None


def find(module: str) -> bytes | None:
    """The best code that this CPU can run."""
    found = (read(folder, module, target) for folder in _folders() for target in runnable_on(host()))
    return next(filter(None, found), None)


def store(folder: Path, module: str, target: Target, object_file: bytes) -> None:
    # A rename publishes the file whole, so runs that start together cannot see half of it.
    final = folder / _file_name(module, target)
    draft = final.with_suffix(f".{os.urandom(6).hex()}")
    try:
        draft.write_bytes(hashlib.sha256(object_file).digest() + object_file)
        draft.replace(final)
    finally:
        draft.unlink(missing_ok=True)

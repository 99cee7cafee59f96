"""Finds or builds the machine code of a kernel module, and calls it with checked arguments."""

import contextlib
import ctypes
import functools
import hashlib
import io
import os
import re
import stat
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import FunctionType
from typing import Any, cast, get_type_hints

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from gpulighter._basics.errors import ResourceError
from gpulighter._basics.journal import log

PACKAGE = Path(__file__).resolve().parent.parent
DIGEST_BYTES = hashlib.sha256().digest_size
MAX_COMPILERS = 4
OWN_IMPORT = re.compile(r"\nfrom (gpulighter[\w.]*) import (.*)")
ENTRY_POINT = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)

_engines: dict[str, Any] = {}
_loading = threading.Lock()


@functools.cache
def _cpu() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_host_cpu_name(), features


def target_machine() -> Any:
    name, features = _cpu()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    # Gathers are several times slower than plain loads on the many Intel chips whose microcode guards them.
    features += ",+prefer-no-gather,+prefer-no-scatter" if target.name.startswith("x86") else ""
    return target.create_target_machine(name, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)


@functools.cache
def _source(module: str) -> bytes:
    """Empty for a name that is not a module file."""
    path = PACKAGE.parent / f"{module.replace('.', '/')}.py"
    return path.read_bytes() if path.is_file() else b""


@functools.cache
def _cache_name(module: str) -> str:
    """Covers all that can shape the code: the CPU, LLVM, the compiler, and every source that the module imports."""
    found, pending = {"gpulighter._native.compiler", "gpulighter._native.intrinsics"}, [module]
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            for origin, members in OWN_IMPORT.findall(_source(name).decode()):
                pending += [origin] if _source(origin) else [f"{origin}.{member}" for member in members.split(", ")]
    key = hashlib.sha256(repr((_cpu(), llvm.get_process_triple(), llvmlite.__version__)).encode())
    for name in sorted(found):
        key.update(_source(name))
    return f"{module.removeprefix('gpulighter.')}-{key.hexdigest()[:24]}.o"


def cache_folder() -> Path | None:
    """The first usable folder for compiled code, if there is any."""
    home_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    chosen = Path(os.environ.get("GPULIGHTER_CACHE_DIR") or home_cache / "gpulighter")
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


def _read_cached(module: str) -> bytes | None:
    if folder := cache_folder():
        with contextlib.suppress(OSError):
            stored = (folder / _cache_name(module)).read_bytes()
            if stored[:DIGEST_BYTES] == hashlib.sha256(stored[DIGEST_BYTES:]).digest():
                return stored[DIGEST_BYTES:]
    return None


def compiler_environment() -> dict[str, str]:
    """numba only lowers; the whole module is optimised once afterwards, which more than halves the wait."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    search_path = os.pathsep.join([str(PACKAGE.parent), *filter(None, sys.path)])
    return {**inherited, "NUMBA_OPT": "0", "PYTHONPATH": search_path, "PYTHONSAFEPATH": "1"}


def _store(module: str, object_file: bytes) -> None:
    if folder := cache_folder():
        # A rename publishes the file whole, so runs that start together cannot see half of it.
        draft = folder / f"{_cache_name(module)}.{os.urandom(6).hex()}"
        with contextlib.suppress(OSError):
            try:
                draft.write_bytes(hashlib.sha256(object_file).digest() + object_file)
                draft.replace(folder / _cache_name(module))
            finally:
                draft.unlink(missing_ok=True)


def _compile(modules: list[str]) -> dict[str, bytes]:
    command = [sys.executable, "-m", "gpulighter._native.compiler", *modules]
    child = subprocess.run(command, env=compiler_environment(), stdin=subprocess.DEVNULL, capture_output=True)
    if child.returncode:
        detail = child.stderr.decode(errors="replace").strip()
        log.debug("%s", detail)
        cause = detail.splitlines()[-1] if detail else f"exit status {child.returncode}"
        raise ResourceError(f"numba could not compile the CPU kernels: {cause}")
    stream = io.BytesIO(child.stdout)
    code = {module: stream.read(int.from_bytes(stream.read(8), "little")) for module in modules}
    for module, object_file in code.items():
        _store(module, object_file)
    return code


def load(modules: Iterable[str]) -> None:
    """Make the modules' kernels callable, compiling those that are not cached side by side."""
    with _loading:
        code = {module: _read_cached(module) for module in modules if module not in _engines}
        missing = [module for module, found in code.items() if found is None]
        if missing:
            log.info("compiling for this CPU; later runs reuse the result")
            children = min(len(missing), os.cpu_count() or 1, MAX_COMPILERS)
            with ThreadPoolExecutor(children) as pool:
                for compiled in pool.map(_compile, [missing[child::children] for child in range(children)]):
                    code.update(compiled)
        for module, object_file in code.items():
            machine = target_machine()
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
            engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
            engine.finalize_object()
            _engines[module] = engine


def element_of(annotation: Any) -> str | None:
    """The element type of a pointer annotation such as `Words`."""
    return cast("str | None", getattr(annotation, "__metadata__", [None])[0])


def _flattener(name: str, annotation: Any) -> Callable[[Any, list[int]], None]:
    """A function that checks one argument and appends its 64-bit words to a list."""
    if annotation is int:
        return lambda value, words: words.append(value)
    if element := element_of(annotation):
        dtype = np.dtype(element)

        def address(array: Any, words: list[int]) -> None:
            if array.dtype != dtype or not array.flags.c_contiguous:
                raise TypeError(f"{name} must be a contiguous {element} array")
            words.append(array.ctypes.data)

        return address
    members = [
        _flattener(f"{name}.{key}", hint) for key, hint in get_type_hints(annotation, include_extras=True).items()
    ]

    def fields(value: Any, words: list[int]) -> None:
        if type(value) is not annotation:
            raise TypeError(f"{name} must be a {annotation.__name__}")
        for flatten, member in zip(members, value, strict=True):
            flatten(member, words)

    return fields


class Kernel:
    """A compiled entry point, loaded when first called."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = cast(FunctionType, function)
        self.name = function.__name__
        self.module = function.__module__

    @functools.cached_property
    def _flatteners(self) -> list[Callable[[Any, list[int]], None]]:
        hints = get_type_hints(self.function, include_extras=True)
        return [_flattener(f"{self.name}: {key}", hint) for key, hint in hints.items() if key != "return"]

    @functools.cached_property
    def _entry(self) -> Callable[[Any], int]:
        load([self.module])
        return ENTRY_POINT(_engines[self.module].get_function_address(self.name))

    def __call__(self, *arguments: Any) -> int:
        words: list[int] = []
        for flatten, argument in zip(self._flatteners, arguments, strict=True):
            flatten(argument, words)
        return self._entry((ctypes.c_int64 * len(words))(*words))

"""Finds or builds the machine code of a kernel module, and calls it with checked arguments."""

import contextlib
import ctypes
import functools
import io
import json
import os
import struct
import subprocess
import sys
import tempfile
import threading
from collections import ChainMap
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from types import FunctionType
from typing import Any, cast, get_type_hints

import llvmlite.binding as llvm
import numpy as np
from numpy.typing import NDArray

from gpulighter._basics.errors import ResourceError, UsageError, writing
from gpulighter._basics.journal import log
from gpulighter._basics.machine import available_threads
from gpulighter._native import cache
from gpulighter._native.cpu_targets import Target, family_of, host

MAX_COMPILERS = 4
ENTRY_POINT = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_char_p)
# In NumPy's binary interface, an array's address is the first field behind the header that every object has.
ADDRESS_FIELD = object.__basicsize__

_engines: dict[str, Any] = {}
_loading = threading.Lock()


def compiler_environment() -> dict[str, str]:
    """Return the environment for the compiler's process.

    numba itself does not optimise there. The whole module is optimised once afterwards, which more than halves the
    wait.
    """
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    search_path = os.pathsep.join([str(cache.PACKAGE.parent), *filter(None, sys.path)])
    return {**inherited, "NUMBA_OPT": "0", "PYTHONPATH": search_path, "PYTHONSAFEPATH": "1"}


def _compiled_in_child(targets: list[Target], modules: list[str]) -> dict[tuple[str, Target], bytes]:
    """Compile the modules for the targets in one child process, and return their stamped object files."""
    command = [sys.executable, "-m", "gpulighter._native.compiler", *modules]
    try:
        child = subprocess.run(
            command, env=compiler_environment(), input=json.dumps(targets).encode(), capture_output=True
        )
    except OSError as error:
        raise ResourceError(f"cannot start a process to compile the CPU kernels: {error.strerror}") from None
    if child.returncode:
        detail = child.stderr.decode(errors="replace").strip()
        log.debug("%s", detail)
        cause = detail.splitlines()[-1] if detail else f"exit status {child.returncode}"
        raise ResourceError(f"numba could not compile the CPU kernels: {cause}")
    stream = io.BytesIO(child.stdout)
    return {key: stream.read(int.from_bytes(stream.read(8), "little")) for key in product(modules, targets)}


def compiled(modules: list[str], targets: list[Target]) -> dict[tuple[str, Target], bytes]:
    """Return stamped object files, made side by side."""
    children = min(len(modules), available_threads(), MAX_COMPILERS)
    with ThreadPoolExecutor(max(children, 1)) as pool:
        shares = [modules[child::children] for child in range(children)]
        return dict(ChainMap(*pool.map(functools.partial(_compiled_in_child, targets), shares)))


def precompile(modules: Iterable[str]) -> Path:
    """Fill the chosen folder for every CPU of this one's family, and return it."""
    folder, targets = cache.chosen_folder(), family_of(host())
    if folder is None:
        raise UsageError("--precompile: this user has no home; name a folder in GPULIGHTER_CACHE_DIR")
    missing = [module for module in modules if not all(cache.read(folder, module, target) for target in targets)]
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if missing:
            tempfile.TemporaryFile(dir=folder).close()  # fail before the wait
    for (module, target), stamped in compiled(missing, targets).items():
        with writing(folder):
            cache.store(folder, module, target, stamped)
    return folder


def load(modules: Iterable[str]) -> None:
    """Make the modules' kernels callable, compiling those that are not cached."""
    with _loading:
        wanted = [module for module in modules if module not in _engines]
        code = {module: found for module in wanted if (found := cache.find(module))}
        if missing := [module for module in dict.fromkeys(wanted) if module not in code]:
            log.info("compiling for this CPU, which takes under a minute; later runs reuse the result")
            for (module, target), stamped in compiled(missing, [host()]).items():
                code[module] = stamped
                with contextlib.suppress(OSError):
                    if folder := cache.writable_folder():
                        cache.store(folder, module, target, stamped)
        for module, stamped in code.items():
            machine = host().machine()
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
            engine.add_object_file(llvm.ObjectFileRef.from_data(cache.without_stamp(stamped)))
            engine.finalize_object()
            _engines[module] = engine


def address_of(array: NDArray[Any]) -> int:
    """Return what `array.ctypes.data` does, which would take as long as all the rest of a kernel's call."""
    return ctypes.c_int64.from_address(id(array) + ADDRESS_FIELD).value


def element_of(annotation: Any) -> str | None:
    """Return the element type of a pointer annotation such as `Words`, or None for any other annotation."""
    return cast("str | None", getattr(annotation, "__metadata__", [None])[0])


def _flattener(name: str, annotation: Any) -> Callable[[Any, list[int]], None]:
    """Return a function that checks one argument and appends its 64-bit words to a list."""
    if annotation is int:
        return lambda value, words: words.append(value)
    if element := element_of(annotation):
        dtype = np.dtype(element)

        def address(array: Any, words: list[int]) -> None:
            if not (isinstance(array, np.ndarray) and array.dtype == dtype and array.flags.c_contiguous):
                raise TypeError(f"{name} must be a contiguous {element} array")
            words.append(address_of(array))

        return address
    hints = get_type_hints(annotation, include_extras=True)
    members = [None if hint is int else _flattener(f"{name}.{key}", hint) for key, hint in hints.items()]

    def fields(value: Any, words: list[int]) -> None:
        if type(value) is not annotation:
            raise TypeError(f"{name} must be a {annotation.__name__}")
        for flatten, member in zip(members, value, strict=True):
            flatten(member, words) if flatten else words.append(member)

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
        return self._entry(struct.pack(f"{len(words)}q", *words))

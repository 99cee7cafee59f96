"""Compiles CUDA source with g++ against the shim, and launches it with checked arguments."""

import ctypes
import functools
import hashlib
import os
import re
import subprocess
import tempfile
import weakref
from pathlib import Path

import numpy as np

from gpulighter._backends.cuda.source import kernel_declarations, struct_declarations

from ._device import CUDARuntimeError, MisuseError, current_stream, state
from ._memory import allocation_at, ndarray

SHIM = Path(__file__).parent.parent / "cuda_shim.h"
IS_SANITIZED = bool(os.environ.get("CUPY_DOUBLE_SANITIZE"))
SANITIZERS = ["-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
ELEMENTS = {"u64*": np.int64, "u8*": np.uint8}


class CompileException(Exception):  # noqa: N818
    pass


@functools.cache
def _library(code, options):
    exports = "".join(f"EXPORT({name})\n" for name in re.findall(r"__global__ void (\w+)", code))
    source, flags = SHIM.read_text() + code + exports, [*options, *(SANITIZERS if IS_SANITIZED else ["-O2"])]
    folder = Path(tempfile.gettempdir(), f"gpulighter-double-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    library = folder / f"{hashlib.sha256(repr((source, flags)).encode()).hexdigest()}.so"
    if not library.exists():
        draft = library.with_suffix(f".{os.getpid()}")
        command = ["g++", "-shared", "-fPIC", "-fno-strict-aliasing", *flags, "-x", "c++", "-", "-o", draft]
        environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
        built = subprocess.run(command, input=source, text=True, capture_output=True, env=environment)
        if built.returncode:
            raise MisuseError(built.stderr)
        draft.replace(library)
    return ctypes.CDLL(str(library))


def _leaves(type_name):
    fields = struct_declarations().get(type_name)
    return [leaf for field in fields for leaf in _leaves(field.type)] if fields else [type_name]


def _words(parameter, argument):
    """The bytes that CuPy would pass."""
    if parameter.type in ELEMENTS:
        if isinstance(argument, ndarray) and argument.dtype == ELEMENTS[parameter.type]:
            return np.array([argument.data.ptr])
    elif parameter.type == "i64":
        if isinstance(argument, np.int64):
            return np.array([argument])
    elif isinstance(argument, np.ndarray) and argument.size == 1 and argument.dtype.names:
        return np.frombuffer(argument.tobytes(), np.int64)
    raise MisuseError(f"{parameter.name} is declared {parameter.type}, but got {argument!r}")


def _fence(regions, name):
    """Tell AddressSanitizer about arrays that are only parts of an allocation."""
    for address, size in regions:
        getattr(ctypes.CDLL(None), name)(ctypes.c_void_p(address), ctypes.c_size_t(size))


class RawKernel:
    def __init__(self, library, name):
        self._name, self._parameters = name, kernel_declarations()[name][1]
        self._launch, self._parameter_bytes = library[f"launch_{name}"], library[f"parameter_bytes_{name}"]

    def __call__(self, grid, block, args, **kwargs):
        if not (isinstance(grid, tuple) and isinstance(block, tuple) and grid[0] >= 1 and 1 <= block[0] <= 1024):
            raise MisuseError(f"{self._name}: grid {grid}, block {block}")
        if len(args) != len(self._parameters) or self._parameter_bytes(len(args)) or kwargs:
            raise MisuseError(f"{self._name}: {len(args)} arguments")
        words, touched = [], []
        for position, (parameter, argument) in enumerate(zip(self._parameters, args, strict=True)):
            words.append(_words(parameter, argument))
            if words[-1].nbytes != self._parameter_bytes(position):
                raise MisuseError(f"{self._name}: {parameter.name} has {words[-1].nbytes} bytes")
            for leaf, word in zip(_leaves(parameter.type), words[-1].tolist(), strict=True):
                if leaf in ELEMENTS:
                    if (allocation := allocation_at(word)) is None or word % np.dtype(ELEMENTS[leaf]).itemsize:
                        raise MisuseError(f"{self._name}: {parameter.name} points outside device memory")
                    touched.append((weakref.ref(allocation), word, allocation.views[word]))
        state.launches[self._name] += 1
        seed = state.launches.total()
        current_stream().defer(lambda: self._run(grid[0], block[0], words, touched, seed))

    def _run(self, blocks, threads, words, touched, seed):
        allocations = [reference() for reference, _, _ in touched]
        if None in allocations:
            raise MisuseError(f"{self._name}: an array was freed before the kernel ran")
        if self._name == state.failing_kernel:
            raise CUDARuntimeError("cudaErrorLaunchFailure: unspecified launch failure")
        wholes = [(allocation.address, len(allocation.bytes)) for allocation in allocations if IS_SANITIZED]
        _fence(wholes, "__asan_poison_memory_region")
        _fence([region for _, *region in touched if IS_SANITIZED], "__asan_unpoison_memory_region")
        if self._name != state.skipped_kernel:
            self._launch(blocks, threads, (ctypes.c_void_p * len(words))(*(word.ctypes.data for word in words)), seed)
        _fence(wholes, "__asan_unpoison_memory_region")


class RawModule:
    def __init__(self, *, code=None, options=()):
        if "#include" in code:
            raise MisuseError("CuPy's cache would miss changes to an included file")
        self._code, self._options = code, options

    def get_function(self, name):
        if state.compile_error:
            raise CompileException(state.compile_error)
        return RawKernel(_library(self._code, self._options), name)

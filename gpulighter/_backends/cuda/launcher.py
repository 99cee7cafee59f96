"""The one place where kernels are launched. CuPy checks nothing, so every argument is checked here."""

import operator
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from gpulighter._backends.cuda.driver import nvrtc_version
from gpulighter._backends.cuda.headers import POINTERS, Parameter, struct_declarations
from gpulighter._backends.cuda.source import COMPILE_OPTIONS, joined_source, kernel_declarations
from gpulighter._layout import Batch

POINTED_TO = {pointer: np.dtype(element) for element, pointer in POINTERS.items()}


class Batches(NamedTuple):
    """A `Batch*`: the words of several batches, which are on the device. Each gets a row of the grid."""

    words: Any
    length: int


def _refuse(parameter: Parameter, value: Any) -> NoReturn:
    raise TypeError(f"{parameter.name} must be a {parameter.type} on the GPU, not {type(value).__name__}")


class Launcher:
    def __init__(self, cupy: Any) -> None:
        self._cupy, self._device = cupy, cupy.cuda.Device()
        self._kernels: dict[str, Any] = {}
        self._converters: dict[str, list[Callable[[Any], Any]]] = {}
        self._batch_words = self._flattener(Parameter("Batch", "batches"))
        # If several threads are the first to use NVRTC, one may compile before its second library is loaded.
        nvrtc_version()
        self.load(for_text=False)

    def load(self, for_text: bool) -> None:
        """Compile the kernels that `--gpu-io` needs, or the others, or take them from CuPy's cache."""
        wanted = {name: kernel.file for name, kernel in kernel_declarations().items() if kernel.is_for_text == for_text}

        def kernels_in(file: str) -> dict[str, Any]:
            with self._device:
                module = self._cupy.RawModule(code=joined_source(file), options=COMPILE_OPTIONS)
                return {name: module.get_function(name) for name in wanted if wanted[name] == file}

        files = {file for name, file in wanted.items() if name not in self._kernels}
        with ThreadPoolExecutor(max(len(files), 1)) as pool:
            for found in pool.map(kernels_in, files):
                self._kernels |= found
        self._converters |= {
            name: list(map(self._converter, kernel_declarations()[name].parameters)) for name in wanted
        }

    def __call__(self, name: str, threads: int, *arguments: Any) -> None:
        """Launch on the current stream. Nothing is launched for no threads, where CuPy would start one block."""
        converters, block_threads = self._converters[name], kernel_declarations()[name].block_threads
        if len(arguments) != len(converters):
            raise TypeError(f"{name} takes {len(converters)} arguments, not {len(arguments)}")
        passed = tuple(map(operator.call, converters, arguments))
        grid_rows = arguments[0].length if isinstance(arguments[0], Batches) else 1
        if threads:
            self._kernels[name]((-(-threads // block_threads), grid_rows), (block_threads,), passed)

    def in_blocks(self, name: str, blocks: int, *arguments: Any) -> None:
        """Launch a kernel that gives each item a whole block of threads."""
        self(name, blocks * kernel_declarations()[name].block_threads, *arguments)

    def table(self, batches: Sequence[Batch]) -> NDArray[np.int64]:
        """Return the words for `Batches`, to be uploaded."""
        return np.array(list(map(self._batch_words, batches)), np.int64)

    def _converter(self, parameter: Parameter) -> Callable[[Any], Any]:
        """Return a function that checks an argument and gives it in the form that CuPy passes to the kernel.

        These are made once, because a launch holds the GIL while it checks, and that limits a job on a fast GPU.
        """
        if parameter.type == "Batch*":
            convert = self._converter(parameter._replace(type="u64*"))
            return lambda batches: convert(batches.words if isinstance(batches, Batches) else None)
        if parameter.type in POINTED_TO:
            return self._array_checker(parameter)
        if parameter.type == "i64":
            return lambda number: np.int64(operator.index(number))
        words_of = self._flattener(parameter)

        def as_struct(value: Any) -> Any:
            # CuPy passes a host array of one element by value, which is how a struct is passed.
            words = np.array(words_of(value), np.int64)
            return words.view(f"V{words.nbytes}")

        return as_struct

    def _array_checker(self, parameter: Parameter) -> Callable[[Any], Any]:
        """Return a function that gives back its argument if that is a contiguous GPU array of the right type."""
        dtype, on_gpu = POINTED_TO[parameter.type], self._cupy.ndarray

        def checked(array: Any) -> Any:
            is_right = type(array) is on_gpu and array.dtype == dtype and array.flags.c_contiguous
            return array if is_right else _refuse(parameter, array)

        return checked

    def _flattener(self, parameter: Parameter) -> Callable[[Any], list[int]]:
        """Return a function that checks a struct and gives its 64-bit words."""
        fields = struct_declarations()[parameter.type]
        names = tuple(field.name for field in fields)
        checkers = [self._array_checker(field) if field.type in POINTED_TO else None for field in fields]
        flatteners = [self._flattener(field) if field.type in struct_declarations() else None for field in fields]

        def members(value: Any) -> list[int]:
            if type(value).__name__ != parameter.type or value._fields != names:
                _refuse(parameter, value)
            words: list[int] = []
            for check, flatten, member in zip(checkers, flatteners, value, strict=True):
                words += flatten(member) if flatten else (check(member).data.ptr if check else operator.index(member),)
            return words

        return members

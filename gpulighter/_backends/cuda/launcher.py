"""The one place where kernels are launched. CuPy checks nothing, so every argument is checked here."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpulighter._backends.cuda.headers import POINTERS, Parameter, struct_declarations
from gpulighter._backends.cuda.source import COMPILE_OPTIONS, joined_source, kernel_declarations
from gpulighter._layout import Batch

POINTED_TO = {pointer: np.dtype(element) for element, pointer in POINTERS.items()}


class Batches(NamedTuple):
    """A `Batch*`: the words of several batches, which are on the device. Each gets a row of the grid."""

    words: Any
    length: int


class Launcher:
    def __init__(self, cupy: Any) -> None:
        self._cupy, self._device = cupy, cupy.cuda.Device()
        self._kernels: dict[str, Any] = {}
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

    def __call__(self, name: str, threads: int, *arguments: Any) -> None:
        """Launch on the current stream. Nothing is launched for no threads, where CuPy would start one block."""
        _, parameters, block_threads = kernel_declarations()[name]
        if len(arguments) != len(parameters):
            raise TypeError(f"{name} takes {len(parameters)} arguments, not {len(arguments)}")
        passed = tuple(
            self._passed(parameter, argument) for parameter, argument in zip(parameters, arguments, strict=True)
        )
        grid_rows = arguments[0].length if isinstance(arguments[0], Batches) else 1
        if threads:
            self._kernels[name]((-(-threads // block_threads), grid_rows), (block_threads,), passed)

    def in_blocks(self, name: str, blocks: int, *arguments: Any) -> None:
        """Launch a kernel that gives each item a whole block of threads."""
        self(name, blocks * kernel_declarations()[name].block_threads, *arguments)

    def table(self, batches: Sequence[Batch]) -> NDArray[np.int64]:
        """The words for `Batches`, to be uploaded."""
        return np.array([self._words(Parameter("Batch", "batches"), batch) for batch in batches], np.int64)

    def _passed(self, parameter: Parameter, argument: Any) -> Any:
        if parameter.type == "Batch*" and isinstance(argument, Batches):
            return self._passed(parameter._replace(type="u64*"), argument.words)
        words = self._words(parameter, argument)
        if parameter.type in POINTED_TO:
            return argument
        if parameter.type == "i64":
            return np.int64(argument)
        # CuPy passes a host array of one element by value, which is how a struct is passed.
        return np.array(words, np.int64).view([("words", np.int64, len(words))])

    def _words(self, parameter: Parameter, argument: Any) -> list[int]:
        if parameter.type == "i64":
            if isinstance(argument, int | np.integer):
                return [int(argument)]
        elif parameter.type in POINTED_TO:
            is_array = isinstance(argument, self._cupy.ndarray)
            if is_array and argument.dtype == POINTED_TO[parameter.type] and argument.flags.c_contiguous:
                return [argument.data.ptr]
        elif type(argument).__name__ == parameter.type:
            fields = struct_declarations()[parameter.type]
            if argument._fields == tuple(field.name for field in fields):
                return [
                    word for field, value in zip(fields, argument, strict=True) for word in self._words(field, value)
                ]
        raise TypeError(f"{parameter.name} must be a {parameter.type} on the device, not {type(argument).__name__}")

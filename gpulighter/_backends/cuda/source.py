"""The CUDA source that the product loads, and the declarations in it."""

import functools
import re
from pathlib import Path
from typing import NamedTuple

from gpulighter._tuning import adaptive, common, lighter

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel carries the folder inside the package; a checkout has it beside it.
KERNEL_FOLDER = _PACKAGE / "_cuda" if (_PACKAGE / "_cuda").is_dir() else _PACKAGE.parent / "kernels"
TUNING_HEADER = "tuning.cuh"
COMPILE_OPTIONS = ("--std=c++17",)

_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)
_KERNEL = re.compile(r'extern "C" __global__ void (\w+)\(([^)]*)\)')
_STRUCT = re.compile(r"^struct (\w+) \{(.*?)^\};", re.MULTILINE | re.DOTALL)


class Parameter(NamedTuple):
    """A kernel's parameter or a struct's field."""

    type: str  # without `const`
    name: str


def tuning_header() -> str:
    """The whole numbers of the methods that run on a card. It is no file, so the back ends cannot come to differ."""
    named = [entry for module in (common, adaptive, lighter) for entry in vars(module).items()]
    numbers = [(name, value) for name, value in named if name.isupper() and isinstance(value, int)]
    lines = [f"[[maybe_unused]] constexpr int {name} = {value};\n" for name, value in numbers]
    return "#pragma once\n" + "".join(lines)


@functools.cache
def joined_source(name: str) -> str:
    """A .cu file with its headers pasted in, because CuPy's compile cache is blind to included files."""
    included: set[str] = set()

    def contents(file: str) -> str:
        if file in included:
            return ""
        included.add(file)
        text = tuning_header() if file == TUNING_HEADER else (KERNEL_FOLDER / file).read_text(encoding="utf-8")
        return _INCLUDE.sub(lambda found: contents(found[1]), text.replace("#pragma once\n", ""))

    return contents(f"{name}.cu")


def _parameters(declarations: list[str]) -> list[Parameter]:
    return [Parameter(*declared.replace("const ", "").split()) for declared in declarations if declared.strip()]


@functools.cache
def kernel_declarations() -> dict[str, tuple[str, list[Parameter]]]:
    """For each kernel, its file and its parameters."""
    return {
        kernel: (path.stem, _parameters(parameters.split(",")))
        for path in sorted(KERNEL_FOLDER.glob("*.cu"))
        for kernel, parameters in _KERNEL.findall(path.read_text(encoding="utf-8"))
    }


@functools.cache
def struct_declarations() -> dict[str, list[Parameter]]:
    """The structs that cross a launch."""
    text = (KERNEL_FOLDER / "layout.cuh").read_text(encoding="utf-8")
    return {name: _parameters(fields.split(";")) for name, fields in _STRUCT.findall(text)}

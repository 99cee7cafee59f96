"""Reads the CUDA source files, and the kernels that they declare."""

import functools
import re
from pathlib import Path
from typing import NamedTuple

from gpulighter._backends.cuda.headers import GENERATED_HEADERS, Parameter, declarations_in
from gpulighter._layout import BLOCK_THREADS

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel carries the folder inside the package; a checkout has it beside it.
KERNEL_FOLDER = _PACKAGE / "_cuda" if (_PACKAGE / "_cuda").is_dir() else _PACKAGE.parent / "kernels"
COMPILE_OPTIONS = ("--std=c++17",)

_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)
_KERNEL = re.compile(r'extern "C" __global__ void (?:__launch_bounds__\((\d+)[^)]*\) )?(\w+)\(([^)]*)\)')


class KernelDeclaration(NamedTuple):
    file: str  # without its suffix
    parameters: list[Parameter]
    block_threads: int

    @property
    def is_for_text(self) -> bool:
        """Whether only `--gpu-io` needs it."""
        return self.file.startswith("text/")


@functools.cache
def joined_source(name: str) -> str:
    """Return a .cu file with its headers pasted in, because CuPy's compile cache is blind to included files."""
    included: set[str] = set()
    declared: set[str] = set()

    def contents(file: str) -> str:
        if file in included:
            return ""
        included.add(file)
        if file in GENERATED_HEADERS:
            # Python modules import each other's constants, so several may have the same.
            lines = [line for line in dict.fromkeys(declarations_in(file)) if line not in declared]
            declared.update(lines)
            return contents("basics.cuh") + "\n".join(lines)
        text = (KERNEL_FOLDER / file).read_text(encoding="utf-8")
        return _INCLUDE.sub(lambda found: contents(found[1]), text.replace("#pragma once\n", ""))

    return contents(f"{name}.cu")


def _parameters(declarations: str) -> list[Parameter]:
    """Parse a kernel's list of parameters."""
    return [Parameter(*declared.replace("const ", "").split()) for declared in declarations.split(",")]


@functools.cache
def kernel_declarations() -> dict[str, KernelDeclaration]:
    """Return every kernel by its name. One with `__launch_bounds__` is launched with that many threads a block."""
    return {
        kernel: KernelDeclaration(file, _parameters(parameters), int(threads or BLOCK_THREADS))
        for file in sorted(str(path.relative_to(KERNEL_FOLDER).with_suffix("")) for path in KERNEL_FOLDER.rglob("*.cu"))
        for threads, kernel, parameters in _KERNEL.findall((KERNEL_FOLDER / f"{file}.cu").read_text(encoding="utf-8"))
    }

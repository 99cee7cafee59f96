"""Writes CUDA headers from Python modules, so that both back ends share one definition of each constant and struct."""

import functools
import importlib
from collections.abc import Iterator
from typing import Any, NamedTuple, get_args

# The headers that exist as no file, and the modules of this package that each is written from.
GENERATED_HEADERS = {
    "layout.cuh": ("_layout",),
    "tuning.cuh": ("_tuning.common", "_tuning.adaptive", "_tuning.lighter"),
    "text_layout.cuh": ("_backends.cuda.text_layout",),
    "parsing.cuh": tuple(f"_reads.parsing.{name}" for name in ("scan", "names", "packing", "inserts")),
    "finishing.cuh": ("_reads.writing.patch", "_tuning.adaptive", "_tuning.libraries"),
    "deflate_format.cuh": tuple(f"_reads.compression.{name}" for name in ("huffman", "deflate", "members")),
}
# The modules whose named tuples become structs.
WITH_STRUCTS = ("_layout", "_backends.cuda.text_layout", "_reads.parsing.inserts")
POINTERS = {"uint8": "u8*", "uint16": "u16*", "uint32": "u32*", "int64": "u64*"}


class Parameter(NamedTuple):
    """A kernel's parameter or a struct's field."""

    type: str  # without `const`
    name: str


def _definitions(header: str) -> Iterator[tuple[str, Any]]:
    for module in GENERATED_HEADERS[header]:
        yield from vars(importlib.import_module(f"gpulighter.{module}")).items()


def _field_type(annotation: Any) -> str:
    if annotation is int:
        return "i64"
    return annotation.__name__ if isinstance(annotation, type) else POINTERS[get_args(annotation)[1]]


def _structs_in(header: str) -> dict[str, list[Parameter]]:
    """Return the fields of each named tuple that becomes a struct in this generated header."""
    own_modules = {f"gpulighter.{module}" for module in GENERATED_HEADERS[header] if module in WITH_STRUCTS}
    return {
        name: [Parameter(_field_type(kind), field) for field, kind in value.__annotations__.items()]
        for name, value in _definitions(header)
        if hasattr(value, "_fields") and isinstance(value, type) and value.__module__ in own_modules
    }


@functools.cache
def struct_declarations() -> dict[str, list[Parameter]]:
    """Return the fields of each struct that a kernel can take. Every field is 8 bytes wide, so none is padded."""
    return {name: fields for header in GENERATED_HEADERS for name, fields in _structs_in(header).items()}


def _constant(name: str, value: int) -> str:
    if -(2**31) <= value < 2**31:
        return f"[[maybe_unused]] constexpr int {name} = {value};"
    return f"[[maybe_unused]] constexpr u64 {name} = {value % 2**64}ull;"


def declarations_in(header: str) -> list[str]:
    """Return a line of CUDA for each whole number and each named tuple of the header's modules."""
    lines = [_constant(name, value) for name, value in _definitions(header) if name.isupper() and type(value) is int]
    for name, fields in _structs_in(header).items():
        lines.append(f"struct {name} {{ {' '.join(f'{field.type} {field.name};' for field in fields)} }};")
    return lines

"""The methods by name. Each is imported only when it is used, since two of them need SciPy."""

import importlib
from collections.abc import Callable, Sequence
from typing import Protocol, cast

from gpulighter._blocks.base import Corrector
from gpulighter._blocks.inputs import Input
from gpulighter._engine.runner import Runner
from gpulighter._methods.base import BuildContext, BuiltSet
from gpulighter._methods.saved_format import TrustedInfo
from gpulighter._passes.calibration import ErrorCounts

MODULES = {"adaptive": "adaptive.method", "lighter": "lighter", "quake": "quake.method", "zec": "zec.method"}


class Method(Protocol):
    """Each method is a module with these names."""

    BYTES_PER_BASE: float
    KERNELS: tuple[str, ...]

    filter_bytes: Callable[[BuildContext], int]  # of what `build` would start with
    build: Callable[[BuildContext], BuiltSet]
    calibration_corrector: Callable[[TrustedInfo], Corrector]
    learn: Callable[[Runner, Sequence[Input], BuiltSet, ErrorCounts, int | None], tuple[TrustedInfo, Corrector]]
    corrector: Callable[[TrustedInfo, int | None], Corrector]


def method_named(name: str) -> Method:
    return cast(Method, importlib.import_module(f"gpulighter._methods.{MODULES[name]}"))

"""Correct sequencing errors in Illumina reads, on a GPU or on the CPU.

The names in `__all__` are the whole public interface; modules that start with an underscore may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gpulighter._basics.errors import (
    FailedSamplesError,
    GpulighterError,
    InputError,
    OutputError,
    ResourceError,
    UsageError,
)
from gpulighter._version import __version__

if TYPE_CHECKING:
    from gpulighter._api.files import correct, correct_samples, survey
    from gpulighter._api.trusted_set import TrustedSet
    from gpulighter._basics.summary import FileSummary, FilterSummary, RunSummary, SampleSummary, Summary, Survey

__all__ = [
    "FailedSamplesError",
    "FileSummary",
    "FilterSummary",
    "GpulighterError",
    "InputError",
    "OutputError",
    "ResourceError",
    "RunSummary",
    "SampleSummary",
    "Summary",
    "Survey",
    "TrustedSet",
    "UsageError",
    "__version__",
    "correct",
    "correct_samples",
    "survey",
]

# Loaded on first use, so that `gpulighter --help` imports no numerical library.
_HOMES = {
    "correct": "_api.files",
    "correct_samples": "_api.files",
    "RunSummary": "_basics.summary",
    "SampleSummary": "_basics.summary",
    "survey": "_api.files",
    "Survey": "_basics.summary",
    "TrustedSet": "_api.trusted_set",
    "Summary": "_basics.summary",
    "FileSummary": "_basics.summary",
    "FilterSummary": "_basics.summary",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return list(__all__)

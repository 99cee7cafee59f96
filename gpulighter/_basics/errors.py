"""The package's exceptions. Each message is complete: the command line prints it as it is."""

import contextlib
from collections.abc import Iterator
from typing import Any


class GpulighterError(Exception):
    """Base class of every error that gpulighter raises on purpose."""


class UsageError(GpulighterError, ValueError):
    """The arguments are wrong or contradict each other."""


class InputError(GpulighterError):
    """An input is missing, malformed, or changed during the run."""


class OutputError(GpulighterError):
    """An output could not be written."""


class ResourceError(GpulighterError):
    """The machine lacks what the job needs: memory, a usable GPU, a reachable cluster."""


class FailedSamplesError(GpulighterError):
    """Some samples of a run failed. The others were corrected, and `summary` is the `RunSummary` of all."""

    def __init__(self, message: str, summary: Any) -> None:
        super().__init__(message, summary)
        self.summary = summary

    def __str__(self) -> str:
        return str(self.args[0])


class GpuError(ResourceError):
    """The GPU cannot do the job, which the CPU still can."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy

    def __str__(self) -> str:
        return f"cannot use the GPU: {self.cause}; {self.remedy}"


class LostWorkError(ResourceError):
    """A cluster lost work that only starting the job again brings back."""


@contextlib.contextmanager
def writing(label: object) -> Iterator[None]:
    """Name the output in a failure to write it. A closed pipe is the reader's choice, and no failure."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OutputError(f"{label}: cannot be written: {error.strerror}") from None


def is_lack_of_threads(error: BaseException) -> bool:
    return isinstance(error, RuntimeError) and "can't start new thread" in str(error)


@contextlib.contextmanager
def enough_resources() -> Iterator[None]:
    """Turn a lack of memory or of threads into a ResourceError that names the remedy."""
    try:
        yield
    except MemoryError as error:
        remedy = "try fewer threads, a smaller batch size or --max-memory"
        raise ResourceError(f"out of memory ({error}); {remedy}") from None
    except RuntimeError as error:
        if not is_lack_of_threads(error):
            raise
        cause = "the job has reached its limit on processes or on address space (`ulimit -u`, `ulimit -v`, pids.max)"
        raise ResourceError(f"cannot start a thread: {cause}; give fewer --threads, or raise the limit") from None

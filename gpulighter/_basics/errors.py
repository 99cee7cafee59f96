"""The package's exceptions. Each message is complete: the command line prints it as it is."""

import contextlib
from collections.abc import Iterator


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


class GpuError(ResourceError):
    """The card cannot do the job, which the CPU still can."""

    def __init__(self, cause: str, cure: str) -> None:
        super().__init__(cause, cure)
        self.cause, self.cure = cause, cure

    def __str__(self) -> str:
        return f"cannot use the GPU: {self.cause}; {self.cure}"


@contextlib.contextmanager
def writing(label: object) -> Iterator[None]:
    """Name the output in a failure to write it. A closed pipe is the reader's choice, and no failure."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OutputError(f"{label}: cannot be written: {error.strerror}") from None

"""The one way that the command prints a line."""

import contextlib
import sys


def say(line: str) -> None:
    """Print a line to stderr. A closed or full stderr does not end the job."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError, ValueError):
            print(f"gpulighter: {line}", file=sys.stderr, flush=True)

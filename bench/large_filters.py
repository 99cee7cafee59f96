"""gpulighter with filters of a human's size on a small genome: `python -m bench.large_filters SECONDS_FILE ...`."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from gpulighter._backends.base import BUCKET_BYTES
from gpulighter._backends.cpu.backend import CpuBackend
from gpulighter._cli.main import main
from gpulighter._methods.adaptive import method

FILTER_BYTES = 14_000_000_000
# Their time follows the genome, so a job that needs such filters has 100 times the reads to spread it over.
UPKEEP = ("allocate", "release_sampled", "replace_sampled", "read_buckets", "close")


@contextlib.contextmanager
def enlarged(filter_bytes: int = FILTER_BYTES) -> Iterator[list[float]]:
    """Force the Bloom filters to this size. Yield the seconds of each step that clears, measures or frees them."""
    seconds: list[float] = []
    fill = method.fill_filters

    def clocked(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            started, before = time.perf_counter(), len(seconds)
            result = function(*arguments)
            seconds[before:] = [time.perf_counter() - started]  # in place of the steps that it called
            return result

        return call

    def fill_large(context: Any, sampling: Any, _buckets: int, rule_for: Any) -> Any:
        return fill(context, sampling, filter_bytes // (2 * BUCKET_BYTES), rule_for)

    with (
        mock.patch.object(method, "fill_filters", fill_large),
        mock.patch.multiple(CpuBackend, **{name: clocked(getattr(CpuBackend, name)) for name in UPKEEP}),
    ):
        yield seconds


if __name__ == "__main__":
    with enlarged() as upkeep:
        code = main(sys.argv[2:])
    Path(sys.argv[1]).write_text(str(sum(upkeep)))
    sys.exit(code)

"""Where a job's work runs. The job hands functions of an engine to a runner, and never touches reads itself."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

from gpulighter._backends.base import FilterId
from gpulighter._blocks.inputs import Input, Part
from gpulighter._engine.engine import Engine

Result = TypeVar("Result")


class Runner(Protocol):
    """Runs functions on engines.

    Each sees the filters complete as of the calls before it; `fills` names one it writes.
    """

    def describe(self) -> tuple[str, int]:
        """Return the device's name and the number of threads."""

    def shareable(self, inputs: list[Input]) -> list[Input]:
        """Return the inputs, with restart points in those gzip files that several engines should share."""

    def allocate(self, buckets: int, filter_ids: tuple[FilterId, ...]) -> None: ...

    def release_sampled(self) -> None: ...

    def replace_sampled(self) -> None: ...

    def on_one(self, function: Callable[..., Result], *arguments: Any, fills: FilterId | None = None) -> Result:
        """Call `function(engine, *arguments)` on any one engine."""

    def on_parts(
        self, function: Callable[..., Result], inputs: Sequence[Input], *arguments: Any, fills: FilterId | None = None
    ) -> list[Result]:
        """Call `function(engine, parts, *arguments)` on every engine, with parts that cover the inputs between them."""

    def on_files(self, function: Callable[..., None], calls: Sequence[tuple[Any, ...]]) -> None:
        """Call `function(*call)` for each call, anywhere that sees the files. It must be safe to repeat."""


class LocalRunner:
    """A `Runner` with one engine, in this process."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine

    def describe(self) -> tuple[str, int]:
        return self.engine.backend.name, self.engine.threads

    def shareable(self, inputs: list[Input]) -> list[Input]:
        return inputs

    def allocate(self, buckets: int, filter_ids: tuple[FilterId, ...]) -> None:
        self.engine.allocate(buckets, filter_ids)

    def release_sampled(self) -> None:
        self.engine.backend.release_sampled()

    def replace_sampled(self) -> None:
        self.engine.backend.replace_sampled()

    def on_one(self, function: Callable[..., Result], *arguments: Any, fills: FilterId | None = None) -> Result:
        return function(self.engine, *arguments)

    def on_parts(
        self, function: Callable[..., Result], inputs: Sequence[Input], *arguments: Any, fills: FilterId | None = None
    ) -> list[Result]:
        return [function(self.engine, [Part(input_file) for input_file in inputs], *arguments)]

    def on_files(self, function: Callable[..., None], calls: Sequence[tuple[Any, ...]]) -> None:
        for call in calls:
            function(*call)

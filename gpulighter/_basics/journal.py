"""What a run tells its caller on the way: log lines, warnings, progress, and the time of each stage."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator

log = logging.getLogger("gpulighter")
log.addHandler(logging.NullHandler())
# For what a run of many samples says of itself, apart from the steps of each sample's job.
samples_log = log.getChild("samples")

Progress = Callable[[str, int, int | None], None]


class Journal:
    """Collects a job's warnings and stage times, and passes its progress on to a callback."""

    def __init__(self, progress: Progress | None = None, label: str | None = None) -> None:
        """Start empty. A `label` goes before each warning in the log."""
        self._label = f"{label}: " if label else ""
        self.warnings: list[str] = []
        self._said: set[str] = set()
        self.seconds: dict[str, float] = {}
        self._progress = progress
        self._stage = ""
        self._done = 0
        self._total: int | None = None

    def warn(self, message: str) -> None:
        """Log and record a warning, unless the same was given before."""
        if message not in self._said:
            self._said.add(message)
            self.warnings.append(message)
            log.warning("%s%s", self._label, message)

    @contextlib.contextmanager
    def stage(self, name: str, total: int | None = None) -> Iterator[None]:
        """Time a stage of the job, and report progress under its name. `total` is in bytes of text."""
        started = time.perf_counter()
        self._stage, self._done, self._total = name, 0, total
        yield
        if self._progress and self._done and self._done != self._total:
            self._progress(name, self._done, self._done)
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - started

    def advance(self, amount: int) -> None:
        """Report that so many more bytes of the current stage are done."""
        # A cluster repeats the work of a lost worker, which must not count beyond the total.
        done = min(self._done + amount, self._total or self._done + amount)
        if self._progress and done != self._done:
            self._progress(self._stage, done, self._total)
        self._done = done

"""The pretend device: its properties, which tests set, and its streams."""

import os
import threading
from collections import Counter
from dataclasses import dataclass, field


@dataclass
class State:
    devices: int = field(default_factory=lambda: int(os.environ.get("CUPY_DOUBLE_DEVICES", 1)))
    driver_version: int = 13000
    memory: int = 1 << 31
    compile_error: str | None = None
    skipped_kernel: str | None = None
    failing_kernel: str | None = None
    launches: Counter = field(default_factory=Counter)
    uploaded: int = 0
    downloaded: int = 0

    def reset(self):
        self.__init__()


state = State()
_current = threading.local()


class MisuseError(BaseException):
    """Not an Exception, so that the product cannot take it for a broken GPU and fall back to the CPU."""


class CUDARuntimeError(RuntimeError):
    pass


class Stream:
    def __init__(self, null=False, non_blocking=False, ptds=False, priority=None):
        if not non_blocking:
            raise MisuseError("a blocking stream would serialise with the default stream")
        self._pending = []
        self._lock = threading.Lock()

    def __enter__(self):
        _current.stream = self
        return self

    def __exit__(self, *args):
        _current.stream = None

    def defer(self, operation):
        with self._lock:
            self._pending.append(operation)

    def synchronize(self):
        with self._lock:
            pending, self._pending = self._pending, []
            for operation in pending:
                operation()


def current_stream():
    if getattr(_current, "stream", None) is None:
        raise MisuseError("work was queued on the default stream")
    return _current.stream

"""These tests drive the real CuPy, on a real GPU or under `tests/emulator/run`, and are stricter than it is."""

import contextlib
import ctypes
from collections import Counter

import pytest

from gpulighter._backends.cuda.driver import import_cupy
from gpulighter._backends.cuda.launcher import Launcher
from gpulighter._backends.cuda.streams import CudaStream
from tests.support.gpus import IS_EMULATED

PINNED, POISON = 1, 0xA5


class MisuseError(BaseException):
    """Not an Exception, so that the product cannot take it for a broken GPU and fall back to the CPU."""


@pytest.fixture
def traffic():
    """Launches by kernel, and bytes "up" and "down"."""
    return Counter()


@pytest.fixture(autouse=True)
def cupy(monkeypatch, traffic):
    """No copy or launch may hold up other streams or the host, and no device array may be read in passing."""
    cupy, launch = import_cupy(), Launcher.__call__
    up, down = cupy.ndarray.set, cupy.ndarray.get

    def check_stream(stream):
        if stream is None or not stream.ptr or not stream.is_non_blocking:
            raise MisuseError("work on a stream that waits for the default stream")

    def check_copy(direction, host, stream):
        check_stream(stream)
        with contextlib.suppress(RuntimeError):  # a crashed GPU, which the copy itself will meet
            if host is None or cupy.cuda.runtime.pointerGetAttributes(host.ctypes.data).type != PINNED:
                raise MisuseError("a copy with pageable memory")
        traffic[direction] += host.nbytes

    def checked_up(array, host, stream=None):
        check_copy("up", host, stream)
        up(array, host, stream)

    def checked_down(array, stream=None, order="C", out=None, blocking=True):
        check_copy("down", out, stream)
        return down(array, stream, order, out, blocking)

    def checked_launch(launcher, name, *arguments):
        check_stream(cupy.cuda.get_current_stream())
        traffic[name] += 1
        launch(launcher, name, *arguments)

    monkeypatch.setattr(cupy.ndarray, "set", checked_up, raising=False)
    monkeypatch.setattr(cupy.ndarray, "get", checked_down, raising=False)
    monkeypatch.setattr(Launcher, "__call__", checked_launch)
    return cupy


def check_each_array(cupy, monkeypatch):
    """Each array becomes an allocation, whose bounds the emulator checks. One that is freed too early is spoilt."""

    class Spoilt(cupy.cuda.Memory):
        def __del__(self):
            if IS_EMULATED:
                ctypes.memset(self.ptr, POISON, self.size)

    def room(stream, size, aligned):
        stream.used_bytes += size
        stream._arenas.append(cupy.empty(size, "uint8"))
        return stream._arenas[-1].data

    monkeypatch.setattr(CudaStream, "_room", room)
    cupy.cuda.set_allocator(lambda size: cupy.cuda.MemoryPointer(Spoilt(size), 0))


@pytest.fixture
def bounded(cupy, monkeypatch):
    check_each_array(cupy, monkeypatch)
    yield
    cupy.cuda.set_allocator(cupy.get_default_memory_pool().malloc)

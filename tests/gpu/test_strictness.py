"""Mistakes that CuPy would let pass are caught, by the product or by these tests' fixtures."""

import subprocess
import sys

import numpy as np
import pytest

from gpulighter._backends.base import FilterId
from gpulighter._backends.cuda.backend import CudaBackend
from gpulighter._backends.cuda.launcher import Launcher
from gpulighter._backends.cuda.streams import CudaStream
from gpulighter._layout import Filter, SampleRule
from tests.gpu.conftest import MisuseError
from tests.gpu.test_parity import packed_from
from tests.support.files import environment
from tests.support.gpus import only_emulated


def test_the_launcher_refuses_what_cupy_would_pass_silently(cupy):
    launch, stream = Launcher(cupy), CudaStream(cupy, 4096)
    words, raw = stream.scratch(8), stream.scratch(8).view(np.uint8)
    bloom = Filter(words, 2, 2, 255)
    for arguments in [
        (bloom, 0, 2),
        (bloom, 0, 2.0, words),
        (bloom, 0, 2, raw),
        (bloom, 0, 2, np.zeros(1, np.int64)),
        (bloom, 0, 2, words[::2]),
        (tuple(bloom), 0, 2, words),
        (bloom._replace(words=np.zeros(8, np.int64)), 0, 2, words),
    ]:
        with stream.handle, pytest.raises(TypeError):
            launch("read_buckets", 4, *arguments)


def test_host_access_pageable_copies_and_the_default_stream_are_refused(cupy):
    stream = CudaStream(cupy, 4096)
    words = stream.scratch(4)
    for misuse in [
        lambda: int(words[0]),
        lambda: words.set(np.zeros(4, np.int64), stream=stream.handle),
        lambda: Launcher(cupy)("read_buckets", 4, Filter(words, 2, 2, 255), 0, 2, words),
    ]:
        with pytest.raises(MisuseError):
            misuse()


@only_emulated
def test_a_missing_wait_gives_wrong_bytes(cupy, small, monkeypatch):
    def sampled_bits():
        backend = CudaBackend(cupy, 1, 0)
        backend.allocate(4096, (FilterId.SAMPLED, FilterId.TRUSTED))
        backend.sample([packed_from(small.reads).batch] * 20, SampleRule(21, 0, 1 << 28, 1))
        bits = backend.read_buckets(FilterId.SAMPLED, 0, 4096).tolist()
        backend.close()
        return bits

    right = sampled_bits()
    assert sampled_bits() == right
    monkeypatch.setattr(CudaBackend, "wait", lambda self: None)
    assert any(sampled_bits() != right for _ in range(20))


OVERRUN = """
import cupy, pytest
from gpulighter._backends.cuda.streams import CudaStream
from gpulighter._backends.cuda.launcher import Launcher
from gpulighter._layout import Filter
from tests.gpu.conftest import check_each_array
check_each_array(cupy, pytest.MonkeyPatch())
stream = CudaStream(cupy, 4096)
with stream.handle:
    Launcher(cupy)("read_buckets", 8, Filter(stream.scratch(8), 4, 2, 255), 0, 4, stream.scratch(7))
stream.wait()
"""


@only_emulated
def test_an_overrun_of_one_of_a_streams_arrays_is_seen():
    finished = subprocess.run([sys.executable, "-c", OVERRUN], env=environment(), capture_output=True, text=True)
    assert finished.returncode == 70 and "out-of-bounds" in finished.stderr

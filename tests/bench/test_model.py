"""The model of a human genome's time charges each resource what it should."""

import pytest

from bench.kernels import GPUS, PASSES
from bench.model import HUMAN_TEXT_GB, GpuIo, Machine, Measured, OnGpu, limits, scratch_share

NOTHING, ONE = dict.fromkeys(PASSES, 0.0), dict.fromkeys(PASSES, 1.0)
GIL_PER_BLOCK = dict.fromkeys(PASSES, 0.001)
GPU_IO = GpuIo(NOTHING, dict.fromkeys(GPUS, OnGpu(ONE, {"correct": 60}, 2, NOTHING, GIL_PER_BLOCK)))
MEASURED = Measured(
    ONE, ONE, ONE, dict.fromkeys(GPUS, NOTHING), GIL_PER_BLOCK, GIL_PER_BLOCK, 1, 4, 0.2, 0.3, 50, GPU_IO
)


def test_reads_that_fit_on_the_gpu_need_no_scratch_disk():
    assert scratch_share(MEASURED, Machine(16, 1, 1, "H100")) == 0
    assert HUMAN_TEXT_GB * scratch_share(MEASURED, Machine(8, 32, 1, "L4")) == pytest.approx(31 - 32 / 2, abs=1)


def test_the_disk_reads_the_input_twice_and_writes_the_output():
    seconds = [limits(MEASURED, Machine(16, 128, 2, "H100"), step)["disk"] for step in PASSES]
    assert seconds == [0.1, 0, 0, 0, 0.25]


def test_more_cores_do_not_shorten_the_time_with_the_gil_held():
    few, many = (limits(MEASURED, Machine(cores, 128, 2), "correct") for cores in (4, 400))
    assert few["GIL"] == many["GIL"] == max(many["GIL"], many["cores"]) < few["cores"]


def test_with_gpu_io_the_threads_share_the_serial_path_and_not_the_first_inflating():
    few, many = (Machine(cores, 128, 2, "H100", has_gpu_io=True) for cores in (8, 16))
    # Eight cores run ten threads. Sixteen run twenty, which share the 17 streams that an H100 has room for.
    assert [limits(MEASURED, machine, "correct")["latency"] for machine in (few, many)] == [60 / 10, 60 / 17]
    assert [limits(MEASURED, machine, "survey")["latency"] for machine in (few, many)] == [2, 2]

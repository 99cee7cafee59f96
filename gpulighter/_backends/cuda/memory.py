"""Shares out a GPU's memory, and the host memory that feeds it."""

from typing import Any, NamedTuple

from gpulighter._backends.base import GRAIN, MAX_CELL_BYTES
from gpulighter._basics.units import with_unit

LIMIT_VARIABLE = "CUPY_GPU_MEMORY_LIMIT"
MIN_CELL_BYTES = 1 << 20
# For a byte of a block's text: a stream's arenas, rounded up; and on the host the text, its table, rows and output.
GPU_BYTES_PER_TEXT_BYTE, HOST_BYTES_PER_TEXT_BYTE = 6, 3
# A GPU gets through blocks so fast that Python's work for each limits it, so they may be larger than the CPU's.
MAX_STREAM_BYTES = 3 * MAX_CELL_BYTES * GPU_BYTES_PER_TEXT_BYTE
# For the same reason, threads share streams where the GPU's memory is short. Blocks get smaller only once the streams
# are as few as this, which still lets copies and kernels overlap.
LEAST_STREAMS = 5
# Pinning memory is slow. This much takes the largest block's compressed text in one copy.
MAX_PINNED_BYTES = 32 << 20
# All streams together take at most this share of the GPU's free memory. It is what a human's filters, with a tenth to
# spare, leave of an L4.
STREAMS_SHARE = 1 / 28
# Memory beyond this size counts so many more times, since even a human's filters do not need it.
AMPLE_BYTES, AMPLE_WEIGHT = 24_000_000_000, 3
# The CUDA context, CuPy and NVRTC. An estimate: the real driver's part has not been measured.
LIBRARY_BYTES = 250_000_000
INTEGRATED = 18  # cudaDevAttrIntegrated


def workers_for(threads: int) -> int:
    """Return how many threads to run for so many cores. Some are always waiting for the GPU."""
    return threads + max(threads // 4, 1)


class Plan(NamedTuple):
    """How many blocks may be under way at once, how many streams they share, and the sizes of both."""

    blocks: int
    streams: int
    cell_bytes: int
    stream_bytes: int

    @classmethod
    def within(cls, threads: int, gpu_bytes: int, host_bytes: int) -> "Plan":
        """Return the plan with the largest blocks that both memories allow."""
        blocks = workers_for(threads) + 2  # the main thread's, and a spare
        for_streams = int(STREAMS_SHARE * (gpu_bytes + AMPLE_WEIGHT * max(gpu_bytes - AMPLE_BYTES, 0)))
        on_gpu = min(for_streams // min(blocks, LEAST_STREAMS), MAX_STREAM_BYTES)
        on_host = host_bytes // blocks // (1 + HOST_BYTES_PER_TEXT_BYTE)
        cell_bytes = min(on_gpu // GPU_BYTES_PER_TEXT_BYTE, on_host)
        cell_bytes = max(cell_bytes // MIN_CELL_BYTES, 1) * MIN_CELL_BYTES
        least_stream_bytes = cell_bytes * GPU_BYTES_PER_TEXT_BYTE
        streams = min(max(for_streams // least_stream_bytes, LEAST_STREAMS), blocks)
        return cls(blocks, streams, cell_bytes, max(min(for_streams // streams, MAX_STREAM_BYTES), least_stream_bytes))

    @property
    def pinned_bytes(self) -> int:
        """The size of each stream's pinned buffer."""
        return min(self.cell_bytes, MAX_PINNED_BYTES)

    @property
    def gpu_bytes(self) -> int:
        return self.streams * self.stream_bytes + GRAIN

    @property
    def host_bytes(self) -> int:
        """The host memory for CUDA itself, the pinned buffers, and blocks beyond the minimum size."""
        larger_blocks = HOST_BYTES_PER_TEXT_BYTE * (self.cell_bytes - MIN_CELL_BYTES)
        return LIBRARY_BYTES + self.streams * self.pinned_bytes + self.blocks * larger_blocks


def is_integrated(cupy: Any) -> bool:
    """Return whether the GPU's memory is the host's, as on a Jetson or a DGX Spark."""
    return bool(cupy.cuda.runtime.deviceGetAttribute(INTEGRATED, cupy.cuda.Device().id))


def free_bytes(cupy: Any) -> int:
    """Return the GPU memory that this job may still take, within CuPy's limit.

    An integrated GPU counts the page cache as used, so there the host's budget decides what fits.
    """
    pool = cupy.get_default_memory_pool()
    pool.free_all_blocks()
    free, total = map(int, cupy.cuda.runtime.memGetInfo())
    free = total - pool.total_bytes() if is_integrated(cupy) else free
    return int(min(free, max(pool.get_limit() - pool.total_bytes(), 0)) if pool.get_limit() else free)


def shortage(cupy: Any) -> tuple[str, str]:
    """Return words for CuPy's memory limit, if there is one, and the remedy for too little memory."""
    if limit := cupy.get_default_memory_pool().get_limit():
        return f" under {LIMIT_VARIABLE} of {with_unit(limit, 'B')}", "raise that limit, or use --device cpu"
    return "", "see what else is using it with `nvidia-smi`, take a larger GPU, or use --device cpu"

"""Text in the GPU's memory: room for it, its checksums, and the signal that the host must take it instead."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpulighter._backends.cuda.backend import WARP_LANES, CudaBackend
from gpulighter._backends.cuda.streams import CudaStream, StreamFullError
from gpulighter._backends.cuda.text_layout import TEXT_MARGIN, TEXT_TILE_BYTES
from gpulighter._reads.compression.codecs import DamagedError


class LeftToHostError(Exception):
    """The GPU does not take this text: it is damaged or unusual, or there is no room. The host's code decides which."""


@contextlib.contextmanager
def leaving_trouble_to_host() -> Iterator[None]:
    """Turn a fault of the file or a lack of memory into LeftToHostError. The host then words the message."""
    try:
        yield
    except (StreamFullError, MemoryError, DamagedError, OSError) as trouble:
        raise LeftToHostError(repr(trouble)) from None


def without_margins(room: Any) -> Any:
    """Return a buffer's text, without the margins that kernels may read beyond its ends."""
    return room[TEXT_MARGIN:-TEXT_MARGIN]


def new_text(stream: CudaStream, size: int) -> Any:
    """Return uninitialised text, with the margins that kernels may read."""
    return without_margins(stream.scratch(size + 2 * TEXT_MARGIN, np.uint8))


def start_checksums(gpu: CudaBackend, stream: CudaStream, text: Any, cuts: Any, out: Any, earlier: int = 0) -> None:
    """Have the GPU write to `out`, which holds zeros, the CRC-32 of each range between cuts that span the text."""
    warps = -(-len(text) // TEXT_TILE_BYTES)
    gpu.launch("checksum_ranges", WARP_LANES * warps, text, cuts, len(cuts) - 1, earlier, out)


def checksums(gpu: CudaBackend, stream: CudaStream, text: Any, ends: ArrayLike, earlier: int = 0) -> NDArray[np.int64]:
    """Return the CRC-32 of the text up to each end, and of the rest. The first goes on from the checksum `earlier`."""
    cuts = np.concatenate([[0], ends, [len(text)]]).astype(np.int64)
    on_gpu = stream.zeros(len(cuts) - 1)
    start_checksums(gpu, stream, text, stream.upload(cuts), on_gpu, earlier)
    found = stream.download(on_gpu)
    found[0] = found[0] if cuts[1] else earlier
    return found

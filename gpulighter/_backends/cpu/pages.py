"""Zeroed memory for tables that are read at random."""

import contextlib
import ctypes
import mmap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from gpulighter._backends.base import GRAIN
from gpulighter._basics.units import rounded_up

# A thread that clears pages gets at least this many bytes of them.
SHARE_BYTES = 8 << 20


def _touch(start: int, stop: int) -> None:
    """Write to each huge page between two addresses, so that the system allocates it."""
    for page in range(start, stop, GRAIN):
        ctypes.memset(page, 0, 1)  # unlike NumPy, it lets other threads run while the system clears the page


def zeroed_words(size: int, threads: int = 1) -> NDArray[np.int64]:
    """Return `size` zeroed bytes, on huge pages if there are any: random reads of small pages mostly miss the TLB."""
    try:
        memory = mmap.mmap(-1, size + GRAIN, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    except OSError:
        raise MemoryError(f"{size:,} bytes") from None
    with contextlib.suppress(AttributeError, OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    whole = np.frombuffer(memory, np.uint8)
    aligned = whole[-whole.ctypes.data % GRAIN :][:size]
    # A page that is read before it is written starts as the shared zero page, and is then split into small ones.
    start, share = aligned.ctypes.data, rounded_up(max(size // threads, SHARE_BYTES), GRAIN)
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda first: _touch(start + first, start + min(first + share, size)), range(0, size, share)))
    return aligned.view(np.int64)

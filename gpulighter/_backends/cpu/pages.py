"""Zeroed memory for tables that are read at random."""

import contextlib
import mmap

import numpy as np
from numpy.typing import NDArray

HUGE_PAGE = 2 << 20


def zeroed_words(size: int) -> NDArray[np.int64]:
    """`size` bytes on huge pages where the system has them: random reads of small pages mostly miss the TLB."""
    try:
        memory = mmap.mmap(-1, size + HUGE_PAGE, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    except OSError:
        raise MemoryError(f"{size:,} bytes") from None
    with contextlib.suppress(AttributeError, OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    whole = np.frombuffer(memory, np.uint8)
    aligned = whole[-whole.ctypes.data % HUGE_PAGE :][:size]
    # A page that is read before it is written starts as the shared zero page, and is then split into small ones.
    aligned[::HUGE_PAGE] = 0
    return aligned.view(np.int64)

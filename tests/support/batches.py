"""Batches for tests of the store, which does not look at their bases."""

import numpy as np

from gpulighter._layout import Batch


def filled_batch(number, slots):
    """One tile, so wide that its bases are nearly all of what is kept."""
    flags = np.zeros(slots, np.int64)
    flags[::1000] = ~number
    return Batch(np.full(slots, number), flags, np.array([0, slots]), np.arange(20) + number, 20, 0)

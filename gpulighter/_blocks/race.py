"""Finds out, while a pass runs, whether its blocks go faster on the host or on the GPU."""

import threading
import time
from collections import deque
from collections.abc import Callable

# In rounds of one block for each thread. A side's first round still overlaps the other's blocks, and is not timed.
TIMED_ROUNDS, TRIAL_ROUNDS = 2, 3
# The winner keeps the pass for this many rounds, and for longer after each further trial.
FIRST_LEAD_ROUNDS, LEAD_GROWTH = 24, 4
# A trial ends early once it has taken this many times the time to beat.
PATIENCE = 2


class Race:
    """Times blocks on both sides, and sends a pass's blocks to the faster one.

    A thread starts a block whenever it ends one, so blocks start at the pass's own rate, whatever limits it. The host
    begins. The other side gets a short trial from time to time, and takes over if it was faster.
    """

    def __init__(self, threads: int, clock: Callable[[], float] = time.perf_counter) -> None:
        self._threads, self._clock, self._lock = threads, clock, threading.Lock()
        self._starts: deque[float] = deque(maxlen=TIMED_ROUNDS * threads + 1)
        self._is_on_gpu, self._blocks_left, self._lead_rounds = False, TRIAL_ROUNDS * threads + 1, FIRST_LEAD_ROUNDS
        self._to_beat: float | None = None  # during a trial
        self._trial_start = 0.0

    def goes_to_gpu(self) -> bool:
        """Note that a block starts, and return where."""
        with self._lock:
            now = self._clock()
            self._starts.append(now)
            self._blocks_left -= 1
            seconds, is_over = now - self._starts[0], self._blocks_left == 0
            if self._to_beat is None:
                if is_over:
                    self._is_on_gpu, self._blocks_left = not self._is_on_gpu, TRIAL_ROUNDS * self._threads
                    self._to_beat, self._trial_start = seconds, now
            elif is_over or now - self._trial_start > PATIENCE * self._to_beat:
                self._is_on_gpu ^= not (is_over and seconds < self._to_beat)
                self._to_beat, self._blocks_left = None, self._lead_rounds * self._threads
                self._lead_rounds *= LEAD_GROWTH
            return self._is_on_gpu

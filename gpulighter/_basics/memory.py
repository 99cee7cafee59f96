"""How much memory a job may use."""

import contextlib
import ctypes
from dataclasses import dataclass, replace
from typing import NamedTuple

from gpulighter._basics.errors import ResourceError
from gpulighter._basics.machine import machine_memory
from gpulighter._basics.units import with_unit

# The interpreter and its libraries, and then each thread's blocks in flight.
PROCESS_BYTES = 125_000_000
THREAD_BYTES = 25_000_000
# What is noted about each input file, however small. PROCESS_BYTES allows for so many files.
FILE_BYTES, USUAL_FILES = 100_000, 64
# Threads leave one part in so many of the limit, and so does a limit too small even for the process, for tiny jobs.
LEAST_USABLE = 8
# Without --max-memory, kept reads take this share of what is free: other programs want some too.
STORE_SHARE = 1 / 4
# They take this many times more if the Bloom filters, the larger part of a job's memory, lie on a GPU.
STORE_GROWTH_BESIDE_GPU = 2
M_ARENA_MAX = -8


def give_back_freed_memory() -> None:
    """Return freed heap memory to the system. glibc would keep it for the thread that freed it."""
    with contextlib.suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)


def share_freed_memory() -> None:
    """Make all threads share one heap, which saves a tenth of their memory.

    The setting lasts for the process, so only the command makes it.
    """
    with contextlib.suppress(AttributeError, OSError):
        ctypes.CDLL(None).mallopt(M_ARENA_MAX, 1)


def limit_for(threads: int, size: int, input_bytes: int = 0) -> int:
    """Return the lowest `--max-memory` that keeps so many threads and leaves `size` bytes."""
    overhead = PROCESS_BYTES + threads * THREAD_BYTES + input_bytes
    return overhead + max(size, -(-overhead // (LEAST_USABLE - 1)))


class InputMemory(NamedTuple):
    """What a job's input files take throughout, and how a message names that."""

    files: int = 0
    windows: tuple[int, ...] = ()  # the bytes of each decompressor that needs more than usual, the largest first
    what: str = ""

    def size(self, threads: int) -> int:
        """Return the bytes for so many threads. Each may be decompressing a file, and a single thread two mates."""
        return FILE_BYTES * max(self.files - USUAL_FILES, 0) + sum(self.windows[: max(threads, 2)])


@dataclass(frozen=True)
class Budget:
    """A limit on the whole process, and what it leaves for filters, count tables and kept reads."""

    limit: int
    is_chosen: bool
    threads: int
    overhead: int
    fair_share: int

    @classmethod
    def of(cls, max_memory: int | None, threads: int, worker_memory: int | None = None) -> "Budget":
        """Return a job's budget.

        `worker_memory` is this process's part of a machine that it shares with other workers.
        """
        machine = machine_memory()
        is_chosen = max_memory is not None and max_memory <= machine
        fair_share = round(STORE_SHARE * min(worker_memory or machine, machine))
        limit = min(max_memory or machine, machine)
        wanted = cls(limit, is_chosen, threads, PROCESS_BYTES + threads * THREAD_BYTES, fair_share)
        return wanted.leaving(limit // LEAST_USABLE)

    def beside(self, inputs: InputMemory) -> "Budget":
        """Return what is left beside the inputs. They are refused only by a limit that the user chose."""
        budget, most = self, self.limit - self.limit // LEAST_USABLE
        while budget.threads > 1 and budget.overhead + inputs.size(budget.threads) > most:
            budget = replace(budget, threads=budget.threads - 1, overhead=budget.overhead - THREAD_BYTES)
        if self.is_chosen:
            budget.require(inputs.size(budget.threads), inputs.what)
        return replace(budget, overhead=budget.overhead + inputs.size(budget.threads))

    def with_backend(self, host_bytes: int, has_filters_on_gpu: bool) -> "Budget":
        """Return the budget of a job whose back end needs `host_bytes`, and may keep the Bloom filters on a GPU."""
        fair_share = self.fair_share * (STORE_GROWTH_BESIDE_GPU if has_filters_on_gpu else 1)
        return replace(self, overhead=self.overhead + host_bytes, fair_share=fair_share)

    def leaving(self, size: int) -> "Budget":
        """Return the budget with as many of its threads as leave `size` bytes free, but at least one."""
        too_many = min(max(-((self.limit - self.overhead - size) // THREAD_BYTES), 0), self.threads - 1)
        return replace(self, threads=self.threads - too_many, overhead=self.overhead - too_many * THREAD_BYTES)

    @property
    def usable(self) -> int:
        """The bytes that are left for Bloom filters, count tables and kept reads."""
        return max(self.limit - self.overhead, self.limit // LEAST_USABLE)

    def for_store(self, taken: int = 0) -> int:
        """Return the bytes for reads that are kept between passes, once `taken` are in other use."""
        left = max(self.usable - taken, 0)
        return left if self.is_chosen else min(left // 2, self.fair_share)

    def require(self, size: int, what: str) -> None:
        """Raise ResourceError if `size` bytes do not fit. `what` names them in the message."""
        if size > self.usable:
            limit = f"--max-memory is {with_unit(self.limit, 'B')}"
            limit = limit if self.is_chosen else f"only {with_unit(self.limit, 'B')} are free for this job"
            needed = f"{with_unit(size, 'B')} ({with_unit(size + self.overhead, 'B')} with the rest of the program)"
            raise ResourceError(f"{what} need {needed}, but {limit}")

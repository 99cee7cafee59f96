"""How much memory a job may use."""

from dataclasses import dataclass

from gpulighter._basics.errors import ResourceError
from gpulighter._basics.machine import machine_memory
from gpulighter._basics.units import with_unit

# The interpreter and its libraries, and then each thread's blocks in flight.
PROCESS_BYTES = 130_000_000
THREAD_BYTES = 20_000_000
# Without --max-memory, kept reads take this share of what is free: other programs want some too.
STORE_SHARE = 1 / 4


@dataclass(frozen=True)
class Budget:
    """A limit on the whole process, and what it leaves for filters, count tables and kept reads."""

    limit: int
    is_chosen: bool
    overhead: int
    fair_share: int

    @classmethod
    def of(cls, max_memory: int | None, threads: int, worker_memory: int | None = None) -> "Budget":
        """`worker_memory` is this process's part of a machine that it shares with other workers."""
        machine = machine_memory()
        is_chosen = max_memory is not None and max_memory <= machine
        fair_share = round(STORE_SHARE * min(worker_memory or machine, machine))
        return cls(min(max_memory or machine, machine), is_chosen, PROCESS_BYTES + threads * THREAD_BYTES, fair_share)

    @property
    def usable(self) -> int:
        """A limit too small even for the process still leaves a share of itself, for tiny jobs."""
        return max(self.limit - self.overhead, self.limit // 8)

    def for_store(self, taken: int = 0) -> int:
        """Room for reads kept between passes."""
        left = max(self.usable - taken, 0)
        return left if self.is_chosen else min(left // 2, self.fair_share)

    def require(self, size: int, what: str) -> None:
        if size > self.usable:
            limit = f"--max-memory is {with_unit(self.limit, 'B')}"
            limit = limit if self.is_chosen else f"only {with_unit(self.limit, 'B')} are free for this job"
            needed = f"{with_unit(size, 'B')} ({with_unit(size + self.overhead, 'B')} with the rest of the program)"
            raise ResourceError(f"{what} need {needed}, but {limit}")

"""How much memory a job may use."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from gpulighter._basics.errors import ResourceError
from gpulighter._basics.units import with_unit

# The interpreter and its libraries, and then each thread's blocks in flight.
PROCESS_BYTES = 130_000_000
THREAD_BYTES = 20_000_000
# Without --max-memory, kept reads take this share of what is free: other programs want some too.
STORE_SHARE = 1 / 4


def _number_in(path: str, pattern: str) -> int | None:
    try:
        found = re.search(pattern, Path(path).read_text())
    except OSError:
        return None
    return int(found[1]) if found else None


def machine_memory() -> int:
    """What is free now, within a container's limit."""
    free_kb = _number_in("/proc/meminfo", r"MemAvailable:\s*(\d+)")
    free = 1024 * free_kb if free_kb else os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limits = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
    return min(free, *(_number_in(limit, r"^(\d+)") or free for limit in limits))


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
            limit = limit if self.is_chosen else f"this machine has {with_unit(self.limit, 'B')} free"
            needed = f"{with_unit(size, 'B')} ({with_unit(size + self.overhead, 'B')} with the rest of the program)"
            raise ResourceError(f"{what} need {needed}, but {limit}")

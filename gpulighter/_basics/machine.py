"""What the machine gives this job: cores and memory, within its control groups."""

import contextlib
import importlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

PROC, GROUPS = Path("/proc"), Path("/sys/fs/cgroup")


def _text_of(path: Path) -> str:
    """Return a file's text, or nothing if it cannot be read."""
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _mounts(controller: str) -> Iterator[tuple[str, Path]]:
    """Yield the top group and the folder of each mount of a version 1 controller, or with "" of version 2."""
    yield "/", GROUPS / controller
    for mount in _text_of(PROC / "self/mountinfo").splitlines():
        where, _, what = (part.split() for part in mount.partition(" - "))
        if what[:1] == ["cgroup" if controller else "cgroup2"] and controller in ("", *what[-1].split(",")):
            yield where[3], Path(where[4])


def _own_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and of all above it, since the limits of each apply."""
    yield from (GROUPS, GROUPS / controller)
    for names, group in re.findall(r"^\d+:(.*?):(/.*)", _text_of(PROC / "self/cgroup"), re.MULTILINE):
        for top, folder in _mounts(controller if names else "") if controller in names.split(",") or not names else ():
            with contextlib.suppress(ValueError):
                inside = PurePosixPath(group).relative_to(top)
                yield from (folder / above for above in (inside, *inside.parents))


def _numbers_in(*paths: Path) -> list[int]:
    """Return the whole numbers in these files. "max" and -1, which mean no limit, are left out."""
    return [int(word) for path in paths for word in _text_of(path).split() if word.isdecimal()]


def available_threads() -> int:
    """Return the number of cores that this job may use."""
    cores = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _own_groups("cpu"):
        share = _numbers_in(group / "cpu.max", group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        cores += [math.ceil(share[0] / share[1])] if len(share) == 2 and all(share) else []
    return min(cores)


def _free_memory() -> int:
    """Return the machine's available memory, or half of all that it has if that is unknown."""
    if found := re.search(r"MemAvailable:\s*(\d+)", _text_of(PROC / "meminfo")):
        return 1024 * int(found[1])
    with contextlib.suppress(ImportError, OSError):
        return int(importlib.import_module("psutil").virtual_memory().available)
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 2


def machine_memory() -> int:
    """Return the memory that is free now, within the job's limits. Above `memory.high` a job would crawl."""
    names = ("memory.max", "memory.high", "memory.limit_in_bytes")
    return min([_free_memory(), *_numbers_in(*(group / name for group in _own_groups("memory") for name in names))])

"""Shares the inputs out among workers: by ranges of cells where a file allows it, otherwise file by file."""

from collections.abc import Sequence
from dataclasses import replace

from gpulighter._blocks.inputs import Input, Part

# Splitting gzip files costs one more inflate, so a worker may have this much more than its share.
TOLERATED_LOAD = 1.2


def _part(one: Input, cells: range) -> Part:
    """A worker is sent only the restart points that it needs."""
    if restarts := one.source.restarts:
        own = restarts.within(cells.start * one.cell_bytes, cells.stop * one.cell_bytes)
        one = replace(one, source=replace(one.source, restarts=own))
    return Part(one, cells)


def _load(part: Part) -> int:
    one = part.input
    return one.source.likely_text_size if part.cells is None else len(part.cells) * one.cell_bytes


def shard(inputs: Sequence[Input], workers: int) -> list[list[Part]]:
    """Each worker's parts, at most one of each input. A pure function of the files, so every pass agrees on it."""
    shards: list[list[Part]] = [[] for _ in range(workers)]
    loads = [0.0] * workers
    streams = [one for one in inputs if one.source.text_size is None]
    for one in sorted(streams, key=lambda one: -one.source.stamp[0]):
        lightest = loads.index(min(loads))
        shards[lightest].append(Part(one))
        loads[lightest] += _load(Part(one))
    splittable = [one for one in inputs if one.source.text_size is not None]
    left = float(sum((one.cells or 0) * one.cell_bytes for one in splittable))
    level = min((left + sum(sorted(loads)[:count])) / count for count in range(1, workers + 1))
    slot, room = 0, max(level - loads[0], 0)
    for one in splittable:
        first, cells = 0, one.cells or 0
        while first < cells:
            taken = cells - first if slot == workers - 1 else min(max(round(room / one.cell_bytes), 0), cells - first)
            if taken:
                shards[slot].append(_part(one, range(first, first + taken)))
            first, room = first + taken, room - taken * one.cell_bytes
            if first < cells:
                slot += 1
                room += max(level - loads[slot], 0)
    return shards


def is_balanced(inputs: Sequence[Input], workers: int) -> bool:
    loads = [sum(map(_load, parts)) for parts in shard(inputs, workers)]
    return max(loads) <= TOLERATED_LOAD * sum(loads) / workers


def idle_workers(inputs: Sequence[Input], workers: int) -> int:
    """How many workers get nothing to do because files cannot be split."""
    has_streams = any(one.source.text_size is None for one in inputs)
    return sum(not parts for parts in shard(inputs, workers)) if has_streams else 0

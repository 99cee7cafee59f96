"""Shares the inputs out among workers: by ranges of cells where a file allows it, otherwise file by file."""

from collections.abc import Sequence
from dataclasses import replace

from gpulighter._blocks.inputs import Input, Part

# Splitting gzip files costs one more inflate, so a worker may have this much more than its share.
TOLERATED_LOAD = 1.2


def _part(input_file: Input, cells: range) -> Part:
    """Return these cells of an input, with only the restart points that their worker needs."""
    if restarts := input_file.source.restarts:
        own = restarts.within(cells.start * input_file.cell_bytes, cells.stop * input_file.cell_bytes)
        input_file = replace(input_file, source=replace(input_file.source, restarts=own))
    return Part(input_file, cells)


def _load(part: Part) -> int:
    input_file = part.input
    return input_file.source.likely_text_size if part.cells is None else len(part.cells) * input_file.cell_bytes


def shard(inputs: Sequence[Input], workers: int) -> list[list[Part]]:
    """Return each worker's parts, at most one of each input. It depends only on the files, so all passes agree."""
    shards: list[list[Part]] = [[] for _ in range(workers)]
    loads = [0.0] * workers
    streams = [input_file for input_file in inputs if input_file.source.text_size is None]
    for input_file in sorted(streams, key=lambda input_file: -input_file.source.stamp[0]):
        lightest = loads.index(min(loads))
        shards[lightest].append(Part(input_file))
        loads[lightest] += _load(Part(input_file))
    splittable = [input_file for input_file in inputs if input_file.source.text_size is not None]
    left = float(sum((input_file.cells or 0) * input_file.cell_bytes for input_file in splittable))
    even_load = min((left + sum(sorted(loads)[:count])) / count for count in range(1, workers + 1))
    slot, room = 0, max(even_load - loads[0], 0)
    for input_file in splittable:
        first, cells = 0, input_file.cells or 0
        while first < cells:
            taken = (
                cells - first
                if slot == workers - 1
                else min(max(round(room / input_file.cell_bytes), 0), cells - first)
            )
            if taken:
                shards[slot].append(_part(input_file, range(first, first + taken)))
            first, room = first + taken, room - taken * input_file.cell_bytes
            if first < cells:
                slot += 1
                room += max(even_load - loads[slot], 0)
    return shards


def is_balanced(inputs: Sequence[Input], workers: int) -> bool:
    """Return whether the inputs, as they can be split now, load the workers about evenly."""
    loads = [sum(map(_load, parts)) for parts in shard(inputs, workers)]
    return max(loads) <= TOLERATED_LOAD * sum(loads) / workers


def idle_workers(inputs: Sequence[Input], workers: int) -> int:
    """Return how many workers get nothing to do because files cannot be split."""
    has_streams = any(input_file.source.text_size is None for input_file in inputs)
    return sum(not parts for parts in shard(inputs, workers)) if has_streams else 0

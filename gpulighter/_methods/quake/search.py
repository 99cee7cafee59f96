"""Quake's correction: localise each cluster of untrusted k-mers, then search its likeliest fix, best first."""

from typing import NamedTuple

from gpulighter._kernels.bloom import fetched_hash, tier_of, tier_of_hash
from gpulighter._kernels.edits import Span, restore, scan_tiers, scanned_row, settle, slot_of
from gpulighter._kernels.kmers import (
    ROW_WORDS,
    Row,
    base_at,
    bit_at,
    is_known,
    kmer_at,
    kmer_bits,
    kmer_count,
    set_base,
    with_change,
)
from gpulighter._layout import ABSENT, AMBIGUOUS, CHUNK_BASES, LOW_COVERAGE, ROW_BASES, CorrectionTask, Results
from gpulighter._native.language import Bytes, Words, inline, kernel, local_bytes, local_words
from gpulighter._tuning.quake import DOUBTFUL_QUALITY, QUAKE_SET_BITS

UNKNOWN_CALL = 4
NEVER = 1 << 40

NODE_BITS = QUAKE_SET_BITS
MAX_NODES = 1 << NODE_BITS
NODE_WORDS = 3
NODE_SPACE = MAX_NODES * NODE_WORDS
COST, PARENT, EDIT = 0, 1, 2
CANDIDATES = 4 * 31

FIXED = 0
NOT_FOUND = LOW_COVERAGE


class Model(NamedTuple):
    """Likelihood ratios, as costs: -1000 log10 of them."""

    costs: Words  # by quality, base called (or UNKNOWN_CALL) and true base
    limit: int
    noisy_region_limit: int
    ambiguity: int
    noisy_region: int  # low-quality bases that make a region noisy
    hopeless_region: int


class Queue(NamedTuple):
    """Sets of corrections as a tree of nodes, and a heap of `priority << NODE_BITS | node`."""

    nodes: Words
    heap: Words
    sizes: Words  # of the two


@inline
def quality_at(task: CorrectionTask, index: int, position: int) -> int:
    return int(task.qualities[slot_of(task.batch, index, position) * CHUNK_BASES + (position & 31)])


@inline
def cost_of(task: CorrectionTask, model: Model, index: int, row: Row, position: int, base: int) -> int:
    """Return the cost of correcting the position to `base`, or NEVER if it holds that base."""
    called = UNKNOWN_CALL if bit_at(row.unknown, position) else base_at(row, position)
    return NEVER if called == base else model.costs[(quality_at(task, index, position) * 5 + called) * 4 + base]


def push(queue: Queue, priority: int, cost: int, parent: int, edit: int) -> None:
    """Add a set of corrections to the queue: those of the node `parent`, and `edit`."""
    node, slot = queue.sizes[0], queue.sizes[1]
    fields = queue.nodes[node * NODE_WORDS :]
    fields[COST], fields[PARENT], fields[EDIT] = cost, parent, edit
    queue.sizes[0], queue.sizes[1], entry = node + 1, slot + 1, priority << NODE_BITS | node
    while slot and queue.heap[(slot - 1) >> 1] > entry:
        queue.heap[slot], slot = queue.heap[(slot - 1) >> 1], (slot - 1) >> 1
    queue.heap[slot] = entry


def pop(queue: Queue) -> int:
    """Remove and return the heap's lowest entry."""
    size = queue.sizes[1] - 1
    top, entry, slot, queue.sizes[1] = queue.heap[0], queue.heap[size], 0, size
    while 2 * slot + 1 < size:
        child = 2 * slot + 1
        child += child + 1 < size and queue.heap[child + 1] < queue.heap[child]
        if queue.heap[child] >= entry:
            break
        queue.heap[slot], slot = queue.heap[child], child
    queue.heap[slot] = entry
    return int(top)


def apply(task: CorrectionTask, index: int, row: Row, queue: Queue, node: int, is_undoing: bool) -> None:
    """Make all of a node's corrections in the row, or revert them."""
    while node:
        edit = queue.nodes[node * NODE_WORDS + EDIT]
        if is_undoing:
            restore(task.batch, index, row, edit >> 2)
        else:
            set_base(row, edit >> 2, edit & 3)
        node = queue.nodes[node * NODE_WORDS + PARENT]


def first_untrusted(task: CorrectionTask, row: Row, tiers: Bytes, cluster: Span, queue: Queue, node: int) -> int:
    """Return the cluster's first k-mer that is untrusted with the node's corrections in place, or -1.

    Only k-mers that those corrections touch are looked up again.
    """
    lowest, highest = row.length, -1
    while node:
        position = queue.nodes[node * NODE_WORDS + EDIT] >> 2
        lowest, highest, node = position, max(highest, position), queue.nodes[node * NODE_WORDS + PARENT]
    touched = Span(max(lowest - row.k + 1, 0), min(highest + 1, kmer_count(row)))
    for start in range(min(touched.start, cluster.start), max(touched.stop, cluster.stop)):
        if not touched.start <= start < touched.stop:
            if tiers[start] == ABSENT:
                return start
        elif not is_known(row, start) or tier_of(task.trusted, kmer_at(row, start)) == ABSENT:
            return start
    return -1


def expand(
    task: CorrectionTask,
    model: Model,
    index: int,
    row: Row,
    start: int,
    open_bases: Span,
    queue: Queue,
    node: int,
    limit: int,
) -> bool:
    """Queue each further correction inside the untrusted k-mer `start`. Return False if the queue is full.

    One that leaves the k-mer untrusted needs yet another in it, and is ranked with the cheapest of those.
    """
    hashes, kmer, paid = local_words(CANDIDATES), kmer_at(row, start), queue.nodes[node * NODE_WORDS + COST]
    for position in range(open_bases.start, open_bases.stop):
        for base in range(4):
            if paid + cost_of(task, model, index, row, position, base) <= limit:
                changed = with_change(kmer, row.k, position - start, base_at(row, position) ^ base)
                hashes[4 * (position - start) + base] = fetched_hash(task.trusted, changed)
    cheapest_later, unknown = NEVER, kmer_bits(row.unknown, start, row.k)
    for position in range(open_bases.stop - 1, open_bases.start - 1, -1):
        further, is_complete = cheapest_later, unknown & ~(1 << (position - start)) == 0
        for base in range(4):
            cost = cost_of(task, model, index, row, position, base)
            cheapest_later = min(cheapest_later, cost)
            if paid + cost <= limit:
                is_trusted = is_complete and tier_of_hash(task.trusted, hashes[4 * (position - start) + base]) != ABSENT
                priority = paid + cost + (0 if is_trusted else further)
                if priority <= limit and queue.sizes[0] == MAX_NODES:
                    return False
                if priority <= limit:
                    push(queue, priority, paid + cost, node, position << 2 | base)
    return True


def search_region(
    task: CorrectionTask, model: Model, index: int, row: Row, tiers: Bytes, cluster: Span, region: Span, queue: Queue
) -> int:
    """Make the likeliest corrections in the region that leave every k-mer trusted, unless others come close."""
    doubtful = 0
    for position in range(region.start, region.stop):
        doubtful += quality_at(task, index, position) < DOUBTFUL_QUALITY
    if doubtful >= model.hopeless_region:
        return NOT_FOUND
    limit, best = model.noisy_region_limit if doubtful >= model.noisy_region else model.limit, 0
    queue.sizes[0], queue.sizes[1] = 0, 0
    push(queue, 0, 0, 0, -4)
    while queue.sizes[1] and queue.heap[0] >> NODE_BITS <= limit:
        node = pop(queue) & (MAX_NODES - 1)
        apply(task, index, row, queue, node, False)
        start, has_room = first_untrusted(task, row, tiers, cluster, queue, node), True
        if start >= 0:
            # Corrections are added left to right, so no set is reached twice.
            after = (queue.nodes[node * NODE_WORDS + EDIT] >> 2) + 1
            open_bases = Span(max(start, region.start, after), min(start + row.k, region.stop))
            has_room = expand(task, model, index, row, start, open_bases, queue, node, limit)
        apply(task, index, row, queue, node, True)
        if not has_room or (start < 0 and best):
            return AMBIGUOUS if best else NOT_FOUND
        if start < 0:
            best, limit = node, queue.nodes[node * NODE_WORDS + COST] + model.ambiguity
    apply(task, index, row, queue, best, False)
    return FIXED if best else NOT_FOUND


def fix_cluster(
    task: CorrectionTask, model: Model, index: int, row: Row, tiers: Bytes, cluster: Span, queue: Queue
) -> int:
    """Correct a cluster of untrusted k-mers, and return FIXED or why it could not be.

    It tries the bases that no flanking trusted k-mer covers, then the k-mers' intersection, and then their union.
    """
    at_start, at_end = cluster.start == 0, cluster.stop == kmer_count(row)
    uncovered = Span(0 if at_start else cluster.start + row.k - 1, row.length if at_end else cluster.stop)
    shared = Span(0 if at_start else cluster.stop - 1, row.length if at_end else cluster.start + row.k)
    if cluster.stop - cluster.start > row.k:
        shared = uncovered
    union, tried = Span(cluster.start, cluster.stop + row.k - 1), Span(0, 0)
    for attempt in range(3):
        region = uncovered if attempt == 0 else shared if attempt == 1 else union
        if region.start < region.stop and (region.start != tried.start or region.stop != tried.stop):
            outcome, tried = search_region(task, model, index, row, tiers, cluster, region, queue), region
            if outcome != NOT_FOUND:
                return outcome
    return NOT_FOUND


@kernel
def quake_rows(task: CorrectionTask, model: Model, results: Results) -> None:
    """Correct and report every row of the batch that has an untrusted k-mer."""
    space, tiers, positions = local_words(ROW_WORDS), local_bytes(ROW_BASES), local_words(ROW_BASES)
    queue = Queue(local_words(NODE_SPACE), local_words(MAX_NODES), local_words(2))
    for index in range(task.batch.count):
        row = scanned_row(task, index, space, tiers)
        first, last, reasons = -1, -1, 0
        for start in range(kmer_count(row) + 1):
            if first >= 0 and (start == kmer_count(row) or start - last >= row.k):
                reasons |= fix_cluster(task, model, index, row, tiers, Span(first, last + 1), queue)
                scan_tiers(task.trusted, row, tiers)
                first = -1
            if start < kmer_count(row) and tiers[start] == ABSENT:
                first, last = start if first < 0 else first, start
        if last >= 0:
            settle(task, index, row, tiers, reasons, positions, results)

"""A beam search for the cheapest sequence that a row could have been read from.

The search starts at a trusted k-mer and extends it base by base, keeping up to BEAM_PATHS candidate sequences, called
paths. A path pays for each substitution by the base's quality, and for each k-mer by its tier. So leaving the trusted
k-mers is allowed but costly, and a read with an indel or a junction can stay as it is.

The trade-offs:
- A fixed beam and a fixed list of substitutions bound the memory, and fit one warp of a GPU. The price is that the best
  path can be lost in a very noisy repeat.
- Only substitutions that make a trusted k-mer are tried, so each base takes at most four look-ups for a path.
- Paths that reach the same k-mer are merged. If they nearly tie, the substitutions on which they disagree are marked,
  so that a coin toss never changes a base.
- Most of the time there is one path and no choice. `follow` then runs ahead with its look-ups prefetched.
"""

from typing import NamedTuple

from gpulighter._kernels.bloom import fetched_hash, is_trusted, tier_of_hash
from gpulighter._kernels.edits import allele_cost_of, leading_position, may_mark_a_copy, substitution_cost
from gpulighter._kernels.kmers import Kmer, Row, base_at, bit_at, followed_by, kmer_at, kmer_count, mirrored, set_base
from gpulighter._layout import ABSENT, COMPLEMENT, STRONG, TIERS, CorrectionTask, CorrectRule
from gpulighter._native.language import Bytes, Words, inline, local_words
from gpulighter._tuning.adaptive import (
    ALLELE_PENALTY_STEP,
    BEAM_PATHS,
    BEAM_WIDTH,
    CONFIDENT_COST,
    LOWER_TIER_COST,
    TIE_MARGIN,
    TRAIL_STEPS,
)

NO_STEP = -1
# Doubts about a substitution: a path about as cheap does without it, or puts another base there.
NEEDLESS, CONTESTED = 1, 2

PATH_WORDS = 8
PENALTY_WORD = 6
BEAM_WORDS = BEAM_PATHS * PATH_WORDS
BRANCHES = 4 * BEAM_PATHS
BRANCHES_AND_SPARE = BRANCHES + 4
# A lone path's buckets are fetched this many k-mers ahead.
LEAD = 16
LEAD_HASHES = 4 * LEAD


class Path(NamedTuple):
    """One candidate sequence for the row so far."""

    kmer: Kmer
    cost: int
    tier: int
    allele_penalty: int  # what it has paid of the rule's allele cost since it was last the only path
    last_step: int  # its latest substitution in the trail


class Trail(NamedTuple):
    """The substitutions of all paths, as a tree in which each points to the one before it on its path."""

    edits: Words  # position << 2 | base
    parents: Words
    doubts: Words


class Beam(NamedTuple):
    """The paths that are alive, PATH_WORDS words each, and how much of the trail is used."""

    paths: Words
    size: int
    trail_size: int


@inline
def path_at(paths: Words, slot: int) -> Path:
    """Return the search path that is stored in a slot of the beam."""
    words = paths[slot * PATH_WORDS :]
    return Path(Kmer(words[0], words[1], words[2], words[3]), words[4], words[5], words[PENALTY_WORD], words[7])


@inline
def store_path(paths: Words, slot: int, path: Path) -> None:
    words = paths[slot * PATH_WORDS :]
    words[0], words[1], words[2], words[3] = path.kmer
    words[4], words[5], words[PENALTY_WORD], words[7] = path.cost, path.tier, path.allele_penalty, path.last_step


@inline
def same_kmer(first: Kmer, second: Kmer) -> bool:
    return first.low == second.low and first.high == second.high


def mark_unshared(trail: Trail, winner: Path, loser: Path) -> None:
    """Mark the winner's substitutions that the loser does not make, if the two paths nearly tie."""
    if loser.cost - winner.cost >= TIE_MARGIN:
        return
    step = winner.last_step
    while step != NO_STEP:
        other = loser.last_step
        while other != NO_STEP and trail.edits[other] >> 2 != trail.edits[step] >> 2:
            other = trail.parents[other]
        if other == NO_STEP:
            trail.doubts[step] |= NEEDLESS
        elif trail.edits[other] != trail.edits[step]:
            trail.doubts[step] |= CONTESTED
        step = trail.parents[step]


@inline
def admit(paths: Words, size: int, trail: Trail, path: Path) -> int:
    """Add a path to the beam and return its new size. Of two paths that reach one k-mer, the cheaper goes on."""
    costliest = 0
    for slot in range(size):
        other = path_at(paths, slot)
        if same_kmer(other.kmer, path.kmer):
            winner, loser = (path, other) if path.cost < other.cost else (other, path)
            mark_unshared(trail, winner, loser)
            store_path(paths, slot, winner)
            return size
        if other.cost > path_at(paths, costliest).cost:
            costliest = slot
    if size < BEAM_PATHS:
        store_path(paths, size, path)
        return size + 1
    if path.cost < path_at(paths, costliest).cost:
        store_path(paths, costliest, path)
    return size


@inline
def cheapest(beam: Beam) -> Path:
    """Return the path of the lowest cost, the first among equals."""
    best = 0
    for slot in range(beam.size):
        if path_at(beam.paths, slot).cost < path_at(beam.paths, best).cost:
            best = slot
    return path_at(beam.paths, best)


@inline
def any_strong(siblings: int) -> int:
    """Return nonzero if any of four tiers, packed in two bits each, is STRONG."""
    return siblings & siblings >> 1 & 0b01010101


@inline
def fetch_branches(task: CorrectionTask, row: Row, kmer: Kmer, own: int, hashes: Words) -> None:
    """Hash the k-mer's four successors into `hashes`, the one with the base `own` first, and prefetch them."""
    for change in range(4):
        hashes[change] = fetched_hash(task.trusted, followed_by(kmer, row.k, own ^ change))


@inline
def look_ahead(
    task: CorrectionTask, row: Row, beam: Beam, own: int, then: int, costliest_to_branch: int, choices: Words
) -> int:
    """Fill `choices` with the tiers of each path's four next k-mers. Return nonzero if any is strong.

    Tiers take two bits each, indexed by the XOR with `own`, the base as read. A path above `costliest_to_branch` gets
    only that base looked up. Paths most likely go on as read, so the buckets for the following base, `then`, are
    prefetched.
    """
    hashes, every = local_words(BRANCHES_AND_SPARE), 0
    for slot in range(beam.size):
        path = path_at(beam.paths, slot)
        if path.cost <= costliest_to_branch:
            fetch_branches(task, row, path.kmer, own, hashes[4 * slot :])
        else:
            hashes[4 * slot] = fetched_hash(task.trusted, followed_by(path.kmer, row.k, own))
    for slot in range(beam.size):
        fetch_branches(task, row, followed_by(path_at(beam.paths, slot).kmer, row.k, own), then, hashes[BRANCHES:])
    for slot in range(beam.size):
        tiers = tier_of_hash(task.trusted, hashes[4 * slot])
        if path_at(beam.paths, slot).cost <= costliest_to_branch:
            for change in range(1, 4):
                tiers |= tier_of_hash(task.trusted, hashes[4 * slot + change]) << 2 * change
        choices[slot] = tiers
        every |= any_strong(tiers)
    return every


@inline
def allele_penalty_after(rule: CorrectRule, path: Path, tier: int, siblings: int, every: int) -> int:
    """Return the path's total penalty for being on a weak or fair allele while another path is strong.

    It is charged in full at once if the strong k-mer is among the path's own `siblings`, and otherwise in steps.
    """
    full = allele_cost_of(rule, tier)
    if not every or full <= path.allele_penalty:
        return path.allele_penalty
    return (
        full
        if any_strong(siblings)
        else max(min(path.allele_penalty + ALLELE_PENALTY_STEP, full, rule.paralogue_cost), path.allele_penalty)
    )


@inline
def has_two_steps(trail: Trail, path: Path) -> bool:
    """Return whether the path has made at least two substitutions."""
    return path.last_step != NO_STEP and trail.parents[path.last_step] != NO_STEP


@inline
def advance(
    task: CorrectionTask, index: int, row: Row, position: int, step: int, beam: Beam, trail: Trail, paths: Words
) -> Beam:
    """Extend every path by the base at `position`, and by each other base that makes a trusted k-mer.

    Return the new beam, which is stored in `paths`.
    """
    choices, flip = local_words(BEAM_PATHS), COMPLEMENT if step < 0 else 0
    own, is_unknown = base_at(row, position), bit_at(row.unknown, position)
    base_cost, ceiling = substitution_cost(task, index, position), cheapest(beam).cost + BEAM_WIDTH
    # Errors come in clusters, so after two no call is confident, unless it may mark a copy of a repeat.
    third_change_cost = base_cost if may_mark_a_copy(task, base_cost) else min(base_cost, CONFIDENT_COST)
    then = base_at(row, position + step)
    every = look_ahead(task, row, beam, own ^ flip, then ^ flip, ceiling - third_change_cost, choices)
    size, trail_size = 0, beam.trail_size
    for slot in range(beam.size):
        path = path_at(beam.paths, slot)
        for change in range(4 if choices[slot] >> 2 else 1):
            tier = choices[slot] >> 2 * change & 3
            is_edit = change != 0 or (is_unknown != 0 and tier != ABSENT)
            allele_penalty = allele_penalty_after(task.rule, path, tier, choices[slot], every)
            cost = path.cost + task.rule.step_costs[TIERS * path.tier + tier] + allele_penalty - path.allele_penalty
            cost += (third_change_cost if has_two_steps(trail, path) else base_cost) if is_edit else 0
            cost += LOWER_TIER_COST if change != 0 and path.tier == STRONG and tier != STRONG else 0
            # The cheapest path always goes on unchanged, so the beam is never empty.
            if (is_edit and tier == ABSENT) or (cost > ceiling and (change != 0 or path.cost + BEAM_WIDTH > ceiling)):
                continue
            last_step = path.last_step
            if is_edit and trail_size < TRAIL_STEPS:
                trail.edits[trail_size], trail.parents[trail_size] = position << 2 | own ^ change, last_step
                trail.doubts[trail_size] = 0
                last_step, trail_size = trail_size, trail_size + 1
            elif change != 0:
                continue
            kmer = followed_by(path.kmer, row.k, own ^ change ^ flip)
            size = admit(paths, size, trail, Path(kmer, cost, tier, allele_penalty, last_step))
    if size == 1:
        paths[PENALTY_WORD] = 0
    return Beam(paths, size, trail_size)


@inline
def follow(task: CorrectionTask, row: Row, start: int, step: int, most: int, paths: Words) -> int:
    """Move a single path on by up to `most` k-mers, as long as it has no choice. Return how many it moved.

    Its cost is not updated, since there is no other path to compare it with.
    """
    hashes, flip, path = local_words(LEAD_HASHES), COMPLEMENT if step < 0 else 0, path_at(paths, 0)
    first, kmer, tier = leading_position(row, start + step, step), path.kmer, path.tier
    leader, fetched, gone = kmer, 0, 0
    while gone < most:
        while fetched < min(gone + LEAD, most):
            own = base_at(row, first + fetched * step) ^ flip
            fetch_branches(task, row, leader, own, hashes[4 * (fetched & LEAD - 1) :])
            leader, fetched = followed_by(leader, row.k, own), fetched + 1
        branches, position = hashes[4 * (gone & LEAD - 1) :], first + gone * step
        has_choice = bit_at(row.unknown, position)
        for change in range(1, 4):
            has_choice |= is_trusted(task.trusted, branches[change])
        if has_choice:
            break
        kmer, tier = followed_by(kmer, row.k, base_at(row, position) ^ flip), tier_of_hash(task.trusted, branches[0])
        gone += 1
    store_path(paths, 0, Path(kmer, path.cost, tier, 0, path.last_step))
    return gone


@inline
def steps_before_rejoining(tiers: Bytes, start: int, step: int, trouble: int, end: int) -> int:
    """Return how far a path can go before it meets a strong k-mer past `trouble`, where it may be done."""
    ahead = start + step if (start - trouble) * step >= 0 else trouble + step
    while ahead != end and tiers[ahead] != STRONG:
        ahead += step
    return abs(ahead - start) - 1


def commit(row: Row, beam: Beam, trail: Trail, tied: Words) -> None:
    """Make the cheapest path's substitutions, except those that a tied path does without.

    All substitutions on which tied paths disagree are marked in the bit plane `tied`.
    """
    best = cheapest(beam)
    for slot in range(beam.size):
        mark_unshared(trail, best, path_at(beam.paths, slot))
    step = best.last_step
    while step != NO_STEP:
        position = trail.edits[step] >> 2
        if not trail.doubts[step] & NEEDLESS:
            set_base(row, position, trail.edits[step] & 3)
        tied[position >> 6] |= int(trail.doubts[step] != 0) << (position & 63)
        step = trail.parents[step]


@inline
def facing(row: Row, start: int, step: int) -> Kmer:
    """Return the k-mer at `start`, reverse-complemented if the search goes left, so that it always grows at its end."""
    return kmer_at(row, start) if step > 0 else mirrored(kmer_at(row, start))


def sweep(task: CorrectionTask, index: int, row: Row, tiers: Bytes, start: int, step: int, tied: Words) -> None:
    """Search from the trusted k-mer `start` to one end of the row, and make the best substitutions.

    Bases that only strong k-mers cover are skipped.
    """
    trail = Trail(local_words(TRAIL_STEPS), local_words(TRAIL_STEPS), local_words(TRAIL_STEPS))
    paths, spare = local_words(BEAM_WORDS), local_words(BEAM_WORDS)
    end = kmer_count(row) if step > 0 else -1
    while True:
        trouble = start + step
        while trouble != end and tiers[trouble] == STRONG:
            trouble += step
        if trouble == end:
            return
        start += step * max(abs(trouble - start) - row.k, 0)
        store_path(paths, 0, Path(facing(row, start, step), 0, tiers[start], 0, NO_STEP))
        beam = Beam(paths, 1, 0)
        while True:
            if beam.size == 1:
                most = steps_before_rejoining(tiers, start, step, trouble, end)
                start += step * follow(task, row, start, step, most, paths)
            if start + step == end:
                break
            start += step
            paths, spare = spare, paths
            beam = advance(task, index, row, leading_position(row, start, step), step, beam, trail, paths)
            is_past = (start - trouble) * step > 0 and beam.size == 1 and tiers[start] == STRONG
            if is_past and same_kmer(path_at(paths, 0).kmer, facing(row, start, step)):
                break
        commit(row, beam, trail, tied)

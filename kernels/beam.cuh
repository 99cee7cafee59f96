// A beam search for the cheapest sequence that a row could have been read from.
//
// The search extends a trusted k-mer base by base, keeping up to BEAM_PATHS candidate sequences, called paths. A path
// pays for each substitution by the base's quality, and for each k-mer by its tier. gpulighter/_kernels/beam.py gives
// the method's trade-offs.
//
// One warp searches one row. Four neighbouring lanes hold each path, and each of them tries one of the four bases, so
// all look-ups of a step are under way at once. Paths live in registers and only the substitutions in shared memory.
// The price is that new paths are admitted one at a time, which keeps the CPU's order and so its result.
#pragma once
#include "edits.cuh"

static_assert(4 * BEAM_PATHS == 32, "the beam is one warp");

constexpr int NO_STEP = -1;
// Doubts about a substitution: a path about as cheap does without it, or puts another base there.
constexpr int NEEDLESS = 1;
constexpr int CONTESTED = 2;

// One candidate sequence for the row so far. The reverse complement is not stored, since it takes few instructions.
struct Path {
    u64 low, high;
    int cost;
    int tier;
    int allele_penalty;    // what it has paid of the rule's allele cost since it was last the only path
    int last_step;  // its latest substitution in the trail
};

// The substitutions of all paths, as a tree in shared memory. Only lane 0 uses `doubts` until `commit`.
struct Trail {
    short edits[TRAIL_STEPS];  // position << 2 | base
    signed char parents[TRAIL_STEPS];
    u8 doubts[TRAIL_STEPS];
};

// The paths that are alive, and how much of the trail is used.
struct Beam {
    Path own;  // of the slot lane / 4; arbitrary from `size` on
    int size, trail_size;
    INLINE bool has_own() const { return lane() < 4 * size; }
};

INLINE Path path_from(const Path& own, int source) {
    const int small = from_lane(own.tier | own.allele_penalty << 8 | (own.last_step + 1) << 16, source);
    return {from_lane(own.low, source), from_lane(own.high, source), from_lane(own.cost, source), small & 255, small >> 8 & 255, (small >> 16) - 1};
}

INLINE bool same_kmer(const Path& path, u64 low, u64 high) { return path.low == low && path.high == high; }

// Marks the winner's substitutions that the loser does not make, if the two paths nearly tie.
INLINE void mark_unshared(Trail& trail, const Path& winner, const Path& loser) {
    if (loser.cost - winner.cost >= TIE_MARGIN || lane() != 0) return;
    for (int step = winner.last_step; step != NO_STEP; step = trail.parents[step]) {
        int other = loser.last_step;
        while (other != NO_STEP && trail.edits[other] >> 2 != trail.edits[step] >> 2) other = trail.parents[other];
        trail.doubts[step] |= other == NO_STEP ? NEEDLESS : trail.edits[other] != trail.edits[step] ? CONTESTED : 0;
    }
}

// Returns the least of the paths' values, times BEAM_PATHS, plus the first slot that has it.
INLINE int least_of(const Beam& beam, int value) { return warp_min(beam.has_own() ? value * BEAM_PATHS + (lane() >> 2) : 0x7FFFFFFF); }

// Add a path to the beam. Of two paths that reach one k-mer, the cheaper goes on.
INLINE void admit(Beam& beam, Trail& trail, const Path& path) {
    const u32 same = lanes_where(beam.has_own() && same_kmer(beam.own, path.low, path.high));
    int slot = beam.size;
    if (same || beam.size == BEAM_PATHS) {
        slot = same ? lowest_bit(same) >> 2 : least_of(beam, -beam.own.cost) & (BEAM_PATHS - 1);
        const Path other = path_from(beam.own, 4 * slot);
        const bool wins = path.cost < other.cost;
        if (same) mark_unshared(trail, wins ? path : other, wins ? other : path);
        if (!wins) return;
    } else {
        ++beam.size;
    }
    if (lane() >> 2 == slot) beam.own = path;
}

// Returns the path's total penalty for being on a weak or fair allele while another path is strong. It is charged in
// full at once if the strong k-mer is among the path's own four, and otherwise in steps.
INLINE int allele_penalty_after(const CorrectRule& rule, const Path& path, int tier, u32 strong_lanes) {
    const int full = allele_cost_of(rule, tier);
    if (!strong_lanes || full <= path.allele_penalty) return path.allele_penalty;
    if (strong_lanes >> (lane() & ~3) & 15) return full;
    return larger(smaller(path.allele_penalty + ALLELE_PENALTY_STEP, smaller(full, (int)rule.paralogue_cost)), path.allele_penalty);
}

INLINE bool has_two_steps(const Trail& trail, const Path& path) { return path.last_step != NO_STEP && trail.parents[path.last_step] != NO_STEP; }

// Extends every path by the base at `position`, and by each other base that makes a trusted k-mer. All 32 choices are
// scored at once. They are then admitted in the order of their lanes, which is the CPU's.
INLINE Beam advance(const CorrectionTask& task, const PackedRow& read, const Row& row, int position, int step, const Beam& beam, Trail& trail) {
    const Path& path = beam.own;
    const int change = lane() & 3, base = base_at(row, position) ^ change, is_unknown = bit_at(row.unknown, position);
    const int base_cost = substitution_cost(task, read, position), ceiling = least_of(beam, path.cost) / BEAM_PATHS + BEAM_WIDTH;
    // Errors come in clusters, so after two no call is confident, unless it may mark a copy of a repeat.
    const int third_change_cost = may_mark_a_copy(task, base_cost) ? base_cost : smaller(base_cost, CONFIDENT_COST);
    const Kmer kmer = followed_by(kmer_from(path.low, path.high, row.k), row.k, base ^ (step < 0 ? COMPLEMENT : 0));
    const bool is_tried = beam.has_own() && (change == 0 || path.cost <= ceiling - third_change_cost);
    const int tier = is_tried ? tier_of(task.trusted, kmer) : ABSENT;
    const bool is_edit = change != 0 || (is_unknown && tier != ABSENT);
    const int allele_penalty = allele_penalty_after(task.rule, path, tier, lanes_where(tier == STRONG));
    bool goes_on = is_tried && !(is_edit && tier == ABSENT);
    int cost = path.cost + allele_penalty - path.allele_penalty + (change != 0 && path.tier == STRONG && tier != STRONG ? LOWER_TIER_COST : 0);
    if (goes_on) cost += task.rule.step_costs[TIERS * path.tier + tier] + (!is_edit ? 0 : has_two_steps(trail, path) ? third_change_cost : base_cost);
    // The cheapest path always goes on unchanged, so the beam is never empty.
    goes_on &= cost <= ceiling || (change == 0 && path.cost + BEAM_WIDTH <= ceiling);

    Path choice = {kmer.low, kmer.high, cost, tier, allele_penalty, path.last_step};
    const u32 editing = lanes_where(goes_on && is_edit);
    Beam next = {choice, 0, smaller(beam.trail_size + __popc(editing), TRAIL_STEPS)};
    if (editing) {
        const int new_step = beam.trail_size + __popc(editing & ~(ALL_LANES << lane()));
        if (goes_on && is_edit && new_step < TRAIL_STEPS) {
            trail.edits[new_step] = position << 2 | base;
            trail.parents[new_step] = path.last_step;
            trail.doubts[new_step] = 0;
            choice.last_step = new_step;
        } else if (change != 0) {
            goes_on = false;
        }
        __syncwarp();
    }
#pragma unroll 1
    for (u32 going = lanes_where(goes_on); going; going &= going - 1) admit(next, trail, path_from(choice, lowest_bit(going)));
    if (next.size == 1) next.own.allele_penalty = 0;
    return next;
}

// Moves a single path on by up to eight k-mers at once, as long as it has no choice, and returns how many it moved. It
// stops at the k-mers in `halts`. Its cost is not updated, since there is no other path to compare it with.
INLINE int follow(const Filter& trusted, const Row& row, int start, int step, int most, Bits halts, Path& path) {
    const int ahead = (lane() >> 2) + 1, change = lane() & 3, position = leading_position(row, start + ahead * step, step);
    const int own = base_at(row, position) ^ (step < 0 ? COMPLEMENT : 0);
    const bool must_halt = bit_at(row.unknown, position) | bit_at(halts, start + ahead * step) | (ahead > most) | (ahead > row.k);
    const u32 coming = warp_sum(change == 0 ? ((own & 1) | (own & 2) << 7) << (ahead - 1) : 0);
    const int kept = larger(row.k - ahead, 0);
    const Kmer followed = kmer_from(path.low >> ahead | (u64)(coming & 255) << kept, path.high >> ahead | (u64)(coming >> 8) << kept, row.k);
    const int tier = must_halt ? ABSENT : tier_of(trusted, with_change(followed, row.k, row.k - 1, change));
    const u32 halting = lanes_where(must_halt || (change != 0 && tier != ABSENT));
    const int gone = halting ? lowest_bit(halting) >> 2 : BEAM_PATHS;
    if (gone == 0) return 0;
    const int last = 4 * (gone - 1);
    path = {from_lane(followed.low, last), from_lane(followed.high, last), path.cost, from_lane(tier, last), 0, path.last_step};
    return gone;
}

// Makes the cheapest path's substitutions, except those that a tied path does without. All substitutions on which tied
// paths disagree are marked in `tied`.
INLINE void commit(Row& row, const Beam& beam, Trail& trail, Bits& tied) {
    const Path best = path_from(beam.own, 4 * (least_of(beam, beam.own.cost) & (BEAM_PATHS - 1)));
#pragma unroll 1
    for (int slot = 0; slot < beam.size; ++slot) mark_unshared(trail, best, path_from(beam.own, 4 * slot));
    __syncwarp();
    for (int step = best.last_step; step != NO_STEP; step = trail.parents[step]) {
        const int position = trail.edits[step] >> 2;
        if (!(trail.doubts[step] & NEEDLESS)) set_base(row, position, trail.edits[step] & 3);
        tied |= trail.doubts[step] ? only_bit(position) : 0;
    }
    __syncwarp();
}

INLINE Kmer facing(const Row& row, int start, int step) { return step > 0 ? kmer_at(row, start) : mirrored(kmer_at(row, start)); }

// Searches from the trusted k-mer `start` to one end of the row, and makes the best substitutions. Bases that only
// strong k-mers cover are skipped.
INLINE void sweep(const CorrectionTask& task, const PackedRow& read, Row& row, const Tiers& tiers, int start, int step, Trail& trail, Bits& tied) {
    const int end = step > 0 ? kmer_count(row) : -1;
#pragma unroll 1
    for (int trouble; (trouble = next_towards(~tiers.strong(), start + step, step, end)) != end;) {
        start += step * larger(distance(trouble, start) - row.k, 0);
        const Kmer first = facing(row, start, step);
        const Bits past = tiers.strong() & (step > 0 ? bits_from(trouble + 1) : ~bits_from(trouble));
        Beam beam = {{first.low, first.high, 0, tiers.at(start), 0, NO_STEP}, 1, 0};
#pragma unroll 1
        while (start + step != end) {
            if (beam.size == 1) {
                beam.own = path_from(beam.own, 0);
                const int gone = follow(task.trusted, row, start, step, distance(start, end) - 1, past, beam.own);
                start += gone * step;
                if (gone == BEAM_PATHS || start + step == end) continue;
            }
            start += step;
            beam = advance(task, read, row, leading_position(row, start, step), step, beam, trail);
            if (beam.size != 1 || !bit_at(past, start)) continue;
            const Kmer as_read = facing(row, start, step);
            if (lanes_where(same_kmer(beam.own, as_read.low, as_read.high)) & 1) break;
        }
        commit(row, beam, trail, tied);
    }
}

// A beam search for the cheapest way through a row: substitutions cost by quality, k-mers by their tier.
#pragma once
#include "fixes.cuh"

constexpr int NO_STEP = -1;
// Doubts about a substitution: a path about as cheap does without it, or puts another base there.
constexpr int NEEDLESS = 1;
constexpr int CONTESTED = 2;

// One reading of the row so far. The mirror planes cost two instructions each, so they are not stored.
struct Path {
    u64 low, high;
    int cost;
    u8 tier;          // or RETURNING
    u8 rivalry;       // its share of the rule's rival cost, paid since it was last the only path
    short last_step;  // its latest substitution in the trail
};

// The substitutions of all paths, as a tree.
struct Trail {
    short edits[TRAIL_STEPS];  // position << 2 | base
    signed char parents[TRAIL_STEPS];
    u8 doubts[TRAIL_STEPS];
    int size;
};

struct Beam {
    Path paths[BEAM_PATHS];
    int size;
};

INLINE bool same_kmer(const Path& path, u64 low, u64 high) { return path.low == low && path.high == high; }

// If the two are nearly tied, mark the winner's substitutions that the loser does not make.
INLINE void doubt_unshared(Trail& trail, const Path& winner, const Path& loser) {
    if (loser.cost - winner.cost >= TIE_MARGIN) return;
    for (int step = winner.last_step; step != NO_STEP; step = trail.parents[step]) {
        int other = loser.last_step;
        while (other != NO_STEP && trail.edits[other] >> 2 != trail.edits[step] >> 2) other = trail.parents[other];
        trail.doubts[step] |= other == NO_STEP ? NEEDLESS : trail.edits[other] != trail.edits[step] ? CONTESTED : 0;
    }
}

// Add a path to the beam. Of two paths that reach one k-mer, the cheaper goes on.
INLINE void admit(Beam& beam, Trail& trail, const Path& path) {
    int dearest = 0;
    for (int slot = 0; slot < beam.size; ++slot) {
        const Path rival = beam.paths[slot];
        if (same_kmer(rival, path.low, path.high)) {
            const Path winner = path.cost < rival.cost ? path : rival, loser = path.cost < rival.cost ? rival : path;
            doubt_unshared(trail, winner, loser);
            beam.paths[slot] = winner;
            return;
        }
        if (rival.cost > beam.paths[dearest].cost) dearest = slot;
    }
    if (beam.size < BEAM_PATHS) beam.paths[beam.size++] = path;
    else if (path.cost < beam.paths[dearest].cost) beam.paths[dearest] = path;
}

INLINE const Path& cheapest(const Beam& beam) {
    int best = 0;
    for (int slot = 1; slot < beam.size; ++slot) {
        if (beam.paths[slot].cost < beam.paths[best].cost) best = slot;
    }
    return beam.paths[best];
}

// Of tiers that take two bits each.
INLINE bool any_strong(u64 tiers) { return tiers & tiers >> 1 & 0x5555555555555555; }

// For each path a byte: the tiers of its next k-mer under each change of the base `own`, two bits each.
INLINE u64 look_ahead(const Given& given, int k, const Beam& beam, int own, int dearest_to_branch) {
    u64 choices = 0;
    for (int slot = 0; slot < beam.size; ++slot) {
        const Kmer kmer = kmer_from(beam.paths[slot].low, beam.paths[slot].high, k);
        for (int change = 0; change < (beam.paths[slot].cost <= dearest_to_branch ? 4 : 1); ++change) {
            choices |= (u64)tier_of(given.trusted, followed_by(kmer, k, own ^ change)) << (8 * slot + 2 * change);
        }
    }
    return choices;
}

// What the path has paid so far for being below another that is strong: in full at once if they part here.
INLINE int rivalry_after(const CorrectRule& rule, const Path& path, int tier, int siblings, u64 choices) {
    const int full = rival_cost_of(rule, tier);
    if (!any_strong(choices) || full <= path.rivalry) return path.rivalry;
    if (any_strong(siblings)) return full;
    return larger(smaller(path.rivalry + RIVALRY_STEP, smaller(full, (int)rule.relative_cost)), path.rivalry);
}

// A path's third substitution is dearer right beside the others, and cheaper further on.
INLINE int price_on(const Trail& trail, const Path& path, int position, int price) {
    const int last_but_one = path.last_step != NO_STEP ? trail.parents[path.last_step] : NO_STEP;
    if (last_but_one == NO_STEP) return price;
    if (distance(position, trail.edits[last_but_one] >> 2) > RUN_DISTANCE) return smaller(price, CLUSTER_COST);
    return price + smaller(2 * larger(price - RELIABLE_COST, 0), RUN_COST);
}

// Extend every path by the base at `position`, or by another that makes a trusted k-mer.
INLINE void advance(const Given& given, const PackedRow& read, const Row& row, int position, int step, const Beam& beam,
                    Trail& trail, Beam& next) {
    const int flip = step < 0 ? COMPLEMENT : 0, own = base_at(row, position);
    const int price = substitution_cost(given, read, position), ceiling = cheapest(beam).cost + BEAM_WIDTH;
    const u64 choices = look_ahead(given, row.k, beam, own ^ flip, ceiling - smaller(price, CLUSTER_COST));
    next.size = 0;
    for (int slot = 0; slot < beam.size; ++slot) {
        const Path path = beam.paths[slot];
        const int siblings = choices >> 8 * slot & 0xFF;
        for (int change = 0; change < (siblings >> 2 ? 4 : 1); ++change) {
            const int tier = siblings >> 2 * change & 3;
            const bool is_edit = change != 0 || (bit_at(row.unknown, position) && tier != ABSENT);
            const int rivalry = rivalry_after(given.rule, path, tier, siblings, choices);
            int cost = path.cost + given.rule.step_costs[TIERS * path.tier + tier] + rivalry - path.rivalry;
            cost += is_edit ? price_on(trail, path, position, price) : 0;
            cost += change != 0 && path.tier == STRONG && tier != STRONG ? LESSER_COST : 0;
            // The cheapest path always goes on unchanged, so the beam is never empty.
            if ((is_edit && tier == ABSENT) || (cost > ceiling && (change != 0 || path.cost + BEAM_WIDTH > ceiling))) continue;
            short last_step = path.last_step;
            if (is_edit && trail.size < TRAIL_STEPS) {
                trail.edits[trail.size] = position << 2 | (own ^ change);
                trail.parents[trail.size] = last_step;
                trail.doubts[trail.size] = 0;
                last_step = trail.size++;
            } else if (change != 0) {
                continue;
            }
            const Kmer kmer = followed_by({path.low, path.high, 0, 0}, row.k, own ^ change ^ flip);
            const u8 state = path.tier == ABSENT && tier != ABSENT ? RETURNING : tier;
            admit(next, trail, {kmer.low, kmer.high, cost, state, (u8)rivalry, last_step});
        }
    }
    if (next.size == 1) next.paths[0].rivalry = 0;
}

// Make the cheapest path's substitutions, but no needless one, and mark the doubted ones in the plane `tied`.
INLINE void commit(Row& row, const Beam& beam, Trail& trail, u64* tied) {
    const Path best = cheapest(beam);
    for (int slot = 0; slot < beam.size; ++slot) doubt_unshared(trail, best, beam.paths[slot]);
    for (int step = best.last_step; step != NO_STEP; step = trail.parents[step]) {
        const int position = trail.edits[step] >> 2;
        if (!(trail.doubts[step] & NEEDLESS)) set_base(row, position, trail.edits[step] & 3);
        tied[position >> 6] |= (u64)(trail.doubts[step] != 0) << (position & 63);
    }
}

INLINE Kmer facing(const Row& row, int start, int step) { return step > 0 ? kmer_at(row, start) : mirrored(kmer_at(row, start)); }

// Search from the trusted k-mer `start` to one end of the row, skipping bases that only strong k-mers cover.
INLINE void sweep(const Given& given, const PackedRow& read, Row& row, const u8* tiers, int start, int step, u64* tied) {
    Trail trail;
    Beam beams[2];
    const int end = step > 0 ? kmer_count(row) : -1;
    while (true) {
        int trouble = start + step, current = 0;
        while (trouble != end && tiers[trouble] == STRONG) trouble += step;
        if (trouble == end) return;
        start += step * larger(distance(trouble, start) - row.k, 0);
        const Kmer first = facing(row, start, step);
        beams[0].paths[0] = {first.low, first.high, 0, tiers[start], 0, NO_STEP};
        beams[0].size = 1;
        trail.size = 0;
        while (start + step != end) {
            start += step;
            advance(given, read, row, leading_position(row, start, step), step, beams[current], trail, beams[current ^ 1]);
            current ^= 1;
            if ((start - trouble) * step <= 0 || beams[current].size != 1 || tiers[start] != STRONG) continue;
            const Kmer as_read = facing(row, start, step);
            if (same_kmer(beams[current].paths[0], as_read.low, as_read.high)) break;
        }
        commit(row, beams[current], trail, tied);
    }
}

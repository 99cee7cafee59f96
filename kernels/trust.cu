// Pass 2: test each position against filter A, and put k-mers whose positions all pass into filter B.
// One thread a row, and one row of blocks a batch.
#include "bloom.cuh"
#include "sampling.cuh"
#include "tuning.cuh"

// One bit per k-mer of a row. The spare word lets a window start before the first.
struct Plane {
    u64 spare_and_words[1 + PLANE_WORDS];
    INLINE u64* words() { return spare_and_words + 1; }
    INLINE const u64* words() const { return spare_and_words + 1; }
};

struct Tally {
    int witnesses, score;
};

struct Evidence {
    Plane witnesses;     // k-mers that count in the position test
    Plane wanted;        // k-mers not yet strong in filter B; skipping the others cannot change B
    Plane hits[LEVELS];  // witnesses found in filter A on a level, and on all before it
    Tally ends[2];       // of the further draws of the first and the last k-mer
};

INLINE int hits_on(const PackedRow& row, const Evidence& evidence, int level) {
    int hits = 0;
    for (int word = 0; 64 * word < kmer_count(row); ++word) hits += __popcll(evidence.hits[level].words()[word]);
    return hits;
}

// Chance and false positives put a few k-mers on the next level, so that counts only if this one is well filled.
INLINE int depth_class(const PackedRow& row, const Evidence& evidence, const TrustRule& rule) {
    int found = (int)rule.usual_class, below = hits_on(row, evidence, 0), filled = 0;
    if (below < CLASS_HITS) return found;
    for (int level = 1; level < LEVELS; ++level) {
        const int hits = hits_on(row, evidence, level), steps = smaller(hits * CLASS_STEPS / below, CLASS_STEPS - 1);
        if (level > 1 && (steps == 0 || filled + steps < NEXT_LEVEL_STEPS || hits < DEEP_HITS)) break;
        found = (level - 1) * CLASS_STEPS + steps;
        below = larger(hits, 1);
        filled = steps;
    }
    return found;
}

INLINE int tier_by(const TrustRule& rule, const u8* bars, Tally tally, bool is_poor_base) {
    const u8* needed = bars + tally.witnesses;
    int strong = needed[2 * (MAX_K + 1)];
    strong += is_poor_base * strong * POOR_EIGHTHS >> 3;
    const int tier = (tally.score >= needed[0]) + (tally.score >= needed[MAX_K + 1]) + (tally.score >= strong);
    return is_poor_base ? smaller(tier == FAIR ? WEAK : tier, (int)rule.poor_tier) : tier;
}

INLINE int position_tier(const PackedRow& row, const Evidence& evidence, const TrustRule& rule, const u8* bars, int position) {
    const int first = position - row.k + 1;
    const bool is_poor_base = is_poor(row, position);
    Tally tally = {__popcll(window(evidence.witnesses.words(), first) & ones(row.k)), 0};
    for (int level = 0; level < LEVELS; ++level) {
        const int hits = __popcll(window(evidence.hits[level].words(), first) & ones(row.k));
        tally.score += hits;
        if (hits == 0) break;
    }
    int tier = tier_by(rule, bars, tally, is_poor_base);
    if (evidence.ends[0].witnesses && position < row.k) tier = larger(tier, tier_by(rule, bars, evidence.ends[0], is_poor_base));
    if (evidence.ends[1].witnesses && position >= kmer_count(row) - 1) tier = larger(tier, tier_by(rule, bars, evidence.ends[1], is_poor_base));
    return tier;
}

// Whether one substitution makes the k-mer one that filter A holds on its third level.
INLINE bool has_deep_neighbour(const Filter& sampled, const PackedRow& row, int start) {
    const Kmer kmer = kmer_at(row, start);
    for (int trial = 0; trial < 3 * row.k; ++trial) {
        const u64 hashed = hash_of(with_change(kmer, row.k, trial / 3, trial % 3 + 1));
        const Bucket bucket = fetch(bucket_of(sampled, hashed));
        if (holds(bucket, hashed, SAMPLED_BITS | NEXT_LEVEL_BITS) && holds(bucket, deep_hash(hashed), SAMPLED_BITS)) return true;
    }
    return false;
}

// Whether every witness of a long row is in filter A. Errors close enough to spoil it all would leave gaps.
INLINE bool is_seamless(const PackedRow& row, const Evidence& evidence) {
    u64 missing = 0;
    for (int word = 0; 64 * word < kmer_count(row); ++word) missing |= evidence.witnesses.words()[word] & ~evidence.hits[0].words()[word];
    return !missing && kmer_count(row) > 2 * row.k;
}

// Where single errors recur as often as thin sequence does, a deep read without a clean k-mer passes for thin.
// The hit with the most hits around it stands for the row: it is no false positive, and hardly has two errors.
INLINE bool is_deeper_than_it_looks(const Filter& sampled, const PackedRow& row, const Evidence& evidence) {
    const u64* hits = evidence.hits[0].words();
    int surest = 0, most = 0;
    for (int start = 0; start < kmer_count(row); ++start) {
        const int around = __popcll(window(hits, start - HITS_AROUND) & ones(2 * HITS_AROUND + 1));
        if (around * bit_at(hits, start) <= most) continue;
        surest = start;
        most = around;
    }
    return most > 0 && has_deep_neighbour(sampled, row, surest);
}

// Insert each wanted k-mer at the tier of its worst position, and return how many became strong.
// Positions are tested from the k-mer's far end, so that one failure rules out up to k k-mers.
INLINE int promote(const PackedRow& row, const Evidence& evidence, const TrustRule& rule, const Filter& sampled, const Filter& trusted) {
    const int depth = depth_class(row, evidence, rule);
    const u8* bars = rule.bars + depth * BARS * (MAX_K + 1);
    bool is_doubted = depth < rule.doubted_classes && !is_seamless(row, evidence);
    int tested = -1, last_weak = -1, last_fair = -1, made_strong = 0;
    for (int start = next_set(evidence.wanted.words(), 0, kmer_count(row)); start < kmer_count(row);) {
        const int settled = larger(tested, start - 1);
        int position = tested = start + row.k - 1;
        for (; position > settled; --position) {
            const int tier = position_tier(row, evidence, rule, bars, position);
            if (tier == ABSENT) break;
            if (tier == WEAK) last_weak = larger(last_weak, position);
            if (tier == FAIR) last_fair = larger(last_fair, position);
        }
        if (position == settled) {
            const u64 hashed = hash_of(kmer_at(row, start));
            const u32 bits = last_weak >= start ? WEAK_BITS : last_fair >= start ? FAIR_BITS : STRONG_BITS;
            u64* bucket = bucket_of(trusted, hashed);
            if (is_doubted && !holds(fetch(bucket), hashed, bits)) {
                if (is_deeper_than_it_looks(sampled, row, evidence)) return 0;
                is_doubted = false;
            }
            insert(bucket, hashed, bits);
            made_strong += bits == STRONG_BITS;
            position = start;
        }
        start = next_set(evidence.wanted.words(), position + 1, kmer_count(row));
    }
    return made_strong;
}

// Fill in one word of the third and of the fourth level.
INLINE void gather_deep_hits(const Filter& sampled, const PackedRow& row, int first, Evidence& evidence) {
    u64 third = 0, fourth = 0;
    for (u64 candidates = evidence.hits[1].words()[first >> 6]; candidates; candidates &= candidates - 1) {
        const int offset = trailing_zeros(candidates);
        const u64 hashed = hash_of(kmer_at(row, first + offset));
        const Bucket bucket = fetch(bucket_of(sampled, hashed));
        third |= (u64)holds(bucket, deep_hash(hashed), SAMPLED_BITS) << offset;
        fourth |= (u64)holds(bucket, deep_hash(hashed), NEXT_LEVEL_BITS) << offset;
    }
    evidence.hits[2].words()[first >> 6] = third;
    evidence.hits[3].words()[first >> 6] = third & fourth;
}

INLINE Tally gather_end(const PackedRow& row, int start, u64 key, i64 barred_rate, int draws, const Filter& sampled) {
    const u64 own = hash_of(kmer_at(row, start));
    Tally tally = {0, 0};
    for (int number = is_known(row, start) ? 0 : draws; number < draws; ++number) {
        const u64 hashed = end_hash(own, number);
        if (draw(key, hashed) < barred_rate) continue;
        const Bucket bucket = fetch(bucket_of(sampled, hashed));
        int level = 0;
        while (level < LEVELS && holds(bucket, level < 2 ? hashed : deep_hash(hashed), level & 1 ? NEXT_LEVEL_BITS : SAMPLED_BITS)) ++level;
        tally = {tally.witnesses + 1, tally.score + level};
    }
    return tally;
}

// Filter B's bucket follows filter A's in memory, so one sector answers for both. Returns how many k-mers are not strong.
INLINE int gather_evidence(const PackedRow& row, u64 key, i64 barred_rate, bool has_levels, const Filter& sampled, Evidence& evidence) {
    Kmer kmer = kmer_at(row, 0);
    int lacking = kmer_count(row);
    for (int first = 0; first < kmer_count(row); first += 64) {
        const Planes coming = planes_at(row.bases, row.length, first + row.k);
        u64 drawn = 0, on_first = 0, on_second = 0, strong = 0;
        for (int offset = 0; offset < smaller(kmer_count(row) - first, 64); ++offset) {
            const u64 hashed = hash_of(kmer), bit = 1ull << offset;
            const u64* bucket = bucket_of(sampled, hashed);
            const Bucket in_sampled = fetch(bucket), in_trusted = fetch(bucket + 2);
            drawn |= draw(key, hashed) < barred_rate ? bit : 0;
            on_first |= holds(in_sampled, hashed, SAMPLED_BITS) ? bit : 0;
            on_second |= holds(in_sampled, hashed, NEXT_LEVEL_BITS) ? bit : 0;
            strong |= holds(in_trusted, hashed, STRONG_BITS) ? bit : 0;
            kmer = followed_by(kmer, row.k, code_at(coming, offset));
        }
        const u64 known = known_kmers(row, first), witnesses = known & ~drawn;
        evidence.witnesses.words()[first >> 6] = witnesses;
        evidence.wanted.words()[first >> 6] = known & ~strong;
        lacking -= __popcll(known & strong);
        evidence.hits[0].words()[first >> 6] = witnesses & on_first;
        evidence.hits[1].words()[first >> 6] = has_levels ? witnesses & on_first & on_second : 0;
    }
    for (int first = 0; lacking && first < kmer_count(row); first += 64) gather_deep_hits(sampled, row, first, evidence);
    return lacking;
}

// `clean` gets a byte for each row of every batch, set if its k-mers are all strong once it is done.
extern "C" __global__ void trust_rows(const Batch* batches, SampleRule sampling, TrustRule rule, Filter sampled, Filter trusted,
                                      const u64* first_rows, u8* clean) {
    const Batch batch = batches[blockIdx.y];
    const i64 index = thread_index();
    if (index >= batch.count) return;
    const PackedRow row = packed_row(batch, index, sampling.k);
    const u64 key = fragment_key(batch, row, sampling);
    u8& is_clean = clean[first_rows[blockIdx.y] + index];
    is_clean = false;
    if (kmer_count(row) < 1 || !is_picked(key, rule.read_rate)) return;
    Evidence evidence = {};
    const i64 barred_rate = rule.ignores_own ? sampling.rate : 0;
    const int lacking = gather_evidence(row, key, barred_rate, sampling.levels > 1, sampled, evidence);
#pragma unroll 1
    for (int side = 0; side < 2 && lacking && sampling.end_draws; ++side) {
        evidence.ends[side] = gather_end(row, side * (kmer_count(row) - 1), key, barred_rate, (int)sampling.end_draws, sampled);
    }
    is_clean = lacking == 0 || lacking == promote(row, evidence, rule, sampled, trusted);
}

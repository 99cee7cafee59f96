"""The numbers that all methods share."""

# The k that Lighter's paper finds best at 1% errors.
USUAL_K = 23
# k is specific if there are this many possible k-mers for each base of the genome. With both strands, a random k-mer
# then occurs in the genome once in 2,000.
SPECIFIC_KMERS_PER_BASE = 4000
# Correction needs several k-mers in a read, so k is at most this share of the read length.
MAX_K_SHARE = 0.6
# `lighter` and `zec` give reads that are shorter than this multiple of their usual k the shortest specific one.
SHORT_READ_KMER_LENGTHS = 3
# `--max-corrections` counts in a window of this many bases, as the released Lighter does.
LIMIT_WINDOW = 20
# An anchor needs this many trusted k-mers in a row, since one alone may be a false positive of the Bloom filter.
MIN_ANCHOR = 2
# A read without an anchor has the substitutions tried in this many k-mers for every k bases.
ANCHOR_TRIES_PER_K = 4
# Only runs of this many trusted k-mers verify a base, since even random bases meet the odd false positive.
VERIFYING_RUN = 3
# A run of trusted k-mers supports its substitutions if chance would give it this seldom, over all that a read tries.
CHANCE_COST = 72
# Each substitution gives chance another try, so it needs this many more k-mers in the run. A low-quality base needs
# one.
RUN_PER_SUBSTITUTION = 2
# A count is more than chance if it lies this many standard deviations above its expected value.
CHANCE_DEVIATIONS = 3
# An `--alpha` that puts more k-mers into a bucket of filter A is replaced. One look-up in seven would be false.
MAX_KMERS_PER_BUCKET = 30
# Filters with more of their bits set are built again, larger. A then errs once in five look-ups, and B once in 300.
MAX_SAMPLED_OCCUPANCY, MAX_TRUSTED_OCCUPANCY = 0.67, 0.42
# The larger filters are sized to come out this full.
REBUILT_OCCUPANCY = 0.3
# A filter's false-positive rate is measured on this many buckets, since all fill alike.
MEASURED_BUCKETS = 1 << 15
# No filter has fewer buckets than this.
MIN_BUCKETS = 16

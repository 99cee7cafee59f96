"""The survey, which every method starts with."""

# Specific in any genome, and still seen whole in most reads. Below 11 the survey's parities overlap.
SURVEY_K, MIN_SURVEY_K = 21, 11
# Qualities and costs are learned from this many. Never counted in bytes, so a file's layout has no bearing.
FIRST_BASES, FIRST_READS = 2_000_000, 100_000
# Bins this wide on a log scale hold enough siblings to say how many of their k-mers are errors.
BIN_RATIO = 1.5
# A k-mer is taken for an error if a sibling is seen this many times as often; two alleles seldom differ so much.
ERROR_SIBLING_RATIO = 3
# The ends of reads raise the errors among k-mers up to this many times above what their middles show.
MAX_END_ERRORS = 3
# No k-mer weighs more than this many occurrences in the error rate, so that poly-G and dimers cannot set it.
MAX_GROUP_WEIGHT = 200
# A few k-mers seen up to this often beside a deep genome, below this share of it, are debris and not sequence.
STRAY_COUNT, STRAY_SHARE = 3, 0.15
# This many sketched k-mers that are not shallow show a part that can be learned, however thin the rest is.
MIN_HIGH_COVERAGE_KMERS = 5
# An error seldom recurs more than this many times as often as the average one, even in a motif that invites it.
RECURRENCE_REACH = 12
# Siblings that together stay below this multiple of the depth are alleles, and not two copies of a repeat.
SINGLE_COPY = 1.4
# From this multiple of the depth on, a k-mer has several copies. Up to the second, the sketch holds enough of them.
TWO_COPIES, FAMILY_COPIES = 1.6, 64
# Deeper k-mers are taken for the genome's up to this multiple of those repeats.
HIGH_COPY_FACTOR = 2
# Below this count, errors and true k-mers overlap, and depth is fitted instead of averaged.
SHALLOW_COUNT = 9
# With less depth, or fewer k-mers that recur, a true k-mer cannot be told from a wrong one.
MIN_LEARNABLE_DEPTH, MIN_SOLID_SHARE, MIN_SOLID_KMERS = 2.0, 0.1, 20
# Above this, hardly a k-mer is free of errors.
MAX_ERROR_RATE = 0.08
# The errors of noisy long reads are mostly indels, which substitutions cannot mend.
LONG_READ, MAX_LONG_READ_ERROR_RATE = 1000, 0.035
# This share of the true k-mers stands for the thin end of the genome.
LOW_DEPTH_PERCENTILE = 2
# One genome's counts spread less between their first and last decile, and its repeats skew them less.
UNEVEN_SPREAD, UNEVEN_SKEW = 12, 6
# Reads share their ends if at this percentile so many start at one base, which duplicates seldom do, and they are this
# share of those over a k-mer, which leaves room for both strands and for spacers of several lengths.
SHARING_PERCENT, SHARING_READS, SHARING_SHARE = 75, 4, 1 / 16
# A given genome size may include what was not sequenced, so it may differ this much from the estimate.
SIZE_BELOW, SIZE_ABOVE = 1.25, 2.0

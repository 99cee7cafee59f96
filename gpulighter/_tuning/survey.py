"""The numbers of the survey, the first pass of every method. A depth is the number of times that a k-mer is seen."""

# The first k is specific in any genome, and still error-free in most reads. Below the second, the parities overlap.
SURVEY_K, MIN_SURVEY_K = 21, 11
# The survey's k must fit this share of the mean read length, since trimmed reads vary.
SURVEYED_LENGTH_SHARE = 0.85
# The sketch holds the counts of this many k-mers. With plenty of reads, it starts with one in 2^the second number.
SKETCH_CAPACITY, FIRST_ZERO_BITS = 1 << 16, 2
# Qualities and costs are learned from so many first bases or reads. No limit is in bytes, so layout has no bearing.
FIRST_BASES, FIRST_READS = 2_000_000, 100_000
# The qualities of so many of those bases are kept read by read.
PROFILED_BASES = 400_000
# Bins of the spectrum that are this wide, on a log scale, hold enough siblings to show their share of errors.
BIN_RATIO = 1.5
# A k-mer is taken for an error if a sibling is seen this many times as often. Two alleles seldom differ so much.
ERROR_SIBLING_RATIO = 3
# Errors at the ends of reads raise the wrong k-mers up to this many times above what the middles show.
MAX_END_ERRORS = 3
# No k-mer weighs more than this many occurrences in the error rate, so that poly-G and adapter dimers cannot set it.
MAX_GROUP_WEIGHT = 200
# Beside a genome of high coverage, k-mers of at most this depth are debris if they make up less than this share.
STRAY_COUNT, STRAY_SHARE = 3, 0.15
# This many sketched k-mers of SHALLOW_COUNT or more show a part that can be learned, whatever the rest is like.
MIN_HIGH_COVERAGE_KMERS = 5
# An error seldom recurs more than this many times as often as the average one, even in a motif that invites it.
RECURRENCE_REACH = 12
# Siblings that together stay below this multiple of the depth are alleles, and not two copies of a repeat.
SINGLE_COPY = 1.4
# From the first multiple of the depth on, a k-mer has several copies. Up to the second, the sketch has enough of them.
TWO_COPIES, FAMILY_COPIES = 1.6, 64
# K-mers with more copies count towards the genome size up to this multiple of those lesser repeats.
HIGH_COPY_FACTOR = 2
# Below this depth, the counts of wrong and true k-mers overlap, so the depth is fitted instead of averaged.
SHALLOW_COUNT = 9
# With less depth, a smaller share of recurring k-mers, or fewer of them, a true k-mer cannot be told from a wrong one.
MIN_LEARNABLE_DEPTH, MIN_SOLID_SHARE, MIN_SOLID_KMERS = 2.0, 0.1, 20
# Above this error rate, hardly a k-mer is free of errors.
MAX_ERROR_RATE = 0.08
# The errors of noisy long reads are mostly indels, which substitutions cannot correct.
LONG_READ, MAX_LONG_READ_ERROR_RATE = 1000, 0.035
# The depth at this percentile of the true k-mers stands for the genome's regions of low coverage.
LOW_DEPTH_PERCENTILE = 2
# In one genome, the depths at this percentile from either end differ by less than this factor.
SPREAD_PERCENTILE, UNEVEN_SPREAD = 10, 12
# And with depths capped at this percentile, a typical read's is less than this multiple of a typical k-mer's.
SKEW_PERCENTILE, UNEVEN_SKEW = 99.5, 6
# Reads share their ends if at this percentile so many start at one base, which duplicates seldom do, and they are this
# share of the reads over a k-mer, which leaves room for both strands and for spacers of several lengths.
SHARING_PERCENT, SHARING_READS, SHARING_SHARE = 75, 4, 1 / 16
# `--genome-size` may include what was not sequenced, so it may lie these factors below and above the estimate.
SIZE_BELOW, SIZE_ABOVE = 1.25, 2.0

"""The numbers of the `lighter` method, from its paper or as the released program behaves."""

# Two filters of 20 bits a k-mer, about what Lighter takes.
LIGHTER_BYTES_PER_BASE = 5.0
# alpha is 7 / depth, up to the paper's value for 20x. Beyond it the test asks for more hits than there are k-mers.
LIGHTER_SAMPLED_DEPTH, LIGHTER_MAX_ALPHA = 7, 0.35
# Repeats and unmapped ends put the depth by bases up to this far above that of a typical k-mer.
REPEAT_ALLOWANCE = 1.25
# The share of errors that may pass the position test.
LIGHTER_TAIL = 0.005
# The test takes an error to occur at most this often, or the second number over alpha if that is more.
LIGHTER_ERROR_COPIES, LIGHTER_ERROR_SAMPLES = 2, 0.2
# Qualities count as low up to the one that this share of the reads' last bases do not exceed.
LIGHTER_LOW_QUALITY_SHARE = 0.05
# The paper's best k at 3% errors. From this error rate on, the released program also allows one more correction.
# The survey sees fewer errors where most lie at the ends of reads: the paper's 3% as 2.0%, and 2% as 1.4%.
LIGHTER_NOISY_K, LIGHTER_NOISY_RATE, LIGHTER_LIMIT = 19, 0.017, 4
# An error's first k-mers may be in filter B by chance, so this many at the end of a run are decided again.
DISTRUSTED = 3
# Unreached stretches that wait to be corrected on their own; it bounds a thread's memory.
MAX_STRETCHES = 8

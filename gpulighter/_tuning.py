"""Every number that decides a correction, with its reason. Costs are in decibans unless stated.

The numba kernels import these, and the CUDA kernels get the whole numbers as `tuning.cuh`, which is written from
this module when they are compiled. docs/methods.md explains the methods that they belong to.
"""

# The survey

# Specific in any genome, and still seen whole in most reads. Below 11 the survey's parities overlap.
SURVEY_K, MIN_SURVEY_K = 21, 11
# Qualities and costs are learned from this many. Never counted in bytes, so a file's layout has no bearing.
FIRST_BASES, FIRST_READS = 2_000_000, 100_000
# Bins this wide on a log scale smooth the sketch's noise, and still part the peaks of a diploid.
BIN_RATIO = 1.25
# A rise out of the error slope counts as a peak if it is this steep and holds this share of all occurrences.
PEAK_RISE, PEAK_SHARE = 1.3, 0.02
# Below this median count, errors and true k-mers overlap, and depth is fitted instead of averaged.
SHALLOW_MEDIAN = 9
# With less depth, or fewer k-mers that recur, a true k-mer cannot be told from a wrong one.
MIN_LEARNABLE_DEPTH, MIN_SOLID_SHARE, MIN_SOLID_KMERS = 2.0, 0.1, 20
# Above this, hardly a k-mer is free of errors.
MAX_ERROR_RATE = 0.08
# The errors of noisy long reads are mostly indels, which substitutions cannot mend.
LONG_READ, MAX_LONG_READ_ERROR_RATE = 1000, 0.035
# This share of the true k-mers stands for the thin end of the genome.
THIN_PERCENT = 2
# One genome's counts spread less between their first and last decile, and its repeats skew them less.
UNEVEN_SPREAD, UNEVEN_SKEW = 12, 6
# Errors do not recur at this share of the depth, so k-mers that do are a rarer part of the sample.
MAX_ERROR_DEPTH = 0.04
# A given genome size counts repeats in full and heterozygous sites once, so it may differ this much from the estimate.
SIZE_BELOW, SIZE_ABOVE = 1.25, 2.0

# Every method

# The k that Lighter's paper finds best at 1% errors.
USUAL_K = 23
# `--max-corrections` counts in this many bases, as the released Lighter does.
LIMIT_WINDOW = 20
# One trusted k-mer alone may be a false positive of the filter.
MIN_ANCHOR = 2
# Only runs this long verify a base: even random bases have the odd false positive.
VERIFYING_RUN = 3
# Filter A is enlarged rather than take more; at this load about one look-up in seven is a false positive.
MAX_KMERS_PER_BUCKET = 30

# adaptive: k and alpha

# Two filters of 28 bits a k-mer: B then has about one false positive in 4,000.
ADAPTIVE_BYTES_PER_BASE = 7.0
# A longer k settles hardly any more repeats.
LONGEST_DEFAULT_K = 47
# In short reads k stays below this share of the length, so that one error leaves a clean k-mer.
SHORT_READ_SHARE = 0.43
# k grows while a true k-mer is still seen this often, and in this share of the reads that cover it.
MIN_KMER_DEPTH, MIN_DEPTH_KEPT = 14, 0.6
# And while at most this share of the errors lies in reads too noisy to hold a clean k-mer.
MAX_ANCHORLESS_SHARE = 0.02
# A true k-mer is drawn this many times, so it misses filter A once in 400.
ADAPTIVE_SAMPLED_DEPTH = 6
# A read's own samples do not witness for it, so a higher alpha leaves too few that do.
MAX_DEFAULT_ALPHA, MAX_ALPHA = 0.4, 0.5
# About 2% false positives in filter A.
KMERS_PER_BUCKET = 14
# One passing read trusts a k-mer, so reads beyond this depth may sit the trust pass out, up to a share.
TESTED_DEPTH, MIN_TESTED_SHARE = 8, 0.7

# adaptive: the position test

# Errors recur more than chance has it (motifs, repeats), so their number of copies is negative binomial.
RECURRENCE_SHAPE = 2.0
# Even at low depth, PCR and motifs repeat this share of the errors.
MIN_RECURRENCE = 0.02
# The share of lone errors that filter A's false positives may carry to the weak tier.
WEAK_TAIL = 0.003
# Occurrences of wrong k-mers that may pass as weak, for each base of the genome; more would crowd filter B.
WRONG_WEAK_KMERS = 0.4
# Sequence at this share of the typical depth should be about as likely to be strong as weak.
THIN_SHARE = 1 / 6
# Whatever that asks for, the share of errors that pass as strong stays within these.
STRONG_TAILS = (2e-5, 3e-3)

# adaptive: costs

# From the tier of one k-mer (rows: absent, weak, strong) to that of the next. A base that
# the set does not predict costs 6, as one of four; leaving the set at all is as rare as a true novelty.
STEPS = ((6, 2, 0), (58, 0, 0), (66, 3, 0))
# No substitution is free, and none is so dear that leaving the set is cheaper.
MIN_COST, MAX_COST = 3, 48
# A reported quality counts as this many errors' worth of evidence against the trial's.
PRIOR_ERRORS = 2.0
# A weak allele beside a strong one always yields at a very poor base, and at most yields at any.
RIVAL_COSTS = (18, 54)
# Priors for learning that cost: nearly flat in the rate of alleles, log-normal in the share of errors that recur.
PRIOR_ALLELES, PRIOR_SHARE_SPREAD = 0.1, 0.7
# Changing a right base is taken to be this many times as bad as leaving a wrong one.
CAUTION = 2
# In any window, this many substitutions are no longer a mended read but another one.
ADAPTIVE_LIMIT = 8

# adaptive: plain fixes

# An error spoils up to k k-mers in a row, so looking at every fourth finds it, and from this k every eighth.
WIDE_STRIDE_K = 21
# A fix needs no search if it is this much cheaper than leaving the base, and this far from the last but one.
PLAIN_MARGIN, PLAIN_SPACING = 4, 10

# adaptive: the search

# With four bases each, this many paths fill a warp.
BEAM_PATHS = 8
# Paths this much dearer than the best are dropped: it is just more than leaving the set.
BEAM_WIDTH = 70
# A substitution is not made if a path within this much of the best, or half as likely, does without it.
TIE_MARGIN = 3
# A weak path pays the rival cost in such steps where the strong path is not its own sibling.
RIVALRY_STEP = 6
# An indel or an adapter looks like a run of substitutions, so the third within a few bases costs more,
# unless its quality is so low that runs of errors are to be expected.
RUN_DISTANCE, RUN_COST, RELIABLE_COST = 4, 20, 16
# Substitutions that all the paths of one search may try; it bounds a thread's memory.
TRAIL_STEPS = 128
# Fewer trusted k-mers in a row than this may be false positives of the filter.
FIRM_RUN = 4
# Right, left, and right again over what the second uncovered.
SWEEPS = 3
# An anchor of two substitutions starts from this many of the worst bases, and never from one that costs this much.
SUSPECT_BASES, SAFE_COST = 5, 30

# lighter: from its paper, or as the released program behaves

# Two filters of 20 bits a k-mer, about what Lighter takes.
LIGHTER_BYTES_PER_BASE = 5.0
# alpha is 7 / depth, up to the paper's value for 20x. Beyond it the test asks for more hits than there are k-mers.
LIGHTER_SAMPLED_DEPTH, LIGHTER_MAX_ALPHA = 7, 0.35
# The share of errors that may pass the position test.
LIGHTER_TAIL = 0.005
# The paper's best k at 3% errors. From this error rate on, the released program also allows one more correction.
LIGHTER_NOISY_K, LIGHTER_NOISY_RATE, LIGHTER_LIMIT = 19, 0.02, 4
# An error's first k-mers may be in filter B by chance, so this many at the end of a run are decided again.
DISTRUSTED = 3
# Unreached stretches that wait to be corrected on their own; it bounds a thread's memory.
MAX_STRETCHES = 8

# quake and zec

# A filter B this roomy has about one false positive in 100,000, so it stands in for an exact set.
COUNTED_BYTES_PER_BASE = 6.0
# The spectrum is fitted up to this multiple of the typical depth; beyond lie only repeats.
FITTED_DEPTHS = 4
# A fit whose curves misplace more than this share of the k-mers does not describe the spectrum.
MAX_MISFIT = 0.35

# quake: from its paper. Its costs are -1000 log10 of a likelihood ratio

# The cutoff is the highest coverage at which errors still outnumber true k-mers this much.
QUAKE_ODDS = 1000
# Likelihood ratios of 1e-6, or 1e-3 in a poor region, and a runner-up within 0.1.
QUAKE_LIMIT, QUAKE_POOR_REGION_LIMIT, QUAKE_AMBIGUITY = 6000, 3000, 1000
# Qualities below this mean more than a 1% chance of error; this many make a region poor, and hopeless.
DOUBTFUL_QUALITY, POOR_REGION, HOPELESS_REGION = 20, 9, 13
# Learning asks for a clearer winner. Under hopeful qualities only lone errors are fixed at first, hence two rounds.
LEARNING_AMBIGUITY, LEARNING_ROUNDS = 2000, 2
# Miscalls are smoothed over qualities with this deviation, and start from this count, so that none is impossible.
MISCALL_SMOOTHING, MISCALL_PSEUDOCOUNT = 2.0, 0.5
# A reported quality counts as this many errors' worth of evidence against the trial's.
QUAKE_PRIOR_ERRORS = 20.0

# zec

# The paper's tau: a group at an end of the read is extended beyond it until it has this many solid k-mers.
MIN_GROUP = 4
# The paper sets no limit, but without one the search rewrites an adapter into the genome.
ZEC_LIMIT = 5
# z-scores are smoothed with this deviation; a side then counts as a peak if it rises this far above the trough.
Z_BANDWIDTH, Z_PEAK_RISE = 0.3, 1.2

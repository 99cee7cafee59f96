"""The numbers of the adaptive method. A depth is the number of times that a k-mer is seen."""

# ---- The k-mer sizes

# k grows by two for each step of the shortest specific k beyond this one, since a large genome has more repeats.
DOUBLED_FROM_K = 15
# At usual coverage, a longer k loses more alleles than it resolves repeats.
LONGEST_DEFAULT_K = 47
# In short reads k stays below this share of the length, so that one error leaves an error-free k-mer.
SHORT_READ_SHARE = 0.5
# A single k grows while a true k-mer keeps this depth, and this share of the coverage.
MIN_KMER_DEPTH, MIN_DEPTH_KEPT = 14, 0.6
# It also stops once more than this share of the errors lies in reads that have no error-free k-mer to start from.
MAX_ANCHORLESS_SHARE = 0.02
# A read counts as such if all its k-mers have this many low-quality bases.
NOISY_KMER_BASES = 4
# Two k-mer sizes are used if copies of repeats differ at this share of the genome's bases. A bacterium has a tenth.
REPEAT_SITES = 0.0025
# The long k then grows while a true k-mer keeps this depth, or this share of the coverage.
LONG_KMER_DEPTH, LONG_DEPTH_KEPT = 12, 0.65
# Beyond LONGEST_DEFAULT_K it needs this depth, so that each of two alleles keeps half of it.
VERY_LONG_KMER_DEPTH = 20
# The long k exceeds the short one by at least this. Filter C is filled from long k-mers that are at most as far apart.
MIN_K_DIFFERENCE = 8
# Strong short k-mers are taken from only as many reads as give this depth, which saves time.
SHORT_DEPTH = 7

# ---- The sampling rate, alpha, and the size of the Bloom filters

# Two filters of 28 bits for each k-mer. Filter B then has about one false positive in 4,000.
ADAPTIVE_BYTES_PER_BASE = 7.0
# In a genome whose repeats call for two k-mer sizes, the distinct k-mers are at most this share of the bases.
SIZED_SHARE = 0.94
# A true k-mer is sampled this many times on average, so it misses filter A once in 400.
ADAPTIVE_SAMPLED_DEPTH = 6
# An `--alpha` that samples it fewer times than this is replaced.
MIN_SAMPLED_DEPTH = 0.75
# k and alpha are chosen for the typical depth, or for this multiple of the depth at this percentile if that is less.
PLANNED_DEPTH_FACTOR, PLANNED_PERCENTILE = 3, 20
# The filters of an uneven sample may grow this many times, or the errors of its abundant part would crowd out the rest.
UNEVEN_GROWTH = 4
# This alpha tells a rare allele from an error at any depth. It is the least while filter A keeps this load or less.
MIN_ROOMY_ALPHA, ROOMY_KMERS_PER_BUCKET = 0.2, 13
# The k-mers that a read sampled itself cannot support it, so a higher alpha leaves too few that can.
MAX_DEFAULT_ALPHA, MAX_ALPHA = 0.4, 0.5
# This load gives filter A about 3% false positives. Alpha is lowered to keep it, by this factor at a time.
KMERS_PER_BUCKET, ALPHA_STEP = 16, 0.97
# Alpha is never lowered so far that filter A gets fewer than this many entries for each distinct true k-mer.
MIN_ENTRIES_PER_KMER = 2
# One read is enough to make a k-mer trusted, so the trust pass tests only as many reads as give this depth, and at
# least this share of them. That saves time, and keeps recurring errors out of filter B.
TESTED_DEPTH, MIN_TESTED_SHARE = 8, 0.7

# ---- The position test

# A read is placed on a higher sampling level once that and the one below are filled to this many eighths between them.
NEXT_LEVEL_STEPS = 6
# Errors can make a read look rare, so none is taken to lie below this share of the typical depth.
MIN_READ_DEPTH_SHARE = 0.5
# A read's depth is known only to this factor, so one that near the typical depth is taken for typical.
TYPICAL_SPREAD = 1.7
# Only reads below this depth class are checked for being errors in sequence of far higher coverage.
MAX_SUSPECT_CLASS = 12
# Errors recur more than by chance, in motifs and repeats, so their count is negative binomial with this shape.
RECURRENCE_SHAPE = 1.0
# Even at low coverage, PCR and motifs repeat this share of the errors.
MIN_RECURRENCE = 0.02
# Filter A's false positives may carry this share of single errors to the weak tier. The second share holds if some of
# the sequence has at most the given depth, and so needs every chance.
WEAK_TAIL, LOW_COVERAGE_WEAK_TAIL, LOW_COVERAGE_DEPTH = 0.003, 0.025, 4
# So many occurrences of wrong k-mers may pass as weak, for each base of the genome. More would crowd filter B.
WRONG_WEAK_KMERS = 0.4
# A base is fair as soon as it is likelier an allele than an error. The share of errors that pass stays within these.
FAIR_TAILS = (2e-4, 0.005)
# Sequence at this share of its read's depth should be strong about half of the time.
HALF_STRONG_DEPTH_SHARE = 1 / 6
# Whatever that asks for, the share of errors that pass as strong stays within these.
STRONG_TAILS = (2e-5, 3e-3)
# An allele at this share of its read's depth is as seldom strong, so that an error beside it goes to the common allele.
RARE_SHARE = 0.06
# The depth of a heterozygous allele is negative binomial around half of its site's, with this shape.
ALLELE_SHAPE = 16.0
# Bases up to this Phred score are low-quality. Most errors lie there, and few alleles.
MAX_LOW_QUALITY = 19
# Sequence at this share of the typical depth stays trusted beside a high-copy repeat, as long as the wrong k-mers that
# this lets into filter B are at most this share of the genome.
SAFE_SHARE, SAFE_ERRORS = 1 / 3, 0.15

# ---- Costs

# The cost of going from the tier of one k-mer (rows: absent, weak, fair, strong) to that of the next. A base that the
# trusted k-mers do not predict costs 6, as one of four. Leaving them at all is as rare as truly new sequence.
STEPS = ((6, 2, 1, 0), (48, 0, 0, 0), (56, 0, 0, 0), (66, 3, 2, 0))
# No substitution is free, and none is so costly that leaving the trusted k-mers is cheaper.
MIN_COST, MAX_COST = 3, 44
# In the calibration, no reported quality is taken to mean a lower error rate than this share of the sample's mean.
CALIBRATION_RATE_FLOOR = 1 / 3
# A reported quality weighs as much as this many errors that the calibration found.
PRIOR_ERRORS = 2.0
# A weak allele beside a strong one may be replaced at any quality, and a fair one never at about Q30 or more.
MAX_WEAK_ALLELE_COST, MAX_FAIR_ALLELE_COST = 54, 33
# Nor is a fair allele replaced at the commonest quality, or at more than this share of the high-quality bases, however
# unreliable they are. Where one copy of a repeat differs, every read of that copy is at stake.
REPLACEABLE_SHARE = 1 / 8
# About this share of the errors reaches the fair tier.
FAIR_SHARE = 0.003
# Random primers mismatch at a read's start, so costs are learned apart for so many first cycles.
FIRST_CYCLES, EARLY_CYCLES = 4, 16
# Without qualities, they are learned apart for so many last cycles instead.
LAST_CYCLES, LATE_CYCLES, TAIL_CYCLES = 4, 12, 32
# An allele that fewer other fragments than this share is mostly weak.
WEAK_COPIES = 2
# The share of errors that recur is known to a factor of e to this power. It differs between qualities as a Gamma
# distribution of this shape does.
PRIOR_SHARE_SPREAD, QUALITY_SHAPE = 1.0, 8.0
# Changing a right base is taken to be this many times as bad as leaving a wrong one.
CAUTION = 3
# The default of `--max-corrections`. More substitutions in a window make another read, not a corrected one.
ADAPTIVE_LIMIT = 8

# ---- Differences that are not errors

# A read may come from a paralogue or strain whose own coverage is too low to be trusted. For one that is 2% diverged,
# a difference costs this much, and so many bases without a difference cost 1.
VARIANT_COST, BASES_PER_COST = 22, 12
# A paralogue costs this much more if the corrected read is mostly strong, and twice as much if all its k-mers are.
STRONG_READ_COST = 12
# The odds of a paralogue, CAUTION included, are this multiple of the odds that a read has true k-mers that are not
# trusted. That holds where other reads confirm second alleles at this share of the bases or more, as in a human.
PARALOGUE_ODDS_FACTOR, USUAL_VARIANT_RATE = 100, 1e-4
# Those last odds times this are the share of bases at which reads differ from the trusted k-mers without an error.
PARALOGUE_DIFFERENCES = 4e-4
# Paralogues are rare if bases of the commonest quality change at most this many times as often as that quality says.
# The quality may be too low, so it is taken for an error rate of at most the second number.
EXPLAINED_EXCESS, BEST_BASES_ERROR_RATE = 1.5, 2e-4
# A paralogue costs at most this.
MAX_PARALOGUE_COST = 70
# Flat qualities hide which reads are noisy, so each change after a read's first counts only this much for a paralogue.
HIDDEN_NOISE_COST = 3
# A noisy read has errors at high-quality bases too, so each cheap substitution counts up to this against a paralogue.
NOISY_READ_COST = 6
# Reads without qualities are taken to report this error rate.
USUAL_ERROR_RATE = 0.001
# A stretch is mostly strong if it has more than this many strong k-mers for each weak or fair one.
MOSTLY_STRONG_RATIO = 3
# A quarter of weak k-mers look fair by chance. So a base is fair only once three times its fair k-mers exceed twice its
# weak ones by this much, which is about three standard deviations for any k.
FAIR_LEAD = 13
# Beyond a junction, three bases in four differ. So at the edge of an untrusted stretch, a substitution is kept only if
# this many matching bases lie between it and the edge.
JUNCTION_WEIGHT = 2
# The end of a read has been rewritten, not corrected, if substitutions outnumber matches there by this many.
REWRITTEN_END = 5
# Polymerases slip in a homopolymer of this length more often than the instrument misreads the base beside it.
SLIPPERY_RUN = 16
# They seldom slip by more than this many bases.
SLIP_REACH = 3

# ---- The fast path

# It looks up every 2^this-th k-mer of a read.
PROBE_STRIDE_BITS = 3
# It makes a substitution only if that lies at least this many bases from the last but one.
FAST_PATH_SPACING = 10

# ---- The search

# With four bases each, this many paths fill a warp.
BEAM_PATHS = 8
# Paths that cost this much more than the best are dropped. It is just more than leaving the trusted k-mers.
BEAM_WIDTH = 70
# A substitution is not made if a path within this cost of the best, and so half as likely, does without it.
TIE_MARGIN = 3
# A weak path pays its allele cost in such steps if the strong path differs from it in more than the last base. It may
# then be another copy of a repeat, so it pays no more than a paralogue does.
ALLELE_PENALTY_STEP = 6
# A substitution that leads from strong k-mers to a lower tier has more often met a false positive than rare sequence.
LOWER_TIER_COST = 15
# All the paths of one search may try this many substitutions between them, which bounds its memory.
TRAIL_STEPS = 128
# Fewer trusted k-mers in a row than this may be false positives of the Bloom filter.
RELIABLE_RUN = 4
# The search goes right, then left, and then right again over what the second sweep uncovered.
SWEEPS = 3
# A base that costs more than this to substitute is a confident call.
CONFIDENT_COST = 30

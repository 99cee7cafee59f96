"""The adaptive method."""

# k and alpha

# Two filters of 28 bits a k-mer: B then has about one false positive in 4,000.
ADAPTIVE_BYTES_PER_BASE = 7.0
# Where repeats call for two lengths, the distinct k-mers are at most this share of the genome.
SIZED_SHARE = 0.94
# At usual depths a longer k loses more alleles than it settles repeats.
LONGEST_DEFAULT_K = 47
# In short reads k stays below this share of the length, so that one error leaves a clean k-mer.
SHORT_READ_SHARE = 0.5
# k grows while a true k-mer is still seen this often, and in this share of the reads that cover it.
MIN_KMER_DEPTH, MIN_DEPTH_KEPT = 14, 0.6
# And while at most this share of the errors lies in reads too noisy to hold a clean k-mer.
MAX_ANCHORLESS_SHARE = 0.02
# Nor may it lie in reads whose every k-mer has this many poor bases; in such reads, one in four of those is wrong.
NOISY_KMER_BASES = 4
# Two lengths serve a genome whose repeats' copies differ at this share of its bases; a bacterium has a tenth of it.
REPEAT_SITES = 0.0025
# The long one then grows while a true k-mer is seen this often, or in this share of the reads that cover it.
LONG_KMER_DEPTH, LONG_DEPTH_KEPT = 12, 0.65
# Beyond LONGEST_DEFAULT_K it grows only while each of two alleles keeps half of this depth.
VERY_LONG_KMER_DEPTH = 20
# It is at least this much longer, and is probed at most this far apart when the short k-mers are taken from it.
MIN_K_DIFFERENCE = 8
# Strong short k-mers are taken from reads up to this depth.
SHORT_DEPTH = 7
# A true k-mer is drawn this many times, so it misses filter A once in 400.
ADAPTIVE_SAMPLED_DEPTH = 6
# An alpha that draws it fewer times than this is replaced.
MIN_SAMPLED_DEPTH = 0.75
# k and alpha serve the typical depth, or this multiple of the depth at this percentile if that is less.
PLANNED_DEPTH_FACTOR, PLANNED_PERCENTILE = 3, 20
# The errors of a deep part must not starve a thin one, so the filters of an uneven sample may grow this many times.
UNEVEN_GROWTH = 4
# A rate of this much tells a rare allele from an error at any depth. It is used while filter A stays this empty.
MIN_ROOMY_ALPHA, ROOMY_KMERS_PER_BUCKET = 0.2, 13
# A read's own samples do not witness for it, so a higher alpha leaves too few that do.
MAX_DEFAULT_ALPHA, MAX_ALPHA = 0.4, 0.5
# About 3% false positives in filter A.
KMERS_PER_BUCKET = 16
# One passing read trusts a k-mer, so reads beyond this depth may sit the trust pass out, up to a share. That also keeps
# recurring errors out of filter B.
TESTED_DEPTH, MIN_TESTED_SHARE = 8, 0.7

# The position test

# A deep level counts once it and the one before are filled to this many eighths between them.
NEXT_LEVEL_STEPS = 6
# A row's depth is known no better than this factor, so one that near the typical depth is taken for typical.
TYPICAL_SPREAD = 1.7
# A k-mer at this share of the typical depth beside a deeper one is likely another copy of a repeat.
COPY_SHARE = 0.7
# Errors recur more than chance has it (motifs, repeats), so their number of copies is negative binomial.
RECURRENCE_SHAPE = 1.0
# Even at low depth, PCR and motifs repeat this share of the errors.
MIN_RECURRENCE = 0.02
# The share of lone errors that filter A's false positives may carry to the weak tier; more where some of the
# sequence is seen at most this often, and needs every chance.
WEAK_TAIL, LOW_COVERAGE_WEAK_TAIL, LOW_COVERAGE_DEPTH = 0.003, 0.025, 4
# Occurrences of wrong k-mers that may pass as weak, for each base of the genome; more would crowd filter B.
WRONG_WEAK_KMERS = 0.4
# A good base is fair as soon as it is likelier an allele than an error. So may a share of errors within these.
FAIR_TAILS = (2e-4, 0.005)
# Sequence at this share of the typical depth should be about as likely to be strong as weak.
HALF_STRONG_DEPTH_SHARE = 1 / 6
# Whatever that asks for, the share of errors that pass as strong stays within these.
STRONG_TAILS = (2e-5, 3e-3)
# An allele at this share of its read's depth is as seldom strong, so that an error beside it goes to the common one.
RARE_SHARE = 0.06
# The depth of an allele is negative binomial around half its site's, with this shape.
ALLELE_SHAPE = 16.0
# Most errors lie at or below this quality, and few alleles.
MAX_LOW_QUALITY = 19
# Sequence at this share of the typical depth stays trusted beside a deep repeat, if that lets no more errors into
# filter B than this share of the genome.
SAFE_SHARE, SAFE_ERRORS = 1 / 3, 0.15

# Costs

# From the tier of one k-mer (rows: absent, weak, fair, strong) to that of the next. A base that the set does not
# predict costs 6, as one of four; leaving the set at all is as rare as a true novelty.
STEPS = ((6, 2, 1, 0), (48, 0, 0, 0), (56, 0, 0, 0), (66, 3, 2, 0))
# No substitution is free, and none is so dear that leaving the set is cheaper.
MIN_COST, MAX_COST = 3, 44
# A reported quality counts as this many errors' worth of evidence against the trial's.
PRIOR_ERRORS = 2.0
# A weak allele beside a strong one may yield at any base, and a fair one never at a base of about Q30.
MAX_WEAK_ALLELE_COST, MAX_FAIR_ALLELE_COST = 54, 33
# Nor does a fair one yield at a base of the commonest quality, or at more than this share of good bases, however little
# they can be relied on. Where one copy of a repeat differs, every read of that copy is at stake.
REPLACEABLE_SHARE = 1 / 8
# About this share of errors is fair.
FAIR_SHARE = 0.003
# Random primers mismatch in a read's first cycles, so this many are learned apart, and four times as many. Without
# qualities the last cycles are instead: this many, and three and eight times as many.
END_CYCLES = 4
# An allele that fewer other fragments than this share is mostly weak.
WEAK_COPIES = 2
# The share of errors that recur is known to a factor of e to this power, and differs between qualities as a Gamma
# distribution of this shape does.
PRIOR_SHARE_SPREAD, QUALITY_SHAPE = 1.0, 8.0
# Changing a right base is taken to be this many times as bad as leaving a wrong one.
CAUTION = 3
# In any window, this many substitutions are no longer a mended read but another one.
ADAPTIVE_LIMIT = 8

# Other explanations

# A read may come from a relative that is too thin to be trusted: a strain, a paralogue, a copy of a repeat. One that
# differs in 2% of its bases pays this for a difference, and a deciban for so many bases without one.
VARIANT_COST, BASES_PER_DECIBAN = 22, 12
# A read is from a relative this much less often if it is deep, and as much less again if all its k-mers turn strong.
STRONG_READ_COST = 12
# The odds of a relative are this multiple of the odds that a read has true k-mers that are not trusted, with CAUTION
# included. That holds where second alleles are confirmed at this share of bases or more, as in a human.
PARALOGUE_ODDS_FACTOR, USUAL_VARIANT_RATE = 100, 1e-4
# The same odds times this are the share of bases at which reads then differ from the trusted k-mers without an error.
PARALOGUE_DIFFERENCES = 4e-4
# Relatives are rare if bases of the commonest quality change at most this many times as often as that quality says.
# It may say too little, so it is taken for an error rate of at most the second.
EXPLAINED_EXCESS, BEST_BASES_ERROR_RATE = 1.5, 2e-4
# A relative costs at most this.
MAX_PARALOGUE_COST = 70
# Flat qualities hide which reads are noisy, so each change after a read's first speaks only this much for a relative.
HIDDEN_NOISE_COST = 3
# A noisy read has errors at good bases too, so each cheap substitution speaks up to this much against a relative.
NOISY_READ_COST = 6
# This is what reads without qualities are taken to report.
USUAL_ERROR_RATE = 0.001
# A read is deep if it has this many strong k-mers for each lesser one.
MOSTLY_STRONG_RATIO = 3
# A quarter of weak k-mers look fair by chance, so a base is fair only once three times those that do exceed twice
# the weak ones by this much: about three deviations for any k.
FAIR_LEAD = 13
# Beyond a junction three bases in four differ. So at the edge of a gap a substitution stands only behind this many
# bases that match.
JUNCTION_WEIGHT = 2
# The end of a row has been rewritten, not corrected, if substitutions outnumber matches there by this many.
REWRITTEN_END = 5
# Polymerases slip in a run of this many of one base more often than the instrument misreads the base beside it.
SLIPPERY_RUN = 16
# They seldom slip by more than this.
SLIP_REACH = 3

# Plain fixes

# A fix needs no search if it is this far from the last but one.
FAST_PATH_SPACING = 10

# The search

# With four bases each, this many paths fill a warp.
BEAM_PATHS = 8
# Paths this much dearer than the best are dropped: it is just more than leaving the set.
BEAM_WIDTH = 70
# A substitution is not made if a path within this much of the best, or half as likely, does without it.
TIE_MARGIN = 3
# A weak path pays the rival cost in such steps where the strong path is not its own sibling. It may then be another
# copy of a repeat, so it pays no more than a relative does.
ALLELE_PENALTY_STEP = 6
# A substitution that leaves strong k-mers for a lesser one has more often met a false positive than thin sequence.
LOWER_TIER_COST = 15
# Substitutions that all the paths of one search may try; it bounds a thread's memory.
TRAIL_STEPS = 128
# Fewer trusted k-mers in a row than this may be false positives of the filter.
RELIABLE_RUN = 4
# Right, left, and right again over what the second uncovered.
SWEEPS = 3
# A base that costs more than this to substitute is safe.
CONFIDENT_COST = 30

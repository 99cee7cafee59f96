"""Every number that decides a correction, with its reason. Costs are in decibans unless stated.

The numba kernels import these, and the CUDA kernels get the whole numbers as `tuning.cuh`, which is written from
this module when they are compiled. docs/methods.md explains the methods that they belong to.
"""

# The survey

# Specific in any genome, and still seen whole in most reads. Below 11 the survey's parities overlap.
SURVEY_K, MIN_SURVEY_K = 21, 11
# Qualities and costs are learned from this many. Never counted in bytes, so a file's layout has no bearing.
FIRST_BASES, FIRST_READS = 2_000_000, 100_000
# Bins this wide on a log scale hold enough siblings to say how many of their k-mers are errors.
BIN_RATIO = 1.5
# A k-mer is taken for an error if a sibling is seen this many times as often; two alleles seldom differ so much.
ERROR_RIVAL = 3
# The ends of reads raise the errors among k-mers up to this many times above what their middles show.
MAX_END_ERRORS = 3
# No k-mer weighs more than this many occurrences in the error rate, so that poly-G and dimers cannot set it.
MAX_GROUP_WEIGHT = 200
# A few k-mers seen up to this often beside a deep genome, below this share of it, are debris and not sequence.
STRAY_COUNT, STRAY_SHARE = 3, 0.15
# This many sketched k-mers that are not shallow show a part that can be learned, however thin the rest is.
DEEP_KMERS = 5
# An error seldom recurs more than this many times as often as the average one, even in a motif that invites it.
RECURRENCE_REACH = 12
# Siblings that together stay below this multiple of the depth are alleles, and not two copies of a repeat.
SINGLE_COPY = 1.4
# From this multiple of the depth on, a k-mer has several copies. Up to the second, the sketch holds enough of them.
TWO_COPIES, FAMILY_COPIES = 1.6, 64
# Deeper k-mers are taken for the genome's up to this multiple of those repeats.
DEEP_PER_FAMILY = 2
# Below this count, errors and true k-mers overlap, and depth is fitted instead of averaged.
SHALLOW_COUNT = 9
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
# Reads share their ends if at this percentile so many start at one base, which duplicates seldom do, and they are this
# share of those over a k-mer, which leaves room for both strands and for spacers of several lengths.
SHARING_PERCENT, SHARING_READS, SHARING_SHARE = 75, 4, 1 / 16
# A given genome size may include what was not sequenced, so it may differ this much from the estimate.
SIZE_BELOW, SIZE_ABOVE = 1.25, 2.0

# Libraries whose reads differ from their genome on purpose

# The longest UMI or barcode that is noticed leaves a quarter of these cycles to compare with.
WATCHED_CYCLES = 48
# A random base disagrees with the genome three times in four, and no cycle of a usable run this often.
FOREIGN_CYCLE = 0.35
# Nothing is concluded from fewer reads, or from fewer bases that show it.
MIN_JUDGED_READS, MIN_SIGNS = 50, 8
# Ancient DNA has this share of T for C at the first base even after partial repair, far above any other error.
DAMAGE_RATE, DAMAGE_EXCESS = 0.02, 8
# Bisulfite leaves a read this little C for its G, or the reverse; even a mitochondrion's strands differ less.
CONVERTED_RATIO = 0.25
# Changes at good bases gather where they are this many times as common as elsewhere, and as their qualities say.
GATHERED_EXCESS, REPORTED_EXCESS = 3, 5
# If this share of them gathers at sites or in reads, it does so also where the first reads do not show it.
GATHERED_SHARE = 1 / 4
# Layouts shift by a few bases from read to read, so as many cycles beside one where they gather are left alone too.
GUARDED_AROUND = 4
# No layout has more stretches of such cycles than this.
GUARDED_STRETCHES = 2
# A site is known by this many bases. So many bases of each read, picked blindly, show how bases fall.
SITE_BASES, BLIND_PICKS = 11, 4
# Junk is worth a warning from this share of the reads.
NOTED_JUNK_SHARE = 0.1

# Every method

# The k that Lighter's paper finds best at 1% errors.
USUAL_K = 23
# `--max-corrections` counts in this many bases, as the released Lighter does.
LIMIT_WINDOW = 20
# One trusted k-mer alone may be a false positive of the filter.
MIN_ANCHOR = 2
# Only runs this long verify a base: even random bases have the odd false positive.
VERIFYING_RUN = 3
# A run of trusted k-mers vouches for its substitutions if chance would give it this seldom, over all a read's trials.
CHANCE_COST = 72
# Each substitution gives chance another try, so it asks for this many more k-mers; a further poor base for one.
RUN_PER_SUBSTITUTION = 2
# An alpha that puts more into filter A is replaced; at this load about one look-up in seven is a false positive.
MAX_KMERS_PER_BUCKET = 30
# Filters with more of their bits set are made again: A then errs once in five look-ups, and B once in 300.
MAX_SAMPLED_OCCUPANCY, MAX_TRUSTED_OCCUPANCY = 0.67, 0.42
# They are then sized to come out this full.
ROOMY_OCCUPANCY = 0.3

# adaptive: k and alpha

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
STRANDING_POOR_BASES = 4
# Two lengths serve a genome whose repeats' copies differ at this share of its bases; a bacterium has a tenth of it.
REPEAT_SITES = 0.0025
# The long one then grows while a true k-mer is seen this often, or in this share of the reads that cover it.
LONG_KMER_DEPTH, LONG_DEPTH_KEPT = 12, 0.65
# Beyond LONGEST_DEFAULT_K it grows only while each of two alleles keeps half of this depth.
DEEP_KMER_DEPTH = 20
# It is at least this much longer, and is probed at most this far apart when the short k-mers are taken from it.
LENGTHS_APART = 8
# Strong short k-mers are taken from reads up to this depth.
SHORT_DEPTH = 7
# A true k-mer is drawn this many times, so it misses filter A once in 400.
ADAPTIVE_SAMPLED_DEPTH = 6
# An alpha that draws it fewer times than this is replaced.
MIN_SAMPLED_DEPTH = 0.75
# k and alpha serve the typical depth, or this multiple of the depth at this percentile if that is less.
THIN_REACH, PLANNED_PERCENT = 3, 20
# The errors of a deep part must not starve a thin one, so the filters of an uneven sample may grow this many times.
UNEVEN_GROWTH = 4
# A rate of this much tells a rare allele from an error at any depth. It is used while filter A stays this empty.
KEEN_ALPHA, KEEN_KMERS_PER_BUCKET = 0.2, 13
# A read's own samples do not witness for it, so a higher alpha leaves too few that do.
MAX_DEFAULT_ALPHA, MAX_ALPHA = 0.4, 0.5
# About 3% false positives in filter A.
KMERS_PER_BUCKET = 16

# adaptive: the position test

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
WEAK_TAIL, THIN_WEAK_TAIL, THIN_DEPTH = 0.003, 0.008, 4
# Occurrences of wrong k-mers that may pass as weak, for each base of the genome; more would crowd filter B.
WRONG_WEAK_KMERS = 0.4
# Sequence at this share of the typical depth should be about as likely to be strong as weak.
THIN_SHARE = 1 / 6
# Whatever that asks for, the share of errors that pass as strong stays within these.
STRONG_TAILS = (2e-5, 3e-3)
# A good base is fair as soon as it is likelier an allele than an error. So may a share of errors within these.
FAIR_TAILS = (2e-4, 0.005)
# An allele at this share of its read's depth is this seldom strong, so that an error beside it goes to the common one.
RARE_SHARE, RARE_TAIL = 0.06, 0.003
# The depth of an allele is negative binomial around half its site's, with this shape.
ALLELE_SHAPE = 16.0
# Most errors lie at or below this quality, and few alleles.
POOR_QUALITY = 19
# Sequence at this share of the typical depth stays trusted beside a deep repeat, if that lets no more errors into
# filter B than this share of the genome.
SAFE_SHARE, SAFE_ERRORS = 1 / 3, 0.15

# adaptive: costs

# From the tier of one k-mer (rows: absent, weak, fair, strong) to that of the next. A base that the set does not
# predict costs 6, as one of four; leaving the set at all is as rare as a true novelty.
STEPS = ((6, 2, 1, 0), (48, 0, 0, 0), (56, 0, 0, 0), (66, 3, 2, 0))
# No substitution is free, and none is so dear that leaving the set is cheaper.
MIN_COST, MAX_COST = 3, 44
# A reported quality counts as this many errors' worth of evidence against the trial's.
PRIOR_ERRORS = 2.0
# A weak allele beside a strong one may yield at any base, and a fair one never at a base of about Q30.
MAX_RIVAL_COST, MAX_FAIR_COST = 54, 33
# Nor does a fair one yield at a base of the commonest quality, or at more than this share of good bases, however little
# they can be relied on. Where one copy of a repeat differs, every read of that copy is at stake.
YIELDING_SHARE = 1 / 8
# About this share of errors is fair.
FAIR_SHARE = 0.003
# Errors gather: a base among this many poor ones of 32 is learned apart.
NOISY_CONTEXT, VERY_NOISY_CONTEXT = 4, 10
# Without qualities, the last cycles of a read are learned apart: this many, and three and eight times as many.
LAST_CYCLES = 4
# An allele that fewer other fragments than this share is mostly weak.
WEAK_COPIES = 2
# The share of errors that recur is known to a factor of e to this power, and differs between qualities as a Gamma
# distribution of this shape does.
PRIOR_SHARE_SPREAD, QUALITY_SHAPE = 1.0, 8.0
# Changing a right base is taken to be this many times as bad as leaving a wrong one.
CAUTION = 3
# In any window, this many substitutions are no longer a mended read but another one.
ADAPTIVE_LIMIT = 8

# A read may come from a relative that is too thin to be trusted: a strain, a paralogue, a copy of a repeat. One that
# differs in 2% of its bases pays this for a difference, and a deciban for so many bases without one.
VARIANT_COST, BASES_PER_DECIBAN = 22, 12
# Sequence that is deep itself has a thin relative less often than thin sequence does.
DEEP_RELATIVE_COST = 12
# A read is that deep if it has this many strong k-mers for each lesser one.
DEEP_ODDS = 3
# A noisy read has errors at good bases too, so each cheap substitution speaks up to this much against a relative.
NOISY_READ_COST = 8
# The share of such reads is this multiple of the share of true k-mers that are thin, within bounds.
RELATIVES_PER_THIN, RELATIVE_SHARES = 0.05, (1e-7, 2e-2)

# A quarter of weak k-mers look fair by chance, so a base is fair only once three times those that do exceed twice
# the weak ones by this much: about three deviations for any k.
FAIR_LEAD = 13
# Beyond a junction three bases in four differ. So at the edge of a gap a substitution stands only behind this many
# bases that match, and the search for more gives up once matches lead by this many.
JUNCTION_WEIGHT, JUNCTION_PATIENCE = 2, 8
# The end of a row has been rewritten, not corrected, if substitutions outnumber matches there by this many.
REWRITTEN_END = 5
# Polymerases slip in a run of this many of one base more often than the instrument misreads the base beside it.
SLIPPERY_RUN = 16
# They seldom slip by more than this.
SLIP_REACH = 3

# adaptive: plain fixes

# A fix needs no search if it is this far from the last but one.
PLAIN_SPACING = 10

# adaptive: the search

# With four bases each, this many paths fill a warp.
BEAM_PATHS = 8
# Paths this much dearer than the best are dropped: it is just more than leaving the set.
BEAM_WIDTH = 70
# A substitution is not made if a path within this much of the best, or half as likely, does without it.
TIE_MARGIN = 3
# A weak path pays the rival cost in such steps where the strong path is not its own sibling. It may then be another
# copy of a repeat, so it pays no more than a relative does.
RIVALRY_STEP = 6
# A substitution that leaves strong k-mers for a lesser one has more often met a false positive than thin sequence.
LESSER_COST = 15
# Substitutions that all the paths of one search may try; it bounds a thread's memory.
TRAIL_STEPS = 128
# Fewer trusted k-mers in a row than this may be false positives of the filter.
FIRM_RUN = 4
# Right, left, and right again over what the second uncovered.
SWEEPS = 3
# A base that costs more than this to substitute is safe.
SAFE_COST = 30

# lighter: from its paper, or as the released program behaves

# Two filters of 20 bits a k-mer, about what Lighter takes.
LIGHTER_BYTES_PER_BASE = 5.0
# alpha is 7 / depth, up to the paper's value for 20x. Beyond it the test asks for more hits than there are k-mers.
LIGHTER_SAMPLED_DEPTH, LIGHTER_MAX_ALPHA = 7, 0.35
# Repeats and unmapped ends put the depth by bases up to this far above that of a typical k-mer.
REPEAT_ALLOWANCE = 1.25
# The share of errors that may pass the position test.
LIGHTER_TAIL = 0.005
# The paper's best k at 3% errors. From this error rate on, the released program also allows one more correction.
# The survey sees fewer errors where they gather at the ends of reads: the paper's 3% as 2.0%, and 2% as 1.4%.
LIGHTER_NOISY_K, LIGHTER_NOISY_RATE, LIGHTER_LIMIT = 19, 0.017, 4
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

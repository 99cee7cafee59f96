"""The numbers of the `quake` method, from its paper. Its costs are -1000 log10 of a likelihood ratio."""

# k is log4 of this multiple of the genome size. Adding the second number before rounding down gives the paper's values.
QUAKE_KMERS_PER_BASE, QUAKE_K_ROUNDING = 200, 0.35
# A search stops at 2^this sets of corrections, which bounds its memory.
QUAKE_SET_BITS = 12
# The share of G and C is taken to lie within these.
QUAKE_GC_BOUNDS = (0.05, 0.95)
# The cutoff is the highest coverage at which errors still outnumber true k-mers this much.
QUAKE_ODDS = 1000
# Likelihood ratios of 1e-6, or 1e-3 in a noisy region, and a runner-up within 0.1.
QUAKE_LIMIT, QUAKE_NOISY_REGION_LIMIT, QUAKE_AMBIGUITY = 6000, 3000, 1000
# Qualities below this mean more than a 1% chance of error; this many make a region noisy, and hopeless.
DOUBTFUL_QUALITY, NOISY_REGION, HOPELESS_REGION = 20, 9, 13
# Learning asks for a clearer winner. Under overstated qualities only lone errors are fixed at first, hence two rounds.
LEARNING_AMBIGUITY, LEARNING_ROUNDS = 2000, 2
# Miscalls are smoothed over qualities with this deviation, and start from this count, so that none is impossible.
MISCALL_SMOOTHING, MISCALL_PSEUDOCOUNT = 2.0, 0.5
# A reported quality counts as this many errors' worth of evidence against the calibration's.
QUAKE_PRIOR_ERRORS = 20.0

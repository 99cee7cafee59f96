"""Quake: from its paper. Its costs are -1000 log10 of a likelihood ratio."""

# The cutoff is the highest coverage at which errors still outnumber true k-mers this much.
QUAKE_ODDS = 1000
# Likelihood ratios of 1e-6, or 1e-3 in a poor region, and a runner-up within 0.1.
QUAKE_LIMIT, QUAKE_NOISY_REGION_LIMIT, QUAKE_AMBIGUITY = 6000, 3000, 1000
# Qualities below this mean more than a 1% chance of error; this many make a region poor, and hopeless.
DOUBTFUL_QUALITY, NOISY_REGION, HOPELESS_REGION = 20, 9, 13
# Learning asks for a clearer winner. Under hopeful qualities only lone errors are fixed at first, hence two rounds.
LEARNING_AMBIGUITY, LEARNING_ROUNDS = 2000, 2
# Miscalls are smoothed over qualities with this deviation, and start from this count, so that none is impossible.
MISCALL_SMOOTHING, MISCALL_PSEUDOCOUNT = 2.0, 0.5
# A reported quality counts as this many errors' worth of evidence against the trial's.
QUAKE_PRIOR_ERRORS = 20.0

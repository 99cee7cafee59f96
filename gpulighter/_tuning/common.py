"""What every method shares."""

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

"""The numbers of the `zec` method."""

# The paper's tau: a group at an end of the read is extended beyond it until it has this many solid k-mers.
MIN_GROUP = 4
# The paper sets no limit, but without one the search rewrites an adapter into the genome.
ZEC_LIMIT = 5
# A search gives up after this many steps.
ZEC_MAX_STEPS = 4096
# z-scores are smoothed with this deviation; a side then counts as a peak if it rises this far above the trough.
Z_BANDWIDTH, Z_PEAK_RISE = 0.3, 1.2

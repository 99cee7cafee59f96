"""The numbers for the exact counting that `quake` and `zec` share."""

# A filter B this roomy has about one false positive in 100,000, so it stands in for an exact set.
COUNTED_BYTES_PER_BASE = 6.0
# The spectrum is fitted up to this multiple of the typical depth; beyond lie only repeats.
FITTED_DEPTHS = 4
# It is taken in at most this many bins.
MAX_BINS = 400
# A fit whose curves misplace more than this share of the k-mers does not describe the spectrum.
MAX_MISFIT = 0.35

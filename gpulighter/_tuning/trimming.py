"""The numbers for trimming adapters and poly-G tails."""

# Adapters have errors of synthesis, so none of their bases is taken for better than this Phred score.
BEST_ADAPTER_QUALITY = 25
# A start is scored only if at most one in this many of the adapter's first bases differs, which saves time.
SCREENED_BASES_PER_MISMATCH = 3
# A read is scored as an adapter dimer only if this many of its first bases match.
DIMER_BASES = 8
# A library may go on differently from the adapter that was given or learned, or have an indel in it.
DIVERGENCE_COST = 40
# Without the trusted k-mers, a match must beat the odds by this much. Amplicons and small RNAs are trimmed this way,
# since their adapters become as trusted as their inserts.
UNCONFIRMED_COST = 15
# A match is this much likelier if the read leaves the trusted k-mers where it starts.
LEAVING_GAIN = 30
# One read in a hundred loses its signal and reads G, from any of a hundred cycles on.
POLY_G_COST = 40
# Whatever its quality, another base among the Gs costs as much as five of them gain. GC-rich repeats have more.
POLY_G_MISMATCH_COST = 30
# If the first reads show no adapter, the commonest ones are sought at this cost. Only the k-mers can outweigh it.
RARE_ADAPTER_COST = 57

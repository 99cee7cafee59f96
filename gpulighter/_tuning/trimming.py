"""Trimming adapters and poly-G tails. Costs are in decibans: ten for each factor of ten in the odds."""

# Adapters have errors of synthesis, so none of their bases is taken for better than this Phred quality.
BEST_ADAPTER_QUALITY = 25
# A library may go on differently from the adapter that was given or learned, or have an indel in it.
DIVERGENCE_COST = 40
# Before the k-mers are asked, a match must beat the odds by this much. Amplicons and small RNAs need this way, since
# their adapters are trusted like the inserts.
UNCONFIRMED_COST = 15
# A read that leaves the trusted k-mers where a match starts makes the match this much likelier.
LEAVING_GAIN = 30
# One read in a hundred goes dark, at any of a hundred cycles.
POLY_G_COST = 40
# Whatever its quality, another base among the Gs costs as much as five of them gain. GC-rich repeats have more.
POLY_G_MISMATCH_COST = 30
# If the first reads show no adapter, the commonest ones are sought at this cost, which only the k-mers can outweigh.
RARE_ADAPTER_COST = 57

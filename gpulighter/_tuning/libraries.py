"""The numbers that recognise adapters, and libraries whose reads differ from their genome on purpose."""

# So many first cycles are watched. A UMI or barcode is noticed if it leaves this share of them to compare with.
WATCHED_CYCLES, COMPARED_SHARE = 48, 1 / 4
# A random base disagrees with the genome three times in four. So at the edge of a UMI, even one that only some reads
# have, the share that disagree jumps by this much. No usable cycle is so bad, and adapters and low coverage make
# slopes.
FOREIGN_STEP = 0.25
# Nothing is concluded from fewer reads than the first number, or from fewer bases that show it than the second.
MIN_JUDGED_READS, MIN_EVIDENCE = 50, 8
# Base composition, junk and indels are judged on so many first reads, and composition on so many of their bases.
EXAMINED_READS, EXAMINED_BASES = 2000, 300
# Ancient DNA has this share of T for C at the first base even after partial repair, this many times any other error.
DAMAGE_RATE, DAMAGE_EXCESS = 0.02, 8
# Bisulfite leaves a read this little C for its G, or the reverse. Even a mitochondrion's strands differ less.
CONVERTED_RATIO = 0.25
# Changes at high-quality bases are enriched where they are this many times as common as elsewhere, and this many times
# as common as their qualities say.
ENRICHMENT_FACTOR, REPORTED_EXCESS = 3, 5
# If this share of them is enriched at sites or in reads, the same is assumed where the first reads do not show it.
ENRICHED_SHARE = 1 / 4
# Read layouts shift by a few bases, so this many cycles on either side of an enriched one are protected too.
CYCLE_MARGIN = 4
# A site is identified by this many bases. So many bases of each read, picked at random, give the background.
SITE_BASES, BLIND_PICKS = 11, 4
# Poly-G reads and adapter dimers get a warning from this share on.
NOTED_JUNK_SHARE = 0.1
# Indels are looked for if the calibration leaves this share of the reads partly untrusted.
SUSPECT_UNTRUSTED_SHARE = 0.1
# No Illumina instrument makes this share of its errors as indels.
INDEL_SHARE = 1 / 3
# So many unchanged bases at a read's end show that an indel has not shifted it.
INDEL_MARGIN = 8
# Inserts are seldom shorter than this. So many bases at either end of the reads are compared to find an adapter.
SHORTEST_INSERT = 16
# An adapter is this many times as common as it is on the other strand, at any one cycle, or before SHORTEST_INSERT.
ADAPTER_CONTRAST = 4
# A base that more than this share of the reads have is their consensus. A word with as much of one is low-complexity.
CONSENSUS_SHARE = 2 / 3
# One adapter gives dozens of seed words. So many are ranked, and so many followed up, at a few searches each.
MOST_SEEDS, MOST_FOLLOWED = 256, 16

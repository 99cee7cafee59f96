"""Libraries whose reads differ from their genome on purpose."""

# The longest UMI or barcode that is noticed leaves a quarter of these cycles to compare with.
WATCHED_CYCLES = 48
# A random base disagrees with the genome three times in four. So at the edge of a UMI, even one that only some reads
# have, the share that disagree jumps by this much. No usable cycle is so bad; adapters and low coverage make slopes.
FOREIGN_STEP = 0.25
# Nothing is concluded from fewer reads, or from fewer bases that show it.
MIN_JUDGED_READS, MIN_EVIDENCE = 50, 8
# Ancient DNA has this share of T for C at the first base even after partial repair, far above any other error.
DAMAGE_RATE, DAMAGE_EXCESS = 0.02, 8
# Bisulfite leaves a read this little C for its G, or the reverse; even a mitochondrion's strands differ less.
CONVERTED_RATIO = 0.25
# Changes at good bases gather where they are this many times as common as elsewhere, and as their qualities say.
ENRICHMENT_FACTOR, REPORTED_EXCESS = 3, 5
# If this share of them gathers at sites or in reads, it does so also where the first reads do not show it.
ENRICHED_SHARE = 1 / 4
# Layouts shift by a few bases from read to read, so as many cycles beside one where they gather are left alone too.
CYCLE_MARGIN = 4
# A site is known by this many bases. So many bases of each read, picked blindly, show how bases fall.
SITE_BASES, BLIND_PICKS = 11, 4
# Junk is worth a warning from this share of the reads.
NOTED_JUNK_SHARE = 0.1
# Inserts are seldom shorter than this. So many bases at either end of the reads are compared to find an adapter.
SHORTEST_INSERT = 16
# An adapter is this many times as common as it is on the other strand, at any one cycle, or before SHORTEST_INSERT.
ADAPTER_CONTRAST = 4
# Bases of which one letter makes up more than this share are a run of that letter, or a consensus.
CONSENSUS_SHARE = 2 / 3
# No Illumina instrument makes this share of its errors as indels.
INDEL_SHARE = 1 / 3
# So many unchanged bases at a read's end show that it has not been shifted by an indel.
INDEL_MARGIN = 8

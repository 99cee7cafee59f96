"""Looks up single k-mers in a trusted set, for `TrustedSet.contains`."""

from gpulighter._kernels.bloom import tier_of
from gpulighter._kernels.kmers import ROW_WORDS, is_known, kmer_at, load_row
from gpulighter._layout import ABSENT, Batch, Filter
from gpulighter._native.language import Bytes, kernel, local_words


@kernel
def find_kmers(batch: Batch, k: int, trusted: Filter, found: Bytes) -> None:
    """Set `found` for each row of the batch whose first k-mer is trusted."""
    space = local_words(ROW_WORDS)
    for index in range(batch.count):
        row = load_row(batch, index, k, space)
        found[index] = is_known(row, 0) and tier_of(trusted, kmer_at(row, 0)) != ABSENT

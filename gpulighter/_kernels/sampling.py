"""Which occurrences are sampled: a hash of the seed, the read and the position, never of the order of work."""

from gpulighter._kernels.kmers import FOLD_PLANES, LOW_HALF, Row, known_kmers, spread
from gpulighter._layout import ORDINAL_MASK, ORDINAL_SHIFT, RECORD_SHIFT, ROW_STEP, Batch, SampleRule, TrustRule
from gpulighter._native.language import inline, shift_down, wrapping_add, wrapping_mul


@inline
def row_key(batch: Batch, index: int, rule: SampleRule) -> int:
    """Where the row's draws start. Rows of one read agree on the draws for the bases that they share."""
    description = batch.rows[index]
    read = wrapping_mul(batch.first_read + (description >> RECORD_SHIFT), FOLD_PLANES)
    start = ((description >> ORDINAL_SHIFT) & ORDINAL_MASK) * ROW_STEP
    return wrapping_add(spread(spread(wrapping_add(read, spread(rule.seed)))), start)


@inline
def is_tested(key: int, rule: TrustRule) -> bool:
    return shift_down(spread(key), 32) < rule.read_rate


@inline
def draws(key: int, rate: int) -> int:
    """64 draws at once: 64 random fractions are compared with the rate, one binary digit of all of them a step."""
    if rate > LOW_HALF:
        return -1
    below, undecided = 0, -1
    while rate:
        digits = spread(wrapping_mul(key, FOLD_PLANES))
        digits ^= shift_down(digits, 32)
        rate_digit = -(rate >> 31)
        below |= undecided & ~digits & rate_digit
        undecided &= ~(digits ^ rate_digit)
        key, rate = wrapping_add(key, 1), rate << 1 & LOW_HALF
    return below


@inline
def sampled_kmers(row: Row, key: int, rule: SampleRule, first: int) -> int:
    """Of the 64 k-mers from `first` on, those that this read puts into filter A."""
    return draws(wrapping_add(key, first), rule.rate) & known_kmers(row, first)

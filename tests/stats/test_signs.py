"""What is not yet a sign that a library differs from its genome."""

import numpy as np
import pytest

from gpulighter._stats.enrichment import COLUMNS, CYCLE, KIND, NO_VALUE, Substitutions, find_enrichment
from gpulighter._stats.libraries import C, T, foreign_start, is_deaminated


def first_cycles(reads, error_rate):
    counts = np.zeros((48, 4, 5), np.int64)
    counts[:, :, :4] = reads / 4 * np.where(np.eye(4), 1 - error_rate, error_rate / 3)
    return counts


@pytest.mark.parametrize(
    ("error_rate", "t_for_c", "is_damage"), [(0.001, 0.05, True), (0.001, 0.01, False), (0.09, 0.03, False)]
)
def test_damage_is_both_common_and_far_above_other_errors(error_rate, t_for_c, is_damage):
    counts = first_cycles(40_000, error_rate)
    counts[0, T, C] = 10_000 * t_for_c
    assert is_deaminated(counts) == is_damage


@pytest.mark.parametrize(("reads", "length"), [(400, 6), (24, 0)])
def test_a_few_reads_show_no_umi(reads, length):
    counts = first_cycles(reads, 0)
    counts[:6] = first_cycles(reads, 0.5)[:6]
    assert foreign_start(counts) == length


def substitutions(cycles):
    table = np.full((len(cycles), COLUMNS), NO_VALUE)
    table[:, CYCLE], table[:, KIND] = cycles, np.arange(len(cycles)) % 12
    return table


def by_cycle(foreign_shares):
    """A thousand reads of 100 bases for each mate."""
    reads, foreign = np.zeros((2, 2, 384))
    reads[:, :100], foreign[:, list(foreign_shares)] = 1000, 1000 * np.array(list(foreign_shares.values()))
    return reads, foreign


@pytest.mark.parametrize(
    ("in_one_cycle", "expected", "gathers"), [(1000, 1000, True), (200, 1000, False), (1000, 40_000, False)]
)
def test_changes_gather_only_far_above_both_other_cycles_and_the_qualities(in_one_cycle, expected, gathers):
    even = np.arange(10_000) % 100
    high_quality = substitutions([*even, *[50] * (in_one_cycle - 100)])
    made = Substitutions(high_quality, substitutions(even), substitutions(even), expected, *by_cycle({50: 0.75}))
    assert (50 in find_enrichment(made).cycles) == gathers


@pytest.mark.parametrize(
    ("foreign_shares", "guarded"),
    [
        ({97: 0.75}, [*range(93, 100)]),
        ({97: 0.1}, []),
        ({cycle: (cycle - 50) / 60 for cycle in range(50, 100)}, []),
        (dict.fromkeys(range(100), 0.6), []),
    ],
    ids=["a UMI, up to the read's end", "a bad cycle", "an adapter", "low coverage"],
)
def test_cycles_are_guarded_only_where_reads_leave_the_genome_in_a_step(foreign_shares, guarded):
    even = np.arange(10_000) % 100
    high_quality, others = substitutions([*even, *[97] * 900]), substitutions(even)
    assert (
        find_enrichment(Substitutions(high_quality, others, others, 1000, *by_cycle(foreign_shares))).cycles.tolist()
        == guarded
    )


def test_a_slope_at_the_start_is_no_umi():
    counts = np.stack([first_cycles(4000, 0.7 * 0.93**cycle)[cycle] for cycle in range(48)])
    assert foreign_start(counts) == 0

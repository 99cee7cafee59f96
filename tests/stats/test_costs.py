"""The costs of the adaptive search."""

import numpy as np
import pytest

from gpulighter._layout import ABSENT, CONTEXTS, NO_QUALITY, QUALITY_SCORES, TIERS, WEAK
from gpulighter._stats.costs import STEP_COSTS, allele_cost, high_quality_cost, learned_costs

COST_IS_QUALITY = tuple(range(QUALITY_SCORES))


@pytest.mark.parametrize(
    ("bases_by_quality", "cost"),
    [
        ({25: 5, 30: 10, 40: 85}, 30),
        ({2: 30, 25: 5, 40: 65}, 40),
        ({12: 60, 40: 40}, 12),
        ({8: 30, 15: 70}, 15),
        ({NO_QUALITY: 100}, NO_QUALITY),
    ],
    ids=["a spread", "low ones do not count", "the commonest is low", "none is high", "no qualities"],
)
def test_few_high_quality_bases_are_cheaper_than_the_cost_of_a_high_quality_base(bases_by_quality, cost):
    bases = np.zeros(QUALITY_SCORES, np.int64)
    bases[list(bases_by_quality)] = list(bases_by_quality.values())
    assert high_quality_cost(COST_IS_QUALITY, bases) == cost


def test_alleles_that_recur_more_at_one_low_quality_quality_still_count_as_errors():
    bases, errors, contested = np.zeros((3, QUALITY_SCORES), np.int64)
    bases[[8, 12, 37]], errors[[8, 12, 37]] = (10**5, 10**5, 10**7), (15_000, 6000, 2000)
    contested[[8, 12, 37]] = 150, 60, 20
    alike = allele_cost(bases, errors, contested, 0.01, 0)
    contested[[8, 12, 37]] = 90, 80, 30
    assert allele_cost(bases, errors, contested, 0.01, 0) >= alike - 4


def test_a_quality_that_the_calibration_hardly_saw_keeps_about_its_reported_cost():
    bases, errors = np.zeros((2, CONTEXTS, QUALITY_SCORES), np.int64)
    bases[0, [10, 20, 30]], errors[0, 30] = (1, 0, 10), 1
    assert learned_costs(bases, errors, 0.01)[0][[10, 20, 30]].tolist() == [15, 25, 33]


def test_no_base_is_costlier_than_leaving_the_set():
    bases, errors = np.zeros((2, CONTEXTS, QUALITY_SCORES), np.int64)
    bases[0, 40] = 10**7
    assert learned_costs(bases, errors, 0.001)[0][40] == 44 < STEP_COSTS[TIERS * WEAK + ABSENT]

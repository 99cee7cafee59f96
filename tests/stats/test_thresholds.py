"""The bars of the position test, by how often a base that so many fragments share reaches each tier."""

import numpy as np
import pytest

from gpulighter._layout import FAIR, LEVELS, STRONG, WEAK
from gpulighter._stats.position_test import PositionConditions, depth_class, thresholds

K, FALSE_POSITIVES = 31, 0.02
ALPHAS = {7: 0.4, 20: 0.3, 70: 0.2, 1000: 0.02}


def share_reaching(tier, copies, depth, error_rate, heterozygosity=0.0, read_depth=None):
    alpha, random = ALPHAS[depth], np.random.default_rng(0)
    conditions = PositionConditions(
        K, alpha, FALSE_POSITIVES, depth, error_rate, error_rate / 5, heterozygosity, 0, 0.003, depth / 3
    )
    informative = round(K * (1 - alpha))
    least_draw = 1 - random.random((4000, informative, 1)) ** (1 / copies)
    is_found = (least_draw < alpha / 16.0 ** np.arange(LEVELS)) | (
        random.random((4000, informative, LEVELS)) < FALSE_POSITIVES
    )
    scores = np.cumprod(is_found, axis=2).sum(axis=(1, 2))
    return np.mean(scores >= thresholds(conditions)[depth_class(alpha, read_depth or depth), tier - 1, informative])


def test_a_read_near_the_typical_depth_has_the_typical_thresholds():
    assert share_reaching(STRONG, 4, 20, 0.01, read_depth=30) == share_reaching(STRONG, 4, 20, 0.01) > 0.7


def test_two_fragments_make_a_base_fair_only_where_there_are_alleles():
    assert share_reaching(FAIR, 2, 20, 0.001) < 0.35
    assert share_reaching(FAIR, 2, 20, 0.001, heterozygosity=0.001) > 0.75


def test_one_fragment_seldom_makes_a_base_fair_however_rare_errors_are():
    assert share_reaching(FAIR, 1, 7, 0.001, heterozygosity=0.001) < 0.3


def test_an_error_that_recurs_ten_times_as_often_as_most_is_still_seldom_fair():
    assert share_reaching(FAIR, 30, 1000, 0.01) < 0.15


def test_errors_that_recur_at_great_depth_stay_out_of_the_filter():
    assert share_reaching(WEAK, 14, 1000, 0.01) < 0.02


def test_a_rare_allele_is_fair_but_not_strong():
    assert share_reaching(FAIR, 60, 1000, 0.001) > 0.95
    assert share_reaching(STRONG, 60, 1000, 0.001) < 0.03


@pytest.mark.parametrize(("copies", "least", "most"), [(7, 0.02, 0.3), (10, 0.5, 0.7)])
def test_sequence_at_a_sixth_of_the_depth_is_about_as_often_strong_as_not(copies, least, most):
    assert least < share_reaching(STRONG, copies, 70, 0.001) < most


def test_at_low_depth_a_recurring_error_is_still_not_strong():
    assert share_reaching(STRONG, 1, 7, 0.01) < 0.15


def test_at_usual_depth_errors_are_strong_far_less_often_than_they_may_be():
    assert share_reaching(STRONG, 3, 20, 0.001) < 0.5


def test_sequence_at_half_the_depth_stays_trusted_in_a_read_that_runs_into_a_high_coverage_repeat():
    assert share_reaching(WEAK, 10, 20, 0.01, read_depth=3000) > 0.8


def test_a_base_that_marks_a_copy_of_a_high_coverage_repeat_is_mostly_fair():
    assert share_reaching(FAIR, 30, 20, 0.01, read_depth=600) > 0.5

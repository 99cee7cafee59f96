"""Each rule of the adaptive search, on the smallest case that needs it. A weak allele costs 30 and a fair one 15."""

import pytest

from gpulighter._kernels.adapters import adapter_codes
from gpulighter._layout import FAIR, QUALITY_SCORES, STRONG
from gpulighter._stats.costs import cost_table
from gpulighter._stats.paralogues import is_attributed_to_paralogues
from tests.support.reads import ADAPTER, other_base, random_bases, substituted
from tests.support.rules import HIGH_QUALITY, LOW_QUALITY, K, Known, changes, trusted_at

TRUE, SITE = random_bases(120, 1), 60
ALLELE = substituted(TRUE, SITE)
GENOME = Known((TRUE,))
# Its k-mers over the site, but for one in the middle.
BROKEN_ALLELE = (ALLELE[:70], ALLELE[41:])


def over(sequence, first, stop):
    """The k-mers that start from `first` to `stop`."""
    return sequence[first : stop + 30]


def unlike(sequence):
    return "".join(map(other_base, sequence))


@pytest.mark.parametrize(("tier", "cheap", "costly"), [("weak", 25, 35), ("fair", 10, 20)])
def test_an_allele_yields_to_a_strong_one_only_below_the_cost_of_its_tier(tier, cheap, costly):
    known = GENOME._replace(**{tier: (ALLELE,)})
    assert (changes(ALLELE, {SITE: cheap}, known), changes(ALLELE, {SITE: costly}, known)) == ([SITE], [])


def test_a_low_quality_base_can_be_strong_but_not_fair():
    beside = (TRUE[:SITE], TRUE[SITE + 1 :])
    assert (trusted_at(FAIR, TRUE, {SITE: LOW_QUALITY}) == Known(fair=beside, weak=(TRUE,)).buckets(K)).all()
    assert (trusted_at(STRONG, TRUE, {SITE: LOW_QUALITY}) == GENOME.buckets(K)).all()


def test_an_allele_stays_although_one_of_its_kmers_is_missing():
    assert changes(ALLELE, {}, GENOME._replace(weak=BROKEN_ALLELE)) == []


def test_a_few_fair_kmers_do_not_make_a_weak_allele_fair():
    known = GENOME._replace(fair=(over(ALLELE, 30, 34),), weak=(over(ALLELE, 34, 37),))
    assert changes(ALLELE, {SITE: 20}, known) == [SITE]


def test_strong_kmers_with_a_gap_are_another_repeats_and_no_support():
    known = Known((TRUE, over(ALLELE, 30, 42)))
    assert changes(ALLELE, {SITE: 20}, known) == [SITE]


def test_mostly_strong_kmers_without_a_gap_are_a_copy_of_its_own():
    known = Known((TRUE, over(ALLELE, 36, 55)), weak=(ALLELE,))
    assert changes(ALLELE, {SITE: 20}, known) == []


@pytest.mark.parametrize(("strong_to", "changed"), [(45, []), (52, []), (62, [SITE])])
def test_an_allele_yields_only_to_sequence_that_is_strong_nearly_throughout(strong_to, changed):
    known = Known((over(TRUE, 0, strong_to),), weak=(TRUE, over(ALLELE, 30, 38)))
    assert changes(ALLELE, {SITE: LOW_QUALITY}, known) == changed


def test_a_path_that_turns_weak_later_pays_by_steps_and_no_more_than_a_relative():
    allele = substituted(TRUE, 100)
    barely, long = (Known((TRUE, allele[:stop]), weak=(allele,)) for stop in (119, 112))
    assert (changes(allele, {100: 14}, barely), changes(allele, {100: 14}, long)) == ([], [100])
    assert changes(allele, {100: 14}, long, paralogue_cost=8) == []


def test_a_substitution_into_lesser_kmers_loses_to_one_that_stays_strong():
    read = substituted(TRUE, 110)
    known = Known((TRUE, read[:119]), weak=(substituted(read, 119),))
    assert changes(read, {110: 20, 119: 3}, known) == [110]


def test_a_last_sweep_mends_what_the_sweep_back_uncovered():
    known = Known((substituted(TRUE, 56)[33:],), weak=(TRUE,))
    assert changes(substituted(TRUE, 46, 56), {46: 35, 56: LOW_QUALITY}, known) == [46, 56]


@pytest.mark.parametrize("sites", [(118, 119), (113, 116, 119)])
def test_high_quality_bases_at_an_end_stay_where_leaving_the_set_is_cheaper(sites):
    read = substituted(TRUE, *sites)
    assert (changes(read, {}, GENOME), changes(read, dict.fromkeys(sites, 25), GENOME)) == ([], [*sites])


def test_after_two_substitutions_no_base_is_safe_unless_it_may_mark_a_copy():
    costs = {113: 30, 116: 30, 119: 44}
    read = substituted(TRUE, *costs)
    assert (changes(read, costs, GENOME), changes(read, costs, GENOME, GENOME)) == ([*costs], [])


@pytest.mark.parametrize(
    ("site", "costs", "context"),
    [
        *((SITE, {SITE + apart: LOW_QUALITY}, at) for apart, at in ((-17, 0), (-16, 1), (15, 1), (16, 0))),
        *((120 - from_end, None, at) for at, from_end in enumerate((33, 32, 12, 4))),
        *((cycle, {}, at) for cycle, at in ((3, 3), (4, 2), (12, 2), (16, 0))),
    ],
)
def test_a_base_is_cheaper_among_low_quality_ones_in_the_first_cycles_or_without_qualities_near_the_end(
    site, costs, context
):
    allele, cost = substituted(TRUE, site), HIGH_QUALITY - 5 * context
    table, known = (
        cost_table((HIGH_QUALITY,) * QUALITY_SCORES, (0, 0, -5, 0, -10, 0, -15, 0)),
        GENOME._replace(weak=(allele,)),
    )
    found = [
        changes(allele, costs, known, substitution_costs=table, weak_allele_cost=other) for other in (cost, cost - 1)
    ]
    assert found == [[site], []]


def test_a_last_base_that_may_open_the_adapter_changes_only_if_it_is_cheaper_than_one():
    read, rule = TRUE[:-1] + "A", {"adapter": adapter_codes(ADAPTER[:12]), "adapter_cost": 25}
    assert read != TRUE
    assert [changes(read, {119: cost}, GENOME, **rule) for cost in (20, 30)] == [[119], []]


def test_an_adapter_is_known_despite_an_error_at_a_low_quality_base():
    rule = {"adapter": adapter_codes(ADAPTER[:12]), "adapter_cost": 25}
    genome = Known((TRUE[:114] + substituted(ADAPTER[:6], 1, 3),))
    read = TRUE[:114] + other_base(ADAPTER[0], 1) + ADAPTER[1:6]
    assert 117 in changes(read, {114: LOW_QUALITY, 115: 21, 117: 21}, genome)
    assert changes(read, {114: LOW_QUALITY, 115: 21, 117: 21}, genome, **rule) == []


class TestParalogues:
    """Each high-quality base that differs counts its cost less 22, against 18, 10 for the length, and 12 or 24 for
    strength.
    """

    SITES = (50, 80, 110, 10)

    def changed(self, costs, known=GENOME, **rule):
        sites, rule = self.SITES[: len(costs)], {"paralogue_cost": 18} | rule
        return changes(substituted(TRUE, *sites), dict(zip(sites, costs, strict=True)), known, **rule)

    def test_a_read_with_many_high_quality_differences_keeps_them(self):
        assert self.changed([40, 40, 38]) == [50, 80, 110]
        assert self.changed([40, 40, 40]) == []

    def test_low_coverage_sequence_has_paralogues_sooner(self):
        mostly_strong, weak = Known((TRUE[5:],), weak=(TRUE,)), Known(weak=(TRUE,))
        assert [self.changed(costs, mostly_strong) for costs in ([40, 40, 38], [40, 40])] == [[], [50, 80]]
        assert [self.changed(costs, weak) for costs in ([40, 40], [40])] == [[], [50]]

    def test_where_paralogues_are_the_rule_even_a_lone_difference_stays_unless_it_is_poor(self):
        assert [self.changed([cost], paralogue_cost=-20) for cost in (36, 37, LOW_QUALITY)] == [[50], [], [50]]
        assert [is_attributed_to_paralogues(cost, -20, len(TRUE)) for cost in (36, 37)] == [False, True]

    def test_a_low_quality_error_speaks_against_a_paralogue_but_only_so_much(self):
        assert self.changed([40, 40, 40, LOW_QUALITY]) == [10, 50, 80, 110]
        assert self.changed([44, 44, 44, 3]) == [10]

    def test_with_flat_qualities_further_differences_count_little(self):
        assert self.changed([40, 40, 40], noisy_cost=3) == [50, 80, 110]
        assert self.changed([40, 40, 40], noisy_cost=3, paralogue_cost=-11) == []


class TestJunctions:
    def test_trusted_sequence_is_not_carried_into_what_follows(self):
        read = substituted(TRUE[:82], 80) + unlike(TRUE[82:])
        assert changes(read, {80: 3}, GENOME) == []
        assert changes(substituted(TRUE[:84], 80) + unlike(TRUE[84:]), {80: 3}, GENOME) == [80]

    def test_an_end_is_not_rewritten(self):
        end = range(114, 120)
        assert changes(substituted(TRUE, *end), dict.fromkeys(end, 3), GENOME) == []
        assert changes(substituted(TRUE, *end[3:]), dict.fromkeys(end, 3), GENOME) == [*end[3:]]

    def test_one_side_is_not_lengthened_by_breaking_the_other(self):
        read = substituted(TRUE[:70], SITE) + unlike(TRUE[70:])
        assert changes(read, {SITE: 3}, Known((TRUE, read[SITE:]))) == []


class TestAnchors:
    def test_one_trusted_kmer_may_be_a_false_positive_and_is_no_anchor(self):
        read = substituted(TRUE[:70], 5, 25, 45, 65)
        known = Known((TRUE, over(read, 20, 21)))
        assert changes(read, dict.fromkeys((5, 25, 45, 65), LOW_QUALITY), known) == [5, 25, 45, 65]

    def test_an_anchor_must_pay_for_itself(self):
        read = unlike(TRUE[:43]) + substituted(TRUE, SITE)[43:79] + unlike(TRUE[79:])
        assert (changes(read, {SITE: LOW_QUALITY}, GENOME), changes(read, {SITE: HIGH_QUALITY}, GENOME)) == ([SITE], [])

    def test_a_run_that_chance_would_give_vouches_for_nothing(self):
        read = unlike(TRUE[:43]) + substituted(TRUE, SITE)[43:79] + unlike(TRUE[79:])
        assert changes(read, {SITE: LOW_QUALITY}, GENOME, least_run=5) == []


class TestTwoLengths:
    def test_a_safe_base_is_not_changed_to_make_low_coverage_kmers(self):
        low_depth = Known((TRUE[:SITE], TRUE[SITE + 1 :]), weak=(TRUE,))
        assert [changes(ALLELE, {SITE: cost}, low_depth, GENOME) for cost in (25, HIGH_QUALITY)] == [[SITE], []]

    def test_a_safe_base_that_another_copy_has_stays(self):
        short = Known((TRUE, ALLELE[40:80]))
        assert [changes(ALLELE, {SITE: cost}, GENOME, short) for cost in (25, HIGH_QUALITY)] == [[SITE], []]

    def test_short_kmers_alone_change_no_safe_base(self):
        read = substituted(TRUE, 30, 90)
        assert changes(read, {30: LOW_QUALITY}, Known(), GENOME) == [30]

    def test_a_low_quality_base_that_leads_into_another_copy_is_the_one_changed(self):
        copies = Known((TRUE, substituted(TRUE, 110, 115)))
        assert changes(substituted(TRUE, 110), {110: LOW_QUALITY}, copies, copies) == [110]

    def test_no_anchor_is_made_from_a_safe_base(self):
        sites = range(10, 120, 14)
        read = substituted(TRUE, *sites)
        assert changes(read, dict.fromkeys(sites, 30), GENOME, GENOME, paralogue_cost=200) == [*sites]
        assert changes(read, dict.fromkeys(sites, 31), GENOME, GENOME, paralogue_cost=200) == []

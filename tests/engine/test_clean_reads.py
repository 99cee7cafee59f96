"""Reads that the trust pass found clean skip correction, and nothing shows it."""

from pathlib import Path

import numpy as np
import pytest

import gpulighter
from gpulighter._backends.base import FilterId
from gpulighter._backends.cpu.backend import CpuBackend
from gpulighter._engine.clean_reads import CleanReads
from gpulighter._layout import (
    ALL_STRONG,
    DEPTH_CLASSES,
    EVERY_READ,
    LEVELS,
    MAX_K,
    STRONG,
    SUSPECT_MARK,
    THRESHOLDS,
    SampleRule,
    TrustRule,
)
from tests.support.reads import fastq, random_bases, simulate, substituted
from tests.support.rules import BUCKETS, RULE, K, Known, packed

READ_SETS = {
    "usual": {"lengths": [100]},
    "short ones": {"lengths": [5, 30, 100, 100]},
    "long ones": {"lengths": [100] * 30 + [900]},
}
OPTIONS = [{}, {"method": "lighter"}, {"protect_start": 12}, {"max_memory": "800k", "batch_size": 7, "discard": True}]


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("name", READ_SETS)
def test_the_output_is_that_of_correcting_every_read(tiny_cells, monkeypatch, name, options):
    Path("in.fq").write_text(fastq(simulate(size=3000, depth=40, error_rate=0.003, **READ_SETS[name]).reads))
    rows, correct = [], CpuBackend.correct

    def counting(backend, packed, *given):
        rows[-1].append(packed.batch.count)
        return correct(backend, packed, *given)

    def run():
        rows.append([])
        summary = gpulighter.correct("in.fq", device="cpu", annotate=True, **options)
        return summary.files, Path("in.cor.fq").read_bytes()

    monkeypatch.setattr(CpuBackend, "correct", counting)
    skipping = run()
    monkeypatch.setattr(CleanReads, "note", lambda *_: None)
    assert run() == skipping
    if name != "long ones":
        assert (sum(rows[0]) < sum(rows[1])) == ("protect_start" not in options)


def marks_after_trust(read, known):
    """With bars that no position reaches, so that the read adds nothing itself."""
    backend, thresholds = CpuBackend(), np.full((DEPTH_CLASSES, THRESHOLDS, MAX_K + 1), 255, np.uint8)
    backend.allocate(BUCKETS, (FilterId.SAMPLED, FilterId.TRUSTED))
    backend.merge_buckets(FilterId.TRUSTED, 0, known.buckets(K))
    rule = TrustRule(thresholds, 0, 1, STRONG, 0, EVERY_READ)
    return backend.trust([packed(read, {}).batch], SampleRule(K, 0, 1, LEVELS), rule).tolist()


@pytest.mark.parametrize(
    ("sites", "mark"),
    [
        ((), ALL_STRONG),
        *(((site,), SUSPECT_MARK + site) for site in (0, K - 1, K, 64, 253)),
        ((254,), 0),
        ((100, 101), 0),
    ],
)
def test_the_mark_names_a_lone_error_that_a_byte_can_name(sites, mark):
    true = random_bases(280, 1)
    assert marks_after_trust(substituted(true, *sites), Known((true,))) == [mark]


def test_a_suspect_whose_first_kmers_have_become_strong_since_changes_no_result():
    true, backend = random_bases(120, 1), CpuBackend()
    backend.allocate(BUCKETS, (FilterId.TRUSTED,))
    backend.merge_buckets(FilterId.TRUSTED, 0, Known((true,)).buckets(K))
    for site, suspect in ((60, 60), (10, 25), (110, 95)):
        read = substituted(true, site)
        marked = packed(read, {})._replace(marks=np.array([SUSPECT_MARK + suspect], np.uint8))
        edits = backend.correct(marked, RULE, True).edits.tolist()
        assert edits == backend.correct(packed(read, {}), RULE, True).edits.tolist() != []


@pytest.mark.parametrize(("max_memory", "has_suspects"), [(None, True), ("200k", False)])
def test_suspects_are_kept_only_where_there_is_room(monkeypatch, max_memory, has_suspects):
    marks, correct = [], CpuBackend.correct
    monkeypatch.setattr(CpuBackend, "correct", lambda *given: marks.extend(given[1].marks) or correct(*given))
    gpulighter.correct(simulate(size=3000, depth=300).write("in.fq"), device="cpu", max_memory=max_memory)
    assert (max(marks) >= SUSPECT_MARK) == has_suspects

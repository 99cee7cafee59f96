"""The ablation covers every tuned number, and judges by the spread between seeds."""

import importlib
import pkgutil

import numpy as np

from bench.ablation.section import _scores
from bench.ablation.settings import CHANGED_VALUES, OTHER_PURPOSES, PUBLISHED, REASONS_TO_KEEP
from bench.ablation.worker import Job, PanelSet, Score, sequences_in, worsening
from gpulighter import _tuning
from gpulighter._native.cache import writable_folder


def test_every_tuned_number_is_varied_or_has_another_purpose():
    others = {name for names in OTHER_PURPOSES.values() for name in names}
    for module in {module.name for module in pkgutil.iter_modules(_tuning.__path__)} - {*PUBLISHED}:
        numbers = vars(importlib.import_module(f"{_tuning.__name__}.{module}"))
        assert set(filter(str.isupper, numbers)) - others == set(CHANGED_VALUES[module])
        assert all(numbers[name] != value for name, value in CHANGED_VALUES[module].items())
        others -= set(numbers)
    assert not others
    assert REASONS_TO_KEEP.keys() <= {name for values in CHANGED_VALUES.values() for name in values}


def test_only_a_change_beyond_the_seeds_counts():
    by_seed = [Score(100, 10, 5000), Score(120, 11, 5000)]
    assert worsening(Score(120, 15, 5100), by_seed) is None and worsening(Score(0, 0, 5000), by_seed) is None
    assert worsening(Score(121, 10, 5000), by_seed) == "wrong bases 100 to 121"
    assert worsening(Score(100, 16, 5000), by_seed) == "false corrections 10 to 16"
    assert worsening(Score(100, 10, 0), by_seed) == "estimated genome size 5,000 to 0"


def test_a_changed_number_reaches_the_job(small, reads_fq, tmp_path):
    truth = np.array([list(true.encode()) for true in small.truth], np.uint8)
    np.savez("labels.npz", truth=truth, read=sequences_in(reads_fq.read_bytes(), truth.shape[1]))
    (tmp_path / "ablation-cache").symlink_to(writable_folder())
    job = Job([PanelSet("small", reads_fq.absolute(), tmp_path / "labels.npz", {})])
    assert _scores(job, tmp_path)["small"].wrong < 0.02 * small.errors
    unlearnable = job._replace(change=("gpulighter._tuning.survey", "MIN_SOLID_KMERS", 10**6))
    assert _scores(unlearnable, tmp_path)["small"] == (small.errors, 0, 0)

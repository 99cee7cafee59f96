"""The models of Quake and ZEC, fitted to spectra whose parameters are known."""

import numpy as np
import pytest

from gpulighter._stats import mixtures, zscores
from gpulighter._stats.miscalls import miscall_matrix


def test_the_z_threshold_is_the_trough_and_needs_two_peaks():
    random = np.random.default_rng(0)
    low, high = random.normal(-1, 0.3, 20000), random.normal(2, 0.3, 20000)
    assert zscores.trough(zscores.z_histogram(np.concatenate([low, high, [np.nan]]))) == pytest.approx(0.5, abs=0.15)
    assert zscores.trough(zscores.z_histogram(high)) is None
    assert zscores.trough(zscores.z_histogram(high[:0])) is None


def binned(values, bins):
    return np.bincount(np.ceil(values[(values > 0) & (values <= bins)]).astype(int) - 1, minlength=bins)


def test_quakes_fit_finds_known_parameters():
    random = np.random.default_rng(1)
    copies = random.zipf(3.5, 200_000)
    coverages = np.concatenate([random.gamma(1.3, 0.9, 600_000), random.normal(30 * copies, np.sqrt(45 * copies))])
    model = mixtures.fit_quake(binned(coverages, 130), 1, depth=24)
    assert model == pytest.approx((0.75, 1.3, 0.9, 30, 45, 3.5), rel=0.04)
    cutoff = mixtures.quake_cutoff(model)
    wrong, true = model.shares(np.array([cutoff - 0.01, cutoff + 0.01]))
    assert wrong / true == pytest.approx(1000, rel=0.05)


@pytest.mark.parametrize("variance", [45, 140])
def test_quakes_cutoff_does_not_follow_rounding_in_the_last_digits(variance):
    random = np.random.default_rng(3)
    spectrum = binned(np.concatenate([random.gamma(0.3, 2, 900_000), random.normal(30, variance**0.5, 200_000)]), 130)
    models = [mixtures.fit_quake(spectrum, 1, depth=24 * (1 + nudge * 1e-14)) for nudge in range(4)]
    assert len(set(map(mixtures.quake_cutoff, models))) == 1
    assert models[1:] == [pytest.approx(models[0], rel=1e-6)] * 3


def test_zecs_fit_finds_known_parameters():
    random = np.random.default_rng(2)
    wrong = np.ceil(random.gamma(0.8, 1.2, 500_000))
    true = np.rint(np.concatenate([random.normal(50, 6, 350_000), random.normal(25, 6, 150_000)]))
    spectrum = binned(np.concatenate([wrong, true]), 160)
    model = mixtures.fit_zec(spectrum, 1, depth=45)
    found = [*model.weights, model.shape, model.scale, *model.means, *model.deviations]
    assert found == pytest.approx([0.5, 0.35, 0.15, 0.8, 1.2, 50, 25, 6, 6], rel=0.05)
    best = min(range(2, 30), key=lambda cutoff: (wrong >= cutoff).sum() + (true < cutoff).sum())
    assert abs(mixtures.zec_cutoff(model, mixtures.edges_of(spectrum, 1)) - best) <= 1


@pytest.mark.parametrize("fit", [mixtures.fit_quake, mixtures.fit_zec])
@pytest.mark.parametrize(
    "spectrum", [np.zeros(50, int), np.eye(50, dtype=int)[0] * 999, np.arange(200) % 20 // 19 * 5000]
)
def test_a_spectrum_that_the_model_cannot_describe_is_a_failed_fit(fit, spectrum):
    with pytest.raises(mixtures.FitError):
        fit(spectrum, 1, depth=20)


def test_the_miscall_matrix_is_smoothed_over_qualities():
    miscalls = np.zeros((64, 4, 4), np.int64)
    miscalls[20, 0] = [0, 8000, 1000, 1000]
    matrix = miscall_matrix(miscalls)
    assert matrix[22, 0] == pytest.approx([0, 0.8, 0.1, 0.1], abs=0.001)
    assert matrix[50, 0] == pytest.approx([0, 1 / 3, 1 / 3, 1 / 3])

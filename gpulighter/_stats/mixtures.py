"""Mixture models of a k-mer spectrum. Bin i of a histogram holds coverages above i * width, up to (i + 1) * width."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from gpulighter._stats.arrays import Floats
from gpulighter._tuning.counting import MAX_MISFIT
from gpulighter._tuning.quake import QUAKE_ODDS

TINY = 1e-300
MAX_COPIES = 30
BFGS_TOLERANCE = 1e-9
CUTOFF_STEPS = 1000
EM_ROUNDS = 80
EM_TOLERANCE = 1e-7


class FitError(Exception):
    """The model does not describe the spectrum."""


class QuakeModel(NamedTuple):
    """Errors are Gamma. True k-mers are Gaussian, with mean and variance times a Zeta-distributed copy number."""

    error_share: float
    shape: float
    scale: float
    mean: float
    variance: float
    zeta: float

    def shares(self, edges: Floats) -> tuple[Floats, Floats]:
        """Return the shares of all k-mers that are wrong and that are true, in each bin."""
        copies = np.arange(1, MAX_COPIES + 1, dtype=np.float64)[:, None]
        weights = copies**-self.zeta / (copies**-self.zeta).sum()
        true = (weights * _gaussian_bins(edges, copies * self.mean, np.sqrt(copies * self.variance))).sum(axis=0)
        return self.error_share * _gamma_bins(edges, self.shape, self.scale), (1 - self.error_share) * true


class ZecModel(NamedTuple):
    """Errors are Gamma. True k-mers are two Gaussians, one for ordinary and one for GC-biased sequence."""

    weights: Floats  # errors first
    shape: float
    scale: float
    means: Floats
    deviations: Floats

    def components(self, edges: Floats) -> Floats:
        # A whole count c is the top of its bin, and stands for c - 1/2 to c + 1/2 under a Gaussian.
        gaussians = _gaussian_bins(edges + 0.5, self.means[:, None], self.deviations[:, None])
        return self.weights[:, None] * np.vstack([_gamma_bins(edges, self.shape, self.scale), gaussians])

    def shares(self, edges: Floats) -> tuple[Floats, Floats]:
        components = self.components(edges)
        return components[0], components[1:].sum(axis=0)


def _gamma_bins(edges: Floats, shape: float, scale: float) -> Floats:
    """Return the probability that a Gamma distribution gives to each bin of a histogram."""
    return np.maximum(-np.diff(special.gammaincc(shape, edges / scale)), 0.0)


def _gaussian_bins(edges: Floats, means: Floats, deviations: Floats) -> Floats:
    """Return the probability that each Gaussian gives to each bin of a histogram."""
    return np.diff(special.ndtr((edges - means) / deviations))


def edges_of(kmers: NDArray[np.int64], width: float) -> Floats:
    """Return the edges of a k-mer spectrum's bins, which are `width` wide."""
    return np.arange(len(kmers) + 1.0) * width


def _error_share_below(kmers: NDArray[np.int64], edges: Floats, coverage: float) -> float:
    """Return the share of k-mers below this coverage, as a first guess of the share of errors."""
    if np.count_nonzero(kmers) < 4:
        raise FitError("the spectrum has too few distinct coverages")
    return float(np.clip(kmers[edges[:-1] < coverage].sum() / kmers.sum(), 0.01, 0.99))


def _check(model: QuakeModel | ZecModel, kmers: NDArray[np.int64], edges: Floats) -> None:
    """Raise FitError unless the model describes the spectrum, with separate peaks for wrong and true k-mers."""
    wrong, true = model.shares(edges)
    if not (np.isfinite(wrong).all() and np.isfinite(true).all() and true.sum() > 0):
        raise FitError("the fit did not converge")
    if np.abs((wrong + true) / (wrong + true).sum() - kmers / kmers.sum()).sum() / 2 > MAX_MISFIT:
        raise FitError("the fitted curve is far from the spectrum")
    if true.max() <= wrong[np.argmax(true)] or np.argmax(wrong) >= np.argmax(true):
        raise FitError("errors and true k-mers do not form separate peaks")


def fit_quake(kmers: NDArray[np.int64], width: float, depth: float) -> QuakeModel:
    """Fit Quake's model by maximum likelihood with BFGS, starting from a rough `depth`."""
    edges, observed = edges_of(kmers, width), kmers / max(int(kmers.sum()), 1)

    def model_of(free: Floats) -> QuakeModel:
        shape, scale, mean, variance, zeta = np.exp(np.clip(free[1:], [-5, -8, -3, -5, -5], [8, 12, 20, 30, 3]))
        return QuakeModel(float(special.expit(free[0])), shape, scale, mean, variance, 1 + zeta)

    def surprise(free: Floats) -> float:
        wrong, true = model_of(free).shares(edges)
        return -float(observed @ np.log((wrong + true) / max((wrong + true).sum(), TINY) + TINY))

    start = [special.logit(_error_share_below(kmers, edges, depth / 4)), *np.log([1.5, 0.7, depth, 2 * depth, 3])]
    with np.errstate(all="ignore"):
        # Where a looser search stops depends on how the CPU rounds, and the cutoff would follow it.
        model = model_of(optimize.minimize(surprise, start, method="BFGS", jac="3-point", tol=BFGS_TOLERANCE).x)
        _check(model, kmers, edges)
    return model


def quake_cutoff(model: QuakeModel) -> float:
    """Return the highest coverage at which errors still outnumber true k-mers QUAKE_ODDS times.

    Where the odds never reach that, as at low coverage, their square root is used, and then even odds.
    """
    # A step that is a power of two keeps the fit's last digits out of the cutoff.
    edges = np.arange(0, model.mean, 2.0 ** np.floor(np.log2(model.mean / CUTOFF_STEPS)))
    wrong, true = model.shares(edges)
    odds = wrong / (true + TINY)
    beyond_peak = edges[1:] > max(model.shape * model.scale, 1.0)
    for wanted in (QUAKE_ODDS, QUAKE_ODDS**0.5, 1):
        if len(enough := np.flatnonzero((odds >= wanted) & beyond_peak)):
            return float(edges[enough[-1] + 1])
    raise FitError("errors outnumber true k-mers at no coverage above 1")


def _refit_gamma(model: ZecModel, edges: Floats, kmers: Floats) -> tuple[float, float]:
    """Return the shape and scale of the Gamma distribution that fits the k-mers assigned to errors."""

    def surprise(free: Floats) -> float:
        shape, scale = np.exp(np.clip(free, -6, 9))
        return -float(kmers @ np.log(_gamma_bins(edges, shape, scale) + TINY)) / max(kmers.sum(), TINY)

    found = optimize.minimize(
        surprise, np.log([model.shape, model.scale]), method="Nelder-Mead", options={"maxfev": 40}
    )
    shape, scale = np.exp(np.clip(found.x, -6, 9))
    return shape, scale


def fit_zec(kmers: NDArray[np.int64], width: float, depth: float) -> ZecModel:
    """Fit ZEC's model by expectation maximisation, starting from a rough `depth`."""
    edges = edges_of(kmers, width)
    counts, errors = edges[1:] - (width - 1) / 2, _error_share_below(kmers, edges, depth / 4)
    weights, means = np.array([errors, 0.8 * (1 - errors), 0.2 * (1 - errors)]), np.array([depth, 0.7 * depth])
    model, previous = ZecModel(weights, 1.0, max(0.4, depth / 100), means, np.sqrt(means) * [1, 1.5]), -np.inf
    with np.errstate(all="ignore"):
        for _ in range(EM_ROUNDS):
            components = model.components(edges) + TINY
            likelihood = float(kmers @ np.log(components.sum(axis=0)) / kmers.sum())
            if not likelihood - previous > EM_TOLERANCE:
                break
            assigned, previous = kmers * components / components.sum(axis=0), likelihood
            totals = assigned.sum(axis=1) + TINY
            means = assigned[1:] @ counts / totals[1:]
            variances = (assigned[1:] * (counts - means[:, None]) ** 2).sum(axis=1) / totals[1:]
            gamma = _refit_gamma(model, edges, assigned[0])
            model = ZecModel(totals / totals.sum(), *gamma, means, np.sqrt(np.maximum(variances, 0.25)))
        _check(model, kmers, edges)
    return model


def zec_cutoff(model: ZecModel, edges: Floats) -> int:
    """Return the paper's f0: the lowest solid count that misclassifies the fewest k-mers."""
    wrong, true = model.shares(edges)
    return max(round(edges[np.argmin(np.cumsum(true - wrong)) + 1]) + 1, 2)

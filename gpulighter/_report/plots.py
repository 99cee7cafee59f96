"""The report's plots, as SVG. Text stays text, so it can be searched and copied."""

import io
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpulighter._blocks.tally import CALLS, Detail
from gpulighter._methods.base import Fit
from gpulighter._stats.spectrum import Estimate, Spectrum

SIZE = (5.4, 3.4)
STYLE: dict[str, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "gpulighter",
    "text.parse_math": False,
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
BAR_COLOUR = "#b8c4d0"
SPECTRUM_DEPTHS = 3
SPECTRUM_BINS = 150

# matplotlib's settings and fonts are shared by all threads.
_one_at_a_time = threading.Lock()


@contextmanager
def styled() -> Iterator[None]:
    """Have plots look the same whatever the user's own settings are, and put those back afterwards."""
    with _one_at_a_time, style.context(["default", STYLE]):
        yield


def _axes(x_label: str, y_label: str) -> Axes:
    axes = Figure(SIZE, layout="constrained").add_subplot()
    axes.set(xlabel=x_label, ylabel=y_label)
    return axes


def _log_scale(axes: Axes) -> None:
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.0f}" if value >= 1 else f"{value:g}")
    axes.yaxis.set_minor_formatter(lambda *_: "")


def _svg(axes: Axes) -> str:
    text = io.StringIO()
    metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
    axes.get_figure(root=True).savefig(text, format="svg", metadata=metadata)  # type: ignore[union-attr]
    return text.getvalue()[text.getvalue().index("<svg") :]


def sketched_spectrum(spectrum: Spectrum, estimate: Estimate | None) -> str:
    """Plot the survey's k-mer spectrum, with the typical depth."""
    if len(spectrum.counts) == 0:
        return ""
    axes = _axes(f"times a {spectrum.k}-mer is seen", "distinct k-mers")
    span = max(round(SPECTRUM_DEPTHS * estimate.kmer_depth) if estimate else 0, 20)
    width = -(-span // SPECTRUM_BINS)
    kmers = np.bincount((spectrum.counts[spectrum.counts <= span] - 1) // width, minlength=span // width)
    axes.stairs(kmers * spectrum.scale, np.arange(len(kmers) + 1) * width + 0.5, fill=True, color=BAR_COLOUR)
    if estimate:
        axes.axvline(
            estimate.kmer_depth, color="C0", linestyle=":", label=f"typical true k-mer ({estimate.kmer_depth:.0f})"
        )
        axes.legend()
    axes.set_ylim(spectrum.scale / 2, 2 * spectrum.scale * int(kmers.max(initial=5)))
    _log_scale(axes)
    return _svg(axes)


def fitted_spectrum(fit: Fit, k: int) -> str:
    """Plot a counting method's k-mer spectrum, with its model and cutoff."""
    axes = _axes(f"coverage of a {k}-mer", "distinct k-mers")
    width = fit.coverages[0]
    axes.stairs(fit.kmers, np.append(0, fit.coverages), fill=True, color=BAR_COLOUR)
    for (name, curve), colour in zip(fit.curves.items(), ("C3", "C0"), strict=False):
        axes.plot(fit.coverages - width / 2, curve, color=colour, label=f"model: {name}")
    axes.axvline(fit.cutoff, color="black", linestyle="--", label=f"cutoff ({fit.cutoff:.3g})")
    axes.set_ylim(0.5, 2 * int(fit.kmers.max(initial=5)))
    _log_scale(axes)
    axes.legend()
    return _svg(axes)


def by_cycle(details: Sequence[Detail]) -> str:
    """Plot the share of bases corrected in each cycle.

    Inputs are named by number, as a legend has no room for paths.
    """
    axes = _axes("cycle", "bases corrected (%)")
    for number, detail in enumerate(details, 1):
        reads = np.cumsum(detail.reads_by_length[::-1])[::-1][1:-1]
        cycles = np.flatnonzero(reads)
        axes.plot(cycles + 1, 100 * detail.changes_by_cycle[cycles] / reads[cycles], label=f"input {number}")
    axes.set_ylim(bottom=0)
    if len(details) > 1:
        axes.legend(ncols=-(-len(details) // 8))
    return _svg(axes)


def substitutions(detail: Detail) -> str:
    """Plot how often each base was corrected to each other."""
    axes, counts = _axes("corrected to", "base as read"), detail.substitutions[:, :-1]
    axes.pcolormesh(counts, cmap="Blues", vmin=0, vmax=int(counts.max(initial=1)))
    axes.set_xticks(np.arange(len(CALLS) - 1) + 0.5, list(CALLS[:-1]))
    axes.set_yticks(np.arange(len(CALLS)) + 0.5, list(CALLS))
    axes.invert_yaxis()
    for (old, new), count in np.ndenumerate(counts):
        if old != new:
            colour = "white" if count > 0.6 * counts.max() else "black"
            axes.text(new + 0.5, old + 0.5, f"{count:,}", ha="center", va="center", color=colour)
    return _svg(axes)


def by_quality(detail: Detail) -> str:
    """Plot the share of bases corrected at each quality, beside the share that the quality predicts."""
    axes = _axes("reported quality (Phred)", "fraction of bases corrected")
    seen, wrong = np.flatnonzero(detail.bases_by_quality), np.flatnonzero(detail.changes_by_quality)
    ends = np.array([max(seen[0] - 1, 0), seen[-1] + 1])
    axes.plot(ends, 10.0 ** (-ends / 10), color="grey", linestyle="--", label="expected from the quality")
    axes.plot(
        wrong, detail.changes_by_quality[wrong] / detail.bases_by_quality[wrong], "o", markersize=4, label="observed"
    )
    _log_scale(axes)
    axes.legend()
    return _svg(axes)


def by_sample(values: Sequence[float | None], label: str) -> str:
    """Plot a bar for each sample, named by its number in the page's table. One without a value leaves a gap."""
    if not any(values):
        return ""
    axes = _axes("sample", label)
    axes.bar(np.arange(len(values)) + 1, [value or 0 for value in values], color=BAR_COLOUR)
    axes.locator_params("x", integer=True)
    return _svg(axes)

"""The one plot for the docs, drawn from the Speed and Accuracy tables."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bench.harness import Table

OURS, THEIRS = "#1f6fb2", "#b8c4d0"


def _number(cell: str) -> float:
    return float(cell.split()[0].replace(",", ""))


def plot(speed: Table, accuracy: Table, path: Path) -> None:
    figure = Figure((10, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    labels = [f"{row[1]} ({row[0]})" for row in speed.rows]
    colours = [THEIRS if row[1] == "Lighter" else OURS for row in speed.rows]
    left.bar_label(left.barh(labels, [_number(row[2]) for row in speed.rows], color=colours), fmt=" %.1f")
    left.set(xlabel="wall time (s)", title="E. coli, 35x", xmargin=0.15)
    places = np.arange(len(accuracy.rows))
    for shift, column, colour, name in ((-0.2, 4, THEIRS, "Lighter"), (0.2, 2, OURS, "gpulighter")):
        right.barh(places + shift, [_number(row[column]) for row in accuracy.rows], 0.4, color=colour, label=name)
    right.set_yticks(places, [row[0] for row in accuracy.rows])
    right.set(xlabel="errors left", xscale="log", title="1 Mb of E. coli")
    right.legend(frameon=False)
    for axes in (left, right):
        axes.invert_yaxis()
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)

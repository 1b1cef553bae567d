"""The picture of a batch: how strong the evidence is, when the changes fall, and the clearest series."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hetcp_jax.plots import marks, timeline
from hetcp_jax.plots.canvas import CHANGE, DATA, QUIET, finish, new_figure
from hetcp_jax.plots.data import Panel

_DATE_BINS = 40
# Ranks get a logarithmic axis from here on, or the few series that matter would be squeezed into a corner.
_MANY_SERIES = 50
_MOST_DOTS = 2000


def draw(
    title: list[str],
    log_pvalues: np.ndarray,
    thresholds: np.ndarray,
    dates: np.ndarray,
    labels: pd.Index | None,
    panels: list[Panel],
) -> Figure:
    """`log_pvalues` and their `thresholds` are in order of rank, and the first ones have `dates`.

    Those are positions in `labels`, or percentages if the series share no labels.
    """
    rows = -(-len(panels) // 2)
    figure = new_figure(3.2 + 1.6 * rows, *title)
    grid = figure.add_gridspec(1 + rows, 2, height_ratios=[1.6] + [1.0] * rows)
    _draw_evidence(figure.add_subplot(grid[0, 0]), log_pvalues, thresholds, len(dates))
    _draw_dates(figure.add_subplot(grid[0, 1]), dates, labels)
    for cell, panel in enumerate(panels, 2):
        ax = figure.add_subplot(grid[divmod(cell, 2)])
        marks.series(ax, timeline.place(ax, panel.labels, ticks=4), panel, legend=False, linewidth=0.7)
    return figure


def _draw_evidence(ax: Axes, log_pvalues: np.ndarray, thresholds: np.ndarray, found: int) -> None:
    count = len(log_pvalues)
    ranks = np.arange(1, count + 1)
    if count > _MOST_DOTS:
        ranks = np.unique(np.geomspace(1, count, _MOST_DOTS).round().astype(int))
    evidence = -log_pvalues[ranks - 1] / np.log(10)
    for chosen, color in ((ranks <= found, CHANGE), (ranks > found, DATA)):
        ax.plot(ranks[chosen], evidence[chosen], "o", color=color, markersize=3.5)
    ax.plot(ranks, -np.log10(thresholds[ranks - 1]), "--", color=QUIET, linewidth=1, label="threshold")
    if count >= _MANY_SERIES:
        ax.set_xscale("log")
    else:
        ax.locator_params("x", integer=True)
    # Linear up to p = 0.001, where the threshold lies, and logarithmic beyond.
    ax.set_yscale("symlog", linthresh=3)
    ax.set_ylim(0, 1.3 * evidence[np.isfinite(evidence)].max(initial=3))
    powers = [power for power in (0, 1, 2, 3, 10, 30, 100, 1000) if power < ax.get_ylim()[1]]
    ax.set_yticks(powers, [f"{10.0**-power:g}" if power <= 3 else f"1e-{power}" for power in powers])
    ax.set_yticks([], minor=True)
    ax.set_xlabel("rank", fontsize=9)
    finish(ax, "P-values")


def _draw_dates(ax: Axes, dates: np.ndarray, labels: pd.Index | None) -> None:
    if labels is not None:
        at = timeline.place(ax, labels, ticks=4)
        dates, span = at[dates], (at[0], at[-1])
    else:
        span = (0, 100)
        ax.set_xlim(span)
        ax.set_xlabel("% of the way through each series", fontsize=9)
    counts, edges = np.histogram(dates, _DATE_BINS, span)
    ax.stairs(counts, edges, fill=True, color=CHANGE)
    ax.set_ylim(0, 1.05 * max(int(counts.max()), 1))
    ax.locator_params("y", integer=True)
    finish(ax, "Number of changes by date")

"""The picture of a batch: how strong the evidence is, when the changes fall, and the clearest series."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hetcp_jax.plots import marks, timeline
from hetcp_jax.plots.canvas import CHANGE, DATA, QUIET, finish, new_figure, shorten
from hetcp_jax.results.result import Result
from hetcp_jax.results.summary import format_pvalue

_SHOWN_SERIES = 6
_DATE_BINS = 40
# Ranks get a logarithmic axis from here on, or the few series that matter would be squeezed into a corner.
_MANY_SERIES = 50
_MOST_DOTS = 2000


def draw(result: Result) -> Figure:
    batch, log_pvalues = result._problem.batch, np.ravel(result.log_pvalue)
    tested = int(np.sum(~np.isnan(log_pvalues)))
    ranked = np.argsort(log_pvalues, kind="stable")[:tested]
    found = np.ravel(result.adjusted_pvalue("bh")) <= result.alpha
    title = [
        f"{result.method}: {found.sum():,} of {tested:,} series changed, "
        f"at a false discovery rate of {100 * result.alpha:g}%"
    ]
    if tested < batch.count:
        title.append(f"{batch.count - tested:,} more could not be tested")
    if walks := np.sum(result.random_walk):
        title.append(f"Warning: {walks:,} look like a random walk, so their p-values are not reliable")
    shown = ranked[:_SHOWN_SERIES]
    rows = -(-len(shown) // 2)
    figure = new_figure(3.2 + 1.6 * rows, *title)
    grid = figure.add_gridspec(1 + rows, 2, height_ratios=[1.6] + [1.0] * rows)
    _draw_evidence(figure.add_subplot(grid[0, 0]), log_pvalues[ranked], int(found.sum()), result.alpha)
    _draw_dates(figure.add_subplot(grid[0, 1]), result, np.flatnonzero(found))
    for cell, row in enumerate(shown, 2):
        ax = figure.add_subplot(grid[divmod(cell, 2)])
        values, labels = result._series(row)
        at = timeline.place(ax, labels, ticks=4)
        marks.line(ax, at, values[: len(at)], linewidth=0.7)
        if found[row]:
            means = [np.ravel(side)[row] for side in (result.mean_before, result.mean_after)]
            interval = result.change_interval.reshape(-1, 2)[row]
            marks.regimes(ax, at, np.ravel(result.change_index)[row], interval, means)
        finish(ax, f"{shorten(batch.title(row), 32)}: p = {format_pvalue(log_pvalues[row])}", legend=False)
    return figure


def _draw_evidence(ax: Axes, log_pvalues: np.ndarray, found: int, alpha: float) -> None:
    count = len(log_pvalues)
    ranks = np.arange(1, count + 1)
    if count > _MOST_DOTS:
        ranks = np.unique(np.geomspace(1, count, _MOST_DOTS).round().astype(int))
    evidence = -log_pvalues[ranks - 1] / np.log(10)
    for chosen, color in ((ranks <= found, CHANGE), (ranks > found, DATA)):
        ax.plot(ranks[chosen], evidence[chosen], "o", color=color, markersize=3.5)
    ax.plot(ranks, -np.log10(alpha * ranks / count), "--", color=QUIET, linewidth=1, label="threshold")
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


def _draw_dates(ax: Axes, result: Result, rows: np.ndarray) -> None:
    batch, changes = result._problem.batch, np.ravel(result.change_index)[rows]
    if len(batch.indexes) == 1 and np.ptp(batch.lengths) == 0:
        at = timeline.place(ax, batch.labels(0), ticks=4)
        dates, span = at[changes], (at[0], at[-1])
    else:
        dates, span = 100 * changes / batch.lengths[rows], (0, 100)
        ax.set_xlim(span)
        ax.set_xlabel("% of the way through each series", fontsize=9)
    counts, edges = np.histogram(dates, _DATE_BINS, span)
    ax.stairs(counts, edges, fill=True, color=CHANGE)
    ax.set_ylim(0, 1.05 * max(counts.max(), 1))
    ax.locator_params("y", integer=True)
    finish(ax, "Number of changes by date")

"""The pictures of a whole batch: the evidence of its tests, and the heat map of a joint test."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hetcp_jax.plots import Subplot, canvas, marks
from hetcp_jax.plots.canvas import BAND, CHANGE, DATA, LITERAL, QUIET, finish, new_figure
from hetcp_jax.text import shorten
from hetcp_jax.times.axis import format_label

_DATE_BINS = 40
# Ranks get a logarithmic axis from here on, or the few series that matter would be squeezed into a corner.
_MANY_SERIES = 50
_MOST_DOTS = 2000


def draw_overview(
    title: list[str],
    log_pvalues: np.ndarray,
    thresholds: np.ndarray,
    dates: np.ndarray,
    labels: pd.Index | None,
    panels: list[Subplot],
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
        marks.series(ax, canvas.place(ax, panel.labels, ticks=4), panel, legend=False, linewidth=0.7)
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
        at = canvas.place(ax, labels, ticks=4)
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


# Neighbours are averaged into at most so many cells. That also brings out a faint change in many series.
_MOST_ROWS, _MOST_COLUMNS = 100, 400
_NAMED_ROWS = 40
# The colours span this share of the cells.
_SPANNED = 0.98


class Sheet(NamedTuple):
    """Standardised series in the order in which they are drawn, with NaN in their gaps."""

    values: np.ndarray
    names: pd.Index
    labels: pd.Index


def _starts(count: int, most: int) -> np.ndarray:
    return np.arange(0, count, -(-count // most))


def _cells(values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    sums, counts = (
        np.add.reduceat(np.add.reduceat(table, rows), columns, 1)
        for table in (np.nan_to_num(values), np.isfinite(values).astype(float))
    )
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


def _mark(ax: Axes, edges: np.ndarray, indices: np.ndarray, intervals: np.ndarray, moved: np.ndarray) -> None:
    """A line at each date, which is thick at the series that moved, and its interval above the map."""
    for number, (date, (low, high), rows) in enumerate(zip(indices, intervals, moved, strict=True)):
        at, first, last = edges[date], *np.flatnonzero(np.diff(np.r_[False, rows, False])).reshape(-1, 2).T
        labels = ["date, with its 95% interval", "series that moved"] if number == 0 else ["", ""]
        ax.axvline(at, color="black", linewidth=0.8, label=labels[0])
        ax.vlines(np.full(len(first), at), first, last, "black", linewidth=3.5, label=labels[1])
        top = ax.get_xaxis_transform()
        ax.plot(edges[[low, high]], [1, 1], "|-", color="black", linewidth=2, transform=top, clip_on=False)


def draw_heat_map(
    title: list[str],
    sheet: Sheet,
    indices: np.ndarray,
    intervals: np.ndarray,
    moved: np.ndarray,
    seasonal: bool,
) -> Figure:
    """`moved` has a row for each change."""
    (count, length), figure = sheet.values.shape, new_figure(min(3 + 0.14 * len(sheet.names), 7.5), *title)
    ax = figure.add_subplot()
    at = canvas.place(ax, sheet.labels)
    edges = np.r_[at[0], at[:-1] / 2 + at[1:] / 2, at[-1]]
    rows, columns = _starts(count, _MOST_ROWS), _starts(length, _MOST_COLUMNS)
    cells = _cells(sheet.values, rows, columns)
    reach = float(np.nanquantile(np.abs(cells), _SPANNED)) or 1.0
    corners = edges[np.r_[columns, length]], np.r_[rows, count]
    mesh = ax.pcolormesh(*corners, cells, cmap="RdBu_r", vmin=-reach, vmax=reach, rasterized=True)
    averaged = ", averaged over neighbours" * (cells.shape != sheet.values.shape)
    figure.colorbar(mesh, label=f"standard deviations from the mean{averaged}", extend="both", aspect=35)
    _mark(ax, edges, indices, intervals, moved)
    ax.set(ylim=(count, 0), facecolor=BAND)
    if count <= _NAMED_ROWS:
        names = [shorten(format_label(name), 28) for name in sheet.names]
        ax.set_yticks(np.arange(count) + 0.5, names, **LITERAL)
    else:
        ax.set_ylabel("series", fontsize=9)
    order = "By size of change" if len(indices) else "Series"
    finish(ax, order + ", without seasons" * seasonal)
    return figure

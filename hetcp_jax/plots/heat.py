"""The picture of a panel: a heat map with a row for each series."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hetcp_jax.plots import timeline
from hetcp_jax.plots.canvas import BAND, LITERAL, finish, new_figure
from hetcp_jax.plots.labels import format_label, shorten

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


def draw(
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
    at = timeline.place(ax, sheet.labels)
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

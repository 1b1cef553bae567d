"""The figure, the colours, the text and the axis of time that all pictures share."""

import io
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hetcp_jax.text import shorten
from hetcp_jax.times.axis import STANDARD, TimeAxis, format_label

# Blue and vermilion stay apart for colour-blind readers.
DATA, CHANGE, QUIET, BAND = "#0072b2", "#d55e00", "0.45", "0.87"
WIDTH = 9.0  # inches
_TITLE_CHARACTERS = 95
# Keeps matplotlib from reading a name such as "$x^$" as a formula.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


class Picture(Figure):
    """A figure that a notebook shows even when pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def new_figure(height: float, *title: str) -> Figure:
    """An empty figure under these lines of text."""
    figure = Picture(figsize=(WIDTH, height), layout="constrained")
    figure.suptitle(
        "\n".join(textwrap.fill(line, _TITLE_CHARACTERS) for line in title), fontsize=11, **LITERAL
    )
    return figure


def finish(ax: Axes, title: str, legend: bool = True) -> None:
    """Put the title and the legend above a panel, where they hide no data."""
    ax.set_title(title, loc="left", fontsize=10, **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=9)
    if legend and ax.get_legend_handles_labels()[0]:
        box = ax.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize=9, borderaxespad=0
        )
        for text in box.get_texts():
            text.set(**LITERAL)


# Matplotlib holds dates as days in a float, so it cannot draw ticks over a shorter span than this.
_SHORTEST_DAYS = 1 / 86_400
# Its ticks must fall in the years 1 to 9999, and they overshoot the data.
_YEARS = range(1000, 9000)
_LONGEST_TICK = 25
# Characters of tick labels that fit beside each other for each tick that was asked for.
_CHARACTERS_PER_TICK = 12


def _days(axis: TimeAxis) -> np.ndarray | None:
    if axis.calendar != STANDARD or not axis.is_timed:
        return None
    try:
        stamps = axis.utc
    except pd.errors.OutOfBoundsDatetime:
        return None
    if stamps.min().year not in _YEARS or stamps.max().year not in _YEARS:
        return None
    days = dates.date2num(stamps.to_numpy())
    return days if days[-1] - days[0] >= _SHORTEST_DAYS else None


def place(ax: Axes, index: pd.Index, ticks: int = 8) -> np.ndarray:
    """Set up the axis and return where each value goes on it.

    Increasing dates and numbers are drawn to scale. Any other index is drawn by position, with its labels.
    """
    axis = TimeAxis(index)
    days = _days(axis)
    at = axis.readings if axis.kind == "numbers" else days
    if at is None or not (np.isfinite(at).all() and (np.diff(at) >= 0).all() and at[-1] > at[0]):
        at = np.arange(len(index), dtype=np.float64)
        _label_positions(ax, index, ticks)
    elif days is not None:
        zone = axis.zone or "UTC"
        locator = dates.AutoDateLocator(zone, minticks=max(ticks // 2 - 1, 2), maxticks=ticks + 2)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
    else:
        ax.locator_params("x", nbins=ticks, integer=index.dtype.kind != "f")
    ax.set_xlim(at[0], at[-1])
    return at


def _label_positions(ax: Axes, index: pd.Index, ticks: int) -> None:
    def spread(count: int) -> tuple[np.ndarray, list[str]]:
        where = np.unique(((np.arange(count) + 0.5) * len(index) / count).astype(int))
        return where, [shorten(format_label(label), _LONGEST_TICK) for label in index[where]]

    longest = max(_CHARACTERS_PER_TICK, *map(len, spread(ticks)[1]))
    where, labels = spread(max(ticks * _CHARACTERS_PER_TICK // longest, 1))
    for panel in ax.get_shared_x_axes().get_siblings(ax):  # they share the words, but not their style
        panel.set_xticks(where, labels, **LITERAL)

"""The picture of a change at a known date: the series, beside what would have happened without it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hetcp_jax.plots import marks, timeline
from hetcp_jax.plots.canvas import CHANGE, QUIET, finish, new_figure
from hetcp_jax.plots.data import EffectPanel


def _date(ax: Axes, at: np.ndarray, index: int) -> None:
    ax.axvline(at[index - 1] / 2 + at[index] / 2, color="black", linewidth=0.8, linestyle=":")


def _after(panel: EffectPanel, values: np.ndarray) -> np.ndarray:
    return np.where(np.arange(len(values)) >= panel.index_of_change, values, np.nan)


def series(ax: Axes, at: np.ndarray, panel: EffectPanel, legend: bool) -> None:
    marks.line(ax, at, panel.values)
    later = _after(panel, panel.fitted)
    marks.line(ax, at, np.where(np.isnan(later), panel.fitted, np.nan), CHANGE, 1.4, marker="", label="fit")
    marks.line(ax, at, later, CHANGE, 1.4, marker="")
    without = _after(panel, panel.counterfactual)
    marks.line(ax, at, without, "0.2", 1.4, marker="", linestyle="--", label="without the change")
    _date(ax, at, panel.index_of_change)
    finish(ax, panel.title, legend)


def one_series(title: list[str], panel: EffectPanel, level: str) -> Figure:
    """`level` is that of the interval, in words."""
    figure = new_figure(6.5, *title)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    at, start = timeline.place(top, panel.labels), panel.index_of_change
    series(top, at, panel, True)
    bottom.axhline(0, color=QUIET, linewidth=0.5)
    marks.line(bottom, at, panel.values - panel.counterfactual)
    effect = _after(panel, panel.fitted - panel.counterfactual)
    marks.line(bottom, at, effect, CHANGE, 1.8, marker="", label="effect")
    if panel.bounds is not None and np.isfinite(panel.bounds).all():
        marks.band(
            bottom, at[start:], *panel.bounds[:, start:], color=(CHANGE, 0.2), label=f"{level} interval"
        )
    _date(bottom, at, start)
    finish(bottom, "Series less what would have happened")
    return figure

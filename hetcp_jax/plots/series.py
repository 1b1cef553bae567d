"""The pictures that show series over time: of a test, segments, a known date and a monitor."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hetcp_jax.plots import Cusums, EffectPlot, Subplot, Watch, canvas, marks
from hetcp_jax.plots.canvas import BAND, CHANGE, QUIET, finish, new_figure
from hetcp_jax.text import shorten

_NORMAL_95 = 1.96
# A CUSUM whose spread is below this share of its largest is pinned to zero by the fit.
_PINNED = 1e-6
# More names than this do not fit in a legend.
_MOST_NAMED_SCORES = 4


def draw_test(title: list[str], panels: list[Subplot], diagnostics: Cusums | None) -> Figure:
    """The first panel is the series, and any others are derived from it."""
    heights = [2.0] + [1.3] * (len(panels) - 1) + ([1.3, 0.9] if diagnostics else [])
    figure = new_figure(1 + 1.3 * sum(heights), *title)
    axes = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    at = canvas.place(axes[-1], panels[0].labels)
    for row, panel in enumerate(panels):
        marks.series(axes[row], at, panel, legend=row == 0)
    if diagnostics:
        at, (cusums, deviations, names, level) = at[pd.notna(panels[0].values)], diagnostics
        if len(cusums) == 1:
            _draw_cusum(axes[-2], at, cusums[0], deviations[0])
        else:
            _draw_scores(axes[-2], at, cusums, deviations, names)
        marks.variance_profile(axes[-1], at, level)
    return figure


def _draw_cusum(ax: Axes, at: np.ndarray, path: np.ndarray, deviation: np.ndarray) -> None:
    reach = _NORMAL_95 * deviation
    marks.band(ax, at, -reach, reach, color=BAND, label="95% pointwise band if nothing changed")
    ax.axhline(0, color=QUIET, linewidth=0.5)
    marks.line(ax, at, path, linewidth=1.3, marker="")
    finish(ax, "CUSUM")


def _draw_scores(
    ax: Axes, at: np.ndarray, paths: np.ndarray, deviations: np.ndarray, names: list[str]
) -> None:
    """Each score has a band of its own, so each is divided by its own spread."""
    ax.axhspan(-_NORMAL_95, _NORMAL_95, color=BAND, linewidth=0)
    free = deviations > _PINNED * deviations.max(axis=1, keepdims=True)
    ratios = np.divide(paths, deviations, out=np.full_like(paths, np.nan), where=free)
    named = np.argsort(-np.nansum(ratios**2, axis=1))[:_MOST_NAMED_SCORES].tolist()
    for row, ratio in enumerate(ratios):
        # The space keeps the legend from skipping a name that starts with an underscore.
        color, label = (
            (f"C{named.index(row)}", f" {shorten(names[row], 12)}") if row in named else (QUIET, "")
        )
        marks.line(ax, at, ratio, color, marker="", label=label)
    finish(ax, "Score CUSUMs over their spread; 95% band")


def draw_segments(title: list[str], panels: list[Subplot], noise_level: np.ndarray) -> Figure:
    """Views of one series and any coefficients, over the size of its noise where it has values."""
    terms = sum(panel.values is None for panel in panels)
    figure = new_figure(3.0 + 2.0 * (len(panels) - terms) + 1.2 * terms, *title)
    heights = [1.3 if panel.values is None else 2.5 for panel in panels] + [1]
    *tops, bottom = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    at = canvas.place(tops[0], panels[0].labels)
    for row, (ax, panel) in enumerate(zip(tops, panels, strict=True)):
        marks.series(ax, at, panel, row <= len(panels) - terms)
    marks.variance_profile(bottom, at[pd.notna(panels[0].values)], noise_level)
    return figure


def draw_stacked(title: list[str], panels: Sequence[Subplot | EffectPlot | Watch]) -> Figure:
    """Panels with a time axis each, and a legend above the first."""
    figure = new_figure(1 + 1.5 * len(panels), *title)
    painters: dict[type, Callable[..., None]] = {
        Subplot: marks.series,
        EffectPlot: _effect,
        Watch: _draw_stream,
    }
    for place, panel in enumerate(panels, 1):
        ax = figure.add_subplot(len(panels), 1, place)
        painters[type(panel)](
            ax, canvas.place(ax, panel.labels), panel, place == 1 and panel.values is not None
        )
    return figure


def _date(ax: Axes, at: np.ndarray, index: int) -> None:
    ax.axvline(at[index - 1] / 2 + at[index] / 2, color="black", linewidth=0.8, linestyle=":")


def _after(panel: EffectPlot, values: np.ndarray) -> np.ndarray:
    return np.where(np.arange(len(values)) >= panel.index_of_change, values, np.nan)


def _effect(ax: Axes, at: np.ndarray, panel: EffectPlot, legend: bool) -> None:
    marks.line(ax, at, panel.values)
    later = _after(panel, panel.fitted)
    marks.line(ax, at, np.where(np.isnan(later), panel.fitted, np.nan), CHANGE, 1.4, marker="", label="fit")
    marks.line(ax, at, later, CHANGE, 1.4, marker="")
    without = _after(panel, panel.counterfactual)
    marks.line(ax, at, without, "0.2", 1.4, marker="", linestyle="--", label="without the change")
    _date(ax, at, panel.index_of_change)
    finish(ax, panel.title, legend)


def draw_effect(title: list[str], panel: EffectPlot, level: str) -> Figure:
    """`level` is that of the interval, in words."""
    figure = new_figure(6.5, *title)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 2])
    at, start = canvas.place(top, panel.labels), panel.index_of_change
    _effect(top, at, panel, True)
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


def draw_monitor(title: list[str], watches: list[Watch]) -> Figure:
    if watches[0].scores is None:
        return draw_stacked(title, watches)
    (watch,), figure = watches, new_figure(5.2, *title)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    at = canvas.place(bottom, watch.labels)
    _draw_stream(top, at, watch, legend=True)
    scores = np.abs(np.asarray(watch.scores))
    if watch.alarm is not None:  # monitoring ends there
        scores[max(watch.alarm[1] + 1, 0) :] = np.nan
    marks.line(bottom, at, scores, marker="")
    bottom.axhline(watch.threshold, color=CHANGE, linestyle="--", linewidth=1, label="threshold")
    bottom.set_ylim(0)
    finish(bottom, "Evidence of a change, as a normal score")
    return figure


def _draw_stream(ax: Axes, at: np.ndarray, watch: Watch, legend: bool) -> None:
    if watch.monitored_from > 0:
        ax.axvspan(at[0], at[watch.monitored_from - 1], color=BAND, linewidth=0, label="history")
    marks.line(ax, at, watch.values)
    if watch.beyond_horizon is not None:
        ax.axvline(at[watch.beyond_horizon], color=QUIET, linestyle=":", linewidth=1.2, label="horizon")
    if watch.alarm is not None and watch.alarm[1] >= 0:
        start, alarm = np.maximum(watch.alarm, 0)
        corners = [0, start, start, alarm]
        levels = np.repeat(watch.means, 2) + watch.trend[corners] - watch.trend[start]
        ax.plot(at[corners], levels, color=CHANGE, linewidth=1.8, label="mean")
        ax.axvline(at[alarm], color=CHANGE, linestyle="--", linewidth=1, label="alarm")
    finish(ax, watch.title, legend=legend)

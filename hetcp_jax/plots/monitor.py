"""The picture of a monitor: streams with their history and their alarm, and the score of a single one."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hetcp_jax.plots import marks, timeline
from hetcp_jax.plots.canvas import BAND, CHANGE, QUIET, finish, new_figure


class Watch(NamedTuple):
    """A stretch of one stream. Positions count within it, and are negative for what came before."""

    title: str
    labels: pd.Index
    values: np.ndarray
    scores: np.ndarray | None
    threshold: float
    monitored_from: int
    beyond_horizon: int | None
    alarm: tuple[int, int] | None  # the start of the change, and the alarm
    means: tuple[float, float]  # at the change
    trend: np.ndarray  # at each value, up to a constant


def draw(title: list[str], watches: list[Watch]) -> Figure:
    if watches[0].scores is None:
        figure = new_figure(1.2 + 1.5 * len(watches), *title)
        for place, watch in enumerate(watches, 1):
            ax = figure.add_subplot(len(watches), 1, place)
            _draw_stream(ax, timeline.place(ax, watch.labels), watch, legend=place == 1)
        return figure
    (watch,), figure = watches, new_figure(5.2, *title)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    at = timeline.place(bottom, watch.labels)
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

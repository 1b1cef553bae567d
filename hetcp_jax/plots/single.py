"""The picture of one test: the series, its CUSUM and its noise level."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hetcp_jax.plots import marks, timeline
from hetcp_jax.plots.canvas import BAND, QUIET, finish, new_figure
from hetcp_jax.plots.data import Diagnostics, Panel
from hetcp_jax.plots.labels import shorten

_NORMAL_95 = 1.96
# A CUSUM whose spread is below this share of its largest is pinned to zero by the fit.
_PINNED = 1e-6
# More names than this do not fit in a legend.
_MOST_NAMED_SCORES = 4


def draw(title: list[str], panels: list[Panel], diagnostics: Diagnostics | None) -> Figure:
    """The first panel is the series, and any others are derived from it."""
    heights = [2.0] + [1.3] * (len(panels) - 1) + ([1.3, 0.9] if diagnostics else [])
    figure = new_figure(1 + 1.3 * sum(heights), *title)
    axes = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    at = timeline.place(axes[-1], panels[0].labels)
    for row, panel in enumerate(panels):
        marks.series(axes[row], at, panel, legend=row == 0)
    if diagnostics:
        at, (cusums, deviations, names, level) = at[~np.isnan(panels[0].values)], diagnostics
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

"""The pictures of a segmentation."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hetcp_jax.plots import marks, timeline
from hetcp_jax.plots.canvas import new_figure
from hetcp_jax.plots.data import Coefficient, EffectPanel, Panel

P = TypeVar("P", Panel, Coefficient, EffectPanel)


def one_series(
    title: list[str], panels: list[Panel], noise_level: np.ndarray, terms: Sequence[Coefficient] = ()
) -> Figure:
    """Views of one series, over the size of its noise at the values that are not gaps."""
    figure = new_figure(3.0 + 2.0 * len(panels) + 1.2 * len(terms), *title)
    heights = [2.5] * len(panels) + [1.3] * len(terms) + [1]
    *tops, bottom = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    at = timeline.place(tops[0], panels[0].labels)
    for ax, panel in zip(tops, panels, strict=False):
        marks.series(ax, at, panel)
    for ax, term in zip(tops[len(panels) :], terms, strict=True):
        marks.coefficient(ax, at, term, term is terms[0])
    marks.variance_profile(bottom, at[~np.isnan(panels[0].values)], noise_level)
    return figure


def stacked(
    title: list[str], panels: Sequence[P], draw: Callable[[Axes, np.ndarray, P, bool], None]
) -> Figure:
    """Panels with a time axis each. `draw` fills one, and is told whether it is the first."""
    figure = new_figure(1 + 1.5 * len(panels), *title)
    for place, panel in enumerate(panels, 1):
        ax = figure.add_subplot(len(panels), 1, place)
        draw(ax, timeline.place(ax, panel.labels), panel, place == 1)
    return figure

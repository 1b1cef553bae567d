"""The pictures of a segmentation."""

import numpy as np
from matplotlib.figure import Figure

from hetcp_jax.plots import marks, timeline
from hetcp_jax.plots.canvas import new_figure
from hetcp_jax.plots.data import Panel


def one_series(title: list[str], panels: list[Panel], noise_level: np.ndarray) -> Figure:
    """Views of one series, over the size of its noise at the values that are not gaps."""
    figure = new_figure(3.0 + 2.0 * len(panels), *title)
    *tops, bottom = figure.subplots(len(panels) + 1, sharex=True, height_ratios=[2.5] * len(panels) + [1])
    at = timeline.place(tops[0], panels[0].labels)
    for ax, panel in zip(tops, panels, strict=True):
        marks.series(ax, at, panel)
    marks.variance_profile(bottom, at[~np.isnan(panels[0].values)], noise_level)
    return figure


def stacked(title: list[str], panels: list[Panel]) -> Figure:
    figure = new_figure(1 + 1.5 * len(panels), *title)
    for place, panel in enumerate(panels, 1):
        ax = figure.add_subplot(len(panels), 1, place)
        marks.series(ax, timeline.place(ax, panel.labels), panel, legend=place == 1)
    return figure

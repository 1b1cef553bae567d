"""The pictures of a segmentation."""

import numpy as np
from matplotlib.figure import Figure

from hetcp_jax.plots import marks, timeline
from hetcp_jax.plots.canvas import new_figure
from hetcp_jax.plots.data import Panel


def one_series(title: list[str], panel: Panel, noise_level: np.ndarray) -> Figure:
    """A series with its regimes, over the size of its noise at the values that are not gaps."""
    figure = new_figure(5.0, *title)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2.5, 1])
    at = timeline.place(top, panel.labels)
    marks.series(top, at, panel)
    marks.variance_profile(bottom, at[~np.isnan(panel.values)], noise_level)
    return figure


def stacked(title: list[str], panels: list[Panel]) -> Figure:
    figure = new_figure(1 + 1.5 * len(panels), *title)
    for place, panel in enumerate(panels, 1):
        ax = figure.add_subplot(len(panels), 1, place)
        marks.series(ax, timeline.place(ax, panel.labels), panel, legend=place == 1)
    return figure

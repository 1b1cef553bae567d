"""The picture of a segmentation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hetcp_jax.plots import marks, timeline
from hetcp_jax.plots.canvas import finish, new_figure, shorten
from hetcp_jax.results.segment_summary import count_of_changes
from hetcp_jax.results.segmentation import Segmentation

_SHOWN_SERIES = 6


def draw(segmentation: Segmentation) -> Figure:
    segmentation._problem.check_unchanged()
    return _batch(segmentation) if segmentation._problem.batch.shape else _single(segmentation)


def _headline(segmentation: Segmentation, subject: str) -> list[str]:
    lines = [f"{subject} (chance of any false change: {100 * segmentation.alpha:g}%)"]
    if np.any(segmentation.random_walk):
        lines.append("Warning: there are signs of a random walk or a trend, which steps do not describe")
    return lines


def _draw_series(ax: Axes, segmentation: Segmentation, row: int) -> tuple[np.ndarray, np.ndarray]:
    batch, found = segmentation._problem.batch, segmentation._rows[row]
    at, values = timeline.place(ax, batch.labels(row)), batch.rows(np.array([row]))[0]
    marks.line(ax, at, values)
    if found.means.size:
        marks.regimes(ax, at, found.indices, found.intervals, found.means)
    return at, values


def _single(segmentation: Segmentation) -> Figure:
    name, found = shorten(segmentation._problem.batch.title(0)), segmentation._rows[0]
    if segmentation.status != "ok":
        figure = new_figure(3.6, f"Not segmented: the status of {name} is {segmentation.status!r}")
        _draw_series(figure.subplots(), segmentation, 0)
        return figure
    subject = f"{count_of_changes(len(found.indices))} in the mean of {name}"
    figure = new_figure(5.0, *_headline(segmentation, subject))
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2.5, 1])
    at, values = _draw_series(top, segmentation, 0)
    finish(top, "Series")
    noise = values - np.repeat(found.means, np.diff(np.r_[0, found.indices, len(values)]))
    present = ~np.isnan(noise)
    marks.variance_profile(bottom, at[present], noise[present])
    return figure


def _batch(segmentation: Segmentation) -> Figure:
    batch, counts = segmentation._problem.batch, np.ravel(segmentation.nchanges)
    tested = np.flatnonzero(counts >= 0)
    shown = tested[np.argsort(-counts[tested], kind="stable")[:_SHOWN_SERIES]]
    title = _headline(segmentation, f"{np.sum(counts > 0):,} of {len(tested):,} series changed")
    if len(tested) < batch.count:
        title.append(f"{batch.count - len(tested):,} more could not be segmented")
    if len(shown) < len(tested):
        title.append(f"The {len(shown)} with the most changes:")
    figure = new_figure(1 + 1.5 * len(shown), *title)
    for place, row in enumerate(shown, 1):
        ax = figure.add_subplot(len(shown), 1, place)
        _draw_series(ax, segmentation, row)
        finish(
            ax, f"{shorten(batch.title(row), 32)}: {count_of_changes(counts[row]).lower()}", legend=place == 1
        )
    return figure

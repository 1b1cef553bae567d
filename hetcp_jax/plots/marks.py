"""Lines, bands and regimes, drawn in a time that hardly grows with the length of the series."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hetcp_jax.plots import Levels, Subplot
from hetcp_jax.plots.canvas import BAND, CHANGE, DATA, finish

# More columns than a picture has pixels, so that thinning cannot be seen.
_COLUMNS = 2000
# A gap wider than this share of the axis breaks the line. Narrower ones, such as holidays, are bridged.
_VISIBLE_GAP = 0.02
# Up to this many values each gets a dot.
_DOTTED = 60
# An outlier is drawn to scale up to so many times the range of the other values away from them.
_ROOM = 3.0


def extremes(values: np.ndarray) -> np.ndarray:
    """The positions worth drawing: both ends, and the lowest and highest value in each narrow column."""
    width = len(values) // _COLUMNS
    if width <= 2:
        return np.arange(len(values))
    columns = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    starts = width * np.arange(len(columns))
    return np.unique(np.r_[0, starts + columns.argmin(1), starts + columns.argmax(1), len(values) - 1])


def line(
    ax: Axes, at: np.ndarray, values: np.ndarray, color: Any = DATA, linewidth: float = 0.9, **style: Any
) -> None:
    """Draw the finite values. A single outlier survives the thinning."""
    shown = np.flatnonzero(np.isfinite(values))
    breaks = (np.diff(shown) > 1) & (np.diff(at[shown]) > _VISIBLE_GAP * (at[-1] - at[0]))
    kept = np.union1d(extremes(values[shown]), np.flatnonzero(np.r_[breaks, False] | np.r_[False, breaks]))
    kept = kept[kept < len(shown)]
    cuts = np.searchsorted(kept, np.flatnonzero(breaks) + 1)
    x, y = (np.insert(a[shown[kept]], cuts, np.nan) for a in (at, values))
    style.setdefault("marker", "." if len(shown) <= _DOTTED else "")
    ax.plot(x, y, color=color, linewidth=linewidth, **style)


def band(ax: Axes, at: np.ndarray, low: np.ndarray, high: np.ndarray, **style: Any) -> None:
    """Fill between two curves, whose width must be finite."""
    kept = extremes(high - low)
    ax.fill_between(at[kept], low[kept], high[kept], linewidth=0, **style)


def _edges(at: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Both ends of each regime. A change at k is drawn halfway between the values k - 1 and k."""
    return np.repeat(np.r_[at[0], at[changes - 1] / 2 + at[changes] / 2, at[-1]], 2)[1:-1]


def levels(ax: Axes, at: np.ndarray, found: Levels) -> None:
    """Draw the mean of each regime, and shade the interval of each change."""
    (low, high), means = found.intervals.T, found.means
    if found.errors is not None:
        below, above = (np.repeat(means + side * found.errors, 2) for side in (-2, 2))
        ax.fill_between(_edges(at, found.indices), below, above, color=BAND, linewidth=0, label="± 2 errors")
    heights = np.repeat(means, 2) if means.ndim == 1 else means.ravel()
    ax.plot(_edges(at, found.indices), heights, color=CHANGE, linewidth=1.8, label=found.label)
    if low.size:
        ax.broken_barh(
            list(zip(at[low - 1], at[high] - at[low - 1], strict=True)),
            (0, 1),
            transform=ax.get_xaxis_transform(),
            facecolor=(CHANGE, 0.2),
            label="95% interval of the date",
        )


def _off_the_scale(values: np.ndarray, outliers: np.ndarray) -> np.ndarray:
    """1 or -1 for each outlier that would flatten the rest from above or below, and 0 for the others."""
    rest = np.delete(values, outliers)
    low, high = np.nanmin(rest), np.nanmax(rest)
    room = _ROOM * (high - low) or np.inf
    return (values[outliers] > high + room).astype(int) - (values[outliers] < low - room)


def _values(ax: Axes, at: np.ndarray, panel: Subplot, values: np.ndarray, **style: Any) -> None:
    """The line, and the marks of its outliers."""
    if panel.outliers is None or not panel.outliers.size:
        line(ax, at, values, **style)
        return
    sides, shown = _off_the_scale(values, panel.outliers), values.copy()
    shown[panel.outliers[sides != 0]] = np.nan
    line(ax, at, shown, **style)
    style = {"markerfacecolor": "none", "color": "black", "markersize": 6, "zorder": 3}
    if panel.circled and (near := panel.outliers[sides == 0]).size:
        ax.plot(at[near], values[near], "o", label="outlier", **style)
    style |= {"transform": ax.get_xaxis_transform(), "label": "off the scale"}
    for side, marker, height in (1, "^", 0.96), (-1, "v", 0.04):
        if (far := panel.outliers[sides == side]).size:
            ax.plot(at[far], np.full(far.size, height), marker, **style)
            style["label"] = ""


def series(ax: Axes, at: np.ndarray, panel: Subplot, legend: bool = True, **style: Any) -> None:
    """Fill a panel with a series and its levels."""
    if panel.values is not None:
        _values(ax, at, panel, panel.values[: len(at)], **style)
    if panel.fitted is not None:
        line(ax, at, panel.fitted, (CHANGE, 0.6), marker="", label=panel.fit_label)
    if panel.levels is not None:
        levels(ax, at, panel.levels)
    finish(ax, panel.title, legend)


def variance_profile(ax: Axes, at: np.ndarray, level: np.ndarray) -> None:
    """Fill a panel with the size of the noise over time, in the units of the series."""
    band(ax, at, np.zeros_like(level), level, color=(DATA, 0.15))
    line(ax, at, level, marker="")
    ax.set_ylim(0, 1.1 * level.max() or 1)
    finish(ax, "Variance profile, as the local standard deviation of the noise")

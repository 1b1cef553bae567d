"""Pictures of the arrays that they are given. They touch neither pyplot, the backend nor any setting.

This file says what they are given, and needs no matplotlib.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd


def require_matplotlib() -> Any:
    """Call this before importing a module that draws."""
    try:
        import matplotlib.figure
    except ImportError as error:
        raise ImportError("plots need matplotlib; install it with: pip install 'hetcp_jax[plot]'") from error
    return matplotlib


class Levels(NamedTuple):
    """k changes, as positions in a series, and the levels between them."""

    indices: np.ndarray  # (k,)
    intervals: np.ndarray  # (k, 2)
    means: np.ndarray  # (k + 1,), or for lines their two ends, (k + 1, 2)
    label: str = "mean"
    errors: np.ndarray | None = None  # the standard errors of the levels


class Subplot(NamedTuple):
    """A series, with NaN in its gaps; or only levels, such as those of a coefficient."""

    title: str
    labels: pd.Index
    values: np.ndarray | None
    levels: Levels | None = None
    fitted: np.ndarray | None = None  # a curve through the values, such as a season
    outliers: np.ndarray | None = None  # positions
    fit_label: str = "fit with the season"
    circled: bool = True  # the outliers that fit on the scale


class EffectPlot(NamedTuple):
    """A series with a change at a known date. All its curves have NaN in the gaps."""

    title: str
    labels: pd.Index
    values: np.ndarray
    index_of_change: int
    fitted: np.ndarray
    counterfactual: np.ndarray
    bounds: np.ndarray | None  # (2, N), of the interval of the effect


class Cusums(NamedTuple):
    """Curves over the n values of a series that are not gaps."""

    cusums: np.ndarray  # (d, n)
    deviations: np.ndarray  # (d, n), of the CUSUMs if nothing changed
    names: list[str]  # of several CUSUMs
    noise_level: np.ndarray  # (n,), the local standard deviation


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

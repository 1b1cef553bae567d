"""What pictures are given. This needs no matplotlib."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Regimes(NamedTuple):
    """k changes, as positions in a series, and the levels between them."""

    indices: np.ndarray  # (k,)
    intervals: np.ndarray  # (k, 2)
    means: np.ndarray  # (k + 1,), or for lines their two ends, (k + 1, 2)
    label: str = "mean"


class Panel(NamedTuple):
    """A series, with NaN in its gaps."""

    title: str
    labels: pd.Index
    values: np.ndarray
    regimes: Regimes | None = None
    fitted: np.ndarray | None = None  # a curve through the values, such as a season
    outliers: np.ndarray | None = None  # positions
    fit_label: str = "fit with the season"


class Coefficient(NamedTuple):
    """One coefficient of a regression over time. It is NaN in a regime that does not fix it."""

    title: str
    labels: pd.Index
    regimes: Regimes
    errors: np.ndarray  # (k + 1,)


class EffectPanel(NamedTuple):
    """A series with a change at a known date. All its curves have NaN in the gaps."""

    title: str
    labels: pd.Index
    values: np.ndarray
    index_of_change: int
    fitted: np.ndarray
    counterfactual: np.ndarray
    bounds: np.ndarray | None  # (2, N), of the interval of the effect


class Diagnostics(NamedTuple):
    """Curves over the n values of a series that are not gaps."""

    cusums: np.ndarray  # (d, n)
    deviations: np.ndarray  # (d, n), of the CUSUMs if nothing changed
    names: list[str]  # of several CUSUMs
    noise_level: np.ndarray  # (n,), the local standard deviation

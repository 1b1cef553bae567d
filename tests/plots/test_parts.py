"""The axis, the thinning and the band, without any test behind them."""

import io

import numpy as np
import pandas as pd
import pytest

from hetcp_jax.core.diagnostics import cusum_deviation
from hetcp_jax.plots import Subplot, canvas, marks
from hetcp_jax.plots.canvas import new_figure

pytestmark = pytest.mark.filterwarnings("error")

TO_SCALE = {
    "years": pd.Index([1990, 1991, 1995]),
    "days": pd.DatetimeIndex(["2020-01-01", "2020-01-02", "2020-01-06"]),
    "hours over a clock change": pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Berlin")[
        [0, 1, 5]
    ],
    "quarters": pd.PeriodIndex(["2001Q1", "2001Q2", "2002Q2"], freq="Q"),
}
BY_POSITION = {
    "text": pd.Index(["$a^$", "b\n", "c" * 500]),
    "pairs": pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)]),
    "unsorted": pd.Index([3, 1, 2]),
    "repeated": pd.Index([7, 7, 7]),
    "missing number": pd.Index([1, None, 3], dtype="Int64"),
    "missing date": pd.DatetimeIndex(["2020-01-01", None, "2020-01-06"]),
    "nanoseconds": pd.date_range("2020-01-01", periods=3, freq="ns"),
    "ancient": pd.period_range("0001-01-01", periods=3, freq="D"),
    "durations": pd.to_timedelta([1, 2, 9], unit="s"),
    "categories": pd.CategoricalIndex(["x", "y", "z"]),
}


@pytest.mark.parametrize("name", TO_SCALE | BY_POSITION)
def test_any_index_makes_an_axis(name):
    figure = new_figure(2)
    at = canvas.place(figure.subplots(), (TO_SCALE | BY_POSITION)[name])
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert (at[2] - at[1]) / (at[1] - at[0]) == pytest.approx(4 if name in TO_SCALE else 1, rel=0.02)


def test_a_long_line_is_thinned_but_keeps_outliers_and_wide_gaps():
    values = np.random.default_rng(0).uniform(size=1_000_000)
    values[[123_457, 765_431]] = 9, -9
    values[::1000] = values[400_000:500_000] = np.nan
    ax = new_figure(2).subplots()
    marks.line(ax, np.arange(1e6), values)
    x, y = ax.lines[0].get_data()
    assert len(y) < 5000
    assert (np.nanmin(y), np.nanmax(y)) == (-9, 9)
    (gap,) = np.flatnonzero(np.isnan(y))
    assert (x[gap - 1], x[gap + 1]) == (399_999, 500_001)


@pytest.mark.parametrize("size", [1e3, 1e15])
def test_a_far_outlier_is_marked_at_the_edge_and_leaves_the_scale_to_the_rest(size):
    values = np.repeat([10.0, 11.0], 50)
    values[[5, 20, 70]] = 13, size, -size
    ax = new_figure(2).subplots()
    marks.series(
        ax, np.arange(100.0), Subplot("", pd.RangeIndex(100), values, outliers=np.array([5, 20, 70]))
    )
    assert ax.get_ylim() == pytest.approx((10, 13), abs=0.2)
    marked = {line.get_marker(): line.get_xdata().tolist() for line in ax.lines if line.get_marker()}
    assert marked == {"o": [5], "^": [20], "v": [70]}


def test_the_band_of_a_regression_allows_for_the_fit():
    n = 30
    variances = np.random.default_rng(0).uniform(0.1, 5, n)
    q = np.linalg.qr(np.vander(np.arange(n), 3))[0]
    carriers = q.T * np.sqrt(n)
    for carrier, deviation in zip(carriers, cusum_deviation(variances, carriers, carriers), strict=True):
        loadings = (np.tri(n) * carrier) @ (np.eye(n) - q @ q.T)
        np.testing.assert_allclose(deviation, np.sqrt(loadings**2 @ variances / n), atol=1e-6)

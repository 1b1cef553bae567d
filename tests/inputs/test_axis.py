"""Dates of every library are one kind of time axis. Nothing here compiles."""

import cftime
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

from hetcp_jax.inputs.alignment import aligned
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.questions.monitoring.history import history_ends
from hetcp_jax.times.axis import TimeAxis
from hetcp_jax.times.cadence import Clock
from hetcp_jax.times.window import first_from, is_among

pytestmark = pytest.mark.filterwarnings("error")

X = np.random.default_rng(0).normal(size=120)
MONTHS = pd.date_range("2000", periods=120, freq="MS")


def modelled(calendar, start="2000", freq="MS"):
    return xr.date_range(start, periods=120, freq=freq, calendar=calendar, use_cftime=True)


INDEXES = {
    "timestamps": MONTHS,
    "Arrow timestamps": MONTHS.astype("timestamp[ms][pyarrow]"),
    "zoned Arrow timestamps": pd.Index(
        pd.arrays.ArrowExtensionArray(pa.array(MONTHS.tz_localize("Asia/Tokyo")))
    ),
    "Arrow dates": pd.Index(MONTHS.date, "date32[pyarrow]"),
    "dates": pd.Index(MONTHS.date),
    "ISO text": MONTHS.strftime("%F"),
    "boxed periods": MONTHS.to_period().astype(object),
    "standard": modelled("standard"),
    "noleap": modelled("noleap"),
    "360_day": pd.Index(list(modelled("360_day"))),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_dates_have_a_season_an_order_and_a_history(index):
    batch = as_batch(pd.Series(X, index))
    assert Clock.of(batch.axis(0)).cycles == {"yearly": 12}
    for time in ("2004-12", "2004", "2004Q4", "Dec 2004", "2004-12-01", index[59], MONTHS[59]):
        assert history_ends(batch, time) == [60] and first_from(batch.axis(0), time, "at") in (48, 57, 59)
    assert is_among(batch.axis(0), 2009) and not is_among(batch.axis(0), 2010)
    with pytest.raises(ValueError, match="not a clear date"):
        history_ends(batch, "2004-13")
    assert as_batch(pd.Series(X, index)[::-1]).data.tolist() == X.tolist()


@pytest.mark.parametrize("name", ["dates", "Arrow dates", "standard", "noleap"])
def test_a_date_that_is_missing_leaves_the_others_their_times(name):
    axis = TimeAxis(pd.Index([None, *INDEXES[name][1:]], INDEXES[name].dtype))
    assert Clock.of(axis).cycles == {"yearly": 12} and first_from(axis, "2004-12", "at") == 59


def test_the_days_of_a_model_are_its_own():
    batch = as_batch(pd.Series(X, modelled("360_day", "0850-01-01", "D")))
    ends = [history_ends(batch, time)[0] for time in ("0850-02-28", "0850-02-30", "0850-02", "850")]
    assert ends == [58, 60, 60, 120]
    batch = as_batch(pd.Series(X, modelled("360_day", "2001-01-01", "D")))
    assert [history_ends(batch, time)[0] for time in ("Feb 2001", "28 Feb 2001")] == [60, 58]


def test_the_last_time_of_a_history_may_be_a_midnight():
    hours = pd.date_range("2024-03-01", periods=120, freq="h")
    for index in (hours, hours.tz_localize("UTC"), modelled("noleap", "2024-03-01", "h")):
        batch = as_batch(pd.Series(X, index))
        assert history_ends(batch, index[48]) == [49] and history_ends(batch, "2024-03-03") == [72]


def test_a_duration_needs_its_unit():
    batch = as_batch(pd.Series(X, MONTHS - MONTHS[0]))
    assert history_ends(batch, "366 days") == [13]
    with pytest.raises(ValueError, match="'366' is no duration"):
        history_ends(batch, "366")


def test_series_of_several_libraries_are_aligned():
    days = [cftime.DatetimeGregorian(day.year, day.month, 1) for day in MONTHS]
    series = {
        "dates": pd.Series(X, MONTHS.date)[:100],
        "polars": pl.DataFrame({"t": MONTHS, "x": X})[10:],
        "cftime": xr.DataArray(X, {"time": days})[5:110],
    }
    batch = aligned(as_batch(series))
    assert list(batch.labels(0)) == list(MONTHS)
    np.testing.assert_array_equal(batch.data[:, 10:100], [X[10:100]] * 3)
    with pytest.raises(ValueError, match="noleap calendar"):
        aligned(as_batch(series | {"model": pd.Series(X, modelled("noleap"))}))

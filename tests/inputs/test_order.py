"""Series are put in the order of their times, and long tables are batches. Nothing here compiles."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from hetcp_jax.inputs import series
from hetcp_jax.inputs.matching import matched
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.report.maps import to_dataset
from hetcp_jax.times.axis import TimeAxis
from hetcp_jax.times.cadence import Clock

pytestmark = pytest.mark.filterwarnings("error")

X = np.arange(60.0)
DAYS = pd.date_range("2021-12-10", periods=60, name="date")
MONTHS = pd.period_range("2000-01", periods=60, freq="M")
HOURS = pd.date_range("2024-10-26", periods=60, freq="h", tz="Europe/Berlin")
STAMPS = pd.date_range("2024", periods=60, freq="h")
SHUFFLE = np.random.default_rng(0).permutation(60)
TIMES = {
    "dates": DAYS,
    "years": pd.Index(1950 + np.arange(60)),
    "years as text": pd.Index(1950 + np.arange(60)).astype(str),
    "decimal years": pd.Index(2000 + X / 12),
    "seconds": pd.Index(X / 10),
    "Unix time": pd.Index(DAYS.as_unit("s").asi8),
    "a named count": pd.RangeIndex(60, name="t"),
    "ISO days": DAYS.strftime("%F"),
    "ISO months": MONTHS.astype(str),
    "ISO with offsets": pd.Index([hour.isoformat() for hour in HOURS]),
    "categories of text": pd.CategoricalIndex(DAYS.strftime("%F")),
    "American days": DAYS.strftime("%m/%d/%Y"),
    "month names": MONTHS.strftime("%b %Y"),
    "packed days": DAYS.strftime("%Y%m%d").astype(int),
    "serial days": pd.Index(44_540 + np.arange(60), name="Date"),
    "year and month": pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month], names=["year", "month"]),
    "unnamed year and month": pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month]),
    "day and hour": pd.MultiIndex.from_product([DAYS[:3], range(24)], names=["date", "hour"])[:60],
    "day and time": pd.MultiIndex.from_arrays([STAMPS, STAMPS.normalize()]),
    "commits": pd.MultiIndex.from_arrays([[f"c{i}" for i in SHUFFLE], DAYS]),
}


def values(batch):
    return batch.rows(np.arange(batch.count))


@pytest.mark.parametrize("name", TIMES)
def test_times_order_the_values_and_keep_their_labels(name):
    x = pd.Series(X, TIMES[name])
    for rows, was in [
        (slice(None), None),
        (slice(None, None, -1), "newest first"),
        (SHUFFLE, "out of order"),
    ]:
        for given in (x.iloc[rows], x.iloc[rows].to_frame("x"), {"x": x.iloc[rows]}):
            batch = as_batch(given)
            assert values(batch).tolist() == [X.tolist()] and batch.source.was == was
            assert list(batch.labels(0)) == list(TIMES[name])
    if name != "ISO with offsets":
        np.testing.assert_allclose(Clock.of(batch.axis(0)).times(batch.axis(0)), X)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(59, -1, -1),
        pd.Index(SHUFFLE),
        pd.Index((1 + SHUFFLE) * 10**8),
        pd.Index(SHUFFLE + 1900, name="id"),
        pd.Index(MONTHS.month, name="month"),
        pd.Index([f"1.{i % 12 + 1}.{10 + i // 12}" for i in range(60)]),
        pd.Index(X[::-1], name="depth"),
    ],
)
def test_other_labels_keep_the_order_that_the_user_gave(index):
    batch = as_batch(pd.Series(X, index))
    assert values(batch).tolist() == [X.tolist()] and batch.source.was is None


def test_whatever_dim_names_is_the_time():
    assert values(as_batch(pd.DataFrame({"build": SHUFFLE, "x": X[SHUFFLE]}), dim="build")).tolist() == [[*X]]


def test_the_end_of_summer_time_stays_as_recorded():
    times = pd.date_range("2024-10-27", periods=60, freq="15min", tz="Europe/Berlin").tz_localize(None)
    for step in (1, -1):
        assert values(as_batch(pd.Series(X, times)[::step])).tolist() == [[*X]]


def test_a_row_without_a_time_keeps_its_neighbours():
    x = pd.Series(X, DAYS.where(X != 7)).drop(DAYS[30:40])
    batch = as_batch(x[::-1])
    assert values(batch).tolist() == [[*x]] == [[*Clock.of(batch.axis(0)).times(batch.axis(0))]]


def test_a_cube_and_its_coordinates_are_put_in_order():
    cube = xr.DataArray(np.outer(X, [1, 2]), {"time": DAYS.values, "site": ["a", "b"]})
    for rows in (slice(None, None, -1), SHUFFLE):
        for given in (cube[rows], cube[rows].chunk(time=7)):
            batch = as_batch(given)
            np.testing.assert_array_equal(values(batch), cube.T)
            assert batch.cube.coords["time"].equals(cube["time"])
        for covariate in (cube.isel(site=0, drop=True), X[rows], xr.DataArray(X[rows], dims="time")):
            assert matched(covariate, batch).values.ravel().tolist() == [*X]


def test_the_finest_column_of_dates_is_the_time():
    frame = pd.DataFrame({"day": HOURS.tz_localize(None).normalize(), "stamp": HOURS, "x": X}).iloc[SHUFFLE]
    for given in (frame, frame.set_index("day"), pl.from_pandas(frame)):
        assert values(batch := as_batch(given)).tolist() == [[*X]] and list(batch.labels(0)) == list(HOURS)
    with pytest.raises(ValueError, match="all hold dates"):
        as_batch(frame.assign(day=DAYS))


@pytest.mark.parametrize("rows", [slice(None, None, -1), SHUFFLE])
def test_regressors_go_with_their_values(rows):
    frame = pd.DataFrame({"y": X, "x": X}, DAYS)
    given = frame.iloc[rows]
    table, longer = given.reset_index(), frame.reindex(DAYS.union(DAYS + 9 * DAYS.freq))
    for y, covariate in [
        (given.y, given.x),
        (given.y, given.x.to_numpy()),
        (given.y, frame.x),
        (given.y, longer.x),
        (frame.y, given.x),
        (given.y.to_numpy(), given.x),
        ({"a": given.y, "b": frame.y}, given.x),
        (table[["date", "y"]], table[["x"]]),
        (given, np.stack([given[["x"]]] * 2)),
    ]:
        found = matched(covariate, as_batch(y))
        assert (found.values.reshape(-1, 60) == X).all() and (values(found.batch) == X).all()
    with pytest.raises(ValueError, match="X has no row for 2021-12-10;"):
        matched(longer.x[1:], as_batch(given.y))


WIDE = pd.DataFrame({"east": X, "north": 100 + X, "west": 200 + X}, DAYS)
LONG = WIDE.melt(var_name="store", value_name="sales", ignore_index=False).reset_index()
LONG = LONG.sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (LONG, {"by": "store", "dim": "date"}),
        (LONG.astype({"store": "category", "date": str}), {"by": ["store"]}),
        (LONG.set_index("date"), {"by": "store"}),
        (LONG.set_index("store"), {}),
        (LONG.set_index(["store", "date"]), {}),
        (LONG.set_index(["date", "store"]), {"dim": "date"}),
        (LONG.set_index(["date", "store"]).sales, {"by": "store"}),
        (WIDE.stack(), {}),
        (pd.concat(dict(WIDE.items())), {}),
        (pl.from_pandas(LONG), {"by": "store"}),
        (pl.from_pandas(LONG).to_arrow(), {"by": "store", "dim": "date"}),
        (LONG.sort_values("date").drop(columns="date"), {"by": "store"}),
        (
            LONG.assign(year=1900 + LONG.sales.astype(int) % 100).drop(columns="date"),
            {"by": "store", "dim": "year"},
        ),
    ],
)
def test_a_long_table_is_a_batch(table, options):
    batch = as_batch(table, **options)
    assert list(batch.names) == list(WIDE) and len(batch.axes) == 1
    np.testing.assert_array_equal(values(batch), WIDE.T)


def test_groups_have_their_own_times_and_columns():
    table = LONG[LONG.sales % 100 < 30 + LONG.sales // 10].assign(floor=1, cost=-LONG.sales)
    batch = as_batch(table, by=["store", "floor"])
    assert batch.names[3] == ("north", 1, "cost") and batch.names.names == ["store", "floor", "series"]
    assert batch.lengths.tolist() == [33, 33, 44, 44, 55, 55] and batch.data[3][-1] == -143
    assert batch.labels(3).equals(DAYS[:44])
    assert to_dataset(batch, {"n": batch.lengths})["n"].sel(series="north, 1, cost") == 44


def test_groups_that_follow_each_other_are_not_joined():
    assert as_batch(pd.concat({"old": WIDE.east[:30], "new": WIDE.west[30:]})).count == 2


def test_labels_that_differ_in_their_spaces_are_one_group():
    names = np.where(LONG.store == "east", np.where(LONG.sales < 9, "New York", "New\xa0York "), LONG.store)
    assert list(as_batch(LONG.assign(store=names), by="store").names) == ["New York", "north", "west"]


def test_the_regressors_of_a_long_table():
    table = LONG[LONG.sales != 59].assign(x=LONG.sales % 100)
    batch, levelled = (
        as_batch(table[["date", "store", "sales"]], by="store"),
        table.set_index(["store", "date"]),
    )
    for covariate in (
        table.x,
        table.x.to_numpy(),
        table[["store", "date", "x"]][::-1],
        levelled.x,
        WIDE.east,
    ):
        np.testing.assert_array_equal(matched(covariate, batch).values.reshape(3, 60)[:, :59], [X[:59]] * 3)
    with pytest.raises(ValueError, match="X has no rows for series 'north'"):
        matched(levelled.x.drop("north", level=0), batch)
    with pytest.raises(ValueError, match="different indexes"):
        matched(table.x.sort_index(), batch)
    with pytest.raises(ValueError, match="y has 179 values but X has shape .60,"):
        matched(X, batch)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (LONG, {}, "if it names the series, pass by='store'"),
        (LONG.assign(store=LONG.sales // 100), {}, "differ in 'store'; pass by='store'"),
        (LONG, {"by": "shop"}, "by is 'shop', but the columns are"),
        (LONG, {"by": "date", "dim": "date"}, "both by and dim"),
        (LONG[:0], {"by": "store"}, "no rows"),
        (LONG[["store", "date"]], {"by": "store"}, "no column of values"),
        (LONG.assign(store=LONG.store.where(LONG.sales != 5)), {"by": "store"}, "has no 'store'"),
        (X, {"by": "store"}, "the input is a ndarray"),
        (WIDE.east, {"by": "store"}, "the input is a Series"),
        ({"all": WIDE.stack()}, {}, "names several series"),
    ],
)
def test_refusals(x, options, message):
    with pytest.raises(ValueError, match=message):
        as_batch(x, **options)


def test_a_dask_cube_computes_its_source_once(monkeypatch):
    monkeypatch.setattr(series, "_COPY_BYTES", 0)
    monkeypatch.setattr(series.disk, "_HELD_BYTES", 1)
    whole, reads = np.random.default_rng(0).normal(size=(64, 4)), []
    source = da.from_array(whole, (2, 4)).map_blocks(lambda block: reads.append(1) or block, meta=whole[:0])
    cube = xr.DataArray(source, dims=("time", "site"))
    np.testing.assert_allclose(values(as_batch(cube - cube.mean("time"))), (whole - whole.mean(0)).T)
    assert len(reads) == 32


@pytest.mark.parametrize(
    ("days", "times"),
    [
        (np.r_[0:20, 20:140:3], np.r_[0:20, 20:140:3]),
        (np.r_[0:20, np.arange(20, 25).repeat(4)], np.r_[0:20, np.arange(20, 25).repeat(4)]),
        (np.r_[0:9, 20:29].repeat(4)[1:-2], np.r_[1:36, 80:114]),
        (np.r_[0:20, [20] * 5000, 21], np.r_[0:20, [20] * 5000, 21]),
    ],
    ids=["thinned", "later repeated", "four a day", "a crowded day"],
)
def test_the_clock_follows_elapsed_time(days, times):
    axis = TimeAxis(DAYS[0] + pd.to_timedelta(days, "D"))
    found = Clock.of(axis).times(axis)
    assert np.round(found).tolist() == times.tolist() and (np.diff(found) > 0).all()

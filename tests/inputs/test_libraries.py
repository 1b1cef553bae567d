"""Objects of xarray and polars as batches, and results laid out like them. Nothing here compiles."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
import xarray as xr

from hetcp_jax.inputs.matching import matched
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.report.maps import to_dataset

pytestmark = pytest.mark.filterwarnings("error")

TIMES = pd.date_range("2000-01-01", periods=30, freq="MS")
CUBE = xr.DataArray(
    np.random.default_rng(0).normal(size=(30, 2, 3)),
    {"time": TIMES, "lat": ("lat", [10.0, 20.0], {"units": "degrees_north"}), "lon": [1, 2, 3]},
    name="ndvi",
).assign_coords(area=(("lat", "lon"), np.ones((2, 3))), sensor=("time", ["a"] * 30), level=850)
ROWS = CUBE.values.reshape(30, 6).T


@pytest.mark.parametrize(
    ("cube", "options"),
    [
        (CUBE, {}),
        (CUBE, {"dim": "time"}),
        (CUBE, {"axis": 0}),
        (CUBE.transpose("lat", "time", "lon"), {}),
        (CUBE.rename(time="valid"), {}),
        (CUBE.chunk(lat=1), {}),
    ],
)
def test_the_time_of_a_cube_is_found(cube, options):
    batch = as_batch(cube, **options)
    assert batch.shape == (2, 3) and batch.labels(4).equals(TIMES)
    np.testing.assert_array_equal(batch.rows(np.arange(6)), ROWS)
    assert batch.frame_index().names == ["lat", "lon"] and batch.title(4) == "series (20.0, 2)"


def test_a_cube_without_time_keeps_the_axis_rule():
    assert as_batch(xr.DataArray(ROWS)).shape == (6,)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (CUBE, {"dim": "year"}, "dimensions are .'time', 'lat', 'lon'"),
        (CUBE, {"dim": "time", "axis": 0}, "give one"),
        (CUBE.to_dataset(), {"dim": "time"}, "one variable of a Dataset"),
        (CUBE.to_dataset(), {}, r"one variable at a time, as in dataset\['ndvi'\]"),
        (ROWS, {"dim": "time"}, "use axis"),
        (xr.DataArray(np.ones((30, 30)), {"start": TIMES, "end": TIMES}), {}, "name the time with dim"),
        (pl.DataFrame({"x": ROWS[0], "site": ["a"] * 30}), {}, "column 'site' holds 'a'"),
        (pl.DataFrame({"x": ROWS[0]}), {"dim": "year"}, "the columns are"),
        (pd.DataFrame({"x": ROWS[0]}), {"dim": "year"}, "the columns are"),
        (pl.DataFrame({"x": ROWS[:2].T}), {}, "column 'x' has the type Array"),
    ],
)
def test_refusals(x, options, message):
    with pytest.raises(ValueError, match=message):
        as_batch(x, **options)


def test_maps_keep_every_coordinate_but_time():
    labels = np.array([None, *TIMES[1:6]], object)
    maps = to_dataset(as_batch(CUBE), {"first": ROWS[:, 0], "label": labels, "method": "x"}, {"method": "x"})
    xr.testing.assert_identical(maps["first"], CUBE[0].drop_vars(["time", "sensor"]).rename("first"))
    assert maps["label"].isnull().sum() == 1 and maps["label"].sel(lat=20, lon=3) == TIMES[5]
    assert list(maps) == ["first", "label"] and maps.attrs == {"method": "x"}


def test_arrays_of_any_length_are_padded():
    ragged = np.fromiter((np.arange(i % 3) for i in range(6)), object).reshape(2, 3)
    along = {"change": {"index": ragged}, "time": {"fitted": ROWS.reshape(2, 3, 30)}}
    maps = to_dataset(as_batch(CUBE.rename(time="valid")), {}, along=along)
    assert maps["index"].sel(lat=10).values.tolist() == [[-1, -1], [0, -1], [0, 1]]
    xr.testing.assert_equal(maps["fitted"], CUBE.rename(time="valid").transpose(..., "valid"))


def test_maps_of_other_input():
    frame = pd.DataFrame({"a": ROWS[0], "b": ROWS[1]}, TIMES)
    assert to_dataset(as_batch(frame), {"p": [0.5, 0.25]})["p"].sel(series="b") == 0.25
    single = to_dataset(as_batch(ROWS[0]), {"p": 0.5}, along={"change": {"at": np.zeros(0, int)}})
    assert single["p"].item() == 0.5 and single.sizes == {"change": 0}


def test_regressors_are_matched_by_dimension():
    batch = as_batch(CUBE)
    shared = xr.DataArray(ROWS[:2], {"term": ["enso", "nao"], "time": TIMES})
    np.testing.assert_array_equal(matched(shared, batch).values, [ROWS[:2].T])
    assert matched(shared, batch).names == ["enso", "nao"]
    np.testing.assert_array_equal(matched(CUBE.T, batch).values, ROWS[..., None])
    assert matched(CUBE.T, batch).names == ["ndvi"]
    with pytest.raises(ValueError, match="differ along 'time'"):
        matched(shared.assign_coords(time=TIMES.shift()), batch)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("lazy", [False, True])
def test_polars_frame(zone, lazy):
    times = TIMES.tz_localize(zone)
    frame = pl.DataFrame({"a": ROWS[0], "when": times, "b": [None, *range(29)], "c": [True, None] * 15})
    batch = as_batch(frame.lazy() if lazy else frame)
    assert list(batch.names) == ["a", "b", "c"] and list(map(str, batch.labels(0))) == list(map(str, times))
    np.testing.assert_array_equal(batch.rows(np.arange(3)), [ROWS[0], [np.nan, *range(29)], [1, np.nan] * 15])


def test_polars_series_years_and_regressors():
    frame = pl.DataFrame({"year": range(1990, 2020), "a": ROWS[0]})
    assert as_batch(frame, dim="year").labels(0)[0] == 1990
    assert as_batch(frame["a"]).title(0) == "series 'a'"
    values, names, _ = matched(frame, as_batch(pd.Series(ROWS[1], TIMES)))
    assert values.shape == (1, 30, 2) and names == ["year", "a"]


def test_rows_without_labels_match_regressors_by_position():
    dated = pl.DataFrame({"date": TIMES, "x": ROWS[1]})
    for y in (pl.Series(ROWS[0]), pl.DataFrame({"y": ROWS[0]})):
        for X in (dated, dated.to_pandas().set_index("date")):
            values, names, _ = matched(X, as_batch(y))
            assert values.ravel().tolist() == ROWS[1].tolist() and names == ["x"]
    assert matched(dated, as_batch(pd.Series(ROWS[0], TIMES.date))).names == ["x"]
    for X in (
        dated.with_columns(date=TIMES.shift().to_numpy()),
        xr.DataArray(ROWS[1], {"time": TIMES.shift()}),
    ):
        with pytest.raises(ValueError, match="different indexes"):
            matched(X, as_batch(pd.Series(ROWS[0], TIMES.date)))


@pytest.mark.parametrize("dtype", [pl.Int128, pl.Int8, pl.UInt64, pl.Float32, pl.Decimal(10, 2)])
def test_the_numbers_of_polars(dtype):
    column = pl.Series("x", [1, None, 3]).cast(dtype)
    for x in (column, column.to_frame(), {"x": column}):
        np.testing.assert_array_equal(as_batch(x).rows(np.arange(1)), [[1, np.nan, 3]])


def test_integers_of_128_bits_may_be_huge_or_the_time():
    frame = pl.DataFrame({"t": [1990, 1991], "x": [2**100, 1]}, dict.fromkeys("tx", pl.Int128))
    batch = as_batch(frame, dim="t")
    assert batch.data.tolist() == [[2.0**100, 1]] and str(batch.labels(0)[0]) == "1990"


@pytest.mark.parametrize("load", [pl.read_parquet, lambda data: pq.read_table(io.BytesIO(data))])
def test_an_index_that_pandas_stored_is_no_series(load):
    filtered = pd.DataFrame({"a": ROWS[0]})[ROWS[1] > 0]
    batch = as_batch(load(filtered.to_parquet()))
    assert list(batch.names) == ["a"] and batch.labels(0).equals(filtered.index)
    dated = as_batch(load(filtered.assign(day=TIMES[filtered.index]).to_parquet()))
    assert list(dated.names) == ["a"] and list(dated.labels(0)) == list(TIMES[filtered.index])


def test_no_optional_library_is_needed_or_imported():
    """pandas imports pyarrow if it can, so that one is taken away."""
    code = """if True:
        import io, sys
        sys.modules["pyarrow"] = None
        import hetcp_jax as hc
        from hetcp_jax.inputs.series import as_batch
        [getattr(hc, name) for name in hc.__all__]
        assert as_batch(hc.read_table(io.StringIO("date,x\\n2020-01-01,1\\n2020-01-02,3"))).axis(0).is_dated
        assert not {"xarray", "polars", "dask", "cftime"} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("shape", [(120, 12), (120, 1), (120, 4, 5)])
def test_many_very_short_series_suggest_the_other_axis(shape):
    with pytest.warns(UserWarning, match="axis=0"):
        assert as_batch(np.ones(shape)).shape == shape[:-1]
    as_batch(np.ones(shape), 0), as_batch(np.ones(shape), len(shape) - 1), as_batch(np.ones(shape).T)

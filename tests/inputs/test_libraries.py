"""Objects of xarray and polars as batches, and results laid out like them. Nothing here compiles."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from hetcp_jax.inputs.regressors import as_regressors, column_names
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.results.maps import to_dataset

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
    np.testing.assert_array_equal(as_regressors(shared, batch), [ROWS[:2].T])
    assert column_names(shared, 2, batch) == ["enso", "nao"]
    np.testing.assert_array_equal(as_regressors(CUBE.T, batch), ROWS[..., None])
    assert column_names(CUBE.T, 1, batch) == ["ndvi"]
    with pytest.raises(ValueError, match="differ along 'time'"):
        as_regressors(shared[:, ::-1], batch)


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
    assert as_regressors(frame, as_batch(pd.Series(ROWS[1], TIMES))).shape == (1, 30, 2)
    assert column_names(frame, 2) == ["year", "a"]


def test_neither_library_is_imported():
    code = (
        "import sys, hetcp_jax.results.maps, hetcp_jax.inputs.series as s; s.as_batch([1.0, 2.0]);"
        "assert not {'xarray', 'polars', 'dask'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("shape", [(120, 12), (120, 1), (120, 4, 5)])
def test_many_very_short_series_suggest_the_other_axis(shape):
    with pytest.warns(UserWarning, match="axis=0"):
        assert as_batch(np.ones(shape)).shape == shape[:-1]
    as_batch(np.ones(shape), 0), as_batch(np.ones(shape), len(shape) - 1), as_batch(np.ones(shape).T)


def test_the_end_of_summer_time_is_in_order():
    times = pd.date_range("2024-10-27", periods=30, freq="15min", tz="Europe/Berlin").tz_localize(None)
    as_batch(pd.Series(ROWS[0], times))
    with pytest.warns(UserWarning, match="not in time order"):
        as_batch(pd.Series(ROWS[0], times[::-1]))

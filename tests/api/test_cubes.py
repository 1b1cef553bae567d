"""The tests on objects of xarray and polars give what they give on the bare array."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import hetcp_jax as hc

TIMES = pd.date_range("2000", periods=120, freq="MS")
ROWS = np.random.default_rng(0).normal(size=(4, 120)) + 5.0 * np.outer([1, 0, 0, 1], np.arange(120) >= 70)
CUBE = xr.DataArray(ROWS.T.reshape(120, 2, 2), {"time": TIMES, "lat": [10.0, 20.0], "lon": [1, 2]})


@pytest.fixture(scope="module")
def plain():
    return hc.mean_test(ROWS)


def test_maps_of_a_cube(plain, tmp_path):
    maps = hc.mean_test(CUBE, dim="time").to_xarray(adjust="holm")
    assert maps["pvalue"].dims == ("lat", "lon") and "time" not in maps.coords
    np.testing.assert_array_equal(maps["pvalue"].values.ravel(), plain.pvalue)
    np.testing.assert_array_equal(maps["adjusted_pvalue"].values.ravel(), plain.adjusted_pvalue("holm"))
    assert maps["reject"].values.tolist() == [[True, False], [False, True]]
    assert maps["change_label"].sel(lat=20, lon=2) == TIMES[70]
    maps.to_netcdf(tmp_path / "maps.nc", engine="scipy")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "maps.nc", engine="scipy"), maps)


@pytest.mark.filterwarnings("ignore:1 of 4", "error::xarray.SerializationWarning")
@pytest.mark.parametrize("ask", [hc.mean_test, hc.segment, lambda cube: hc.monitor(cube, "2004-12")])
@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_maps_in_a_model_calendar_are_saved_and_opened(ask, calendar, tmp_path):
    times = xr.date_range("2000", periods=120, freq="MS", calendar=calendar, use_cftime=True)
    cube = CUBE.assign_coords(time=times).copy(deep=True)
    cube[:, 0, 0] = np.nan
    maps = ask(cube).to_xarray()
    maps.to_netcdf(tmp_path / "maps.nc", engine="scipy")
    opened = xr.load_dataset(tmp_path / "maps.nc", engine="scipy")
    xr.testing.assert_equal(opened, maps)
    assert opened["change_label"].sel(lat=20, lon=2).item() == times[70]
    assert ((opened["change_label"].dt.year == -9999) == (opened["change_index"] < 0)).all()


@pytest.mark.parametrize("series", [CUBE[:60], CUBE[:60, 0, 0]])
def test_so_are_maps_without_any_change_or_season(series, tmp_path):
    maps = hc.segment(series).to_xarray()
    maps.to_netcdf(tmp_path / "maps.nc", engine="scipy")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "maps.nc", engine="scipy"), maps)
    assert not (maps["change_index"] >= 0).any() and maps["period"].isnull().all()


@pytest.mark.parametrize("index", [pd.Index(TIMES.date), TIMES - TIMES[0]])
def test_so_are_maps_of_python_dates_and_durations(index, tmp_path):
    maps = hc.segment(pd.DataFrame(ROWS.T, index)).to_xarray()
    maps.to_netcdf(tmp_path / "maps.nc", engine="scipy")
    labels = xr.load_dataset(tmp_path / "maps.nc", engine="scipy")["change_label"]
    assert labels.isnull().values.ravel().tolist() == [False, True, True, False]
    assert labels[0, 0] == np.array(index[70], labels.dtype)


def test_polars_frame(plain):
    table = hc.mean_test(pl.DataFrame({"date": TIMES, **dict(zip("abcd", ROWS, strict=True))})).to_frame()
    assert table["pvalue"].to_dict() == dict(zip("abcd", plain.pvalue, strict=True))
    assert table.loc["d", "change_label"] == TIMES[70]


def test_a_column_is_too_short_with_a_hint():
    with pytest.warns(UserWarning), pytest.raises(ValueError, match="too short.*pass axis=0"):
        hc.mean_test(ROWS[:1].T)
    with pytest.raises(ValueError, match="at least 10 are needed$"):
        hc.mean_test(ROWS[:, :5])

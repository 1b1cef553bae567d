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


def test_polars_frame(plain):
    table = hc.mean_test(pl.DataFrame({"date": TIMES, **dict(zip("abcd", ROWS, strict=True))})).to_frame()
    assert table["pvalue"].to_dict() == dict(zip("abcd", plain.pvalue, strict=True))
    assert table.loc["d", "change_label"] == TIMES[70]


def test_a_column_is_too_short_with_a_hint():
    with pytest.warns(UserWarning), pytest.raises(ValueError, match="too short.*pass axis=0"):
        hc.mean_test(ROWS[:1].T)
    with pytest.raises(ValueError, match="at least 10 are needed$"):
        hc.mean_test(ROWS[:, :5])

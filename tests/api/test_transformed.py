"""The tests of the variance and of the ranks. Few series at a time share the programs of `mean_test`."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import streams
import xarray as xr
from scipy import stats
from statsmodels.datasets import macrodata

import hetcp_jax as hc

N = 512
TIME = np.arange(N)
LATE = TIME >= 300
NOISE = np.random.default_rng(5).normal(size=(4, N))
DAYS = pd.date_range("2020-01-01", periods=N, name="day")
WIDER = pd.Series(NOISE[0] * (1 + 2 * LATE) + 50 * (TIME >= 100), DAYS, name="wider")
HEAVY = pd.Series(np.random.default_rng(6).standard_cauchy(N) + 2 * LATE, DAYS, name="heavy")
BOTH = pytest.mark.parametrize(("test", "x"), [(hc.variance_test, WIDER), (hc.rank_test, HEAVY)])
pytestmark = pytest.mark.filterwarnings("error")


def rejections(test, x):
    return np.mean(test(x).pvalue <= 0.05)


def draw(design):
    return streams.draw(design, 1536, N)


def test_a_change_of_variance_is_dated_and_sized_beside_a_step_in_the_mean():
    result = hc.variance_test(WIDER)
    assert result.pvalue < 0.01 and abs(result.change_index - 300) <= 5
    assert (result.sd_before, result.sd_after) == pytest.approx((1, 3), rel=0.1)
    assert result.mean_after == pytest.approx(WIDER[result.change_index :].mean())
    assert "The variance changed" in str(result) and "Standard deviation before" in str(result)
    assert hc.variance_test(WIDER, "HCLR").pvalue < 0.01


@pytest.mark.slow
def test_the_variance_test_holds_its_level_and_has_power():
    for x in (draw("AR 0.5") + 3 * LATE, draw("GARCH(0.2 0.7)")):
        assert 0.02 <= rejections(hc.variance_test, x) <= 0.08
    assert rejections(hc.variance_test, draw("normal") * np.where(TIME < N / 2, 1, 1.25)) >= 0.75


@pytest.mark.slow
def test_a_short_series_shows_a_change_of_variance():
    assert rejections(hc.variance_test, draw("normal")[:, :128] * np.repeat([1, 2], 64)) >= 0.6
    growth = 100 * np.log(macrodata.load_pandas().data.query("year <= 2006").realgdp).diff()
    assert hc.variance_test(growth).pvalue < 0.05


@pytest.mark.slow
def test_the_rank_test_holds_its_level_and_has_power():
    for x in (draw("AR 0.5, bursts"), draw("counts")):
        assert 0.025 <= rejections(hc.rank_test, x) <= 0.08
    assert rejections(hc.rank_test, draw("t2") + 0.4 * (TIME >= N / 2)) >= 0.73


def test_no_step_or_outlier_is_large_enough_to_pass_for_a_change_of_variance():
    for added in (1e6 * LATE, 1e3 * (TIME // 100 % 2), 1e4 * (TIME == 500)):
        assert hc.variance_test(NOISE[1] + added).pvalue > 0.05


def test_the_rank_test_is_the_mean_test_on_midranks():
    x = HEAVY.round().to_numpy(copy=True)
    x[7] = 1e300
    result = hc.rank_test(x)
    assert result.log_pvalue == pytest.approx(hc.mean_test(stats.rankdata(x)).log_pvalue)
    assert (result.median_before, result.median_after) == (0, 2) and result.shift > 0
    assert "Median before: 0; after: 2" in str(result)


@BOTH
def test_gaps_units_and_labels(test, x):
    gappy = x.where(TIME % 9 > 0)
    result, dropped = test(gappy), test(gappy.dropna() * 1e-170)
    assert result.pvalue == pytest.approx(dropped.pvalue)
    assert result.change_label == dropped.change_label == DAYS[result.change_index]
    assert result.ndropped == 57 and test(gappy, nan_policy="propagate").status == "missing"
    assert len(result.plot().axes) == 2


@BOTH
def test_a_season_is_taken_out_first(test, x):
    result, plain = test(x + 40 * (DAYS.day_of_week > 4)), test(x)
    assert result.periods.tolist() == [7] and result.to_frame().period.item() == 7
    assert result.pvalue < 0.01 and abs(result.change_index - plain.change_index) <= 5


@BOTH
def test_batches(test, x):
    frame = pd.DataFrame({"calm": NOISE[1], "moved": x, "flat": 1.0})
    with pytest.warns(RuntimeWarning, match="1 constant") as caught:
        result = test(frame, chunk_size=2)
    assert caught[0].filename == __file__
    table = result.to_frame("bh")
    assert table.reject.to_dict() == {"moved": True, "calm": False, "flat": False}
    pd.testing.assert_series_equal(
        table.loc["moved"].drop("adjusted_pvalue"), test(x).to_frame().iloc[0], check_names=False
    )
    assert result.plot().axes
    frame = frame.drop(columns="flat")
    maps = test(xr.DataArray(frame, dims=("day", "site")), dim="day").to_xarray()
    assert maps.pvalue.sel(site="moved") == result.pvalue[1] and {"sd_after", "median_after"} & set(maps)
    assert test(pl.from_pandas(frame.reset_index())).change_label[1] == result.change_label[1]
    assert test({"short": x[:40], "whole": x}).pvalue[1] == result.pvalue[1]


@pytest.mark.parametrize("test", [hc.variance_test, hc.rank_test])
@pytest.mark.parametrize(
    ("x", "message"),
    [(NOISE[0, :3], "too short"), (np.ones(50), "constant"), (np.r_[NOISE[0, :50], np.inf], "position 50")],
)
def test_what_cannot_be_tested_is_refused(test, x, message):
    with pytest.raises(ValueError, match=message):
        test(x)


def test_steps_without_noise_have_no_variance():
    with pytest.raises(ValueError, match="constant between its steps"):
        hc.variance_test(1.0 * LATE)

"""A series' answer depends on its values, its times and the options, and on nothing around it."""

import datetime

import cftime
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hetcp_jax as hc
from hetcp_jax.inputs import series
from hetcp_jax.questions import seasons
from hetcp_jax.study.design import load_design
from hetcp_jax.study.procedures import Drawn
from hetcp_jax.times.axis import TimeAxis
from hetcp_jax.times.cadence import Clock

T = np.arange(120)
NOISE = np.random.default_rng(5).standard_normal((40, 120))
CYCLE = 4 * np.sin(T * np.pi / 6)
BATCH = NOISE + 0.5 * (T >= 70)
BATCH[:3] += [CYCLE, 5 * np.sin(T * 0.61), 9 * (T % 7 == 3) + CYCLE]
BATCH[1, [0, 30, 31, 77]] = np.nan
BATCH[3, 10:20] = np.nan


@pytest.fixture(scope="module")
def alone():
    results = [hc.mean_test(x) for x in BATCH[:4]]
    assert [result.periods.round().tolist() for result in results] == [[12], [10], [7, 12], []]
    return results


@pytest.mark.slow
def test_a_batch_gives_each_series_its_own_answer(alone):
    """Alone a series is padded to 1,024 values, and here to 128."""
    together = hc.mean_test(np.tile(BATCH[:4], (40, 1)))
    np.testing.assert_allclose(together.pvalue, [result.pvalue for result in alone] * 40, rtol=1e-8)
    for periods, result in zip(together.periods, alone, strict=False):
        np.testing.assert_allclose(periods, result.periods, rtol=1e-10)


@pytest.mark.slow
def test_so_does_the_core_also_where_most_values_are_missing(alone):
    sparse = np.full(700, np.nan)
    at = np.sort(np.random.default_rng(0).choice(700, 120, replace=False))
    sparse[at] = NOISE[0] + 4 * np.sin(at * np.pi / 12)
    expected = [*alone, hc.mean_test(sparse)]
    assert expected[-1].periods.tolist() == [24]
    times, values, nobs = np.zeros((5, 120)), np.full((5, 120), np.nan), np.zeros(5, int)
    for row, x in enumerate([*BATCH[:4], sparse]):
        kept = np.flatnonzero(~np.isnan(x))
        times[row, : kept.size], values[row, : kept.size], nobs[row] = kept, x[kept], kept.size
    with jax.enable_x64(True):
        results = jax.vmap(lambda x, t, n: hc.core.mean_test(x, times=t, nobs=n))(values, times, nobs)
    np.testing.assert_allclose(results.pvalue, [result.pvalue for result in expected], rtol=1e-8)


@pytest.mark.slow
def test_so_does_a_study(alone):
    named = {"method": "HUCM", "season": 12}
    design = {"grid": {"n": 120}}
    methods = load_design(design, ["HCCM", named, {"method": "HCCM", "season": "none"}]).methods
    assert [method.name for method in methods] == ["HCCM", "HUCM(season=[12])", "HCCM(season=none)"]
    assert methods[0].definition == '{"method":"HCCM"}'
    assert load_design(design, {"method": "HCCM", "season": "auto"}).methods == methods[:1]
    with jax.enable_x64(True):
        pvalue = jax.jit(lambda x: methods[0].answer(Drawn(x, jax.random.key(0))))(BATCH[0])
    assert float(pvalue) == pytest.approx(alone[0].pvalue, rel=1e-8)
    with pytest.raises(ValueError, match="HUCM.*takes two cycles"):
        hc.run_study({"methods": [named], "grid": {"n": 20}}, 10)


def test_the_input_is_neither_changed_nor_copied_and_is_still_watched(monkeypatch, alone):
    monkeypatch.setattr(series, "_COPY_BYTES", 100)
    x = BATCH[:4].copy()
    result = hc.mean_test(x)
    np.testing.assert_array_equal(x, BATCH[:4])
    assert np.shares_memory(result._batch.data, x)
    assert result.mean_after.tolist() == [each.mean_after for each in alone]
    x[0, 3] += 1
    with pytest.raises(RuntimeError, match="modified"):
        result.critical_value()


def test_a_named_season_keeps_the_level_of_the_papers_methods():
    """It takes a quarter of the squared residuals here, and none of their CUSUM."""
    x = np.random.default_rng(0).standard_normal((32, 48)) + CYCLE[:48] + 9 * (T[:48] % 12 == 0)
    result = hc.mean_test(x, "HUCM", season=12)
    assert all(periods.tolist() == [12] for periods in result.periods)
    assert result.long_run_variance.mean() == pytest.approx(1, abs=0.12)


def test_a_season_can_be_left_in_or_be_too_long():
    assert hc.mean_test(BATCH[0], season=None).periods.size == 0
    with pytest.raises(ValueError, match="a season of 61 values takes two cycles"):
        hc.rank_test(BATCH[0], season=61)
    with pytest.raises(ValueError, match="give 'auto', None, or"):
        hc.mean_test(BATCH[0], season=1)
    with pytest.warns(RuntimeWarning, match="series 1 is too short for its season"):
        assert hc.mean_test([BATCH[0], BATCH[0, :20]], season=12).status.tolist() == ["ok", "too_short"]


@pytest.mark.slow
def test_a_regression_is_fitted_again_without_the_season():
    y = 2 * NOISE[1] + NOISE[0] + 2 * (T >= 70)
    result, plain = hc.regression_test(y + 3 * CYCLE, NOISE[1]), hc.regression_test(y, NOISE[1])
    assert result.periods.tolist() == [12] and result.to_frame().period.item() == 12
    assert result.pvalue < 0.01 and abs(result.change_index - 70) <= 3
    np.testing.assert_allclose(result.params, plain.params, atol=0.25)
    assert "The residuals have a season of 12 values" in repr(result)


@pytest.mark.slow
def test_so_is_a_nonlinear_one():
    y = jnp.exp(0.5 * NOISE[1]) + 0.1 * NOISE[0] + CYCLE / 4
    result = hc.nonlinear_test(lambda x, b: jnp.exp(b * x), y, NOISE[1], 0.1, "HUCM", season=12)
    assert result.periods.tolist() == [12] and result.params == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    ("calendar", "year"), [("noleap", 365), ("360_day", 360), ("all_leap", 366), ("standard", 365.2425)]
)
def test_the_calendars_of_cftime_are_dates(calendar, year):
    days = np.delete(np.arange(800), [5, 6])
    index = xr.CFTimeIndex(cftime.num2date(days, "days since 0850-01-01", calendar))
    clock = Clock.of(TimeAxis(index))
    assert clock.cycles == {"weekly": 7, "yearly": pytest.approx(year)}
    np.testing.assert_array_equal(clock.times(TimeAxis(index)), days)
    months = xr.date_range("2000", periods=120, freq="MS", calendar=calendar, use_cftime=True)
    assert "(yearly)" in repr(hc.mean_test(xr.DataArray(BATCH[0], {"time": months})))


def test_so_are_the_dates_of_the_standard_library():
    dates = pd.date_range("2000", periods=120, freq="MS").delete([40, 41, 42])
    x = np.delete(BATCH[0], [40, 41, 42])
    result = hc.mean_test(pd.Series(x, dates.date))
    assert result.pvalue == hc.mean_test(pd.Series(x, dates)).pvalue and "(yearly)" in repr(result)
    assert type(result.change_label) is datetime.date


@pytest.mark.parametrize("dated", [True, False])
def test_a_frame_is_searched_only_where_the_means_by_phase_will_not_do(monkeypatch, dated):
    t = np.arange(240)
    x = np.random.default_rng(2).standard_normal((6, 240)) + 0.6 * (t >= 150)
    x[1:] += 3 * np.sin(t * np.pi / 6)
    x[2, [5, 80, 81]] = np.nan
    x[3] += 3 * np.sin(t * 0.9)
    x[4, 100] = 1e4
    frame = pd.DataFrame(x.T, pd.date_range("2000-01", periods=240, freq="MS") if dated else None)
    searched, load = [], seasons.TimedRows.load
    monkeypatch.setattr(
        seasons.TimedRows, "load", lambda self, rows, *more: load(self, searched.append(rows) or rows, *more)
    )
    result = hc.mean_test(frame)
    assert np.unique(np.concatenate(searched)).tolist() == [3, 4]
    assert [periods.round().tolist() for periods in result.periods] == [[], [12], [12], [7, 12], [12], [12]]
    monkeypatch.setattr(seasons, "has_ample_cycles", lambda period, n: n < 0)
    by_search = hc.mean_test(frame)
    np.testing.assert_allclose(result.log_pvalue, by_search.log_pvalue, rtol=0.02)
    np.testing.assert_allclose(result.mean_after, by_search.mean_after, atol=0.01)


def test_what_only_resembles_a_whole_period_is_not_taken_for_one():
    t = np.arange(240)
    x = np.random.default_rng(2).standard_normal((6, 240))
    x[0] += 20 * (t // 12)
    x[1] += 5 * np.sin(2 * np.pi * t / 12.15)
    x[2] += 8 * (t % 7 == 3)
    x[3] = 0.1 * t
    x[4, 5] = np.nan
    found = [periods.round(1).tolist() for periods in hc.mean_test(x).periods]
    assert found[0] == found[3] == [] and found[2] == [7]
    assert found[1] == pytest.approx([12.15], abs=0.06)

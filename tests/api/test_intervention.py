"""The effect of a change at a known date. Most tests share one length, and so one program."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter

import hetcp_jax as hc

N, AT = 120, 70
T = np.arange(N)
MONTHS = pd.date_range("2000-01-01", periods=N, freq="MS")
NOISE, X = np.random.default_rng(4).normal(size=(2, N))
AFTER = 1.0 * (T >= AT)
SALES = pd.Series(100 + 0.3 * T + 6 * np.sin(T * np.pi / 6) - 8 * AFTER + NOISE, MONTHS, name="sales")


def test_a_step_beside_a_trend_and_a_season():
    found = hc.intervention_test(SALES, "2005-11", trend=True)
    design = np.column_stack([AFTER, np.ones(N), T, np.sin(T * np.pi / 6), np.cos(T * np.pi / 6)])
    plain = sm.OLS(SALES.to_numpy(), design).fit()
    assert found.size == pytest.approx(plain.params[0], abs=0.1)
    assert np.ptp(found.size_interval) == pytest.approx(np.ptp(plain.conf_int()[0]), rel=0.25)
    assert (found.change_index, found.change_label, found.periods.tolist()) == (AT, MONTHS[AT], [12])
    np.testing.assert_allclose(found.fitted - found.counterfactual, found.size * AFTER, atol=1e-9)
    np.testing.assert_allclose(found.fitted, plain.fittedvalues, atol=0.6)
    words = " ".join(str(found).split())
    assert "a trend and a season of 12" in words and "chosen before" in words and "no cause" in words


@pytest.mark.parametrize(
    "at", [AT, np.int64(AT), MONTHS[AT], MONTHS[AT].date(), "2005-10-20", MONTHS.values[AT]]
)
def test_the_date_is_a_position_or_a_time(at):
    assert hc.intervention_test(SALES, at, trend=True).change_index == AT


def test_numbers_and_python_dates_are_times_too():
    years, dates = SALES.set_axis(1900 + T), SALES.set_axis(MONTHS.date)
    assert hc.intervention_test(years, 1970, trend=True).change_index == AT
    assert hc.intervention_test(dates, "2005-11", trend=True).change_index == AT
    with pytest.warns(UserWarning, match="taken for a position.*at='80'"):
        assert hc.intervention_test(SALES.set_axis(T + 10), 80, trend=True).change_label == 90
    assert hc.intervention_test(SALES.set_axis(T + 10), "80", trend=True).change_index == AT


def test_a_year_that_is_also_a_position_warns():
    days = pd.Series(0.0, pd.date_range("2015", periods=3000))
    with pytest.warns(UserWarning, match="at='2018'"), pytest.raises(ValueError, match="two cycles"):
        hc.intervention_test(days, 2018, season=2000)


def test_the_verdict_and_the_interval_agree_at_any_level():
    y = NOISE + 0.7 * AFTER
    pvalue = hc.intervention_test(y, AT, trend=True).pvalue
    assert hc.intervention_test(y, AT, trend=True, alpha=pvalue).size_interval[0] == pytest.approx(
        0, abs=1e-5
    )


def test_units_do_not_matter():
    one, other = (hc.intervention_test(y, AT, trend=True) for y in (SALES, 1e9 - 1e-3 * SALES))
    assert other.log_pvalue == pytest.approx(one.log_pvalue, rel=1e-3)
    np.testing.assert_allclose(other.size_interval, -1e-3 * one.size_interval[::-1], rtol=1e-3)


def test_gaps_keep_the_trend_and_the_season_in_time():
    gappy = SALES.mask((T % 5 == 2) | (abs(T - AT) < 4))
    found, dropped = (hc.intervention_test(y, "2005-11", trend=True) for y in (gappy, gappy.dropna()))
    assert found.size_interval[0] < -8 < found.size_interval[1] < -6
    assert dropped.size == pytest.approx(found.size) and found.ndropped == gappy.isna().sum()
    assert np.array_equal(np.isnan(found.fitted), gappy.isna())


def test_a_wild_value_neither_hides_an_effect_nor_makes_one():
    spike = 1e6 * (T == AT + 1)
    found = hc.intervention_test(SALES + spike, AT, trend=True)
    assert found.size == pytest.approx(-8, abs=1) and np.abs(found.fitted - SALES).max() < 5
    assert hc.intervention_test(NOISE + spike, AT, trend=True).pvalue > 0.05


def test_an_exact_step_is_measured_and_an_exact_line_refused():
    found = hc.intervention_test(0.5 * T + 3 * AFTER, AT, trend=True)
    assert found.size == pytest.approx(3) and found.pvalue < 1e-20
    with pytest.raises(ValueError, match="perfect fit"):
        hc.intervention_test(0.5 * T, AT, trend=True)


def test_the_summary_says_when_the_effect_came_late():
    assert "It set in at 80" in " ".join(
        str(hc.intervention_test(NOISE + 40 * (T >= 80), AT, trend=True)).split()
    )


def test_the_picture_has_what_would_have_happened():
    found = hc.intervention_test(SALES.rename("$a^$"), AT, trend=True)
    figure = found.plot()
    figure.draw_without_rendering()
    (line,) = [line for line in figure.axes[0].lines if line.get_label() == "without the change"]
    np.testing.assert_allclose(line.get_ydata(), found.counterfactual[AT:])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"at": "2030-01"}, "2030-01 lies outside series 'sales': it runs from 2000-01-01 to 2009-12-01"),
        ({"at": "1990"}, "1990 lies outside"),
        ({"at": -1}, "-1 lies outside"),
        ({"at": 0}, "at its start"),
        ({"at": "2009-11"}, "2 values from 2009-11 on; at least 3"),
        ({"at": 1}, "1 value before 1"),
        ({"at": "soon"}, "not a clear date"),
        ({"at": None}, "give the position or the time"),
        ({"at": [3, 4]}, "give one date"),
        (
            {"X": pd.Series(AFTER, MONTHS, name="policy")},
            "'policy' is a combination of the intercept, the step",
        ),
        ({"X": np.c_[X, T], "trend": True}, "'x2' is a combination of the intercept, the trend"),
        ({"X": np.c_[X, 2 * X]}, "collinear: column 'x2'"),
        ({"X": X[1:]}, "mismatched lengths"),
        ({"shape": "steps"}, "'step'"),
        ({"trend": "auto"}, "True or False"),
        ({"season": 100}, "two cycles"),
        ({"noise": "independent"}, "option of segment"),
    ],
)
def test_errors_name_the_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        hc.intervention_test(SALES, **{"at": AT} | arguments)


@pytest.mark.slow
def test_a_step_and_a_change_of_slope_beside_a_covariate():
    y = pd.Series(NOISE + 5 * X + 0.2 * T + AFTER * (4 - 0.5 * (T - AT)), 2000 + T / 4)
    both = hc.intervention_test(y, 2017.5, X, shape="both")
    low, high = both.size_interval.T
    assert (low < [4, -2]).all() and (high > [4, -2]).all() and (high - low < [2, 0.3]).all()
    assert "per year" in str(both) and both.to_frame().slope_size.item() == both.size[1]
    assert hc.intervention_test(y - 4 * AFTER, AT, X, shape="slope").size == pytest.approx(-2, abs=0.1)


@pytest.mark.slow
def test_a_batch_with_a_date_for_each_series():
    frame = pd.DataFrame({"a": SALES, "b": SALES + 8 * AFTER + 5 * (T >= 30), "flat": 1.0, "late": SALES})
    with pytest.warns(RuntimeWarning, match="1 constant, 1 short_side"):
        found = hc.intervention_test(frame, ["2005-11", 30, 30, "2040"], trend=True)
    assert found.size[0] == pytest.approx(hc.intervention_test(SALES, AT, trend=True).size, rel=1e-6)
    assert found.size[1] == pytest.approx(5, abs=1) and np.isnan(found.size[2:]).all()
    assert found.to_frame("holm").reject.to_dict() == {"a": True, "b": True, "flat": False, "late": False}
    assert found.to_xarray()["size"].sel(series="b") == found.size[1] and found.fitted.shape == (4, N)
    assert len(found.plot().axes) == 2 and "2 of 2 series" in str(found)


@pytest.mark.slow
@pytest.mark.parametrize("n", [60, 200])
def test_the_level_and_the_power(n):
    shocks, late = np.random.default_rng(n).normal(size=(2000, n + 100)), np.arange(n) >= n // 2

    def rate(y):
        return np.mean(hc.intervention_test(y, n // 2).pvalue <= 0.05)

    for phi, scale, most in (0, 1, 0.07), (0.7, 1, 0.07), (0.5, 1 + 3 * late, 0.07), (0.9, 1, 0.1):
        assert rate(lfilter([1], [1, -phi], shocks)[:, 100:] * scale) <= most
    assert rate(shocks[:, 100:] + 6 / np.sqrt(n) * late) >= 0.73  # a z test has 0.85


@pytest.mark.slow
def test_a_gap_at_the_date_is_no_jump_of_a_random_walk():
    walks = np.random.default_rng(6).normal(size=(2000, 200)).cumsum(1)
    walks[:, 90:110] = np.nan
    assert np.mean(hc.intervention_test(walks, 100).pvalue <= 0.05) <= 0.08


@pytest.mark.slow
def test_learnt_noise_holds_the_level_under_faint_slow_noise():
    noise = lfilter([1, -0.6], [1, -0.9], np.random.default_rng(7).normal(size=(4000, 160)))[:, 100:]
    alone, pooled, learnt = (
        np.mean(hc.intervention_test(noise[:2000], 30, noise=known).pvalue <= 0.05)
        for known in (None, "pooled", hc.learn_noise(noise[2000:]))
    )
    assert max(pooled, learnt) < min(0.09, alone - 0.05)

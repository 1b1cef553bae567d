"""Series that follow the calendar, and series that move by factors."""

import calendars
import numpy as np
import pandas as pd
import pytest

import hetcp_jax as hc
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.inputs.timed import Clocks
from hetcp_jax.questions.calendars import find_calendars, less_calendar

# Series of up to 1,024 days share the programs of all small jobs.
DAYS = 1020
YEAR = 365.2425


def words(result):
    return " ".join(repr(result).split())


def payments(seed=0, fall=1.0):
    series = calendars.month_end(np.random.default_rng(seed), DAYS)[0]
    return series * calendars.step(series.index, 600, fall)


KINDS = {
    "month_end": lambda rng: calendars.month_end(rng, DAYS),
    "paydays": calendars.paydays,
    "billing_cycle_step": calendars.billing_cycle_step,
    "december_peak": lambda rng: calendars.december_peak(rng, DAYS),
    "december_ramp_step": lambda rng: calendars.december_ramp_step(rng, DAYS),
    "closed_sundays_step": calendars.closed_sundays_step,
    "variance_rise": calendars.variance_rise,
    "on_off_schedule": lambda rng: calendars.on_off_schedule(rng, 21 * 48),
    "moving_festival": calendars.moving_festival,
    "solar_gain": lambda rng: calendars.solar_gain(rng, 2040),
    "holiday_periods": lambda rng: calendars.holiday_periods(rng, 2040),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_business_series_is_segmented_rightly(kind):
    rng = np.random.default_rng(41)
    series, changes = zip(*(KINDS[kind](rng) for _ in range(25)), strict=True)
    found = hc.segment(list(series))
    right = list(map(calendars.are_right, found.change_indices, changes))
    if kind == "holiday_periods":
        right &= np.array([own.tolist() == [7, YEAR] for own in found.periods])
    assert np.mean(right) >= 0.88


def test_a_peak_at_each_month_end_is_season_and_a_fall_beside_it_is_found():
    assert hc.segment(payments()).nchanges == 0
    y = payments(fall=0.4)
    found = hc.segment(y)
    assert found.change_indices.tolist() == [600]
    assert (found.periods.tolist(), found.monthly, found.by_factors) == ([7], True, True)
    assert found.change_sizes[0] == pytest.approx(y[600:].mean() - y[:600].mean(), rel=0.03)
    assert np.std(y / found.fitted) == pytest.approx(0.04, rel=0.15)
    assert found.sds == pytest.approx(
        [np.std((y - found.fitted)[part]) for part in np.s_[:600, 600:]], rel=0.02
    )
    for phrase in "a pattern over the month", "multiplies the level", "(-60%)":
        assert phrase in words(found)


def test_every_question_about_the_mean_takes_the_calendar_out():
    calm, fallen = payments(), payments(fall=0.97)
    assert hc.mean_test(calm).pvalue > 0.05
    assert hc.mean_test(fallen, season=7).pvalue > 1e3 * hc.mean_test(fallen).pvalue
    effect = hc.intervention_test(fallen, 600)
    assert effect.monthly
    assert effect.size / calm.mean() == pytest.approx(-0.03, abs=0.008)
    assert np.std(fallen / effect.fitted) < 0.045
    assert effect.fitted[600:] / effect.counterfactual[600:] == pytest.approx(0.97, abs=0.008)
    assert not hc.monitor(calm, 400).alarm
    watched = hc.monitor(payments(fall=0.85), 400)
    assert (watched.monthly, watched.direction, 600 < watched.alarm_index < 615) == (True, "down", True)


def test_a_live_monitor_knows_the_day_of_values_without_dates():
    y = payments(fall=0.85)
    live = hc.Monitor(y[:400])
    assert live.update(y[400:].to_numpy()).alarm_index == hc.monitor(y, 400).alarm_index


@pytest.mark.parametrize("spacing", ["daily", "working days", "weekly"])
def test_the_same_peak_in_each_year_is_no_change(spacing):
    y = calendars.december_peak(np.random.default_rng(1), DAYS)[0]
    y = {"daily": y, "working days": y[y.index.day_of_week < 5], "weekly": y.resample("W").sum()[1:-1]}[
        spacing
    ]
    result = hc.mean_test(y)
    assert result.pvalue > 0.05
    assert "(yearly)" in words(result)
    assert hc.segment(y).nchanges == 0


def test_a_peak_in_one_year_only_is_a_change():
    y = payments()
    y.iloc[500:524] *= 1.6
    assert hc.segment(y).change_indices.tolist() == [500, 524]


def test_a_step_at_the_start_of_each_month_is_no_pattern_over_the_month():
    index = pd.date_range("2021-01-01", "2021-07-31")
    found = hc.segment(pd.Series(8.0 * index.month + np.random.default_rng(0).normal(size=len(index)), index))
    assert ([day.day for day in found.change_labels], found.monthly) == ([1] * 6, False)


def test_a_pattern_that_adds_is_taken_out_of_negative_values_and_on_request():
    y = payments()
    noise = 30 * np.random.default_rng(0).normal(size=DAYS)
    balance = pd.Series(noise - 2000 * y.index.is_month_end + 100 * (np.arange(DAYS) >= 300), y.index)
    found = hc.segment(balance)
    assert (found.monthly, found.by_factors, found.nchanges) == (True, False, 1)
    assert np.std(balance - found.fitted) == pytest.approx(30, rel=0.1)
    assert not hc.segment(y, transform=None).by_factors
    assert not hc.monitor(y, 400, transform=None).by_factors


def test_a_series_has_the_same_calendar_in_a_batch_with_others_and_with_gaps():
    y, rng = payments(fall=0.9), np.random.default_rng(2)
    holed = y.mask(rng.random(DAYS) < 0.1)
    frame = pd.DataFrame({"plain": rng.normal(size=DAYS), "paid": y, "holed": holed, "empty": np.nan})
    with pytest.warns(RuntimeWarning, match="could not be tested"):
        together = hc.mean_test(frame)
    assert together.monthly.tolist() == [False, True, True, False]
    assert together.log_pvalue[1:3] == pytest.approx(
        [hc.mean_test(one).log_pvalue for one in (y, holed)], rel=1e-3
    )
    assert "7 and monthly" in words(together)


@pytest.mark.slow
def test_series_that_are_fitted_together_get_the_calendars_that_they_have_alone():
    rng, index = np.random.default_rng(6), pd.date_range("2021-02-03", periods=DAYS)

    def series(k):
        month, year = 1 + (k % 3 > 0) * index.is_month_end, 1 + 0.5 * (k % 3 < 2) * (index.month == 12)
        mean = calendars.week(index) * month * year * calendars.step(index, 20 * k, 1 + k % 2)
        return calendars.noisy(rng, mean, index) - 3 * (k % 5 == 0)

    frame = pd.DataFrame({k: series(k) for k in range(44)})
    frame.iloc[300:310, 2:], frame.iloc[700:710, :2], frame.iloc[100, 7] = np.nan, np.nan, 1e15
    frame = frame.iloc[:, [2, 0, 1, *range(3, 44)]]  # the two with other gaps are as long as the rest

    def adjusted(frame):
        clocks = Clocks(Observations(as_batch(frame, -1, None, None)))
        found = find_calendars(clocks, None)
        assert len(np.unique(found.fitted.parts, axis=0)) >= 3
        return less_calendar(clocks, found).data.values(np.arange(frame.shape[1]))

    np.testing.assert_allclose(adjusted(frame)[:20], adjusted(frame.iloc[:, :20]), rtol=1e-5, atol=1e-5)


def test_a_wild_value_costs_the_calendar_nothing():
    y = payments(fall=0.8)
    y.iloc[100] = 1e15
    found = hc.segment(y)
    assert (found.change_indices.tolist(), found.outlier_indices.tolist()) == ([600], [100])
    assert found.monthly


def test_a_large_step_does_not_hide_a_yearly_peak():
    rng, index = np.random.default_rng(7), pd.date_range("2020-06-01", periods=DAYS)
    mean = calendars.week(index) * (1 + 0.5 * (index.month == 12))
    series = [calendars.noisy(rng, mean * calendars.step(index, 700, rise), index) for rise in (10, 1000)]
    found = hc.segment(series)
    assert [own.tolist() for own in found.periods] == [[7, YEAR]] * 2
    assert [own.tolist() for own in found.change_indices] == [[700]] * 2


def test_closed_days_are_neither_missing_nor_a_change():
    y = calendars.closed_sundays_step(np.random.default_rng(0))[0]
    found = hc.segment(y)
    assert (found.change_kinds.tolist(), found.by_factors, found.nobs, found.ndropped) == (
        ["step"],
        True,
        730,
        0,
    )
    assert found.means == pytest.approx(
        [y[: found.change_indices[0]].mean(), y[found.change_indices[0] :].mean()]
    )
    assert found.change_sizes[0] == pytest.approx(-80, rel=0.05)
    assert (found.fitted[y.index.day_of_week == 6] == 0).all()


def growing(rng, count=240):
    t = np.arange(count)
    return (100 + 3 * t) * (1 + 0.5 * np.sin(t * np.pi / 6)) * rng.normal(1, 0.03, count)


def test_a_season_that_grows_with_its_trend_is_no_change_without_dates_too():
    y = growing(np.random.default_rng(3))
    found, watched = hc.segment(y), hc.monitor(y, 96)
    assert (found.nchanges, found.by_factors, found.periods.tolist()) == (0, True, [12])
    assert found.slopes[0] == pytest.approx(3, rel=0.03)
    assert (watched.alarm, watched.by_factors) == (False, True)


@pytest.mark.parametrize("transform", ["log", "sqrt"])
def test_a_named_scale_gives_its_results_in_the_units_of_the_series(transform):
    y = np.random.default_rng(4).poisson(np.repeat([2, 40], 200))
    found = hc.segment(y, transform=transform)
    assert (y.min(), found.change_indices.tolist()) == (0, [200])
    assert found.change_sizes[0] == pytest.approx(38, rel=0.05)
    assert found.fitted.mean() == pytest.approx(y.mean(), rel=0.01)
    assert found.sds == pytest.approx(np.sqrt([2, 40]), rel=0.15)


def test_steady_growth_is_one_line_in_logarithms():
    y = 50 * np.exp(0.01 * np.arange(400) + 0.05 * np.random.default_rng(5).normal(size=400))
    found = hc.segment(y, transform="log")
    assert (found.nchanges, found.slopes[0]) == (0, pytest.approx(0.5, rel=0.03))
    assert np.std(y / found.fitted) < 0.06


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"transform": "log"},
            "transform='log' takes no negative values, but the series has one at position 0",
        ),
        ({"transform": "cube"}, "transform"),
        ({"transform": "log", "of": "variance"}, "leave them out with of='variance'"),
    ],
)
def test_a_scale_that_does_not_apply_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        hc.segment(np.arange(50.0) - 3, **options)

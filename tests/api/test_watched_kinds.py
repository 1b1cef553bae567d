"""What people watch. Each kind is drawn 200 times, with parameters that vary."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import hetcp_jax as hc
from hetcp_jax.report.diagnostics import suits_logs

DRAWS = 200
HISTORY = 200
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:the history of")]


def each(rng, draws, low, high):
    return rng.uniform(low, high, (draws, 1))


def noise(rng, draws, n, low, high):
    """AR(1) with a variance of 1, and a coefficient between `low` and `high`."""
    rows = [
        lfilter([(1 - c**2) ** 0.5], [1, -c], rng.normal(size=n + 50)) for c in rng.uniform(low, high, draws)
    ]
    return np.array(rows)[:, 50:]


def dated(x, step):
    return pd.DataFrame(x.T, pd.date_range("2001-01-01", periods=x.shape[1], freq=step))


def watch(x, history, step="D", **options):
    """The result, and its alarms as positions in `x`. Gaps in front let all kinds share a program."""
    gap = HISTORY - history
    found = hc.monitor(dated(np.pad(x, ((0, 0), (gap, 0)), constant_values=np.nan), step), HISTORY, **options)
    return found, found.alarm_index - gap


def a_fall_in_a_growing_series(rng, draws):
    t = np.arange(365)
    x = 1000 + each(rng, draws, 1.5, 5) * t + each(rng, draws, 15, 35) * noise(rng, draws, 365, 0, 0.4)
    found, alarms = watch(x * np.where(t >= 250, 0.8, 1), 200)
    return (found.change_index == 250) & (alarms < 265) & (found.direction == "down")


def a_lasting_fall_under_a_season(rng, draws):
    t = np.arange(120)
    season = each(rng, draws, 1.5, 3) * np.sin(t * np.pi / 6 + each(rng, draws, 0, 6))
    found, alarms = watch(season + noise(rng, draws, 120, 0.3, 0.7) - 4 * (t >= 97), 72, "MS")
    return (alarms >= 97) & (found.direction == "down")


def events_after_a_history_of_zeros(rng, draws):
    alarms = watch(rng.poisson(each(rng, draws, 1, 5) * (np.arange(200) >= 150)).astype(float), 100)[1]
    return (alarms >= 150) & (alarms < 160)


def a_tiny_slowdown(rng, draws):
    step = each(rng, draws, 0.05, 0.3) * (np.arange(365) >= 250)
    x = 100 + 0.02 * noise(rng, draws, 365, 0, 0.4) + step
    watched, found = watch(x, 200, min_change="1%")[0], hc.segment(x, min_change="1%")
    return ~watched.alarm & (watched.nsmall > 0) & (found.nchanges == 0) & (found.nsmall > 0)


def compound_growth(rng, draws):
    t = np.arange(120)
    logs = each(rng, draws, 0.01, 0.025) * t + each(rng, draws, 0.1, 0.3) * np.sin(t * np.pi / 6)
    logs += each(rng, draws, 0.01, 0.05) * noise(rng, draws, 120, 0, 0.4)
    return (hc.segment(dated(logs, "MS")).nchanges == 0) & np.array([suits_logs(x) for x in np.exp(logs)])


def a_line_every_six_weeks(rng, draws):
    x = each(rng, draws, 0.5, 2) * np.arange(60) + each(rng, draws, 0.03, 0.3) * rng.normal(size=(draws, 60))
    found = hc.segment(dated(x, "42D"))
    return (found.nchanges == 0) & np.array([not p.size for p in found.periods])


KINDS = (
    a_fall_in_a_growing_series,
    a_lasting_fall_under_a_season,
    events_after_a_history_of_zeros,
    a_tiny_slowdown,
    compound_growth,
    a_line_every_six_weeks,
)


@pytest.mark.parametrize("kind", KINDS)
def test_the_answer_is_right(kind):
    assert np.mean(kind(np.random.default_rng(0), DRAWS)) >= 0.9


@pytest.mark.parametrize(("step", "period"), [("42D", 8.6963), ("30D", 12.175), ("ME", 12), ("BMS", 12)])
def test_a_year_is_measured_in_the_real_spacing(step, period):
    index = pd.date_range("2001-01-01", periods=120, freq=step)
    x = 3 * np.sin(2 * np.pi * index.day_of_year.to_numpy() / 365) + np.random.default_rng(1).normal(size=120)
    assert hc.segment(pd.Series(x, index)).periods.tolist() == pytest.approx([period], abs=1e-3)


def test_small_changes_leave_the_large_ones_as_they_are():
    t = np.arange(300)
    x = (
        100
        + 0.05 * np.random.default_rng(2).normal(size=300)
        + 0.5 * (t >= 60)
        - 4 * (t >= 150)
        + 0.4 * (t >= 160)
    )
    whole, large = hc.segment(x), hc.segment(x, min_change="1%")
    assert whole.change_indices.tolist() == [60, 150, 160] and (large.nchanges, large.nsmall) == (1, 2)
    for name in ("change_indices", "change_intervals", "change_sizes", "change_kinds"):
        np.testing.assert_array_equal(getattr(large, name), getattr(whole, name)[1:2])
    assert large.to_frame()["mean"].tolist() == pytest.approx([x[:150].mean(), x[150:].mean()])
    assert "2 changes smaller than 1% are left out" in repr(large) and large.plot().axes
    assert repr(hc.segment(x, min_change=5)).startswith("No change of 5 or more")


def test_a_change_of_slope_counts_by_how_far_it_moves_the_level():
    x = 0.05 * np.maximum(np.arange(300) - 200, 0) + 0.1 * np.random.default_rng(3).normal(size=300)
    assert [hc.segment(x, min_change=least).nchanges for least in (4, 6)] == [1, 0]
    ramp = np.clip(np.arange(300) - 60, 0, 30) / 10 + 0.1 * np.random.default_rng(3).normal(size=300)
    assert [hc.segment(ramp, min_change=least).nchanges for least in (2, 4)] == [2, 0]

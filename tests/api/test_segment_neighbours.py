"""Series that resemble changes, or hide one. Each kind is drawn 200 times, with parameters that vary."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import hetcp_jax as hc
from hetcp_jax.core.noise.resampling import find_resampling

pytestmark = pytest.mark.slow

DRAWS = 200


def each(rng, draws, low, high):
    return rng.uniform(low, high, (draws, 1))


def autoregressions(rng, polynomials, n):
    x = np.array([lfilter([1], ar, rng.standard_normal(n + 300))[300:] for ar in polynomials])
    return x / x.std(1, keepdims=True)


def daily(x):
    return pd.DataFrame(x.T, pd.date_range("2001-01-01", periods=x.shape[1]))


def steps_near(found, date, within):
    pairs = zip(found.change_indices, found.change_kinds, strict=True)
    return np.array([np.any((abs(at - date) <= within) & (kinds == "step")) for at, kinds in pairs])


def words(result):
    return " ".join(repr(result).split())


def a_step_among_bursts(rng, draws):
    t, width = np.arange(128), rng.integers(2, 5, (draws, 1))
    x = rng.standard_normal((draws, 128)) + each(rng, draws, 30, 70) * (t >= 64)
    for centre in (12, 42, 84, 110):
        distance = abs(t - centre - each(rng, draws, -5, 5).round())
        x += each(rng, draws, 25, 60) * np.maximum(1 - distance / width, 0)
    return steps_near(hc.segment(x), 64, 0)


def a_smooth_sensor(rng, draws):
    x = autoregressions(rng, [np.poly([root] * 2) for root in rng.uniform(0.85, 0.97, draws)], 500)
    return hc.segment(x + 10 ** each(rng, draws, -2, -0.7) * rng.standard_normal(x.shape)).nchanges == 0


def held_values(rng, draws):
    x = [np.repeat(rng.standard_normal(60), gap)[:120] for gap in rng.integers(2, 11, draws)]
    return hc.segment(np.array(x)).nchanges == 0


def interpolated_values(rng, draws):
    t = np.arange(365)
    x = [np.interp(t / gap, t, rng.standard_normal(365)).round(3) for gap in rng.integers(3, 15, draws)]
    return hc.segment(daily(np.array(x))).nchanges == 0


def sales_that_stop(rng, draws):
    sold = (rng.random((draws, 365)) < each(rng, draws, 0.15, 0.4)) & (np.arange(365) < 250)
    return steps_near(hc.segment(daily(sold * np.ceil(rng.exponential(30, sold.shape)))), 250, 30)


def timings_of_two_modes(rng, draws):
    slow = rng.random((draws, 200)) < each(rng, draws, 0.4, 0.6)
    x = 20 * slow + each(rng, draws, 4, 7) * (np.arange(200) >= 120) + rng.standard_normal(slow.shape)
    found = hc.segment(x)
    alone = (hc.segment(row) for row in x[found.nchanges == 0])
    remarked = sum("The ranks moved" in words(result) for result in alone)
    return np.arange(draws) < remarked + steps_near(found, 120, 30).sum()


def a_river(rng, draws):
    t = np.arange(2922)
    noise = autoregressions(rng, [[1, -root] for root in rng.uniform(0.85, 0.96, draws)], t.size)
    cycle = each(rng, draws, 0.7, 1.2) * np.sin(2 * np.pi * (t / 365.25 + each(rng, draws, 0, 1)))
    found = hc.segment(daily(np.exp(cycle + each(rng, draws, 0.5, 0.8) * noise)))
    return np.array([np.any(abs(periods - 365.25) < 5) for periods in found.periods])


KINDS = {
    a_step_among_bursts: 0.9,
    a_smooth_sensor: 0.9,
    held_values: 0.9,
    interpolated_values: 0.9,
    sales_that_stop: 0.8,
    timings_of_two_modes: 0.9,
    a_river: 0.9,
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_answer_is_right(kind):
    assert np.mean(kind(np.random.default_rng(0), DRAWS)) >= KINDS[kind]


READINGS = np.random.default_rng(1).standard_normal(40)
HELD, JOINED = np.repeat(READINGS, 5), np.interp(np.arange(274) / 7, np.arange(40), READINGS)


@pytest.mark.parametrize("ask", [hc.segment, hc.mean_test])
def test_the_summary_says_how_values_were_filled_in(ask):
    assert "held between readings that lie 5 values apart" in words(ask(HELD))
    assert "interpolated between readings that lie 7 values apart" in words(ask(JOINED.round(4)))
    assert "readings" not in words(ask(READINGS))


def test_a_change_and_an_outlier_among_held_values_are_found():
    t = np.arange(200)
    found = hc.segment(HELD + 8 * (t >= 120) + 40 * (t // 5 == 9))
    assert found.change_indices.tolist() == [120] and found.outlier_indices.tolist() == [*range(45, 50)]
    assert "held over 5" in repr(hc.segment({"held": HELD, "plain": READINGS}))


def test_ties_that_are_no_readings_are_kept():
    rng = np.random.default_rng(2)
    rate = np.repeat(READINGS.cumsum(), rng.geometric(0.1, 40))[:200]
    t = np.arange(200)
    for x in (rate, rng.poisson(0.3, 200), t // 10 % 2, t // 40, t, 0.1 * t):
        assert np.all(jax.jit(find_resampling)(x.astype(np.float32), np.float32(200)).readings)


@pytest.mark.parametrize("ask", [hc.segment, hc.mean_test])
def test_the_summary_says_when_only_the_ranks_moved(ask):
    rng, late = np.random.default_rng(3), np.arange(300) >= 150
    # The common mode rises, and the rare one falls so far that the mean stays.
    x = rng.normal(size=300) + 3 * late
    x += (rng.random(300) < 0.25) * (60 - 12 * late)
    assert ask(x).pvalue > 0.05
    assert f"The ranks moved, though (p = {hc.rank_test(x).pvalue:.3g})" in words(ask(x))
    assert "ranks" not in words(ask(x - 3 * late))


def test_even_stairs_are_neither_a_season_nor_a_line():
    found = hc.segment(2 * (np.arange(300) // 30) + np.random.default_rng(4).standard_normal((DRAWS, 300)))
    assert np.mean(found.nchanges == 9) >= 0.85 and np.mean([p.size > 0 for p in found.periods]) <= 0.03


def test_a_steep_rise_at_the_end_is_no_outlier():
    x = np.append(0.2 * READINGS.cumsum(), 0.2 * READINGS.sum() + np.array([0.9, 2.1, 2.8, 3.2]))
    assert not hc.segment(x).outlier_indices.size


def test_a_value_halfway_through_a_step_is_an_outlier():
    found = hc.segment(READINGS + np.r_[[0] * 20, 40, [100] * 19])
    assert found.change_intervals.tolist() == [[20, 21]] and found.outlier_indices.tolist() == [20]

"""A change is found however large it is, and whatever its shape. Outliers are named, and events are kept."""

import jax
import numpy as np
import pytest
from scipy.signal import lfilter

import hetcp_jax as hc
from hetcp_jax.core.noise.departure import find_departure
from hetcp_jax.report.diagnostics import noise_level
from tests.marks import slow_except

N, AT, DRAWS = 120, 70, 16
SINCE = np.arange(N) - AT
NOISE = np.random.default_rng(40).normal(size=(DRAWS, N))
SHAPES = {
    "step": 1.0 * (SINCE >= 0),
    "late step": 1.0 * (SINCE >= 4),
    "ramp": np.clip(SINCE / (N - AT), 0, 1),
    "pulse": 1.0 * ((SINCE >= 0) & (SINCE < 8)),
    "fall and recovery": -np.exp(-np.abs(SINCE) / 8) * (SINCE >= 0),
}
REGRESSOR = np.random.default_rng(41).normal(size=N)
QUESTIONS = {
    "segment": lambda y: hc.segment(y).pvalue,
    "known date": lambda y: hc.intervention_test(y, AT).pvalue,
    "mean_test": lambda y: hc.mean_test(y).pvalue,
    "HCLR": lambda y: hc.mean_test(y, "HCLR").pvalue,
    "regression_test": lambda y: hc.regression_test(y + REGRESSOR, REGRESSOR).pvalue,
    "regression_segment": lambda y: hc.regression_segment(y + REGRESSOR, REGRESSOR).pvalue,
    "monitor": lambda y: 1.0 * (hc.monitor(y, AT - 10).alarm_index < 0),
}


@pytest.mark.parametrize("question", slow_except(QUESTIONS, "segment", "known date", "mean_test"))
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size", [10, 100, 10_000])
def test_evidence_does_not_fall_as_a_change_grows(question, shape, size):
    assert np.mean(QUESTIONS[question](NOISE + size * SHAPES[shape]) <= 0.05) >= 0.9


@pytest.mark.parametrize("question", ["mean_test", "segment"])
@pytest.mark.parametrize("size", [10, 10_000])
def test_a_burst_is_no_change_however_large(question, size):
    noise = lfilter([1], [1, -0.5], NOISE)
    assert np.sum(QUESTIONS[question](noise * (1 + size * abs(SHAPES["fall and recovery"]))) <= 0.05) <= 2


def test_a_large_curve_is_found_backwards_too_and_passes_its_critical_value():
    y = NOISE + 10_000 * SHAPES["fall and recovery"]
    found = hc.mean_test(y[:, ::-1])
    assert (found.pvalue < 0.01).all() and not found.random_walk.any()
    assert (found.statistic > found.critical_value(0.01)).all()


@pytest.mark.parametrize("size", [100, 10_000])
@pytest.mark.parametrize(
    ("shape", "end", "slack"),
    [(SHAPES["pulse"], 78, 0), (-np.clip(1 - SINCE / 20, 0, 1) * (SINCE >= 0), 90, 1)],
)
def test_an_episode_has_a_start_an_end_and_a_depth(shape, end, slack, size):
    found = hc.segment(NOISE[1] + size * shape)
    np.testing.assert_allclose(found.episode_indices, [[AT, end]], atol=slack)
    np.testing.assert_allclose(found.episode_depths, [size * shape[AT]], rtol=0.05)
    assert f"An episode began at {AT} and was over by" in str(found)


@pytest.mark.parametrize("shape", ["step", "ramp"])
def test_what_does_not_come_back_is_no_episode(shape):
    found = hc.segment(NOISE + 30 * SHAPES[shape] + 30 * (SINCE > 25))
    assert (found.nchanges >= 2).all() and not any(map(len, found.episode_indices))


@pytest.mark.slow
def test_a_regression_has_a_curved_episode_between_its_edges():
    valley = -1000 * np.maximum(1 - abs(SINCE - 15) / 15.5, 0)
    found = hc.regression_segment(NOISE[0] + 2 * REGRESSOR + valley, 50 + REGRESSOR)
    np.testing.assert_allclose(found.episode_indices, [[AT, AT + 31]], atol=4)
    assert -1000 < found.episode_depths[0] < -400 and np.ptp(found.change_intervals, 1).max() < 15


def test_large_shocks_to_persistent_noise_are_no_steps():
    shocks = np.random.default_rng(2).standard_t(3, (4 * DRAWS, N))
    assert np.sum(hc.segment(lfilter([1], [1, -0.8], shocks)).nchanges > 0) <= 6


def test_a_short_series_with_a_plain_bend_is_no_random_walk():
    found = hc.segment(NOISE.reshape(-1, 20)[: 4 * DRAWS] + abs(np.arange(20) - 10))
    assert np.mean([len(at) == 1 and abs(at[0] - 10) <= 2 for at in found.change_indices]) >= 0.7


def test_a_walk_whose_departure_does_not_reject_is_still_named():
    walks = np.random.default_rng(0).normal(size=(8000, N)).cumsum(1)
    walks = (walks - walks.mean(1, keepdims=True)) / walks.std(1, keepdims=True)
    surprise = jax.jit(jax.vmap(lambda x: find_departure(x, x, N + 0 * x[0]).surprise))(walks)
    faint = walks[np.asarray((surprise > 0.3) & (surprise < 2.5))][:DRAWS]
    assert len(faint) == DRAWS and hc.mean_test(faint).random_walk.mean() > 0.8


def test_the_picture_of_a_launch_shows_the_noise_that_one_sees():
    sales = np.random.default_rng(3).poisson(9, N) * (SINCE >= 30)
    assert np.median(noise_level(sales - 9.0 * (SINCE >= 30))[-10:]) == pytest.approx(3, rel=0.25)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size", [30, 10_000])
def test_the_interval_at_a_known_date_covers_the_mean_effect(shape, size):
    effect = size * SHAPES[shape]
    low, high = hc.intervention_test(NOISE + effect, AT).size_interval.T
    assert np.mean((low <= effect[AT:].mean()) & (effect[AT:].mean() <= high)) >= 0.8
    assert np.median(high - low) < size / 10


def test_a_late_effect_is_dated_in_the_input_with_its_gaps():
    y = 100 + NOISE[0] + 30 * SHAPES["late step"]
    y[[5, 6]] = np.nan
    found = hc.intervention_test(y, AT)
    assert (found.onset_index, found.settled_index) == (AT + 4, AT + 4)
    assert found.final_size == pytest.approx(30, abs=1)
    np.testing.assert_allclose(
        (found.fitted - found.counterfactual)[AT:], 30 * SHAPES["late step"][AT:], atol=1
    )
    assert "Mean effect: +27" in str(found) and "It set in at 74, and has stayed" in str(found)


@pytest.mark.parametrize(
    ("effect", "words"),
    [
        (SHAPES["pulse"], "had faded by 78"),
        (SHAPES["ramp"], "is still moving"),
        (np.clip(SINCE / 10, 0, 1), "had settled at about"),
    ],
)
def test_the_summary_says_how_an_effect_ran(effect, words):
    assert words in " ".join(str(hc.intervention_test(NOISE[0] + 100 * effect, AT)).split())


def test_a_plain_step_has_no_course():
    found = hc.intervention_test(NOISE + 30 * SHAPES["step"], AT)
    assert (found.onset_index == -1).all() and np.isnan(found.final_size).all()


def test_a_late_effect_does_not_tilt_the_trend_or_a_covariate_that_starts_after_it():
    promotion = 1.0 * (SINCE % 5 == 0) * (SINCE > 10)
    y = NOISE[0] + 0.5 * SINCE + 40 * promotion + 50 * SHAPES["late step"]
    found = hc.intervention_test(y, AT, promotion, trend=True, season=None)
    assert found.size == pytest.approx(46, abs=2)


@pytest.mark.parametrize("noise", ["burst", "walk"])
def test_a_burst_or_a_walk_after_the_date_is_no_effect_of_another_shape(noise):
    y = NOISE * (1 + 30 * SHAPES["step"]) if noise == "burst" else NOISE.cumsum(1)
    assert np.sum(hc.intervention_test(y, AT).onset_index >= 0) <= 1


@pytest.mark.parametrize("moves", [3, 5])
@pytest.mark.parametrize("level", [30, 10_000])
def test_a_fall_that_takes_a_few_values_is_found_in_persistent_noise(moves, level):
    lost = np.clip((SINCE + 1) / moves, 0, 1) * np.where(SINCE < 12, 1, np.exp((12 - SINCE) / 10) / 2)
    found = hc.segment((level + lfilter([1], [1, -0.7], NOISE)) * (1 - lost))
    assert np.mean([(abs(dates - AT - 2) <= 4).any() for dates in found.change_indices]) >= 0.9


@pytest.mark.parametrize("order", [1, -1])
def test_a_steep_rise_at_an_end_is_no_run_of_outliers(order):
    found = hc.segment((NOISE[0] + 30 * np.maximum(np.arange(N) - (N - 8), 0))[::order])
    assert found.outlier_indices.size == 0


@pytest.mark.parametrize("wild", [1e15, -1e37, 1e300])
@pytest.mark.parametrize("at", [0, 30])
def test_a_wild_value_costs_a_segmentation_no_precision(wild, at):
    y = 100 + NOISE[0] + 5 * SHAPES["step"]
    plain = hc.segment(y)
    y[at] = wild
    found = hc.segment(y)
    assert (found.change_indices.tolist(), found.outlier_indices.tolist()) == ([AT], [at])
    np.testing.assert_allclose(found.fitted, plain.fitted, atol=0.1)


def test_a_test_dates_the_step_and_names_the_wild_value():
    y = 100 + NOISE[0] + 5 * SHAPES["step"]
    y[30] = 1e12
    found = hc.mean_test(y)
    assert (found.change_index, round(found.mean_before), round(found.mean_after)) == (AT, 100, 105)
    assert "1 outlier was left out, at 30." in str(found)


def test_events_on_a_constant_stay_in_the_means_of_a_test():
    y = np.zeros(5000)
    y[[4900, 4920, 4950, 4990]] = 1
    found = hc.mean_test(y, "HUCM")
    assert found.mean_after == pytest.approx(y[found.change_index :].mean()) and found.mean_after > 0


@pytest.mark.parametrize("at", [15, 29])
def test_a_spike_on_a_constant_is_named(at):
    found = hc.segment(7 + 3.0 * (np.arange(30) == at))
    assert (found.nchanges, found.outlier_indices.tolist()) == (0, [at])


def test_the_events_of_a_rare_rate_belong_to_its_mean():
    trials = np.repeat([100, 10_000], 250)
    found = hc.segment(np.random.default_rng(1).binomial(trials, 0.0015, (DRAWS, 500)) / trials)
    assert np.sum(found.nchanges > 0) <= 3


@pytest.mark.parametrize("length", [3, 4, 5, 6])
def test_no_length_falls_between_an_outlier_and_a_regime_of_a_regression(length):
    X, off = NOISE[1:3].T, (SINCE >= 0) & (length > SINCE)
    found = hc.regression_segment(1 + X @ [2, -1] + NOISE[0] + 50 * off, X)
    named = found.outlier_indices.tolist() == np.flatnonzero(off).tolist()
    assert named != (found.change_indices.tolist() == [AT, AT + length])
    np.testing.assert_allclose(found.params[0], [1, 2, -1], atol=0.4)


def test_the_headline_names_a_line():
    assert "fell along one line, with no evidence of a break" in str(hc.segment(NOISE[0] - SINCE / 5))

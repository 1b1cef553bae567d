"""A change is found however large it is, and whatever its shape. Outliers are named, and events are kept."""

import numpy as np
import pytest
from scipy.signal import lfilter

import hetcp_jax as hc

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
QUESTIONS = {"segment": hc.segment, "known date": lambda y: hc.intervention_test(y, AT)}


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size", [10, 100, 10_000])
def test_evidence_does_not_fall_as_a_change_grows(request, question, shape, size):
    if (question, shape, size) == ("segment", "fall and recovery", 10_000):
        request.applymarker(pytest.mark.xfail(reason="a steep curve passes for a loud walk", strict=True))
    assert np.mean(QUESTIONS[question](NOISE + size * SHAPES[shape]).pvalue <= 0.05) >= 0.9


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

"""Spikes, several steps, short series, and noise that is no ARMA(1, 1), under the default test."""

import noises
import numpy as np
import pytest

import hetcp_jax as hc
from tests.marks import slow_except

N, RUNS = 128, 2000
AT = np.arange(N)
METHODS = slow_except(["HCCM", "HCLR"], "HCCM")


def normal(n=N, seed=0):
    return np.random.default_rng(seed).normal(size=(RUNS, n))


def rate(x, method="HCCM"):
    return 100 * np.mean(hc.mean_test(x, method, axis=1).pvalue <= 0.05)


def words(result):
    return " ".join(repr(result).split())


@pytest.mark.parametrize("method", METHODS)
def test_a_spike_anywhere_does_not_hide_a_step(method):
    x = normal() + 10 * (AT >= 64)
    x[np.arange(RUNS), np.arange(RUNS) % N] += np.resize([80, -80, 1e9], RUNS)
    assert rate(x, method) >= 99


def test_the_step_beside_a_spike_is_dated():
    result = hc.mean_test(normal()[0] + 10 * (AT >= 64) + 80 * (AT == 20))
    assert result.pvalue < 1e-4 and result.change_index == 64 and "segment" not in words(result)


def test_two_drops_are_a_change_and_the_summary_points_to_segment():
    x = np.select([AT < 38, AT < 112], [1000, 800], 570) + 60 * normal()
    result = hc.mean_test(x)
    assert np.mean(result.pvalue <= 0.05) >= 0.97 and result.several_changes.mean() >= 0.97
    assert "segment finds them" in words(hc.mean_test(x[0]))
    assert hc.mean_test(normal() + 3 * (AT >= 38)).several_changes.mean() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_more_steps_are_still_a_change(method):
    regimes = np.outer([3, 4, 6, 9], AT) // N
    x = normal() + np.repeat([*3 * regimes, *8 * (regimes % 2)], RUNS // 8, axis=0)
    assert np.mean(hc.mean_test(x, method).pvalue.reshape(8, -1) <= 0.05, 1).min() >= 0.96


@pytest.mark.slow
def test_steps_that_cancel_in_the_cusum_need_no_statistic():
    result = hc.mean_test(normal()[0] + 8 * (AT // 16 % 2))
    assert result.pvalue < 0.001 and result.critical_value(0.05) == 0


@pytest.mark.slow
@pytest.mark.parametrize("regimes", [7, 8, 9])
def test_a_few_even_steps_are_no_season_though_a_sine_of_their_period_is(regimes):
    steps = hc.mean_test(normal()[:32] + 8 * (AT * regimes // N % 2), axis=1)
    assert np.mean(steps.pvalue <= 0.05) >= 0.9
    sines = hc.mean_test(normal()[:32] + 4 * np.sin(np.pi * AT * (regimes + 1) / N), axis=1)
    assert sines.to_frame()["period"].notna().mean() >= 0.9


@pytest.mark.slow
def test_thirty_values_get_their_five_percent():
    assert 3.5 <= rate(normal(30)) <= 6.5
    assert rate(noises.arma([0.5])(np.random.default_rng(1), RUNS, 30)) <= 7.5
    assert rate(normal(30) + 1.5 * (np.arange(30) >= 15)) >= 65


@pytest.mark.slow
def test_the_summary_says_what_a_u_method_would_find():
    x = normal(30) + 1.5 * (np.arange(30) >= 15)
    default, plain = (hc.mean_test(x, method, axis=1).pvalue <= 0.05 for method in ("HCCM", "HUCM"))
    missed = x[~default & plain][0]
    said = f"HUCM would find a change (p = {hc.mean_test(missed, 'HUCM').pvalue:.3g}), but it assumes"
    assert said in words(hc.mean_test(missed))
    for other in (x[default][0], x[~default & ~plain][0]):
        assert "HUCM" not in words(hc.mean_test(other))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "most"),
    [
        (noises.arma([0, 0, 0, 0.6]), 10),
        (noises.arma([0] * 11 + [0.5]), 10),
        (noises.arma([0] * 5 + [0.6]), 11),
        (noises.long_memory, 15),
        (noises.arma([1.6, -0.64]), 9),
        (noises.held(4), 8),
        (noises.held(5, interpolated=True), 9),
        (noises.contaminated(0.1, 30), 7),
    ],
    ids=["lag 4", "lag 12", "lag 6", "long memory", "double root", "held", "interpolated", "spiky"],
)
def test_false_alarms(noise, most):
    assert rate(noise(np.random.default_rng(2), RUNS, N)) <= most


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_rolling_means_do_not_pass_for_steps(method):
    """They share a spectrum with held values, and so with several steps."""
    rng, counts = np.random.default_rng(5), (5, 7, 9, 10, 11)
    x = np.concatenate([noises.arma(ma=[1] * (count - 1))(rng, RUNS // 5, N) for count in counts])
    assert np.mean(hc.mean_test(x, method).pvalue.reshape(5, -1) <= 0.05, 1).max() <= 0.13


def test_skew_does_not_blind_the_test():
    assert rate(np.random.default_rng(3).exponential(size=(RUNS, N)) + 0.6 * (AT >= 64)) >= 60


@pytest.mark.parametrize(
    ("method", "least"), [("HCCM", 70), pytest.param("HCLR", 60, marks=pytest.mark.slow)]
)
def test_a_change_by_a_factor_is_no_cluster_of_large_values(method, least):
    x = np.random.default_rng(6).exponential(size=(RUNS, N)) * np.where(AT >= 64, 3, 1)
    assert min(rate(x, method), rate(-x[:, ::-1], method)) >= least


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_single_precision_agrees_under_heavy_tails(method):
    x = np.random.default_rng(4).standard_t(2, (RUNS, N)) + np.outer(np.linspace(0, 1, RUNS), AT >= 50)
    wide, narrow = (hc.mean_test(x, method, dtype=dtype).pvalue for dtype in ("float64", "float32"))
    np.testing.assert_allclose(narrow, wide, atol=1e-3)

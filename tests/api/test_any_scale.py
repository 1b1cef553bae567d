"""The noise model where the scale moves without bound, values tie, or events are rare."""

import numpy as np
import pytest
from noises import held

import hetcp_jax as hc
from hetcp_jax.runtime import effort
from tests.marks import slow_except

# Series of 257 to 512 values share the programs of a batch of this size.
RUNS, N = 512, 500
T = (np.arange(N) + 0.5) / N
MODELLED = pytest.mark.parametrize("method", slow_except(["HCCM", "HCLR"], "HCCM"))


@pytest.fixture
def rng():
    return np.random.default_rng(37)


def alarms(x, method="HCCM"):
    return np.mean(hc.mean_test(x, method, season=None).pvalue <= 0.05)


@MODELLED
def test_a_launch_is_found_forwards_and_backwards(method, rng):
    rates = rng.choice([10, 100, 10_000], (RUNS, 1))
    sales = rng.poisson(rates * (rng.uniform(0.3, 0.92, (RUNS, 1)) < T))
    for x in sales, sales[:, ::-1], sales + 0.003 * rng.normal(size=sales.shape):
        assert alarms(x, method) == 1


@MODELLED
def test_noise_that_starts_from_silence_is_no_change(method, rng):
    noise = rng.normal(size=(RUNS, N))
    for before in 0, 1e-3, 0.03:
        assert alarms(noise * np.where(T < 0.85, before, 1), method) <= 0.08


def test_a_rare_rate_is_no_change_when_it_is_counted_more_finely(rng):
    requests = rng.poisson(np.where(rng.uniform(0.35, 0.7, (RUNS, 1)) > T, 100, 10_000))
    rates = rng.binomial(requests, 0.001) / requests
    assert max(alarms(rates), alarms(rates[:, ::-1])) <= 0.12
    assert alarms(rng.binomial(requests, np.where(requests < 1000, 0.001, 0.003)) / requests) >= 0.9


def test_a_few_wild_values_are_still_no_events(rng):
    x = rng.normal(size=(RUNS, N)) + 3 * (T > 0.5)
    np.put_along_axis(x, 100 * np.arange(5) + rng.integers(10, 90, (RUNS, 5)), -999, 1)
    assert alarms(x) == 1


@MODELLED
def test_faint_noise_on_ties_changes_no_pvalue(method, rng):
    flips = 1.0 * (rng.random((RUNS, N)) < rng.uniform(0.08, 0.5, (RUNS, 1)))
    for x in flips, rng.poisson(0.7, flips.shape), held(5)(rng, RUNS, N):
        plain, noisy = (
            hc.mean_test(x + size * rng.normal(size=x.shape), method, season=None).pvalue
            for size in (0, 1e-7)
        )
        np.testing.assert_allclose(noisy, plain, atol=1e-3)


@pytest.mark.slow
def test_the_likelihood_ratio_holds_its_level_on_yearly_values_interpolated_to_months(rng):
    assert np.mean([alarms(held(12, True)(rng, RUNS, n), "HCLR") for n in (264, 300, 360, 480)]) <= 0.09


def test_a_brief_pulse_is_found_wherever_it_lies(rng):
    since = np.arange(N) - rng.integers(20, N - 20, (RUNS, 1))
    x = rng.normal(size=(RUNS, N)) + 100 * ((since >= 0) & (since < rng.integers(4, 9, (RUNS, 1))))
    assert alarms(x) >= 0.98


@pytest.mark.slow
def test_a_large_batch_in_mixed_precision_gives_the_answers_of_float64(rng, monkeypatch):
    x = rng.normal(size=(RUNS, N)) + rng.uniform(0, 0.6, (RUNS, 1)) * (T > 0.5)
    x[0, 77], x[1], x[2], x[3] = 1e12, x[1] + 1e9 * (T > 0.3), x[2] + 1e7 * T, x[3] + 1e9
    x[4] = np.where(np.arange(N) == 77, 1e12, rng.poisson(0.05 + 0.3 * (T > 0.5)))
    exact = hc.mean_test(x, season=None)
    monkeypatch.setattr(effort, "is_large", lambda values: True)
    mixed, named = (hc.mean_test(x, season=None, dtype=dtype) for dtype in (None, "float64"))
    np.testing.assert_allclose(named.log_pvalue, exact.log_pvalue, rtol=1e-10)
    assert np.median(abs(mixed.log_pvalue - exact.log_pvalue)) > 1e-8
    np.testing.assert_allclose(mixed.log_pvalue, exact.log_pvalue, atol=1e-3)
    np.testing.assert_allclose(mixed.statistic, exact.statistic, rtol=1e-6)
    for field in "long_run_variance", "eigenvalues":
        np.testing.assert_allclose(getattr(mixed, field), getattr(exact, field), rtol=1e-3)

"""A random walk has no level to keep, so its swings are no change."""

import numpy as np
import pytest

import hetcp_jax as hc
from tests.marks import slow_except

# Series of 257 to 512 values share the programs of a batch of this size.
RUNS, N = 512, 500
T = (np.arange(N) + 0.5) / N
MODELLED = pytest.mark.parametrize("method", slow_except(["HCCM", "HCLR"], "HCCM"))


def noise(seed, n=N):
    return np.random.default_rng(seed).normal(size=(RUNS, n))


def pvalues(x, method="HCCM", **options):
    return hc.mean_test(x, method, season=None, **options).pvalue


@MODELLED
def test_the_level_holds_on_walks_and_prices(method):
    for found in pvalues(noise(0).cumsum(1), method), pvalues(np.exp(noise(1, 260).cumsum(1) / 50), method):
        assert np.mean(found <= 0.05) <= 0.09 and np.mean(found <= 0.01) <= 0.03


@MODELLED
def test_what_no_walk_would_do_is_still_found(method):
    curves = (
        5 * np.tanh(10 * T - 5),
        50 * np.tanh(10 * T - 5),
        20 * T**2,
        10 * np.exp(3 * T),
        3 * (7 * T // 1),
    )
    for mean in curves:
        assert np.mean(pvalues(mean + noise(2), method) <= 0.05) >= 0.97
    assert np.mean(pvalues(noise(3).cumsum(1) + 100 * (T > 0.4), method) <= 0.05) >= 0.97


@pytest.mark.slow
def test_a_batch_of_walks_does_not_teach_that_they_changed():
    assert np.mean(pvalues(noise(4).cumsum(1), noise="pooled") <= 0.05) <= 0.09


def test_the_critical_value_gives_the_same_verdict():
    result = hc.mean_test(list(noise(5)[:32].cumsum(1)), season=None)
    for alpha in 0.05, 0.3:
        assert np.isfinite(critical := result.critical_value(alpha)).all()
        np.testing.assert_array_equal(result.statistic > critical, result.pvalue < alpha)

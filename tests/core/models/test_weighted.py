import jax
import numpy as np
import pytest

from hetcp_jax import core

RNG = np.random.default_rng(0)
WEIGHTS = 100 ** RNG.random(120)
X = 5 + RNG.normal(size=120) / np.sqrt(WEIGHTS)


def weighted(x, weights):
    return core.mean_test(x, "HUCM", weights=weights)


def test_the_statistic_is_that_of_the_distances_in_units_of_their_noise():
    distances = np.sqrt(WEIGHTS / WEIGHTS.mean()) * (X - np.average(X, weights=WEIGHTS))
    assert weighted(X, WEIGHTS).statistic == pytest.approx(
        np.sum(np.cumsum(distances - distances.mean()) ** 2) / 120**2
    )


@pytest.mark.parametrize(("bad", "status"), [(0, "MISSING"), (np.nan, "MISSING"), (np.inf, "INFINITE")])
def test_a_bad_weight_gives_a_status(bad, status):
    found = weighted(X, np.where(np.arange(120) == 9, bad, WEIGHTS))
    assert (core.Status(int(found.status)).name, np.isnan(found.pvalue)) == (status, True)


@pytest.mark.slow
def test_the_gradient_in_the_weights_agrees_with_differences():
    way = np.random.default_rng(1).normal(size=120) * WEIGHTS * 1e-6
    slope = jax.grad(lambda weights: weighted(X, weights).statistic)(WEIGHTS) @ way
    above, below = (float(weighted(X, WEIGHTS + step).statistic) for step in (way, -way))
    assert float(slope) == pytest.approx((above - below) / 2, rel=1e-4)

"""The likelihood of a whole series, against the cosine transform and known noise."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.fft import dct
from scipy.signal import lfilter

from hetcp_jax.core.noise.whittle import SeriesPrior, autocovariances, log_evidence
from hetcp_jax.core.numerics.arrays import discounted_sum


@pytest.mark.parametrize("n", [10, 70, 150])
def test_the_autocovariances_are_the_cosine_transform_of_the_periodogram(n):
    z = np.random.default_rng(n).standard_normal(n)
    found = jax.jit(autocovariances)(np.pad(z, (0, 150 - n)), np.float64(n))
    waves = np.cos(np.outer(np.arange(found.size), np.arange(n)) * np.pi / n)
    np.testing.assert_allclose(found, waves @ dct(z, norm="ortho") ** 2, atol=1e-9)


@pytest.mark.parametrize(
    ("ar", "ma"), [([], []), ([0.7], []), ([-0.45], []), ([0.9], [-0.6]), ([], [0.8]), ([0.3, 0, 0.4], [])]
)
def test_it_recovers_the_innovations_and_the_long_run_variance(ar, ma):
    shocks = np.random.default_rng(0).standard_normal(4000)
    x = lfilter([1, *ma], np.r_[1, -np.array(ar)], shocks)
    value, ratio = jax.jit(log_evidence)(x - x.mean(), 4000.0, SeriesPrior.of(None, jnp.array(4000.0)))
    assert np.exp(-2 * value / 3999) == pytest.approx(np.sum(shocks**2), rel=0.02)
    assert ratio * x.var() == pytest.approx(((1 + sum(ma)) / (1 - sum(ar))) ** 2, rel=0.25)


@pytest.mark.parametrize("factor", [0.0, 0.6, 0.999])
def test_the_discounted_sum_is_an_autoregression(factor):
    x = np.random.default_rng(1).standard_normal(700)
    found = jax.jit(discounted_sum)(x, np.float64(factor))
    np.testing.assert_allclose(found, lfilter([1], [1, -factor], x), atol=1e-10)

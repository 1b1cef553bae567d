"""Each public stage against the dense oracle."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hetcp_jax import core
from hetcp_jax.core.changes.steps import remove_changes
from tests import oracle

N = 90
X = np.random.default_rng(1).standard_t(4, N) * np.linspace(1, 4, N) + 7
U = X - X.mean()


@pytest.mark.parametrize("functional", ["CM", "AD", "VS"])
def test_statistics(functional):
    assert core.statistic(core.cusum(X), functional) == pytest.approx(
        oracle.statistic(U, functional), rel=1e-12
    )


def test_the_tied_down_cusum_is_zero_near_both_ends():
    t = np.array([0, 0.9 / (N + 1), 0.5, (N + 0.1) / (N + 1), 1])
    np.testing.assert_allclose(core.tied_down_cusum(X, t), [0, 0, U[:45].sum() / N**0.5, 0, 0], atol=1e-12)


@pytest.mark.parametrize("window", [None, *oracle.WINDOWS])
def test_every_partial_long_run_variance(window):
    found = core.partial_variances(core.variance_increments(U, window, 7.5))
    np.testing.assert_allclose(found, oracle.partial_variances(U, window, 7.5), rtol=1e-10)


def test_a_lag_window_of_ones_own():
    own = core.variance_increments(U, lambda u: jnp.maximum(1 - jnp.abs(u), 0), 7.5)
    np.testing.assert_allclose(own, core.variance_increments(U, "bartlett", 7.5), atol=1e-13)


def test_mac_is_the_mean_of_the_first_periodogram_ordinates():
    expected = np.mean(np.abs(np.fft.fft(U)[1:7]) ** 2) / N
    assert core.variance_increments(U, "mac", 6).sum() == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("functional", ["CM", "AD"])
def test_the_kernel_and_its_projection(functional):
    increments = core.variance_increments(U, "bartlett", 5)
    expected = oracle.kernel(oracle.partial_variances(U, "bartlett", 5), functional)
    np.testing.assert_allclose(core.kernel_matrix(increments, functional), expected, atol=1e-12)
    whole = core.kernel_eigenvalues(core.projected_kernel(increments, functional, N - 1))
    np.testing.assert_allclose(whole, np.linalg.eigvalsh(expected)[::-1], atol=1e-9)
    assert whole[-1] < 0


def test_float32_fits_a_step_inside_a_burst_at_the_end_of_a_long_series():
    n = 20_000
    left = np.arange(n)[::-1]
    x = np.random.default_rng(2).normal(size=n) * np.where(left < 1000, 30, 1) + 300 * (left < 20)
    x = (x / np.abs(x).max()).astype(np.float32)
    cleaned = jax.jit(remove_changes)(x, 1 / core.local_variance(x), np.float32(n))
    assert abs(cleaned.residuals[-20:].mean()) < 0.02 * x[-20:].mean()

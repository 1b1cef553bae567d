import jax
import numpy as np
import pytest
from scipy import stats

from hetcp_jax import core

P = np.array([0.999, 0.99, 0.9, 0.5, 0.1, 1e-2, 1e-4, 1e-8, 1e-16, 1e-30, 1e-60, 1e-100])
WIDTH = 64  # zeros fill the weights up to one shape, which also tests zero weights


def filled(*parts):
    weights = np.concatenate([np.ravel(part) for part in parts])
    return np.pad(weights, (0, WIDTH - len(weights)))


def sf(q, weights):
    return np.asarray(
        core.weighted_chi2_sf(np.broadcast_to(q, P.shape), np.broadcast_to(weights, (len(P), WIDTH)))
    )


@pytest.mark.parametrize("unit", [1e-150, 1.0, 1e150])
@pytest.mark.parametrize("df", [1, 2, 3, 10, 60])
def test_chi_square_in_any_units(df, unit):
    np.testing.assert_allclose(sf(stats.chi2.isf(P, df) * unit, filled([unit] * df)), P, rtol=1e-6)


@pytest.mark.parametrize("df", [1, 4, 30])
def test_negative_weights_give_the_lower_tail(df):
    np.testing.assert_allclose(sf(-stats.chi2.ppf(P, df), filled([-1.0] * df)), P, rtol=1e-6)


@pytest.mark.parametrize(("top", "bottom"), [(1, 1), (1, 5), (2, 2), (5, 1), (10, 40)])
def test_f_distribution_at_zero(top, bottom):
    ratios = 1 / stats.f.ppf(P, bottom, top)
    weights = [filled([1 / top] * top, [-ratio / bottom] * bottom) for ratio in ratios]
    np.testing.assert_allclose(sf(0.0, weights), stats.f.sf(ratios, top, bottom), rtol=1e-6)


@pytest.mark.parametrize("scales", [[1, 0.5, 0.1], [1, 1e-6], [1, 0.3, -0.7, -4]])
def test_sums_of_exponentials(scales):
    q = -2 * np.log(P)
    expected = sum(
        np.prod([a / (a - b) for b in scales if b != a]) * np.exp(-q / (2 * a)) for a in scales if a > 0
    )
    np.testing.assert_allclose(sf(q, filled(scales, scales)), expected, rtol=1e-6)


def test_log_tail_stays_finite_after_underflow():
    q = np.array([1e4, 1e8, 1e14])
    np.testing.assert_allclose(core.weighted_chi2_logsf(q, np.ones(2)), -q / 2, rtol=1e-9)


def test_always_a_probability_and_never_rising():
    rng = np.random.default_rng(0)
    q = np.r_[-np.inf, -1e9, -30, -1, -1e-9, 0, 1e-200, 1e-9, 1, 30, 1e9, np.inf]
    for _ in range(200):
        count = rng.integers(1, WIDTH)
        signs = rng.choice([-1, 1], count, p=rng.dirichlet([0.5, 0.5]))
        p = sf(q, filled(signs * np.exp(rng.normal(size=count) * rng.uniform(0, 6))))
        assert p[0] == 1 and p[-1] == 0 and (p >= 0).all() and (p <= 1).all()
        assert (np.diff(p) <= 1e-6).all()


def test_all_zero_weights_are_a_point_mass():
    q = np.linspace(-6, 5, len(P))
    np.testing.assert_array_equal(sf(q, np.zeros(WIDTH)), q < 0)


def test_quantiles_invert_the_tail():
    np.testing.assert_allclose(core.weighted_chi2_isf(P, np.ones(3)), stats.chi2.isf(P, 3), rtol=1e-6)
    weights, p = np.array([2.0, -1.0, 0.3]), np.array([0.01, 0.5, 0.99])
    np.testing.assert_allclose(
        core.weighted_chi2_sf(core.weighted_chi2_quantile(p, weights), weights), 1 - p, rtol=1e-6
    )


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-9), ("float32", 2e-3)])
def test_a_large_batch_of_uneven_weights_is_inverted(dtype, tolerance):
    rng = np.random.default_rng(0)
    weights = rng.choice([-1, 1], (1000, 3)) * np.exp(
        rng.normal(size=(1000, 3)) * rng.uniform(0, 6, (1000, 1))
    )
    alpha = np.r_[10 ** -rng.uniform(0, 12, 500), rng.uniform(size=500)].astype(dtype)
    q = core.weighted_chi2_isf(alpha, weights.astype(dtype))
    np.testing.assert_allclose(core.weighted_chi2_sf(q, weights.astype(dtype)), alpha, rtol=tolerance)


def test_the_gradient_is_the_density():
    assert jax.grad(core.weighted_chi2_sf)(7.0, np.ones(3)) == pytest.approx(-stats.chi2.pdf(7, 3), rel=1e-6)


def test_simulated_sums_follow_the_law():
    sums = core.weighted_chi2_sample(jax.random.key(0), np.full(4, 0.5), 20_000)
    assert stats.kstest(2 * sums, stats.chi2(4).cdf).pvalue > 0.01

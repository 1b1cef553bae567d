import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from hetcp_jax.core.laws.student import Mixture, t_quantile

WEIGHTS, CENTRES, SCALES = np.array([0.7, 0.29, 0.01]), np.array([2.0, 3.0, -1.0]), np.array([0.5, 1.0, 30.0])


def mixture(centres=CENTRES, df=20.0):
    return Mixture(*map(jnp.asarray, (np.log(WEIGHTS), centres, SCALES, df)))


@pytest.mark.parametrize("df", [4.0, 10.0, 100.0])
def test_quantiles_are_those_of_student(df):
    levels = np.array([0.025, 0.5, 0.9, 0.975])
    np.testing.assert_allclose(t_quantile(levels, jnp.asarray(df)), stats.t.ppf(levels, df), rtol=0.02)


def test_a_mixture_has_the_tails_and_the_quantiles_of_its_parts():
    def cdf(value):
        return WEIGHTS @ stats.t.cdf(value, 20, CENTRES, SCALES)

    assert np.exp(mixture().log_pvalue()) == pytest.approx(2 * cdf(0), rel=0.01)
    quantile = jax.jit(Mixture.quantile)
    for level in (0.001, 0.025, 0.5, 0.975):
        assert cdf(quantile(mixture(), level)) == pytest.approx(level, rel=0.01)


def test_a_quantile_moves_with_the_centres():
    gradient = jax.jit(jax.grad(lambda centres: mixture(centres).quantile(jnp.asarray(0.9))))(CENTRES)
    assert gradient.sum() == pytest.approx(1, rel=1e-5) and gradient.min() > 0

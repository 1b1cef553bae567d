"""`intervention_test` and `regression_segment` under `jit`, `vmap` and `grad`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hetcp_jax import core
from tests.core.test_contract import assert_lowers
from tests.core.test_gradients import check

N = 60
T = np.arange(N)
NOISE, DIRECTION, X = np.random.default_rng(5).normal(size=(3, N))
STEPPED, FLIPPED = NOISE + X + 3.0 * (T >= 36), NOISE + np.where(T >= 36, 6, -6) * X

pytestmark = pytest.mark.slow


def test_effects_batch_in_float32_and_failures_are_data():
    y = np.stack([STEPPED + 5 * np.sin(T * np.pi / 6)] * 5).astype(np.float32)
    y[1, 50:], y[2, 3], y[3] = np.nan, np.nan, 2 * X
    at, nobs = np.array([36, 36, 36, 36, 58]), np.array([N, 50, N, N, N])
    program = jax.jit(jax.vmap(lambda y, at, nobs: core.intervention_test(y, at, X, True, nobs=nobs)))
    found, codes = program(y, at, nobs), core.Status
    assert found.status.tolist() == [codes.OK, codes.OK, codes.MISSING, codes.PERFECT_FIT, codes.SHORT_SIDE]
    assert found.size.dtype == found.pvalue.dtype == jnp.float32
    assert (found.periods[:2, 0] == 12).all() and np.isnan(found.pvalue[2:]).all()
    assert (found.size_interval[:2, 0] < 3).all() and (found.size_interval[:2, 1] > 3).all()
    assert (found.pvalue[:2] < 0.01).all()
    assert_lowers(program, y, at, nobs)


def test_padding_changes_no_effect():
    padded, short = (
        core.intervention_test(STEPPED[:width], 36, X[:width], shape="both", nobs=50, season=None)
        for width in (N, 50)
    )
    for name in ("pvalue", "size", "size_interval"):
        np.testing.assert_allclose(getattr(padded, name), getattr(short, name), rtol=1e-8)


def test_the_gradient_of_an_effect():
    def outputs(both):
        found = core.intervention_test(both[0], 36, both[1], True, season=None)
        return found.log_pvalue, found.size, *found.size_interval

    check(outputs, [np.stack([STEPPED, X]), np.stack([NOISE, X])], np.stack([DIRECTION, NOISE]))


def test_the_gradient_is_finite_beside_a_season_and_zero_for_a_series_that_fails():
    def size(y, at):
        return jnp.nan_to_num(core.intervention_test(y, at).size)

    y = np.stack([STEPPED + 5 * np.sin(T * np.pi / 6), np.ones(N), STEPPED])
    gradient = jax.jit(jax.vmap(jax.grad(size)))(y, np.array([36, 36, 90]))
    assert gradient[0, 36:].sum() == pytest.approx(1, abs=1e-4) and not gradient[1:].any()


def test_regressions_batch_in_float32_and_failures_are_data():
    y = np.stack([FLIPPED, FLIPPED, NOISE + X, FLIPPED, 2 * X]).astype(np.float32)
    y[1, 50:], y[3, 3], nobs = np.nan, np.nan, np.array([N, 50, N, N, N])
    program = jax.jit(jax.vmap(lambda y, nobs: core.regression_segment(y, X, nobs=nobs)))
    found = program(y, nobs)
    assert found.status.tolist() == [0, 0, 0, core.Status.MISSING, core.Status.PERFECT_FIT]
    assert found.nchanges.tolist() == [1, 1, 0, -1, -1] and found.params.dtype == jnp.float32
    np.testing.assert_allclose(found.indices[:2, 0], 36, atol=1)
    np.testing.assert_allclose(found.params[:2, :2, 1], [[-6, 6]] * 2, atol=0.7)
    assert_lowers(program, y, nobs)


def test_the_gradient_of_the_coefficients():
    def outputs(both):
        found = core.regression_segment(*both, season=None)
        return *found.params[:2, 1], found.errors[0, 1], found.fitted[5]

    check(outputs, [np.stack([FLIPPED, X]), np.stack([NOISE, X])], np.stack([DIRECTION, NOISE]))

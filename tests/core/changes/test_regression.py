"""The fits of a regression with breaks, against dense generalised least squares."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hetcp_jax.core.changes.lines import Series
from hetcp_jax.core.changes.regimes import Partition, identified, solve
from hetcp_jax.core.changes.regression import PiecewiseRegression, RegressionFit
from hetcp_jax.core.changes.search import Windows
from hetcp_jax.core.numerics.linalg import sweep

N, PHI = 40, 0.6
rng = np.random.default_rng(0)
T, Y, WEIGHTS = np.arange(N), rng.normal(size=N), rng.uniform(0.5, 2, N)


def least_squares(X, start, stop):
    """The cost of the best fit to the values start:stop, under AR(1) noise."""
    w, identity = WEIGHTS[start:stop], np.eye(stop - start)
    root = np.vstack(
        [(1 - PHI) * np.diag(np.sqrt(w)), np.sqrt(PHI * w[1:, None]) * np.diff(identity, axis=0)]
    )
    X, y = root @ X[start:stop], root @ Y[start:stop]
    return np.sum((y - X @ np.linalg.lstsq(X, y)[0]) ** 2)


@pytest.mark.parametrize("count", [1, 6])
def test_each_date_gains_what_a_refit_between_the_neighbours_does(count):
    """One regressor is a dummy, which is constant on one side of every date."""
    X = np.column_stack([np.ones(N), T >= 22, np.random.default_rng(1).normal(size=(N, count))])
    start, stop = np.where(T < 4, 0, 4).astype(np.int32), np.where(T < 4, 4, N).astype(np.int32)
    series, fit = Series(Y, 1.0 * T, WEIGHTS, 1.0 * N), RegressionFit(None, None, PHI, 1.0, None)

    @jax.jit
    def gains(series, columns, fit, windows):
        return PiecewiseRegression(series, columns, True, None, None, None, None).gains(fit, windows).gains[0]

    dates = np.arange(14, 30)
    expected = [
        least_squares(X, 4, N) - least_squares(np.hstack([X, X * (k <= T)[:, None]]), 4, N) for k in dates
    ]
    np.testing.assert_allclose(
        gains(series, X.T, fit, Windows(None, start, stop))[dates], expected, rtol=1e-7
    )


def test_a_sweep_inverts_and_skips_a_row_that_depends_on_others():
    X = np.random.default_rng(2).normal(size=(N, 4))
    X[:, 2] = X[:, 0] - X[:, 1]
    both, kept = np.column_stack([X, Y]), [0, 1, 3]
    swept, pivots = (np.asarray(a)[..., 0] for a in sweep(jnp.asarray(both.T @ both)[..., None], 4, 1e-9))
    coefficients, (squares,), *_ = np.linalg.lstsq(X[:, kept], Y)
    np.testing.assert_allclose(swept[4], [*coefficients[:2], 0, coefficients[2], squares])
    np.testing.assert_allclose(-swept[np.ix_(kept, kept)], np.linalg.inv(X[:, kept].T @ X[:, kept]))
    assert (pivots > 0).tolist() == [True, True, False, True]


def test_a_dummy_and_the_intercept_are_not_fixed_where_it_is_constant():
    columns = jnp.asarray(np.stack([np.ones(N), T >= 10, np.sin(T)]))
    parts = Partition(jnp.asarray(T >= 20, jnp.int32), 2)
    assert identified(columns, jnp.eye(3), parts).T.tolist() == [[True, True, True], [False, False, True]]
    assert solve(jnp.vstack([columns, Y]), parts).used.T.tolist() == [[True, True, True], [True, False, True]]

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hetcp_jax import core
from hetcp_jax.options import METHODS
from tests.marks import slow_except

N = 48
rng = np.random.default_rng(3)
NOISE, DIRECTION, REGRESSOR = rng.normal(size=(3, N))
STEP = 1.0 * (np.arange(N) >= 20)
# No change, a moderate one, and one so large that the p-value is far out in the tail.
SERIES = NOISE + np.outer([0, 1.5, 200], STEP)
H = 1e-6


def check(function, point, direction, forward=False):
    """Compare the gradient of each output with a central difference, at one compilation."""
    differentiate = jax.jacfwd if forward else jax.jacrev
    both = jax.jit(differentiate(lambda x: (jnp.stack(function(x)),) * 2, has_aux=True))
    for x in point:
        gradient = both(x)[0]
        difference = (both(x + H * direction)[1] - both(x - H * direction)[1]) / (2 * H)
        assert np.isfinite(gradient).all() and np.abs(difference).max() > 1e-5
        np.testing.assert_allclose(
            np.tensordot(gradient, direction, np.ndim(x)), difference, rtol=1e-4, atol=1e-7
        )


@pytest.mark.parametrize("method", slow_except(METHODS, "HCCM"))
def test_reverse_mode_in_the_data(method):
    def outputs(x):
        # These would only compile the automatic variance and the law of SCCM again.
        result = core.mean_test(
            x, method, lrv="bartlett" if method in ("SCAD", "VSC") else "auto", season=None
        )
        return jnp.arcsinh(result.statistic), result.pvalue, result.log_pvalue

    check(outputs, SERIES, DIRECTION)


def test_forward_mode_in_the_data():
    check(lambda s: core.mean_test(NOISE + s * STEP, "HUAD")[1:3], [0.0, 1.5, 50.0], 1.0, forward=True)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "lrv"), [("HCCM", "parzen"), ("VSC", "mac")])
def test_the_bandwidth(method, lrv):
    check(lambda h: core.mean_test(SERIES[1], method, lrv=lrv, bandwidth=h)[1:3], [3.3, 8.6], 1.0)


@pytest.mark.slow
def test_repeated_and_zero_eigenvalues():
    mostly_zero = np.r_[1.0, -1.0, np.zeros(N - 4), 1.0, -1.0][np.roll(np.arange(N), 9)]
    gradient = jax.jit(jax.grad(lambda x: core.mean_test(x, "HUCM").log_pvalue))
    assert all(np.isfinite(gradient(x)).all() for x in (mostly_zero, np.resize([1.0, -1.0], N), 1.0 * STEP))
    check(lambda w: [core.weighted_chi2_logsf(900.0, w)], [np.array([1.0, 1, 1, 0, 0])], DIRECTION[:5])


@pytest.mark.slow
@pytest.mark.parametrize(("method", "process"), [("HCCM", "residuals"), ("HUCM", "scores")])
def test_the_inputs_of_a_linear_regression(method, process):
    data, direction = np.stack([SERIES[1] + REGRESSOR, REGRESSOR]), np.stack([DIRECTION, NOISE[::-1]])

    def outputs(step):
        return [
            core.regression_test(*(data + step * direction), method, process=process, season=None).log_pvalue
        ]

    check(outputs, [0.0], 1.0, forward=method == "HCCM")


@pytest.mark.slow
def test_a_nonlinear_fit_is_differentiated_implicitly():
    def outputs(data):
        result = core.nonlinear_test(lambda x, p: p[0] * jnp.exp(p[1] * x), *data, jnp.ones(2), "HUCM")
        return result.log_pvalue, result.params[1]

    y = 2 * np.exp(0.5 * REGRESSOR) + 0.3 * SERIES[1]
    check(outputs, [np.stack([y, REGRESSOR])], np.stack([DIRECTION, NOISE[::-1]]))


@pytest.mark.slow
def test_one_bad_regression_does_not_spoil_the_gradient_of_its_batch():
    def evidence(x, batch):
        def both(y):
            curved = core.nonlinear_test(lambda z, a: jnp.exp(a * z), y, x, 0.1, "SUCM")
            return curved.log_pvalue + core.regression_test(y, x, "SUCM").log_pvalue

        return jnp.nanmean(jax.vmap(both)(batch))

    gradient, good = jax.jit(jax.grad(evidence)), np.exp(0.5 * REGRESSOR) + 0.3 * NOISE
    expected = gradient(REGRESSOR, np.stack([good, good]))
    assert np.abs(expected).max() > 0.01
    np.testing.assert_allclose(gradient(REGRESSOR, np.stack([good, np.where(STEP, np.nan, good)])), expected)


@pytest.mark.slow
def test_one_bad_series_does_not_spoil_the_gradient_of_its_batch():
    @jax.jit
    @jax.grad
    def gradient(shift, batch):
        results = jax.vmap(lambda x: core.mean_test(x, season=None))(batch + shift * STEP[None])
        return core.smooth_rejection_rate(results.log_pvalue, width=0.5)

    good, spoilt = SERIES[1], np.where(np.arange(N) == 3, np.nan, NOISE)
    mixed = gradient(0.0, np.stack([good, spoilt, np.full(N, np.inf), np.ones(N)]))
    assert mixed != 0 and mixed == pytest.approx(float(gradient(0.0, np.stack([good] * 4))), rel=1e-9)


def test_the_smooth_rate_is_unbiased_under_the_null_and_tends_to_the_plain_rate():
    p = (np.arange(100_000) + 0.5) / 100_000
    assert core.smooth_rejection_rate(np.log(p), 0.01, width=0.3) == pytest.approx(0.01, rel=1e-3)
    logs = np.array([-np.inf, -5, -3.1, -2.9, 0, np.nan])
    assert core.smooth_rejection_rate(logs, width=1e-3) == pytest.approx(3 / 5)

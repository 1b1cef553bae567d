"""What every method promises: transforms, precisions, one trace, and lowering for accelerators."""

import subprocess
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import stand_in

from hetcp_jax import core
from hetcp_jax.core import mean
from hetcp_jax.options import METHODS
from tests.marks import slow_except

BATCH = np.random.default_rng(2).normal(size=(4, 80)) + np.outer([0, 0.5, 1, 0], np.arange(80) > 40)
BATCH[3, 5] = np.nan


def assert_lowers(function, *arguments):
    text = jax.export.export(function, platforms=["cuda", "tpu"])(*arguments).mlir_module()
    assert stand_in.looping_calls(text) == []


def equations(jaxpr):
    for equation in jaxpr.eqns:
        yield equation
        for value in jax.tree.leaves(list(equation.params.values())):
            if hasattr(inner := getattr(value, "jaxpr", value), "eqns"):
                yield from equations(inner)


@pytest.mark.slow
def test_all_methods():
    """In one program, since what the methods share is then compiled once."""

    def test(batch):
        return jax.vmap(lambda x: {method: core.mean_test(x, method, season=None)[:4] for method in METHODS})(
            batch
        )

    program = jax.jit(test)
    wide, narrow, backwards = map(program, (BATCH, BATCH.astype(np.float32), BATCH[::-1]))
    assert_lowers(program, BATCH.astype(np.float32))
    jaxpr = program.trace(BATCH).jaxpr.jaxpr
    for method, (statistic, pvalue, log_pvalue, status) in wide.items():
        chex.assert_type([statistic, pvalue, log_pvalue], jnp.float64)
        chex.assert_type(narrow[method][:3], jnp.float32)
        assert status.tolist() == [0, 0, 0, core.Status.MISSING], method
        assert np.isnan(pvalue[3]) and np.isfinite(log_pvalue[:3]).all(), method
        np.testing.assert_allclose(backwards[method][1][::-1], pvalue, rtol=1e-10, err_msg=method)
        np.testing.assert_allclose(narrow[method][1], pvalue, atol=2e-4, err_msg=method)
    products = [e for e in equations(jaxpr) if e.primitive.name == "dot_general"]
    assert products and all(e.params["precision"] == (jax.lax.Precision.HIGHEST,) * 2 for e in products)


def test_values_bandwidths_and_lengths_share_one_trace(monkeypatch):
    """The counter is inside the function's own `jit`. Each call is traced anew, which hides nothing."""
    chex.clear_trace_counter()
    monkeypatch.setattr(mean, "run", chex.assert_max_traces(mean.run, n=2))

    def trace(x, method, **options):
        jax.eval_shape(lambda: core.mean_test(x, method, **options).pvalue)

    # No other test has this length, whose trace would be in JAX's cache.
    for x, bandwidth, nobs in zip(BATCH[:, :77], (3.0, 4.5, 6.0, 9.0), (77, 60, 50, 40), strict=True):
        trace(x, "HCCM", nobs=nobs)
        trace(x, "hccm", lrv="parzen", bandwidth=bandwidth, nobs=nobs)
    with pytest.raises(AssertionError, match="traced > 2 times"):
        trace(x, "HUCM")


@pytest.mark.parametrize("method", slow_except(METHODS, "HCCM", "HUCM"))
def test_no_square_matrix_and_no_loop_over_time(method):
    n = 100_000
    jaxpr = jax.make_jaxpr(lambda x: core.mean_test(x, method, season=None).pvalue)(jnp.zeros(n)).jaxpr
    for equation in equations(jaxpr):
        assert all(out.aval.size < 50 * n for out in equation.outvars)
        assert equation.primitive.name != "while"
        assert equation.primitive.name != "scan" or equation.params["length"] <= 64


@pytest.mark.slow
def test_the_other_public_functions_lower():
    def everything(x, key):
        increments = core.variance_increments(core.center(x), "parzen")
        weights = core.kernel_eigenvalues(core.projected_kernel(increments))
        return (
            core.statistic(core.cusum(x)) + core.tied_down_cusum(x, 0.5) + core.partial_variances(increments),
            core.kernel_matrix(increments),
            core.weighted_chi2_isf(0.1, weights) + core.weighted_chi2_quantile(0.1, weights),
            core.smooth_rejection_rate(core.weighted_chi2_logsf(x, weights))
            + core.weighted_chi2_sf(1, weights),
            core.weighted_chi2_sample(key, weights, 10),
            core.locate_change(x).interval,
            core.mean_test(x, solver="monte_carlo", draws=10, key=key).critical_value(),
            core.regression_test(x, x**2, process="scores").pvalue,
            core.nonlinear_test(lambda z, a: jnp.exp(a * z), x, x**2, 0.1, "HUCM").pvalue,
        )

    assert_lowers(jax.jit(everything), BATCH[0].astype(np.float32), jax.random.key(0))


@pytest.mark.parametrize("method", slow_except(["HCCM", "HUCM", "HCLR"], "HCCM", "HUCM"))
def test_padding_changes_nothing(method):
    padded = core.mean_test(np.r_[BATCH[1, :50], np.full(30, np.nan)], method, nobs=50, season=None)
    np.testing.assert_allclose(
        padded.pvalue, core.mean_test(BATCH[1, :50], method, season=None).pvalue, rtol=1e-9
    )


@pytest.mark.slow
def test_no_jax_setting_changes():
    script = """
import jax
before = dict(jax.config.values)
import hetcp_jax as hc
hc.mean_test([1, 5, 2, 4, 3, 9, 8, 7, 9, 6, 8], "SUCM")
[getattr(hc, name) for name in hc.__all__]
assert dict(jax.config.values) == before and jax.numpy.ones(1).dtype == "float32"
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "monte_carlo"}, "needs a key"),
        ({"x": BATCH}, "vmap"),
        ({"method": "HCLR", "lrv": "bartlett"}, "HCLR .* takes no lrv"),
        ({"method": "HULR", "bandwidth": 5}, "takes no bandwidth"),
        ({"method": "HCLR", "solver": "dense"}, "takes no solver"),
        ({"x": np.ones(5)}, "at least 10"),
        ({"x": np.ones(5000), "method": "HUCM", "solver": "dense"}, "solver='fast'"),
    ],
)
def test_bad_options_raise_while_tracing(options, message):
    with pytest.raises(ValueError, match=message):
        core.mean_test(**{"x": BATCH[0]} | options)

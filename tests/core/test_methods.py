"""A method is a row of three stages, and its options apply only where a stage reads them."""

import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import hetcp_jax as hc
from hetcp_jax import core, options
from hetcp_jax.core import methods
from hetcp_jax.study.design import load_design

X = np.random.default_rng(4).normal(size=100)


def parse_methods(entries):
    return load_design({"methods": entries, "grid": {"n": 100}}).methods


class NormalLaw(NamedTuple):
    def log_sf(self, value):
        return jax.scipy.stats.norm.logsf(value)

    def isf(self, alpha):
        return -jax.scipy.stats.norm.ppf(alpha)


def test_a_method_that_is_no_quadratic_form_takes_only_a_row_and_its_stages(monkeypatch):
    def halves(sample, noise, _):
        signs = jnp.sign(jnp.arange(sample.residuals.size, dtype=float) - (sample.n - 1) / 2)
        return jnp.sum(signs * sample.residuals) / jnp.sqrt(sample.n * noise.variances[0])

    monkeypatch.setitem(methods.STATISTICS, "halves", halves)
    monkeypatch.setitem(methods.LAWS, "normal", lambda *_: (NormalLaw(), jnp.zeros(0)))
    monkeypatch.setitem(options.METHODS, "Z", options.Method("halves", "white", "normal"))
    z = (X[50:].sum() - X[:50].sum()) / (10 * X.std(ddof=1))
    for result in core.mean_test(7 * X, "Z"), hc.mean_test(7 * X, "Z"):
        assert float(result.statistic) == pytest.approx(z)
        assert float(result.pvalue) == pytest.approx(stats.norm.sf(z))
        assert float(result.critical_value(0.05)) == pytest.approx(stats.norm.isf(0.05))
    assert [method.name for method in parse_methods("all")] == list(options.PAPER_METHODS)


@pytest.mark.parametrize("given", [{"lrv": "parzen"}, {"bandwidth": 4}, {"lrv": "mac", "bandwidth": "sqrt"}])
def test_a_u_method_warns_of_a_long_run_variance(given):
    for call in (
        lambda: jax.eval_shape(lambda x: core.mean_test(x, "HUCM", **given).pvalue, X),
        lambda: jax.eval_shape(lambda x: core.regression_test(x, x**2, "HUCM", **given).pvalue, X),
        lambda: parse_methods({"method": "HUCM", **given}),
    ):
        with pytest.warns(UserWarning, match="ignored by HUCM"):
            call()


def test_the_warning_points_at_the_caller_and_changes_no_result():
    with pytest.warns(UserWarning, match="lrv='parzen' is ignored by HUCM") as caught:
        result = hc.mean_test(X, "HUCM", lrv="parzen")
    assert [warning.filename for warning in caught] == [__file__]
    assert (result.pvalue, result.lrv) == (hc.mean_test(X, "HUCM").pvalue, None)


def test_no_warning_where_another_method_of_a_study_uses_the_window():
    with warnings.catch_warnings(action="error"):
        parse_methods([{"method": method, "lrv": "parzen"} for method in ("HUCM", "HCCM")])


@pytest.mark.parametrize("solver", ["dense", "monte_carlo"])
@pytest.mark.parametrize("method", ["SUCM", "VSC", "HCCM"])
def test_a_method_that_builds_no_matrix_has_no_limit(method, solver):
    def pvalue(x):
        return core.mean_test(x, method, solver=solver, key=jax.random.key(0), season=None).pvalue

    assert jax.eval_shape(pvalue, np.ones(5000)).shape == ()


@pytest.mark.slow
def test_terms_are_reported_only_where_they_were_used():
    sampled = hc.mean_test(X, solver="monte_carlo")
    assert (sampled.terms, sampled.draws) == (None, 10_000)
    assert hc.mean_test(X, "HUCM", solver="monte_carlo").terms == 50

"""The three solvers against published values and the dense oracle."""

import functools

import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.datasets import nile

import hetcp_jax as hc
from hetcp_jax.options import PAPER_METHODS
from tests import oracle

pytestmark = pytest.mark.filterwarnings("ignore:lrv=.bartlett. and the bandwidth are ignored")

BARTLETT = {"lrv": "bartlett", "bandwidth": 10}
H_METHODS = ["HUCM", "HUAD", "HCCM", "HCAD"]
NILE = nile.load_pandas().data.volume.to_numpy()
# From all N - 1 eigenvalues, by an independent program. The SUCM statistic is also R strucchange's.
NILE_REFERENCE = {
    "SUCM": (2.50119189, 9.68275289e-07),
    "SCCM": (0.639558285, 0.0178855678),
    "HUCM": (71629.0007, 3.23990261e-06),
    "HCCM": (71629.0007, 0.0341698003),
    "SUAD": (12.9181594, 6.58636246e-07),
    "SCAD": (3.30319154, 0.0192493376),
    "HUAD": (369949.565, 4.35806857e-06),
    "HCAD": (369949.565, 0.0382810207),
    "VSU": (0.715007888, 1.4843363e-06),
    "VSC": (0.182828523, 0.0541626854),
}


def hard_series(n):
    rng, t = np.random.default_rng(n), np.arange(n) / n
    e = rng.normal(size=(7, n))
    return np.array(
        [
            e[0],
            e[1] + 3 * n**-0.5 * (t >= 0.4),
            rng.standard_t(2, n),
            lfilter([1], [1, -0.6], e[2]),
            e[3] + 30 * (np.arange(n) == n // 3),
            e[4] + 30 * (t == 0),
            e[5] * np.where(t < 0.05, 10, 1),
            e[6] * np.where(t >= 0.9, 10, 1),
        ]
    )


@functools.cache
def expected(n, method):
    return np.array([oracle.mean_test(x, method)[:2] for x in hard_series(n)]).T


def assert_fast_agrees(n, method):
    statistic, pvalue = expected(n, method)
    result = hc.mean_test(hard_series(n), method, **BARTLETT)
    np.testing.assert_allclose(result.statistic, statistic, rtol=1e-9)
    np.testing.assert_array_less(np.abs(result.pvalue - pvalue), np.where(pvalue < 0.1, 5e-4, 2e-3))


@pytest.mark.slow
@pytest.mark.parametrize("method", PAPER_METHODS)
def test_fast_on_the_nile_and_on_short_hard_series(method):
    result = hc.mean_test([NILE] * 8, method, **BARTLETT)
    assert result.statistic[0] == pytest.approx(NILE_REFERENCE[method][0], rel=1e-8)
    assert result.pvalue[0] == pytest.approx(NILE_REFERENCE[method][1], rel=0.01)
    for n in (10, 31, 100):
        assert_fast_agrees(n, method)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "method"), [*((500, m) for m in H_METHODS), (2000, "HUCM")])
def test_fast_on_long_hard_series(n, method):
    assert_fast_agrees(n, method)


@pytest.mark.slow
@pytest.mark.parametrize("method", H_METHODS)
def test_fast_at_one_in_a_million(method):
    """Each series gets the step that brings it there."""
    series, late = hard_series(500), np.arange(500) >= 200
    low, high = np.zeros(8), 3 * series.std(1)
    for _ in range(12):
        size = (low + high) / 2
        result = hc.mean_test(series + np.outer(size, late), method, **BARTLETT)
        low, high = np.where(result.pvalue > 1e-6, [size, high], [low, size])
    pvalue = np.array([oracle.mean_test(x, method)[1] for x in series + np.outer(size, late)])
    np.testing.assert_allclose(pvalue, 1e-6, rtol=0.1)
    np.testing.assert_allclose(result.pvalue, pvalue, rtol=0.05)


@pytest.mark.parametrize("method", [*H_METHODS, "VSC"])
def test_dense(method):
    result = hc.mean_test(hard_series(100), method, solver="dense", **BARTLETT)
    np.testing.assert_allclose(result.pvalue, expected(100, method)[1], atol=1e-6)
    result = hc.mean_test([NILE] * 8, method, solver="dense", **BARTLETT)
    assert result.pvalue[0] == pytest.approx(NILE_REFERENCE[method][1], rel=1e-6)


@pytest.mark.parametrize("method", ["HUCM", "HCAD"])
def test_monte_carlo_samples_the_law_of_the_largest_terms(method):
    series, draws = hard_series(100), 20_000
    result = hc.mean_test(series, method, solver="monte_carlo", terms=20, draws=draws, **BARTLETT)
    for x, pvalue, weights in zip(series, result.pvalue, result.eigenvalues, strict=True):
        statistic, _, every = oracle.mean_test(x, method)
        np.testing.assert_allclose(weights, every[:20], rtol=1e-7)
        exact = oracle.tail(statistic, every[:20])
        assert abs(pvalue - exact) < 4 * np.sqrt(exact * (1 - exact) / draws) + 1 / draws
        assert pvalue * (draws + 1) == pytest.approx(round(pvalue * (draws + 1)))


@pytest.mark.parametrize("method", ["SUCM", "HUCM"])
def test_the_critical_value_is_where_the_pvalue_crosses_alpha(method):
    result = hc.mean_test(hard_series(100), method, **BARTLETT)
    assert result.critical_value(result.pvalue[1])[1] == pytest.approx(result.statistic[1], rel=1e-8)
    if method == "SUCM":
        np.testing.assert_allclose(result.critical_value(0.05), 0.46136, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["HCCM", "HUCM"])
def test_long_series_are_binned_and_float32_survives_an_offset(method):
    x = 1e6 + np.random.default_rng(4).normal(size=200_000)
    wide, narrow = (hc.mean_test(x, method, dtype=dtype).pvalue for dtype in ("float64", "float32"))
    assert narrow == pytest.approx(wide, abs=2e-4)
    if method == "HCCM":  # its law allows for the error in a scale that rests on a few cosines
        return
    # With so many values of one variance the estimated law is the limit law.
    assert wide == pytest.approx(
        oracle.limit_tail(oracle.statistic(x - x.mean(), "CM") / x.var(), "CM"), abs=2e-3
    )

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter

import hetcp_jax as hc
from tests import oracle

N = 120
rng = np.random.default_rng(8)
T = np.arange(N, dtype=float)
X = np.column_stack([rng.normal(size=N), 1990 + T / 4])
NOISE = rng.normal(size=N) * np.where(T > 60, 3, 1)
Y = 2 + X @ [0.5, -0.3] + NOISE


def test_coefficients_agree_with_statsmodels():
    np.testing.assert_allclose(
        hc.regression_test(Y, X, "HUCM").params, sm.OLS(Y, sm.add_constant(X)).fit().params, rtol=1e-9
    )
    np.testing.assert_allclose(
        hc.regression_test(Y, X, "HUCM", intercept=False).params, sm.OLS(Y, X).fit().params, rtol=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize("process", ["residuals", "scores"])
@pytest.mark.parametrize(("solver", "tolerance"), [("fast", 2e-3), ("dense", 1e-6)])
def test_the_law_is_that_of_the_fitted_residuals(process, solver, tolerance):
    statistic, pvalue = oracle.regression_test(Y, sm.add_constant(X), process == "scores")
    result = hc.regression_test(Y, X, "HUCM", process=process, solver=solver)
    assert result.statistic == pytest.approx(statistic, rel=1e-9)
    assert result.pvalue == pytest.approx(pvalue, abs=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["HCCM", "HUAD", "VSU"])
def test_an_intercept_alone_is_the_test_for_the_mean(method):
    assert hc.regression_test(NOISE, np.ones(N), method).pvalue == pytest.approx(
        hc.mean_test(NOISE, method).pvalue, rel=1e-8
    )


@pytest.mark.parametrize("scale", [np.where(T > 60, 4, 1), np.where(T >= 108, 5, 1)], ids=["step", "burst"])
@pytest.mark.slow
def test_a_trend_keeps_the_level_under_dependence(scale):
    errors = lfilter([1], [1, -0.5], np.random.default_rng(9).normal(size=(3000, N))) * scale
    assert 0.03 <= np.mean(hc.regression_test(errors + T, X).pvalue <= 0.05) <= 0.075


@pytest.mark.slow
def test_the_likelihood_ratio_tests_residuals_only():
    errors = lfilter([1], [1, -0.5], np.random.default_rng(9).normal(size=(3000, N))) * np.where(T > 60, 4, 1)
    size, power = (hc.regression_test(errors + T + step * (T >= 30), X, "HCLR").pvalue for step in (0, 8))
    assert 0.025 <= np.mean(size <= 0.05) <= 0.075 and np.mean(power <= 0.05) > 0.9
    with pytest.raises(ValueError, match="HCLR tests residuals only"):
        hc.regression_test(Y, X, "HCLR", process="scores")


@pytest.mark.slow
def test_the_default_method_sees_a_flipped_slope_under_dependence_and_keeps_its_level():
    draw, late = np.random.default_rng(10).normal, np.arange(300) >= 150
    x, errors = (
        draw(size=(500, 300, 1)),
        lfilter([1], [1, -0.5], draw(size=(500, 300))) * np.where(late, 4, 1),
    )
    size, power = (
        np.mean(hc.regression_test(slope * x[..., 0] + errors, x, process="scores").pvalue <= 0.05)
        for slope in (1, np.where(late, 1, -1))
    )
    assert size < 0.075 and power > 0.88


@pytest.mark.slow
def test_scores_see_a_flipped_slope_and_name_it():
    frame = pd.DataFrame(X, columns=["price", "year"])
    y = np.where(T < 60, -3, 3) * X[:, 0] + NOISE
    assert hc.regression_test(y, frame, "HUCM").pvalue > 0.05
    result = hc.regression_test(y, frame, "HUCM", process="scores")
    assert result.pvalue < 0.001 and abs(result.change_index - 60) <= 5
    assert result.coefficients().moved.to_dict() == {"intercept": False, "price": True, "year": False}
    assert result.to_frame().moved.item() == "price"


def test_a_step_on_a_trend_is_dated():
    result = hc.regression_test(Y + 12 * (T >= 50), X, "HUCM")
    assert result.pvalue < 0.001 and result.change_index == 50 and np.ptp(result.change_interval) <= 4


def test_a_constant_of_the_users_own_keeps_its_place():
    design = np.insert(X, 1, 2.0, axis=1)
    result = hc.regression_test(Y, design, "HUCM")
    np.testing.assert_allclose(result.params, sm.OLS(Y, design).fit().params, rtol=1e-9)
    assert result.pvalue == hc.regression_test(Y, X, "HUCM").pvalue


def test_a_nan_in_x_drops_its_row():
    gappy = X.copy()
    gappy[5, 0] = np.nan
    result = hc.regression_test(Y, gappy, "HUCM")
    assert result.ndropped == 1
    assert result.pvalue == hc.regression_test(np.delete(Y, 5), np.delete(X, 5, 0), "HUCM").pvalue


def test_a_batch_with_one_x_each():
    ys, designs = np.stack([Y, NOISE]), np.stack([X, X[::-1] ** 2])
    alone = [hc.regression_test(y, x, "HUCM").pvalue for y, x in zip(ys, designs, strict=True)]
    np.testing.assert_allclose(hc.regression_test(ys, designs, "HUCM").pvalue, alone, rtol=1e-9)


@pytest.mark.parametrize(
    ("y", "x", "message"),
    [
        (Y, np.column_stack([X, X @ [1, 2]]), "collinear: column 'x3'"),
        (Y, np.eye(4)[np.arange(N) % 4], "collinear: column 'x4'"),
        (2 * X[:, 1] + 1, X, "perfect fit"),
        (Y[:12], rng.normal(size=(12, 15)), "16 parameters"),
        (Y, X[1:], "mismatched lengths"),
        (pd.Series(Y), pd.DataFrame(X, index=T + 1), "different indexes"),
        (Y, np.where(T[:, None] == 9, np.inf, X), "infinite value at position 9 of X"),
    ],
)
def test_errors_name_the_cause(y, x, message):
    with pytest.raises(ValueError, match=message):
        hc.regression_test(y, x, "HUCM")

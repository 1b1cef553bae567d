"""Regressions with several breaks. Most tests share one shape, and so one program."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import hetcp_jax as hc

N = 120
T = np.arange(N)
MONTHS = pd.date_range("2000-01-01", periods=N, freq="MS")
NOISE, MARKET = np.random.default_rng(9).normal(size=(2, N))
X = pd.Series(3 + MARKET, MONTHS, name="market")
Y = (10 + np.repeat([2, -3, 2], 40) * X + NOISE).rename("asset")


def test_each_regime_has_its_own_least_squares_fit():
    found = hc.regression_segment(Y, X)
    assert isinstance(found, hc.Segmentation) and found.param_names == ("intercept", "market")
    assert found.change_indices.tolist() == [40, 80] and found.pvalue < 1e-6
    for regime, part in enumerate(np.split(T, [40, 80])):
        plain = sm.OLS(Y.iloc[part], sm.add_constant(X.iloc[part])).fit()
        assert (abs(found.params[regime] - plain.params) < plain.bse / 2).all()
        np.testing.assert_allclose(found.param_errors[regime], plain.bse, rtol=0.4)
    assert found.moved.tolist() == [[False, True]] * 2
    np.testing.assert_allclose(found.change_sizes[:, 1], [-5, 5], atol=0.6)
    np.testing.assert_allclose(found.fitted, np.sum(found.params.repeat(40, 0) * np.c_[T * 0 + 1, X], 1))


def test_tables_maps_words_and_picture():
    found = hc.regression_segment(Y, X.rename("$m^$"))
    frame, maps, figure = found.to_frame(), found.to_xarray(), found.plot()
    assert frame.moved.dropna().to_dict() == {1: "$m^$", 2: "$m^$"} and frame["first"][1] == MONTHS[40]
    assert frame["estimate[$m^$]"].tolist() == maps["estimate[$m^$]"].values.tolist() == [*found.slopes.flat]
    assert "2 changes in the regression of series 'asset'" in str(found) and "2003-05-01" in str(found)
    figure.draw_without_rendering()
    assert figure.axes[1].get_title("left") == "Coefficient of $m^$"
    np.testing.assert_allclose(figure.axes[1].lines[0].get_ydata(), found.params[:, 1].repeat(2))


def test_no_change_is_one_regime():
    found = hc.regression_segment(2 * X + NOISE, X)
    assert found.nchanges == 0 and found.params.shape == (1, 2) and found.moved.shape == (0, 2)
    assert "No evidence" in str(found) and len(found.to_frame()) == 1


def test_gaps_a_season_and_a_wild_value():
    y = Y + 6 * np.sin(T * np.pi / 6) + 1e5 * (T == 21)
    found = hc.regression_segment(y.mask(T == 5), X.mask(T % 17 == 3))
    assert found.change_indices.tolist() == [40, 80] and found.outlier_indices.tolist() == [21]
    assert found.periods.tolist() == [12] and np.isnan(found.fitted).sum() == found.ndropped == 8
    np.testing.assert_allclose(found.params[:, 1], [2, -3, 2], atol=0.7)


def test_exact_data():
    found = hc.regression_segment(Y - NOISE, X)
    assert found.change_indices.tolist() == [40, 80]
    np.testing.assert_allclose(found.params, [[10, 2], [10, -3], [10, 2]], atol=1e-7)


def test_a_regressor_that_is_constant_in_a_regime():
    price = X.where(T >= 60, 3.0)
    found = hc.regression_segment(NOISE + np.where(T < 40, 30, 2 * price), price)
    assert found.change_indices.tolist() == [40]
    np.testing.assert_allclose(found.params, [[30, np.nan], [0, 2]], atol=1)
    assert not found.moved.any() and "constant" in str(found)


def test_a_constant_of_the_users_own_keeps_its_place():
    own, added = hc.regression_segment(Y, np.c_[X, np.full(N, 2.0)]), hc.regression_segment(Y, X)
    np.testing.assert_allclose(own.params, added.params[:, ::-1] / [1, 2])
    np.testing.assert_allclose(own.slopes, added.slopes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": np.c_[X, 2 * X]}, "collinear: column 'x2'"),
        ({"X": np.ones(N)}, "use segment"),
        ({"X": np.random.default_rng(0).normal(size=(N, 40))}, "41 coefficients, and at most 32"),
        ({"X": MARKET[1:]}, "mismatched lengths"),
        ({"y": 2 * X}, "perfect fit"),
        ({"noise": "pooled"}, "correlated"),
        ({"season": 100}, "two cycles"),
    ],
)
def test_errors_name_the_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        hc.regression_segment(**{"y": Y, "X": X} | arguments)


@pytest.mark.slow
def test_a_batch_answers_as_its_series_do_alone():
    frame = pd.DataFrame({"asset": Y, "calm": X + NOISE, "flat": 1.0})
    with pytest.warns(RuntimeWarning, match="1 constant"):
        found = hc.regression_segment(frame, X)
    assert found.nchanges.tolist() == [2, 0, -1]
    np.testing.assert_allclose(found.params[0], hc.regression_segment(Y, X).params, rtol=1e-7)
    assert found.to_frame("bh").reject.tolist() == [True] * 3 + [False] and "market by -" in str(found)
    assert found.to_xarray()["moved[market]"].sum("change").values.tolist() == [2, 0, 0]
    assert len(found.plot().axes) == 2


@pytest.mark.slow
def test_a_dummy_beside_a_slope_that_changes_and_no_intercept():
    design = pd.DataFrame({"market": X, "policy": 1.0 * (T >= 100)})
    found = hc.regression_segment(Y - 10 + 7 * design.policy, design, intercept=False)
    assert found.change_indices.tolist() == [40, 80] and "single step" in str(found)
    np.testing.assert_allclose(found.params, [[2, np.nan], [-3, np.nan], [2, 7]], atol=0.8)


def test_a_wild_regressor_is_an_outlier_and_no_regime():
    found = hc.regression_segment(2 * X + NOISE, X + 1000 * (T == 50))
    assert found.nchanges == 0 and found.outlier_indices.tolist() == [50]
    assert found.params[0, 1] == pytest.approx(2, abs=0.3)

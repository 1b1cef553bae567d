import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import curve_fit

import hetcp_jax as hc

N = 120
rng = np.random.default_rng(5)
X = rng.uniform(0.5, 6, N)
NOISE = rng.normal(size=N)
START = {"level": 1.0, "rate": 1.0}
TIGHT = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}


def saturation(x, params):
    return params["level"] * (1 - jnp.exp(-params["rate"] * x))


def in_numpy(x, level, rate):
    return -level * np.expm1(-rate * x)


Y = in_numpy(X, 3.0, 0.6) + 0.1 * NOISE


def fit(y, x=X, start=START, **options):
    return hc.nonlinear_test(saturation, y, x, start, "HUCM", **options)


def test_parameters_agree_with_scipy():
    result = fit(Y)
    expected, _ = curve_fit(in_numpy, X, Y, [1, 1], **TIGHT)
    np.testing.assert_allclose([result.params["level"], result.params["rate"]], expected, rtol=1e-7)
    assert result.param_names == ("level", "rate")
    assert result.pvalue > 0.01


def test_scales_a_trillion_apart_give_the_same_fit_and_pvalue():
    plain, scaled = fit(Y), fit(Y * 1e6, X * 1e6, {"level": 1e6, "rate": 1e-6})
    assert scaled.params["level"] == pytest.approx(plain.params["level"] * 1e6, rel=1e-12)
    assert scaled.params["rate"] == pytest.approx(plain.params["rate"] * 1e-6, rel=1e-12)
    assert scaled.pvalue == pytest.approx(plain.pvalue, rel=1e-9)


def test_a_poor_start_reaches_the_same_fit():
    far = fit(Y, start={"level": 1e-3, "rate": 0.01})
    assert far.params["rate"] == pytest.approx(fit(Y).params["rate"], rel=1e-10)


def test_an_active_bound_agrees_with_scipy():
    start = {"level": 1.0, "rate": 0.2}
    result = fit(Y, start=start, bounds=(0, {"level": None, "rate": 0.5}))
    expected, _ = curve_fit(in_numpy, X, Y, [1, 0.2], bounds=(0, [np.inf, 0.5]), **TIGHT)
    assert result.params["rate"] == 0.5
    assert result.params["level"] == pytest.approx(expected[0], rel=1e-7)


def test_a_changed_level_is_found_and_dated():
    result = fit(Y + 0.5 * (np.arange(N) >= 70))
    assert result.pvalue < 1e-6
    assert abs(result.change_index - 70) <= 2


def test_a_linear_model_equals_the_linear_test():
    result = hc.nonlinear_test(lambda x, p: p[0] + p[1] * x, Y, X, np.zeros(2), "HUCM")
    linear = hc.regression_test(Y, X, "HUCM")
    np.testing.assert_allclose(result.params, linear.params, rtol=1e-12)
    assert result.pvalue == pytest.approx(linear.pvalue, rel=1e-9)


def test_a_fit_that_did_not_converge_is_a_status():
    with pytest.warns(RuntimeWarning, match="did not converge"):
        result = fit(Y, start={"level": 1.0, "rate": -500.0})
    assert result.status == "not_converged"
    assert np.isnan(result.pvalue) and np.isnan(result.params["rate"])


def test_a_batch_with_a_gap_and_a_bad_row_equals_each_series_alone():
    gappy = np.where(np.arange(N) == 7, np.nan, Y)
    with pytest.warns(RuntimeWarning, match="1 perfect_fit"):
        result = fit([Y, gappy, in_numpy(X, 2.0, 0.3)])
    np.testing.assert_allclose(result.pvalue, [fit(Y).pvalue, fit(gappy).pvalue, np.nan], rtol=1e-9)
    assert result.params["rate"].shape == (3,)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (2, 3)}, "outside the bounds: 'level'"),
        ({"bounds": ({"speed": 0}, None)}, "shaped like params0"),
        ({"bounds": 3}, "a pair"),
        ({"start": {"level": np.nan, "rate": 1}}, "finite"),
        ({"start": {}}, "no parameters"),
        ({"x": X[1:]}, "mismatched lengths"),
        ({"max_steps": 0}, "max_steps"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        fit(Y, **options)


def test_a_model_in_numpy_is_told_to_use_jax():
    with pytest.raises(TypeError, match=r"jax\.numpy"):
        hc.nonlinear_test(lambda x, p: np.exp(p * x), Y, X, 0.1)

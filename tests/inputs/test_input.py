"""Input that breaks other libraries."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import hetcp_jax as hc

X = np.random.default_rng(6).normal(size=100) + 0.6 * (np.arange(100) >= 50)
STEP = X + 5 * (np.arange(100) >= 50)


@pytest.mark.parametrize("method", ["HCCM", "HUCM", "SUCM"])
def test_units_and_offsets_do_not_matter(method):
    expected = hc.mean_test(X, method).pvalue
    for changed in (X * 1e-150, X * 1e150, X * 1e-300, X * 1e307, -X, X + 1e9):
        assert hc.mean_test(changed, method).pvalue == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        *((X[:n], {}, f"has {n} values; at least 10") for n in range(6)),
        ([0.1] * 100, {}, "constant"),
        (np.r_[X, np.inf], {}, "infinite value at position 100"),
        (np.r_[X[:8], [np.nan] * 9], {}, "after dropping 9 missing"),
        (np.r_[np.nan, X], {"nan_policy": "raise"}, "missing value .* position 0"),
        (X, {"lrv": "bartlett", "bandwidth": 101}, "bandwidth 101 is too large"),
        (X, {"lrv": "bartlett", "bandwidth": 0}, "must be positive"),
        (X, {"bandwidth": 5}, "takes no bandwidth"),
        (X, {"method": "HCMC"}, "unknown method 'HCMC'"),
        (X, {"lrv": "bartlet"}, "Did you mean 'bartlett'"),
        (X, {"solver": "quick"}, "unknown solver"),
        (X, {"nan_policy": "drop"}, "unknown nan_policy"),
        (X, {"alpha": 5}, "0.05 means 5%"),
        (np.arange(5000), {"method": "HUCM", "solver": "dense"}, "4,096; use solver='fast'"),
        (np.arange(5000), {"lrv": "mac", "solver": "monte_carlo"}, "4,096; use solver='fast'"),
        ([*X, "oops"], {}, "'oops', which is not a number"),
        (X * 1j, {}, "real numbers"),
        (3.0, {}, "a series is needed"),
    ],
)
def test_errors_name_the_cause(x, options, message):
    with pytest.raises(ValueError, match=message):
        hc.mean_test(x, **options)


@pytest.mark.parametrize("dtype", [bool, "int8", "uint64", "Int64", "Float32", "boolean", object])
def test_column_types(dtype):
    assert hc.mean_test(pd.Series(X > 0).astype(dtype)).pvalue == hc.mean_test(1.0 * (X > 0)).pvalue


def test_lists_jax_arrays_and_any_letter_case():
    assert hc.mean_test(list(X), "hucm").pvalue == pytest.approx(
        hc.mean_test(jnp.asarray(X), "HUCM").pvalue, rel=1e-5
    )


def test_gaps_are_dropped_counted_and_kept_in_the_index():
    gappy = pd.Series(np.insert(STEP, [3, 20, 70], np.nan), pd.period_range("1990Q1", periods=103, freq="Q"))
    result = hc.mean_test(gappy.astype("Float64"))
    assert (result.nobs, result.ndropped, result.pvalue) == (100, 3, hc.mean_test(STEP).pvalue)
    assert (result.change_index, result.change_label) == (52, pd.Period("2003Q1"))
    assert (result.mean_before, result.mean_after) == pytest.approx((STEP[:50].mean(), STEP[50:].mean()))
    assert np.isnan(hc.mean_test(gappy, nan_policy="propagate").pvalue)


def test_labels_keep_their_hours_and_zone():
    index = pd.date_range("2024-03-30", periods=100, freq="h", tz="Europe/Berlin")
    result = hc.mean_test(pd.Series(STEP, index))
    assert result.change_label == index[50] and str(result.change_label.tz) == "Europe/Berlin"
    assert "2024-04-01 03:00:00+02:00" in repr(result)


def test_ten_high_values_and_ten_low_ones():
    result = hc.mean_test(np.repeat([100, 50], 10) + X[:20])
    assert result.pvalue < 1e-6 and result.change_index == 10


def test_no_date_is_headlined_without_evidence():
    result = hc.mean_test(X[:50])
    assert "No evidence" in repr(result) and "likely at" not in repr(result)


def test_names_stay_text_and_results_stay_put():
    result = hc.mean_test(pd.Series(STEP, name="<b>\x1b[2J"))
    assert "\x1b" not in repr(result) and "&lt;b&gt;" in result._repr_html_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 0


def test_under_a_transform_it_points_to_the_core():
    with pytest.raises(TypeError, match=r"hetcp_jax\.core"):
        jax.jit(hc.mean_test)(X)

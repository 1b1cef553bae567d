"""Cells that have work in common: options that follow the grid, and shared draws."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import hetcp_jax as hc
from hetcp_jax.study import draw_series, read_study
from hetcp_jax.study.design import load_design
from tests.study.support import largest_cusum

WINDOW = {"method": "SCCM", "lrv": "bartlett"}
SHIFTED = {"mean": {"step": {"kind": "step", "at": 0.5, "level": "$shift"}}}


def test_a_bandwidth_from_the_grid_gives_the_rates_of_that_bandwidth(tmp_path):
    grid = {"n": 32, "errors": {"kind": "arma", "ar": 0.6}}
    design = {"methods": [WINDOW | {"bandwidth": "$h"}, "SUCM"], "grid": grid | {"h": [1, 2.5, 6]}}
    rates = hc.run_study(design, 500, out=tmp_path)
    assert rates["method"].tolist() == ["SCCM(lrv=bartlett, bandwidth=$h)", "SUCM"] * 3
    ((_, series),) = draw_series({"grid": grid}, 500)
    for row in rates[::2].itertuples():
        assert row.rejections == np.sum(hc.mean_test(series, **WINDOW, bandwidth=row.h).pvalue <= 0.05)
    assert (rates["rate"][::2].nunique(), rates["rate"][1::2].nunique()) == (3, 1)
    pd.testing.assert_frame_equal(read_study(tmp_path), rates)


def test_a_function_is_traced_as_often_for_many_values_as_for_two():
    def traces(values):
        calls = []

        def scaled(x, factor):
            calls.append(factor)
            return x[0] / 2**-factor

        design = {"methods": [{"statistic": scaled, "factor": "$f"}], "grid": {"n": 16, "f": values}}
        rates = hc.run_study(design, 100)
        np.testing.assert_allclose(
            rates["critical_value"], rates["critical_value"][0] * 2 ** (rates["f"] - 1)
        )
        return len(calls)

    assert traces([1, 2]) == traces(np.linspace(1, 9, 30))


def test_an_option_that_cannot_be_traced_runs_only_where_the_grid_has_it(tmp_path):
    def first(x, count):
        assert count <= x.size
        return jnp.sum(x[:count])

    def design(short):
        grids = [{"n": 16, "m": short}, {"n": 64, "m": [4, 64]}]
        return {"methods": [{"statistic": first, "count": "$m"}], "grid": grids}

    rates = hc.run_study(design([1, 4]), 4000, out=tmp_path)
    np.testing.assert_allclose(rates["critical_value"], 1.645 * np.sqrt(rates["m"]), rtol=0.06)
    assert not rates["failed"].any()
    with pytest.raises(ValueError, match="variables at other lengths"):
        hc.run_study(design([1]), 4000, out=tmp_path)


def test_each_history_is_checked_against_its_own_length():
    monitor = {"test": "monitor", "history": "$m"}
    design = {"methods": [monitor], "grid": [{"n": 60, "m": 40}, {"n": 200, "m": 100}]}
    assert [method.lengths for method in load_design(design).methods] == [(60,), (200,)]
    assert [list(labels) for labels, _ in load_design(design, "HUCM").rows] == [["n"], ["n"]]


@pytest.mark.parametrize(
    ("option", "grid", "message"),
    [
        ("$h", {}, r"method 'SCCM\(.*needs values for 'h'"),
        ("$h", {"h": [2, -1]}, "bandwidth must be positive"),
        ("$scale", {"scale": "a1"}, "'scale' is a part of the series"),
        ("$rate", {"rate": 2}, "'rate' is a column of the results"),
    ],
)
def test_a_mistake_is_named(option, grid, message):
    with pytest.raises(ValueError, match=message):
        load_design({"methods": [WINDOW | {"bandwidth": option}], "grid": {"n": 32} | grid})


def test_shared_draws_differ_only_by_the_mean_and_the_scale():
    grid = {"n": 10, "errors": ["normal", {"kind": "arma"}], "scale": ["constant", "a3"], "mean": "step"}
    design = SHIFTED | {"grid": grid | {"shift": [0, 2]}, "shared_draws": True}
    drawn, late = [series for _, series in draw_series(design, 5)], np.arange(10) >= 5
    np.testing.assert_allclose(drawn[3], drawn[0] * (1 + 3 * late) + 2 * late)
    assert not np.isin(drawn[4], drawn[0]).any()


def test_with_shared_draws_a_curve_is_smooth_and_starts_at_the_size(tmp_path):
    methods = [{"name": "last", "method": lambda x: jnp.exp(-jnp.exp(x[-1]))}, {"statistic": largest_cusum}]
    design = SHIFTED | {"methods": methods, "grid": {"n": 16, "mean": "step", "shift": np.arange(20) / 200}}
    rates = hc.run_study(design | {"shared_draws": True}, 1000, out=tmp_path)
    last = rates.query("method == 'last'")
    assert last["rate"].is_monotonic_increasing and set(last["null_rate"][1:]) == {last["rate"][0]}
    assert rates["critical_value"].nunique() == 1
    with pytest.raises(ValueError, match="started with shared_draws = true"):
        hc.run_study(design, 1000, out=tmp_path)
    with pytest.raises(ValueError, match="true or false"):
        load_design(design | {"shared_draws": "yes"})

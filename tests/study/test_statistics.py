"""Bare statistics and other functions of the user's: critical values, and power on any scale."""

import functools
import io
import json
import signal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hetcp_jax as hc
from hetcp_jax.files.output import csv_text
from hetcp_jax.study import critical_values, draw_series, plot_rates, read_study, to_latex
from hetcp_jax.study.checkpoint import Folder
from hetcp_jax.study.histograms import FIRST_VALUES, Histogram
from tests.study import support
from tests.study.support import OWN_DESIGN, largest_cusum

RUNS = 20_000
STEP = {"kind": "step", "at": 0.5, "level": 0.8}
GRID = {"n": 32, "mean": ["constant", STEP]}
MAPS = {
    "plain": {"statistic": largest_cusum},
    "units": {"statistic": lambda x: 1e9 + 1e-3 * largest_cusum(x)},
    "exploded": {"statistic": lambda x: jnp.exp(200 * largest_cusum(x))},
    "turned": {"statistic": lambda x: -jnp.log(largest_cusum(x)), "tail": "lower"},
    "invented": {"method": lambda x: 1 / (1 + largest_cusum(x))},
    "flat": {"method": lambda x: 1 / (1 + largest_cusum(x) / 100)},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("maps")
    hc.run_study({"methods": [{"name": k} | v for k, v in MAPS.items()], "grid": GRID}, RUNS, out=path)
    return path


def cusums(x):
    return abs(np.cumsum(x - x.mean(1, keepdims=True), 1)).max(1) / np.sqrt(x.shape[1])


@pytest.mark.parametrize("alpha", [0.2, 0.05, 0.01, 0.001])
def test_adjusted_power_is_that_of_the_drawn_values_on_any_scale(folder, alpha):
    null, changed = (cusums(series) for _, series in draw_series({"grid": GRID}, RUNS))
    power = read_study(folder, alpha).query("measure == 'power'")
    assert power["method"].tolist() == list(MAPS)
    expected = np.mean(changed > np.quantile(null, 1 - alpha))
    np.testing.assert_allclose(power["adjusted_rate"], expected, atol=0.004)


def test_critical_values_are_those_of_a_direct_simulation(folder):
    direct = cusums(np.random.default_rng(0).normal(size=(400_000, 32)))
    table = critical_values(folder, [0.1, 0.05, 0.01])
    plain, invented = (table.query(f"method == '{name}'") for name in ("plain", "invented"))
    assert (
        abs(plain["critical_value"] - np.quantile(direct, 1 - plain["alpha"])) < 3 * plain["critical_se"]
    ).all()
    assert plain["critical_se"].max() < 0.015 and set(plain["replications"]) == {RUNS}
    np.testing.assert_allclose(invented["critical_value"], 1 / (1 + plain["critical_value"]), rtol=1e-4)
    assert f"{plain['critical_value'].iloc[0]:.3f}" in to_latex(table, value="critical_value")


def test_a_statistic_has_a_threshold_and_no_rate(folder):
    rates = read_study(folder).set_index("method")
    assert rates.loc["plain", ["rate", "se", "rejections", "null_rate"]].isna().all(axis=None)
    assert rates.loc["plain", "critical_value"].nunique() == 1
    assert rates.loc["invented", "critical_value"].isna().all()
    assert critical_values(folder, 1e-5)["critical_value"].isna().all()


def test_its_curve_has_error_bars_and_a_name(folder):
    figure = plot_rates(read_study(folder, [0.01, 0.05]).query("measure == 'power'"), x="alpha")
    figure.savefig(io.BytesIO())
    assert {"plain", "invented"} <= {text.get_text() for text in figure.legends[0].texts}
    assert [bars.has_yerr for bars in figure.axes[0].containers] == [True] * 8


def test_the_errors_match_the_scatter_between_studies():
    def found(rng):
        null, changed = (Histogram.empty().plus(shift + rng.normal(size=3000)) for shift in (0, -2))
        return *null.threshold(0.05), *changed.power(null, 0.05)

    values, value_errors, powers, power_errors = np.transpose(
        [found(np.random.default_rng(i)) for i in range(300)]
    )
    np.testing.assert_allclose(
        [value_errors.mean(), power_errors.mean()], [values.std(), powers.std()], rtol=0.12
    )
    np.testing.assert_allclose([values.mean(), powers.mean()], [-1.645, 0.639], atol=0.006)


@pytest.mark.parametrize("law", [stats.norm, stats.uniform, stats.t(3), stats.chi2(1)])
def test_a_long_study_reads_a_tail_beyond_its_first_values(law):
    values = law.rvs(size=2_000_000, random_state=0)
    histogram = Histogram.empty().plus(values)
    assert histogram.edges.size < 5 * FIRST_VALUES
    pieces = functools.reduce(Histogram.plus, np.split(values, [5, 1000, 2500, 90_000]), Histogram.empty())
    np.testing.assert_array_equal(pieces, histogram)
    for level in 0.05, 1e-3, 1e-4, 1e-5:
        error = np.sqrt(level / values.size) / 4
        assert np.mean(values < histogram.threshold(level)[0]) == pytest.approx(level, abs=error)


def test_ties_are_broken_at_random_and_infinity_is_the_most_extreme():
    null, changed = (
        Histogram.empty().plus(np.tile(part, 1000)) for part in ([0.0] + [1] * 9, [-np.inf, 0, 0, 1])
    )
    assert null.threshold(0.05)[0] == pytest.approx(0, abs=1e-300)
    assert changed.power(null, 0.05)[0] == pytest.approx(0.25 + 0.5 / 2)
    assert changed.threshold(0.05)[0] == -np.inf


def test_a_test_says_what_counts_as_a_change_and_a_regression_gets_its_regressor():
    def spread(x):
        return x[16:].var() / x[:16].var()

    methods = [
        {"statistic": spread, "test": "variance"},
        {
            "name": "slope",
            "statistic": lambda y, x: (y * x)[16:].sum() - (y * x)[:16].sum(),
            "test": "regression",
        },
        {"name": "count", "statistic": lambda x: jnp.sum(x[16:] > 0)},
        {"name": "fragile", "statistic": lambda x: jnp.log(x[0])},
    ]
    grids = [{"n": 32, "scale": "a3", "slope": 0}, {"n": 32, "slope": STEP | {"base": -0.8}}]
    with pytest.warns(UserWarning, match="no answer for fragile;"):
        rates = hc.run_study({"methods": methods, "grid": grids}, 1000)
    assert rates.query("measure == 'power'")[["scale", "method"]].to_numpy().tolist() == [
        ["a3", "spread"],
        ["constant", "slope"],
    ]
    assert rates["adjusted_rate"].min() > 0.9
    assert rates["critical_value"][2] == pytest.approx(stats.binom.isf(0.05, 16, 0.5))
    assert rates["failed"][3] == pytest.approx(500, abs=50)


def test_a_killed_study_resumes_to_the_same_table(tmp_path):
    with support.python("-m", "tests.study.workers", "statistic_killed", tmp_path) as process:
        code, _, err = support.finish(process)
    assert code == -signal.SIGKILL, err
    assert 0 < read_study(tmp_path)["replications"].max() < FIRST_VALUES
    support.run(5000, OWN_DESIGN, out=tmp_path)
    assert (tmp_path / "rates.csv").read_text() == csv_text(support.run(5000, OWN_DESIGN))
    pd.testing.assert_frame_equal(support.run(5000, OWN_DESIGN, chunk_size=700), read_study(tmp_path))


def test_a_users_test_in_a_folder_of_format_2_goes_on_with_its_fixed_bins(tmp_path):
    design = {"methods": [lambda x: jax.scipy.stats.norm.sf(x[-1])], "grid": GRID}
    rates = hc.run_study(design, 500, out=tmp_path)
    stored = Folder(tmp_path).read()
    layout = stored.layout | {"methods": [["<lambda>", 0]], "questions": [["mean", "mean", True]]}
    header = json.dumps({"format": 2, "identity": stored.identity, "layout": layout}).encode()
    np.savez(tmp_path / "checkpoint.npz", header=np.array(header), edges=stored.edges, counts=stored.counts)
    pd.testing.assert_frame_equal(read_study(tmp_path).iloc[:, :-2], rates.iloc[:, :-2])
    longer, fresh = hc.run_study(design, 3000, out=tmp_path), hc.run_study(design, 3000)
    pd.testing.assert_frame_equal(longer, fresh, atol=0.004)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ({"statistic": "cusum"}, "must be a Python function"),
        ({"statistic": largest_cusum, "tail": "both"}, "absolute value"),
        ({"method": largest_cusum, "tail": "upper"}, "has no 'tail'"),
        ({"statistic": largest_cusum, "method": "HCCM"}, "not both"),
        ({"statistic": largest_cusum, "test": "segment"}, "unknown test 'segment'"),
        ({"statistic": largest_cusum, "lags": 3}, "unexpected keyword argument 'lags'"),
        ({"statistic": largest_cusum, "test": "regression"}, "the series and the regressor"),
        ({"statistic": lambda x: x}, "one statistic"),
    ],
)
def test_a_mistake_is_named(method, message):
    with pytest.raises(ValueError, match=message):
        hc.run_study({"methods": [method], "grid": GRID}, 10)

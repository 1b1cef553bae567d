"""What `run_study` counts, and what its counts do not depend on."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hetcp_jax import core
from hetcp_jax.files.output import csv_text
from hetcp_jax.runtime import progress
from hetcp_jax.study import draw_series
from hetcp_jax.study.histograms import bin_edges, count_pvalues, level_bin
from tests.study import support
from tests.study.support import REPLICATIONS, SEED, run, uninterrupted

NOISE = {"grid": {"n": 16}}


def test_rates_are_those_of_testing_the_drawn_series():
    rates = run(alpha=[0.05, 0.0123]).query("method == 'SUCM'")
    drawn = list(draw_series(support.DESIGN, REPLICATIONS, seed=SEED))
    with jax.enable_x64(True):
        test = jax.jit(jax.vmap(lambda x: core.mean_test(x, "SUCM").pvalue))
        pvalues = [np.asarray(test(series)) for _, series in drawn]
    expected = np.array([np.sum(p <= level) for p in pvalues for level in (0.05, 0.0123)])
    share = expected / REPLICATIONS
    assert rates["rejections"].tolist() == expected.tolist()
    assert rates["measure"].tolist()[::2] == ["size", "power"] * 2
    np.testing.assert_allclose(rates["rate"], share)
    np.testing.assert_allclose(rates["se"], np.sqrt(share * (1 - share) / REPLICATIONS))


def test_chunk_size_and_the_callers_jax_settings_change_nothing():
    expected = uninterrupted()
    with jax.threefry_partitionable(False), jax.default_prng_impl("rbg"):
        assert csv_text(run(chunk_size=7)) == expected
    assert not jax.config.jax_enable_x64


def test_a_cell_does_not_depend_on_its_neighbours_or_their_order():
    design = support.design()
    design["grid"][0] |= {"errors": ["ar1", "normal"], "shift": [1, 3], "mean": "step"}
    keys = ["errors", "method"]
    other = run(source=design).query("shift == 3").set_index(keys).sort_index()
    usual = run().query("shift == 3").set_index(keys).sort_index()
    pd.testing.assert_frame_equal(other, usual, check_dtype=False)


def test_the_seed_matters():
    assert csv_text(run(seed=4)) != uninterrupted()


def test_size_adjustment_can_be_left_out():
    design = support.design()
    design["grid"][0]["mean"] = "step"
    assert "adjusted_rate" not in run(source=design, size_adjusted=False)


def test_adjusted_power_of_an_oversized_test_is_that_of_the_exact_one():
    def oversized(x):
        return jax.scipy.stats.norm.sf(2 * (x[8:].sum() - x[:8].sum()) / 4)

    design = {"grid": {"n": 16, "mean": {"kind": "step", "at": 0.5, "level": 1}}}
    row = run(40_000, design, methods=oversized, chunk_size=4096).iloc[0]
    critical = stats.norm.isf(0.05)
    assert row["null_rate"] == pytest.approx(stats.norm.sf(critical / 2), abs=0.008)
    assert row["rate"] == pytest.approx(stats.norm.sf(critical / 2 - 2), abs=4 * row["se"])
    assert row["adjusted_rate"] == pytest.approx(stats.norm.sf(critical - 2), abs=4 * row["adjusted_se"])
    # By the delta method, with the slope of the power against the size.
    slope = stats.norm.pdf(critical - 2) / stats.norm.pdf(critical)
    assert row["adjusted_se"] == pytest.approx(np.sqrt((0.639 * 0.361 + slope**2 * 0.0475) / 40_000), rel=0.2)


def test_own_generator_and_tests_share_draws_and_report_failures():
    def uniform(key, n, top):
        return jax.random.uniform(key, (n,), maxval=top)

    methods = [
        {"name": "first", "method": lambda x: x[0]},
        {"name": "again", "method": lambda x: x[0]},
        {"name": "fragile", "method": lambda x: jnp.where(x[0] > 0.25, jnp.nan, x[0])},
        {"name": "random", "method": lambda x, key: jax.random.uniform(key)},
    ]
    design = {"methods": methods, "grid": {"n": 16, "errors": {"kind": uniform, "top": 0.5}}}
    with pytest.warns(UserWarning, match="no p-value for fragile;"):
        rates = run(4000, design).set_index("method")
    assert rates["rejections"].iloc[:3].nunique() == 1
    np.testing.assert_allclose(rates["rate"], [0.1, 0.1, 0.2, 0.05], rtol=0.2)
    np.testing.assert_allclose(rates["failed"], [0, 0, 2000, 0], rtol=0.07)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda key, n: np.random.default_rng(0).normal(size=n), "same series for two keys"),
        (lambda key, n: jax.random.normal(key, (n + 1,)), r"16 values.*\(17,\)"),
    ],
)
def test_a_bad_generator_is_explained(function, message):
    with pytest.raises(ValueError, match=message):
        run(source={"methods": "SUCM", "grid": {"n": 16, "errors": function}})


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"methods": lambda x: np.asarray(x).mean()}, TypeError, "must work under jax.jit"),
        ({"methods": lambda x: x}, ValueError, "one p-value"),
        ({"methods": lambda x: x[0] > 0}, ValueError, "returned bool"),
        ({"replications": 0}, ValueError, "replications"),
        ({"replications": 10**10}, ValueError, "at most"),
        ({"alpha": 5}, ValueError, "0.05 means 5%"),
        ({"alpha": []}, ValueError, "alpha"),
        ({"seed": -1}, ValueError, "seed"),
        ({"chunk_size": 0}, ValueError, "chunk_size"),
        ({"dtype": "float16"}, ValueError, "dtype"),
        ({"devices": 2}, ValueError, "list of JAX devices"),
    ],
)
def test_bad_arguments_leave_no_folder(tmp_path, options, error, message):
    with pytest.raises(error, match=message):
        run(source=NOISE, out=tmp_path / "study", **options)
    assert not (tmp_path / "study").exists()


def test_a_pvalue_at_the_level_rejects_and_impossible_ones_fail():
    edges = bin_edges([0.05])
    pvalues = np.array([0, 0.05, 0.0501, 1, np.nan, -0.1, 1.1, 0.01], np.float32)[:, None]
    counts = np.asarray(jax.jit(count_pvalues)(pvalues, np.arange(8) < 7, edges.astype(np.float32)))[0]
    assert (counts[: level_bin(edges, 0.05) + 1].sum(), counts[-1], counts.sum()) == (2, 3, 7)


def test_progress_is_a_bar_on_a_terminal_and_silent_in_a_pipe(capsys, monkeypatch):
    for name in "FORCE_COLOR", "TTY_COMPATIBLE":
        monkeypatch.delenv(name, raising=False)
    run()
    assert capsys.readouterr() == ("", "")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    run()
    out, err = capsys.readouterr()
    assert not out and "100%" in err and "left" in err


def test_progress_in_a_log_is_plain_lines(capsys, monkeypatch):
    for name in "FORCE_COLOR", "TTY_COMPATIBLE":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(progress, "_LOG_SECONDS", -1)
    run(progress=True)
    err = capsys.readouterr().err
    assert "50% done, " in err and "\x1b" not in err

"""Studies of the variance, ranks, segments, monitors and regressions."""

import json
import signal
import time
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import hetcp_jax as hc
from hetcp_jax.cli import main
from hetcp_jax.core.numerics.compiler import for_accelerator
from hetcp_jax.study import counting, draw_series, plan, read_study
from hetcp_jax.study.design import load_design
from hetcp_jax.study.draws import Source, drawing_in
from hetcp_jax.study.histograms import WHOLE, bin_edges, count_whole, median
from hetcp_jax.study.program import make_step
from tests.study import support

EXAMPLES = Path(__file__).parents[2] / "examples" / "studies"
N, RUNS, LEVELS = 120, 64, [0.3, 0.05]
STEP = {"kind": "step", "at": 0.5, "level": 1}
MONITOR = {"test": "monitor", "history": 40}


def design(*methods, **grid):
    return {"methods": list(methods), "grid": {"n": N} | grid}


def cell(**grid):
    return load_design(design("HUCM", **grid)).rows[0][1]


def lower_median(values):
    return np.sort(values)[(len(values) - 1) // 2] if len(values) else np.nan


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (design({"test": "segmnet"}), "unknown test 'segmnet'.*Did you mean 'segment'"),
        (design("varience"), "Did you mean 'variance'"),
        (design(MONITOR | {"horizn": 5}), "unknown key 'horizn'.*Did you mean 'horizon'"),
        (design({"test": "rank", "process": "scores"}), "unknown key 'process'"),
        (design({"test": "regression", "process": "score"}, slope=1), "Did you mean 'scores'"),
        (design({"test": "regression", "intercept": "no"}, slope=1), "true or false"),
        (design({"test": "segment", "noise": "pooled"}), "unknown noise 'pooled'"),
        (design({"test": "segment", "alpha": 0.1}), "for the whole study"),
        (design({"test": "segment", "of": "variance", "min_change": 1}), "only for changes in the mean"),
        (design({"test": "segment", "season": 100}), "two cycles"),
        (design({"test": "segment"}, {"test": "segment", "trend": "auto", "name": "b"}), "the same test"),
        (design("HCCM", {"test": "mean", "name": "b"}), "the same test"),
        (design("monitor"), "needs its history"),
        (design(MONITOR, n=[40, N]), "40 of n = 40"),
        (design(MONITOR | {"history": 0.1}), "12 of n = 120"),
        (design(MONITOR, mean=STEP | {"at": "$delay"}, delay=0.5), "'delay' is a column"),
        (design("regression"), "needs a regressor"),
        (design("regression", regresor="normal"), "Did you mean 'regressor'"),
        (design("HCCM", regressor="normal", mean=STEP | {"level": "$slope"}, slope=1), "another name"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(source, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        hc.run_study(source, out=tmp_path / "study")
    assert not list(tmp_path.iterdir())


def test_variables_may_still_have_the_names_of_the_new_parts_and_columns():
    ramp = {"kind": "ramp", "level": "$slope", "start": "$delay", "base": "$regressor"}
    (labels, found), *_ = load_design(design("HUCM", mean=ramp, slope=2, delay=0.5, regressor=0)).rows
    assert (labels["slope"], found.regressor, found.mean[-1]) == (2, None, 2)


@pytest.mark.parametrize(
    ("mean", "marks", "number"),
    [
        ("constant", [], 0),
        (STEP | {"base": 1e6}, [60], 1),
        ({"kind": "burst", "start": 0.25, "end": 0.5, "level": 0.1}, [30, 60], 2),
        ({"kind": "ramp", "level": 7.3}, [], 0),
        ({"kind": "ramp", "level": 7.3, "start": 0.25, "end": 0.75}, [30, 90], 2),
        ({"kind": "ramp", "level": 1, "start": 0.5, "power": 2}, [60], None),
    ],
)
def test_the_true_changes(mean, marks, number):
    found, count = cell(mean=mean).truth("mean")
    assert (np.flatnonzero(found).tolist(), count) == (marks, number)


def test_each_question_has_its_own_null_hypothesis():
    subjects = "mean", "variance", "regression"
    flip = STEP | {"base": -1}
    for grid, changes in [
        ({"mean": STEP}, [True, False, True]),
        ({"scale": "a3"}, [False, True, False]),
        ({"slope": flip}, [False, False, True]),
        ({"slope": STEP}, [False, True, True]),
    ]:
        found = cell(**grid)
        assert [found.changes(subject) for subject in subjects] == changes
        assert not any(found.without_change(subject).changes(subject) for subject in subjects)
    assert cell(scale="a3").without_change("variance").definition == cell().definition
    assert cell(slope=flip).without_change("regression").definition == cell(slope=-1).definition


def test_a_regressor_is_added_and_leaves_other_cells_their_draws():
    plain = {"n": N, "scale": "a3"}
    ar = {"kind": "arma", "ar": 0.8}
    mixed = {"errors": {"ar": ar}, "grid": [plain, {"n": N, "regressor": "ar", "slope": STEP}]}
    (_, (same, none)), (labels, (y, x)) = draw_series(mixed, 400, regressors=True)
    np.testing.assert_allclose(same, next(draw_series({"grid": plain}, 400))[1], rtol=1e-15)
    noise = y - x * (np.arange(N) >= 60)
    assert labels["regressor"] == "ar" and not none.any()
    assert np.corrcoef(x[:, 1:].ravel(), x[:, :-1].ravel())[0, 1] == pytest.approx(0.8, abs=0.02)
    assert noise.std() == pytest.approx(1, abs=0.02) and abs(np.mean(noise * x)) < 0.03


def test_whole_numbers_are_counted_exactly_and_then_to_two_digits():
    numbers, edges = np.array([[-1, 0, 7, 499, 1234, 10**8, 3]], np.int32).T, bin_edges([0.05]).size
    counts = np.asarray(count_whole(numbers, np.arange(7) < 6, edges))[0]
    assert WHOLE[np.flatnonzero(counts[:-1])].tolist() == [0, 7, 499, 1300, 10**8] and counts[-1] == 1
    assert median(counts) == 499 and np.isnan(median(0 * counts))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "grid", "ask"),
    [
        ({"test": "variance"}, {"scale": STEP | {"level": 2.5}}, lambda y, x: hc.variance_test(y, axis=1)),
        ({"test": "rank"}, {"mean": STEP}, lambda y, x: hc.rank_test(y, axis=1)),
        (
            {"test": "regression", "process": "scores"},
            {"slope": STEP},
            lambda y, x: hc.regression_test(y, x[..., None], process="scores", axis=1),
        ),
    ],
)
def test_a_test_rejects_what_its_function_rejects(options, grid, ask):
    source = design(options, **grid)
    rates = hc.run_study(source, RUNS, alpha=[0.3, 0.05, 0.01, 0.001])
    pvalues = ask(*next(draw_series(source, RUNS, regressors=True))[1]).pvalue
    assert rates["rejections"].tolist() == [np.sum(pvalues <= level) for level in rates["alpha"]]
    assert set(rates["measure"]) == {"power"} and (rates["null_rate"] < rates["rate"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"min_change": 1.5, "trend": False}, {"of": "variance"}])
def test_segments_are_those_of_the_function(options):
    bump = {"kind": "burst", "start": 0.25, "end": 0.625, "level": 5 if "of" in options else 1.5}
    source = design({"test": "segment"} | options, **{"scale" if "of" in options else "mean": bump})
    series = next(draw_series(source, RUNS))[1]
    for row in hc.run_study(source, RUNS, alpha=LEVELS).itertuples():
        found = hc.segment(series, row.alpha, axis=1, **options)
        errors = [np.abs(at - [30, 75]).max() for at in found.change_indices if len(at) == 2]
        assert (row.rejections, row.exact_rate) == (np.sum(found.nchanges > 0), len(errors) / RUNS)
        assert row.date_error == lower_median(errors)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the history of")
@pytest.mark.parametrize("options", [{}, {"season": 6, "direction": "up", "min_change": 1}])
def test_alarms_are_those_of_the_function(options):
    def mean(t):
        return 1.5 * (t > 0.625) + 2 * np.sin(t * N * np.pi / 3) * ("season" in options)

    source = design(MONITOR | {"history": 0.5} | options, mean=mean)
    series = next(draw_series(source, RUNS))[1]
    for row in hc.run_study(source, RUNS, alpha=LEVELS).itertuples():
        alarms = hc.monitor(series, 60, alpha=row.alpha, axis=1, **options).alarm_index
        assert 0 < row.rejections == np.sum(alarms >= 0) and np.isnan(row.adjusted_rate)
        if options:  # a curve has no true changes to count
            assert np.isnan(row.delay) and np.isnan(row.early_rate)
        else:
            assert row.early_rate == np.mean((alarms >= 0) & (alarms < 75))
            assert row.delay == lower_median(alarms[alarms >= 75] - 75)


@pytest.mark.slow
def test_mixed_questions_keep_their_levels_and_resume(tmp_path, capsys, monkeypatch):
    later = MONITOR | {"history": 50, "season": "none", "name": "later"}
    methods = ["HUCM", MONITOR | {"season": "none"}, {"test": "variance", "method": "HUCM"}, later]
    source = design(*methods, mean=["constant", STEP | {"level": 3}])
    hc.run_study(source, 40, alpha=LEVELS, out=tmp_path, chunk_size=16)
    rates = hc.run_study(source, RUNS, alpha=LEVELS, out=tmp_path, chunk_size=16)
    pd.testing.assert_frame_equal(rates, hc.run_study(source, RUNS, alpha=LEVELS, chunk_size=16))
    usual = read_study(tmp_path)
    pd.testing.assert_frame_equal(usual, rates[rates["alpha"] == 0.05].reset_index(drop=True))
    assert usual["measure"].tolist() == ["size"] * 4 + ["power", "power", "size", "power"]
    alone = hc.run_study(source, RUNS, methods=later, chunk_size=16)
    assert alone[["rate", "delay"]].equals(usual.loc[[3, 7], ["rate", "delay"]].reset_index(drop=True))
    assert json.loads(np.load(tmp_path / "checkpoint.npz")["header"].item())["format"] == 3
    with pytest.raises(ValueError, match=r"ran only at alpha \[0.05, 0.3\]"):
        read_study(tmp_path, 0.1)
    with pytest.raises(ValueError, match=r"alpha \[0.05, 0.3\], not \[0.1\]"):
        hc.run_study(source, RUNS, alpha=0.1, out=tmp_path)
    monkeypatch.setattr("hetcp_jax.study.procedures.METHOD_REVISION", plan.METHOD_REVISION + 1)
    with pytest.raises(ValueError, match="defined .*later.* differently"):
        hc.run_study(source, 2 * RUNS, alpha=LEVELS, out=tmp_path)


def test_a_study_of_the_mean_alone_has_the_same_format(tmp_path):
    support.run(out=tmp_path)
    assert json.loads(np.load(tmp_path / "checkpoint.npz")["header"].item())["format"] == 3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["variance", "rank", "segment", "monitor", "regression"])
def test_a_killed_command_resumes_to_the_same_rates(name, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(counting, "_QUICK_COST", 0)  # so that all three runs share one compilation

    def command(out, replications):
        return [
            "study",
            str(EXAMPLES / f"{name}.toml"),
            "-r",
            str(replications),
            "--chunk-size",
            "32",
            "-o",
            str(out),
        ]

    def counted():
        exists = (tmp_path / "killed" / "checkpoint.npz").exists()
        return read_study(tmp_path / "killed")["replications"].max() if exists else 0

    # It is asked for more than it can finish, and killed once it has saved some.
    with support.python(
        "-m", "hetcp_jax", *command(tmp_path / "killed", 10**6), HETCP_NO_CACHE="1"
    ) as process:
        deadline = time.monotonic() + support.TIME_LIMIT
        while not counted() and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.05)
        process.kill()
        assert process.wait() == -signal.SIGKILL and counted()
    wanted = counted() + 40
    for out in ("killed", "whole"):
        assert main([*command(tmp_path / out, wanted), "--no-cache"]) == 0
    assert (tmp_path / "killed" / "rates.csv").read_text() == (tmp_path / "whole" / "rates.csv").read_text()
    printed = capsys.readouterr().out
    assert ("Median delay" in printed, "true number" in printed) == (name == "monitor", name == "segment")


@pytest.mark.slow
def test_every_question_lowers_for_cuda_in_float32():
    loaded = load_design(design("variance", "rank", "regression", "segment", MONITOR, slope=1))
    made = plan.make_plan(loaded, 0, "float32", LEVELS)
    source, edges = Source.of(made.cells, N, "float32", made.methods), made.start.edges.astype(np.float32)
    with drawing_in("float32"), for_accelerator(True):
        step = jax.export.export(jax.jit(make_step(source, made.methods)), platforms=["cuda"])
        text = step(np.zeros(8, np.uint32), (source.blank_inputs(), edges, np.uint32(8))).mlir_module()
    assert "callback" not in text and "lapack" not in text and "xf64>" not in text

"""The same values, gaps and times give one answer and the same labels, in every container.

A new adapter is one line of `containers.CONTAINERS`, and a new question one line of `QUESTIONS`.
"""

import inspect
import re
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import hetcp_jax as hc
from hetcp_jax.times.axis import time_text
from tests.inputs.containers import CONTAINERS, TIMES, Container
from tests.marks import slow_except

pytestmark = pytest.mark.filterwarnings("error")

N, HISTORY = 120, 60
PANDAS = Container(lambda frame: frame)
LABELS = ["change_label", "alarm_label", "interval_low", "interval_high", "first", "last"]


@pytest.fixture(autouse=True)
def each_input_runs_once(monkeypatch):
    """Programs are pure, and most containers should give them the very same bytes."""
    run, seen = jax.stages.Compiled.__call__, {}

    def remembered(program, *arguments):
        key = program, *(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(arguments))
        if key not in seen:
            seen[key] = run(program, *arguments)
        return seen[key]

    monkeypatch.setattr(jax.stages.Compiled, "__call__", remembered)


class Case:
    """Two series with a change, a season and gaps, and a regressor, in one container."""

    def __init__(self, times, seed, container, filled=False):
        rng = np.random.default_rng([seed, list(TIMES).index(times)])
        t = np.arange(N + 4)
        z = rng.normal(size=t.size)
        values = rng.normal(size=(2, t.size)) + 6 * (t >= rng.integers(75, 95)) + 0.5 * z
        values[0] += 3 * np.sin(t * np.pi / 6) * (times == "months")
        frame = pd.DataFrame({"a": values[0], "b": values[1], "z": z}, TIMES[times](t.size)).round(6)
        frame.iloc[rng.choice(t[1:-5], 3), 1] = np.nan
        if times != "rows":
            frame = frame.drop(frame.index[rng.choice(t[1:-1], 4, replace=False)]).rename_axis("t")
        frame = (
            frame[:N].reindex(TIMES[times](t.size).rename("t")).loc[: frame.index[N - 1]]
            if filled
            else frame[:N]
        )
        self.frame, self.container, self.options = frame, container, container.options
        self.times = self.frame.index if times != "rows" else None
        self.y = self.held(slice(None))
        # `dim` and `axis` are not for the regressors, so beside them those go by position.
        is_like_y = container.tabular and container.named and not container.options
        self.X = (
            container.hold(self.frame[["z"]]) if is_like_y else pl.Series("z", self.frame["z"].to_numpy())
        )
        if not is_like_y and (container.reordered or "by" in container.options):
            self.X = self.frame[["z"]]

    def held(self, rows):
        part = self.frame[["a", "b"]][rows]
        return self.container.hold(part if self.times is not None else part.reset_index(drop=True))

    def time(self, row, count):
        """The time of a row as it is printed, or else a count."""
        return count if self.times is None else time_text(self.times[row])


@cache
def case_of(times, seed, name):
    return Case(times, seed, CONTAINERS.get(name, PANDAS))


def streamed(case):
    """Pieces of two rows are square, and those with times overlap."""
    first = HISTORY if case.times is None else case.frame.index.get_loc(case.times[HISTORY])
    live = hc.Monitor(case.held(slice(first)), **case.options)
    for start, stop in [(first, 72), (72, 74), (74, None)]:
        live.update(case.held(slice(start - 3 * (case.times is not None and start > first), stop)))
    return live.result


def curve(x, b):
    return b[0] + jnp.tanh(b[1] * x.sum())


QUESTIONS = {
    "mean_test": lambda c: hc.mean_test(c.y, **c.options),
    "variance_test": lambda c: hc.variance_test(c.y, **c.options),
    "rank_test": lambda c: hc.rank_test(c.y, **c.options),
    "segment": lambda c: hc.segment(c.y, **c.options),
    "monitor": lambda c: hc.monitor(c.y, c.time(HISTORY - 1, HISTORY), **c.options),
    "Monitor": streamed,
    "intervention_test": lambda c: hc.intervention_test(
        c.y, c.time(80, str(80 + c.container.first_row)), c.X, **c.options
    ),
    "regression_test": lambda c: hc.regression_test(c.y, c.X, **c.options),
    "regression_segment": lambda c: hc.regression_segment(c.y, c.X, **c.options),
    "nonlinear_test": lambda c: hc.nonlinear_test(curve, c.y, c.X, np.array([0, 0.5]), **c.options),
    "joint_test": lambda c: hc.joint_test(c.y, **c.options),
    "joint_segment": lambda c: hc.joint_segment(c.y, **c.options),
    "learn_noise": lambda c: hc.learn_noise(c.y, **c.options),
}


def answer(question, case):
    """The table of a result with its labels as text, and its words."""
    result = QUESTIONS[question](case)
    if isinstance(result, hc.LearntNoise):
        return pd.DataFrame({"learnt": np.hstack([np.ravel(a) for a in jax.tree.leaves(result)])}), str(
            result
        )
    table, shift = result.to_frame(), case.container.first_row * (case.times is None)
    for name in table.columns.intersection(LABELS):
        table[name] = [None if pd.isna(at) else time_text(at - shift if shift else at) for at in table[name]]
    return table, str(result)


def trials(question, seed):
    """The first seed gives each container one kind of times for a question, in turn. The others give all."""
    for number, (name, container) in enumerate(CONTAINERS.items(), list(QUESTIONS).index(question)):
        kinds = sorted(container.times)
        yield from ((name, times) for times in (kinds if seed else [kinds[number % len(kinds)]]))


@pytest.mark.parametrize("seed", slow_except([0, 1, 2], 0))
@pytest.mark.parametrize("question", slow_except(QUESTIONS, "mean_test", "segment", "Monitor"))
def test_one_answer_in_every_container(question, seed):
    of_pandas = cache(lambda times: answer(question, case_of(times, seed, None)))
    for name, times in trials(question, seed):
        case, where = case_of(times, seed, name), f"{times} in {name}"
        (table, words), (expected, same_words) = answer(question, case), of_pandas(times)
        assert "status" not in expected or set(expected["status"]) == {"ok"}
        pd.testing.assert_frame_equal(
            table.reset_index(drop=True), expected.reset_index(drop=True), check_exact=True, obj=where
        )
        if case.container.reordered and question != "learn_noise":
            words, note = re.subn(r"\s+The rows were [^.]*put in time order[^.]*\.", "", words)
            assert note == 1, where
        if case.container.named:
            assert table.index.tolist() == expected.index.tolist(), where
            assert words == same_words or (case.container.first_row and times == "rows"), where


@pytest.mark.parametrize("question", slow_except(QUESTIONS, "mean_test", "segment"))
@pytest.mark.parametrize("times", ["months", "years", "workdays"])
def test_absent_times_may_be_given_as_rows_of_gaps(question, times):
    """Only what counts rows differs."""
    absent, filled = case_of(times, 0, None), Case(times, 0, PANDAS, filled=True)
    filled.times = absent.times
    assert len(filled.frame) == N + 4
    expected, table = (answer(question, case)[0] for case in (absent, filled))
    counts = table.filter(regex="^(ndropped|start|stop|.*_index)$").columns
    pd.testing.assert_frame_equal(table.drop(columns=counts), expected.drop(columns=counts), rtol=1e-9)


def test_every_public_question_is_asked():
    functions = {name for name in hc.__all__ if inspect.isfunction(getattr(hc, name))}
    assert functions - {"read_table", "run_study"} <= set(QUESTIONS)

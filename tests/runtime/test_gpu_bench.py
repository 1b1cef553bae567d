"""`bench/gpu.py` must work the first time that a GPU is at hand."""

import shutil

import gpu_cases
import gpu_tables
import h100
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import report
import stand_in

import hetcp_jax as hc
from tests.study.support import finish, python

OPTIMISED = """
%add (a: f64[], b: f64[]) -> f64[] {
  ROOT %sum = f64[] add(%a, %b)
}
%fused (x: f64[8]) -> f64[8] {
  %unique = f64[8]{0} scatter(%x, %at, %x), unique_indices=true, to_apply=%add
  ROOT %any = f64[8]{0} scatter(%unique, %at, %x), index_vector_dim=1, to_apply=%add
}
%one (x: f64[8]) -> f64[8] {
  ROOT %first = f64[8]{0} fusion(%x), kind=kInput, calls=%fused
}
%two (x: f64[8]) -> f64[8] {
  %solved = (f64[8]{0}, s32[]) custom-call(%x), custom_call_target="cusolver_potrf_ffi"
  ROOT %copied = f64[8]{0} copy(%solved)
}
%body (x: f64[8]) -> f64[8] {
  ROOT %either = f64[8]{0} conditional(%which, %x, %x), branch_computations={%one, %two}
}
%going (x: f64[8]) -> pred[] {
  ROOT %yes = pred[] constant(true)
}
ENTRY %main (x: f64[8]) -> f64[8] {
  %y = f64[8]{0} while(%x), condition=%going, body=%body, backend_config={"known_trip_count":{"n":"10"}}
  ROOT %sorted = f64[8]{0} sort(%y), dimensions={0}, to_apply=%going
}
"""


def test_every_question_is_a_case():
    functions = {name for name in hc.__all__ if name.islower() and callable(getattr(hc, name))}
    assert functions - set(gpu_cases.CASES) == {"read_table", "run_study"}


@pytest.mark.slow
def test_it_runs_without_a_gpu_and_writes_nothing():
    manual = (report.ROOT / "docs" / "gpu.md").read_bytes()
    with python("bench/gpu.py", "mean_test, HUCM", "--docs") as process:
        code, out, err = finish(process)
    assert code == 0, out + err
    assert "No GPU was found" in out and "| mean_test, HUCM | float32 | 64 | 100.00 | yes |" in out
    assert (report.ROOT / "docs" / "gpu.md").read_bytes() == manual


def test_parts_add_up_in_the_manual_under_the_name_of_their_card(tmp_path, monkeypatch):
    shutil.copytree(report.ROOT / "docs", tmp_path / "docs", ignore=shutil.ignore_patterns("images"))
    shutil.copy(report.ROOT / "README.md", tmp_path)
    monkeypatch.setattr(report, "ROOT", tmp_path)
    monkeypatch.setattr(report, "RESULTS", tmp_path)
    figures = dict.fromkeys(
        ["series", "compilation", "peak", "planned", "launches", "busy", "cpu_compilation", "cpu", "kpss"], 10
    )

    def publish(case, card, speed):
        row = {"case": case, "dtype": "default", "card": card, "host": "a host", "jax": "0.11.2"}
        row |= figures | {"speed": speed, "agreement": 1.0, "repeats": True}
        gpu_tables.publish("gpu", row, gpu_tables.of_run)
        return pd.read_csv(tmp_path / "gpu.csv")[["case", "speed"]].to_numpy().tolist()

    publish("monitor", "one card", 1)
    assert publish("segment", "another card", 2) == [["segment", 2]]
    publish("mean_test", "another card", 3)
    assert publish("mean_test", "another card", 4000) == [["mean_test", 4000], ["segment", 2]]
    assert "Run on another card" in (tmp_path / "docs" / "gpu.md").read_text(encoding="utf-8")
    assert "400 times as many" in (tmp_path / "README.md").read_text(encoding="utf-8")


def test_answers_agree_only_if_their_numbers_do():
    def agreement(ours, theirs):
        return gpu_cases.agreement({"dates": np.array(ours)}, {"dates": np.array(theirs)}, "float64")

    assert agreement([[1.0], [2.0]], [[1.0, np.nan], [2.0 + 1e-9, np.nan]]) == 1
    assert agreement([[1.0], [2.0]], [[1.0, np.nan], [2.0, 3.0]]) == agreement([[1], [2]], [[1], [3]]) == 0.5
    assert agreement([[np.nan]], [[np.nan]]) == 0


def test_kernels_and_launches_are_counted_through_loops_and_branches():
    assert h100.count_kernels(OPTIMISED) == (4, 21)
    assert h100.count_unordered_sums(OPTIMISED) == 1


def tridiagonal(columns):
    return lambda a: jax.lax.linalg.tridiagonal_solve(a[0], a[1], a[2], a[:, :columns])


@pytest.mark.parametrize(
    ("function", "loops"),
    [
        (tridiagonal(1), False),
        (tridiagonal(2), True),
        (jnp.linalg.eigh, False),
        (jnp.linalg.cholesky, False),
        (jnp.linalg.qr, True),
    ],
)
def test_a_library_call_that_loops_over_the_batch_is_found(function, loops):
    def found(function, *shape):
        text = (
            jax.jit(function).trace(np.ones(shape, np.float32)).lower(lowering_platforms=("cuda",)).as_text()
        )
        return stand_in.looping_calls(text)

    assert bool(found(jax.vmap(function), 100, 5, 5)) == loops
    assert not found(function, 5, 5)

"""Studies that earlier releases wrote open whole."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import hetcp_jax as hc
from hetcp_jax.study import plan
from tests.study.support import contents

STORED = Path(__file__).parents[1] / "study" / "format1_hccm"
WITH_HCLR = STORED.with_name("format1_hclr")
EVERY_QUESTION = STORED.with_name("format2")
each_release = pytest.mark.parametrize(
    "stored", [STORED, WITH_HCLR, EVERY_QUESTION], ids=["0.1.0", "0.2.0", "0.3.0"]
)


def stored_rates(stored):
    return pd.read_csv(stored / "rates.csv", dtype={"slope": str})  # the label of a profile is text


@each_release
def test_a_study_of_hccm_is_read(stored):
    pd.testing.assert_frame_equal(hc.study.read_study(stored), stored_rates(stored))


@each_release
def test_its_finished_command_gives_the_same_table(stored, tmp_path):
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    rates = hc.run_study(tmp_path / "design.toml", 200, seed=3, out=tmp_path)
    pd.testing.assert_frame_equal(rates, stored_rates(stored))
    assert (tmp_path / "rates.csv").read_text() == (stored / "rates.csv").read_text()


@pytest.mark.parametrize(
    ("stored", "revised"), [(STORED, "HCCM"), (WITH_HCLR, "HCCM, HCLR"), (EVERY_QUESTION, "monitor.*")]
)
def test_it_takes_no_replications_of_a_revised_method(stored, revised, tmp_path):
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    with pytest.raises(ValueError, match=f"defined {revised} differently, so new replications"):
        hc.run_study(tmp_path / "design.toml", 201, seed=3, out=tmp_path)
    assert contents(tmp_path) == contents(stored)


def test_the_same_holds_for_a_users_test_that_calls_a_revised_method(tmp_path, monkeypatch):
    def run(replications, power):
        methods = [{"name": "own", "method": lambda x: (1 + x.mean() ** 2) ** power}]
        return hc.run_study({"methods": methods, "grid": {"n": 16}}, replications, out=tmp_path)

    with monkeypatch.context() as earlier:
        earlier.setattr(plan, "METHOD_REVISION", 1)
        stored = run(20, -9)
    with pytest.warns(UserWarning, match="defined own differently; these are its stored rates"):
        pd.testing.assert_frame_equal(run(20, -20), stored)
    with pytest.raises(ValueError, match="defined own differently"):
        run(30, -20)
    assert run(30, -9)["replications"][0] == 30

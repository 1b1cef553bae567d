"""Studies that release 0.1.0 wrote open whole."""

import shutil
from pathlib import Path

import pandas as pd

import hetcp_jax as hc

STORED = Path(__file__).parents[1] / "study" / "format1_hccm"


def test_a_study_of_hccm_is_read():
    pd.testing.assert_frame_equal(hc.study.read_study(STORED), pd.read_csv(STORED / "rates.csv"))


def test_its_finished_command_gives_the_same_table(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    rates = hc.run_study(tmp_path / "design.toml", 200, seed=3, out=tmp_path)
    pd.testing.assert_frame_equal(rates, pd.read_csv(STORED / "rates.csv"))
    assert (tmp_path / "rates.csv").read_text() == (STORED / "rates.csv").read_text()

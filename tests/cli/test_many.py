"""`--joint`, `--noise pooled` and `--reference`."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hetcp_jax as hc


@pytest.fixture
def panel(tmp_path):
    """Two series rise by 40% in row 40, and another falls by 30% in row 85."""
    logs, at = 0.05 * np.random.default_rng(0).normal(size=(120, 6)), np.arange(120)[:, None]
    logs += np.log([1.4, 1.4, 1, 1, 1, 1]) * (at >= 40) + np.log([1, 1, 0.7, 1, 1, 1]) * (at >= 85)
    days = pd.date_range("2020", periods=120, name="date")
    frame = pd.DataFrame(50 * np.exp(logs), days, ["=a", *"bcdef"]).assign(flat=3.0)
    frame.to_csv(tmp_path / "panel.csv")
    return frame


@pytest.mark.slow
def test_a_joint_test_writes_the_librarys_answer(hetcp, panel):
    records, found = hetcp("test panel.csv --joint -f json").records, hc.joint_test(panel.iloc[:, :6])
    assert [r["series"] for r in records] == list(panel) and records[6]["status"] == "constant"
    assert [r["size"] for r in records[:6]] == pytest.approx(found.sizes) and records[6]["size"] is None
    assert {(r["change_label"], r["reject"]) for r in records} == {(f"{found.change_label:%Y-%m-%d}", True)}
    assert hetcp("test panel.csv --joint --fail-on-change --plot a.png").code == 3 and Path("a.png").exists()


@pytest.mark.slow
def test_a_record_for_each_change_and_series(hetcp, panel):
    rows = list(csv.DictReader(io.StringIO(hetcp("segment panel.csv --joint --transform log -f csv").out)))
    moved = [row for row in rows if row["moved"] == "True"]
    assert len(rows) == 14
    assert [(r["series"], r["change_index"]) for r in moved] == [("'=a", "40"), ("b", "40"), ("c", "85")]
    assert [float(r["percent"]) for r in moved] == pytest.approx([40, 40, -30], abs=4)


@pytest.mark.slow
def test_a_direction_keeps_its_changes(hetcp, panel):
    run = hetcp("segment panel.csv --joint --direction down")
    assert "1 fall" in run.words and "2020-03-26" in run.words and "2020-02-10" not in run.words
    assert "invalid value" not in run.err
    quiet = hetcp("segment panel.csv --joint -c d -c e -c f --fail-on-change -f json").records
    assert [(r["nchanges"], r["change_index"], r["moved"]) for r in quiet] == [(0, None, False)] * 3


@pytest.mark.slow
def test_pooled_and_learnt_noise_are_the_librarys(hetcp, table):
    table[["calm", "flip"]].to_csv("past.csv")
    for flags, noise in ("--noise pooled", "pooled"), ("--reference past.csv", None):
        run = hetcp(f"test data.csv -f json {flags}")
        expected = hc.mean_test(table, noise=noise or hc.learn_noise(table[["calm", "flip"]]))
        assert [r["pvalue"] for r in run.records] == pytest.approx(expected.pvalue)
    assert "Noise learnt from 2 series of 120 values" in run.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("test data.csv --joint -c calm", "at least two series"),
        ("test data.csv --joint -m HUCM", "--method does not apply"),
        ("segment data.csv --joint --min-change 1", "--min-change does not apply"),
        ("segment data.csv --joint --noise pooled", "--noise does not apply"),
        ("test data.csv --noise independent", "a flag of segment"),
        ("segment data.csv --noise pooled --reference short.csv", "contradict"),
        ("monitor data.csv --history 60 --reference short.csv", "--reference short.csv: no noise can be"),
        ("test data.csv --reference short.csv -o short.csv", "is the reference, which is never overwritten"),
    ],
)
def test_refusals(hetcp, table, line, message):
    table[:15].to_csv("short.csv")
    assert message in hetcp(line).error

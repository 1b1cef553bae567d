"""`hetcp segment` lists the library's changes, a record for each."""

import json
from pathlib import Path

import numpy as np
import pytest

import hetcp_jax as hc


@pytest.fixture
def bump(table, tmp_path):
    series = (table["calm"] + np.repeat([20, 28, 20], 40)).rename("bump")
    series.iloc[3] = np.nan
    table[["calm"]].assign(bump=series, flat=1.0).to_csv(tmp_path / "data.csv")
    return series


def test_a_record_for_each_change(hetcp, bump):
    records = hetcp("segment data.csv -c bump -f json").records
    assert [(r["change_index"], r["change_label"]) for r in records] == [
        (40, "2003-05-01"),
        (80, "2006-09-01"),
    ]
    assert [r["mean_after"] for r in records] == pytest.approx([bump[40:80].mean(), bump[80:].mean()])
    intervals = [[f"{end:%Y-%m-%d}" for end in ends] for ends in hc.segment(bump).interval_labels]
    assert [[r["interval_low"], r["interval_high"]] for r in records] == intervals


def test_words_and_picture(hetcp, bump):
    run = hetcp("segment data.csv -c bump --alpha 0.01 --plot a.pdf")
    assert all(part in run.words for part in ("2 changes in the mean", "2003-05-01", "2006-09-01", " 1%"))
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")
    words = hetcp("segment data.csv -c calm").words
    assert "No evidence of a change" in words and "interval" not in words


def test_every_series_is_listed(hetcp, bump):
    records = hetcp("segment data.csv -f json").records
    assert [(r["series"], r["status"], r["nchanges"], r["change_index"]) for r in records] == [
        ("calm", "ok", 0, None),
        ("bump", "ok", 2, 40),
        ("bump", "ok", 2, 80),
        ("flat", "constant", None, None),
    ]
    assert "changed in 1 of 2 series" in hetcp("segment data.csv").words
    assert hetcp("segment data.csv --transform log-diff -f json").records[0]["status"] == "not_positive"


def test_the_gate_keeps_one_direction_and_sets_the_exit_code(hetcp, bump):
    run = hetcp("segment data.csv -c bump --direction down --fail-on-change -f json")
    assert run.code == 3
    assert [(r["nchanges"], r["change_index"], r["kind"]) for r in json.loads(run.out)] == [(1, 80, "step")]
    assert "leaves out 1 fall" in hetcp("segment data.csv --direction up").words
    assert hetcp("segment data.csv -c calm --fail-on-change").code == 0


def test_the_model_and_the_adjustment_reach_the_library(hetcp, bump):
    flags = "--season 12 --trend yes --noise independent --adjust holm -f json"
    records = hetcp(f"segment data.csv {flags}").records
    assert [r["series"] for r in records] == ["bump", "bump", "calm", "flat"]
    found = hc.segment(bump, season=12, trend=True, noise="independent")
    assert records[0]["periods"] == [12]
    assert records[0]["slope_after"] == pytest.approx(found.slopes[1])
    assert records[0]["adjusted_pvalue"] == pytest.approx(2 * found.pvalue, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-c flat", "constant"),
        ("--alpha 0", "--alpha"),
        ("--season 1", "--season"),
        ("--trend so", "--trend"),
    ],
)
def test_bad_input(hetcp, bump, flags, cause):
    assert cause in hetcp(f"segment data.csv {flags}").error

"""`hetcp test` gives the library's results, in words and for machines."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control

import hetcp_jax as hc
from hetcp_jax.cli.flags import Tuning
from hetcp_jax.options import PAPER_METHODS

TEST = "test data.csv -m HUCM"


def test_default_is_the_librarys(hetcp, table):
    (record,) = hetcp("test data.csv --column STEP --format json").records
    expected = hc.mean_test(table["step"])
    assert (record["series"], record["method"], record["nobs"], record["status"]) == (
        "step",
        "HCCM",
        120,
        "ok",
    )
    assert (record["statistic"], record["pvalue"]) == (expected.statistic, expected.pvalue)


def test_a_change_is_dated_in_words(hetcp, table):
    run = hetcp(f"{TEST} -c step")
    assert run.code == 0
    assert "The mean changed" in run.words and "2005-11-01 (95% interval" in run.words
    assert run.err.startswith("read 120 rows") and "read 120" not in run.out


def test_no_date_without_a_change(hetcp, table):
    run = hetcp(f"{TEST} -c calm")
    assert run.code == 0 and "No evidence" in run.words and "-01" not in run.words
    calm, step, *_ = hetcp(f"{TEST} -f json").records
    assert [calm[key] for key in ("reject", "change_index", "change_label", "interval_low")] == [
        False,
        *[None] * 3,
    ]
    assert [step[key] for key in ("reject", "change_index", "change_label")] == [True, 70, "2005-11-01"]
    lines = {line.split()[0]: line for line in hetcp(TEST).out.splitlines() if line}
    assert "2005-11-01" in lines["step"] and lines["calm"].endswith("no evidence")


def test_alpha_sets_the_verdict(hetcp, table):
    assert hetcp(f"{TEST} -c calm --alpha 0.999 -f json").records[0]["reject"]


@pytest.mark.parametrize("columns", ["-c walk", ""])
def test_random_walk_is_sent_to_differences(hetcp, table, columns):
    assert "--transform diff" in hetcp(f"{TEST} {columns}").out
    assert "like a random walk" in hetcp(f"{TEST} {columns} -f json -q").err
    after = hetcp(f"{TEST} {columns} --transform diff")
    assert "differences" in after.out and "random walk" not in after.out + after.err


@pytest.mark.parametrize(("transform", "function"), [("diff", np.positive), ("log-diff", np.log)])
def test_gaps_are_dropped_before_differencing(hetcp, table, transform, function):
    table.iloc[[0, 30, 31, 90], 2] = np.nan
    table.to_csv("data.csv")
    (record,) = hetcp(f"{TEST} -c walk --transform {transform} -f json").records
    spans = np.diff(np.flatnonzero(table["walk"].notna()))
    expected = hc.mean_test(np.diff(function(table["walk"].dropna())) / spans, "HUCM")
    assert (record["nobs"], record["ndropped"]) == (115, 4)
    assert record["pvalue"] == pytest.approx(expected.pvalue, rel=1e-9)


def test_log_of_a_negative_value(hetcp, table):
    first = table.index[table["calm"] <= 0][0]
    error = hetcp(f"{TEST} -c calm --transform log-diff").error
    assert "positive" in error and "'calm'" in error and f"{first:%Y-%m-%d}" in error
    run = hetcp(f"{TEST} --transform log-diff -f json")
    assert [record["status"] for record in run.records] == ["not_positive", "ok", "ok", "not_positive"]
    assert "needs positive values" in run.err


def test_window_is_inclusive(hetcp, table):
    (record,) = hetcp(f"{TEST} -c calm --start 2001-03-01 --end 2004 -f json").records
    assert record["statistic"] == hc.mean_test(table["calm"]["2001-03":"2004-12"], "HUCM").statistic


def test_untestable_columns_spoil_nothing(hetcp, table):
    clean = hetcp(f"{TEST} -f json").records
    table.assign(flat=0.1, wild=np.r_[np.inf, table["calm"][1:]]).to_csv("data.csv")
    run = hetcp(f"{TEST} -f json")
    assert run.records[:4] == clean
    assert [(r["status"], r["pvalue"]) for r in run.records[4:]] == [("constant", None), ("infinite", None)]
    assert "warning: 2 of 6 series" in run.err
    assert "not tested: constant" in hetcp(TEST).out
    assert "constant" in hetcp(f"{TEST} -c flat").error
    assert "none of the 2 series" in hetcp(f"{TEST} -c flat -c wild").error


def test_csv_holds_what_json_does(hetcp, table):
    rows = list(csv.DictReader(io.StringIO(hetcp(f"{TEST} -f csv").out)))
    records = hetcp(f"{TEST} -f json").records
    assert rows == [{key: "" if value is None else str(value) for key, value in r.items()} for r in records]


def test_several_methods(hetcp, table):
    assert Tuning(["ALL"]).methods == list(PAPER_METHODS)
    records = hetcp("test data.csv -c step -m hucm -m hccm,hucm -f json").records
    assert [(r["method"], r["pvalue"]) for r in records] == [
        (method, hc.mean_test(table["step"], method).pvalue) for method in ("HUCM", "HCCM")
    ]
    assert "2 tests for a change in the mean of series 'step'" in hetcp(f"{TEST} -m hccm -c step").out


@pytest.mark.slow
def test_tuning_reaches_the_library(hetcp, table):
    flags = "--lrv parzen --bandwidth 4.5 --solver monte-carlo --terms 7 --draws 999 --seed 5"
    (record,) = hetcp(f"test data.csv -c calm -f json {flags}").records
    keywords = {
        "lrv": "parzen",
        "bandwidth": 4.5,
        "solver": "monte_carlo",
        "terms": 7,
        "draws": 999,
        "seed": 5,
    }
    assert record["pvalue"] == hc.mean_test(table["calm"], **keywords).pvalue
    assert record["bandwidth"] == 4.5


def test_adjusted_results_are_ranked(hetcp, table):
    records = hetcp(f"{TEST} --adjust bh -f json").records
    pvalues = [record["pvalue"] for record in records]
    assert pvalues == sorted(pvalues) and {r["series"] for r in records[:2]} == {"step", "walk"}
    assert [r["adjusted_pvalue"] for r in records] == pytest.approx(false_discovery_control(pvalues))


def test_adjusted_pvalue_decides(hetcp, table):
    third = hetcp(f"{TEST} --adjust holm -f json").records[2]
    between = (third["pvalue"] + third["adjusted_pvalue"]) / 2
    assert third["pvalue"] < between
    record = hetcp(f"{TEST} --adjust holm --alpha {between} -f json").records[2]
    assert not record["reject"] and record["change_label"] is None


@pytest.mark.parametrize("transform", ["none", "diff"])
def test_long_table_gives_each_series_alone(hetcp, table, transform):
    parts = {"step": table["step"], "calm": table["calm"][15:], "walk": table["walk"][:4]}
    pd.concat(parts, names=["site"]).rename("v").sample(frac=1, random_state=0).to_csv("long.csv")
    run = hetcp(f"test long.csv -m HUCM --by site --transform {transform} -f json")
    records = {record["series"]: record for record in run.records}
    assert records["walk"]["status"] == "too_short"
    for name in ("step", "calm"):
        alone = hc.mean_test(parts[name].diff() if transform == "diff" else parts[name], "HUCM")
        assert records[name]["pvalue"] == pytest.approx(alone.pvalue, rel=1e-8)


def test_long_table_with_several_columns(hetcp, table):
    pd.concat({"a": table, "b": table}, names=["site"]).to_csv("long.csv")
    records = hetcp("test long.csv -m HUCM --by site -c calm -c step -f json").records
    assert [record["series"] for record in records] == ["a: calm", "a: step", "b: calm", "b: step"]


def test_years_stay_numbers(hetcp, table):
    table.set_axis(pd.RangeIndex(1871, 1991, name="year")).to_csv("data.csv")
    assert hetcp(f"{TEST} -f json").records[1]["change_label"] == 1941
    assert ",70,1941," in hetcp(f"{TEST} -f csv").out


def test_reader_flags_and_standard_input(hetcp, table, monkeypatch):
    values = table["calm"].map("{:.6f}".format).str.replace(".", ",")
    lines = ["Größe!wann", *(f"{v}!{day:%d/%m/%y}" for day, v in values.items()), "weg!01/01/10"]
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO("\n".join(lines).encode("cp850"))))
    flags = (
        "--encoding cp850 --delimiter ! --decimal , --date-order dmy --missing weg --time wann --header-row 1"
    )
    (record,) = hetcp(f"test - -m HUCM -f json --time-along rows {flags}").records
    assert (record["series"], record["ndropped"]) == ("Größe", 1)
    assert record["pvalue"] == pytest.approx(hc.mean_test(table["calm"], "HUCM").pvalue, rel=1e-4)


def test_quiet_keeps_only_warnings(hetcp, table):
    table.iloc[5, 0] = 99
    table[::-1].to_csv("data.csv")
    assert "note: the rows were newest first" in hetcp(f"{TEST} -c calm").err
    (line,) = hetcp(f"{TEST} -c calm --quiet").err.splitlines()
    assert line.startswith("warning: ") and "--keep-codes" in line


def test_a_window_that_no_method_uses_gets_one_warning(hetcp, table):
    command = "test data.csv -c calm -q --lrv bartlett -m HUCM"
    (warning,) = hetcp(f"{command} -m SUCM").err.splitlines()
    assert warning.startswith("warning: --lrv bartlett is ignored by HUCM, SUCM")
    assert hetcp(f"{command} -m HCCM")[::2] == (0, "")


@pytest.mark.parametrize(
    ("of", "measure", "subject"), [("variance", "sd", "variance"), ("ranks", "median", "level")]
)
def test_the_variance_and_the_ranks(hetcp, table, of, measure, subject):
    table.assign(moved=np.where(table.index < "2005-11", table.calm, 20 + 5 * table.calm)).to_csv("data.csv")
    line = f"test data.csv -c calm -c moved -m HUCM --of {of}"
    calm, moved = hetcp(line, "-f", "json").records
    assert calm[f"{measure}_after"] is None and moved[f"{measure}_after"] > moved[f"{measure}_before"] + 2
    assert f"change in the {subject} of 2 series" in hetcp(line).words
    assert [hetcp(line, "--fail-on-change", "--direction", way).code for way in ("up", "down")] == [3, 0]
    assert "--of" in hetcp("test data.csv --of skew").error


def test_a_season_is_found_named_or_left_in(hetcp, table):
    (table["calm"] + 5 * (table.index.month == 12)).rename("sales").to_csv("sales.csv")
    for flags, period in {"": 12, "--season none": None, "-m HUCM": None, "-m HUCM --season 12": 12}.items():
        assert hetcp(f"test sales.csv -f json {flags}").records[0]["period"] == period
    assert "takes two cycles" in hetcp("test sales.csv --season 100").error

"""`hetcp regress` builds the regressors that were asked for, and says which coefficients moved."""

from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

import hetcp_jax as hc

REGRESS = "regress data.csv -m HUCM"


def estimates(record):
    return {name: fields["estimate"] for name, fields in record["coefficients"].items()}


def test_the_slope_that_flipped_is_named(hetcp, table):
    line = f"{REGRESS} --response flip --regressor calm"
    (record,) = hetcp(f"{line} -f json").records
    assert record["pvalue"] == hc.regression_test(table["flip"], table["calm"], "HUCM").pvalue
    assert record["moved"] == ["calm"] and record["coefficients"]["calm"]["shift"] is None
    slope, intercept = np.polyfit(table["calm"], table["flip"], 1)
    assert estimates(record) == pytest.approx({"intercept": intercept, "calm": slope})
    rows = {row.split()[0]: row for row in hetcp(line).out.splitlines() if row}
    assert rows["calm"].endswith("  moved") and "no evidence" in rows["intercept"]
    assert "estimate[calm]" in hetcp(f"{line} -f csv").out


def test_residuals_point_to_scores(hetcp, table):
    words = hetcp(f"{REGRESS} -y flip -x calm").words
    assert "No evidence of a change" in words and "--process scores" in words


def test_a_change_of_level_is_dated(hetcp, table):
    words = hetcp(f"{REGRESS} -y step -x calm").words
    assert "2005-11-01" in words and "--process" not in words


def test_trend_is_per_row_across_gaps(hetcp, table):
    table.iloc[10:40, 2] = np.nan
    table.to_csv("data.csv")
    (record,) = hetcp(f"{REGRESS} -y walk --trend -f json").records
    kept = np.flatnonzero(table["walk"].notna())
    slope, intercept = np.polyfit(kept, table["walk"].dropna(), 1)
    assert estimates(record) == pytest.approx({"intercept": intercept, "trend": slope})


def test_seasons_follow_the_calendar(hetcp, table):
    # Every row is in the first or third quarter, and one is absent, so that counting rows would go wrong.
    rows = table[table.index.quarter.isin([1, 3])].drop(table.index[1])
    rows.to_csv("data.csv")
    means = rows["calm"].groupby(rows.index.quarter).mean()
    (record,) = hetcp(f"{REGRESS} -y calm --seasonal quarter -f json").records
    assert estimates(record) == pytest.approx({"intercept": means[1], "quarter 3": means[3] - means[1]})


def test_model_flags_reach_the_library(hetcp, table, monkeypatch):
    # Only the call is checked, since this model would be several more compilations.
    test = Mock(side_effect=ValueError)
    monkeypatch.setattr("hetcp_jax.questions.regression.regression_test", test)
    hetcp(f"{REGRESS} -y calm --seasonal 2 --no-intercept --process SCORES")
    assert test.call_args.kwargs["intercept"] is False and test.call_args.kwargs["process"] == "scores"
    assert test.call_args.args[1].to_dict("list") == {"season 1": [1, 0] * 60, "season 2": [0, 1] * 60}


def test_differences_span_the_same_times(hetcp, table):
    table.iloc[20, 0] = table.iloc[50, 3] = np.nan
    table.to_csv("data.csv")
    spans = table.reset_index().dropna().index.diff()[1:]
    steps = table.dropna().diff().dropna().div(spans.to_numpy(), axis=0)
    (record,) = hetcp(f"{REGRESS} -y flip -x calm --transform diff -f json").records
    assert record["nobs"] == 117
    assert record["pvalue"] == pytest.approx(hc.regression_test(steps["flip"], steps["calm"], "HUCM").pvalue)


def test_each_group_has_its_own_regressors(hetcp, table):
    parts = {"a": table, "b": table[20:].assign(calm=table["walk"]), "c": table.assign(calm=2.0)[:5]}
    pd.concat(parts, names=["site"]).to_csv("data.csv")
    run = hetcp(f"{REGRESS} -y step -x calm --by site -f json")
    *tested, short = run.records
    for record in tested:
        part = parts[record["series"]]
        assert record["pvalue"] == hc.regression_test(part["step"], part["calm"], "HUCM").pvalue
    assert (short["series"], short["status"], short["pvalue"]) == ("c", "untestable", None)
    assert "'c' is too short" in run.err
    assert "not tested" in hetcp(f"{REGRESS} -y step -y flip -x calm --by site --adjust holm").out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-y step", "no regressor"),
        ("-y step -x STEP", "named twice"),
        ("-y step -x calm -x double", "collinear"),
        ("-y double -x calm", "perfect fit"),
        ("-y step -x calm --transform log-diff", "positive"),
        ("-y step -x trend --trend", "rename"),
        ("-y step --seasonal 1", "from 2 to"),
        ("-y step --seasonal 100", "two full cycles"),
        ("-y step --seasonal hour", "only one hour"),
        ("-y step --seasonal month --no-time", "needs dates"),
        ("-y step --trend --process score", "'scores'"),
        ("-y step -y flip --trend --plot a.png", "one regression"),
    ],
)
def test_bad_model(hetcp, table, flags, cause):
    table.assign(double=2 * table["calm"] + 1, trend=table["walk"]).to_csv("data.csv")
    assert cause in hetcp(f"{REGRESS} {flags}").error


@pytest.mark.slow
def test_a_season_can_be_named(hetcp, table):
    (record,) = hetcp(f"{REGRESS} -y flip -x calm --season 12 -f json").records
    assert record["period"] == 12
    assert record["pvalue"] == hc.regression_test(table["flip"], table["calm"], "HUCM", season=12).pvalue
    assert "--season is 'x'" in hetcp(f"{REGRESS} -y flip -x calm --season x").error

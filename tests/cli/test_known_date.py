"""`hetcp test --at` and `hetcp regress --segment`."""

import numpy as np
import pandas as pd
import pytest

import hetcp_jax as hc

AT = "test data.csv --at 2005-11 --trend"


def test_the_effect_is_that_of_the_library(hetcp, table, tmp_path):
    found = hc.intervention_test(table["step"], 70, trend=True)
    (record,) = hetcp(f"{AT} --column step -f json --plot a.png").records
    assert [record[name] for name in ("size_low", "size_high")] == pytest.approx(found.size_interval)
    assert (record["change_label"], record["reject"], record["shape"]) == ("2005-11-01", True, "step")
    assert (tmp_path / "a.png").stat().st_size > 10_000
    assert str(found) in hetcp("test data.csv --at 70 --trend --column step").out


def test_the_gate_and_logarithms(hetcp, table):
    line = f"{AT} --column step --fail-on-change"
    assert hetcp(line).code == 3
    run = hetcp(f"{line} --direction down")
    assert run.code == 0 and "rise, left out" in run.words
    (record,) = hetcp(f"{AT} --column step --transform log -f json").records
    assert record["percent"] == pytest.approx(25, abs=5)


def test_a_number_is_a_time_where_the_file_has_such_times(hetcp, table):
    table.set_axis(pd.Index(np.arange(120) + 1900, name="year")).to_csv("data.csv")
    for at in (1970, 70):
        (record,) = hetcp(f"test data.csv --at {at} --trend --column step -f json").records
        assert record["change_label"] == 1970


def test_a_year_is_no_position_in_a_long_file(hetcp):
    days = pd.date_range("2011-01-01", "2018-01-02", name="date")
    pd.DataFrame({"x": np.sin(np.arange(len(days)))}, days).to_csv("data.csv")
    assert "2 values from 2018 on" in hetcp("test data.csv --at 2018").error


@pytest.mark.slow
def test_several_series_with_and_without_a_covariate(hetcp, table):
    table.to_csv("data.csv")
    for flags, names in ("", ["calm", "step", "walk", "flip"]), ("-x CALM", ["step", "walk", "flip"]):
        records = hetcp(f"{AT} {flags} -f json").records
        assert [record["series"] for record in records] == names
        assert next(r for r in records if r["series"] == "step")["size"] == pytest.approx(5, abs=1)
        assert "Holm" in hetcp(f"{AT} {flags} --adjust holm").words
    pd.concat({"a": table, "b": table[:60]}, names=["site"]).to_csv("data.csv")
    for flags, status in ("", "short_side"), ("-x calm", "untestable"):
        line = f"{AT} --by site --column step {flags}"
        assert [record["status"] for record in hetcp(f"{line} -f json").records] == ["ok", status]
        assert "not tested" in hetcp(line).words


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--trend", "--trend goes with --at"),
        ("--at 2005 --shape bump", "--shape"),
        ("--at 2005 -m HUCM", "--method does not apply"),
        ("--at 2005 --of ranks", "--of does not apply"),
        ("--at 2005 --joint", "--at does not apply"),
        ("--at 2005 --shape both --direction up", "two sizes"),
        ("--at 2031", "2031 lies outside"),
        ("--at 2009-12", "1 value from 2009-12 on"),
        ("--at 2005 -x nothing", "'nothing'"),
        ("--at 2005 --column step -x step", "named twice"),
        ("--at 2005 -x calm --plot a.png", "one by one"),
        ("--at 2005-11 --column step -x policy", "'policy' is a combination"),
    ],
)
def test_bad_flags(hetcp, table, flags, cause):
    table.assign(policy=1 * (np.arange(120) >= 70)).to_csv("data.csv")
    assert cause in hetcp(f"test data.csv {flags}").error


def test_regress_points_from_a_single_step_to_the_known_date(hetcp, table):
    table.assign(policy=1 * (np.arange(120) >= 70)).to_csv("data.csv")
    line = "regress data.csv -m HUCM -y step -x policy"
    words = hetcp(line).words
    assert words.count("--at 2005-11-01") == 1 and "a single step: see --at" in words
    assert "--at 2005-11-01" in hetcp(f"{line} -f json").err
    assert "--at 2005-11-01" in hetcp(f"{line} --transform diff").words


def test_regress_finds_the_regimes(hetcp, table):
    line = "regress data.csv --segment -y flip -y walk -x calm"
    flip, walk = hetcp(f"{line} -f json").records
    assert (flip["nchanges"], flip["moved"]) == (1, ["calm"]) and abs(flip["change_index"] - 70) <= 2
    assert [flip["coefficients"]["calm"][side] for side in ("before", "after")] == pytest.approx(
        [-2, 2], abs=0.4
    )
    assert walk["change_index"] is None and walk["random_walk"]
    assert "1 change in the regression of series 'flip'" in hetcp(line).words
    assert "after[calm]" in hetcp(f"{line} -f csv").out
    assert "--method does not apply" in hetcp(f"{line} -m HUCM").error

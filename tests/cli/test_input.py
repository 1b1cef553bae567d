"""The flags that say how a table is read."""

import pandas as pd

TEST = "test in.csv -m HUCM -f json"


def test_every_by_column_counts(hetcp, table):
    parts = {("north", "top"): "calm", ("north", "deep"): "step", ("south", "top"): "step"}
    long = pd.concat({key: table[name].rename("x") for key, name in parts.items()}, names=["site", "depth"])
    long.to_csv("in.csv")
    records = hetcp(f"{TEST} --by site --by depth").records
    found = {record["series"]: (record["nobs"], record["pvalue"] < 0.001) for record in records}
    assert found == {"north, top": (120, False), "north, deep": (120, True), "south, top": (120, True)}
    assert "--by 'site' --by 'depth'" in hetcp(f"{TEST} --by site").error


def test_repeats_are_kept_or_averaged(hetcp, table):
    table["step"].to_csv("in.csv")
    (once,) = hetcp(TEST).records
    pd.concat([table["step"] + 1, table["step"] - 1]).sort_index().to_csv("in.csv")
    (averaged,) = hetcp(f"{TEST} --repeats mean").records
    assert abs(averaged["statistic"] / once["statistic"] - 1) < 1e-9
    pd.concat([table["step"][:119], table["step"][118:119]]).to_csv("in.csv")
    kept = hetcp(TEST)
    assert kept.records[0]["nobs"] == 120 and "warning: kept 1 row with a repeated time" in kept.err


def test_years_by_months_are_stacked(hetcp, table):
    months = table.index.strftime("%b")[:12]
    wide = pd.DataFrame(table["step"].to_numpy().reshape(10, 12), pd.RangeIndex(2000, 2010), months)
    wide.to_csv("in.csv", index_label="Year")
    (record,) = hetcp(f"{TEST} --stack").records
    assert (record["nobs"], record["change_index"]) == (120, 70)


def test_a_flag_given_twice_is_not_dropped_silently(hetcp, table):
    table["step"].to_csv("in.csv")
    run = hetcp(f"{TEST} --start 2003 --start 2000")
    assert run.records[0]["nobs"] == 120 and "--start was given 2 times" in run.err

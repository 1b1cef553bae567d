"""Rows that share a time, and the labels that tell them apart."""

import io

import numpy as np
import pandas as pd
import pytest

from hetcp_jax.files.table import read_table

VALUES = np.random.default_rng(0).normal(size=200).round(2).tolist()
AUTUMN = pd.date_range("2024-11-02 22:00", periods=40, freq="15min", tz="America/New_York")
MONTHS = pd.period_range("2020-01", periods=12, freq="M")
SEASONS = ["DJF", "JFM", "FMA", "MAM", "AMJ", "MJJ", "JJA", "JAS", "ASO", "SON", "OND", "NDJ"]


def table(head, labels):
    return [f"{head},x", *(f"{label},{x}" for label, x in zip(labels, VALUES, strict=False))]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(("head", "form"), [("time", "%F %T"), ("time,zone", "%F %T,%Z")])
def test_the_hour_told_twice_stays_as_recorded(step, head, form):
    head, *rows = table(head, AUTUMN.strftime(form))
    with pytest.warns(UserWarning, match="kept 4 rows with a repeated time.*--repeats mean") as caught:
        frame = read_table(io.StringIO("\n".join([head, *rows[::step]])))
    assert "--by" not in str(caught[0].message)
    assert frame["x"].tolist() == VALUES[:40]
    assert list(frame.index) == list(AUTUMN.tz_localize(None))


def test_unsorted_repeats_keep_their_order(read):
    frame = read(table("date", ["2021-01-03", "2021-01-01", "2021-01-03", "2021-01-02", "2021-01-01"]))
    assert frame["x"].tolist() == [VALUES[i] for i in (1, 4, 3, 0, 2)]


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("SEAS", SEASONS),
        ("label", SEASONS),
        ("part", ["winter", "summer"]),
        ("half", "12"),
        ("when", ["am", "pm"]),
    ],
)
def test_a_part_of_the_year_is_no_group(read, name, parts):
    labels = [f"{part},{year}" for year in range(2000, 2012) for part in parts]
    frame = read(table(f"{name},year", labels))
    assert frame["x"].tolist() == VALUES[: len(labels)]
    assert "--by" not in " ".join(frame.attrs["notes"])


@pytest.mark.parametrize("count", [36, 30])
def test_months_without_their_years_keep_the_order_of_the_file(read, count):
    frame = read(table("month", [i % 12 + 1 for i in range(count)]))
    assert frame.to_dict("list") == {"x": VALUES[:count]}


def test_years_and_months_are_no_series_without_time_either(read):
    assert list(read(table("year,month", MONTHS.strftime("%Y,%m")), time=False)) == ["x"]


def test_a_label_that_differs_by_chance_is_not_asked_for(read):
    labels = [f"{month},{'AB'[i % 2]}" for i, month in enumerate([*MONTHS, MONTHS[-1]])]
    assert len(read(table("month,quality", labels))) == 13


@pytest.mark.parametrize("sites", [("north", "south"), ("S1", "S2"), (101, 205)])
def test_the_label_that_explains_the_repeats_is_named(read, sites):
    labels = [f"{month},kg,note {month}{site},{site}" for month in MONTHS for site in sites]
    lines = table("month,unit,remark,site", labels)
    with pytest.raises(ValueError, match="on line 2 and line 3.* use --by 'site' to"):
        read(lines)
    assert read(lines, "x", repeats="keep")["x"].tolist() == VALUES[:24]


def test_several_labels(read):
    lines = table("time,geo,sex", [f"{t},{geo},{sex}" for t in MONTHS for geo in "NS" for sex in "FM"])
    for by in (None, "geo"):
        with pytest.raises(ValueError, match="--by 'geo' --by 'sex'"):
            read(lines, by=by)
    frame = read(lines, by=["geo", "sex"])
    assert frame.index.names == ["geo", "sex", "time"] and "in 4 groups" in frame.attrs["summary"]
    assert frame.xs("S").xs("F")["x"].tolist() == VALUES[2:48:4]
    means = read(lines, by="geo", repeats="mean").loc["S", "x"]
    np.testing.assert_allclose(means, np.reshape(VALUES[:48], (12, 2, 2))[:, 1].mean(axis=1))


def test_mean_skips_gaps(read):
    frame = read(["day,a,b", "2021-01-02,1,", "2021-01-02,2,5", "2021-01-01,7,"], repeats="mean")
    np.testing.assert_array_equal(frame, [[7, np.nan], [1.5, 5]])


@pytest.mark.parametrize("options", [{"repeats": "sum"}, {"repeats": "mean", "time": False}])
def test_bad_repeats(read, options):
    with pytest.raises(ValueError, match="--repeats"):
        read(table("month", MONTHS), **options)


@pytest.mark.parametrize("key", ["v{}{}", "{}.{}.1", "{}.{}.10"])
def test_words_are_suggested_before_a_publishers_key(read, key):
    rows = [
        (month, key.format(i, j), place, sex)
        for month in MONTHS
        for i, place in enumerate(["North", "South", "West"], 1)
        for j, sex in enumerate(["Men", "Women"], 1)
    ]
    with pytest.raises(ValueError, match="use --by 'GEO' --by 'Sex' to"):
        read(table("date,key,GEO,Sex", [",".join(map(str, row)) for row in rows]))
    with pytest.raises(ValueError, match="use --by 'key' to"):
        read(table("date,key", [f"{row[0]},{row[1]}" for row in rows]))


def test_labels_that_differ_in_their_spaces_are_one_group(read):
    names = ["New\xa0York", "New York", "New\u202fYork", "New  York"] * 3
    frame = read(table("month,city", map("{},{}".format, MONTHS, names)), by="city")
    assert frame.loc["New York", "x"].tolist() == VALUES[:12]


def test_labels_without_times(read):
    stores = table("store", np.repeat(["north", "east", "west"], 20))
    with pytest.raises(ValueError, match="3 labels with 20 rows each; use --by 'store'"):
        read(stores)
    assert len(read(stores, time=False)) == len(read(stores, by="store")) == 60
    for labels in (np.repeat(["before", "after"], 30), ["Mon", "Tue", "Wed", "Thu", "Fri"] * 12):
        assert "read as one series" in read(table("label", labels)).attrs["notes"][-1]

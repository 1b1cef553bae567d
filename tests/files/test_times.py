import numpy as np
import pandas as pd
import pytest

VALUES = np.random.default_rng(0).normal(size=400).round(2).tolist()
DAYS = pd.bdate_range("1999-11-15", periods=60)
HOURS = pd.date_range("2021-03-13 09:30", periods=40, freq="5h")
MONTHS = pd.period_range("1998-05", periods=40, freq="M")
QUARTERS = pd.period_range("1959Q2", periods=200, freq="Q")
YEARS = pd.Index(range(1871, 1901))


def table(labels, name="date", mark=";"):
    return [f"{name}{mark}x", *(f"{label}{mark}{x}" for label, x in zip(labels, VALUES, strict=False))]


def spelt(index, form):
    return index.strftime(form).tolist()


DAY_FORMS = "%Y-%m-%d|%Y/%m/%d|%Y%m%d|%m/%d/%Y|%d/%m/%Y|%d.%m.%Y|%d-%m-%Y|%m/%d/%y|%d.%m.%y|%y-%m-%d|%d %b %Y"
DAY_FORMS += "|%d-%b-%y|%d%b%Y|%B %d, %Y|%a, %d %b %Y|%Y-%b-%d|%Y年%m月%d日|%Y-%m-%d 00:00:00"
HOUR_FORMS = (
    "%Y-%m-%d %H:%M|%Y-%m-%dT%H:%M:%S.000|%m/%d/%Y %I:%M %p|%d.%m.%Y %H:%M:%S|%Y%m%d%H%M|%Y%m%dT%H%M%S"
)
MONTH_FORMS = "%Y-%m|%Y%m|%YM%m|%m/%Y|%m.%Y|%b %Y|%B %Y|%b-%y|%Y %b"
QUARTER_FORMS = "%YQ%q|%Y-Q%q|%Y:Q%q|Q%q %Y|%qQ%y|%Y q%q"
SPELLINGS = [
    pytest.param(index, form, id=form)
    for index, forms in (
        (DAYS, DAY_FORMS),
        (HOURS, HOUR_FORMS),
        (MONTHS, MONTH_FORMS),
        (QUARTERS, QUARTER_FORMS),
    )
    for form in forms.split("|")
]


@pytest.mark.parametrize(("index", "form"), SPELLINGS)
def test_spelling(read, index, form):
    head, *rows = table(spelt(index, form))
    frame = read([head, *rows[::-1]])
    assert list(frame.index) == list(index)
    assert frame["x"].tolist() == VALUES[: len(index)]


@pytest.mark.parametrize(
    ("label", "date"),
    [("3. März 2020", "2020-03-03"), ("1er août 2020", "2020-08-01"), ("2020-W02", "2020-01-06")],
)
def test_other_spellings(read, label, date):
    assert read(table([label, "2021-01-01"])).index[0] == pd.Timestamp(date)


def test_undecidable_order_is_asked_for(read):
    lines = table([f"01/{i:02}/2020" for i in range(1, 13)])
    with pytest.raises(
        ValueError, match="line 3.*'01/02/2020' is ambiguous.*--date-order dmy.*--date-order mdy"
    ):
        read(lines)
    assert read(lines, date_order="dmy").index[1] == pd.Timestamp("2020-02-01")
    assert read(lines, date_order="mdy").index[1] == pd.Timestamp("2020-01-02")


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y"])
def test_even_spacing_settles_the_order(read, form):
    frame = read(table(spelt(MONTHS.to_timestamp(), form)))
    assert list(frame.index) == list(MONTHS.to_timestamp())
    assert "--date-order" in frame.attrs["notes"][0]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["2021-02-27", "2021-02-28", "2021-02-30"], "line 4.*not a date in the calendar"),
        (["13/01/2021", "14/01/2021", "01/15/2021"], "line 4.*not a date in the calendar"),
        (["2021Q3", "2021Q4", "2021Q5"], "line 4"),
        (["2021-01", "2021-02", "2021-03-01"], "line 4.*not the same kind"),
        (["2021-01-01T00:00Z", "2021-01-02T00:00Z", "2021-01-03T00:00"], "line 4.*time zone"),
        (["Jan-30", "Jan-31", "Feb-01"], "day or a year"),
    ],
)
def test_bad_times(read, labels, message):
    with pytest.raises(ValueError, match=message):
        read(table(labels))
    assert read(table(labels), time=False)["x"].tolist() == VALUES[:3]


def test_zones(read):
    local = HOURS.tz_localize("America/New_York")
    assert list(read(table(local)).index) == list(local)  # across a change of the clocks
    assert str(read(table(local[:3])).index[0]) == "2021-03-13 09:30:00-05:00"


@pytest.mark.parametrize(
    ("name", "labels", "index"),
    [
        ("Year", YEARS, YEARS),
        ("vintage", YEARS, YEARS),
        ("", range(30), range(30)),
        ("Unnamed: 0", range(30), range(30)),
        ("k", range(1, 31), range(1, 31)),
        ("time (s)", np.arange(30) / 4, np.arange(30) / 4),
        ("year", np.arange(30) / 4 + 1990, np.arange(30) / 4 + 1990),
        ("season", [f"{y}-{(y + 1) % 100:02}" for y in YEARS], YEARS),
        ("code", spelt(MONTHS, "%Y%m"), MONTHS),
        ("date", (DAYS - pd.Timestamp("1899-12-30")).days, DAYS),
        ("timestamp", HOURS.as_unit("s").asi8, HOURS.tz_localize("UTC")),
        ("time", HOURS.as_unit("ms").asi8, HOURS.tz_localize("UTC")),
        ("year;month", spelt(MONTHS, "%Y;%m"), MONTHS),
        ("month;year", spelt(MONTHS, "%b;%Y"), MONTHS),
        ("year;quarter", spelt(QUARTERS, "%Y;%q"), QUARTERS),
        ("year;month;day", spelt(DAYS, "%Y;%m;%d"), DAYS),
        ("year;date", spelt(DAYS, "%Y;%Y-%m-%d"), DAYS),
        ("date;time", spelt(HOURS, "%Y-%m-%d;%H:%M"), HOURS),
        ("date;hour", spelt(HOURS, "%Y-%m-%d;%H"), HOURS.floor("h")),
        ("released;date", spelt(DAYS, "2024-01-01;%Y-%m-%d"), DAYS),
    ],
)
def test_column_is_time_and_not_a_series(read, name, labels, index):
    head, *rows = table(labels, name)
    frame = read([head, *rows[::-1]])
    assert list(frame.index) == list(index)
    assert frame.to_dict("list") == {"x": VALUES[: len(rows)]}


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("flow", [1120, 1160, 1963, 1210, 1160, 1813, 1230, 1370, 1140, 1995]),
        ("time", [3.5, 2.25, 4.5, 1.25, 3.75, 2.5, 4.25, 1.5, 2.75, 3.25]),
        ("index", [100.5, 101.25, 103.5, 104.75, 108.5, 109.25, 111.5, 115.25, 116.5, 119.75]),
        ("population", [1510, 1523, 1540, 1561, 1570, 1602, 1633, 1650, 1688, 1701]),
        ("10 year", [3.5, 3.75, 4.5, 4.75, 5.25, 5.5, 6.25, 6.5, 7.75, 8.25]),
        ("sales to date", [3, 9, 4, 12, 7, 15, 2, 8, 11, 6]),
        ("n", [3, 1, 2, 3, 1, 2, 2, 1, 3, 2]),
        ("T", [20.5, 21.25, 19.5, 22.75, 18.5, 20.25, 21.5, 19.25, 22.5, 18.75]),
    ],
)
def test_column_is_a_series_and_not_time(read, name, values):
    assert read(table(values, name)).to_dict("list") == {name: values, "x": VALUES[:10]}


def test_clock_in_a_table_of_spaces(read):
    assert list(read(table(spelt(HOURS, "%Y-%m-%d %H:%M"), mark=" "), "x").index) == list(HOURS)


def test_labels_keep_the_order_of_the_file(read):
    frame = read(table(["w9", "w10", "w11", "w12"], "week"), start="w10", end="w11")
    assert frame["x"].to_dict() == {"w10": VALUES[1], "w11": VALUES[2]}


def test_given_time_column(read):
    frame = read(table([30, 10, 20], "depth"), time="DEPTH")
    assert frame["x"].to_dict() == {10: VALUES[1], 20: VALUES[2], 30: VALUES[0]}


@pytest.mark.parametrize(
    ("index", "start", "end", "first", "last"),
    [
        (DAYS, "1999-11-16", "1999-12-01", "1999-11-16", "1999-12-01"),
        (DAYS, "1999-12", 1999, "1999-12-01", "1999-12-31"),
        (DAYS, "2000Q1", "200001", "2000-01-03", "2000-01-31"),
        (DAYS, pd.Timestamp("1999-11-17"), "25 Nov 1999", "1999-11-17", "1999-11-25"),
        (HOURS, "2021-03-13 14:30", "2021-03-14", "2021-03-13 14:30", "2021-03-14 20:30"),
        (HOURS.tz_localize("+09:00"), None, "2021-03-14", "2021-03-13 09:30", "2021-03-14 20:30"),
        (MONTHS, 1999, "2000Q1", "1999-01", "2000-03"),
        (QUARTERS, "1960-04-01", "1961", "1960Q2", "1961Q4"),
        (YEARS, 1880, "1890-12-31", "1880", "1890"),
        (np.arange(30) / 4 + 1990, 1991, 1992, "1991.0", "1992.75"),
    ],
)
def test_window_is_inclusive(read, index, start, end, first, last):
    kept = read(table(index, "time"), start=start, end=end).index
    assert str(kept[0]).startswith(first)
    assert str(kept[-1]).startswith(last)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"start": "soon"}, "--start 'soon' is not a clear date"),
        ({"end": "01/02/2000"}, "--end '01/02/2000' is not a clear date"),
        ({"start": 2030}, "no rows are left.*runs from 1999-11-15 to 2000-02-04"),
        ({"start": 2000, "end": 1999}, "no rows are left"),
        ({"start": 2000, "time": False, "end": "2000-01"}, "rows are numbered 1 to 60"),
    ],
)
def test_bad_window(read, bounds, message):
    with pytest.raises(ValueError, match=message):
        read(table(DAYS), **bounds)


@pytest.mark.parametrize("name", ["year", "t"])
def test_long_table(read, name):
    labels = [f"{country};{year}" for year in (2003, 2001, 2002) for country in ("NA", "DE")]
    lines = table(labels, f"country;{name}")
    with pytest.raises(ValueError, match="--by"):
        read(lines)
    frame = read(lines, by="Country")
    assert frame.loc["NA", "x"].to_dict() == {2001: VALUES[2], 2002: VALUES[4], 2003: VALUES[0]}
    assert frame.index.get_level_values("country").tolist() == ["NA"] * 3 + ["DE"] * 3


def test_long_table_without_time(read):
    frame = read(table([7, 8, 7, 8, 8], "unit"), by="unit")
    assert frame.loc["8", "x"].to_dict() == {1: VALUES[1], 2: VALUES[3], 3: VALUES[4]}


@pytest.mark.parametrize("form", ["%d.%m.%Y %H:%M:%S", "%m/%d/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"])
def test_times_of_day_over_several_days(read, form):
    times = pd.date_range("2021-03-11", periods=40, freq="7777s")
    lines = ["time,x", *(f"{time:{form}},{i}.5" for i, time in enumerate(times))]
    assert list(read(lines).index) == list(times)
    lines[25] = lines[25].replace("13", "33", 1)
    with pytest.raises(ValueError, match="line 26"):
        read(lines)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe"])
def test_times_with_several_offsets_keep_their_days_and_months(read, zone):
    months = pd.date_range("2015", periods=40, freq="MS", tz=zone)
    lines = ["date,x", *(f"{month},{VALUES[i]}" for i, month in enumerate(months))]
    frame = read(lines, start="2015-04", end="2016-06")
    assert list(map(str, frame.index)) == list(map(str, months[3:18]))
    assert frame.resample("YS").count()["x"].tolist() == [9, 6]


def test_times_from_the_clocks_of_several_places(read):
    stamps = ["2024-01-01T23:00-08:00", "2024-01-02T09:00+09:00", "2024-01-02T10:00+01:00"]
    lines = ["time,x", *(f"{stamp},{VALUES[i]}" for i, stamp in enumerate(stamps))]
    assert [str(time) for time in read(lines).index] == [str(pd.Timestamp(stamps[i])) for i in (1, 0, 2)]
    assert read(lines, end="2024-01-01")["x"].tolist() == VALUES[:1]


@pytest.mark.parametrize(
    ("name", "spell"),
    [
        ("stamp", str),
        ("stamp", lambda hour: hour.timestamp() / 86_400 + 25_569),
        ("when", lambda hour: f"{hour:%d.%m.%Y %H:%M}"),
        ("time", lambda hour: int(hour.timestamp())),
    ],
)
@pytest.mark.parametrize("coarse", ["%F", "%Y-%m"])
def test_the_finest_time_is_the_time(read, name, spell, coarse):
    hours = pd.date_range("2024-01-25", periods=300, freq="h")
    frame = read(
        [f"date,{name},x", *(f"{hour:{coarse}},{spell(hour)},{i % 7}" for i, hour in enumerate(hours))]
    )
    assert list(frame) == ["x"] and list(frame.index.tz_localize(None)) == list(hours)


def test_a_time_of_loading_does_not_join_the_series_of_a_long_table(read):
    rows = [f"{day:%F},{day:%F} 06:00:0{i},{site},{day.day}.5" for day in DAYS for i, site in enumerate("NS")]
    with pytest.raises(ValueError, match="use --by 'site'"):
        read(["date,loaded,site,x", *rows])


@pytest.mark.parametrize("name", ["date", "Date of sale", "Day", "month", "Week ending", "ds"])
def test_the_day_numbers_of_a_spreadsheet_are_dates(read, name):
    days = 44_562 + np.random.default_rng(0).permutation(40)[:30]
    frame = read([f"x,{name}", *(f"{day % 9}.5,{day}" for day in days)])
    assert list(frame.index) == list(pd.Timestamp("1899-12-30") + pd.to_timedelta(np.sort(days), "D"))


def test_shuffled_years_with_a_few_absent_are_the_time(read):
    years = 1950 + np.random.default_rng(0).permutation(60)[:55]
    assert list(read(["t,x", *map("{},{}".format, years, VALUES)]).index) == sorted(years)

"""Made-up data in the layouts that weather services, statistical offices and brokers publish."""

import io

import numpy as np
import pandas as pd
import pytest

from hetcp_jax.files.table import read_table

MONTHS = pd.period_range("1998-03", periods=30, freq="M")
X, Y = np.random.default_rng(0).uniform(5, 25, (2, 30)).round(1).tolist()
PROSE = ["# Monthly means from a station", "# Values may later be revised", "#"]


def notes(frame):
    return " | ".join(frame.attrs["notes"])


def assert_monthly(frame, names):
    assert frame.to_dict("list") == dict(zip(names, (X, Y), strict=True))
    assert list(frame.index) == list(MONTHS)


def monthly(form):
    rows = zip(MONTHS, X, Y, strict=True)
    return [form.format(y=t.year, m=t.month, t=t.year + (t.month - 0.5) / 12, a=a, b=b) for t, a, b in rows]


@pytest.mark.parametrize("remarked", [range(27, 30), range(5, 30), [0, 12]])
@pytest.mark.parametrize("remark", ["Provisional", "moved to site 2", "*"])
def test_station_with_flags_and_remarks(read, remarked, remark):
    rows = monthly("   {y}  {m:2}  {a:5}   {b:5}")
    rows = [row + "*#"[i % 2] * (i % 3 == 0) + f"  {remark}" * (i in remarked) for i, row in enumerate(rows)]
    title = ["Upton", "Location: 1234E 567N, Lat 51.5 Lon -1.2, 63 metres amsl", "Stars mark the estimates."]
    frame = read([*title, "   yyyy  mm   tmax     sun", "              degC   hours", *rows, "Site closed"])
    assert_monthly(frame, ["tmax", "sun"])
    assert remark in notes(frame) and "10 cells of 'sun'" in notes(frame)


@pytest.mark.parametrize("row", [0, 7, 29])
@pytest.mark.parametrize("column", [0, 1])
def test_blank_in_aligned_columns_is_a_gap(read, row, column):
    rows = monthly("{y}  {m:2}  {a:5}  {b:5}")
    start = 10 + 7 * column
    rows[row] = (rows[row][:start] + " " * 5 + rows[row][start + 5 :]).rstrip()
    expected = np.array([X, Y]).T
    expected[row, column] = np.nan
    np.testing.assert_array_equal(read(["year  mm      a      b", *rows]), expected)


def test_label_of_two_words_is_no_remark(read):
    rows = [f"{'New York' if i == 4 else 'Rome'} {x} {x} ok" for i, x in enumerate(X)]
    with pytest.raises(ValueError, match="line 6 has 5 fields"):
        read(["city x y flag", *rows])


@pytest.mark.parametrize(
    "comment",
    [
        PROSE,
        PROSE[:2],
        ["# Monthly mean carbon dioxide readings"],
        ["# Data are in parts-per-million CO2"],
        [*PROSE, "#         decimal   monthly   trend", "#          date     average"],
        ["#       decimal   monthly   unc. of", "#        date    mean  mon mean"],
        ["% The values are in ppm."],
        [],
    ],
)
def test_columns_without_names(read, comment):
    frame = read([*comment, *monthly("{y}  {m:2}  {t:.3f}  {a:5}  {b:5}")])
    assert_monthly(frame, ["column 4", "column 5"])


@pytest.mark.parametrize(
    "comment", ["# Monthly means, in ppm, from a station, may be revised", "# Made, checked, signed, sent."]
)
def test_sentence_with_commas_is_no_header(read, comment):
    assert_monthly(read([comment, *monthly("{y},{m},{a},{b}")]), ["column 3", "column 4"])


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("# year  month  decimal  a  b", "{y} {m} {t:.3f} {a} {b}"),
        ("year,month,decimal date,a,b", "{y},{m},{t:.4f},{a},{b}"),
        ("date,y,m,frac,a,b", "{y}-{m:02},{y},{m},{t:.2f},{a},{b}"),
        ("date,month,a,b", "{y}-{m:02},{m},{a},{b}"),
        ("year_nu,month_nu,a,b", "{y},{m},{a},{b}"),
        ("Year,Period,a,b", "{y},M{m:02},{a},{b}"),
    ],
)
def test_parts_of_the_date_are_no_series(read, header, form):
    assert_monthly(read([*PROSE, header, *monthly(form)]), "ab")


def test_names_in_a_comment_may_hold_small_words(read):
    frame = read([*PROSE, "# date,rate of growth,b", *monthly("{y}-{m:02},{a},{b}")])
    assert_monthly(frame, ["rate of growth", "b"])


@pytest.mark.parametrize(("start", "step"), [("1999-10-03", "W"), ("1999-05-19", "D")])
def test_days_without_names(read, start, step):
    days = pd.date_range(start, periods=30, freq=step)
    rows = [f"{t:%Y %m %d} {t.year + t.day_of_year / 366:.4f} {x}" for t, x in zip(days, X, strict=True)]
    assert read(rows)["column 5"].to_dict() == dict(zip(days, X, strict=True))
    assert read(rows).shape == (30, 1)


def test_week_numbers_are_no_series(read):
    rows = [f"{2014 + (i > 13)},{(39 + i) % 53 + 1},{x}" for i, x in enumerate(X)]
    assert read(["YEAR,WEEK,x", *rows]).to_dict("list") == {"x": X}


def test_decimal_years(read):
    years = 1990 + np.cumsum(np.full(30, 1 / 12)) - 1 / 24
    years = np.add.accumulate([years[0], *[1 / 12] * 29]).tolist()
    frame = read(
        ["cycle,when,x", *(f"{i % 3},{t},{x}" for i, (t, x) in enumerate(zip(years, X, strict=True)))]
    )
    assert list(frame) == ["cycle", "x"]
    assert repr(years[13]) != str(frame.index[13]) == "1991.125"


def test_prices_near_the_year_stay_a_series(read):
    prices = [2020 + x / 25 for x in X]
    rows = [f"2020-06-{i:02},{price}" for i, price in enumerate(prices, 1)]
    assert read(["date,gold", *rows])["gold"].tolist() == prices


def test_peak_flows_with_codes(read):
    head = [
        "# peaks",
        "agency_cd\tsite_no\tpeak_dt\tpeak_tm\tpeak_va\tpeak_cd\tgage_ht",
        "5s\t15s\t10d\t6s\t8s\t33s\t8s",
    ]
    for odd in ("2,5,8", "2,5", "Bd"):
        rows = [
            f"XX\t0154\t{1950 + i}-{'04-11' if i else '00-00'}\t{'07:45' * (i > 20)}"
            f"\t{x * 100:.0f}\t{odd if i == 6 else 5}\t{y}"
            for i, (x, y) in enumerate(zip(X, Y, strict=True))
        ]
        frame = read(head + rows)
        assert frame.to_dict("list") == {"peak_va": [round(100 * x) for x in X], "gage_ht": Y}
        assert "'peak_cd'" in notes(frame) and "'1950-00-00'" in notes(frame)
    with pytest.raises(ValueError, match="line 10, column 'peak_cd'"):
        read(head + rows, "peak_cd")


def test_flags_in_a_table_with_years_across(read):
    flags = [" ", " p", " be", " d"]
    rows = [[f"{round(x)}{flags[i % 4]}" for i, x in enumerate(X)], [": c", *(f"{y} e" for y in Y[1:])]]
    for year in ("{} ", "{0} [YR{0}]"):
        head = "unit,geo\\TIME_PERIOD\t" + "\t".join(map(year.format, range(1990, 2020)))
        frame = read(
            [head, *("\t".join([f"PC,{geo}", *row]) for geo, row in zip(("AT", "BE"), rows, strict=True))]
        )
        assert list(frame) == ["PC,AT", "PC,BE"] and list(frame.index) == list(range(1990, 2020))
        np.testing.assert_array_equal(frame.T, [np.round(X), [np.nan, *Y[1:]]])


def test_flags_in_columns_of_their_own(read):
    head = "TIME," + ",,".join(map(str, range(1990, 2020)))
    frame = read([head, "a," + ",p,".join(map(str, X)), "b," + ",e,".join(map(str, Y))])
    assert frame.to_dict("list") == {"a": X, "b": Y}


@pytest.mark.parametrize("swap", [{}, str.maketrans(".,", ",.")])
def test_quotes_with_volumes(read, swap):
    cells = [("1,321.50", "85.32M", "1.20%"), ("1,305.80", "", "-0.50%"), ("998.25", "850K", "0.10%")]
    cells += [("1,002.00", "1.07B", "2.00%")]
    rows = [
        f'"03/{20 - i}/2024","' + '","'.join(x.translate(swap) for x in row) + '"'
        for i, row in enumerate(cells)
    ]
    frame = read(['"Date","Price","Vol.","Change %"', *rows])
    np.testing.assert_array_equal(frame["Vol."], [1_070_000_000, 850_000, np.nan, 85_320_000])


@pytest.mark.parametrize("dated", [True, False])
def test_low_values_given_as_a_bound(dated):
    rows = [
        f"{month},{cell}" if dated else cell
        for month, cell in zip(MONTHS, ["<1"] * 12 + ["40"], strict=False)
    ]
    with pytest.warns(UserWarning, match="half its bound.*12 cells"):
        frame = read_table(io.StringIO("\n".join(["month,x" if dated else "x", *rows])))
    assert frame["x"].tolist() == [0.5] * 12 + [40]


@pytest.mark.parametrize("names", [["3M", "6M"], ["0.5M", "1.5M"], ["<5", "5-9"]])
def test_marked_numbers_as_names(read, names):
    assert list(read([",".join(names), *monthly("{a},{b}")])) == names
    assert_monthly(read([",".join(["date", *names]), *monthly("{y}-{m:02},{a},{b}")]), names)


def test_marked_numbers_as_labels(read):
    rows = [f"{row},{tenor}" for row in monthly("{y}-{m:02},{a}") for tenor in ("3M", "6M")]
    assert read(["date,x,tenor", *rows], by="tenor").loc["6M"].to_dict("list") == {"x": X}
    with pytest.raises(ValueError, match="--by 'tenor'"):
        read(["date,x,tenor", *rows])


def test_rule_of_dashes_is_no_header(read):
    rows = [f"{1990 + i}  {x}  {y}" for i, (x, y) in enumerate(zip(X, Y, strict=True))]
    frame = read(["# " + "-" * 40, *PROSE, "# year  ann inc  unc", *rows])
    assert frame.to_dict("list") == {"column 2": X, "column 3": Y}


@pytest.mark.parametrize(("restart", "length"), [(0, 30), (-11, 11)])
def test_names_repeated_on_each_page(read, restart, length):
    rows = [f"{1880 + i + restart * (i > 10)}  {x}  {y}" for i, (x, y) in enumerate(zip(X, Y, strict=True))]
    head = "Year  a  b"
    frame = read(["An index", "", head, *rows[:11], "", head, *rows[11:21], "", head, *rows[21:], head])
    assert frame.to_dict("list") == {"a": X[:length], "b": Y[:length]}


@pytest.mark.parametrize(
    ("header", "form", "step"),
    [
        ("YEAR DOY", "%Y %j", "D"),
        ("YEAR DOY HR", "%Y %j %H", "5h"),
        ("#YY MM DD hh mm", "%Y %m %d %H %M", "10min"),
        ("date day week doy", "%F %d %V %j", "3D"),
    ],
)
def test_days_and_minutes_in_columns_of_their_own(read, header, form, step):
    times = pd.date_range("2020-12-29", periods=30, freq=step)
    frame = read([f"{header} x", *(f"{t:{form}} {x}" for t, x in zip(times, X, strict=True))])
    assert frame.to_dict() == {"x": dict(zip(times, X, strict=True))}


@pytest.mark.parametrize(
    ("header", "form"),
    [("year,doy", "%Y,%j"), ("year,day", "%Y,%d"), ("year,week", "%Y,%V"), ("date,doy", "%F,%j")],
)
def test_the_day_of_a_yearly_event_is_a_series(read, header, form):
    days = [pd.Timestamp(1990 + i, 4, round(x)) for i, x in enumerate(X)]
    rows = [f"{day:{form}}" for day in days]
    assert read([header, *rows]).to_dict("list") == {header[5:]: [int(row.split(",")[1]) for row in rows]}


def test_cadmium_is_no_code(read):
    rows = [f"{row},{i % 3 / 10}" for i, row in enumerate(monthly("{y}-{m:02},{a}"))]
    assert list(read(["date,conc_pb,conc_cd", *rows])) == ["conc_pb", "conc_cd"]


ONS_PREAMBLE = [
    "Title,Prices",
    "CDID,D7G7",
    "Release date,17-01-2024",
    "Next release,14 February 2024",
    "Notes,",
]
ONS_BLOCKS = {
    "years": [f"{year},1.5" for year in range(2010, 2022)],
    "quarters": [f"{year} Q{quarter},2.5" for year in range(2010, 2022) for quarter in (1, 2, 3, 4)],
    "months": [f"{year} {month},3.5" for year in range(2010, 2022) for month in ("JAN", "FEB", "MAR")],
}


def test_blocks_of_several_frequencies_are_named(read):
    with pytest.raises(
        ValueError, match="mixes years from line 6, quarters from line 18, months from line 66"
    ):
        read(ONS_PREAMBLE + sum(ONS_BLOCKS.values(), []))


@pytest.mark.parametrize("block", ONS_BLOCKS.values(), ids=ONS_BLOCKS)
def test_one_frequency_below_release_dates(read, block):
    assert read(ONS_PREAMBLE + block).shape == (len(block), 1)

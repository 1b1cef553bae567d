"""Delimiters, headers, and everything around the table."""

import io

import numpy as np
import pandas as pd
import pytest

from hetcp_jax.files.table import read_table

DAYS = pd.date_range("2021-03-10", periods=14)
A = [1.5, -2.25, 3.75, 0.5, 4.25, 6.5, -1.75, 2.5, 8.25, 0.75, 5.5, 7.25, -3.5, 9.75]
B = [12, 7, 31, 5, 18, 22, 9, 14, 3, 27, 11, 8, 16, 20]
HEAD = "date,a,b"
ROWS = [f"{day:%Y-%m-%d},{a},{b}" for day, a, b in zip(DAYS, A, B, strict=True)]
BARE = [f"{a},{b}" for a, b in zip(A, B, strict=True)]
FRAME = pd.DataFrame({"a": A, "b": B}, DAYS.rename("date"))


def with_delimiter(mark):
    return [line.replace(",", mark) for line in [HEAD, *ROWS]]


def notes(frame):
    return " | ".join(frame.attrs["notes"])


FORMS = {
    "plain": ([HEAD, *ROWS], ""),
    "tabs": (with_delimiter("\t"), ""),
    "semicolons": (with_delimiter(";"), ""),
    "bars": (with_delimiter(" | "), ""),
    "spaces": (with_delimiter("   "), ""),
    "padded": (with_delimiter("  ,  "), ""),
    "quoted": (['"' + line + '"' for line in with_delimiter('","')], ""),
    "declared": (["sep=:", *with_delimiter(":")], ""),
    "trailing delimiter": ([line + "," for line in [HEAD, *ROWS]], ""),
    "trailing delimiter in rows": ([HEAD, *(line + "," for line in ROWS)], ""),
    "leading delimiter": (["," + line for line in [HEAD, *ROWS]], ""),
    "markdown": (
        [f"|{x}|" for x in [with_delimiter("|")[0], ":--|--:|--:", *with_delimiter("|")[1:]]],
        "line 2",
    ),
    "printed frame": (FRAME.reset_index().to_string(index=False).split("\n"), ""),
    "printed frame with index": (FRAME.to_string().split("\n"), "line 2"),
    "header as comment": (["# date a b", *with_delimiter(" ")[1:]], ""),
    "header without row names": (['"a" "b"', *with_delimiter(" ")[1:]], ""),
    "unnamed time": ([",a,b", *ROWS], ""),
    "title": (["Report for 2021, page 1", "", HEAD, *ROWS], "line 1"),
    "title of three words": (["My small report", *with_delimiter(" ")], "line 1"),
    "dated title": (["2021-04-01", HEAD, *ROWS], "line 1"),
    "settings": (["Latitude,52.1", "Exported,2021-04-01", HEAD, *ROWS], "2 lines"),
    "many settings": ([*(f"setting {c},{ord(c)}" for c in "abcdefghijkl"), "", HEAD, *ROWS], "12 lines"),
    "long comments": ([f'# note {i}; "of 1, 2' for i in range(600)] + [HEAD, *ROWS], "600 lines"),
    "prose above": (
        [f"Note {i} from 12 of 2020 says so" for i in range(60)] + with_delimiter(";"),
        "60 lines",
    ),
    "units": ([HEAD, ",mm,kg", *ROWS], "line 2"),
    "units under an odd name": (["when,a,b", "-,[m],[s]", *ROWS], "line 2"),
    "numeric details": ([HEAD, "Multiplier,1,1000", *ROWS], "line 2"),
    "groups": ([",Values,", HEAD, *ROWS], "line 1"),
    "three header rows": (["Price,a,b", "Ticker,XY,XY", "Date,,", *ROWS], "line 3"),
    "empty rows": ([HEAD, "", *ROWS[:3], ",,", "  ", *ROWS[3:], "", ""], ""),
    "double spaced": ([x for line in [HEAD, *ROWS] for x in (line, "")], ""),
    "comment inside": ([HEAD, *ROWS[:2], "# sensor reset, twice", *ROWS[2:]], "line 4"),
    "subtotal": ([HEAD, *ROWS[:12], "Subtotal,3.5,120", *ROWS[12:]], "line 14"),
    "total": ([HEAD, *ROWS, "Total,44.5,203"], "line 16"),
    "unlabelled total": ([HEAD, *ROWS, ",44.5,203"], "line 16"),
    "footnotes": ([HEAD, *ROWS, "", "1) provisional", "Source: us, them, others, more"], "lines 17 to 18"),
    "second table": ([HEAD, *ROWS, "", "date,c,d", *ROWS, *ROWS], "second"),
    "second table at once": ([HEAD, *ROWS, "date,c,d", *ROWS], "second"),
    "text column": ([HEAD + ",place", *(row + ',"Site 12, north"' for row in ROWS)], "'place'"),
    "text with a line break": (
        [HEAD + ",note", ROWS[0] + ',"one\ntwo"', *(r + "," for r in ROWS[1:])],
        "'note'",
    ),
    "labels with numbers": ([x + "\tsite 123456" for x in with_delimiter("\t")], "text"),
    "row numbers": (["," + HEAD, *(f"{i},{row}" for i, row in enumerate(ROWS))], "column 1"),
    "newest first": ([HEAD, *ROWS[::-1]], "newest first"),
    "unsorted": ([HEAD, *ROWS[5:], *ROWS[:5]], "out of order"),
    "across": (FRAME.T.to_csv().split("\n"), "across"),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_table(read, form):
    lines, note = FORMS[form]
    frame = read(lines)
    assert frame.to_dict("list") == {"a": A, "b": B}
    assert list(frame.index) == list(DAYS)
    assert note in notes(frame) if note else not notes(frame)


TIMELESS = {
    "header": (["a,b", *BARE], ["a", "b"]),
    "no header": (BARE, ["column 1", "column 2"]),
    "title only": (["My data", *BARE], ["column 1", "column 2"]),
    "numbered header": (["0,1", *BARE], ["0", "1"]),
    "years for names": (["2019,2020", *BARE], ["2019", "2020"]),
    "names that are values": (["inf,gdp", *BARE], ["inf", "gdp"]),
    "comment inside": (["a,b", *BARE[:2], "# sensor reset, twice", *BARE[2:]], ["a", "b"]),
    "units": (["a,b", "m,kg", *BARE], ["a", "b"]),
    "total": (["a,b", *BARE, "Total,203"], ["a", "b"]),
    "labelled total": (["id,a,b", *(f"x{i},{row}" for i, row in enumerate(BARE)), "Sum,44,203"], ["a", "b"]),
    "second table": (["a,b", *BARE, "c,d", *BARE], ["a", "b"]),
    "same names": (["a,a", *BARE], ["a", "a (2)"]),
    "names from groups": (["North,South", "t,t", *BARE], ["North", "South"]),
    "R row names": (["a,b", *(f"{i},{row}" for i, row in enumerate(BARE, 1))], ["a", "b"]),
}


@pytest.mark.parametrize("form", TIMELESS)
def test_table_without_dates(read, form):
    lines, names = TIMELESS[form]
    frame = read(lines)
    assert frame.to_dict("list") == dict(zip(names, (A, B), strict=True))
    assert list(frame.index) == list(range(1, 15))


@pytest.mark.parametrize("head", [[], ["x"], ["Net sales"], ["Title", "", "x"]])
def test_one_column(read, head):
    assert read([*head, *map(str, A)]).iloc[:, 0].tolist() == A


@pytest.mark.parametrize(
    ("lines", "place"),
    [
        ([HEAD, "today,1.5,4", *ROWS], "line 2"),
        ([HEAD, *ROWS, "today,1.5,4"], "line 16"),
        ([HEAD, ROWS[0], HEAD, *ROWS[1:]], "line 2"),
        (["x", *map(str, A), "oops"], "line 16"),
    ],
)
def test_leaving_out_what_could_be_data_is_a_warning(lines, place):
    with pytest.warns(UserWarning, match=place):
        read_table(io.StringIO("\n".join(lines)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("lines", [["Rows,14", HEAD, *ROWS], [HEAD, *ROWS, "Total,44.5,203", "Source: us"]])
def test_settings_totals_and_footnotes_are_only_notes(lines):
    assert read_table(io.StringIO("\n".join(lines))).attrs["notes"]


def test_groups_may_be_named_like_totals(read):
    frame = read(["kind,v", *(f"{kind},{a}" for a in A for kind in ("NA", "mean", "Total"))], by="kind")
    assert {kind: rows.tolist() for kind, rows in frame["v"].groupby(level=0)} == dict.fromkeys(
        ("NA", "mean", "Total"), A
    )


def test_long_table_without_times_suggests_by(read):
    assert "--by 'site'" in notes(read(["site,v", *(f"{site},{a}" for site in "xy" for a in A)]))


def test_one_row(read):
    assert read(",".join(map(str, A))).iloc[:, 0].tolist() == A


def test_one_column_with_decimal_commas(read):
    cells = [str(abs(a)).replace(".", ",") for a in A]
    assert read(["x", *cells])["x"].tolist() == np.abs(A).tolist()
    with pytest.raises(ValueError, match="one number or two.*--delimiter"):
        read(cells)
    assert read(cells, delimiter="none").shape == read(cells, decimal=",").shape == (14, 1)
    assert read(cells, delimiter=",").shape == (14, 2)


@pytest.mark.parametrize("mark", [",", " "])
def test_two_columns_of_whole_numbers(read, mark):
    frame = read([f"{1990 + i}{mark}{100 + b}" for i, b in enumerate(B)])
    assert frame.iloc[:, 0].tolist() == [100 + b for b in B]
    assert frame.index[0] == 1990


def test_merged_group_names_tell_columns_apart(read):
    frame = read([",North,,South,", "date,a,b,a,b", *(f"{r},{b}" for r, b in zip(ROWS, BARE, strict=True))])
    assert list(frame) == ["North a", "North b", "South a", "South b"]


def test_header_of_numbers_above_dates(read):
    assert read(["date,1,2", *ROWS]).to_dict("list") == {"1": A, "2": B}
    assert list(read(["year,10,30", *(f"{1990 + i},{row}" for i, row in enumerate(BARE))])) == ["10", "30"]


def test_years_across_the_top(read):
    years = ",".join(map(str, range(2000, 2014)))
    rows = [f"{name},{name[:2].upper()},{','.join(map(str, x))}" for name, x in (("Chad", A), ("Peru", B))]
    frame = read(["Source,somewhere", "", f"Country,Code,{years}", *rows], "chad", "PE")
    assert list(frame.index) == list(range(2000, 2014))
    assert frame.to_numpy().T.tolist() == [A, B]


def test_header_row_picks_a_later_table(read):
    lines = [HEAD, *ROWS, "", "date,c,d", *ROWS[:12]]
    assert read(lines, header_row=17).to_dict("list") == {"c": A[:12], "d": B[:12]}
    assert len(read(["0,1", *BARE], header_row=0)) == 15


def test_columns_match_in_any_case_and_by_any_header_row(read):
    lines = ["about,Short rate,Long rate", "date, Rate  A ,b", *ROWS]
    assert list(read(lines, " rate a", "LONG RATE")) == ["Rate A", "b"]
    assert list(read(lines, "3")) == ["b"]
    with pytest.raises(ValueError, match="no column 'rate_a'.*did you mean 'Rate A'.*'date', 'Rate A', 'b'"):
        read(lines, "rate_a")


def test_exact_case_wins_and_a_tie_is_refused(read):
    lines = ["date,ab,AB", *ROWS]
    assert read(lines, "AB")["AB"].tolist() == B
    with pytest.raises(ValueError, match="fits 'ab', 'AB'"):
        read(lines, "Ab")


REFUSED = {
    "nothing": ([""], "empty"),
    "header only": ([HEAD], "no rows of numbers"),
    "dates only": (["date", *(row[:10] for row in ROWS)], "no column holds a series"),
    "unquoted thousands": ([HEAD, *ROWS[:4], "2021-03-14,1,234.5,18", *ROWS[5:]], "line 6 has 4 fields"),
    "unquoted decimal commas": (["date,a", *(row[:10] + ",1,5" for row in ROWS)], "line 2 has 3 fields"),
    "unquoted decimals, odd name": (["when,a", *(row[:10] + ",1,5" for row in ROWS)], "line 2 has 3 fields"),
    "slide into an empty column": (
        [HEAD + ",c", *(r + "," for r in ROWS), "2021-04-01,1,234.5,18,"],
        "line 16",
    ),
    "blank between spaces": ([*with_delimiter(" "), "2021-04-01 7"], "line 16 has 2 fields"),
    "open quote": (
        [HEAD + ",c", ROWS[0] + ',"x', *(row + ",y" for row in ROWS[1:])],
        "quotation mark on line 2",
    ),
    "mistyped first date": ([HEAD, "2021-03-1O,1.5,12", *ROWS[1:]], "line 2.*not a time"),
    "mistyped date": ([HEAD, *ROWS[:2], "soon,1.5,12", *ROWS[3:]], "line 4.*not a time"),
    "mistyped last date": ([HEAD, *ROWS, "2021-03-2x,1.5,12"], "line 16.*not a time"),
    "no date": ([HEAD, *ROWS[:2], ",1.5,12", *ROWS[3:]], "line 4.*missing"),
    "web page": (["<!DOCTYPE html>", "<p>404</p>"], "web page"),
    "json": (['[{"a": 1},', '{"a": 2}]'], "JSON"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_refusal_names_the_cause(read, form):
    lines, message = REFUSED[form]
    with pytest.raises(ValueError, match=message):
        read(lines)


def test_short_row_is_noted(read):
    frame = read([HEAD, *ROWS, "2021-04-01,7.5"])
    assert np.isnan(frame["b"].iloc[-1])
    assert "line 16" in notes(frame)


def test_summary(read):
    frame = read([HEAD, *ROWS, "2021-04-01,,."])
    expected = "read 15 rows, 2021-03-10 to 2021-04-01; 2 columns ('a', 'b'); 2 missing values dropped"
    assert frame.attrs["summary"] == expected

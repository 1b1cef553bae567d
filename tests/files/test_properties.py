"""Tables in random dialects come back as written, and nothing else gives more than a clear error."""

import contextlib
import csv
import gzip
import io

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)

NAMES = ["rate", "GDP growth", "=1+1", "[bold]", "$x^$", "Größe", 'say "hi"', "a;b", "x, y", "3 Mo"]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%d %b %Y", "%B %d, %Y", "%Y%m%d", "%Y-%m-%d %H:%M"]
MARKS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")]


@st.composite
def tables(draw):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    days = pd.bdate_range(
        draw(st.dates(pd.Timestamp("1900").date(), pd.Timestamp("2100").date())), periods=25
    )
    digits = pick(1, 2, 4, 9)
    values = (rng.normal(size=(len(days), len(names))) * pick(1, 300, 1e6)).round(digits)
    values[rng.random(values.shape) < pick(0, 0.1, 0.4)] = np.nan
    (decimal, thousands), gap, form, pad = (
        pick(*MARKS),
        pick("", ".", "NA", "#N/A"),
        pick(*DATES),
        pick("", " "),
    )
    marks = str.maketrans({".": decimal, ",": thousands})
    rows = [
        [day.strftime(form), *(gap if np.isnan(x) else f"{x:,.{digits}f}{pad}".translate(marks) for x in row)]
        for day, row in zip(days, values, strict=True)
    ]
    rows = pick(rows, rows[::-1], [rows[i] for i in rng.permutation(len(rows))])
    rows.insert(rng.integers(len(rows)), pick([], [""] * len(rows[0])))
    rows = [[pick("date", "Time", ""), *names], *rows]
    rows = pick([], [["Report 2024"], []], [["Exported", "by us"], ["Rows", "25"], []]) + rows
    rows += pick([], [["Source: table 3"]], [[], ["name", "count"], ["a", "1"], ["b", "2"]])
    text = io.StringIO()
    quoting, ending = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), pick("\n", "\r\n", "\r")
    csv.writer(text, delimiter=pick(*",;\t|"), quoting=quoting, lineterminator=ending).writerows(rows)
    data = text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    return pick(data, gzip.compress(data, mtime=0)), pd.DataFrame(values, days, names)


@seeded
@given(tables())
def test_round_trip(read, table):
    data, expected = table
    frame = read(data)
    assert list(frame) == list(expected)
    assert list(frame.index) == list(expected.index)
    np.testing.assert_array_equal(frame, expected)


def check_clear(read, data, **options):
    """The reader answers with floats or with its own ValueError, and never lets a library's escape."""
    try:
        frame = read(data, **options)
    except ValueError as error:
        assert str(error).isprintable() or not str(error).isascii()
        trace = error.__context__.__traceback__
        while trace.tb_next:
            trace = trace.tb_next
        assert trace.tb_frame.f_globals["__name__"].startswith("hetcp_jax"), error
        assert not any(words in str(error) for words in ("could not convert", "invalid literal")), error
    else:
        assert frame.size and all(dtype.kind == "f" for dtype in frame.dtypes)


MAGIC = [b"", b"\xff\xfe", b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x93NUMPY\x01\x00"]
PIECES = [
    *'\n\n\n\n,,,;\t "#.-%(',
    "1",
    "23",
    "1999",
    "4.5",
    "1,234",
    "1e999",
    "inf",
    "NA",
    "x",
    "9" * 30,
    "²",
    "٣",
]
PIECES += ["date", "year", "month", "Total", "2020-01-02", "1/2/03", "2020Q1", "0000-01", "Jan", "12:30", "Z"]


@seeded
@given(st.sampled_from(MAGIC), st.binary(max_size=200))
def test_arbitrary_bytes(read, magic, data):
    check_clear(read, magic + data)


@settings(seeded, max_examples=600)
@given(
    st.lists(st.sampled_from(PIECES), max_size=60),
    st.sampled_from([{}, {}, {"time": "1"}, {"by": "1"}, {"header_row": 1}, {"start": "2020-01"}]),
)
def test_arbitrary_tables(read, pieces, options):
    check_clear(read, "".join(pieces), **options)


def test_damaged_binary_files(read):
    frame = pd.DataFrame({"year": range(1990, 2010), "x": np.linspace(0, 1, 20)})
    rng = np.random.default_rng(0)
    for save in (frame.to_excel, frame.to_parquet, lambda file: np.save(file, frame)):
        file = io.BytesIO()
        save(file)
        for _ in range(60):
            data = np.frombuffer(file.getvalue(), np.uint8).copy()
            data[rng.integers(len(data), size=3)] = rng.integers(256, size=3)
            with contextlib.suppress(ValueError):
                assert read(data.tobytes()).size

import numpy as np
import pytest

FILL = ["2.5", "3.25", "1.5", "4.75", "2.25", "3.5", "1.25", "4.5", "2.75", "3.75", "1.75"]


def table(cells, mark=";"):
    return [f"year{mark}x", *(f'{1990 + i}{mark}"{cell}"' for i, cell in enumerate(cells))]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("-.18", -0.18),
        ("+3.", 3),
        ("1.5E-3", 0.0015),
        ("1.5D+02", 150),
        ("1,234,567.5", 1234567.5),
        ("12,34,567.5", 1234567.5),
        ("1'234.5", 1234.5),
        ("1\u202f234.5", 1234.5),
        ("1,234", 1234),
        ("\u22121.5", -1.5),
        ("(1.5)", -1.5),
        ("($1,200.50)", -1200.5),
        ("1.5-", -1.5),
        ("-$1.5", -1.5),
        ("1.5 €", 1.5),
        ("12.5%", 12.5),
        ("１２.５", 12.5),
        ("TRUE", 1),
        ("-inf", -np.inf),
        ("0.1234567890123456789", 0.1234567890123456789),
    ],
)
@pytest.mark.parametrize("comma", [False, True])
def test_spelling(read, cell, value, comma):
    swap = str.maketrans(".,", ",.") if comma else {}
    frame = read(table([text.translate(swap) for text in [*FILL, cell]]))
    assert frame["x"].tolist() == [*map(float, FILL), value]


@pytest.mark.parametrize(
    "mark", ["", ".", "..", "ND", "N/A", "n.a.", "#N/A", "#DIV/0!", "***", "-", "—", "NaN"]
)
@pytest.mark.parametrize("row", [0, 5, 11])
def test_missing_mark(read, mark, row):
    values = read(table([*FILL[:row], mark, *FILL[row:]]))["x"].to_numpy()
    assert np.flatnonzero(np.isnan(values)).tolist() == [row]


@pytest.mark.parametrize(
    "word", ["oops", "<x", "1.5 kg", "1.5m", "1.2.3", "1_000", "3,5", "2021-01-01", "0x1F"]
)
@pytest.mark.parametrize("row", [0, 5, 11])
def test_stray_word_is_reported_with_its_line(read, word, row):
    lines = table([*FILL[:row], word, *FILL[row:]])
    with pytest.raises(ValueError, match=f"line {row + 2}, column 'x'"):
        read(lines)
    assert read(lines, missing=word)["x"].isna().sum() == 1


@pytest.mark.parametrize("row", range(len(FILL) + 1))
def test_stray_word_in_a_lone_column_is_never_silent(read, row):
    lines = ["x", *FILL[:row], "oops", *FILL[row:], *(FILL if row < len(FILL) else [])]
    try:
        frame = read(lines)
    except ValueError as error:
        assert f"line {row + 2}" in str(error)
    else:
        assert row in (0, len(FILL))  # there it may be a unit or a footnote
        assert f"line {row + 2}" in " ".join(frame.attrs["notes"])


def test_stray_word_elsewhere_does_no_harm(read):
    lines = ["year,x,y", *(f"{1990 + i},{cell},{cell}" for i, cell in enumerate(FILL)), "2001,1.5,oops"]
    assert len(read(lines, "x")) == 12
    assert read(lines, end=2000).shape == (11, 2)


def test_column_of_mostly_words_is_noted(read):
    lines = ["year,x,y", *(f"{1990 + i},{cell},{'dry' if i else 1}" for i, cell in enumerate(FILL))]
    frame = read(lines)
    assert list(frame) == ["x"]
    assert "'dry' on line 3" in " ".join(frame.attrs["notes"])


@pytest.mark.parametrize("mark", [".", ","])
def test_three_decimals_among_whole_numbers_are_ambiguous(read, mark):
    lines = table(["987", f"1{mark}234", "995"])
    with pytest.raises(ValueError, match="line 3.*--decimal"):
        read(lines)
    assert read(lines, decimal=mark)["x"].iloc[1] == 1.234
    assert read(lines, decimal=".,".replace(mark, ""))["x"].iloc[1] == 1234


def test_a_leading_zero_or_another_column_settles_the_mark(read):
    assert read(table(["1,234", "0,125", "7"], "\t"))["x"].tolist() == [1.234, 0.125, 7]
    assert read(["year;x;y", "1990;987;1,5", "1991;1.234;2,5", "1992;5;3,5"])["x"].tolist() == [987, 1234, 5]


def test_a_comma_file_has_decimal_points(read):
    assert read(table(["1.234", "7", "8"], ","))["x"].iloc[0] == 1.234
    frame = read(table(["1,234", "7", "8"], ","))
    assert frame["x"].iloc[0] == 1234
    assert "--decimal" in frame.attrs["notes"][0]


def test_a_value_in_range_is_no_sentinel(read):
    assert not read(table(["999", "950", "400", "720", "810"])).attrs["notes"]

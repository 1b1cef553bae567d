"""Files that know more than their text shows: precision, an index, zones and periods."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"a": RNG.normal(size=36), "b": RNG.normal(size=36)})
KEPT = RNG.random(36) < 0.7
MONTHS = pd.date_range("2010", periods=36, freq="MS")


def npy(values):
    np.save(file := io.BytesIO(), values)
    return file.getvalue()


def parquet(values):
    return pd.DataFrame({"x": values}).to_parquet()


@pytest.mark.parametrize("save", [npy, parquet])
@pytest.mark.parametrize(
    ("dtype", "code"), [("f4", "-999.9"), ("f4", "9.96921e+36"), ("f4", "99999999"), ("f2", "-999.9")]
)
def test_a_code_is_matched_in_the_precision_of_the_file(read, save, dtype, code):
    values = np.r_[FRAME.a, [float(code)] * 4].astype(dtype)
    assert f"has {code} in 4 rows" in " ".join(read(save(values)).attrs["notes"])
    frame = read(save(values), missing=code, keep_codes=True)
    np.testing.assert_array_equal(frame.iloc[:, 0], np.r_[values[:36], [np.nan] * 4])
    assert "--missing" not in " ".join(frame.attrs["notes"])


def test_each_column_has_a_precision_of_its_own(read):
    near = np.r_[FRAME.a, np.float32(-999.9), 0, np.inf]
    data = pd.DataFrame({"narrow": near.astype("f4"), "wide": near}).to_parquet()
    assert read(data, missing=[-999.9, 1e-60, 1e60]).isna().sum().tolist() == [1, 0]
    months = pd.DataFrame(np.full((3, 4), -999.9, "f4"), range(2000, 2003), ["Q1", "Q2", "Q3", "Q4"])
    assert (
        read(months.assign(Q1=np.float32(1)).to_parquet(), stack=True, missing=-999.9)["value"].count() == 3
    )


@pytest.mark.parametrize("time", [None, False])
@pytest.mark.parametrize(
    ("frame", "labels"),
    [
        (FRAME[KEPT], np.flatnonzero(KEPT)),
        (FRAME[5::2], range(5, 36, 2)),
        (FRAME[::-1], range(1, 37)),
        (FRAME.sort_values("b"), range(1, 37)),
        (pd.concat([FRAME, FRAME]), range(1, 73)),
        (FRAME.set_axis(RNG.permutation(900)[:36]).rename_axis("customer"), range(1, 37)),
        (FRAME[KEPT].rename_axis("a"), np.flatnonzero(KEPT)),
        (FRAME.rename(index="run {}".format), map("run {}".format, range(36))),
    ],
)
def test_an_index_is_never_a_series_and_row_numbers_move_no_row(read, frame, labels, time):
    table = read(frame.to_parquet(), time=time)
    assert table.to_dict("list") == frame.to_dict("list")
    assert list(table.index) == list(range(1, len(frame) + 1) if time is False else labels)


def test_a_column_of_times_goes_before_row_numbers_and_after_a_dated_index(read):
    assert list(read(FRAME.assign(day=MONTHS)[KEPT].to_parquet()).index) == list(MONTHS[KEPT])
    assert read(FRAME.assign(year=range(1980, 2016))[KEPT][::-1].to_parquet()).index.name == "year"
    both = FRAME.assign(date=MONTHS + pd.Timedelta(days=40)).set_axis(MONTHS).to_parquet()
    assert list(read(both).index) == list(MONTHS)
    assert read(both, time="date").index[0] == pd.Timestamp("2010-02-10")


def test_a_lone_column_beside_row_numbers_is_the_series(read):
    assert list(read(pd.DataFrame({"count": range(40)}, np.arange(40) ** 2).to_parquet())) == ["count"]


def test_the_levels_of_an_index_can_be_groups(read):
    long = pd.concat({7: FRAME.set_axis(MONTHS), 9: FRAME.set_axis(MONTHS)}, names=["site", "month"])
    with pytest.raises(ValueError, match="--by 'site'"):
        read(long.to_parquet())
    assert read(long.to_parquet(), by="site").loc["9"].to_dict("list") == FRAME.to_dict("list")


def rewritten(table):
    pq.write_table(table, file := io.BytesIO())
    return file.getvalue()


def test_metadata_that_is_gone_stale_or_broken(read):
    pl.read_parquet(FRAME[KEPT].to_parquet()).write_parquet(file := io.BytesIO())
    assert list(read(file.getvalue())) == ["a", "b"]
    years = pa.Table.from_pandas(FRAME.set_axis(pd.RangeIndex(1980, 2016)))
    assert read(rewritten(years.slice(6))).index[0] == 1
    for text in ("{", "[]", '{"index_columns": [{"kind": "range"}]}', '{"columns": [3]}'):
        assert read(rewritten(years.replace_schema_metadata({"pandas": text}))).shape == (36, 2)


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(1980, 2016),
        pd.RangeIndex(1980, 2016, name="year"),
        pd.Index(np.arange(1980, 2016)),
        pd.period_range("2019-11-03", periods=36, freq="W"),
        pd.period_range("2019-11-03", periods=36, freq="W-WED"),
        pd.period_range("2019Q1", periods=36, freq="Q-MAR"),
        pd.timedelta_range(0, periods=36, freq="90min"),
        pd.date_range("1889", periods=36, freq="MS", tz="Europe/Berlin"),
    ],
)
def test_the_index_is_the_time(read, index, backwards):
    data = FRAME.set_axis(index)[:: -1 if backwards else 1].to_parquet()
    table = read(data)
    assert list(table.index) == list(index) and table.to_dict("list") == FRAME.to_dict("list")
    assert list(read(data, start=index[3], end=str(index[20])).index) == list(index[3:21])


def test_calendar_years_and_days_are_read_as_from_text(read):
    for frequency in ("Y", "D", "h"):
        frame = FRAME.set_axis(pd.period_range("1980", periods=36, freq=frequency, name="time"))
        pd.testing.assert_index_equal(read(frame.to_parquet()).index, read(frame.to_csv()).index)


@pytest.mark.parametrize("as_index", [False, True])
def test_a_year_is_that_of_the_zone_which_the_file_names(read, as_index):
    zoned = MONTHS.tz_localize("Europe/Berlin")
    frame = FRAME.set_axis(zoned) if as_index else FRAME.assign(when=zoned)
    table = read(frame.to_parquet(), start="2011", end="2011")
    assert list(map(str, table.index)) == list(map(str, zoned[12:24])) and not table.attrs["notes"]


def test_a_zoned_time_that_is_missing_is_named(read):
    with pytest.raises(ValueError, match="row 3, column 'when'"):
        read(FRAME.assign(when=MONTHS.tz_localize("UTC").where(FRAME.index != 2)).to_parquet())


@pytest.mark.parametrize("indent", [None, 0, 2])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_flat_json_array_is_one_whole_series(read, indent, encoding):
    values = [*FRAME.a, None, float("nan"), "NA", 1.234, 1990, -999]
    table = read(json.dumps(values, indent=indent).encode(encoding), missing=-999)
    np.testing.assert_array_equal(table.to_numpy().T, [[*FRAME.a, *[np.nan] * 3, 1.234, 1990, np.nan]])
    assert read(json.dumps(list(range(1990, 2020)))).shape == (30, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[1, 2, 3, 4", "not valid"),
        ("[1, 2, 3,]", "not valid"),
        ("[1. 2. 3.]", "not valid"),
        ("[1, 2, 3]\n[4, 5, 6]", "not valid"),
        ("[1, 2, 3, [4]]", "item 4"),
        ('[1.5, 2.5, "oops", 3.5]', "item 3.*'oops' is not a number"),
        ("[]", "empty"),
    ],
)
def test_a_json_array_that_is_no_series(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_brackets_in_a_table_are_no_json(read):
    assert read([f"[{i}, {i + 1}]\t{x}" for i, x in enumerate(FRAME.a)]).iloc[:, -1].tolist() == list(FRAME.a)
    assert list(read(FRAME.set_axis(["[m]", "[s]"], axis=1).to_csv(index=False))) == ["[m]", "[s]"]


def test_the_numbers_of_a_workbook_keep_their_digits(read):
    book = openpyxl.Workbook()
    for row in [
        ["date", 0.125, 1.125],
        *([day, x, 1.234 if x > 0 else 7] for day, x in zip(MONTHS, FRAME.a, strict=True)),
    ]:
        book.active.append([None, *row])
    book.save(file := io.BytesIO())
    table = read(file.getvalue())
    assert list(table) == ["0.125", "1.125"] and set(table["1.125"]) == {1.234, 7}


@pytest.mark.parametrize("kind", ["category", "text", "lists"])
def test_the_limit_counts_the_decoded_size_of_a_parquet_file(read, monkeypatch, kind):
    monkeypatch.setattr("hetcp_jax.files.limits.MAX_BYTES", 2_000_000)
    frame = pd.DataFrame(
        {"x": np.arange(20_000) % 7 / 2, "name": [f"customer {i:020}" for i in range(20_000)]}
    )
    assert len(read(frame.astype({"name": "category"}).to_parquet(), "x")) == 20_000
    names = {
        "category": pd.Categorical(["a" * 1000] * 20_000),
        "text": "a" * 1000,
        "lists": [["a" * 1000]] * 20_000,
    }
    data = frame.assign(name=names[kind]).to_parquet()
    monkeypatch.setattr("hetcp_jax.files.parquet._arrays", None)  # it is refused before any row is decoded
    with pytest.raises(ValueError, match="larger than the limit"):
        read(data)
    assert len(data) < 100_000

"""Encodings, archives, workbooks, Parquet, arrays, and the limits on all of them."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from hetcp_jax.files import limits
from hetcp_jax.files.table import read_table

DAYS = pd.date_range("2021-03-10", periods=12, name="date")
FRAME = pd.DataFrame({"a": np.random.default_rng(0).normal(size=12).round(9), "b": [1.234, 7.0] * 6}, DAYS)
CSV = FRAME.to_csv(lineterminator="\n")
ROWS = [["date", "a", "b"], *([day.to_pydatetime(), a, b] for day, a, b in FRAME.itertuples())]


def assert_same(frame):
    assert frame.to_dict("list") == FRAME.to_dict("list")
    assert list(frame.index) == list(DAYS)


def saved(save):
    buffer = io.BytesIO()
    save(buffer)
    return buffer.getvalue()


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def workbook(hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    return saved(book.save)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
def test_unicode_and_line_ends(read, encoding, ending):
    assert_same(read(CSV.replace("\n", ending).encode(encoding)))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Größe in €", "cp1252"), ("Средняя температура воздуха", "cp1251"), ("東京の平均気温です", "cp932")],
)
def test_code_page(read, name, encoding):
    data = CSV.replace(",a,", f",{name},").encode(encoding)
    frame = read(data)
    assert frame[name].tolist() == FRAME["a"].tolist()
    assert "--encoding" in frame.attrs["notes"][0]
    assert not read(data, name, encoding=encoding).attrs["notes"]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped(x=data)])
def test_compressed(read, pack):
    data = pack(CSV.encode())
    assert_same(read(data))
    with pytest.raises(ValueError, match="damaged"):
        read(data[:-30])


def test_archive_of_several_files(read):
    with pytest.raises(ValueError, match="holds 'x', 'y'"):
        read(zipped(x=CSV, y=CSV))


def test_content_decides_and_not_the_extension(tmp_path):
    (tmp_path / "data.xls").write_text(CSV)
    assert_same(read_table(tmp_path / "data.xls"))


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CSV.encode()))))
    assert_same(read_table("-"))


def test_sheet_with_the_data_is_found(read):
    data = workbook(hidden=["Old"], Old=ROWS[:-1], Cover=[["Version", 2]], Data=[["Title"], [], *ROWS])
    assert_same(read(data))
    assert len(read(data, sheet=" old")) == len(read(data, sheet=1)) == 11
    with pytest.raises(ValueError, match="no sheet 'x'; the sheets are 'Old', 'Cover', 'Data'"):
        read(data, sheet="x")


def test_second_sheet_of_data_is_noted(read):
    assert "--sheet for the data on 'Two'" in read(workbook(One=ROWS, Two=ROWS)).attrs["notes"][0]


def test_workbook_errors_give_the_row(read):
    with pytest.raises(ValueError, match="row 15, column 'a': 'oops'"):
        read(workbook(Data=[[], *ROWS, ["2021-04-01", "oops", 1]]))


def test_xls(read):
    book, date = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YY")
    sheet = book.add_sheet("Data")
    for i, row in enumerate(ROWS):
        for j, cell in enumerate(row):
            sheet.write(i + 2, j + 1, cell, *([date] if i and not j else []))
    assert_same(read(saved(book.save)))


def test_parquet(read):
    assert_same(read(saved(FRAME.to_parquet)))
    assert_same(read(saved(FRAME.reset_index()[::-1].to_parquet)))
    quarters = pd.period_range("2001Q1", periods=12, freq="Q")
    assert list(read(saved(FRAME.set_axis(quarters).to_parquet)).index) == list(quarters)


def test_parquet_periods_in_a_process_that_wrote_none(tmp_path):
    FRAME.set_axis(pd.period_range("2001Q1", periods=12, freq="Q")).to_parquet(tmp_path / "x")
    code = "import sys, hetcp_jax; assert str(hetcp_jax.read_table(sys.argv[1]).index[0]) == '2001Q1'"
    subprocess.run([sys.executable, "-c", code, tmp_path / "x"], check=True)


def test_parquet_without_pyarrow(read, monkeypatch):
    data = saved(FRAME.to_parquet)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ValueError, match=r"hetcp_jax\[parquet\]"):
        read(data)


def test_npy_is_memory_mapped(tmp_path):
    np.save(tmp_path / "x.npy", FRAME.to_numpy().T)
    values = read_table(tmp_path / "x.npy", start=3).to_numpy()
    assert values.tolist() == FRAME.to_numpy()[2:].tolist()
    while not isinstance(values, np.memmap):
        values = values.base
    assert values.filename == tmp_path / "x.npy"


@pytest.mark.parametrize(
    ("shape", "along", "expected"),
    [
        ((30,), None, (30, 1)),
        ((30, 3), None, (30, 3)),
        ((30, 20), None, (20, 30)),
        ((30, 20), "rows", (30, 20)),
    ],
)
def test_npy_time_axis(read, shape, along, expected):
    array = np.arange(np.prod(shape)).reshape(shape)
    frame = read(saved(lambda file: np.save(file, array)), time_along=along)
    assert frame.shape == expected
    assert frame.to_numpy().sum() == array.sum()


@pytest.mark.parametrize("array", [np.array([{}, 1]), np.ones((2, 2, 12)), np.ones(12, complex), np.ones(0)])
def test_npy_refusals(tmp_path, read, array):
    np.save(tmp_path / "x.npy", array)
    with pytest.raises(ValueError, match="save"):
        read_table(tmp_path / "x.npy")
    with pytest.raises(ValueError, match="save"):
        read((tmp_path / "x.npy").read_bytes())


def test_size_limit_comes_before_reading(tmp_path):
    with open(tmp_path / "sparse.csv", "wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 1,073,741,824 bytes"):
        read_table(tmp_path / "sparse.csv")


@pytest.mark.parametrize(
    "pack", [gzip.compress, lambda data: zipped(x=data), lambda data: workbook(A=ROWS * 99)]
)
def test_size_limit_after_unpacking(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_BYTES", 50_000)
    with pytest.raises(ValueError, match="once unpacked"):
        read(pack(b"1\n" * 50_000))


@pytest.mark.parametrize("mark", [",", " "])
def test_column_limit(read, mark):
    with pytest.raises(ValueError, match="limit is 100,000"):
        read([mark.join(["1.5"] * (limits.MAX_COLUMNS + 1))] * 2)


def test_cell_limit_counts_the_rectangle(read):
    with pytest.raises(ValueError, match="100,000,000 cells"):
        read(["1.5,2.5"] * 2000 + ["," * 90_000])
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    with pytest.raises(ValueError, match="100,000,000 cells"):
        read(saved(book.save))


@pytest.mark.parametrize(
    "option",
    [
        {"decimal": ";"},
        {"date_order": "x"},
        {"delimiter": "ab"},
        {"encoding": "x"},
        {"sheet": 1},
        {"header_row": -1},
    ],
)
def test_bad_option_is_named(read, option):
    with pytest.raises(ValueError, match=next(iter(option)).replace("_", "-")):
        read(CSV, **option)


def test_imports_stay_light():
    code = (
        "import sys, hetcp_jax.files.output; assert 'pandas' not in sys.modules;"
        "from hetcp_jax import read_table; assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_questions_need_no_reader_of_workbooks():
    code = (
        "import sys; sys.modules.update(olefile=None, python_calamine=None); import hetcp_jax as hc;"
        "[getattr(hc, name) for name in hc.__all__ if name.islower() and name != 'read_table']"
    )
    subprocess.run([sys.executable, "-c", code], check=True)

"""Workbooks whose cells reach far beyond their table."""

import io
import struct
import subprocess
import sys

import openpyxl
import pytest
import xlwt
from openpyxl.styles import Font
from openpyxl.utils.cell import coordinate_to_tuple

from hetcp_jax.files import biff
from tests.files.opendocument import cell, document, row

ROWS = [["year", "x"], *([1990 + i, i * i / 4] for i in range(20))]
X = [x for _, x in ROWS[1:]]


def xlsx(filled=(), styled=(), rows=ROWS):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for values in rows:
        book.active.append(values)
    for place in filled:
        book.active[place] = 7
    for place in styled:
        book.active[place].font = Font(bold=True)
    book.save(file)
    return file.getvalue()


def xls(filled=(), styled=()):
    book, file = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Data")
    for down, values in enumerate(ROWS):
        for across, value in enumerate(values):
            sheet.write(down, across, value)
    for place in (*filled, *styled):
        down, across = coordinate_to_tuple(place)
        sheet.write(down - 1, across - 1, 7 if place in filled else None, xlwt.easyxf("font: bold on"))
    book.save(file)
    return file.getvalue()


def ods(filled=(), more=""):
    empty = '<table:table-cell table:number-columns-repeated="{}"/>'.format
    rows, last = [row("".join(map(cell, values)) + empty(16_382)) for values in ROWS], len(ROWS)
    for down, across in map(coordinate_to_tuple, filled):
        rows += [row(empty(16_384), down - last - 1), row(empty(across - 1) + cell(7))]
        last = down
    return document([*rows, more, row(empty(16_384), 900_000)])


def test_empty_cells_do_not_count(read):
    rows = [["x"], *([i % 7 / 4] for i in range(7000))]
    frame = read(xlsx(styled=["XFD1", "XFD7001", "B1048576"], rows=rows))
    assert frame.shape == (7000, 1)
    assert read(ods())["x"].tolist() == X and not read(ods()).attrs["notes"]


@pytest.mark.parametrize("save", [xlsx, ods])
@pytest.mark.parametrize("place", ["XFD6000", "CQ1048576", "XFD1048576"])
def test_stray_cell_is_left_out(read, save, place):
    frame = read(save([place]))
    assert frame.to_dict("list") == {"x": X}
    assert f"1 cell far from the rest, from {place}" in frame.attrs["notes"][0]


def test_so_it_is_in_the_old_format(read):
    frame = read(xls(["IU65536", "IV65536"]))
    assert frame.to_dict("list") == {"x": X}
    assert "2 cells far from the rest, from IU65536" in frame.attrs["notes"][0]
    with pytest.raises(ValueError, match="as far as IV60000, and is nearly empty"):
        read(xls([f"IV{600 * i}" for i in range(1, 101)]))


def test_a_small_workbook_lies_in_the_blocks_of_another_stream(read):
    """The layout that LibreOffice gives to a workbook of less than 4,096 bytes."""
    content, free, end = biff.Stream(xls(["IV65536"])).content[:3072], 0xFFFFFFFF, 0xFFFFFFFE

    def sector(*numbers):
        return struct.pack("<128I", *numbers, *[free] * (128 - len(numbers)))

    def entry(name, kind, child, first, size):
        text = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sH2B3I36x3I", text, len(text), kind, 1, free, free, child, first, size, 0)

    header = xls()[:44] + struct.pack("<9I", 1, 1, 0, 4096, 2, 1, end, 0, 0) + b"\xff" * 432
    directory = entry("Root Entry", 5, 1, 3, 3072) + entry("Workbook", 2, free, 0, 3072)
    table, small = sector(free - 2, end, end, *range(4, 9), end), sector(*range(1, 48), end)
    frame = read(header + table + directory.ljust(512, b"\0") + small + content)
    assert frame.to_dict("list") == {"x": X} and "IV65536" in frame.attrs["notes"][0]


@pytest.mark.parametrize("save", [xlsx, ods])
def test_scattered_cells_are_refused(read, save):
    with pytest.raises(ValueError, match="as far as ZZ90000, and is nearly empty"):
        read(save([f"ZZ{900 * i}" for i in range(1, 101)]))


def test_one_cell_repeated_without_end_is_refused(read):
    cell = (
        '<table:table-cell table:number-columns-repeated="900" office:value-type="float" office:value="1"/>'
    )
    with pytest.raises(ValueError, match="nearly empty"):
        read(ods(more=f'<table:table-row table:number-rows-repeated="900">{cell}</table:table-row>' * 100))


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on the data segment")
def test_under_a_cap_on_memory(tmp_path):
    for save in (xlsx, ods):
        (tmp_path / save.__name__).write_bytes(save(["XFD6000"]))
    (tmp_path / "filled").write_bytes(xls(["IV65536"]))
    (tmp_path / "styled").write_bytes(xls(styled=["IV65536"]))
    code = (
        "import re, resource, sys; from hetcp_jax import read_table; from hetcp_jax.files import workbook;"
        "used = int(re.search(r'VmData:\\s*(\\d+)', open('/proc/self/status').read())[1]) * 1024;"
        "resource.setrlimit(resource.RLIMIT_DATA, (used + 2**28,) * 2);"
        "assert [len(read_table(path)) for path in sys.argv[1:]] == [20] * 4"
    )
    subprocess.run([sys.executable, "-W", "ignore", "-c", code, *tmp_path.iterdir()], check=True)


def test_two_cells_in_opposite_corners_get_the_advice_that_fits(read):
    with pytest.raises(ValueError, match="as far as XFD1048576.*delete the cells that lie apart"):
        read(xlsx(["A1", "XFD1048576"], rows=[]))


def test_a_stray_in_a_small_sheet_is_quoted(read):
    assert "row 200: '7'" in read(xlsx(["AZ200"])).attrs["notes"][0]

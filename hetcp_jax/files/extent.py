"""Keeping a workbook's size in proportion to its content.

Calamine allocates the whole rectangle around the filled cells of a sheet, so one cell typed far from the
table costs gigabytes. The cells are therefore located in the file first, and strays are cut out of it.
"""

import functools
import io
import re
import struct
import zipfile
from array import array
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hetcp_jax.files import biff, limits
from hetcp_jax.text import Notes, counted

_SMALL_RECTANGLE = 2_000_000  # cells, or 64 MB in calamine
_CELLS_PER_VALUE = 200  # a larger rectangle that is emptier than this is no table
_FAR = 1000  # empty rows or columns between a table and a stray cell
_MOST_STRAYS = 20

_ATTRIBUTES = rb"""(?=[\s/>])((?:[^<>"']|"[^"<]*"|'[^'<]*')*+)>"""
_XLSX_TAG = re.compile(rb"<(?:\w+:)?(row|c)" + _ATTRIBUTES + rb"(?=(\s*<[^/])?)")
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)" + _ATTRIBUTES)
_REFERENCE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)(\d*)""")
_REPEAT = re.compile(rb"""number-(?:rows|columns)-repeated\s*=\s*["']\+?(\d+)""")
_ODS_CONTENT = re.compile(rb"office:(?:\w+-)?value|table:formula")
_ELEMENT = re.compile(rb"<([\w:-]+)[^<]*?(?:/>|>.*?</\1\s*>)", re.DOTALL)
_BEYOND_ANY_SHEET = 2**31


class Cell(NamedTuple):
    """A filled cell, or a block of equal ones. Rows and columns count from 1."""

    sheet: int
    first_row: int
    row: int
    column: int
    offset: int  # of its tag in the XML, or of its record


def without_strays(data: bytes, notes: Notes) -> bytes:
    """The workbook `data`, less any few cells that lie far from the rest of their sheet."""
    return (_records_without_strays if data.startswith(biff.MAGIC) else _xml_without_strays)(data, notes)


def _all_strays(filled: Iterable[Cell], notes: Notes) -> list[Cell]:
    flat = array("q")
    for cell in filled:
        flat.extend(cell)
    cells = np.frombuffer(flat, np.int64).reshape(-1, len(Cell._fields))
    sheets = np.split(cells, 1 + np.flatnonzero(np.diff(cells[:, 0]))) if len(cells) else []
    if strays := [cell for sheet in sheets for cell in _strays(sheet)]:
        notes.doubt(f"ignored {counted(len(strays), 'cell')} far from the rest, from {_name(strays[0])}")
    return strays


def _records_without_strays(data: bytes, notes: Notes) -> bytes:
    """The size that a sheet declares goes too: it counts formats, and calamine reserves memory by it."""
    stream = biff.Stream(data)
    if any(kind == biff.ENCRYPTION for _, kind, _ in stream.records()):
        return data
    strays = {cell.offset for cell in _all_strays(_xls_cells(stream), notes)}
    unwanted, is_stray = [], False
    for at, kind, _ in stream.records():
        is_stray = at in strays if kind in biff.FILLED else is_stray
        if at in strays or kind == biff.DIMENSIONS or (kind == biff.FORMULA_TEXT and is_stray):
            unwanted.append(at)
    return stream.without(unwanted)


def _xls_cells(stream: biff.Stream) -> Iterator[Cell]:
    sheet = depth = 0
    for at, kind, length in stream.records():
        sheet += kind == biff.BEGIN and not depth  # a chart begins inside its sheet
        depth = max(depth + (kind == biff.BEGIN) - (kind == biff.END), 0)
        if kind in biff.FILLED and length >= 4:
            row, first = struct.unpack_from("<2H", stream.content, at + 4)
            count = length // 6 - 1 if kind == biff.SEVERAL_NUMBERS else 1
            yield from (Cell(sheet, row + 1, row + 1, first + 1 + step, at) for step in range(count))


def _xml_without_strays(data: bytes, notes: Notes) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(data))
    limits.check_bytes(sum(entry.file_size for entry in archive.infolist()), " once unpacked")
    mended = {}
    for name in archive.namelist():
        xml = archive.read(name)  # also proves the size that the entry declares
        cells = _ods_cells(xml) if name == "content.xml" else _xlsx_cells(xml if b"sheetData" in xml else b"")
        if strays := _all_strays(cells, notes):
            mended[name] = _cut(xml, strays)
    if not mended:
        return data
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            copy.writestr(name, mended.get(name) or archive.read(name))
    return buffer.getvalue()


def _xlsx_cells(xml: bytes) -> Iterator[Cell]:
    row = column = 0
    for match in _XLSX_TAG.finditer(xml):
        tag, attributes, child = match.groups()
        reference = _REFERENCE.search(attributes)
        letters, digits = reference.groups() if reference else (b"", b"")
        if tag == b"row":
            row, column = _count(digits) if digits else row + 1, 0
            continue
        column = _column_number(letters) if letters else column + 1
        if child and not attributes.endswith(b"/"):
            own = _count(digits) if digits else row
            yield Cell(0, own, own, column, match.start())


def _ods_cells(xml: bytes) -> Iterator[Cell]:
    sheet = first_row = row = column = 0
    for match in _ODS_TAG.finditer(xml):
        tag, attributes = match.groups()
        repeat = _count(found[1]) if (found := _REPEAT.search(attributes)) else 1
        if tag == b"table":
            sheet, row = sheet + 1, 0
        elif tag == b"table-row":
            first_row, row, column = row + 1, row + repeat, 0
        else:
            column += repeat
            if _ODS_CONTENT.search(attributes):
                yield Cell(sheet, first_row, row, column, match.start())


def _count(digits: bytes) -> int:
    return min(int(digits.lstrip(b"0")[:11] or 0), _BEYOND_ANY_SHEET)


@functools.lru_cache(maxsize=2**14)
def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**i for i, letter in enumerate(reversed(letters[:8].upper())))


def _strays(cells: np.ndarray) -> list[Cell]:
    """The cells without which a sheet is small or reasonably full. If there are no such few, refuse it."""
    _, first_rows, rows, columns, _ = cells.T
    allowed = min(max(_SMALL_RECTANGLE, _CELLS_PER_VALUE * len(cells)), limits.MAX_CELLS)

    def shape(kept: np.ndarray) -> tuple[int, int]:
        return int(rows[kept].max() - first_rows[kept].min()) + 1, int(columns[kept].max())

    height, width = shape(np.ones(len(cells), bool))
    if height * width <= allowed:
        return []
    near = (rows <= _last_near(rows, rows.min())) & (columns <= _last_near(columns, 0))
    if (~near).sum() <= min(_MOST_STRAYS, near.sum() - 1) and np.prod(shape(near), dtype=float) <= allowed:
        return [Cell(*cell) for cell in cells[~near].tolist()]
    if height * width <= _CELLS_PER_VALUE * len(cells):
        limits.check_shape(height, width)
    beyond = f" but over the limit of {limits.MAX_CELLS:,} cells" * (height * width > limits.MAX_CELLS)
    farthest = Cell(*cells[np.argmax(rows * columns.astype(float))].tolist())
    raise ValueError(
        f"a sheet spans {height:,} rows by {width:,} columns, as far as {_name(farthest)}, and is nearly "
        f"empty{beyond}; delete the cells that lie apart, or copy the table to a new workbook"
    )


def _last_near(places: np.ndarray, start: int) -> int:
    """The last row or column before the first wide gap."""
    used = np.unique(np.append(places, start))
    return int(used[np.argmax(np.diff(used, append=used[-1] + 2 * _FAR) > _FAR)])


def _cut(xml: bytes, strays: list[Cell]) -> bytes:
    """Remove the elements. Whatever follows a stray in its row is a stray too, so nothing else moves."""
    parts, start = [], 0
    for cell in strays:
        if not (element := _ELEMENT.match(xml, cell.offset)):
            raise ValueError(f"the workbook is damaged at cell {_name(cell)}; save it again, or as CSV")
        parts.append(xml[start : cell.offset])
        start = element.end()
    return b"".join([*parts, xml[start:]])


def _name(cell: Cell) -> str:
    letters, column = "", cell.column
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{cell.row}"

"""Keeping a workbook's size in proportion to its content.

Calamine allocates the whole rectangle around the filled cells of a sheet, so one cell typed far from the
table costs gigabytes. The cells are therefore located in the XML first, and strays are cut out of it.
"""

import functools
import io
import re
import zipfile
from array import array
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hetcp_jax.files import limits
from hetcp_jax.files.notes import Notes, counted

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
    offset: int  # of its tag in the XML


def without_strays(data: bytes, notes: Notes) -> bytes:
    """The .xlsx or .ods file `data`, less any few cells that lie far from the rest of their sheet."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    limits.check_bytes(sum(entry.file_size for entry in archive.infolist()), " once unpacked")
    mended = {}
    for name in archive.namelist():
        xml = archive.read(name)  # also proves the size that the entry declares
        if name == "content.xml" or b"sheetData" in xml:
            flat = array("q")
            for cell in _ods_cells(xml) if name == "content.xml" else _xlsx_cells(xml):
                flat.extend(cell)
            cells = np.frombuffer(flat, np.int64).reshape(-1, len(Cell._fields))
            sheets = np.split(cells, 1 + np.flatnonzero(np.diff(cells[:, 0]))) if len(cells) else []
            if strays := [cell for sheet in sheets for cell in _strays(sheet)]:
                mended[name] = _cut(xml, strays)
                notes.doubt(
                    f"ignored {counted(len(strays), 'cell')} far from the rest, from {_name(strays[0])}"
                )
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

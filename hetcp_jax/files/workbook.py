"""Spreadsheets: find the sheet that holds the data, and turn its cells into text."""

import contextlib
import io
from collections.abc import Collection, Iterator

import numpy as np
import python_calamine as calamine

from hetcp_jax.files import extent, limits, source
from hetcp_jax.files.cells import COMMA, KIND, NUMBER, has, is_ambiguous
from hetcp_jax.files.grid import Grid, build
from hetcp_jax.files.layout import MIN_RUN
from hetcp_jax.text import Notes, listed, quoted


def read(data: bytes, sheet: str | int | None, missing: Collection[str], notes: Notes) -> Grid:
    with _damage_explained():
        data = extent.without_strays(data, notes)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    if sheet is not None:
        return _grid(book, _named(book.sheet_names, str(sheet)), missing)
    names = [
        entry.name
        for entry in book.sheets_metadata
        if entry.typ == calamine.SheetTypeEnum.WorkSheet
        and entry.visible == calamine.SheetVisibleEnum.Visible
    ]
    if not names:
        raise ValueError(f"the workbook has no visible sheet; use --sheet with {listed(book.sheet_names)}")
    grids = {name: _grid(book, name, missing) for name in names}
    sizes = {name: _length(grid) for name, grid in grids.items()}
    # A cover sheet may hold a few numbers too, but far fewer than the data.
    tables = [name for name in names if sizes[name] >= max(MIN_RUN, max(sizes.values()) / 10)]
    chosen = tables[0] if tables else max(names, key=sizes.__getitem__)
    if len(tables) > 1:
        notes.doubt(f"read sheet {quoted(chosen)}; use --sheet for the data on {listed(tables[1:])}")
    elif len(book.sheet_names) > 1:
        notes.add(f"read sheet {quoted(chosen)} of {listed(book.sheet_names)}")
    return grids[chosen]


def _length(grid: Grid) -> int:
    numbers = has(grid.kinds, NUMBER)
    return int(max(numbers.any(axis=0).sum(), numbers.any(axis=1).sum()))


def _named(names: list[str], wanted: str) -> str:
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise ValueError(f"there is no sheet {quoted(wanted)}; the sheets are {listed(names, 30)}")


def _grid(book: calamine.CalamineWorkbook, name: str, missing: Collection[str]) -> Grid:
    with _damage_explained():
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
        top, left = sheet.start or (0, 0)
        limits.check_shape(sheet.height, left + sheet.width)
        rows = sheet.to_python(skip_empty_area=True)
    texts = ([] if row.count("") == len(row) else [""] * left + [*map(_text, row)] for row in rows)
    grid = build(enumerate(texts, top + 1), missing, unit="row")
    # A stored 1.234 has no thousands point, though the same as text may have.
    for row, column in np.argwhere(is_ambiguous(grid.kinds)).tolist():
        if isinstance(rows[grid.lines[row] - top - 1][column - left], float):
            grid.kinds[row, column] &= ~KIND(COMMA)
    return grid


def _text(cell: object) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).replace("\0", "")


@contextlib.contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except calamine.PasswordError:
        raise ValueError("the workbook has a password; save a copy without it") from None
    except BaseException as error:
        # A Rust panic arrives as a BaseException whose class cannot be imported.
        known = (calamine.CalamineError, OverflowError, *source.ARCHIVE_ERRORS)
        if not isinstance(error, known) and type(error).__name__ != "PanicException":
            raise
        raise ValueError(f"the file is not a readable workbook ({error}); save it again, or as CSV") from None

"""`read_table`: the stages of the reader, put together."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import pandas as pd

from hetcp_jax.files import delimited, header, layout, lists, npy, parquet
from hetcp_jax.files.frames import Request, from_array, from_cells, summary
from hetcp_jax.files.names import named
from hetcp_jax.files.source import Source, decode, is_workbook, load
from hetcp_jax.text import Notes, printable, quoted, warn


def read_table(
    source: Source,
    columns: str | Iterable[str] | None = None,
    *,
    time: str | Literal[False] | None = None,
    by: str | Iterable[str] | None = None,
    start: object = None,
    end: object = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    time_along: str | None = None,
    repeats: str | None = None,
    stack: bool = False,
    keep_codes: bool = False,
) -> pd.DataFrame:
    """Read the series in a text table, workbook, Parquet, .npy or JSON array, as it was downloaded or saved.

    Every keyword is found from the file unless it is given. Messages call the keywords by their
    command-line names: `--date-order` is `date_order`, and `--no-time` is `time=False`.

    Args:
        source: A path, an open file, or "-" for standard input. It may be compressed.
        columns: The series to read, by name in any case. By default, all numeric columns.
        time: The column that holds the time, or False to number the rows as they stand.
        by: In a long table, the column or columns that say to which series a row belongs.
        start: The first time to keep, such as 2006, "2008-03" or "2008-03-20".
        end: The last time to keep. All of a year or month is included.
        sheet: The name of a workbook's sheet, or its number from 1.
        header_row: The line with the column names, from 1, or 0 if there is none.
        delimiter: One character, "tab", "space" or "none".
        decimal: The decimal mark, "." or ",".
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/03.
        encoding: A Python codec name.
        missing: More marks for a gap, such as "n.v." or -999.
        time_along: "rows" if time runs down the table, "columns" if it runs across.
        repeats: For rows that share a time, "mean" or "keep". By default they are kept with a warning,
            unless a column of labels tells them apart; then `by` is asked for.
        stack: Read a table of years by months or quarters as one series, called "value".
        keep_codes: Keep a number such as -999 as a value, though it looks like a code for a gap.

    Returns:
        A frame with a float column for each series, NaN for gaps, and an index of times in rising order.
        Each column of `by` adds a level before the time. `attrs["summary"]` says in one line what was
        read, and `attrs["notes"]` lists what was skipped, reordered or assumed.

    Raises:
        ValueError: The file is malformed, ambiguous or too large. The message names the place and the fix.
        OSError: The file cannot be opened.

    Warns:
        UserWarning: For each note that could change a result, such as a guess at the order of day and month.

    Examples:
        >>> import io
        >>> frame = read_table(io.StringIO("Datum;Zins\\n31.01.2024;3,5\\n30.01.2024;3,25\\n"))
        >>> frame["Zins"].tolist()
        [3.25, 3.5]
    """
    marks = [mark.strip().lower() for mark in _texts(missing)]
    request = Request(
        _texts(columns), time, _texts(by), start, end, sheet, header_row, delimiter, decimal, date_order,
        encoding, marks, time_along, repeats, stack, keep_codes,
    )  # fmt: skip
    notes = Notes()
    try:
        frame = _read(source, request, notes)
    except ValueError as error:
        is_path = isinstance(source, str | os.PathLike) and source != "-"
        prefix = f"{os.path.basename(str(source))}: " if is_path else ""
        raise ValueError(printable(f"{prefix}{error}")) from None
    frame.attrs = {"summary": summary(frame), "notes": tuple(notes.lines)}
    for doubt in notes.doubts:
        warn(doubt)
    return frame


def _texts(value: object) -> list[str]:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [str(item) for item in value]
    return [] if value is None else [str(value)]


def _read(source: Source, request: Request, notes: Notes) -> pd.DataFrame:
    if npy.is_npy_file(source):
        return from_array(npy.read(source, request.time_along, notes), request, notes)
    data = load(source)
    if request.sheet is not None and not is_workbook(data):
        raise ValueError(f"--sheet is {quoted(request.sheet)}, but the file is not a workbook; leave it out")
    if data.startswith(npy.MAGIC):
        return from_array(npy.read(data, request.time_along, notes), request, notes)
    if data.startswith(parquet.MAGIC) and b"\0" in data:
        names, grid, schema = parquet.read(data, request.missing)
        if not len(grid):
            raise ValueError("the file has no rows")
        head = replace(named(names, [], notes), schema=schema)
        return from_cells(head, grid, request, request.decimal or ".", notes)
    if is_workbook(data):
        from hetcp_jax.files import workbook

        grid = workbook.read(data, request.sheet, request.missing, notes)
    else:
        text = decode(data, request.encoding, notes)
        if lists.is_list(text):
            if not len(grid := lists.read(text, request.missing)):
                raise ValueError("the JSON array is empty")
            return from_cells(named([""], [], notes), grid, request, request.decimal or ".", notes)
        grid = delimited.read(text, request.delimiter, request.decimal, request.missing)
        del text
    del data
    if not len(grid):
        raise ValueError("the file is empty")
    if request.header_row is None or request.time_along:
        grid = layout.turn_upright(grid, request.time_along, notes)
    table = layout.find_table(grid, request.header_row, notes)
    return from_cells(*header.split(grid, table, request.header_row, notes), request, request.decimal, notes)

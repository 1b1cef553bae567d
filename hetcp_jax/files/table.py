"""`read_table`: from a file to the frame that the user asked for.

The reader is one pipeline:

    source -> delimited | workbook -> grid of cells -> layout, header -> timeline, numbers -> table

Parquet and JSON arrays give a grid whose layout is known, and a .npy file gives the numbers.
"""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from hetcp_jax.files import (
    codes,
    delimited,
    header,
    layout,
    lists,
    npy,
    numbers,
    parquet,
    repeats,
    series,
    stack,
)
from hetcp_jax.files.grid import Grid
from hetcp_jax.files.names import Header, named
from hetcp_jax.files.source import Source, decode, is_workbook, load
from hetcp_jax.files.timeline import Finder, Timeline
from hetcp_jax.text import Notes, counted, listed, one_spelling, printable, quoted, warn
from hetcp_jax.times import dates, window
from hetcp_jax.times.axis import ROW, TimeAxis, time_text
from hetcp_jax.times.order import in_order
from hetcp_jax.times.spellings import names_time


@dataclass(frozen=True)
class Request:
    """The arguments of `read_table`, other than the source."""

    columns: list[str]
    time: str | Literal[False] | None
    by: list[str]
    start: object
    end: object
    sheet: str | int | None
    header_row: int | None
    delimiter: str | None
    decimal: str | None
    date_order: str | None
    encoding: str | None
    missing: list[str]
    time_along: str | None
    repeats: str | None
    stack: bool
    keep_codes: bool

    def __post_init__(self) -> None:
        choices = {
            "decimal": (".", ","),
            "date_order": tuple(dates.ORDERS),
            "time_along": ("rows", "columns"),
            "repeats": repeats.CHOICES,
        }
        for name, allowed in choices.items():
            if (value := getattr(self, name)) not in (None, *allowed):
                raise ValueError(
                    f"--{name.replace('_', '-')} is {quoted(value)}; use one of {listed(allowed)}"
                )
        if self.header_row is not None and self.header_row < 0:
            raise ValueError(f"--header-row is {self.header_row}; give a line number, or 0 for no header")
        if self.time is False and (self.stack or self.repeats):
            raise ValueError("--stack and --repeats need the times; leave out --no-time")


def from_array(array: np.ndarray, request: Request, notes: Notes) -> pd.DataFrame:
    if request.time or request.by or request.stack:
        raise ValueError("an array has no named columns for --time, --by or --stack; leave them out")
    index = pd.RangeIndex(1, len(array) + 1, name=ROW)
    rows = np.flatnonzero(window.between(TimeAxis(index), request.start, request.end, None))
    span = slice(rows[0], rows[-1] + 1)
    names = [f"series {j}" for j in range(1, array.shape[1] + 1)]
    values = array[span]
    if request.columns:
        chosen = list(dict.fromkeys(map(Header(names, names, []).find, request.columns)))
        values, names = values[:, chosen], [names[j] for j in chosen]
    precisions = [values.dtype if values.dtype.kind == "f" else np.dtype(float)] * len(names)
    if values.dtype not in (np.float32, np.float64):
        values = values.astype(float)
    values = codes.as_gaps(values, names, precisions, request.missing, request.keep_codes, notes)
    return pd.DataFrame(values, index[span], names, copy=False)


def from_cells(head: Header, body: Grid, request: Request, decimal: str | None, notes: Notes) -> pd.DataFrame:
    by = list(dict.fromkeys(map(head.find, request.by)))
    owners = [_labels(head, body, j) for j in by]
    groups = repeats.keys(*owners) if by else np.zeros(len(body), int)  # in order of first appearance
    if request.stack:
        body = series.with_marked_numbers(body, ())
        line = _timeline(head, body, request, set(by), groups, Notes())
        labels = [head.names[j] for j in by]
        head, body = stack.stacked(head, body, line.columns[0] if line.columns else None, by, notes)
        request = replace(request, time=head.names[-2], by=labels, stack=False)
        return from_cells(head, body, request, decimal, notes)
    asked = list(dict.fromkeys(map(head.find, request.columns)))
    body = series.with_marked_numbers(body, asked)
    # A column named "year" still orders the rows when it is also wanted as a regressor.
    taken = {j for j in asked if not names_time(head.written[j])} | {*by}
    line = _timeline(head, body, request, taken, groups, notes)
    index = line.index
    if index is None:
        index = pd.Index(pd.Series(groups).groupby(groups).cumcount() + 1, name=ROW)
    rows = np.flatnonzero(window.between(TimeAxis(index), request.start, request.end, request.date_order))
    kept = body if len(rows) == len(body) else body.rows(rows)
    index, groups = index[rows], groups[rows]
    chosen = asked or series.chosen_columns(head, body, kept, {*line.columns, *by, *head.schema.index}, notes)
    if line.index is None and not by and request.time is None and request.repeats is None:
        repeats.report_labels(head, body, notes)
    if line.ordered and not asked and (periods := stack.periods(head, body, line.columns[0])):
        unit = "month" if len(periods) == 12 else "quarter"
        notes.add(f"each {unit} is a series of its own; --stack reads the table as one {unit}ly series")
    commas = numbers.decimal_commas(body, chosen, head.names, decimal, notes)
    names, precisions = [head.names[j] for j in chosen], list(map(head.schema.precision, chosen))
    values = numbers.convert(kept, chosen, head.names, commas, notes)
    values = codes.as_gaps(values, names, precisions, request.missing, request.keep_codes, notes)
    if not index.is_unique and (keys := repeats.keys(groups, index)).max() + 1 < len(keys):
        if request.repeats == "mean":
            values, first = repeats.averaged(values, keys, notes)
            index, groups, rows = index[first], groups[first], rows[first]
        elif request.repeats is None and line.ordered:
            more = repeats.explaining_labels(keys, head, kept, {line.columns[0], *by, *asked})
            # A time of loading tells all rows apart, and so hides the labels that do.
            more = more or repeats.explaining_labels(keys, head, kept, {*line.columns, *by, *asked})
            repeats.report(keys, index, head, kept, more and by + more, notes)
    sortable = line.ordered and (not line.cyclic or request.repeats == "mean")
    order, was = in_order(TimeAxis(index), groups) if sortable else (np.argsort(groups, kind="stable"), None)
    if was:
        notes.add(f"the rows were {was}, and are now in time order")
    if was or by:
        index, values = index[order], values[order]
    if by:
        levels = [own[rows[order]] for own in owners]
        index = pd.MultiIndex.from_arrays([*levels, index], names=[*(head.names[j] for j in by), index.name])
    return _without_empty(pd.DataFrame(values, index, names, copy=False), bool(asked), notes)


def _timeline(
    head: Header, body: Grid, request: Request, taken: set[int], groups: np.ndarray, notes: Notes
) -> Timeline:
    sample = np.flatnonzero(groups == np.bincount(groups).argmax())
    finder = Finder(body, head, sample, request.date_order, notes)
    if request.time is False:
        return finder.untimed(taken)
    return finder.find(None if request.time is None else head.find(request.time), taken)


def _without_empty(frame: pd.DataFrame, asked: bool, notes: Notes) -> pd.DataFrame:
    empty = np.isnan(frame.to_numpy()).all(axis=0)
    if empty.all():
        raise ValueError(f"there are no values in {listed(frame.columns)} in the rows that were read")
    if empty.any() and not asked:
        notes.add(f"left out {listed(frame.columns[empty])}: no values in these rows")
        return frame.loc[:, ~empty]
    return frame


def _labels(head: Header, body: Grid, column: int) -> np.ndarray:
    """Of each row's group."""
    if (empty := body.cells[:, column] == "").any():
        raise ValueError(f"{body.place(np.argmax(empty))} has no {quoted(head.names[column])}; fill it in")
    numbered, labels = pd.factorize(body.cells[:, column].astype(object))
    return one_spelling(pd.Index(labels, object)).to_numpy()[numbered]


def summary(frame: pd.DataFrame) -> str:
    first, last = TimeAxis(frame.index.get_level_values(-1)).ends
    groups = f" in {counted(frame.index.droplevel(-1).nunique(), 'group')}" if frame.index.nlevels > 1 else ""
    values = frame.to_numpy()
    # A block at a time, since the array may be a mapped file that is larger than memory.
    blocks = np.array_split(values, 1 + values.size // 2**22, axis=int(values.flags.f_contiguous))
    gaps = sum(int(np.isnan(block).sum()) for block in blocks)
    return printable(
        f"read {counted(len(frame), 'row')}{groups}, {time_text(first)} to {time_text(last)}; "
        f"{counted(frame.shape[1], 'column')} ({listed(frame.columns, 5)}); "
        f"{counted(gaps, 'missing value')} dropped"
    )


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

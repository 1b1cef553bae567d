"""From rows of cells, or an array, to the frame that the user asked for."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from hetcp_jax.files import dates, numbers, window
from hetcp_jax.files.cells import DATE, NUMBER, TEXT, has
from hetcp_jax.files.grid import Grid
from hetcp_jax.files.layout import MIN_RUN
from hetcp_jax.files.names import Header
from hetcp_jax.files.notes import Notes, counted, listed, quoted, time_text
from hetcp_jax.files.output import printable
from hetcp_jax.files.spellings import names_time
from hetcp_jax.files.timeline import Finder, Timeline


@dataclass(frozen=True)
class Request:
    """The arguments of `read_table`, other than the source."""

    columns: list[str]
    time: str | Literal[False] | None
    by: str | None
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

    def __post_init__(self) -> None:
        choices = {
            "decimal": (".", ","),
            "date_order": tuple(dates.ORDERS),
            "time_along": ("rows", "columns"),
        }
        for name, allowed in choices.items():
            if (value := getattr(self, name)) not in (None, *allowed):
                raise ValueError(
                    f"--{name.replace('_', '-')} is {quoted(value)}; use one of {listed(allowed)}"
                )
        if self.header_row is not None and self.header_row < 0:
            raise ValueError(f"--header-row is {self.header_row}; give a line number, or 0 for no header")


def from_array(array: np.ndarray, request: Request, notes: Notes) -> pd.DataFrame:
    if request.time or request.by:
        raise ValueError("an array has no named columns for --time or --by; leave them out")
    index = pd.RangeIndex(1, len(array) + 1, name="row")
    rows = np.flatnonzero(window.between(index, request.start, request.end, None))
    span = slice(rows[0], rows[-1] + 1)
    names = [f"series {j}" for j in range(1, array.shape[1] + 1)]
    values = array[span]
    if request.columns:
        chosen = list(dict.fromkeys(map(Header(names, names, []).find, request.columns)))
        values, names = values[:, chosen], [names[j] for j in chosen]
    if values.dtype not in (np.float32, np.float64):
        values = values.astype(float)
    values = numbers.blank_out(values, request.missing)
    numbers.note_suspects(values, names, notes)
    return pd.DataFrame(values, index[span], names, copy=False)


def from_cells(head: Header, body: Grid, request: Request, decimal: str | None, notes: Notes) -> pd.DataFrame:
    asked = list(dict.fromkeys(map(head.find, request.columns)))
    by = [] if request.by is None else [head.find(request.by)]
    groups, labels = _groups(head, body, by)
    if request.time is False:
        line = Timeline(None, False, [])
    else:
        given = None if request.time is None else head.find(request.time)
        sample = np.flatnonzero(groups == np.bincount(groups).argmax())
        # A column named "year" still orders the rows when it is also wanted as a regressor.
        taken = {j for j in asked if not names_time(head.written[j])} | {*by}
        line = Finder(body, head, sample, request.date_order, notes).find(given, taken)
    index = line.index
    if index is None:
        index = pd.Index(pd.Series(groups).groupby(groups).cumcount() + 1, name="row")
    rows = np.flatnonzero(window.between(index, request.start, request.end, request.date_order))
    chosen = asked or _series_columns(head, body, {*line.columns, *by}, notes)
    if line.index is None and not by and request.time is None:
        _note_groups(head, body, notes)
    commas = numbers.decimal_commas(body, chosen, head.names, decimal, notes)
    kept = body if len(rows) == len(body) else body.rows(rows)
    values = numbers.blank_out(numbers.convert(kept, chosen, head.names, commas, notes), request.missing)
    if line.ordered:
        order = window.in_order(index, groups, rows, body, notes)
    else:
        order = rows[np.argsort(groups[rows], kind="stable")]
    names = [head.names[j] for j in chosen]
    numbers.note_suspects(values, names, notes)
    index = index[order]
    if by:
        index = pd.MultiIndex.from_arrays(
            [labels[groups[order]], index], names=[head.names[by[0]], index.name]
        )
    frame = pd.DataFrame(values[np.searchsorted(rows, order)], index, names, copy=False)
    empty = np.isnan(values).all(axis=0)
    if empty.all() or (asked and empty.any() and len(asked) == 1):
        raise ValueError(f"there are no values in {listed(names)} in the rows that were read")
    if empty.any() and not asked:
        notes.add(f"left out {listed(frame.columns[empty])}: no values in these rows")
        return frame.loc[:, ~empty]
    return frame


def _groups(head: Header, body: Grid, by: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The number of each row's group, in order of first appearance, and the names of the groups."""
    if not by:
        return np.zeros(len(body), int), np.zeros(0)
    cells = body.cells[:, by[0]]
    if (cells == "").any():
        raise ValueError(
            f"{body.place(np.argmax(cells == ''))} has no {quoted(head.names[by[0]])}; fill it in"
        )
    return pd.factorize(cells.astype(object))


def _note_groups(head: Header, body: Grid, notes: Notes) -> None:
    """Without times, no duplicate gives a long table away. A full column of repeated labels does."""
    for j in np.flatnonzero(has(body.kinds, TEXT).all(axis=0)).tolist():
        labels = len(set(body.cells[:, j].tolist()))
        if 1 < labels <= len(body) / MIN_RUN:
            notes.doubt(
                f"{quoted(head.names[j])} repeats {labels:,} labels, and their rows were read as one series; "
                f"to keep them apart, use --by {quoted(head.names[j])}"
            )
            return


def _series_columns(head: Header, body: Grid, taken: set[int], notes: Notes) -> list[int]:
    numeric, worded = numbers.is_numeric(body.kinds), np.asarray(has(body.kinds, TEXT | DATE).any(axis=0))
    free = [j for j in range(len(numeric)) if j not in taken]
    text = [j for j in free if worded[j] and not numeric[j]]
    mixed = [j for j in text if has(body.kinds[:, j], NUMBER).any()]
    if not numeric[free].any():
        if mixed:
            return mixed[:1]  # converting it names the first word and the flag for it
        raise ValueError(f"no column holds a series of numbers; the columns are {listed(head.names, 30)}")
    for j in mixed[:3]:
        row = np.argmax(has(body.kinds[:, j], TEXT | DATE))
        notes.doubt(
            f"{quoted(head.names[j])} has more words than numbers, such as {quoted(body.cells[row, j])} on "
            f"{body.place(row)}; if they mark gaps, name them with --missing"
        )
    if text:
        notes.add(f"left out the text in {listed([head.names[j] for j in text])}")
    if empty := [head.names[j] for j in free if head.written[j] and not worded[j] and not numeric[j]]:
        notes.add(f"left out {listed(empty)}: no values")
    return [j for j in free if numeric[j]]


def summary(frame: pd.DataFrame) -> str:
    times = frame.index.get_level_values(-1)
    labelled = pd.api.types.is_string_dtype(times)
    first, last = (times[0], times[-1]) if labelled else (times.min(), times.max())
    groups = f" in {counted(len(frame.index.levels[0]), 'group')}" if frame.index.nlevels > 1 else ""
    values = frame.to_numpy()
    # A block at a time, since the array may be a mapped file that is larger than memory.
    blocks = np.array_split(values, 1 + values.size // 2**22, axis=int(values.flags.f_contiguous))
    gaps = sum(int(np.isnan(block).sum()) for block in blocks)
    return printable(
        f"read {counted(len(frame), 'row')}{groups}, {time_text(first)} to {time_text(last)}; "
        f"{counted(frame.shape[1], 'column')} ({listed(frame.columns, 5)}); "
        f"{counted(gaps, 'missing value')} dropped"
    )

"""From rows of cells, or an array, to the frame that the user asked for."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from hetcp_jax.files import codes, numbers, repeats, series, stack
from hetcp_jax.files.grid import Grid
from hetcp_jax.files.names import Header
from hetcp_jax.files.timeline import Finder, Timeline
from hetcp_jax.text import Notes, counted, listed, one_spelling, printable, quoted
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

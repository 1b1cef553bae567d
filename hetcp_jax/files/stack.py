"""Tables with a row for each year and a column for each month or quarter."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hetcp_jax.files import numbers
from hetcp_jax.files.cells import DATE, MISSING, NUMBER, POINT, has
from hetcp_jax.files.grid import STRING, Grid, Texts
from hetcp_jax.files.names import Header, Schema, named
from hetcp_jax.text import Notes, listed, quoted
from hetcp_jax.times import counters, spellings

_QUARTER = re.compile(r"(?:q|qtr|quarter|t)\W?([1-4])|([1-4])(?:q|(?:st|nd|rd|th) (?:quarter|qtr))")


def periods(head: Header, body: Grid, years: int) -> list[int]:
    """The columns of the twelve months or four quarters, if the table has them beside column `years`."""
    kinds = body.kinds[:, years]
    if not (kinds & POINT).all():
        return []
    values = numbers.to_floats(body.cells[:, years], kinds, False)
    if not counters.within(values, counters.YEARS) or (values % 1).any():
        return []
    for count, number in ((12, _month), (4, _quarter)):
        found = {j: n for j, name in enumerate(head.written) if (n := number(name.lower()))}
        # In any other order, such as October to September, the year of a cell is not known.
        if list(found.values()) == list(range(1, count + 1)):
            return list(found)
    rest = [j for j in np.flatnonzero(body.kinds.any(axis=0)).tolist() if j > years]
    # Without names, a thirteenth column is the year's mean or total.
    return rest[:12] if len(rest) in (12, 13) and not any(head.written) else []


def _month(name: str) -> int | None:
    match = re.fullmatch(r"m?(0?[1-9]|1[0-2])", name)
    return int(match[1]) if match else spellings.month_number(name)


def _quarter(name: str) -> int | None:
    match = _QUARTER.fullmatch(name)
    return int(match[1] or match[2]) if match else {"i": 1, "ii": 2, "iii": 3, "iv": 4}.get(name)


def stacked(
    head: Header, body: Grid, years: int | None, by: Collection[int], notes: Notes
) -> tuple[Header, Grid]:
    """The table with a row for each month or quarter: its labels, then its time, then `value`."""
    columns = [] if years is None else periods(head, body, years)
    if years is None or not columns:
        raise ValueError(
            "--stack needs a column of years, and columns for January to December or Q1 to Q4 in that "
            f"order; the columns are {listed(head.names, 30)}"
        )
    others = [j for j in np.flatnonzero(body.kinds.any(axis=0)).tolist() if j != years and j not in columns]
    labels = [j for j in others if j in by or not has(body.kinds[:, j], NUMBER).any()]
    unit, form = ("month", "{:.0f}-{:02}") if len(columns) == 12 else ("quarter", "{:.0f}Q{}")
    left_out = [head.names[j] for j in others if j not in labels]
    notes.add(
        f"stacked {quoted(head.names[columns[0]])} to {quoted(head.names[columns[-1]])} into 'value'"
        + (f", and left out {listed(left_out)}" if left_out else "")
    )
    year = numbers.to_floats(body.cells[:, years], body.kinds[:, years], False)
    # Oldest year first, so that the rows are in time order however the table ran.
    rows = np.repeat(np.argsort(year, kind="stable"), len(columns))
    within = np.tile(np.arange(len(columns)), len(body))
    at = rows, np.array(columns)[within]
    times = np.array(list(map(form.format, year[rows].tolist(), (within + 1).tolist())), STRING)
    long = replace(
        body.rows(rows),
        cells=Texts(
            np.column_stack([body.cells[rows][:, labels], times, body.cells[at]]), np.arange(len(rows))
        ),
        numbers=None,
        kinds=np.column_stack(
            [body.kinds[:, labels][rows], np.full_like(body.kinds[at], DATE), body.kinds[at]]
        ),
    )
    # The months before the record began and after it ended are no gaps.
    filled = np.flatnonzero(long.kinds[:, -1] & ~np.uint16(MISSING))
    span = slice(filled[0], filled[-1] + 1) if len(filled) else slice(None)
    names = named([*(head.names[j] for j in labels), unit, "value"], [], notes)
    schema = Schema(floats={len(labels) + 1: np.result_type(*map(head.schema.precision, columns))})
    return replace(names, schema=schema), long.rows(span)

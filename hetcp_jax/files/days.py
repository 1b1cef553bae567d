"""A file of dates, such as holidays, with or without a header and other columns."""

import os

import numpy as np
import pandas as pd

from hetcp_jax.files import delimited
from hetcp_jax.files.cells import DATE, has
from hetcp_jax.files.names import named
from hetcp_jax.files.source import decode, is_workbook, load
from hetcp_jax.files.timeline import Finder
from hetcp_jax.text import Notes, printable, quoted, warn


def _dates(path: str | os.PathLike[str], date_order: str | None, notes: Notes) -> pd.Index:
    data = load(path)
    if is_workbook(data):
        from hetcp_jax.files import workbook

        grid = workbook.read(data, None, (), notes)
    else:
        grid = delimited.read(decode(data, None, notes), None, None, ())
    dated = has(grid.kinds, DATE) if len(grid) else np.zeros((0, 1), bool)
    if not dated.any():
        raise ValueError("it holds no dates; write one on each line, as in 2024-12-25")
    column = int(dated.sum(0).argmax())
    rows = np.flatnonzero(dated[:, column])
    for row in np.flatnonzero(~dated[:, column] & (grid.cells[:, column] != "")).tolist():
        if row > rows[0] and not str(grid.cells[row, 0]).startswith("#"):
            raise ValueError(f"{grid.place(row)} has {quoted(grid.cells[row, column])}, which is no date")
    header = named([f"column {j + 1}" for j in range(dated.shape[1])], [], notes)
    others = set(range(dated.shape[1])) - {column}
    return Finder(grid.rows(rows), header, np.arange(len(rows)), date_order, notes).find(column, others).index


def read_days(path: str | os.PathLike[str], date_order: str | None = None) -> pd.Index:
    """Those of the column that has the most."""
    notes = Notes()
    try:
        days = _dates(path, date_order, notes)
    except ValueError as error:
        raise ValueError(printable(f"the holidays in {os.path.basename(path)}: {error}")) from None
    for doubt in notes.doubts:
        warn(f"the holidays in {printable(os.path.basename(path))}: {doubt}")
    return days

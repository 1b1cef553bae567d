"""From cells to floats: settle the decimal mark, convert, and say how marks were read."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hetcp_jax.files.cells import (
    BOOLEANS,
    COMMA,
    CURRENCIES,
    DATE,
    KIND,
    MARKED,
    NUMBER,
    PLAIN,
    POINT,
    TEXT,
    WHOLE,
    has,
    is_ambiguous,
    split_marks,
)
from hetcp_jax.files.grid import STRING, Grid
from hetcp_jax.text import Notes, counted, listed, quoted, to_ascii

_ORNAMENTS = CURRENCIES + "%()' "
_TO_PLAIN = {
    False: str.maketrans("dD", "ee", _ORNAMENTS + ","),
    True: str.maketrans("dD,", "ee.", _ORNAMENTS + "."),
}
_READINGS = {
    "bound": "read <x as half its bound, and >x as its bound,",
    "magnitude": "read K, M and B as thousands, millions and billions",
    "footnote": "ignored flags and footnote marks",
}


def is_numeric(kinds: np.ndarray) -> np.ndarray:
    """Which columns have numbers, and no more words than numbers."""
    numbers = has(kinds, NUMBER).sum(axis=0)
    return (numbers > 0) & (numbers >= has(kinds, TEXT | DATE).sum(axis=0))


def decimal_commas(
    body: Grid, columns: Sequence[int], names: list[str], decimal: str | None, notes: Notes
) -> np.ndarray:
    """Whether each column has a decimal comma: by its own cells, or else by the rest of the table."""
    if decimal:
        return np.full(len(columns), decimal == ",")
    points, commas = (((body.kinds & NUMBER) == mark).sum(axis=0) for mark in (POINT, COMMA))
    numeric = is_numeric(body.kinds)
    seen = set((commas > points)[numeric & (points + commas > 0)].tolist())
    result = (commas > points)[columns]
    undecided = np.flatnonzero(((points + commas == 0) & is_ambiguous(body.kinds).any(axis=0))[columns])
    if len(seen) == 1:
        result[undecided] = seen.pop()
        return result
    guesses = []
    for i in undecided.tolist():
        j = columns[i]
        row = np.argmax(is_ambiguous(body.kinds[:, j]))
        example = str(body.cells[row, j])
        if "." in example and body.delimiter == ",":
            continue
        # If every cell has the mark, a wrong guess is only a change of units, which no test notices.
        if has(body.kinds[:, j], WHOLE).any() and body.delimiter != ",":
            raise ValueError(
                f"{body.place(row)}, column {quoted(names[j])}: the mark in {quoted(example)} could be for "
                "decimals or thousands; say which is the decimal mark with --decimal . or --decimal ,"
            )
        result[i] = "," in example and body.delimiter == ";"
        if "," in example or body.delimiter == ";":
            guesses.append(f"read {quoted(example)} in {quoted(names[j])} as {parse(example, result[i]):g}")
    if guesses:
        notes.doubt(
            f"{guesses[0]}, and others like it; if that is wrong, name the decimal mark with --decimal"
        )
    return result


def parse(text: str, comma: bool) -> float:
    """The value of a cell that is known to be a number."""
    text = to_ascii(text)
    if not (text[0].isdecimal() and text[-1].isdecimal()) and (marked := split_marks(text)):
        return marked.value(parse(marked.number, comma))
    if text[-1].isalpha():
        return BOOLEANS[text.lower()] if text.lower() in BOOLEANS else float(text)  # or infinity
    plain = text.translate(_TO_PLAIN[bool(comma)])
    return -float(plain.rstrip("-")) if "(" in text or plain.endswith("-") else float(plain)


def to_floats(cells: np.ndarray, kinds: np.ndarray, comma: bool) -> np.ndarray:
    """The values of cells that are known to be numbers, with NumPy's parser wherever it will do."""
    values = np.empty(len(cells))
    plain = has(kinds, PLAIN) & (has(kinds, WHOLE) | (not comma))
    try:
        with np.errstate(over="ignore", under="ignore"):
            values[plain] = cells[plain].astype(float)
    except ValueError:  # such as a typographic minus sign
        plain[:] = False
    values[~plain] = [parse(text, comma) for text in cells[~plain].tolist()]
    return values


def of_cells(body: Grid, rows: np.ndarray, columns: Any, commas: Any) -> np.ndarray:
    """The values of cells that are known to be numbers. `columns` and `commas` are for all, or for each."""
    columns, commas = np.broadcast_to(columns, rows.shape), np.broadcast_to(commas, rows.shape)
    values = np.full(len(rows), np.nan) if body.numbers is None else body.numbers[rows, columns]
    for comma in (False, True):
        if (left := np.isnan(values) & (commas == comma)).any():
            at = rows[left], columns[left]
            values[left] = to_floats(body.cells[at], body.kinds[at], comma)
    return values


def convert(
    body: Grid, columns: Sequence[int], names: list[str], commas: np.ndarray, notes: Notes
) -> np.ndarray:
    """Return the columns as floats. Any cell that is neither a number nor a missing mark is an error."""
    kinds, chosen = body.kinds[:, columns], np.array(columns)
    good = has(kinds, np.where(commas, COMMA, POINT).astype(KIND))
    if (stray := has(kinds, NUMBER | TEXT | DATE) & ~good).any():
        i = int(stray.any(axis=0).argmax())
        raise ValueError(
            _stray_message(body, np.flatnonzero(stray[:, i]), columns[i], names[columns[i]], commas[i])
        )
    values = np.full(kinds.shape, np.nan, order="F") if body.numbers is None else body.numbers[:, columns]
    at, rows = np.nonzero((good & np.isnan(values)).T)
    values[rows, at] = of_cells(body, rows, chosen[at], commas[at])
    ornate = ~has(kinds[rows, at], PLAIN)
    signs = np.strings.find(body.cells[rows[ornate], chosen[at[ornate]]].astype(STRING), "%") >= 0
    if percent := [names[j] for j in chosen[np.unique(at[ornate][signs])]]:
        notes.add(f"percentages keep their digits (5% is 5) in {listed(percent)}")
    if has(kinds, MARKED).any():
        _note_marks(body, columns, names, values, notes)
    return values


def _note_marks(
    body: Grid, columns: Sequence[int], names: list[str], values: np.ndarray, notes: Notes
) -> None:
    """Say once for each sort of mark how it was read."""
    found: dict[str, list[tuple[int, int]]] = {"bound": [], "magnitude": [], "footnote": []}
    for row, i in np.argwhere(has(body.kinds[:, columns], MARKED)).tolist():
        marked = split_marks(to_ascii(body.cells[row, columns[i]]))
        for sort, places in found.items():
            if getattr(marked, sort):
                places.append((row, i))
    for sort, places in found.items():
        if places:
            row, i = places[0]
            cell = quoted(body.cells[row, columns[i]])
            where = listed([names[columns[i]] for i in sorted({i for _, i in places})])
            tell = notes.doubt if sort == "bound" else notes.add
            tell(
                f"{_READINGS[sort]} in {counted(len(places), 'cell')} of {where}: "
                f"{cell} on {body.place(row)} is {values[row, i]:,.12g}"
            )


def _stray_message(body: Grid, rows: np.ndarray, column: int, name: str, comma: bool) -> str:
    cell = quoted(body.cells[rows[0], column])
    where = f"{body.place(rows[0])}, column {quoted(name)}"
    more = f" ({counted(len(rows), 'such cell')})" if len(rows) > 1 else ""
    if has(body.kinds[rows[0], column], NUMBER):
        mark = "comma" if comma else "point"
        return f"{where}: {cell} is not a number with a decimal {mark}{more}; correct it, or use --decimal"
    return (
        f"{where}: {cell} is not a number{more}; correct it, treat it as a gap with --missing {cell}, "
        "or choose other columns with --column"
    )

"""Text tables: find the delimiter, and split the lines with it."""

import csv
import itertools
import re
from collections.abc import Collection, Iterator

import numpy as np

from hetcp_jax.files import aligned, limits
from hetcp_jax.files.cells import MISSING, NUMBER, VALUE, classify, has
from hetcp_jax.files.grid import Grid, Row, build
from hetcp_jax.text import quoted

SPACE = " "
ONE_COLUMN = "\0"  # occurs in no text, so it splits nothing
_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACE, "none": ONE_COLUMN}

# Enough lines to get past any preamble, and enough of each to see a few fields.
_SAMPLE_LINES, _SAMPLE_WIDTH = 500, 400


def read(text: str, delimiter: str | None, decimal: str | None, missing: Collection[str]) -> Grid:
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    if declared:
        text = "\n" + text[declared.end() :]
    if delimiter is not None:
        delimiter = _NAMED.get(delimiter.lower(), delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise ValueError(f"--delimiter is {quoted(delimiter)}; give one character, tab, space or none")
    delimiter = delimiter or (declared[1] if declared else _detect(text, decimal))
    return build(_rows(text, delimiter), missing, delimiter)


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]+\n?|\n+", text))


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    number = 0

    def counting() -> Iterator[str]:
        nonlocal number
        for line in _lines(text):
            number += len(line) if line[0] == "\n" else 1
            if len(line) > limits.MAX_COLUMNS:
                _check_width(line, delimiter)
            yield _comment(line, delimiter) if line[0] == "#" else line

    if delimiter == SPACE:
        ends = aligned.column_ends(counting())
        number = 0
        for line in counting():
            yield number, aligned.fields(line.rstrip("\n"), ends)
        return
    start = 1
    try:
        for cells in csv.reader(counting(), delimiter=delimiter, skipinitialspace=True):
            if number > start and cells:
                _check_quotes(cells, delimiter, start)
            yield start, cells
            start = number + 1
    except csv.Error:
        raise ValueError(
            f"line {start} has a cell of more than {csv.field_size_limit():,} characters; "
            "close its quotation mark, or name the separator with --delimiter"
        ) from None


def _check_width(line: str, delimiter: str) -> None:
    """Refuse a line with too many fields before it is split. Counting stops at twice the limit."""
    mark = re.escape(delimiter)
    fields = re.compile(
        aligned.WORD if delimiter == SPACE else rf'"[^"]*"[^{mark}]*{mark}?|[^{mark}]*{mark}|.+'
    )
    limits.check_shape(1, sum(1 for _ in itertools.islice(fields.finditer(line), 2 * limits.MAX_COLUMNS)))


def _comment(line: str, delimiter: str) -> str:
    """Keep a comment in one cell, unless it could be a header: its numbers must not pass for data."""
    bare = line.strip().replace('"', "")
    fields = [field.strip() for field in bare.split(None if delimiter == SPACE else delimiter)]
    if has(classify(fields[:1]), MISSING)[0]:  # such as #N/A
        return line
    if has(classify(fields), VALUE).any():
        return f'"{bare}"\n'
    return re.sub(r"^# *(?=\w)", "#", bare if line.count('"') % 2 else line)


def _check_quotes(cells: list[str], delimiter: str, line: int) -> None:
    """Refuse a cell of several lines that has swallowed rows of the table."""
    for cell in cells:
        for inner in cell.split("\n")[1:]:
            fields = [field.strip() for field in inner.split(delimiter)]
            if len(fields) >= len(cells) and has(classify(fields), VALUE).any():
                raise ValueError(f"a quotation mark on line {line} is not closed there; close or remove it")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter != SPACE:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    return aligned.split(line)


def _detect(text: str, decimal: str | None) -> str:
    """Choose the delimiter that leaves the most digits inside numbers and dates."""
    wanted = (line.strip("\n") for line in _lines(text) if line.strip() and not line.startswith("#"))
    sample = [line[:_SAMPLE_WIDTH] for line in itertools.islice(wanted, _SAMPLE_LINES)]
    scores = {mark: _digits_understood(sample, mark) for mark in ("\t", ";", "|", ",", SPACE, ONE_COLUMN)}
    best = max(("\t", ";", "|", ","), key=scores.__getitem__)
    # Spaces also find the digits in titles and labels, so they must do far better than a real delimiter.
    if best != "," and 2 * scores[best] >= max(scores[SPACE], scores[ONE_COLUMN]):
        return best
    best = max((",", SPACE), key=scores.__getitem__)
    return best if scores[best] > scores[ONE_COLUMN] else _one_column_or_more(sample, best, decimal)


def _digits_understood(sample: list[str], delimiter: str) -> float:
    total = 0.0
    for row in (_split(line, delimiter) for line in sample):
        if len(row) > 1 or delimiter == ONE_COLUMN:
            # A lone column of times holds no series, so in 08:00:00,514 the comma starts a value.
            values = has(classify(row), NUMBER if delimiter == ONE_COLUMN else VALUE)
            # True and False count as one digit.
            digits = sum(sum(map(str.isdigit, cell)) or 1 for cell in itertools.compress(row, values))
            if delimiter == SPACE:  # prose has numbers too, but mostly words
                digits *= values.mean() * (not any(cell.endswith((",", ";")) for cell in row))
            total += digits
    return total


def _one_column_or_more(sample: list[str], delimiter: str, decimal: str | None) -> str:
    """Decide whether lines such as `12,5` or `1 250` are one number or two."""
    numeric = np.flatnonzero(has(classify([line.strip() for line in sample]), NUMBER))
    if (
        sample
        and (sample[0].startswith(delimiter + "0") or f'"{delimiter}' in sample[0])
        and delimiter != SPACE
    ):
        return delimiter  # no number starts so, but the header that pandas writes does
    rows = [_split(sample[i], delimiter) for i in numeric]
    widths = {len(row) for row in rows}
    if widths <= {1}:
        return ONE_COLUMN
    names = len(_split(sample[numeric[0] - 1], delimiter)) if numeric[0] else 0
    counter = [int(row[0]) for row in rows if row[0].isdecimal()]
    if len(widths) == 1 and (
        names in widths or (len(counter) == len(rows) > 2 and set(np.diff(counter)) in ({1}, {-1}))
    ):
        return delimiter
    if names == 1 or decimal == "," or (len(widths) > 1 and (names == 0 or delimiter == SPACE)):
        return ONE_COLUMN
    if delimiter == SPACE:
        return SPACE
    example = next(sample[i] for i, row in zip(numeric, rows, strict=True) if len(row) > 1)
    raise ValueError(f"{quoted(example)} could be one number or two; use --delimiter none or --delimiter ,")

"""Text tables: find the delimiter, and split the lines with it."""

import contextlib
import csv
import functools
import io
import itertools
import re
import warnings
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from hetcp_jax.files import aligned, limits
from hetcp_jax.files.cells import (
    COMMA,
    DATE,
    KIND,
    MISSING,
    NUMBER,
    PLAIN,
    POINT,
    TEXT,
    VALUE,
    WHOLE,
    classify,
    has,
)
from hetcp_jax.files.grid import Grid, Row, build, extended
from hetcp_jax.text import quoted

SPACE = " "
ONE_COLUMN = "\0"  # occurs in no text, so it splits nothing
_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACE, "none": ONE_COLUMN}

# Enough lines to get past any preamble, and enough of each to see a few fields.
_SAMPLE_LINES, _SAMPLE_WIDTH = 500, 400
# At least so many lines and characters are read cell by cell.
_HEAD_LINES, _HEAD_CHARACTERS = 6, 50_000
# From so many columns on, pandas is faster if it reads all rows at once and is told no types.
_WIDE = 100


def read(text: str, delimiter: str | None, decimal: str | None, missing: Collection[str]) -> Grid:
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    if declared:
        text = "\n" + text[declared.end() :]
    if delimiter is not None:
        delimiter = _NAMED.get(delimiter.lower(), delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise ValueError(f"--delimiter is {quoted(delimiter)}; give one character, tab, space or none")
    delimiter = delimiter or (declared[1] if declared else _detect(text, decimal))
    # The first lines show the layout, and the later ones may then be left to a parser that is far quicker.
    end = max(_HEAD_CHARACTERS, sum(map(len, itertools.islice(_lines(text), _HEAD_LINES))))
    end = text.find("\n", end) + 1
    if 0 < end < len(text) and not text.count('"', 0, end) % 2:
        head, rest = build(_rows(text[:end], delimiter), missing, delimiter), text[end:].rstrip("\n").encode()
        if len(head) and rest:
            lines = rest.count(b"\n") + 1
            limits.check_shape(len(head) + lines - 2 * rest.count(b"\n\n"), head.widths[-1])
            if grid := _with_regular_rows(head, rest, lines, text.count("\n", 0, end) + 1, missing):
                return grid
    return build(_rows(text, delimiter), missing, delimiter)


def _with_regular_rows(
    head: Grid, rest: bytes, lines: int, first: int, missing: Collection[str]
) -> Grid | None:
    """None unless each of the `lines` in the `rest` is a full row. Plain numbers are not kept as text."""
    mark, width, sample = str(head.delimiter), head.kinds.shape[1], head.rows(slice(len(head) // 2, None))
    if mark == SPACE or rest.count(mark.encode()) != lines * (width - 1) or b"\n#" in b"\n" + rest:
        return None
    sure = {kind: np.asarray(((sample.kinds & NUMBER) == kind).any(axis=0)) for kind in (POINT, COMMA)}
    kind, gaps = COMMA if sure[COMMA].any() else POINT, has(sample.kinds, MISSING)
    plain = np.asarray(has(sample.kinds, NUMBER).any(axis=0) & ~has(sample.kinds, TEXT | DATE).any(axis=0))
    if kind == COMMA and (mark == "," or sure[POINT].any()):
        return None
    read = functools.partial(_parsed, rest, mark, width, decimal="," if kind == COMMA else ".")

    def spell(columns: list[int]) -> np.ndarray:
        return np.frompyfunc(str.strip, 1, 1)(read(usecols=columns, dtype=object, na_filter=False).to_numpy())

    try:
        known = ["", *set(sample.cells[np.nonzero(gaps)].tolist())]
        words = dict.fromkeys(np.flatnonzero(~plain).tolist(), object)
        frame = read(dtype=words if width < _WIDE else None, na_values=known)
    except ValueError:
        return None
    if len(frame) != lines or not isinstance(frame.index, pd.RangeIndex):
        return None
    types = np.array([dtype.kind for dtype in frame.dtypes])
    # Between semicolons, 1.234 is no decimal unless another cell shows that.
    typed = np.isin(types, ["i", "u"]) | ((types == "f") & (sure[kind] | (mark == ",")))
    numbers = np.full((len(head) + lines, width), np.nan, order="F")
    numbers[len(head) :, typed] = frame.loc[:, typed].to_numpy(float)
    kinds = np.full(numbers.shape, kind | PLAIN * (kind == POINT), KIND, "F")
    kinds[:, types != "f"] = NUMBER | WHOLE | PLAIN
    if (unsure := np.flatnonzero(~sure[kind] & (types == "f"))).size:
        own = numbers[:, unsure]
        kinds[:, unsure] = np.where(own == np.round(own), KIND(NUMBER | WHOLE | PLAIN), kinds[:, unsure])
    np.copyto(kinds, np.array(gaps.any(axis=0) * MISSING, KIND), where=np.isnan(numbers))
    texts = {}
    for j in np.flatnonzero(~plain).tolist():
        with contextlib.suppress(TypeError):  # it holds numbers, or a gap that has lost its spelling
            texts[j] = list(map(str.strip, frame[j].tolist()))
    if others := [j for j in np.flatnonzero(~typed).tolist() if j not in texts]:
        texts |= dict(zip(others, spell(others).T.tolist(), strict=True))
    return extended(head, first, numbers, kinds, texts, missing, spell)


def _parsed(data: bytes, delimiter: str, width: int, **options: Any) -> pd.DataFrame:
    options |= {"names": range(width), "header": None, "keep_default_na": False, "skip_blank_lines": False}
    if np.lib.NumpyVersion(pd.__version__) < "3.1.0":  # until then the usual parser missed the last digit
        options["float_precision"] = "round_trip"
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        return pd.read_csv(
            io.BytesIO(data), sep=delimiter, skipinitialspace=True, low_memory=width < _WIDE, **options
        )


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
    rows = [row for line in sample if len(row := _split(line, delimiter)) > 1 or delimiter == ONE_COLUMN]
    # A lone column of times holds no series, so in 08:00:00,514 the comma starts a value.
    are_values = has(
        classify([cell for row in rows for cell in row]), NUMBER if delimiter == ONE_COLUMN else VALUE
    )
    total, marks = 0.0, iter(are_values.tolist())
    for row in rows:
        values = list(itertools.compress(row, itertools.islice(marks, len(row))))
        digits: float = sum(
            sum(map(str.isdigit, cell)) or 1 for cell in values
        )  # True and False count as one
        if delimiter == SPACE:  # prose has numbers too, but mostly words
            digits *= len(values) / len(row) * (not any(cell.endswith((",", ";")) for cell in row))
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

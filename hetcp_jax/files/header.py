"""Finding the row of names among the rows above a table, and checking that the data lines up with it."""

import re
from dataclasses import replace

import numpy as np

from hetcp_jax.files.cells import CLOCK, DATE, MARKED, MISSING, NUMBER, PLAIN, TEXT, VALUE, WHOLE, has
from hetcp_jax.files.delimited import SPACE
from hetcp_jax.files.grid import Grid
from hetcp_jax.files.layout import Layout, could_be_data
from hetcp_jax.files.names import Header, named
from hetcp_jax.text import Notes, counted, quoted
from hetcp_jax.times.spellings import is_sentence, names_time

_TALLEST_HEADER = 30
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%°$€£].*|units?:?|percent|pct|usd|eur|bn|k?g|[kcm]?m|m/s|s|deg[cf]"
    r"|\d+[sdn]",  # the width and type of a field, in the RDB files of the US Geological Survey
    re.IGNORECASE,
)


def split(grid: Grid, layout: Layout, header_row: int | None, notes: Notes) -> tuple[Header, Grid]:
    """Return the header and the rows of data."""
    rows = layout.rows
    if header_row is None and _starts_with_names(grid, layout):
        rows = rows[1:]
    contiguous = rows[-1] - rows[0] + 1 == len(rows)
    body = grid.rows(slice(rows[0], rows[-1] + 1) if contiguous else rows)
    if body.delimiter == SPACE:
        body = _without_remarks(body, notes)
    above = _rows_above(grid, rows[0], body) if header_row is None else _given_row(grid, header_row)
    texts = {row: _aligned(grid, row, body) for row in above}
    if not above:
        _check_widths(body, 0, notes)
        if header_row is None:
            notes.add("found no header, so the columns are numbered; --header-row names its line")
        header = named([""] * grid.kinds.shape[1], [], notes)
    else:
        used = np.flatnonzero(body.kinds.any(axis=0))
        main = max(above, key=lambda row: _merit(grid, row, texts[row], used, layout.key, row == above[0]))
        written = texts.pop(main)
        last_named = max((j for j, name in enumerate(written) if name), default=0)
        _check_widths(body, max(grid.widths[main], last_named + 1), notes)
        if (key := layout.key) is not None and not names_time(written[key]):
            labels = (row[key] for row in texts.values() if row[key].isalpha())
            written[key] = next(filter(names_time, labels), written[key])
        header = named(written, list(texts.values()), notes)
    if header_row is None and rows[0] > len(above[:1]):
        source = f"took the names from {grid.place(main)} and " if above else ""
        skipped = [row for row in range(rows[0]) if not above or row != main]
        # A title, or a setting such as "Rows,25", has an empty line or the header between it and the data.
        borders = not grid.after_gap[skipped[-1] + 1] and (
            skipped[-1] + 1 == rows[0] or has(grid.kinds[skipped[-1]], DATE).any()
        )
        tell = notes.doubt if borders and could_be_data(grid, skipped[-1], layout) else notes.add
        tell(
            f"{source}skipped {counted(len(skipped), grid.unit)} above the data, "
            f"ending with {grid.place(skipped[-1])}: {quoted(grid.text(skipped[-1]), 40)}"
        )
    return header, body


def _starts_with_names(grid: Grid, layout: Layout) -> bool:
    """Whether the first row that looked like data is a header with numbers in it, such as `0,1,2`."""
    first, rest = layout.rows[0], grid.kinds[layout.rows[1:200]]
    if not len(rest) or (first and not grid.after_gap[first] and grid.kinds[first - 1, 1:].any()):
        return False
    kinds = grid.kinds[first]
    numeric = has(rest, VALUE).any(axis=0)
    label, *names = grid.cells[first, : grid.widths[first]].tolist()
    if grid.delimiter == SPACE and grid.widths[first] < grid.widths[layout.rows[1]]:
        label, names = "", [label, *names]
    if names and names == [str(j) for j in range(len(names))] and (not label or names_time(label)):
        return bool(label or rest[:, 0].all())  # as pandas numbers its columns
    if has(kinds[numeric], MARKED).all() and not has(rest, MARKED).any() and numeric.sum() > 1:
        return True  # such as 0.5M, 1.5M
    if has(kinds, DATE).any() or not has(kinds[numeric], WHOLE | TEXT | MISSING).all():
        return False
    if has(kinds[numeric], TEXT).any():
        return True
    cells = grid.cells[first, numeric].tolist()
    if len(cells) < 2 or not all(map(str.isdecimal, cells)):
        return False
    steps = np.diff([float(cell) for cell in cells])
    fractional = has(rest[:, numeric], WHOLE).mean(axis=0) < 0.5
    if fractional.all():
        return bool((steps > 0).all())
    counts = (steps == 1).all() and (float(cells[0]) <= 1 or len(cells[0]) == 4)
    return bool(counts and (len(cells) > 4 or (fractional.any() and layout.key is None)))


def _given_row(grid: Grid, header_row: int) -> list[int]:
    rows = np.flatnonzero(grid.lines == header_row).tolist()
    if header_row and not rows:
        raise ValueError(f"--header-row is {header_row}, but {grid.unit} {header_row} is empty")
    return rows


def _without_remarks(body: Grid, notes: Notes) -> Grid:
    """Between spaces, words after the last value of some rows are remarks, such as "Provisional"."""
    numeric = np.flatnonzero(2 * has(body.kinds, VALUE | MISSING).sum(axis=0) > len(body))
    width = body.widths.min()
    longer = np.flatnonzero(body.widths > width)
    if (
        not len(longer)
        or not (has(body.kinds[longer, width], TEXT) | (body.cells[longer, width] == "*")).all()
    ):
        return body
    # A label of two words would have pushed a word into a column of values.
    if ((body.kinds[longer][:, numeric[numeric < width]] & (TEXT | MARKED)) == TEXT).any():
        return body
    remark = " ".join(body.cells[longer[0], width:].tolist()).strip()
    notes.add(
        f"ignored the remark at the end of {counted(len(longer), 'row')}, "
        f"from {body.place(longer[0])}: {quoted(remark)}"
    )
    kinds = body.kinds.copy()
    kinds[:, width:] = 0
    return replace(body, kinds=kinds, widths=np.minimum(body.widths, width))


def _rows_above(grid: Grid, first: int, body: Grid) -> list[int]:
    """The block of rows just above the data, without titles and sentences."""
    used = np.flatnonzero(body.kinds.any(axis=0))
    rows: list[int] = []
    below_prose = True  # names in a comment come after its sentences
    for row in range(first - 1, max(first - 1 - _TALLEST_HEADER, -1), -1):
        cells = grid.cells[row, : grid.widths[row]].tolist()
        is_comment = cells[0].startswith("#") and cells[0] != "#"
        if grid.delimiter == SPACE:
            # One name may be lacking: that of a clock or, except in a comment, that of the row labels.
            lacking = not is_comment or has(body.kinds[0], CLOCK).any()
            fits = 0 <= body.widths.max() - grid.widths[row] <= lacking or len(used) == 1
            # And the remarks may have a name.
            fits |= (
                row == first - 1
                and not is_comment
                and grid.widths[row] == body.widths.max() + 1 <= grid.widths[first:].max()
            )
        else:
            fits = len(used) == 1 or grid.kinds[row, used[0] + 1 :].any()
        if (is_comment or grid.delimiter == SPACE) and is_sentence(cells, is_comment):
            below_prose = False
        elif (
            fits
            and set(grid.text(row)) - set("#-=:`_ ")
            and (below_prose or not is_comment or names_time(cells[0]))
        ):
            rows.insert(0, row)
        if rows and grid.after_gap[row]:
            break
    return rows


def _aligned(grid: Grid, row: int, body: Grid) -> list[str]:
    """The cells of a header row, moved over where it has no field for the row labels or the clock."""
    cells = [" ".join(cell.split()) for cell in grid.cells[row].tolist()]
    cells[0] = cells[0].removeprefix("#").strip()  # NumPy and gnuplot write the header as a comment
    width = body.widths[0]
    if grid.widths[row] != width - 1 or not body.kinds[:, width - 1].any():
        return cells
    if grid.delimiter == SPACE and has(body.kinds[0, 1], CLOCK):
        return [cells[0], "", *cells[1:-1]]
    labels = body.cells[:100, 0].tolist()
    counts = labels in ([str(i + start) for i in range(len(labels))] for start in (0, 1))
    if grid.delimiter == SPACE and has(body.kinds[:100, 0], PLAIN).all() and all(map(str.isascii, labels)):
        steps = np.diff(np.array(labels, float).clip(-1e99, 1e99))
        counts = len(steps) > 1 and steps[0] != 0 and bool(np.allclose(steps, steps[0]))
    # R writes row names with no field above them. A date column is one only if the header does not name it.
    is_label = counts or (not has(body.kinds[:, 0], NUMBER).any() and _could_be_row_names(grid, row))
    return ["", *cells[:-1]] if is_label and not names_time(cells[0]) else cells


def _could_be_row_names(grid: Grid, row: int) -> bool:
    """Rule out a last column that is the decimals of the one before, cut off by an unquoted comma."""
    last = grid.kinds[row + 1 : row + 100, grid.widths[row]]
    return grid.delimiter != "," or not has(last[has(last, NUMBER)], WHOLE).all()


def _merit(
    grid: Grid, row: int, cells: list[str], used: np.ndarray, key: int | None, is_top: bool
) -> tuple[float, ...]:
    """How much a row looks like the names of the columns, as against their groups, units or details."""
    series = [cells[j] for j in used if j != key and cells[j]]
    label = "" if key is None else cells[key]
    return (
        bool(series) and names_time(label) and bool(has(grid.kinds[row], TEXT).sum() > 1),
        not series or not all(map(_UNIT.fullmatch, series)),
        not str(grid.cells[row, 0]).startswith("#") or names_time(label),
        len(set(series)),
        has(grid.kinds[row], TEXT).sum() > has(grid.kinds[row], VALUE).sum(),
        key is not None and is_top and not label,
        row,
    )


def _check_widths(body: Grid, named_width: int, notes: Notes) -> None:
    """Refuse rows whose cells may have slid into other columns."""
    usual = int(np.bincount(body.widths).argmax())
    if body.delimiter == SPACE:
        width, wrong = usual, np.flatnonzero(body.widths != usual)
        advice = "put a mark such as NA in empty cells, and quotes around text with spaces"
    else:
        # Columns may lack a name, but in a comma file they are more likely the far end of a number.
        width = named_width if named_width and body.delimiter == "," else max(named_width, usual)
        last = body.kinds[:, width - 1] != 0
        pushed = (body.widths > max(width, usual)) & last & (last.mean() < 0.5)
        wrong = np.flatnonzero(body.kinds[:, width:].any(axis=1) | pushed)
        advice = "put quotes around numbers and text that hold the delimiter, or name every column"
    if len(wrong):
        raise ValueError(
            f"{body.place(wrong[0])} has {counted(body.widths[wrong[0]], 'field')} instead of {width}: "
            f"{quoted(body.text(wrong[0]))}; {advice}"
        )
    filled = np.flatnonzero(body.kinds.any(axis=0))[-1] + 1
    short = np.flatnonzero(body.widths < filled)
    if len(short):
        notes.doubt(
            f"took the last cells as missing in {counted(len(short), 'short row')}, "
            f"from {body.place(short[0])}: {quoted(body.text(short[0]))}"
        )

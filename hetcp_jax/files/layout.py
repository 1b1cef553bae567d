"""Which rows of a grid are the table, as against titles, comments, totals, footnotes and later tables."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from hetcp_jax.files.cells import DATE, MARKED, MISSING, NUMBER, PLAIN, TEXT, VALUE, WHOLE, has
from hetcp_jax.files.delimited import SPACE
from hetcp_jax.files.grid import Grid
from hetcp_jax.files.numbers import of_cells
from hetcp_jax.text import Notes, counted, quoted

MIN_RUN = 10  # fewer values in a column cannot be tested, so they are more likely a preamble than the data

# The first run of values is sought in this corner of the grid.
_SEARCH_ROWS, _SEARCH_COLUMNS = 5000, 100
_LONGEST_PREAMBLE = 50
# An unsure row is kept if it lies between rows of data, so that a later stage can say what is wrong with it.
_DATA, _UNSURE, _ASIDE, _HEADING = range(4)
_TOTAL = re.compile(
    r"(\d{4} )?(grand |sub-?)?(totals?|totale|sum|summe|gesamt|insgesamt|average|avg|mean|mittelwert|moyenne"
    r"|median|min(imum)?|max(imum)?|count|std|stdev)\b.{0,20}",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    """The rows of the table, and the column of dates or counts, if any, that marks a row as one of them."""

    rows: np.ndarray
    key: int | None


def turn_upright(grid: Grid, time_along: str | None, notes: Notes) -> Grid:
    """Transpose a table whose time runs from left to right."""
    if time_along == "rows":
        return grid
    top = next((row for row in range(min(len(grid), _LONGEST_PREAMBLE)) if _is_row_of_times(grid, row)), None)
    if time_along is None:
        one_row = len(grid) == 1 and has(grid.kinds, NUMBER).sum() >= MIN_RUN
        if not one_row and (top is None or has(grid.kinds[top + 1 :, 0], DATE).any()):
            return grid
        notes.add("time runs across the columns, so each row is a series; if not, use --time-along rows")
    grid = grid.rows(slice(top, None)).transposed()
    if top is None:
        return grid
    # Eurostat follows the column of each time with one for its flags.
    begun = np.maximum.accumulate(has(grid.kinds[:, 0], VALUE))
    return grid.rows(np.flatnonzero(~begun | (grid.kinds[:, 0] != 0) | has(grid.kinds, VALUE).any(axis=1)))


def _is_row_of_times(grid: Grid, row: int) -> bool:
    kinds = grid.kinds[row]
    if has(kinds, DATE).sum() >= MIN_RUN:
        return not has(kinds, NUMBER).any()
    numbers = has(kinds, NUMBER | MARKED)
    columns = np.flatnonzero(numbers)
    years = _whole_numbers(grid, np.full(len(columns), row), columns)
    consecutive = len(years) >= MIN_RUN and set(np.diff(years)) in ({1}, {-1})
    return consecutive and years.min() >= 1500 and years.max() <= 2200


def find_table(grid: Grid, header_row: int | None, notes: Notes) -> Layout:
    """Find the first table, below `header_row` if that is given, and note what else is in the grid."""
    top = int(np.searchsorted(grid.lines, header_row or 0, side="right"))
    layout = _first_table(grid, top, top_is_data=header_row is not None)
    if layout is None:
        found = f"; it starts with {quoted(grid.text(top))}" if top < len(grid) else ""
        raise ValueError(f"the file has no rows of numbers{found}")
    while header_row is None and _is_preamble(grid, layout):
        later = _first_table(grid, layout.rows[-1] + 1, top_is_data=False)
        if later is None or len(later.rows) < len(layout.rows):
            break
        layout = later
    _note_the_rest(grid, layout, notes)
    return layout


def _is_preamble(grid: Grid, layout: Layout) -> bool:
    """Whether the rows are a short list of settings, each a name and a number."""
    if layout.key is not None or len(layout.rows) > _LONGEST_PREAMBLE:
        return False
    kinds = grid.kinds[layout.rows]
    return bool(has(kinds[:, 0], TEXT).all() and has(kinds, NUMBER).sum(axis=1).max() == 1)


def _first_table(grid: Grid, top: int, top_is_data: bool) -> Layout | None:
    """Start from a run of values, and go up and down from it to the nearest heading."""
    grid = grid.rows(slice(top, None))
    run = _first_run(grid.kinds)
    if run is None:
        return None
    key = _key_column(grid.rows(run))
    roles = _roles(grid, run, key)
    for row in np.flatnonzero(roles == _HEADING).tolist():
        if key is not None and _is_page_break(grid, row, key):
            roles[row] = _ASIDE
    headings = np.flatnonzero(roles == _HEADING)
    start = 0 if top_is_data else headings[headings < run.start].max(initial=-1) + 1
    stop = headings[headings > run.start].min(initial=len(grid))
    data = start + np.flatnonzero(roles[start:stop] == _DATA)
    if grid.delimiter == SPACE and len(data):
        # A line with the span of the years, or with the code for a gap, is far shorter than a row.
        full = np.flatnonzero(3 * grid.widths[data] > np.median(grid.widths[data]))
        data = data[full[0] : full[-1] + 1]
    if not len(data):
        return None
    rows = np.arange(data[0], data[-1] + 1)
    return Layout(top + rows[roles[rows] != _ASIDE], key)


def _roles(grid: Grid, run: slice, key: int | None) -> np.ndarray:
    """Judge every row by how it compares with the rows of `run`."""
    sample = grid.kinds[run]
    of_values = has(sample, VALUE).sum(axis=0) >= has(sample, TEXT).sum(axis=0)
    several = (has(sample, VALUE).any(axis=0) & of_values).sum() > 1
    kinds = grid.kinds[:, of_values]
    values, words = has(kinds, VALUE).sum(axis=1), has(kinds, TEXT).sum(axis=1)
    if key is None:
        sure = (values > 0) | ((words == 0) & has(kinds, MISSING).any(axis=1))
    else:
        sure = has(grid.kinds[:, key], DATE if has(sample[:, key], DATE).any() else VALUE)
    # Where rows have labels of any kind, "mean" may be one more, so only the last rows can be totals.
    labelled = key is None and not has(sample[:, 0], VALUE).any() and sample[:, 0].any()
    totals_from = max(len(grid) - 3, 0) if labelled else 0
    groups = set(grid.cells[:totals_from, 0].tolist())
    # A comment with several words may be the header, but not once the data has begun.
    begun = sure if key is not None else values >= values[run].max()
    inside = min(run.start, int(np.argmax(begun)))
    roles = np.where(sure, _DATA, _UNSURE)
    doubtful = ~sure | (has(grid.kinds[:, 0], TEXT) & (key is None))
    for row in np.flatnonzero(doubtful).tolist():
        cells = grid.cells[row].tolist()
        label = next(filter(None, cells))
        if values[row] and row >= totals_from and _TOTAL.fullmatch(label) and label not in groups:
            roles[row] = _ASIDE
        elif key is not None and values[row] and _is_mistyped(cells[key]):
            roles[row] = _DATA
        elif (
            key is not None
            and grid.kinds[row, key] & MARKED
            and cells[key][:4].isdecimal()
            and has(grid.kinds[row], NUMBER | MARKED | MISSING).sum() > 1
        ):
            roles[row] = _DATA  # a year with a footnote
        elif sure[row] or not has(grid.kinds[row], TEXT).any():
            continue
        elif label.startswith("#") and (row >= inside or words[row] < 2):
            roles[row] = _ASIDE
        elif (
            grid.after_gap[row]
            or (words[row] > 1 and not values[row] and len({*cells} - {""}) > 1)
            or (row > run.start and cells in grid.cells[max(run.start - 8, 0) : run.start].tolist())
        ):
            roles[row] = _HEADING
        elif several and not any(cells[1:]) and not (labelled and _is_like_labels(label, grid.cells[run, 0])):
            roles[row] = _ASIDE
    return roles


def _is_page_break(grid: Grid, row: int, key: int) -> bool:
    """Whether a heading repeats an earlier one, and the years above it go straight on below it."""
    if not 0 < row < len(grid) - 1:
        return False
    steps = np.diff(_whole_numbers(grid, np.array([row - 1, row + 1]), key))
    return steps.tolist() == [1] and grid.cells[row].tolist() in grid.cells[:row][:_LONGEST_PREAMBLE].tolist()


def _is_like_labels(label: str, others: np.ndarray) -> bool:
    """Whether a label differs from those of other rows only in its digits, so that its row is a gap."""
    return re.sub(r"\d+", "0", label) in {re.sub(r"\d+", "0", other) for other in others.tolist()}


def _first_run(kinds: np.ndarray) -> slice | None:
    """The first stretch of rows in which some column has no text and mostly values."""
    head = kinds[:_SEARCH_ROWS]
    head = head[:, np.flatnonzero(has(head, VALUE).any(axis=0))[:_SEARCH_COLUMNS]]
    values, words, dates = (
        np.pad(has(head, bits), ((1, 0), (0, 0))).cumsum(axis=0) for bits in (VALUE, TEXT, DATE)
    )
    for length in (MIN_RUN, 5, 3, 2, 1):
        good = (words[length:] == words[:-length]) & (2 * (values[length:] - values[:-length]) > length)
        # A run starts on a value: not in the empty cells beside a title, nor on a release date above numbers.
        stray = has(head[: len(good)], DATE) & (2 * (dates[length:] - dates[:-length]) <= length)
        starts = np.flatnonzero((good & has(head[: len(good)], VALUE) & ~stray).any(axis=1))
        if len(starts):
            # Its first rows may be a header of numbers, so the middle is a safer place to stand.
            return slice(starts[0] + min(length // 2, 2), starts[0] + length)
    return None


def _key_column(sample: Grid) -> int | None:
    dated = np.flatnonzero(2 * has(sample.kinds, DATE).sum(axis=0) > len(sample))
    if len(dated):
        return int(dated[0])
    used = np.flatnonzero(sample.kinds.any(axis=0))
    counts = _whole_numbers(sample, np.arange(len(sample)), used[0])
    steps = np.diff(counts)
    ordered = len(counts) > 1 and ((steps > 0).all() or (steps < 0).all() or counts.min() >= 1000)
    return int(used[0]) if ordered and len(used) > 1 else None


def _whole_numbers(grid: Grid, rows: np.ndarray, columns: Any) -> np.ndarray:
    """The cells as numbers if all are plain and whole, and otherwise nothing."""
    kinds = grid.kinds[rows, columns]
    if has(kinds, MARKED).any():  # such as 2020 [YR2020]
        heads = [re.match(r"[0-9]{4}\b", cell) for cell in grid.cells[rows, columns].tolist()]
        return np.array([float(head[0]) for head in heads if head and all(heads)])
    is_plain = ((kinds & (WHOLE | PLAIN)) == WHOLE | PLAIN).all()
    numbers = of_cells(grid, rows, columns, False) if is_plain else np.zeros(0)
    return numbers if np.isfinite(numbers).all() else np.zeros(0)


def _is_mistyped(label: str) -> bool:
    """Whether a cell that is no time was meant as one, so that its row must not pass for a footnote."""
    return 2 * sum(map(str.isdigit, label)) > len(label) >= 4


def _note_the_rest(grid: Grid, layout: Layout, notes: Notes) -> None:
    first, last = layout.rows[0], layout.rows[-1]
    skipped = first + np.flatnonzero(np.bincount(layout.rows - first) == 0)
    if len(skipped):
        notes.doubt(
            f"skipped {counted(len(skipped), 'row')} of comments, names or totals inside the table, "
            f"from {grid.place(skipped[0])}: {quoted(grid.text(skipped[0]))}"
        )
    if layout.key is None and grid.after_gap[layout.rows[1:]].any():
        notes.add("skipped the empty rows inside the table")
    if last + 1 < len(grid):
        rest = f"{grid.span(last + 1, len(grid) - 1)}: {quoted(grid.text(last + 1))}"
        if has(grid.kinds[last + 1 :], VALUE).any(axis=1).sum() > 2:
            notes.doubt(f"used the first table and ignored the second, on {rest}; --header-row picks another")
        else:
            tell = notes.doubt if could_be_data(grid, last + 1, layout) else notes.add
            tell(f"ignored what follows the table, on {rest}")


def could_be_data(grid: Grid, row: int, layout: Layout) -> bool:
    """Whether a row that was left out has a number where the table has them, or borders a lone column."""
    numeric = has(grid.kinds[layout.rows[:MIN_RUN]], NUMBER).any(axis=0)
    is_next = grid.kinds.shape[1] == 1 and row > layout.rows[-1] and not grid.after_gap[row]
    is_total = _TOTAL.fullmatch(next(filter(None, grid.cells[row].tolist())))
    return bool(is_next or has(grid.kinds[row, numeric], NUMBER).any()) and not is_total

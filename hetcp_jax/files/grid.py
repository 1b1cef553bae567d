"""The rectangle of cells to which every format is reduced."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hetcp_jax.files import limits
from hetcp_jax.files.cells import KIND, classify

STRING = np.dtypes.StringDType()

# Cells are Python strings only this many at a time; in the grid a short one takes 16 bytes.
_CHUNK_CELLS = 50_000

_SPELT_SINGLY = 30

Row = tuple[int, list[str]]


@dataclass(frozen=True, eq=False)
class Texts:
    """The text of some `rows` of a table, indexed like an array.

    Values that a library has parsed are `unspelt` until their text is read, which is seldom. `spell` then
    gives that of whole columns.
    """

    text: np.ndarray
    rows: np.ndarray
    unspelt: np.ndarray | None = None
    spell: Callable[[list[int]], np.ndarray] | None = None

    def __getitem__(self, at: Any) -> Any:
        rows, columns = at if isinstance(at, tuple) else (at, slice(None))
        at = self.rows[rows], columns
        if self.spell and self.unspelt is not None and (wanted := self.unspelt[at]).any():
            left = np.flatnonzero(self.unspelt.any(axis=0))
            needed = np.unique(np.broadcast_to(np.arange(self.text.shape[1]), self.text.shape)[at][wanted])
            # Each call may read the whole file, so a wide table is not spelt column by column.
            needed = left if len(left) > _SPELT_SINGLY else needed
            for j, text in zip(needed, self.spell(needed.tolist()).T, strict=True):
                self.text[len(self.text) - len(text) :, j], self.unspelt[:, j] = text, False
        return self.text[at]


@dataclass(frozen=True)
class Grid:
    """Trimmed cells with their kinds. Empty rows are left out and show as jumps in `lines`."""

    cells: Texts
    kinds: np.ndarray
    lines: np.ndarray  # where each row is in the file, from 1
    widths: np.ndarray  # the number of fields that each row had
    after_gap: np.ndarray  # whether an empty row came just before
    delimiter: str | None = None
    unit: str = "line"
    numbers: np.ndarray | None = None  # those that a library has parsed, and otherwise NaN

    def __len__(self) -> int:
        return len(self.lines)

    def rows(self, which: np.ndarray | slice) -> "Grid":
        names = ["kinds", "lines", "widths", "after_gap"] + ["numbers"] * (self.numbers is not None)
        cells = replace(self.cells, rows=self.cells.rows[which])
        return replace(self, cells=cells, **{name: getattr(self, name)[which] for name in names})

    def transposed(self) -> "Grid":
        height, width = self.kinds.shape
        limits.check_shape(width, height)
        lines, widths, gaps = np.arange(1, width + 1), np.full(width, height), np.zeros(width, bool)
        grid = Grid(
            Texts(self.cells[:].T, np.arange(width)),
            self.kinds.T,
            lines,
            widths,
            gaps,
            self.delimiter,
            "column",
        )
        return grid.rows(np.flatnonzero(grid.kinds.any(axis=1)))

    def place(self, row: int | np.integer) -> str:
        return f"{self.unit} {self.lines[row]}"

    def span(self, first: int, last: int) -> str:
        return (
            self.place(first) if first == last else f"{self.unit}s {self.lines[first]} to {self.lines[last]}"
        )

    def text(self, row: int | np.integer) -> str:
        return " ".join(self.cells[row, np.flatnonzero(self.kinds[row])[:20]].tolist())


def build(
    rows: Iterable[Row], missing: Collection[str], delimiter: str | None = None, unit: str = "line"
) -> Grid:
    """Make a grid from numbered rows of any lengths."""
    blocks, lines, widths = [], [], []
    width = 0
    for chunk in _chunks(rows):
        sizes = [len(cells) for _, cells in chunk]
        lines += [line for line, _ in chunk]
        widths += sizes
        width = max(width, *sizes)
        limits.check_shape(len(lines), width)
        flat = [cell.strip() for _, cells in chunk for cell in cells]
        blocks.append((np.array(sizes), np.array(flat, STRING), classify(flat, missing)))
    cells, kinds = np.zeros((len(lines), width), STRING), np.zeros((len(lines), width), KIND)
    stop = len(lines)
    while blocks:
        counts, block_cells, block_kinds = blocks.pop()
        start = stop - len(counts)
        filled = np.arange(width) < counts[:, None]
        cells[start:stop][filled], kinds[start:stop][filled] = block_cells, block_kinds
        stop = start
    used = kinds.any(axis=1)
    after_gap = np.append(True, ~used)[:-1]
    text = Texts(cells, np.arange(len(lines)))
    grid = Grid(text, kinds, np.array(lines, int), np.array(widths, int), after_gap, delimiter, unit)
    return grid if used.all() else grid.rows(np.flatnonzero(used))


def extended(
    head: Grid,
    first: int,
    numbers: np.ndarray,
    kinds: np.ndarray,
    texts: Mapping[int, list[str]],
    missing: Collection[str],
    spell: Callable[[list[int]], np.ndarray],
) -> Grid:
    """With rows below, from the line `first` on, that a library has parsed.

    Some columns are trimmed `texts`. The others have `kinds` and any `numbers`, and `spell` gives their text.
    Both arrays have room for the rows of the `head`.
    """
    top, width = len(head), kinds.shape[1]
    count, text, unspelt = len(kinds) - top, np.full(kinds.shape, "", object, "F"), kinds != 0
    if top:
        text[:top], kinds[:top], unspelt[:top] = head.cells[:], head.kinds, False
    for j, own in texts.items():
        text[top:, j], kinds[top:, j], unspelt[:, j] = own, classify(own, missing), False
    used = np.asarray(kinds.any(axis=1))
    after_gap = np.r_[head.after_gap, not top or first > head.lines[-1] + 1, ~used[top:-1]]
    lines, widths = np.r_[head.lines, first : first + count], np.r_[head.widths, np.full(count, width)]
    cells = Texts(text, np.arange(len(text)), unspelt, spell)
    grid = Grid(cells, kinds, lines, widths, after_gap, head.delimiter, head.unit, numbers)
    return grid if used.all() else grid.rows(np.flatnonzero(used))


def _chunks(rows: Iterable[Row]) -> Iterator[list[Row]]:
    chunk, size, was_empty = [], 0, False
    for row in rows:
        if row[1] or not was_empty:
            chunk.append(row)
            size += len(row[1]) + 1
        was_empty = not row[1]
        if size >= _CHUNK_CELLS:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk

"""The rectangle of text cells to which every format is reduced."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hetcp_jax.files import limits
from hetcp_jax.files.cells import KIND, classify

STRING = np.dtypes.StringDType()

# Cells are Python strings only this many at a time; in the grid a short one takes 16 bytes.
_CHUNK_CELLS = 50_000

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Grid:
    """Trimmed cells with their kinds. Empty rows are left out and show as jumps in `lines`."""

    cells: np.ndarray
    kinds: np.ndarray
    lines: np.ndarray  # where each row is in the file, from 1
    widths: np.ndarray  # the number of fields that each row had
    after_gap: np.ndarray  # whether an empty row came just before
    delimiter: str | None = None
    unit: str = "line"

    def __len__(self) -> int:
        return len(self.lines)

    def rows(self, which: np.ndarray | slice) -> "Grid":
        fields = ("cells", "kinds", "lines", "widths", "after_gap")
        return replace(self, **{name: getattr(self, name)[which] for name in fields})

    def transposed(self) -> "Grid":
        height, width = self.cells.shape
        limits.check_shape(width, height)
        lines, widths, gaps = np.arange(1, width + 1), np.full(width, height), np.zeros(width, bool)
        grid = Grid(self.cells.T, self.kinds.T, lines, widths, gaps, self.delimiter, "column")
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
    grid = Grid(cells, kinds, np.array(lines, int), np.array(widths, int), after_gap, delimiter, unit)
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

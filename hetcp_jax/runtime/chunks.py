"""How a batch is cut into chunks of few distinct shapes, since each shape costs a compilation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# Short series all share one array length.
_LEAST_WIDTH = 128
# Up to here lengths round up to a power of two. Beyond it padding would cost more than compiling.
_COARSE_WIDTHS = 2**15
# A batch of equal lengths with this many values gets a program of its exact length.
_EXACT_VALUES = 2**21
# A length with this many series gets chunks of its own, in which the basis is tabulated only once.
_COMMON_LENGTH = 64


class Chunk(NamedTuple):
    """Rows of a batch as a (groups, members) array. The members of a group have the same length."""

    rows: np.ndarray
    used: int  # the rest repeat the last row
    width: int


def next_power(count: int, bits: int = 1) -> int:
    """The least power of 2**`bits` from `count` on. Sizes that are rounded like this share a program."""
    return 1 << -(-(int(count) - 1).bit_length() // bits) * bits


def padded_width(nobs: int, tight: bool = False) -> int:
    """The array length for a series. `tight` is for work that grows faster than the length."""
    power = next_power(nobs)
    if tight:
        return -(-nobs // _LEAST_WIDTH) * _LEAST_WIDTH
    if nobs <= _COARSE_WIDTHS:
        return max(power, _LEAST_WIDTH)
    return -(-nobs // (power // 16)) * (power // 16)


def _cut(rows: np.ndarray, shape: tuple[int, int], width: int) -> list[Chunk]:
    size = shape[0] * shape[1]
    parts = (rows[start : start + size] for start in range(0, len(rows), size))
    return [Chunk(np.pad(p, (0, size - len(p)), mode="edge").reshape(shape), len(p), width) for p in parts]


def plan_chunks(nobs: np.ndarray, capacity: Callable[[int], int], devices: int, tight: bool) -> list[Chunk]:
    """Cover every row once. `capacity(width)` is the number of rows that one device should take."""
    lengths, counts = np.unique(nobs, return_counts=True)
    if len(lengths) == 1:
        n = int(lengths[0])
        width = n if tight or n * len(nobs) >= _EXACT_VALUES else padded_width(n)
        members = min(next_power(-(-len(nobs) // devices), bits=3), capacity(width))
        return _cut(np.arange(len(nobs)), (devices, members), width)
    chunks: list[Chunk] = []
    rare: dict[int, list[np.ndarray]] = {}
    groups = np.split(np.argsort(nobs, kind="stable"), np.cumsum(counts)[:-1])
    for n, rows in zip(lengths.tolist(), groups, strict=True):
        width = padded_width(n, tight)
        if len(rows) >= _COMMON_LENGTH:
            chunks += _cut(rows, (devices, min(capacity(width), _COMMON_LENGTH)), width)
        else:
            rare.setdefault(width, []).append(rows)
    for width, parts in rare.items():
        # Each series brings its own basis, which takes several times the room of the series.
        chunks += _cut(np.concatenate(parts), (devices * max(capacity(width) // 8, 1), 1), width)
    return chunks

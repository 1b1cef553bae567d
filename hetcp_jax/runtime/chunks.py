"""How a batch is cut into chunks of few distinct shapes, since each shape costs a compilation."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from hetcp_jax.runtime.devices import Hardware
from hetcp_jax.runtime.effort import is_small

FEW_ROWS = 32
"""Up to so many series of a width go one at a time. One program then serves every small job."""
# All short ones among them lie in arrays of this length.
_SINGLE_WIDTH = 1024
# In larger batches padding counts, and only the shortest series share an array length.
_LEAST_WIDTH = 128
# Up to here lengths round up to a power of two. Beyond it padding would cost more than compiling.
_COARSE_WIDTHS = 2**15
# Series with this many values in all get a program of their own length. If gaps make their lengths differ,
# it is rounded up to a multiple of the second figure, which other gaps will give too.
_EXACT_VALUES, _WIDTH_STEP = 2**21, 16
# What a group costs beyond its members, in series: its basis is tabulated once for all of them.
_GROUP_COST = 8
# What a chunk costs beyond its series, in values, on a CPU and on an accelerator.
_CHUNK_COST = {False: 2**13, True: 2**22}


class Part(NamedTuple):
    """The rows of a batch that share an array length, and so a program."""

    rows: np.ndarray
    width: int
    small: bool  # whether compiling takes far longer than running
    single: bool  # whether the rows go one at a time
    values: int  # in all its series
    shape: tuple[int, int] | None = None  # of its chunks, if that is settled


class Chunk(NamedTuple):
    """Rows of a batch as a (groups, members) array. The members of a group have the same length."""

    rows: np.ndarray
    used: np.ndarray  # False where a row is repeated to fill the array


def next_power(count: int, bits: int = 1) -> int:
    """The least power of 2**`bits` from `count` on. Sizes that are rounded like this share a program."""
    return 1 << -(-(int(count) - 1).bit_length() // bits) * bits


def round_up(count: int) -> int:
    """The least of 5, 6, 7 or 8 times a power of two from `count` on, which adds at most a quarter."""
    step = max(next_power(count) // 8, 1)
    return -(-int(count) // step) * step


def even_share(count: int, most: int) -> int:
    """The size of the fewest equal chunks that hold `count` rows, with up to `most` in each."""
    return min(round_up(-(-count // -(-count // most))), most)


def padded_width(nobs: int, tight: bool = False) -> int:
    """The array length for a series. `tight` is for work that grows faster than the length."""
    power = next_power(nobs)
    if tight:
        return -(-nobs // _LEAST_WIDTH) * _LEAST_WIDTH
    if nobs <= _COARSE_WIDTHS:
        return max(power, _LEAST_WIDTH)
    return -(-nobs // (power // 16)) * (power // 16)


def split_by_width(nobs: np.ndarray, tight: bool, kind: Hashable, cost: int = 1) -> list[Part]:
    """Cover every row once. `kind` stands for the function that will run, at `cost` for each value."""
    lengths, which = np.unique(nobs, return_inverse=True)
    widths = np.array([padded_width(n, tight) for n in lengths.tolist()])[which]
    parts = []
    for width in np.unique(widths).tolist():
        rows = np.flatnonzero(widths == width)
        shortest, longest = int(nobs[rows].min()), int(nobs[rows].max())
        total = int(nobs[rows].sum())
        if total >= _EXACT_VALUES or (tight and len(lengths) == 1):
            width = longest if shortest == longest else -(-longest // _WIDTH_STEP) * _WIDTH_STEP
        values = len(rows) * width * (width if tight else 1)
        small = is_small((kind, width), values, cost * values)
        single = small and len(rows) <= FEW_ROWS
        width = max(width, _SINGLE_WIDTH) if single and not tight else width
        parts.append(Part(rows, width, small, single, total))
    return parts


def _sizes(most: int, wanted: int, hardware: Hardware) -> list[int]:
    """Powers of eight, and `most`. An accelerator's chunks are so large that one size also fits `wanted`."""
    fitting = even_share(-(-wanted // len(hardware.devices)), most) if hardware.accelerator else most
    return sorted({8**k for k in range((most.bit_length() + 2) // 3)} | {most, fitting})


def _best_shape(counts: np.ndarray, width: int, capacity: int, hardware: Hardware) -> tuple[int, int]:
    """The cheapest (groups, members) for lengths with these `counts`, of those that waste at most half."""
    devices, overhead = len(hardware.devices), _CHUNK_COST[hardware.accelerator] / width
    costs = {}
    for members in _sizes(capacity, int(counts.max()), hardware):
        needed = int((-(-counts // members)).sum())
        for groups in _sizes(capacity // members, needed, hardware):
            chunks = -(-needed // (groups * devices))
            if chunks * devices * groups * members <= 2 * counts.sum() or groups * members == 1:
                costs[groups * devices, members] = chunks * (overhead + groups * (members + _GROUP_COST))
    return min(costs, key=costs.__getitem__)


def plan_chunks(
    rows: np.ndarray,
    nobs: np.ndarray,
    width: int,
    capacity: int,
    hardware: Hardware,
    shape: tuple[int, int] | None = None,
) -> list[Chunk]:
    """Cover `rows` with chunks of one shape, which give each device at most `capacity` of them."""
    rows = rows[np.argsort(nobs[rows], kind="stable")]
    _, firsts, counts = np.unique(nobs[rows], return_index=True, return_counts=True)
    groups, members = shape or _best_shape(counts, width, capacity, hardware)
    # Each length fills whole groups, and the last length also the last chunk.
    places = -(-counts // members) * members
    places[-1] += -places.sum() % (groups * members)
    rank = np.arange(places.sum()) - np.repeat(np.cumsum(places) - places, places)
    firsts, counts = np.repeat(firsts, places), np.repeat(counts, places)
    filled = rows[firsts + np.minimum(rank, counts - 1)].reshape(-1, groups, members)
    return [Chunk(*pair) for pair in zip(filled, (rank < counts).reshape(filled.shape), strict=True)]

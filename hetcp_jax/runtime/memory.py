"""How many series a chunk may hold, and how many of them a CPU takes at once."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from hetcp_jax.core.numerics.compiler import CPU_TILE_BYTES, for_accelerator
from hetcp_jax.options import Options
from hetcp_jax.runtime.devices import Hardware

# Larger chunks gain nothing, make progress coarse, and come near what cuSOLVER's batched eigensolver takes.
MOST_ROWS = 2**16
# On a CPU a chunk only has to outweigh the Python around it. One that turns out larger than the second
# figure is worth a second compilation.
_CPU_CHUNK_BYTES, _CPU_MOST_BYTES = 64 * 2**20, 2**30
# Two chunks are in flight on an accelerator. The rest is for their preparation and the user's own arrays.
_DEVICE_MEMORY_SHARE = 0.25
# `series_bytes` can be this much too low where nothing is tiled. Allowing for it saves a second compilation.
_GUESS_MARGIN = 4
# Arrays as long as the series that are alive at once, roughly: for its fit, and for each method.
_FIT_ARRAYS, _METHOD_ARRAYS = 12, 4
# The law of a method takes this many numbers however short the series is.
_LAW_NUMBERS = 1024


class ChunkTooLarge(MemoryError):
    """A compiled program would take `excess` times the memory that a chunk may."""

    def __init__(self, excess: float) -> None:
        super().__init__(f"a chunk needs {excess:.1f} times its share of the memory")
        self.excess = excess


def most_bytes(hardware: Hardware) -> int:
    """The memory that the program of one chunk may take on each device."""
    return int(hardware.memory * _DEVICE_MEMORY_SHARE) if hardware.memory else _CPU_MOST_BYTES


def first_capacity(hardware: Hardware, row_bytes: int) -> int:
    """The rows for each device to begin with, from a guess at the memory of one."""
    budget = most_bytes(hardware) // _GUESS_MARGIN if hardware.accelerator else _CPU_CHUNK_BYTES
    return min(rows_that_fit(budget, row_bytes), MOST_ROWS)


def check_fits(program_bytes: int, rows: int, hardware: Hardware) -> None:
    """Refuse a program for `rows` series on each device that takes too much. A single series may try."""
    if rows > 1 and program_bytes > most_bytes(hardware):
        raise ChunkTooLarge(program_bytes / most_bytes(hardware))


def smaller_capacity(error: Exception, rows: int, hardware: Hardware) -> int:
    """The rows to go on with after a chunk of `rows` raised `error`. Any other error is raised again."""
    if isinstance(error, ChunkTooLarge):
        return rows_that_fit(int(rows / error.excess), 1)
    # XLA reports an allocation that failed during a run as a ValueError.
    from_xla = isinstance(error, jax.errors.JaxRuntimeError | ValueError)
    exhausted = from_xla and ("RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error))
    if not (exhausted or isinstance(error, MemoryError)):
        raise error
    if rows == 1:
        raise MemoryError(
            f"a single series does not fit in the memory of {hardware.name}; free some, or use a shorter "
            "series, float32, or the solver 'fast'"
        ) from error
    return rows_that_fit(rows, 2)


def rows_that_fit(budget: int, per_row: int) -> int:
    """The largest power of two of rows that fits in `budget`, and at least one."""
    return 1 << max((budget // per_row).bit_length() - 1, 0)


def series_bytes(
    width: int,
    dtype: str,
    methods: Sequence[Options | None] = (None,),
    parameters: int = 1,
    channels: int = 1,
    own_draws: bool = False,
) -> int:
    """A guess at the working memory of a series in an array of `width`. None stands for any other function.

    `own_draws` says that each series simulates its law from normal variables of its own.
    """
    size = width * parameters * channels
    numbers = _FIT_ARRAYS * size
    for options in methods:
        numbers += max(_METHOD_ARRAYS * size, _LAW_NUMBERS)
        if options is not None and options.full_matrix:
            numbers += _METHOD_ARRAYS * (width * channels) ** 2
        if options is not None and options.solver == "monte_carlo":
            numbers += options.draws * (2 * options.terms if own_draws else _METHOD_ARRAYS)
    return numbers * np.dtype(dtype).itemsize


def is_tiled(width: int) -> bool:
    """Whether a CPU takes rows of this width several at a time."""
    return 8 * width < CPU_TILE_BYTES


def in_turn(function: Callable[..., Any]) -> Callable[..., Any]:
    """A search that a CPU takes one row at a time under `vmap`, so that no row waits for another."""
    return function if for_accelerator.value else jax.custom_batching.sequential_vmap(function)


def map_rows(function: Callable[[Any], Any], rows: Any, width: int, itemsize: int = 8, least: int = 1) -> Any:
    """`vmap` over rows of `width` values: all at once on an accelerator, and tile by tile on a CPU.

    `itemsize` is that of the floats which the function mostly works in. A tile has at `least` so many rows.
    """
    count = len(jax.tree.leaves(rows)[0])
    if count == 1:  # batching would trace every function a second time
        return jax.tree.map(lambda a: a[None], function(jax.tree.map(lambda a: a[0], rows)))
    tile = max(rows_that_fit(CPU_TILE_BYTES, itemsize * width), least)
    if for_accelerator.value or count <= tile or count % tile:
        return jax.vmap(function)(rows)
    if tile == 1:
        return jax.lax.map(function, rows)
    # The `batch_size` of `lax.map` fails on an output of size zero.
    tiles = jax.tree.map(lambda a: a.reshape(count // tile, tile, *a.shape[1:]), rows)
    return jax.tree.map(lambda a: a.reshape(count, *a.shape[2:]), jax.lax.map(jax.vmap(function), tiles))

"""Mapping a function over the rows of a chunk, in the way that suits the device of `programs.lower`."""

from collections.abc import Callable
from typing import Any

import jax

from hetcp_jax.core.numerics.layout import CPU_TILE_BYTES, for_accelerator
from hetcp_jax.runtime.memory import rows_that_fit


def is_tiled(width: int) -> bool:
    """Whether a CPU takes rows of this width several at a time."""
    return 8 * width < CPU_TILE_BYTES


def in_turn(function: Callable[..., Any]) -> Callable[..., Any]:
    """A search that a CPU takes one row at a time under `vmap`, so that no row waits for another."""
    return function if for_accelerator.value else jax.custom_batching.sequential_vmap(function)


def map_rows(function: Callable[[Any], Any], rows: Any, width: int, itemsize: int = 8) -> Any:
    """`vmap` over rows of `width` values: all at once on an accelerator, and tile by tile on a CPU.

    `itemsize` is that of the floats which the function mostly works in.
    """
    count = len(jax.tree.leaves(rows)[0])
    if count == 1:  # batching would trace every function a second time
        return jax.tree.map(lambda a: a[None], function(jax.tree.map(lambda a: a[0], rows)))
    tile = rows_that_fit(CPU_TILE_BYTES, itemsize * width)
    if for_accelerator.value or count <= tile or count % tile:
        return jax.vmap(function)(rows)
    if tile == 1:
        return jax.lax.map(function, rows)
    # The `batch_size` of `lax.map` fails on an output of size zero.
    tiles = jax.tree.map(lambda a: a.reshape(count // tile, tile, *a.shape[1:]), rows)
    return jax.tree.map(lambda a: a.reshape(count, *a.shape[2:]), jax.lax.map(jax.vmap(function), tiles))

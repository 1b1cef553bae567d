"""Mapping a function over the rows of a chunk, in the way that suits the device of `programs.lower`."""

from collections.abc import Callable
from typing import Any

import jax

from hetcp_jax.core.numerics.layout import for_accelerator
from hetcp_jax.runtime.memory import rows_that_fit

# A CPU takes its chunk in tiles of this many values, whose working arrays fit its second-level cache.
_TILE_VALUES = 2**14


def is_tiled(width: int) -> bool:
    """Whether a CPU takes rows of this width several at a time."""
    return width < _TILE_VALUES


def in_turn(function: Callable[..., Any]) -> Callable[..., Any]:
    """A search that a CPU takes one row at a time under `vmap`, so that no row waits for another."""
    return function if for_accelerator.value else jax.custom_batching.sequential_vmap(function)


def map_rows(function: Callable[[Any], Any], rows: Any, width: int) -> Any:
    """`vmap` over rows of `width` values: all at once on an accelerator, and tile by tile on a CPU."""
    count = len(jax.tree.leaves(rows)[0])
    if count == 1:  # batching would trace every function a second time
        return jax.tree.map(lambda a: a[None], function(jax.tree.map(lambda a: a[0], rows)))
    tile = rows_that_fit(_TILE_VALUES, width)
    if for_accelerator.value or count <= tile or count % tile:
        return jax.vmap(function)(rows)
    if tile == 1:
        return jax.lax.map(function, rows)
    # The `batch_size` of `lax.map` fails on an output of size zero.
    tiles = jax.tree.map(lambda a: a.reshape(count // tile, tile, *a.shape[1:]), rows)
    return jax.tree.map(lambda a: a.reshape(count, *a.shape[2:]), jax.lax.map(jax.vmap(function), tiles))

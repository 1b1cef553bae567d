"""Sums of a series over bins and blocks whose edges follow its traced length."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import positions, prefix_sum, stored

# Smooth functions meet a longer series only after it is summed into this many bins. Memory then stays
# linear in N, and the leading eigenvalues of a kernel move by about (j / bins)².
MAX_BINS = 4096


class Bins(NamedTuple):
    """The grid on which smooth functions are tabulated."""

    places: Array  # 1, 2, ... over the grid's array
    used: Array  # how much of that array is in use
    total: Callable[[Array], Array]  # sums a series into the bins


def _between(x: Array, edges: Array) -> Array:
    """The sum of x[edges[b] : edges[b + 1]] for each b, along the last axis."""
    sums = prefix_sum(x)[..., jnp.maximum(edges.astype(jnp.int32) - 1, 0)]
    return jnp.diff(stored(jnp.where(jnp.broadcast_to(edges > 0, sums.shape), sums, 0)))


def bins_for(like: Array, n: Array) -> Bins:
    """One bin per observation, up to `MAX_BINS` bins of nearly equal size."""
    if like.shape[-1] <= MAX_BINS:
        return Bins(positions(like), n, lambda x: x)
    count = jnp.minimum(n, MAX_BINS)
    edges = jnp.minimum(jnp.round(jnp.arange(MAX_BINS + 1, dtype=n.dtype) * (n / count)), n)
    return Bins(jnp.arange(1, MAX_BINS + 1, dtype=n.dtype), count, lambda x: _between(x, edges))


def block_means(x: Array, edges: Array, n: Array) -> Array:
    """The mean of x[edges[b] : edges[b + 1]] for each b, along the last axis; 0 for an empty block.

    In a long series the edges move to those of the bins.
    """
    bins = bins_for(x, n)
    edges = jnp.round(edges * (bins.used / n))
    sums = _between(x, jnp.round(edges * (n / bins.used)))
    return sums / jnp.broadcast_to(jnp.maximum(jnp.diff(edges) * (n / bins.used), 1), sums.shape)

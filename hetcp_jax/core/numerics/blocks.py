"""Sums of a series over bins and blocks whose edges follow its traced length."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import matmul, pad_last, positions, prefix_sum

# Smooth functions meet a longer series only after it is summed into this many bins. Memory then stays
# linear in N, and the leading eigenvalues of a kernel move by about (j / bins)².
MAX_BINS = 4096


class Bins(NamedTuple):
    """The grid on which smooth functions are tabulated."""

    places: Array  # 1, 2, ... over the grid's array
    used: Array  # how much of that array is in use
    total: Callable[[Array], Array]  # sums a series into the bins


def bins_for(like: Array, n: Array) -> Bins:
    """One bin per observation, up to `MAX_BINS` bins of nearly equal size."""
    if like.shape[-1] <= MAX_BINS:
        return Bins(positions(like), n, lambda x: x)
    count = jnp.minimum(n, MAX_BINS)
    edges = jnp.minimum(jnp.round(jnp.arange(MAX_BINS + 1, dtype=n.dtype) * (n / count)), n)

    def total(x: Array) -> Array:
        return jnp.diff(pad_last(prefix_sum(x), 1, 0)[..., edges.astype(jnp.int32)])

    return Bins(jnp.arange(1, MAX_BINS + 1, dtype=n.dtype), count, total)


def block_means(x: Array, edges: Array, n: Array) -> Array:
    """The mean of x[edges[b] : edges[b + 1]] for each b, along the last axis; 0 for an empty block.

    `x` must be zero after its first `n` values. In a long series the edges move to those of the bins.
    """
    bins = bins_for(x, n)
    edges = jnp.round(edges * (bins.used / n))
    members = (bins.places[:, None] > edges[None, :-1]) & (bins.places[:, None] <= edges[None, 1:])
    sizes = jnp.maximum(jnp.diff(edges) * (n / bins.used), 1)
    return matmul(bins.total(x), members.astype(x.dtype) / sizes[None])

"""Sums of a series over bins and blocks whose edges follow its traced length."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.numerics.arrays import positions, prefix_sum
from hetcp_jax.core.numerics.compiler import stored, summed

# Smooth functions meet a longer series only after it is summed into this many bins. Memory then stays
# linear in N, and the leading eigenvalues of a kernel move by about (j / bins)².
MAX_BINS = 4096
# Longer blocks are summed one after another, since their values lie too far apart to be read side by side.
_SHORT = 64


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


class Blocks(NamedTuple):
    """The first `n` values of a tile, cut into `used` blocks of nearly equal size. Any others are empty."""

    n: Array
    used: Array
    edges: Array  # (K + 1,), the number of values before each
    members: Array  # (L, K), the places of their values
    inside: Array  # (L, K, 1), 1 where a block has so many
    owners: Array  # (N,), the block of each value

    @classmethod
    def of(cls, width: int, n: Array, size: int, most: int) -> "Blocks":
        """Blocks of up to `size` values, or larger ones if those would be more than `most`."""
        room, whole = min(-(-width // size), most), n.astype(jnp.int32)
        count, k = jnp.minimum(-(-whole // size), room), jnp.arange(room + 1, dtype=jnp.int32)
        edges = jnp.minimum(k * (whole // count) + (k * (whole % count) + count // 2) // count, whole)
        members = edges[None, :-1] + jnp.arange(max(size, -(-width // most)), dtype=jnp.int32)[:, None]
        return cls(
            n,
            count.astype(n.dtype),
            edges.astype(n.dtype),
            jnp.minimum(members, width - 1),
            (members < edges[None, 1:]).astype(n.dtype)[..., None],
            jnp.cumsum(jnp.zeros(width, jnp.int32).at[edges[1:-1]].add(1, mode="drop"), dtype=jnp.int32),
        )

    @property
    def sizes(self) -> Array:
        return jnp.diff(self.edges)[:, None]

    def split(self, x: Array) -> Array:
        """A tile (N, B) as (L, K, B)."""
        return rows_at(stored(x), self.members) * self.inside

    def total(self, x: Array) -> Array:
        if len(self.members) <= _SHORT:
            return summed(self.split(x), 0)
        places = (
            self.edges[:-1, None].astype(jnp.int32) + jnp.arange(len(self.members), dtype=jnp.int32)[None]
        )
        inside = (places < self.edges[1:, None].astype(jnp.int32))[..., None]
        return summed(jnp.where(inside, rows_at(stored(x), jnp.minimum(places, len(x) - 1)), 0), 1)

    def spread(self, values: Array) -> Array:
        """For each value of a tile, that of its block."""
        return rows_at(stored(values), self.owners)


def rows_at(x: Array, places: ArrayLike) -> Array:
    return x.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)

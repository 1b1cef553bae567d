"""A segmentation in arrays of fixed shape, which have room for a change at every third value."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import running_count

SHORTEST_REGIME = 3
"""Fewer values that stand out are outliers."""


class Cuts(NamedTuple):
    """Regime j is `x[edges[j]:edges[j + 1]]`. The other fields describe the change at `edges[j]`."""

    edges: Array  # 0, the changes in order, and then the length of the series to fill the array
    kinds: Array  # which of its model's kinds of change it is
    gains: Array  # twice the log likelihood that it adds between its neighbours
    support: Array  # the number of values that its size in effect rests on

    @classmethod
    def every(cls, spacing: Array, n: Array, size: int) -> "Cuts":
        """A cut after every `spacing` of the first `n` values, in an array of that `size`."""
        edges, stop = jnp.arange(size // SHORTEST_REGIME + 4, dtype=jnp.int32), n.astype(jnp.int32)
        edges = jnp.minimum(jnp.minimum(edges, stop // spacing + 1) * spacing, stop)
        zeros = jnp.zeros(edges.size, n.dtype)
        return cls(edges, jnp.zeros_like(edges), zeros, zeros + 1)

    @property
    def real(self) -> Array:
        """Which entries are changes."""
        return (self.edges > 0) & (self.edges < self.edges[-1])

    @property
    def nchanges(self) -> Array:
        return jnp.sum(self.real, dtype=jnp.int32)

    def regimes(self, size: int) -> Array:
        """The regime of each value."""
        return running_count(marks_at(self.edges, self.real, size), self.gains)

    def without(self, dropped: Array) -> "Cuts":
        kept = self.real & ~dropped
        places = jnp.where(kept, running_count(kept, self.gains), kept.size)
        source = jnp.full_like(self.edges, kept.size - 1).at[0].set(0)
        source = source.at[places].set(jnp.arange(kept.size, dtype=source.dtype), mode="drop")
        return Cuts(*(field[source] for field in self))


def marks_at(places: Array, wanted: Array, size: int) -> Array:
    return jnp.zeros(size, bool).at[jnp.where(wanted, places, size)].set(True, mode="drop")


def in_input(intervals: Array, source: Array) -> Array:
    """Intervals at the `source` of their values. An outlier just before a change may go either way."""
    low, high = intervals.T
    return jnp.stack([source[low - 1] + 1, source[high]], 1)

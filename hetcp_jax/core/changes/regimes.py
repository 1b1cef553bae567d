"""A series cut into regimes, and the generalised least squares fit of levels or lines to them.

The noise is taken to be AR(1) with moving variance. Up to its ends, its inverse covariance gives residuals r
the cost (1 - φ)² Σ w r² + φ Σ w (Δr)², which holds from independent noise to a random walk.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import pad_last, prefix_sum, safe_divide

SHORTEST_REGIME = 3
"""Fewer values that stand out are outliers."""


class Series(NamedTuple):
    """The values to fit. They fill the front of the arrays, and the weights are zero after them."""

    x: Array
    times: Array
    weights: Array  # inverse variances, up to a factor near 1
    n: Array

    @property
    def stop(self) -> Array:
        return self.n.astype(jnp.int32)


class Cuts(NamedTuple):
    """Regime j is `x[edges[j]:edges[j + 1]]`. The other fields describe the change at `edges[j]`."""

    edges: Array  # 0, the changes in order, and then the length of the series to fill the array
    jumps: Array  # whether the level jumps; if not, only the slope changes
    gains: Array  # the weighted sum of squares that the change explains
    support: Array  # the number of values that its size in effect rests on

    @property
    def real(self) -> Array:
        """Which entries are changes."""
        return (self.edges > 0) & (self.edges < self.edges[-1])

    @property
    def nchanges(self) -> Array:
        return jnp.sum(self.real, dtype=jnp.int32)

    def without(self, dropped: Array) -> "Cuts":
        kept = self.real & ~dropped
        places = jnp.where(kept, running_count(kept, self.gains), kept.size)
        source = jnp.full_like(self.edges, kept.size - 1).at[0].set(0)
        source = source.at[places].set(jnp.arange(kept.size, dtype=source.dtype), mode="drop")
        return Cuts(*(field[source] for field in self))


class Fitted(NamedTuple):
    """A fit of the mean."""

    mean: Array
    slope: Array  # the slope that all regimes share


def running_count(marks: Array, like: Array) -> Array:
    """How many of `marks` are set up to each place. Sums of floats are faster than those of integers."""
    return prefix_sum(marks.astype(like.dtype)).astype(jnp.int32)


def even_cuts(series: Series, spacing: Array) -> Cuts:
    """A cut after every `spacing` values, in arrays that can hold as many as any segmentation has."""
    edges = jnp.arange(series.x.size // SHORTEST_REGIME + 4, dtype=jnp.int32)
    edges = jnp.minimum(jnp.minimum(edges, series.stop // spacing + 1) * spacing, series.stop)
    zeros = jnp.zeros(edges.size, series.x.dtype)
    return Cuts(edges, jnp.ones(edges.size, bool), zeros, zeros + 1)


def _marks(series: Series, places: Array, wanted: Array) -> Array:
    size = series.x.size
    return jnp.zeros(size, bool).at[jnp.where(wanted, places, size)].set(True, mode="drop")


def regime_numbers(series: Series, cuts: Cuts) -> Array:
    """The regime of each value."""
    return running_count(_marks(series, cuts.edges, cuts.real), series.x)


def _interpolation(series: Series, cuts: Cuts, lines: Array) -> tuple[Array, Array]:
    """For each value, the last node at or before it and its share of the way to the next one.

    Levels have a node for each regime. Lines have one at each end, at each change, and before each jump.
    """
    before = jnp.append(cuts.edges - 1, series.stop - 1), jnp.append(cuts.real & cuts.jumps, True) & lines
    marks = _marks(series, jnp.append(cuts.edges, before[0]), jnp.append(cuts.real, before[1]))
    node, size = running_count(marks, series.x), cuts.edges.size
    times = jnp.full(size, series.times[0]).at[jnp.where(marks, node, size)].set(series.times, mode="drop")
    share = safe_divide(series.times - times[node], times[node + 1] - times[node])
    return node, jnp.where(lines & (series.weights > 0), share, 0)


def fit_regimes(series: Series, cuts: Cuts, phi: Array, lines: Array, least_slope_gain: Array) -> Fitted:
    """Fit a line to each regime, or else a level and, if it gains enough, one slope for all of them.

    Either mean interpolates between nodes, so the normal equations are tridiagonal.
    """
    node, share = _interpolation(series, cuts, lines)
    targets = jnp.stack([series.x, series.times / series.times[series.stop - 1]])

    def forward(values: Array) -> Array:
        return pad_last(jnp.diff(values), 0, 1)

    level, step = (1 - phi) ** 2 * series.weights, phi * pad_last(series.weights[1:], 0, 1)
    rise = forward(share) + forward(node).astype(share.dtype)
    coupling, pushed = step * rise**2, (step * rise)[None] * forward(targets)
    terms = [
        level * (1 - share) ** 2 + coupling,
        level * share * (1 - share) - coupling,
        level * share**2 + coupling,
        *((level * (1 - share))[None] * targets - pushed),
        *((level * share)[None] * targets + pushed),
    ]
    sums = jax.ops.segment_sum(jnp.stack(terms, 1), node, cuts.edges.size, indices_are_sorted=True).T
    earlier = pad_last(sums[:, :-1], 1, 0)
    diagonal = sums[0] + earlier[2]
    nodes = jax.lax.linalg.tridiagonal_solve(
        earlier[1], jnp.where(diagonal > 0, diagonal, 1), sums[1], (sums[3:5] + earlier[5:]).T
    ).T
    left, ramp = targets - (1 - share)[None] * nodes[:, node] - share[None] * nodes[:, node + 1]

    def inner(a: Array, b: Array) -> Array:
        return jnp.sum(level * a * b + step * forward(a) * forward(b))

    score = jnp.where(lines, 0, inner(ramp, left))
    slope = safe_divide(score, inner(ramp, ramp))
    used = jnp.where(slope * score > least_slope_gain, slope, 0)
    return Fitted(series.x - left + used * ramp, used / series.times[series.stop - 1])

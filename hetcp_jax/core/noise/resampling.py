"""Values that were filled in between coarser readings, by holding the last one or by interpolating."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import masked, pad_last, positions, safe_divide, safe_sqrt, to_front
from hetcp_jax.core.numerics.robust import differences
from hetcp_jax.options import MIN_NOBS

# Interpolated values get rounded, so a bend below this share of the usual one is none.
_STRAIGHT = 0.05
# Readings come at even gaps: the variance of the gaps is below this share of their squared mean. It is the
# share of readings that are missed, as when two tie. Changes at random times give about 1.
_UNEVEN = 0.2


class Resampling(NamedTuple):
    readings: Array  # which values are not filled in
    gaps: Array  # the usual one between readings if values are held, and if they are interpolated; or else 0


def _usual_gap(marks: Array, x: Array) -> Array:
    """Between the marked values if they are readings, and otherwise 0."""
    places, count = to_front(marks, x)
    gaps = differences(places.astype(x.dtype), count)
    mean = safe_divide(gaps.sum(), count - 1)
    even = jnp.sum(gaps**2) < (1 + _UNEVEN) * mean * gaps.sum()

    def usual() -> Array:
        # A few levels in turn are states, and their steps are exact.
        levels = 1 + jnp.sum(masked(jnp.diff(jnp.sort(masked(x[places], count, jnp.inf))), count - 1) > 0)
        median = jnp.sort(jnp.where(gaps > 0, gaps, jnp.inf))[count.astype(jnp.int32) // 2 - 1]
        return jnp.where(2 * levels >= MIN_NOBS, median, 0)

    return jax.lax.cond(even & (count >= MIN_NOBS) & (mean >= 2 - _UNEVEN), usual, lambda: 0 * mean)


def find_resampling(x: Array, n: Array) -> Resampling:
    """A reading is the first of a run of ties, or a corner between straight stretches."""
    steps = differences(x, n)
    moves = (steps != 0) | (positions(x) == 1)
    bends = masked(pad_last(jnp.abs(jnp.diff(steps[1:])), 1, 1), n - 1)
    corners = bends > _STRAIGHT * safe_divide(bends.sum(), safe_sqrt(bends).sum()) ** 2
    corners &= bends > jnp.finfo(x.dtype).eps ** 0.5 * jnp.abs(steps).max()  # an exact line has none
    held, interpolated = jax.lax.map(lambda marks: _usual_gap(marks, x), jnp.stack([moves, corners]))
    readings = jnp.where(held > 0, moves, jnp.where(interpolated > 0, corners, positions(x) <= n))
    return Resampling(readings, jnp.stack([held, jnp.where(held > 0, 0, interpolated)]))

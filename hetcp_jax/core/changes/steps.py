"""The noise that is left once the most evident changes are fitted: a few steps, and a linear trend."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.numerics.arrays import (
    first_largest,
    masked,
    matmul,
    pad_last,
    positions,
    prefix_sum,
    resolution,
    safe_divide,
    safe_sqrt,
    stored,
)

# Two for a bump, and two more in case noise puts an edge of it one value off.
_MOST_CHANGES = 4
_VALUES_PER_CHANGE = 8
# Fewer values that stand out, at an end of the series or within it, are outliers and not a regime.
_LEAST_REGIME = 3
# A candidate that the fit spans to within this many rounding errors is already in it.
_LEAST_ROOM = 256
# What a change must add to the log likelihood beyond log N, the penalty for choosing its date. With less,
# the slow swings of persistent noise pass for changes in the far tail.
_PENALTY = 4.0
# Regressors that explain this share of a straight line are taken to hold it.
_HOLDS_TREND = 0.9


class Cleaned(NamedTuple):
    """A series with its fitted changes taken out."""

    residuals: Array
    changes: Array  # at least one is always fitted
    penalty: Array  # minus the log prior odds of that many changes against none


def _ar1_log_likelihood(z: Array, n: Array) -> Array:
    total = jnp.sum(z**2) + resolution(z)
    gap = jnp.sum(stored(masked(jnp.diff(z), n - 1)) ** 2) / (2 * total)  # 1 - the first autocorrelation
    return -n / 2 * jnp.log(total * gap * (2 - gap) + resolution(z))


def _sums_after(terms: Array, before: Array, total: float) -> Array:
    """`total` less the prefix sums. In float32 that difference would lose the last few terms."""
    if terms.dtype == jnp.float64:
        return total - before
    return pad_last(prefix_sum(terms[::-1])[::-1][1:], 0, 1)


def remove_changes(x: Array, weights: Array, n: Array, columns: Array | None = None) -> Cleaned:
    """Fit changes greedily by weighted least squares, and keep those worth their penalty under AR(1) noise.

    This is a pivoted Cholesky factorisation of the Gram matrix of all candidates. Candidate k is the step
    after value k, whose inner products are prefix sums. The trend takes the place of candidate 1.

    `columns` are the weighted, orthogonal regressors that `x` is the residual of. If they hold the trend, it
    is fitted first and counts as no change.
    """
    weights, at = stored(weights / weights.sum()), positions(x)
    roots, is_trend = stored(safe_sqrt(weights)), at == 1
    may_rise = may_fall = is_trend | ((at >= _LEAST_REGIME) & (at <= n - _LEAST_REGIME))
    x = stored(masked(x - jnp.sum(weights * x), n))
    trend = masked(at - matmul(weights, at), n)
    trend = stored(trend / jnp.sqrt(jnp.sum(weights * trend**2)))
    known = (
        jnp.array(False)
        if columns is None
        else jnp.sum(matmul(columns, trend * roots) ** 2) > _HOLDS_TREND * n
    )
    mass = prefix_sum(weights)
    rest = _sums_after(weights, mass, 1)

    def times_steps(centred: Array) -> Array:
        before = prefix_sum(weights * centred)
        return stored(before * rest - _sums_after(weights * centred, before, 0) * mass)

    ramp = times_steps(trend)
    pull = jnp.where(is_trend, jnp.sum(weights * trend * x), times_steps(x))  # candidates times residuals
    room = jnp.where(is_trend, 1, mass * rest)  # their squares, less what the fit already spans
    least_room = _LEAST_ROOM * (jnp.finfo(x.dtype).eps * room + float(np.finfo(float).eps))

    fitted: list[tuple[Array, Array]] = []
    residuals, spent = x, jnp.zeros_like(n)
    best, kept = spent - jnp.inf, (x, spent + 1, spent)
    for turn in range(_MOST_CHANGES):
        pull, room, may_rise, may_fall = stored((pull, room, may_rise, may_fall))
        usable = (room > least_room) & jnp.where(pull > 0, may_fall, may_rise)
        gains = stored(jnp.where(usable, pull**2 / jnp.where(usable, room, 1), -1))
        free = known & (turn == 0)
        k = jnp.where(free, 0, first_largest(gains))
        shape = jnp.where(k == 0, trend, masked(jnp.where(at <= at[k], rest[k], -mass[k]), n))
        overlaps = jnp.where(k == 0, ramp, jnp.minimum(mass * rest[k], mass[k] * rest))
        overlaps = jnp.where(is_trend, jnp.where(k == 0, 1, ramp[k]), overlaps)
        for earlier_shape, earlier_overlaps in fitted:
            shape = shape - earlier_overlaps[k] * earlier_shape
            overlaps = overlaps - earlier_overlaps[k] * earlier_overlaps
        scale = safe_divide(1.0, safe_sqrt(jnp.where(gains[k] < 0, 0, room[k])))
        shape, overlaps, height = stored((shape * scale, overlaps * scale, pull[k] * scale))
        fitted.append((shape, overlaps))
        residuals = stored(residuals - height * shape)
        pull, room = pull - height * overlaps, room - overlaps**2
        # A second step close by may correct the date of this one, but may not undo it.
        far = (jnp.abs(at - at[k]) >= _LEAST_REGIME) | is_trend | (k == 0)
        may_rise, may_fall = may_rise & (far | (height < 0)), may_fall & (far | (height > 0))

        spent += jnp.where(free, 0, jnp.log(n) + _PENALTY)
        count = turn + 1 - known.astype(n.dtype)
        score = _ar1_log_likelihood(stored(residuals * roots), n) - spent
        better = (score > best) & (turn * _VALUES_PER_CHANGE < n) & ~free
        best, kept = jax.tree.map(
            functools.partial(jnp.where, better), (score, (residuals, count, spent)), (best, kept)
        )
    return Cleaned(*stored(kept))

"""The noise that is left once the most evident changes are fitted: some steps, and a linear trend."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes.cuts import SHORTEST_REGIME
from hetcp_jax.core.changes.splitting import AFTER, AT, BEFORE, Regimes, all_dates
from hetcp_jax.core.noise.settings import DEFAULTS, Settings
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

# A candidate that the fit spans to within this many rounding errors is already in it.
_ROUNDING = 16
# Regressors that explain this share of a straight line are taken to hold it.
_HOLDS_TREND = 0.9
# The search first looks at a grid of at least so many dates, which are at most so many values apart.
_LEAST_DATES, _MOST_STRIDE = 64, 8


class Cleaned(NamedTuple):
    """A series with its fitted changes taken out."""

    residuals: Array
    changes: Array  # at least one is always fitted
    penalty: Array  # minus the log prior odds of that many changes against none


def _search(dates: Array, score: Array, n: Array, known: Array, turns: int) -> tuple[Array, Array]:
    """Binary segmentation with a common slope. Each turn gives its cut, or 0 for the trend, and its gain.

    It takes the best date of a grid, and then the best around that. `score` is the inner product of the
    series and the trend, which is in the fit at once if it is `known`.
    """
    size, eps = dates.shape[1], _ROUNDING * float(jnp.finfo(n.dtype).eps)
    stride = jnp.minimum(jnp.ceil(n / _LEAST_DATES), _MOST_STRIDE).astype(jnp.int32)
    count, window = max(min(size, _LEAST_DATES), size // _MOST_STRIDE), min(2 * _MOST_STRIDE, size)
    grid = stored(dates[:, jnp.minimum(stride * jnp.arange(1, count + 1, dtype=jnp.int32), size) - 1])

    def turn(state: tuple[Regimes, Array, Array, Array], _: None) -> tuple[Any, tuple[Array, Array]]:
        regimes, score, information, sloped = state
        inverse = safe_divide(sloped.astype(n.dtype), information)

        def gains(some: Array, ends: Regimes) -> Array:
            own, (series, trend) = ends.steps(some, SHORTEST_REGIME)
            own -= trend**2 * inverse
            gain = (series - trend * (score * inverse)) ** 2 / own
            # Beyond the series, rounding can leave the weight that follows below zero.
            return jnp.where(own > eps * some[BEFORE] * jnp.abs(some[AFTER]), gain, 0)

        rough = first_largest(gains(grid, regimes))
        first = jnp.maximum(stride * (rough + 1) - _MOST_STRIDE, 0)
        ends = stored(Regimes(*(side[:, rough] for side in regimes)))
        near = stored(jax.lax.dynamic_slice_in_dim(dates, first, window, 1))
        # A slice shifts at the end.
        fine = jnp.where(near[AT] > first.astype(n.dtype), stored(gains(near, ends)), 0)
        best = jnp.argmax(fine)
        of_trend = jnp.where(sloped, 0, safe_divide(score**2, information))
        made = fine[best] > of_trend
        cut = stored(jnp.where(made, near[:, best], 0))
        own, (series, trend) = ends.steps(cut, SHORTEST_REGIME)
        share = safe_divide(trend, own)
        state = regimes.split(grid, cut), score - series * share, information - trend * share, sloped | ~made
        return state, (cut[AT], jnp.maximum(fine[best], of_trend))

    zero = 0 * score  # it has the batch and device axes that the state will have
    return jax.lax.scan(turn, (Regimes.whole(grid, n), score, zero + 1, known & (zero == 0)), length=turns)[1]


def _penalties(cuts: Array, n: Array, settings: Settings) -> Array:
    """After each turn: the log of the number of ways to date the steps, and the cost of all sizes."""
    steps = jnp.maximum(prefix_sum(jnp.sign(cuts)), 1)
    return prefix_sum(jnp.sign(cuts) * jnp.log(n / steps) + settings.change_cost)


def _innovations(x: Array, weights: Array, n: Array, cuts: Array, gains: Array, sloped: Array) -> Array:
    """What AR(1) noise leaves after each turn: D (1 - D/4S), for the squares S and the squared jumps D."""
    total, jumps = jnp.sum(stored(weights * x**2)), stored(masked(pad_last(jnp.diff(x), 0, 1), n - 1))
    places = jnp.maximum(cuts, 1).astype(jnp.int32) - 1
    squared, drift = (
        terms.sum() - prefix_sum(terms[places] * jnp.sign(cuts))
        for terms in stored((weights * jumps**2, weights * jumps))
    )
    floor = _ROUNDING * jnp.finfo(x.dtype).eps * total + resolution(x)
    squares = jnp.maximum(total - prefix_sum(gains), floor)
    squared = jnp.clip(squared - jnp.where(sloped, drift**2, 0), floor, 2 * squares)
    return squared * (1 - squared / (4 * squares))


def _less_levels(x: Array, trend: Array, dates: Array, cuts: Array, n: Array) -> list[Array]:
    """Both series less their weighted means between the `cuts`. A cut at 0 is none."""
    edges = jnp.append(jnp.sort(jnp.where(cuts > 0, cuts, n)), n)
    _, before, after, *ends = stored(dates[:, edges.astype(jnp.int32) - 1])
    weights = jnp.where(before < 0.5, jnp.diff(before, prepend=0.0), -jnp.diff(after, prepend=1.0))

    def less(values: Array, ends: Array) -> Array:
        levels, at = stored(safe_divide(jnp.diff(ends, prepend=0.0), weights)), positions(values)
        fitted = levels[-1]
        for k in reversed(range(len(cuts))):
            fitted = jnp.where(at <= edges[k], levels[k], fitted)
        return stored(masked(values - fitted, n))

    return list(map(less, (x, trend), ends))


def remove_changes(
    x: Array, weights: Array, n: Array, columns: Array | None = None, settings: Settings = DEFAULTS
) -> Cleaned:
    """Fit changes greedily by weighted least squares, and keep those worth their penalty under AR(1) noise.

    `columns` are the weighted, orthogonal regressors that `x` is the residual of. If they hold the trend, it
    is in the fit from the start and counts as no change.
    """
    weights, at = stored(weights / weights.sum()), positions(x)
    x = stored(masked(x - jnp.sum(stored(weights * x)), n))
    trend = masked(at - jnp.sum(stored(weights * at)), n)
    trend = stored(trend * jax.lax.rsqrt(jnp.sum(stored(weights * trend**2))))
    known = jnp.array(False)
    if columns is not None:
        known = jnp.sum(matmul(columns, trend * safe_sqrt(weights)) ** 2) > _HOLDS_TREND * n

    dates, fixed = all_dates([x, trend], weights), jax.lax.stop_gradient
    cuts, gains = _search(
        *fixed((dates, jnp.sum(stored(weights * trend * x)))), n, known, settings.most_changes
    )
    taken, sloped = positions(cuts), known | (prefix_sum(1 - jnp.sign(cuts)) > 0)
    penalties = _penalties(cuts, n, settings)
    costs = n / 2 * jnp.log(_innovations(fixed(x), fixed(weights), n, cuts, gains, sloped)) + penalties
    last = first_largest(jnp.where(2 * SHORTEST_REGIME * taken <= n, -costs, -jnp.inf))

    x, trend = _less_levels(x, trend, dates, jnp.where(taken <= taken[last], cuts, 0), n)
    slope = safe_divide(jnp.sum(stored(weights * trend * x)), jnp.sum(stored(weights * trend**2)))
    return Cleaned(stored(x - jnp.where(sloped[last], slope, 0) * trend), taken[last], penalties[last])

"""The noise that is left once the most evident changes are fitted: some steps, and a linear trend."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes.cuts import SHORTEST_REGIME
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


class Cleaned(NamedTuple):
    """A series with its fitted changes taken out."""

    residuals: Array
    changes: Array  # at least one is always fitted
    penalty: Array  # minus the log prior odds of that many changes against none


class _Sums(NamedTuple):
    """For a step after each value, within the regime that holds it."""

    before: Array  # the weight of the values before the step
    after: Array
    series: Array  # the weighted sum of those before it, less the regime's level
    trend: Array


def _sums(x: Array, trend: Array, weights: Array) -> _Sums:
    """For one regime. The weights sum to 1, and both series are centred."""
    terms = stored(jnp.stack([weights, weights * x, weights * trend]))
    before = prefix_sum(terms)
    if x.dtype == jnp.float64:
        after = before[:, -1:] - before
    else:  # that difference would lose the last few terms
        after = pad_last(prefix_sum(terms[:, ::-1])[:, -2::-1], 0, 1)
    return stored(_Sums(before[0], after[0], *(before[1:] * after[:1] - after[1:] * before[:1])))


def _search(sums: _Sums, score: Array, n: Array, known: Array, turns: int) -> tuple[Array, Array]:
    """Binary segmentation with a common slope. Each turn gives its cut, or 0 for the trend, and its gain.

    `score` is the inner product of the series and the trend, which is in the fit at once if it is `known`.
    """
    at, eps = positions(sums.before), _ROUNDING * float(jnp.finfo(n.dtype).eps)
    # The information that a step needs. None has as much as 1.
    least = stored(
        jnp.where((at >= SHORTEST_REGIME) & (at <= n - SHORTEST_REGIME), eps * sums.before * sums.after, 1)
    )

    def turn(state: tuple[_Sums, Array, Array, Array, Array, Array], index: Array) -> tuple[Any, Array]:
        (before, after, series, trend), least, score, information, sloped, cuts = state
        inverse, whole = safe_divide(sloped.astype(n.dtype), information), before + after
        own = before * after - trend**2 * inverse * whole
        gains = stored(
            jnp.where(own > least * whole, (series - trend * (score * inverse)) ** 2 * whole / own, 0)
        )
        k = first_largest(gains)
        of_trend = jnp.where(sloped, 0, safe_divide(score**2, information))
        cut = jnp.where(gains[k] > of_trend, at[k], 0)
        low, high = jnp.where(cuts < cut, cuts, 0).max(), jnp.where(cuts >= cut, cuts, n).min()
        early, late = (at > low) & (at <= cut), (at > cut) & (at <= high)
        rise, fall = (safe_divide(jnp.sign(cut), side[k]) for side in (before, after))
        tent = jnp.where(early, before * rise, jnp.where(late, after * fall, 0))
        sums = _Sums(
            jnp.where(late, before - before[k], before),
            jnp.where(early, after - after[k], after),
            series - series[k] * tent,
            trend - trend[k] * tent,
        )
        score, information = (
            score - series[k] * trend[k] * (rise + fall),
            information - trend[k] ** 2 * (rise + fall),
        )
        least = jnp.where(jnp.abs(at - cut) < SHORTEST_REGIME, 1, least)
        state = sums, least, score, information, sloped | (cut == 0), cuts.at[index].set(cut)
        return state, jnp.maximum(gains[k], of_trend)

    zero = 0 * score  # it has the batch and device axes that the state will have
    start = sums, least, score, zero + 1, known & (zero == 0), jnp.full(turns, zero)
    (*_, cuts), gains = jax.lax.scan(turn, start, jnp.arange(turns))
    return cuts, gains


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


def _less_levels(x: Array, trend: Array, sums: _Sums, cuts: Array, n: Array) -> list[Array]:
    """Both series less their weighted means between the `cuts`. A cut at 0 is none."""
    edges = jnp.append(jnp.sort(jnp.where(cuts > 0, cuts, n)), n)
    before, after, *ends = (terms[edges.astype(jnp.int32) - 1] for terms in sums)
    masses = jnp.where(before < 0.5, jnp.diff(before, prepend=0.0), -jnp.diff(after, prepend=1.0))

    def less(values: Array, ends: Array) -> Array:
        levels, at = stored(safe_divide(jnp.diff(ends, prepend=0.0), masses)), positions(values)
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

    sums, fixed = _sums(x, trend, weights), jax.lax.stop_gradient
    cuts, gains = _search(
        fixed(sums), fixed(jnp.sum(stored(weights * trend * x))), n, known, settings.most_changes
    )
    taken, sloped = positions(cuts), known | (prefix_sum(1 - jnp.sign(cuts)) > 0)
    penalties = _penalties(cuts, n, settings)
    costs = n / 2 * jnp.log(_innovations(fixed(x), fixed(weights), n, cuts, gains, sloped)) + penalties
    last = first_largest(jnp.where(2 * SHORTEST_REGIME * taken <= n, -costs, -jnp.inf))

    x, trend = _less_levels(x, trend, sums, jnp.where(taken <= taken[last], cuts, 0), n)
    slope = safe_divide(jnp.sum(stored(weights * trend * x)), jnp.sum(stored(weights * trend**2)))
    return Cleaned(stored(x - jnp.where(sloped[last], slope, 0) * trend), taken[last], penalties[last])

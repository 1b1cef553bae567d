"""Levels or lines between cuts, by generalised least squares: their fit, and the gain of each date.

The noise is taken to be AR(1) with moving variance. Up to its ends, its inverse covariance gives residuals r
the cost (1 - φ)² Σ w r² + φ Σ w (Δr)², which holds from independent noise to a random walk.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes.search import Cuts, marks_at
from hetcp_jax.core.noise.local import beside_known, cautious_weights
from hetcp_jax.core.numerics.arrays import masked, pad_last, prefix_sum, running_count, safe_divide
from hetcp_jax.core.numerics.compiler import stored
from hetcp_jax.core.numerics.linalg import solve_tridiagonal
from hetcp_jax.core.numerics.robust import dither

STEP, BEND = range(2)
"""The kinds of change: the level jumps, or only the slope changes."""

# Rounding error of a difference of prefix sums, in machine epsilons of their total.
ROUNDING = 16.0


class Series(NamedTuple):
    """The values to fit. They fill the front of the arrays, and the weights are zero after them."""

    x: Array
    times: Array
    weights: Array  # inverse variances, up to a factor near 1
    n: Array

    @property
    def stop(self) -> Array:
        return self.n.astype(jnp.int32)


def weighted(x: Array, times: Array, n: Array, known: Array | None = None) -> Series:
    """The series as the search takes it: with its local scale, and with fixed numbers that pass for noise.

    The local scale takes what any `known` inverse variances leave.
    """
    x = masked(x + dither(jnp.arange(1, x.size + 1), n), n)
    return Series(x, times, cautious_weights(x, n) if known is None else beside_known(x, known, n), n)


def _interpolation(series: Series, cuts: Cuts, lines: Array) -> tuple[Array, Array]:
    """For each value, the last node at or before it and its share of the way to the next one.

    Levels have a node for each regime. Lines have one at each end, at each change, and before each jump.
    """
    ends, jumps = jnp.append(cuts.edges, series.stop) - 1, jnp.append(cuts.real & (cuts.kinds == STEP), True)
    marks = marks_at(jnp.append(cuts.edges, ends), jnp.append(cuts.real, jumps & lines), series.x.size)
    node, size = running_count(marks, series.x), cuts.edges.size
    times = jnp.full(size, series.times[0]).at[jnp.where(marks, node, size)].set(series.times, mode="drop")
    share = safe_divide(series.times - times[node], times[node + 1] - times[node])
    return node, jnp.where(lines & (series.weights > 0), share, 0)


def fit_regimes(
    series: Series, cuts: Cuts, phi: Array, lines: Array, least_slope_gain: Array
) -> tuple[Array, Array]:
    """Fit a line to each regime, or else a level and, if it gains enough, one slope for all of them.

    Returns the mean and that slope. The mean interpolates between nodes, so the equations are tridiagonal.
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
    nodes = solve_tridiagonal(jnp.where(diagonal > 0, diagonal, 1), sums[1, :-1], sums[3:5] + earlier[5:])
    left, ramp = targets - (1 - share)[None] * nodes[:, node] - share[None] * nodes[:, node + 1]

    def inner(a: Array, b: Array) -> Array:
        return jnp.sum(level * a * b + step * forward(a) * forward(b))

    score = jnp.where(lines, 0, inner(ramp, left))
    slope = safe_divide(score, inner(ramp, ramp))
    used = jnp.where(slope * score > least_slope_gain, slope, 0)
    return series.x - left + used * ramp, used / series.times[series.stop - 1]


def tail_sums(terms: list[Array] | Array, start: Array, stop: Array) -> tuple[Array, Array]:
    """The sums of each term from each value to the end of its window, and over the whole window."""
    sums = stored(pad_last(prefix_sum(jnp.asarray(terms)), 1, 0))
    return sums[:, stop] - sums[:, :-1], sums[:, stop] - sums[:, start]


def date_gains(series: Series, start: Array, stop: Array, phi: Array, lines: Array) -> tuple[Array, Array]:
    """The squares that a step and a bend just before each value explain in its window `start:stop`.

    Also returns the number of values that the step's size in effect rests on.
    """
    at = jnp.arange(series.x.size, dtype=jnp.int32)
    y = series.x - series.x[start]
    level, step = (1 - phi) ** 2 * series.weights, jnp.where(at > start, phi * series.weights, 0)
    dy = pad_last(jnp.diff(y), 1, 0)
    least = ROUNDING * jnp.finfo(y.dtype).eps * level.sum()

    def of_levels() -> tuple[Array, Array, Array]:
        (mass, total), (whole, whole_total) = tail_sums([level, level * y], start, stop)
        information = jnp.maximum(mass * (1 - mass / whole) + step, least)
        return (
            (total - mass * whole_total / whole + step * dy) ** 2 / information,
            jnp.zeros_like(y),
            information,
        )

    def of_lines() -> tuple[Array, Array, Array]:
        # Time runs from 0 to 1 in each window, lest long windows drown short ones in the prefix sums.
        first = series.times[start]
        u = (series.times - first) / jnp.maximum(series.times[stop - 1] - first, jnp.finfo(y.dtype).eps)
        du = pad_last(jnp.diff(u), 1, 0)
        terms = [level, level * u, level * u**2 + step * du**2, level * y, level * u * y + step * du * dy]
        (t1, tu, tuu, ty, tuy), (a1, au, auu, ay, auy) = tail_sums(terms, start, stop)
        centre = au / a1
        spread = jnp.maximum(auu - centre * au, least)
        mean, slope = ay / a1, (auy - centre * ay) / spread
        # The hinge is zero at its own date, so the step into that date is not part of it.
        tuu, tuy = tuu - step * du**2, tuy - step * du * dy
        s1, su = t1, tu - centre * t1 + step * du
        h1 = tu - u * t1
        hu = tuu - u * tu - centre * h1
        sy, hy = ty + step * dy - s1 * mean - su * slope, tuy - u * ty - h1 * mean - hu * slope
        hh = jnp.maximum(tuu - u * (tu + h1) - h1**2 / a1 - hu**2 / spread, 0) + least
        sh = h1 - s1 * h1 / a1 - su * hu / spread
        ss = jnp.maximum(t1 + step - s1**2 / a1 - su**2 / spread - sh**2 / hh, 0) + least
        return hy**2 / hh + (sy - sh * hy / hh) ** 2 / ss, hy**2 / hh, ss

    jump, bend, information = jax.lax.cond(lines, of_lines, of_levels)
    # In exact data rounding would choose between a bend and a jump just after it that fits as well.
    gains = jnp.stack([jump * (1 - jnp.finfo(y.dtype).eps ** 0.5), bend])
    return gains, safe_divide(information, level + step)

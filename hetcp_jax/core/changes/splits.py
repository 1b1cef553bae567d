"""The best date for each change between its neighbours, and the dates that fit nearly as well.

Every other change is judged at a time, so that the windows between neighbours do not overlap and one set of
prefix sums serves them all. The cost of residuals is that of `regimes`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes.regimes import Cuts, Series, regime_numbers
from hetcp_jax.core.numerics.arrays import pad_last, prefix_sum, safe_divide

# Rounding error of a difference of prefix sums, in machine epsilons of their total.
_ROUNDING = 16.0


class Profile(NamedTuple):
    """What a change just before each value would explain, in place of the one in its window."""

    owner: Array  # the change that the window belongs to
    step: Array  # the gain of a jump; with lines, the slope may change as well
    bend: Array  # the gain of a change of slope alone
    support: Array


def _tails(terms: list[Array], start: Array, stop: Array) -> tuple[Array, Array]:
    """The sums of each term from each value to the end of its window, and over the whole window."""
    sums = jax.lax.optimization_barrier(pad_last(prefix_sum(jnp.stack(terms)), 1, 0))
    return sums[:, stop] - sums[:, :-1], sums[:, stop] - sums[:, start]


def profile(series: Series, cuts: Cuts, parity: Array, phi: Array, lines: Array, shortest: Array) -> Profile:
    """Score every date for the changes of one parity. Dates that leave a regime too short get -1."""
    at = jnp.arange(series.x.size, dtype=jnp.int32)
    regime = regime_numbers(series, cuts)
    owner = regime + (regime + parity) % 2
    start, stop = cuts.edges[jnp.maximum(owner - 1, 0)], cuts.edges[owner + 1]
    y = series.x - series.x[start]
    level, step = (1 - phi) ** 2 * series.weights, jnp.where(at > start, phi * series.weights, 0)
    dy = pad_last(jnp.diff(y), 1, 0)
    least = _ROUNDING * jnp.finfo(y.dtype).eps * level.sum()

    def of_levels() -> tuple[Array, Array, Array]:
        (mass, total), (whole, whole_total) = _tails([level, level * y], start, stop)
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
        (t1, tu, tuu, ty, tuy), (a1, au, auu, ay, auy) = _tails(terms, start, stop)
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
    allowed = (at - start >= shortest) & (stop - at >= shortest)
    return Profile(
        owner,
        jnp.where(allowed, jump, -1),
        jnp.where(allowed, bend, -1),
        safe_divide(information, level + step),
    )


def redate(cuts: Cuts, scores: Profile, jump_penalty: Array) -> tuple[Cuts, Array]:
    """Move the changes that `scores` covers to their best dates; and say which those are."""
    size, owner = cuts.edges.size, scores.owner
    # In exact data rounding would choose between a bend and a jump just after it that fits as well.
    steps = scores.step - jump_penalty - jnp.finfo(scores.step.dtype).eps ** 0.5 * jnp.maximum(scores.step, 0)
    gains = jnp.maximum(steps, scores.bend)
    best = jax.ops.segment_max(gains, owner, size, indices_are_sorted=True)
    at = jnp.where(gains >= best[owner], jnp.arange(owner.size, dtype=jnp.int32), 0)
    date = jnp.maximum(jax.ops.segment_max(at, owner, size, indices_are_sorted=True), 0)
    judged = cuts.real & (best > -jnp.inf)
    jumps = steps[date] >= scores.bend[date]
    support = jnp.maximum(scores.support[date], 1)
    moved = Cuts(jnp.where(best >= 0, date, cuts.edges), jumps, jnp.maximum(best, 0), support)
    return Cuts(*(jnp.where(judged, new, old) for new, old in zip(moved, cuts, strict=True))), judged


def plausible_dates(cuts: Cuts, scores: Profile, slack: Array) -> Array:
    """For each change, the first and last date whose gain is within its `slack`; shape (changes, 2)."""
    owner, size = scores.owner, cuts.edges.size
    gains = jnp.where(cuts.jumps[owner], scores.step, scores.bend)
    plausible = (gains >= jnp.maximum((gains[cuts.edges] - slack)[owner], 0))[:, None]
    at = jnp.arange(owner.size, dtype=jnp.int32)
    ends = jax.ops.segment_max(jnp.where(plausible, jnp.stack([-at, at], 1), -owner.size), owner, size)
    return jnp.stack([-jnp.maximum(ends[:, 0], -cuts.edges), jnp.maximum(ends[:, 1], cuts.edges)], 1)

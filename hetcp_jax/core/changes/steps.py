"""The noise that is left once the most evident changes are fitted: some steps, and a linear trend.

Each block of a tile offers two dates, so the search costs the same at any length. The values between
neighbouring dates are a piece. A table has three rows: the sums of the weights, and of the weighted series
and trend.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.changes.search import SHORTEST_REGIME
from hetcp_jax.core.noise.local import clipped_jumps, variance_profile
from hetcp_jax.core.noise.settings import DEFAULTS, Settings
from hetcp_jax.core.numerics.arrays import (
    applied,
    first_largest,
    first_of,
    pad_last,
    positions,
    prefix_sum,
    resolution,
    running_total,
    safe_divide,
    safe_sqrt,
    select,
    times_of,
)
from hetcp_jax.core.numerics.blocks import Blocks
from hetcp_jax.core.numerics.compiler import pinned, stored, summed
from hetcp_jax.core.numerics.robust import differences
from hetcp_jax.core.numerics.tiles import on_tile


class Splitting(NamedTuple):
    """Each date, and the value before it, within the regime that the cuts so far have left it in."""

    cuts: Array  # the number of values before each; 0 for those that are not made
    residuals: Array
    sums: Array  # of the weighted residuals up to the date
    before: Array  # the weight of those values; 0 where a cut would leave a regime too short
    after: Array  # and that of the others

    @classmethod
    def whole(cls, x: Array, weights: Array, n: Array, most: int, shortest: int) -> "Splitting":
        """With room for the `most` cuts. The `weights` sum to 1, and `x` has a weighted mean of 0."""
        at, terms = positions(x), stored([weights, weights * x])
        early = [prefix_sum(term) for term in terms]
        if weights.dtype == jnp.float64:
            late = [sums[-1] - sums for sums in early]
        else:  # that difference would lose the last few terms
            late = [pad_last(prefix_sum(term[::-1])[-2::-1], 0, 1) for term in terms]
        before = jnp.where((at >= shortest) & (at <= n - shortest), early[0], 0)
        cuts = jnp.zeros(most, x.dtype) * x[0]  # with the batch and device axes that a loop will give them
        return stored(cls(cuts, x, early[1] * late[0] - late[1] * early[0], before, late[0]))

    def split(self, turn: Array, n: Array, shortest: int) -> "Splitting":
        """With the best cut made, if any is left."""
        cuts, residuals, sums, before, after = self
        at, product = positions(sums), before * after
        gains = stored(jnp.where((before > 0) & (after > 0), sums**2 * (before + after) / product, 0))
        k = first_largest(gains)
        cut = jnp.where(gains[k] > 0, at[k], 0)
        start = jnp.where(cuts < cut, cuts, 0).max()
        end = jnp.where(cut > 0, jnp.where(cuts > cut, cuts, n).min(), 0)
        start, cut, end, left, right, total = stored((start, cut, end, before[k], after[k], sums[k]))
        low, high = stored((safe_divide(total, left), safe_divide(total, right)))
        early, late = (at > start) & (at <= cut), (at > cut) & (at <= end)
        return Splitting(
            cuts.at[turn].set(cut),
            residuals - jnp.where(early, low, jnp.where(late, -high, 0)),
            sums - jnp.where(early, low * before, jnp.where(late, high * after, 0)),
            jnp.where(jnp.abs(at - cut) < shortest, 0, before - jnp.where(late, left, 0)),
            after - jnp.where(early, right, 0),
        )


# Blocks have up to so many values, unless that would make more than so many of them.
_BLOCK, _MOST_BLOCKS = 4, 64
# In a longer block than this, the level about which a date is sought can lie very near one of its sides.
_LONG_BLOCK = 16
# A candidate that the fit spans to within this many rounding errors is already in it.
_ROUNDING = 16
# Regressors that explain this share of a straight line are taken to hold it.
_HOLDS_TREND = 0.9
# Counts give equal gains. Those within this share are equal, so that rounding does not choose between them.
_TIE = 1e-4


class Cleaned(NamedTuple):
    """A series with its fitted changes taken out."""

    residuals: Array
    changes: Array  # at least one is always fitted
    penalty: Array  # minus the log prior odds of that many changes against none


def _first_best(gains: Array, labels: Array, unit: Array | float) -> Array:
    """The least label of the largest gain, along the first axis. Gains of about this `unit` may tie."""
    gains = pinned(gains)
    return jnp.where(gains < gains.max(0) - _TIE * unit, jnp.inf, labels).min(0)


def dating_blocks(width: int, n: Array) -> Blocks:
    return Blocks.of(width, n, _BLOCK, _MOST_BLOCKS)


def _refined(
    blocks: Blocks, cells: list[Array], means: list[Array], places: list[Array], unit: Array
) -> list[Array]:
    """Each of the two `places` again, about the level halfway between its own two sides.

    `means` are those of the block before, the block and that after. They stand in for an empty side.
    """
    at, (first, second) = times_of(cells[0]) - 1, places

    def mean(part: Array, otherwise: Array) -> Array:
        weight, total = (summed(jnp.where(part, cell, 0), 0) for cell in cells)
        return stored(jnp.where(weight > 0, safe_divide(total, weight), otherwise))

    def between(early: Array, late: Array, allowed: Array) -> Array:
        nearer = stored(((early + late) / 2 * cells[0] - cells[1]) * jnp.sign(late - early))
        sums = jnp.where(allowed & (blocks.inside > 0), running_total(nearer) - nearer, -jnp.inf)
        return stored(_first_best(sums, at, unit))

    early, middle, late = map(mean, (at < first, (at >= first) & (at < second), at >= second), means)
    first = between(early, middle, at <= second)
    return [first, between(middle, late, at >= first)]


def _places(blocks: Blocks, cells: list[Array], means: Array, unit: Array) -> list[Array]:
    """Where the sum of each block is lowest and highest, about its level with its neighbours; in order.

    That level lies between the two sides of a step in the block, or of a short pulse. `cells` has the
    weights and the weighted series.
    """
    before, after = jnp.vstack([means[:1], means[:-1]]), jnp.vstack([means[1:], means[-1:]])
    after = jnp.where(times_of(means) < blocks.used, after, means)
    excess = stored(cells[1] - stored((before + means + after) / 3) * cells[0])
    sums = stored(jnp.where(blocks.inside > 0, running_total(excess) - excess, 0))
    ends = [_first_best(side, times_of(sums) - 1, unit) for side in (sums, -sums)]
    places = stored([jnp.minimum(*ends), jnp.maximum(*ends)])
    if len(sums) <= _LONG_BLOCK:
        return places
    refined = _refined(blocks, cells, [before, means, after], places, unit)
    return select(blocks.sizes.max() > _LONG_BLOCK, refined, places)


def _pieces(blocks: Blocks, terms: list[Array], unit: Array) -> tuple[Array, Array]:
    """The first date of each block, then the second of each; and the table of the pieces after 0 and them."""
    cells = stored([blocks.split(term) for term in terms])
    totals = [cell.sum(0) for cell in cells]
    means = stored(safe_divide(totals[1], totals[0]))
    places = _places(blocks, *jax.lax.stop_gradient((cells[:2], means, unit)))
    first, second = (
        jnp.stack([summed(jnp.where(times_of(cell) <= place, cell, 0), 0) for cell in cells], 1)
        for place in places
    )
    across = jnp.stack(totals, 1) - second + jnp.vstack([first[1:], 0 * first[:1]])
    dates = jnp.vstack([blocks.edges[:-1, None] + place for place in places])
    return stored((dates, jnp.vstack([first[:1], second - first, across])))


def _step(left: Array, right: Array) -> tuple[Array, Array, Array]:
    """From the tables on its two sides: the information of a step, and its scores in series and trend."""
    share = 1 / jnp.maximum(left[0] + right[0], resolution(left))
    series, trend = ((left[row] * right[0] - right[row] * left[0]) * share for row in (1, 2))
    return left[0] * right[0] * share, series, trend


def _search(dates: Array, pieces: Array, score: Array, known: Array, n: Array, turns: int) -> Any:
    """Binary segmentation with a common slope. Each turn gives its cut, or 0 for the trend, and its gain.

    Each date knows both ends of its regime, and the tables from it to them. `score` is the inner product of
    the series and the trend, which is in the fit at once if it is `known`.
    """
    ranks = np.arange(len(dates)).reshape(-1, 2).T.ravel()
    earlier = (np.r_[-1, ranks] < ranks[:, None]).astype(n.dtype)
    left, right = stored([applied(table, pieces).swapaxes(0, 1) for table in (earlier, 1 - earlier)])
    least = stored(_ROUNDING * jnp.finfo(n.dtype).eps * left[0] * right[0])

    def turn(state: Any, _: None) -> tuple[Any, tuple[Array, Array]]:
        start, end, left, right, score, information, sloped = state
        inverse = stored(safe_divide(sloped.astype(n.dtype), information))
        own, series, trend = _step(left, right)
        own -= trend**2 * inverse
        roomy = (jnp.minimum(dates - start, end - dates) >= SHORTEST_REGIME) & (own > least)
        gains = stored(jnp.where(roomy, (series - trend * (score * inverse)) ** 2 / own, 0))
        of_step, of_trend = gains.max(0), jnp.where(sloped, 0, safe_divide(score**2, information))
        cut = stored(jnp.where(of_step > of_trend, _first_best(gains, dates, of_step), 0))
        # Two dates of a block may coincide.
        found = [jnp.where(dates == cut, side, -jnp.inf).max(1) for side in (left, right)]
        before, after = stored([jnp.where(cut > 0, table, 0) for table in found])
        own, series, trend = _step(before, after)
        share, split = safe_divide(trend, own), (start < cut) & (cut < end)
        later, sooner = split & (dates >= cut), split & (dates < cut)
        state = (
            jnp.where(later, cut, start),
            jnp.where(sooner, cut, end),
            jnp.where(later, left - before[:, None], left),
            jnp.where(sooner, right - after[:, None], right),
            score - series * share,
            information - trend * share,
            sloped | (cut == 0),
        )
        return state, (cut, jnp.maximum(of_step, of_trend))

    zero = 0 * dates  # it has the batch and device axes that the state will have
    start = zero, zero + n, left, right, score, zero[0] + 1, known & (zero[0] == 0)
    return jax.lax.scan(turn, start, length=turns)[1]


def _jumps(x: Array, weights: Array, profile: Array, n: Array) -> tuple[Array, Array]:
    """The weighted means of the jumps and of their squares, with those of steps cut down to the noise's."""
    most = safe_sqrt(profile)
    jumps = stored(jnp.clip(differences(x, n), -most, most))
    weighted = stored(weights * jumps)
    return weighted.sum(0), jnp.sum(weighted * jumps, 0)


def _innovations(total: Array, gains: Array, squared: Array, silence: Array | float) -> Array:
    """What AR(1) noise leaves after each turn: D (1 - D/4S), for the squares S and the `squared` jumps D."""
    floor = _ROUNDING * jnp.finfo(total.dtype).eps * total + resolution(total)
    squares = jnp.maximum(total - running_total(gains), floor)
    clipped = jnp.clip(squared, floor, 2 * squares)
    return clipped * (1 - clipped / (4 * squares)) + silence * jnp.maximum(squared, 0) / 2


def _regime_means(dates: Array, pieces: Array, cuts: Array) -> tuple[Array, Array]:
    """For each piece, the means of the series and the trend between the `cuts`. A cut at 0 is none."""
    starts = jnp.vstack([0 * dates[:1], dates])
    regimes = stored(jnp.where(cuts[:, None] <= starts, jnp.sign(cuts)[:, None], 0).sum(0))
    members = regimes == jnp.arange(len(cuts) + 1, dtype=cuts.dtype)[:, None, None]
    sums = stored([jnp.where(members, pieces[:, row], 0).sum(1) for row in range(3)])
    series, trend = (jnp.where(members, safe_divide(a, sums[0])[:, None], 0).sum(0) for a in sums[1:])
    return stored((series, trend))


def tile_changes(
    blocks: Blocks,
    x: Array,
    weights: Array,
    profile: Array,
    silence: Array | float = 0.0,
    columns: Array | None = None,
    settings: Settings = DEFAULTS,
) -> Cleaned:
    """Fit changes greedily by weighted least squares, and keep those worth their penalty under AR(1) noise.

    `x` has a weighted mean of 0. `columns` are the weighted, orthogonal regressors that it is the residual
    of. If they hold the trend, that is in the fit from the start and counts as no change. Silent stretches
    lack `silence` times the variance of the noise.
    """
    n, at, fixed = blocks.n, times_of(x), jax.lax.stop_gradient
    weights = stored(weights / weights.sum(0))
    trend = stored(at - summed(weights * at, 0))
    trend = stored(trend * jax.lax.rsqrt(summed(weights * trend**2, 0)))
    known = jnp.array(False)
    if columns is not None:
        known = jnp.sum(summed(columns * (trend * safe_sqrt(weights)), 1) ** 2, 0) > _HOLDS_TREND * n

    weighted = stored(weights * x)
    drift, squared = _jumps(*fixed((x, weights, profile)), n)
    dates, pieces = _pieces(blocks, [weights, weighted, weights * trend], squared / n)
    score = jnp.sum(weighted * trend, 0)
    cuts, gains = _search(*fixed((dates, pieces, score)), known, n, settings.most_changes)
    taken, steps = times_of(cuts), running_total(jnp.sign(cuts))
    sloped = known | (steps < taken)
    # The log of the number of ways to date the steps, and the cost of all sizes.
    penalties = running_total(jnp.sign(cuts) * jnp.log(n / jnp.maximum(steps, 1)) + settings.change_cost)
    left = _innovations(jnp.sum(weighted * x, 0), gains, squared - jnp.where(sloped, drift**2, 0), silence)
    costs = n / 2 * jnp.log(fixed(left)) + penalties
    count = _first_best(jnp.where(2 * SHORTEST_REGIME * taken <= n, -costs, -jnp.inf), taken, 0)

    means, middles = _regime_means(dates, pieces, jnp.where(taken <= count, cuts, 0))
    slope = safe_divide(score - jnp.sum(pieces[:, 1] * middles, 0), 1 - jnp.sum(pieces[:, 2] * middles, 0))
    slope = stored(jnp.where((sloped & (taken == count)).any(0), slope, 0))
    levels = means - slope * middles
    (first, second), (middle, late) = jnp.split(dates, 2), jnp.split(levels[1:], 2)
    early, spread = jnp.vstack([levels[:1], late[:-1]]), blocks.spread
    fitted = jnp.where(
        at <= spread(first), spread(early), jnp.where(at <= spread(second), spread(middle), spread(late))
    )
    residuals = stored(first_of(x - fitted - slope * trend, n))
    return Cleaned(residuals, count, jnp.where(taken == count, penalties, 0).sum(0))


def _plain_changes(blocks: Blocks, x: Array, weights: Array) -> Cleaned:
    x = first_of(x - safe_divide(jnp.sum(weights * x, 0), weights.sum(0)), blocks.n)
    return tile_changes(blocks, x, weights, variance_profile(clipped_jumps(x, blocks.n), blocks.n))


def remove_changes(x: Array, weights: Array, n: Array) -> Cleaned:
    """`tile_changes` for one series."""
    return on_tile(_plain_changes, dating_blocks(x.size, n), x, weights)

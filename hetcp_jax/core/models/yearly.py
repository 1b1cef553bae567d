"""What repeats every year, however sharp it is.

A series is split into details, which are the differences between its moving averages of several widths. With
a row for each year, a detail is season where the years agree on it. A step or an episode disturbs one year
only, so the median over the years passes it over.

The functions take tiles of series with the same days.
"""

import functools
import itertools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.models.dates import YEAR
from hetcp_jax.core.noise.local import autocorrelation
from hetcp_jax.core.numerics.arrays import applied, moving_sums, running_total, safe_divide, select, times_of
from hetcp_jax.core.numerics.blocks import rows_at
from hetcp_jax.core.numerics.compiler import pinned, stored, summed
from hetcp_jax.core.numerics.linalg import sweep
from hetcp_jax.core.numerics.robust import clipped_scale

# In days. Each is about twice the one before, and from 7 on most hold whole weeks.
_WIDTHS = 1, 3, 7, 15, 35, 77, 161, YEAR
LEAST_DAYS = 2 * YEAR - 7
"""Fewer cannot show that a pattern repeats."""
# So many of the finest details are evidence of a sharp pattern, beside what so many harmonics explain.
_SHARP, _HARMONICS = 5, 4
# Neighbouring details are correlated. In noise, so many days count as one.
_DAYS_ALIKE = 2.0, 2.0, 4.5, 10.0, 22.0
# The normal score at which the years agree.
_AGREEMENT = 3.6
# A dip is measured against so many days.
_DIP = 35
# Years that lie more than so many standard deviations from the median one hardly count.
_DISSENT = 3.0
# A detail fades in as its squared t statistic, averaged over its neighbours, rises through this range.
_FAINT, _CLEAR = 1.5, 4.0
# The level has up to so many steps and terms of a trend. Each must gain this beside log N in log likelihood.
_MOST_TERMS, _TERM_COST = 6, 2.0


class Years(NamedTuple):
    """The values of a tile on a grid of whole years, which starts with the first of them."""

    slots: Array  # of each value
    weights: Array  # on the grid, and 0 where there is no value

    @classmethod
    def of(cls, slots: Array, weights: Array) -> "Years":
        """For series that span at most as many days as their arrays are long."""
        grid = jnp.zeros((-(-len(weights) // YEAR) * YEAR, weights.shape[1]), weights.dtype)
        empty = cls(slots - slots[0], grid)
        return empty._replace(weights=empty.sums(weights))

    def sums(self, values: Array) -> Array:
        return jnp.zeros_like(self.weights).at[self.slots].add(stored(values), mode="drop")

    def at_values(self, profile: Array) -> Array:
        return rows_at(stored(profile), stored(self.slots % YEAR))


def _folded(values: Array) -> Array:
    return values.reshape(-1, YEAR, values.shape[-1])


def _over(rows: Iterable[Array], operation: Callable[[Array, Array], Array] = jnp.add) -> Array:
    """A reduction over the years or the widths. XLA's own is many times as slow over so short an axis."""
    return stored(functools.reduce(operation, rows))


def _waves(like: Array) -> Array:
    """Orthonormal, over the places of a year."""
    angles = 2 * np.pi / YEAR * np.outer(np.arange(1, _HARMONICS + 1), np.arange(YEAR))
    return jnp.asarray(np.vstack([np.cos(angles), np.sin(angles)]) * np.sqrt(2 / YEAR), like.dtype)


def _details(means: list[Array]) -> Array:
    return jnp.stack([fine - coarse for fine, coarse in itertools.pairwise(means)])


def years_agree(years: Years, x: Array, weights: Array, n: Array, least: float) -> Array:
    """Whether the fine details of the years are clearly correlated. Details below `least` are rounding."""
    if len(x) < LEAST_DAYS:
        return jnp.zeros(x.shape[1], bool)
    masses, sums = (
        moving_sums(own, _WIDTHS[: _SHARP + 1]) for own in (years.weights, years.sums(weights * x))
    )
    means = [
        stored(safe_divide(own, jnp.where(mass > least, mass, 0)))
        for own, mass in zip(sums, masses, strict=True)
    ]

    def score(of_width: tuple[Array, Array, Array]) -> Array:
        details, mass, alike = of_width
        present = stored((mass > least).astype(x.dtype))
        details, counts = stored(details * present), _over(_folded(present))
        bound = 3 * clipped_scale(details, counts.sum(0)) + least
        details = stored(_folded(jnp.clip(details, -bound, bound)))
        smooth = applied(_waves(x).T, applied(_waves(x), safe_divide(_over(details), counts)))
        details = stored((details - smooth / summed(jnp.sign(counts), 0) * YEAR) * _folded(present))
        squares, pairs = summed(details.reshape(mass.shape) ** 2, 0), summed(counts * (counts - 1), 0) / 2
        products = (summed(_over(details) ** 2, 0) - squares) / 2
        return products / (squares / counts.sum(0) + least**2) * jax.lax.rsqrt(alike * pairs + 1)

    scores = jax.lax.map(score, (_details(means), jnp.stack(masses[:-1]), jnp.array(_DAYS_ALIKE, x.dtype)))
    return (years.slots[n.astype(jnp.int32) - 1] >= LEAST_DAYS - 1) & (scores.max(0) > _AGREEMENT)


def _around_the_year(profile: Array, widths: tuple[int, ...]) -> list[Array]:
    """Moving averages that join the two ends of the year."""
    reach = widths[-1] // 2
    sums = moving_sums(jnp.concatenate([profile[-reach:], profile, profile[:reach]]), widths)
    return [own[reach:-reach] / width for own, width in zip(sums, widths, strict=True)]


def dips_of(profile: Array) -> Array:
    """How far it lies below both its mean and that of the weeks around."""
    return jnp.maximum(jnp.minimum(_around_the_year(profile, (7, _DIP))[-1], profile.mean(0)) - profile, 0)


def _shared(details: Array, precisions: Array, least: float) -> tuple[Array, Array]:
    """The detail that the years agree on at each place, and its squared t statistic."""
    present, rows = stored(jnp.sign(precisions)), (-1, details.shape[-1])
    both = stored(safe_divide(precisions[1:] * precisions[:-1], precisions[1:] + precisions[:-1]))
    changes = stored(jnp.diff(details, axis=0) * jnp.sqrt(both)).reshape(rows)
    sd = clipped_scale(changes, summed(jnp.sign(both).reshape(rows), 0) + 1) + least
    # Between two medians, as two years have, the one nearer to zero wins.
    costs = _over(jnp.abs(details - other) * seen for other, seen in zip(details, present, strict=True))
    costs = pinned(jnp.where(present > 0, costs + jnp.abs(details) / 2, jnp.inf))
    median = _over(jnp.where(costs > _over(costs, jnp.minimum), -jnp.inf, details), jnp.maximum)
    weights = stored(precisions / (1 + (precisions * ((details - median) * (1 / _DISSENT / sd)) ** 2) ** 2))
    mass = _over(weights)
    mean = jnp.where(_over(present) > 1, safe_divide(_over(weights * details), mass), 0)
    return mean, mass * (mean / sd) ** 2


def refit_profile(
    years: Years, profile: Array, residuals: Array, weights: Array, least: float
) -> tuple[Array, Array]:
    """A better profile than the one that left these `residuals`, and its degrees of freedom.

    The `weights` of the values keep outliers out of the moving averages. Each round also mends the ends of
    the series, where those averages are lopsided.
    """
    sums, masses = (moving_sums(years.sums(terms), _WIDTHS) for terms in (weights * residuals, weights))
    parts = zip(sums, masses, _around_the_year(profile, _WIDTHS), strict=True)
    means = [stored(_folded(safe_divide(own, mass)) + known) for own, mass, known in parts]

    def of_width(row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        precisions = _folded(row[1] / row[2])
        return _shared(row[0], stored(jnp.where(precisions > least, precisions, 0)), least)

    widths = jnp.array(_WIDTHS, profile.dtype)
    rows = _details(means), jnp.stack(moving_sums(years.weights, _WIDTHS[:-1])), widths[:-1]
    details, squares = jax.lax.map(of_width, rows)
    # Single days have no neighbours to bear them out, so they need twice the evidence.
    nearby = [_around_the_year(squares[k], _WIDTHS[: k + 2])[-1] for k in range(1, len(squares))]
    gains = stored(jnp.clip((jnp.stack([squares[0] / 2, *nearby]) - _FAINT) / (_CLEAR - _FAINT), 0, 1))
    # The number of averages of each width that fit into a day, though no more than there are values.
    density = summed(jnp.sign(weights), 0) / (years.slots.max() + 1).astype(profile.dtype)
    shares = -jnp.diff(jnp.minimum(1 / widths[:, None], density), axis=0)
    return _over(gains * details), jnp.sum(gains.sum(1) * shares, 0)


class _Terms(NamedTuple):
    """Of a level, as they are added one by one. The candidates are the steps, and then the trends."""

    count: Array  # type: ignore[assignment]  # hides tuple.count
    columns: Array  # orthonormal under the weights, and orthogonal to the waves
    levels: Array  # the part of each column that is level, and not wave
    scores: Array  # the product of each candidate with the residuals
    norms: Array  # the square of what the fit leaves of each candidate
    residuals: Array
    fit: Array
    best: tuple[Array, Array, Array]  # the least cost so far, with its count and its fit


def level_and_waves(years: Years, x: Array, weights: Array, n: Array, least: float) -> tuple[Array, Array]:
    """Steps and a trend at each value, and the smooth profile that was fitted together with them.

    Fitted in turn, each would keep what it had taken from the other.
    """
    at, waves = times_of(x), _waves(x) * np.sqrt(YEAR / 2).item()
    centred = 2 * years.slots.astype(x.dtype) / years.slots.max().astype(x.dtype) - 1
    trends = stored(jnp.stack([centred, centred**2]))
    fixed = stored(jnp.vstack([jnp.ones_like(centred), waves[:, years.slots % YEAR]]))
    inverse = -sweep(applied(fixed[:, None] * fixed[None], weights), len(fixed), least * n)[0]

    def coefficients(values: Array) -> Array:
        return summed(inverse * applied(fixed, stored(weights * values))[:, None], 0)

    def less_waves(values: Array) -> Array:
        return stored(values - applied(fixed.T, coefficients(values)))

    def with_candidates(terms: Array, power: int = 1) -> Array:
        return stored(jnp.concatenate([running_total(stored(terms)), applied(trends**power, stored(terms))]))

    def cost(residuals: Array) -> Array:
        z = stored(residuals * jnp.sqrt(weights))
        return n / 2 * jnp.log(summed(z**2, 0) * (1 - jnp.maximum(autocorrelation(z, n), 0) ** 2) + least**2)

    def promising(terms: _Terms) -> Array:
        """The first edge of an episode may gain nothing without the second."""
        return terms.count < jnp.minimum(terms.best[1] + 2, _MOST_TERMS)

    def extend(last: _Terms) -> _Terms:
        gains = pinned(jnp.where(last.norms > least * masses, safe_divide(last.scores**2, last.norms), 0))
        chosen = stored(jnp.where(gains < gains.max(0), len(gains), times_of(gains))).min(0)
        trend = jnp.where(chosen < len(gains), trends[0, :, None], trends[1, :, None])
        term = stored(jnp.where(chosen > len(x), trend, (at <= chosen).astype(x.dtype)))
        column = less_waves(term)

        def less_earlier(k: Array, both: tuple[Array, Array]) -> tuple[Array, Array]:
            overlap = summed(weights * last.columns[k] * both[0], 0)
            return both[0] - overlap * last.columns[k], both[1] - overlap * last.levels[k]

        column, level = jax.lax.fori_loop(jnp.int32(0), last.count, less_earlier, (column, term))
        square = summed(weights * column**2, 0)
        scale = jnp.where(square > least * n, jax.lax.rsqrt(square + least), 0)
        column, level = stored((scale * column, scale * level))
        size, overlaps = summed(weights * column * last.residuals, 0), with_candidates(weights * column)
        residuals, fit = stored((last.residuals - size * column, last.fit + size * level))
        count = last.count + 1
        paid = cost(residuals) + count.astype(x.dtype) * (jnp.log(n) + _TERM_COST)
        best = select(promising(last) & (paid < last.best[0]), (paid, count, fit), last.best)
        columns, levels = last.columns.at[last.count].set(column), last.levels.at[last.count].set(level)
        scores, norms = last.scores - size * overlaps, last.norms - overlaps**2
        return _Terms(count, columns, levels, scores, norms, residuals, fit, best)

    overlaps = jax.lax.map(lambda own: with_candidates(weights * own[:, None]), fixed)
    explained = sum(
        own * sum(inverse[j, k] * overlaps[k] for k in range(len(fixed))) for j, own in enumerate(overlaps)
    )
    masses, residuals = with_candidates(weights, 2), less_waves(x)
    spare, scores = jnp.zeros((_MOST_TERMS, *x.shape), x.dtype), with_candidates(weights * residuals)
    best = cost(residuals), jnp.zeros(x.shape[1], jnp.int32), spare[0]
    start = _Terms(jnp.int32(0), spare, spare, scores, masses - explained, residuals, spare[0], best)
    level = jax.lax.while_loop(lambda terms: promising(terms).any(), extend, start).best[2]
    return level, applied(waves.T, coefficients(x - level)[1:])

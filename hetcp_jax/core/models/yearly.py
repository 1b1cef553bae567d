"""What repeats every year, however sharp it is.

A series is split into details, which are the differences between its moving averages of several widths. With
a row for each year, a detail is season where the years agree on it. A step or an episode disturbs one year
only, so the median over the years passes it over.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.changes.dating import step_profile
from hetcp_jax.core.models.dates import YEAR
from hetcp_jax.core.noise.local import autocorrelation
from hetcp_jax.core.numerics.arrays import matmul, moving_sums, positions, safe_divide, select
from hetcp_jax.core.numerics.compiler import stored
from hetcp_jax.core.numerics.linalg import orthogonalize, unexplained
from hetcp_jax.core.numerics.robust import clipped_scale

# In days. Each is about twice the one before, and from 7 on most hold whole weeks.
_WIDTHS = 1, 3, 7, 15, 35, 77, 161, YEAR
LEAST_DAYS = 2 * YEAR - 7
"""Fewer cannot show that a pattern repeats."""
# So many of the finest details are evidence of a sharp pattern, beside what so many harmonics explain.
_SHARP, _HARMONICS = 5, 4
# Neighbouring details are correlated. In noise, so many days count as one.
_DAYS_ALIKE = 2.0, 2.0, 4.5, 10.0, 22.0
# A dip is measured against so many days.
_DIP = 35
# Years that lie more than so many standard deviations from the median one hardly count.
_DISSENT = 3.0
# A detail fades in as its squared t statistic, averaged over its neighbours, rises through this range.
_FAINT, _CLEAR = 1.5, 4.0
# The level has up to so many steps and terms of a trend. Each must gain this beside log N in log likelihood.
_MOST_TERMS, _TERM_COST = 6, 2.0


class Years(NamedTuple):
    """The values of a series on a grid of whole years, which starts with the first of them."""

    slots: Array  # of each value
    weights: Array  # on the grid, and 0 where there is no value

    @classmethod
    def of(cls, slots: Array, weights: Array, width: int) -> "Years":
        """For a series that spans at most `width` days."""
        grid = jnp.zeros(-(-width // YEAR) * YEAR, weights.dtype)
        return cls(slots - slots[0], grid.at[slots - slots[0]].add(weights, mode="drop"))

    def sums(self, values: Array) -> Array:
        return jnp.zeros_like(self.weights).at[self.slots].add(values, mode="drop")


def _folded(values: Array) -> Array:
    return values.reshape(-1, YEAR)


def _waves(like: Array) -> Array:
    """Orthonormal, over the places of a year."""
    angles = 2 * np.pi / YEAR * np.outer(np.arange(1, _HARMONICS + 1), np.arange(YEAR))
    return jnp.asarray(np.vstack([np.cos(angles), np.sin(angles)]) * np.sqrt(2 / YEAR), like.dtype)


def _smooth_part(profile: Array) -> Array:
    return matmul(matmul(_waves(profile), profile), _waves(profile))


def agreement(years: Years, sums: Array, least: float) -> Array:
    """The largest normal score of the correlation between the years' fine details.

    `sums` has the weighted values on the grid. Details below `least` are rounding.
    """
    masses = moving_sums(years.weights, _WIDTHS[: _SHARP + 1])
    means = safe_divide(moving_sums(sums, _WIDTHS[: _SHARP + 1]), jnp.where(masses > least, masses, 0))

    def score(details: Array, mass: Array, alike: Array) -> Array:
        present = _folded((mass > least).astype(sums.dtype))
        details, counts = _folded(details) * present, present.sum(0)
        bound = 3 * clipped_scale(details, counts.sum()) + least
        details = stored(jnp.clip(details, -bound, bound))
        smooth = _smooth_part(safe_divide(details.sum(0), counts)) / jnp.mean(jnp.sign(counts))
        details = stored((details - smooth[None]) * present)
        squares, pairs = jnp.sum(details**2), jnp.sum(counts * (counts - 1)) / 2
        products = (jnp.sum(details.sum(0) ** 2) - squares) / 2
        return products / (squares / counts.sum() + least**2) * jax.lax.rsqrt(alike * pairs + 1)

    return jax.vmap(score)(means[:-1] - means[1:], masses[:-1], jnp.array(_DAYS_ALIKE, sums.dtype)).max()


def _around_the_year(profile: Array, widths: tuple[int, ...]) -> Array:
    """Moving averages that join the two ends of the year."""
    sums = moving_sums(jnp.tile(profile, 3), widths)[:, YEAR : 2 * YEAR]
    return sums / np.array(widths, profile.dtype)[:, None]


def dips_of(profile: Array) -> Array:
    """How far it lies below both its mean and that of the weeks around."""
    return jnp.maximum(jnp.minimum(_around_the_year(profile, (_DIP,))[0], profile.mean()) - profile, 0)


def _shared(details: Array, precisions: Array, least: float) -> tuple[Array, Array]:
    """The detail that the years agree on at each place, and its squared t statistic."""
    present = jnp.sign(precisions)
    both = safe_divide(precisions[1:] * precisions[:-1], precisions[1:] + precisions[:-1])
    sd = clipped_scale(jnp.diff(details, axis=0) * jnp.sqrt(both), jnp.sign(both).sum() + 1) + least
    # Between two medians, as two years have, the one nearer to zero wins.
    costs = jnp.sum(jnp.abs(details[:, None] - details[None]) * present[None], 1) + jnp.abs(details) / 2
    median = jnp.take_along_axis(details, jnp.where(present > 0, costs, jnp.inf).argmin(0)[None], 0)
    weights = precisions / (1 + (precisions * ((details - median) / (_DISSENT * sd)) ** 2) ** 2)
    mean = jnp.where(present.sum(0) > 1, safe_divide(jnp.sum(weights * details, 0), weights.sum(0)), 0)
    return mean, weights.sum(0) * (mean / sd) ** 2


def refit_profile(
    years: Years, profile: Array, residuals: Array, weights: Array, least: float
) -> tuple[Array, Array]:
    """A better profile than the one that left these `residuals`, and its degrees of freedom.

    The `weights` of the values keep outliers out of the moving averages. Each round also mends the ends of
    the series, where those averages are lopsided.
    """
    sums, masses = (moving_sums(years.sums(terms), _WIDTHS) for terms in (weights * residuals, weights))
    means = safe_divide(sums, masses)[:, None].reshape(len(_WIDTHS), -1, YEAR)
    means += _around_the_year(profile, _WIDTHS)[:, None]
    precisions = moving_sums(years.weights, _WIDTHS[:-1]) / np.array(_WIDTHS[:-1], sums.dtype)[:, None]
    precisions = jnp.where(precisions > least, precisions, 0).reshape(len(precisions), -1, YEAR)
    details, squares = jax.vmap(_shared, (0, 0, None))(means[:-1] - means[1:], precisions, least)
    # Single days have no neighbours to bear them out, so they need twice the evidence.
    nearby = [_around_the_year(own, (width,))[0] for own, width in zip(squares[1:], _WIDTHS[2:], strict=True)]
    gains = jnp.clip((jnp.stack([squares[0] / 2, *nearby]) - _FAINT) / (_CLEAR - _FAINT), 0, 1)
    # The number of averages of each width that fit into a day, though no more than there are values.
    density = jnp.sign(weights).sum() / (years.slots.max() + 1).astype(sums.dtype)
    shares = -jnp.diff(jnp.minimum(1 / np.array(_WIDTHS, sums.dtype), density))
    return jnp.sum(gains * details, 0), jnp.sum(gains.sum(1) * shares)


class _Terms(NamedTuple):
    """Of a level, as they are added one by one."""

    count: Array  # type: ignore[assignment]  # hides tuple.count
    columns: Array  # orthogonal, with those of the waves first
    levels: Array  # the part of each further column that is level, and not wave
    residuals: Array
    fit: Array
    best: tuple[Array, Array, Array]  # the least cost so far, with its count and its fit


def level_and_waves(years: Years, x: Array, weights: Array, n: Array, least: float) -> tuple[Array, Array]:
    """Steps and a trend at each value, and the smooth profile that was fitted together with them.

    Fitted in turn, each would keep what it had taken from the other.
    """
    roots, at, waves = jnp.sqrt(weights), positions(x), _waves(x)
    centred = 2 * years.slots.astype(x.dtype) / years.slots.max().astype(x.dtype) - 1
    trends = jnp.stack([centred, centred**2])
    fixed, recipes, _ = orthogonalize(jnp.vstack([roots, waves[:, years.slots % YEAR] * roots[None]]), n)

    def cost(residuals: Array) -> Array:
        phi = jnp.maximum(autocorrelation(residuals, n), 0)
        return n / 2 * jnp.log(jnp.sum(residuals**2) * (1 - phi**2) + least**2)

    def extend(last: _Terms) -> _Terms:
        gains = step_profile(roots, last.columns, last.residuals, n)[0]
        candidates = jnp.vstack([(at <= at[jnp.argmax(gains)]).astype(x.dtype), trends])
        overlaps = matmul(candidates * roots[None], last.columns.T) / n
        fresh = candidates * roots[None] - matmul(overlaps, last.columns)
        squares = jnp.sum(fresh**2, 1)
        scales = jnp.where(squares > least * n, jax.lax.rsqrt(squares / n + least), 0)
        sizes = scales * matmul(fresh, last.residuals) / n
        best, count = jnp.argmax(jnp.abs(sizes)), last.count + 1
        column = scales[best] * fresh[best]
        level = scales[best] * (candidates[best] - matmul(overlaps[best, len(fixed) :], last.levels))
        residuals, fit = last.residuals - sizes[best] * column, last.fit + sizes[best] * level
        paid = cost(residuals) + count.astype(x.dtype) * (jnp.log(n) + _TERM_COST)
        columns, levels = (
            last.columns.at[len(fixed) + last.count].set(column),
            last.levels.at[last.count].set(level),
        )
        return _Terms(
            count, columns, levels, residuals, fit, select(paid < last.best[0], (paid, count, fit), last.best)
        )

    def promising(terms: _Terms) -> Array:
        """The first edge of an episode may gain nothing without the second."""
        return terms.count < jnp.minimum(terms.best[1] + 2, _MOST_TERMS)

    spare, residuals, none = (
        jnp.zeros((_MOST_TERMS, x.size), x.dtype),
        unexplained(x * roots, fixed, n),
        jnp.int32(0),
    )
    start = _Terms(
        none, jnp.vstack([fixed, spare]), spare, residuals, spare[0], (cost(residuals), none, spare[0])
    )
    level = jax.lax.while_loop(promising, extend, start).best[2]
    return level, matmul(matmul(matmul(fixed, (x - level) * roots) / n, recipes)[1:], waves)

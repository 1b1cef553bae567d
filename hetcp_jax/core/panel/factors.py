"""The common factors of a panel: noise that many series share, and that would pass for a common change.

A change must not pass for a factor in turn. A faint one has next to nothing in the cosines above the lowest,
so factors are found there. A strong one is set aside first.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes.steps import remove_changes
from hetcp_jax.core.noise.band import innovation_table
from hetcp_jax.core.noise.settings import DEFAULTS
from hetcp_jax.core.noise.tables import Cosines, band_room, band_size
from hetcp_jax.core.numerics.arrays import (
    matmul,
    outer,
    pad_last,
    safe_divide,
    safe_sqrt,
    weighted_mean,
)
from hetcp_jax.core.numerics.linalg import inverse
from hetcp_jax.core.panel.series import (
    LEAST_MEMORY,
    Rows,
    cleaned,
    is_flat,
    persistence,
    quickness,
    shared_scale,
)
from hetcp_jax.core.panel.steps import evident_steps, paired_jumps

# A factor must pass the largest eigenvalue of independent series by this factor. The law of that eigenvalue
# is asymptotic, and holds only roughly for noise of several kinds.
_MARGIN = 1.15
# The variance of the plain sum must pass that of independent series by so many standard deviations.
_DEVIATIONS = 2.5
# The leading eigenvector is a column of the matrix after so many squarings.
_SQUARINGS = 7
# Series that start late have their own mean of a factor. It is found in so many rounds.
_ROUNDS = 4
# The autocorrelation of a random walk about its fit falls short of 1 by about so much over its length.
_BIAS = 6.0


def _evened(table: Array) -> Array:
    """With columns of about equal size. Few rows say little of that, so they get a few more that are even."""
    squares, worth = jnp.sum(table**2, 0), DEFAULTS.default_worth
    even = safe_divide(worth * squares.sum(), jnp.sign(squares).sum() * jnp.sign(jnp.abs(table).max(1)).sum())
    return safe_divide(table, safe_sqrt(squares + even)[None])


def leading(cosines: Array, rank: Array, n: Array) -> tuple[Array, Array]:
    """The weight of each series in a factor, and its variance over what chance allows at this `rank`.

    It is their first principal component if that passes the edge of the law of Marchenko and Pastur. That
    law needs noise that is even over frequency and time. A weaker factor can still show in their plain sum.
    """
    sizes = safe_sqrt(jnp.sum(cosines**2, 1))
    table = _evened(
        matmul(_evened(safe_divide(cosines, sizes[:, None])), innovation_table(n, cosines.shape[1]))
    )
    gram = matmul(table.T, table)
    power = jax.lax.fori_loop(0, _SQUARINGS, lambda _, a: safe_divide(matmul(a, a), jnp.sum(a**2)), gram)
    vector = power[jnp.argmax(jnp.diag(power))]
    scores = matmul(table, safe_divide(vector, safe_sqrt(jnp.sum(vector**2))))
    rows, columns = jnp.sign(sizes).sum() - rank, jnp.sign(jnp.abs(cosines).max(0)).sum() - rank
    edge = (safe_sqrt(rows) + safe_sqrt(columns)) ** 2 * safe_divide(jnp.trace(gram), rows * columns)
    strong = safe_divide(jnp.sum(scores**2), _MARGIN * edge)
    chance = (1 + _DEVIATIONS * safe_sqrt(safe_divide(2.0, columns))) * jnp.trace(gram)
    excess = jnp.where(strong > 1, strong, safe_divide(jnp.sum(table.sum(0) ** 2), chance))
    room = (rows > 1) & (columns > 3 * (rank + 1))
    return safe_divide(jnp.where(strong > 1, scores, 1), sizes), jnp.where(room, excess, 0)


def _regression(x: Array, weights: Array, first: Array) -> Callable[[Array], Array]:
    """What gives the loadings of the rows on a factor, if their own noise is the AR(1) that `first` leaves.

    In plain least squares one slow series fits another by chance. That error would leave the factor in every
    series, to be found again and again, and each time to take away more of the series' own slow moves.
    """
    plain, there = safe_divide(matmul(weights * x, first), matmul(weights, first**2)), weights > 0
    own = jnp.where(there.any(1), persistence(x - outer(plain, first), there), jnp.nan)
    length = jnp.maximum(there.any(0).sum(dtype=x.dtype), 1)
    memory = jnp.nan_to_num(jnp.nanmedian(own)) * (1 + _BIAS / length)
    memory = jnp.clip(memory, LEAST_MEMORY, 1 - LEAST_MEMORY)
    at = jnp.arange(x.shape[1], dtype=jnp.int32)[None]
    last = jax.lax.cummax(pad_last(jnp.where(there, at + 1, 0)[:, :-1], 1, 0), 1) - 1
    kept = jnp.where(last < 0, 0, memory ** (at - last).astype(x.dtype))

    def innovations(rows: Array) -> Array:
        return rows - kept * jnp.take_along_axis(rows, last, 1)

    observed, precisions = innovations(x), weights / (1 - kept**2)

    def loadings(factor: Array) -> Array:
        moves = innovations(factor[None] - weighted_mean(factor[None], weights))
        weighted = precisions * moves
        return safe_divide(jnp.sum(weighted * observed, 1), jnp.sum(weighted * moves, 1))

    return loadings


def fitted(x: Array, weights: Array, shares: Array, band: Cosines, roots: Array) -> tuple[Array, Array]:
    """The factor that has these `shares` of the rows of `x`, and the loading of each row on it."""
    first = matmul(shares, x * jnp.sign(weights))
    loadings_on = _regression(x, weights, first)
    loadings = loadings_on(first)
    # At each time the factor is the least squares fit to the series that are there.
    shares = jnp.abs(shares) * jnp.sign(loadings)
    mass = matmul(shares * loadings, weights)

    def improve(_: int, factor: Array) -> Array:
        offsets = loadings * safe_divide(matmul(weights, factor), weights.sum(1))
        return safe_divide(matmul(shares, weights * x) + matmul(shares * offsets, weights), mass)

    factor = jax.lax.fori_loop(0, _ROUNDS, improve, 0 * first)
    # Only the slow part of a factor can pass for a change, so that is what the loadings must fit.
    used = jnp.arange(band.size, dtype=x.dtype) < band_size(band.n, DEFAULTS)
    slow = band.series(jnp.where(used, band.of(factor * roots), 0)) / roots
    return factor, loadings_on(slow)


MOST_FACTORS = 8
# This share of the band's cosines, from the lowest, has no part in finding them.
_LOWEST = 1 / 8
# A component is no factor if its fitted changes leave less than this share of it, and no more than chance.
_STEPS_LEAVE = 0.5
# A series of which the factors leave less than this share of the jumps is nothing but them.
_LEAST_LEFT = 1e-3


class Factors(NamedTuple):
    """The series are `steps`, plus `residuals`, plus `loadings` times `values`. NaN is a gap."""

    quiet: Rows  # the series less the steps
    steps: Array
    residuals: Array
    values: Array  # (`MOST_FACTORS`, N)
    loadings: Array


class _Turn(NamedTuple):
    left: Array  # what the next turn looks at
    going: Array
    steps: Array
    factor: Array
    loadings: Array


def find_factors(series: Rows, n: Array) -> Factors:
    """One after another, each from what the last has left."""
    band, present = Cosines.for_series(series.calm[0], n, band_room(series.calm.shape[1])), series.present
    orders, size = jnp.arange(band.size, dtype=n.dtype), band_size(n, DEFAULTS)
    upper = (orders >= jnp.maximum(_LOWEST * size, 2)) & (orders < size)

    def alive(x: Array, whole: Array) -> Array:
        """Where a series has a value, unless the factors are all of it."""
        left, before = (paired_jumps(each, present)[0].sum(1) for each in (x, whole))
        return present & (left >= _LEAST_LEFT * before)[:, None]

    def roots_of(x: Array, there: Array) -> Array:
        share = safe_divide(quickness(x, there).sum(), there.any(1).sum(dtype=n.dtype))
        return shared_scale(*paired_jumps(x, there), n) ** -share

    def upper_cosines(x: Array, roots: Array) -> Array:
        return jnp.where(upper[None], band.of((x - weighted_mean(x, roots**2)) * roots), 0)

    def take(x: Array, there: Array, shares: Array, excess: Array) -> tuple[Array, Array, Array]:
        def refit(_: int, last: tuple[Array, Array]) -> tuple[Array, Array]:
            """The scale is that of what the factor leaves."""
            roots = roots_of(x - outer(last[1], last[0]), there)
            weights = jnp.where(present, roots[None] ** 2, 0)
            return fitted(x - weighted_mean(x, weights), weights, shares, band, roots)

        factor, loadings = jax.lax.fori_loop(0, 2, refit, (0 * x[0], 0 * shares))
        roots = jnp.where(present.any(0), roots_of(x, there), 0)
        both = jnp.stack([factor, remove_changes(factor, roots**2, n).residuals])
        whole, calm = jnp.sum(upper_cosines(both, roots[None]) ** 2, 1)
        return factor, loadings, calm > whole * jnp.minimum(_STEPS_LEAVE, 1 / excess)

    def look(x: Array, earlier: Array, rank: Array) -> _Turn:
        steps = evident_steps(x, present, n)
        x, whole = x - steps, series.calm - earlier - steps
        there = alive(x, whole) & ~is_flat(whole, present, n)[:, None]
        shares, excess = leading(upper_cosines(x, jnp.where(there, roots_of(x, there)[None], 0)), rank, n)
        nothing = 0 * x[0], 0 * shares, jnp.bool_(False)
        factor, loadings, real = jax.lax.cond(excess > 1, take, lambda *_: nothing, x, there, shares, excess)
        # Many faint steps make a component too. It is hidden from the next turn, but stays in the panel.
        kept = (jnp.where(real, part, 0) for part in (factor, loadings))
        return _Turn(x - outer(loadings, factor), excess > 1, earlier + steps, *kept)

    def turn(last: _Turn, rank: Array) -> tuple[_Turn, tuple[Array, Array]]:
        idle = last._replace(factor=0 * last.factor, loadings=0 * last.loadings)
        new = jax.lax.cond(last.going, lambda: look(last.left, last.steps, rank), lambda: idle)
        return new, (new.factor, new.loadings)

    start = _Turn(series.calm, series.usable.any(), 0 * series.calm, 0 * series.calm[0], 0 * series.unit)
    last, found = jax.lax.scan(turn, start, jnp.arange(MOST_FACTORS, dtype=n.dtype))
    factors, loadings = found
    quiet, common = series.less(last.steps, n), matmul(loadings.T, factors)
    residuals = jnp.where(alive(quiet.calm - common, quiet.calm), quiet.kept - common, jnp.nan)
    there = (factors != 0).any(1, keepdims=True) & present.any(0)[None]
    return Factors(quiet, last.steps, residuals, jnp.where(there, factors, jnp.nan), loadings.T)


COMMON = 1 + MOST_FACTORS
"""The last so many rows of a `Panel` are its mean and its factors."""
LEAST_OWN = 1e-3
"""Where its own noise is needed, a series is taken to have at least this share of that of its factors."""


class Panel(NamedTuple):
    """S series. A factor that there is not has a blank row."""

    rows: Rows
    loadings: Array  # (S, `MOST_FACTORS`)
    shares: Array  # of each series in the mean
    series: Rows  # as they came

    def whole(self, parts: Array) -> Array:
        """From a linear measure of each row, that of each series."""
        parts = jnp.where(self.rows.usable, self.rows.unit * parts, 0)
        return parts[:-COMMON] + matmul(self.loadings, parts[-MOST_FACTORS:])

    def plus(self, means: Array) -> "Panel":
        """With `means` added to the series. The factors take what least squares gives them of those."""
        rows = self.rows
        noise = jnp.where(rows.usable, rows.unit**2 * jnp.mean(rows.jumps**2, 1), 0)
        noise = noise[:-COMMON] + LEAST_OWN * matmul(self.loadings**2, noise[-MOST_FACTORS:])
        weighted = safe_divide(self.loadings, noise[:, None]).T
        unused = jnp.diag((~rows.usable[-MOST_FACTORS:]).astype(noise.dtype))
        factors = matmul(inverse(matmul(weighted, self.loadings) + unused), matmul(weighted, means))
        parts = jnp.vstack([means - matmul(self.loadings, factors), matmul(self.shares, means), factors])
        parts /= rows.unit[:, None]
        return self._replace(rows=rows._replace(calm=rows.calm + parts, kept=rows.kept + parts))


def panel_of(series: Rows, n: Array) -> Panel:
    """In the mean each series counts over its usual jump, and a faint change in one direction adds up."""
    quiet, steps, residuals, factors, loadings = find_factors(series, n)
    present, count = series.present.astype(n.dtype), series.usable.sum(dtype=n.dtype)
    shares = safe_sqrt(safe_divide(present.sum(1), jnp.sum(quiet.jumps**2, 1) * count**2))
    mean = safe_divide(matmul(shares, present * quiet.kept) * count, present.sum(0))
    rows = cleaned(jnp.vstack([residuals, jnp.where(series.present.any(0), mean, jnp.nan), factors]))
    return Panel(rows, loadings, shares, series).plus(steps)

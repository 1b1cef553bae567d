"""The effects of the weekday and of the place in the month: a robust ridge regression about a moving level.

It works on a tile of series with the same days. The values are summed by their kind of day, so that only a
few passes depend on the length of the series.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.models.dates import DATES, DESIGN, KINDS, WEEK, WEEKDAYS
from hetcp_jax.core.numerics.arrays import applied, moving_sums, safe_divide
from hetcp_jax.core.numerics.blocks import rows_at
from hetcp_jax.core.numerics.compiler import stored, summed
from hetcp_jax.core.numerics.linalg import sweep
from hetcp_jax.core.numerics.robust import clipped_scale, running_median

IS_WEEKDAY = np.zeros((DESIGN.shape[1], 1), bool)
IS_WEEKDAY[WEEK] = True
FAR = 5.0
"""Residuals beyond so many standard deviations hardly count."""

# The effects are fitted about a moving average of so many values.
_LEVEL = 29
# The first estimates are shrunk by this share, which only settles how classes that overlap divide an effect.
_RIDGE = 1e-3
# Beside values of order one, less than this is rounding, by the size of a float.
_ROUNDING = {4: 1e-5, 8: 1e-9}


def _gram_table() -> tuple[np.ndarray, np.ndarray]:
    """The entries of the Gram matrix that need not be 0, as sums over the kinds; and where each stands."""
    rows, columns = np.nonzero(np.triu(DESIGN.T @ DESIGN))
    places = np.full((len(IS_WEEKDAY),) * 2, len(rows), np.int32)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return np.vstack([DESIGN.T[rows] & DESIGN.T[columns], np.zeros(KINDS, bool)]), places


_ENTRIES, _PLACES = _gram_table()


def rounding(like: Array) -> float:
    return _ROUNDING[like.dtype.itemsize]


class Known(NamedTuple):
    kinds: Array  # (N,), see `day_kinds`
    weights: Array  # (N, B), and 0 after the values
    counts: Array  # (B,), of the values that have a weight
    n: Array

    @classmethod
    def of(cls, kinds: Array, weights: Array, n: Array) -> "Known":
        return cls(kinds, stored(weights), summed(jnp.sign(weights), 0), n)

    def by_kind(self, values: Array) -> Array:
        zeros = jnp.zeros((KINDS, *values.shape[1:]), values.dtype)
        return zeros.at[self.kinds].add(stored(values), mode="promise_in_bounds", wrap_negative_indices=False)

    def totals(self, values: Array) -> Array:
        """Over each class."""
        return applied(DESIGN.T.astype(values.dtype), self.by_kind(values))

    def pattern(self, effects: Array) -> Array:
        """At each value, the sum of the effects of its classes."""
        return rows_at(stored(applied(DESIGN.astype(effects.dtype), effects)), self.kinds)

    def by_weekday(self, values: Array) -> Array:
        marks = self.kinds % WEEKDAYS == jnp.arange(WEEKDAYS, dtype=self.kinds.dtype)[:, None]
        return applied(marks.astype(values.dtype), stored(values))

    def on_weekdays(self, week: Array) -> Array:
        return rows_at(stored(week), stored(self.kinds % WEEKDAYS))

    def scale(self, residuals: Array) -> Array:
        return clipped_scale(stored(residuals * jnp.sqrt(self.weights)), self.counts) + rounding(residuals)

    def without_spikes(self, x: Array) -> Array:
        """Weights that fall so slowly that a class of spikes still shows its height."""
        excess = stored(x - running_median(x, self.n))
        return stored(self.weights / (1 + self.weights * (excess * (1 / FAR / self.scale(excess))) ** 2))


class Effects(NamedTuple):
    effects: Array
    residuals: Array  # about the moving level
    scale: Array
    squares: Array  # the squared t statistic of each class
    df: Array

    def trust(self, known: Known) -> Array:
        distances = known.weights * (self.residuals * (1 / FAR / self.scale)) ** 2
        return stored(known.weights / (1 + distances**2))

    def penalties(self) -> Array:
        """Under these the effects that the noise could have made fade away."""
        return jnp.where(IS_WEEKDAY, 0, 1 / ((self.effects / self.scale) ** 2 + _ROUNDING[8]))


def _products(one: Array, other: Array) -> Array:
    """For each series, the transpose of `one` times `other`."""
    return stored(
        sum((a[:, None] * b[None] for a, b in zip(one, other, strict=True)), jnp.zeros((), one.dtype))
    )


def _solve(entries: Array, added: Array, sides: Array) -> tuple[Array, Array]:
    """The solution and the diagonal of the inverse, for the Gram matrix with `added` on its diagonal.

    A day has only one date, so that part of the matrix is diagonal, and is eliminated at once.
    """
    cross, rest = (stored(rows_at(entries, part)) for part in np.split(_PLACES[:, DATES:], [DATES]))
    first = stored(1 / (rows_at(entries, np.diag(_PLACES)[:DATES]) + added[:DATES]))
    slopes, eye = stored(cross * first[:, None]), np.eye(len(rest), dtype=rest.dtype)[..., None]
    rest += eye * added[None, DATES:] - _products(slopes, cross)
    inverse = -sweep(rest, len(rest), jnp.zeros((), rest.dtype))[0]
    across = stored(slopes.swapaxes(0, 1))
    tail = summed(inverse * (sides[DATES:] - summed(slopes * sides[:DATES, None], 0))[:, None], 0)
    head = first * sides[:DATES] - summed(across * tail[:, None], 0)
    variances = first + summed(across * _products(inverse, across), 0), summed(inverse * eye, 0)
    return stored((jnp.concatenate([head, tail]), jnp.concatenate(variances)))


def refit_effects(x: Array, known: Known, last: Array, weights: Array, penalties: Array) -> Effects:
    """One round of weighted ridge regression, about the level that the `last` effects leave."""
    entries = applied(_ENTRIES.astype(x.dtype), known.by_kind(weights))
    masses, least = rows_at(entries, np.diag(_PLACES)), rounding(x)
    added = stored(penalties + jnp.where(last == 0, _RIDGE, least) * masses + least)
    levels = moving_sums(weights, (WEEKDAYS, _LEVEL))[-1]

    def left_by(effects: Array) -> Array:
        rest = stored(x - known.pattern(effects))
        return stored(rest - safe_divide(moving_sums(weights * rest, (WEEKDAYS, _LEVEL))[-1], levels))

    change, variances = _solve(entries, added, known.totals(weights * left_by(last)) - added * last)
    effects = stored(last + change)
    scale = known.scale(residuals := left_by(effects))
    usual = jnp.sum(masses[WEEK] * effects[WEEK], 0) / masses[WEEK].sum(0)
    squares = jnp.where(IS_WEEKDAY, masses * (effects - usual) ** 2, effects**2 / variances) / scale**2
    return Effects(effects, residuals, scale, squares, summed(1 - variances * added, 0))


def first_effects(x: Array, known: Known) -> Effects:
    none = jnp.zeros((len(IS_WEEKDAY), x.shape[1]), x.dtype)

    def improve(turn: Array, state: tuple[Effects, Array]) -> tuple[Effects, Array]:
        last, weights = state
        found = refit_effects(x, known, last.effects, weights, jnp.where(turn > 0, last.penalties(), 0))
        return found, found.trust(known)

    start = Effects(none, x, known.counts, none, known.counts), known.without_spikes(x)
    return jax.lax.fori_loop(jnp.int32(0), jnp.int32(2), improve, start)[0]

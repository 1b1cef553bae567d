"""The part of a season that follows no sine: the day of the month, and sharp yearly patterns.

It is fitted together with the weekday, as a sum or as a product. The values are daily or weekly.
"""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.models.dates import CLASSES, WEEKDAYS, YEAR, Days, day_classes, yearly_slots
from hetcp_jax.core.models.factors import LEAST_FACTOR, divided
from hetcp_jax.core.models.yearly import LEAST_DAYS, Years, agreement, dips_of, level_and_waves, refit_profile
from hetcp_jax.core.noise.spikes import within_reach
from hetcp_jax.core.numerics.arrays import masked, matmul, moving_sums, safe_divide, select
from hetcp_jax.core.numerics.linalg import constant_inverse
from hetcp_jax.core.numerics.robust import clipped_scale, differences, running_median
from hetcp_jax.core.partial_sums import center

PARTS = "weekly", "monthly", "yearly"
SHORTEST = 84
"""The days that a series must span. It takes three months to see that one repeats."""

# A class counts by how far its squared t statistic exceeds the first figure. A table needs the second in all.
_CHANCE, _TABLE_EVIDENCE = 4.0, 25.0
# The normal score at which the years agree.
_AGREEMENT = 3.6
# What factors must add to the log likelihood of a sum.
_FACTOR_EVIDENCE = 3.0
# The effects are fitted about a moving average of so many values.
_LEVEL = 29
# Residuals beyond so many standard deviations hardly count.
_FAR = 5.0
# The first estimates are shrunk by this share, which only settles how classes that overlap divide an effect.
_RIDGE = 1e-3
_YEARLY_ROUNDS = 3
# A pattern is a sawtooth if that leaves less than this share of its variance.
_SAWTOOTH_MISFIT = 0.25
# Beside values of order one, less than the first is rounding in single precision, and the second in double.
_COARSE, _FINE = 1e-5, 1e-9
_IS_WEEKDAY = np.arange(CLASSES + 1) < WEEKDAYS
_IS_MONTHLY = ~_IS_WEEKDAY & (np.arange(CLASSES + 1) < CLASSES)


class Calendar(NamedTuple):
    """The pattern of a series. As a sum it has a mean of 0 over its values, and as a factor a mean of 1."""

    parts: Any  # whether it has each of the `PARTS`; it has none without one of the last two
    is_factor: Any  # then the next four are logarithms
    effects: Any  # of each of the `day_classes`
    profile: Any  # at each place in the year
    # A day off is no quieter for being a holiday too. So the smaller of these two is given back:
    lows: Any  # for each weekday
    dips: Any  # for each place in the year
    level: Any  # the typical value, counted from zero
    df: Any


def without_calendar(calendar: Calendar, y: Any, days: Any) -> tuple[Any, Any]:
    """Rows of values at the same `days` without their patterns, and what each was divided by.

    It takes arrays of NumPy or of JAX. Values on which nothing is expected, or seen, become NaN.
    """
    xp, is_factor = y.__array_namespace__(), calendar.is_factor[:, None]
    classes, places = day_classes(days), yearly_slots(days) % YEAR
    pattern = sum(calendar.effects[:, table] for table in classes) + calendar.profile[:, places]
    pattern += xp.minimum(calendar.lows[:, classes[0]], calendar.dips[:, places])
    factors = xp.exp(xp.where(is_factor, pattern, 0))
    return divided(xp.where(is_factor, y, y - pattern), factors, calendar.level[:, None]), factors


class _Known(NamedTuple):
    classes: Array
    years: Years
    weights: Array  # of the values, and 0 after them
    n: Array

    @classmethod
    def of(cls, days: Days, weights: Array, n: Array) -> "_Known":
        return cls(days.classes, Years.of(days.slots, weights, weights.size), weights, n)

    def totals(self, values: Array) -> Array:
        """Over each class."""
        return jax.ops.segment_sum(jnp.tile(values, len(self.classes)), self.classes.ravel(), CLASSES + 1)

    def scale(self, residuals: Array, least: float) -> Array:
        return clipped_scale(residuals * jnp.sqrt(self.weights), jnp.sign(self.weights).sum()) + least

    def agree(self, x: Array, least: float) -> Array:
        if self.weights.size < LEAST_DAYS:
            return jnp.bool_(False)
        long = self.years.slots[self.n.astype(jnp.int32) - 1] >= LEAST_DAYS - 1
        return long & (agreement(self.years, self.years.sums(self.weights * x), least) > _AGREEMENT)


def _less_level(x: Array, weights: Array, width: int) -> Array:
    return x - safe_divide(*(moving_sums(terms, (width,))[0] for terms in (weights * x, weights)))


def _stands_out(squares: Array, table: np.ndarray) -> Array:
    return jnp.where(table, jnp.maximum(squares - _CHANCE, 0), 0).sum() > _TABLE_EVIDENCE


def _has_noise(x: Array, n: Array) -> Array:
    """Values that are held, or rare events, have no calendar."""
    return 2 * jnp.count_nonzero(differences(x, n)).astype(n.dtype) > n


def screen_calendar(x: Array, days: Days, weights: Array, n: Array) -> Array:
    """Whether the first `n` values, of order one, are worth a fit. The array is as long as their span."""
    x = within_reach(masked(x, n), n)
    x = (x / jnp.abs(x).max()).astype(jnp.float32)
    weights, n = masked(weights, n).astype(x.dtype), n.astype(x.dtype)
    known = _Known.of(days, weights, n)
    weekdays = jax.nn.one_hot(known.classes[0], WEEKDAYS, dtype=x.dtype)

    def clipped(quick: Array) -> Array:
        bound = _FAR * known.scale(quick, _COARSE)
        return jnp.clip(quick * jnp.sqrt(weights), -bound, bound)

    quick = _less_level(x, weights, WEEKDAYS)
    week = safe_divide(matmul(clipped(quick) * jnp.sqrt(weights), weekdays), matmul(weights, weekdays))
    week = matmul(weekdays, week)
    z = clipped(quick - week)
    counts, totals, squares = map(known.totals, (jnp.sign(weights), z, z**2))
    explained = safe_divide(totals**2, counts)
    # A class is judged by its own scatter too, so that a few outliers cannot make it stand out.
    variances = jnp.maximum(safe_divide(squares - explained, counts - 1), jnp.sum(z**2) / n + _COARSE**2)
    monthly = _stands_out(jnp.where(counts > 2, explained / variances, 0), _IS_MONTHLY)
    return _has_noise(x, n) & (monthly | known.agree(x - week, _COARSE))


class _Effects(NamedTuple):
    effects: Array
    residuals: Array  # about the moving level
    scale: Array
    squares: Array  # the squared t statistic of each class
    df: Array

    def trust(self, known: _Known) -> Array:
        return known.weights / (1 + (known.weights * (self.residuals / (_FAR * self.scale)) ** 2) ** 2)


def _without_spikes(x: Array, known: _Known) -> Array:
    """Weights that fall so slowly that a class of spikes still shows its height."""
    excess = x - running_median(x, known.n)
    return known.weights / (1 + known.weights * (excess / (_FAR * known.scale(excess, _FINE))) ** 2)


def _refit_effects(x: Array, known: _Known, last: Array, weights: Array, penalties: Array) -> _Effects:
    """One round of weighted ridge regression, about the level that the `last` effects leave."""
    classes, size = known.classes, CLASSES + 1
    pairs = [one * size + other for one, other in itertools.combinations(classes, 2)]
    gram = jax.ops.segment_sum(jnp.tile(weights, len(pairs)), jnp.concatenate(pairs), size**2).reshape(
        size, size
    )
    gram = jnp.pad((gram + gram.T + jnp.diag(known.totals(weights)))[:-1, :-1], (0, 1))
    pattern, masses = last[classes].sum(0), jnp.diagonal(gram)
    target = _less_level(x - pattern, weights, _LEVEL) + pattern
    inverse = constant_inverse(
        gram + jnp.diag(penalties + jnp.where(last == 0, _RIDGE, _FINE) * masses + _FINE)
    )
    effects = matmul(inverse, known.totals(weights * target).at[-1].set(0))
    residuals = _less_level(x - effects[classes].sum(0), weights, _LEVEL)
    scale = known.scale(residuals, _FINE)
    usual = jnp.sum(_IS_WEEKDAY.astype(x.dtype) * masses * effects) / masses[:WEEKDAYS].sum()
    squares = (
        jnp.where(_IS_WEEKDAY, masses * (effects - usual) ** 2, effects**2 / jnp.diagonal(inverse)) / scale**2
    )
    return _Effects(effects, residuals, scale, squares, jnp.sum(inverse * gram))


def _shrinking(found: _Effects) -> Array:
    """Penalties under which the effects that the noise could have made fade away."""
    return jnp.where(_IS_MONTHLY, 1 / ((found.effects / found.scale) ** 2 + _FINE), 0)


def _first_effects(x: Array, known: _Known) -> _Effects:
    none = jnp.zeros(CLASSES + 1, x.dtype)

    def improve(turn: Array, state: tuple[_Effects, Array]) -> tuple[_Effects, Array]:
        last, weights = state
        found = _refit_effects(x, known, last.effects, weights, jnp.where(turn > 0, _shrinking(last), 0))
        return found, found.trust(known)

    start = _Effects(none, x, known.n, none, known.n), _without_spikes(x, known)
    return jax.lax.fori_loop(jnp.int32(0), jnp.int32(2), improve, start)[0]


def _with_profile(
    x: Array, known: _Known, first: _Effects, barred: Array, yearly: Array
) -> tuple[_Effects, Array, Array]:
    """The effects that are not `barred`, any `yearly` profile, and the degrees of freedom of that."""
    n, places = known.n, known.years.slots % YEAR

    def improve(
        turn: Array, state: tuple[_Effects, Array, Array, Array]
    ) -> tuple[_Effects, Array, Array, Array]:
        last, profile, level, df = state
        rest = x - profile[places] - level
        found = _refit_effects(rest, known, last.effects, last.trust(known), _shrinking(last) + barred)

        def refit() -> tuple[_Effects, Array, Array, Array]:
            plain = masked(x - found.effects[known.classes].sum(0), n)
            residuals = masked(plain - profile[places] - level, n)
            # Until there is a profile, its own edges would pass for outliers about the level.
            trusted = jnp.where(turn > 1, found.trust(known), _without_spikes(residuals, known))
            sharp, df = refit_profile(known.years, profile, residuals, trusted, _FINE)
            steps, smooth = level_and_waves(known.years, plain - sharp[places], trusted, n, _FINE)
            return found, sharp + smooth, steps, df

        return jax.lax.cond(yearly, refit, lambda: (found, profile, level, df))

    start = first, jnp.zeros(YEAR, x.dtype), jnp.zeros_like(x), 0 * n
    rounds = jnp.where(yearly, _YEARLY_ROUNDS, 1).astype(jnp.int32)
    found, profile, _, df = jax.lax.fori_loop(jnp.int32(0), rounds, improve, start)
    return found, profile, df


def _overlap(known: _Known, found: _Effects, profile: Array) -> tuple[Array, Array]:
    """The `lows` and `dips` of a `Calendar`, as far as the residuals bear them out."""
    week, open_days = found.effects[:WEEKDAYS], known.totals(known.weights)[:WEEKDAYS] > 0
    usual = jnp.where(open_days, week, 0).sum() / open_days.sum(dtype=week.dtype)
    top = jnp.sum(jnp.where(open_days & (week >= usual), week, 0)) / jnp.sum(
        open_days & (week >= usual), dtype=week.dtype
    )
    lows, dips = jnp.where(open_days & (week < usual), top - week, 0), dips_of(profile)
    both = jnp.minimum(lows[known.classes[0]], dips[known.years.slots % YEAR])
    score, information = (jnp.sum(known.weights * both * other) for other in (found.residuals, both))
    share = jnp.where(
        score**2 > _TABLE_EVIDENCE * information * found.scale**2, safe_divide(score, information), 0
    )
    return jnp.clip(share, 0, 1) * lows, jnp.clip(share, 0, 1) * dips


def _is_stairs(x: Array, days: Days, known: _Known, effects: Array) -> Array:
    """A step at the start of each month is a line and a sawtooth, but people see the steps."""
    times, dates = (center(a.astype(x.dtype), nobs=known.n) for a in (days.numbers, known.classes[1]))
    sawtooth = -dates * jnp.sum(times * x) / jnp.sum(times**2)
    misfit = center(effects[known.classes[1:]].sum(0), nobs=known.n) - sawtooth
    return jnp.sum(misfit**2) < _SAWTOOTH_MISFIT * jnp.sum(sawtooth**2)


def fit_calendar(
    x: Array, days: Days, weights: Array, n: Array, zero: Array, may_multiply: Array
) -> Calendar:
    """For the arguments of `screen_calendar`, in double precision. The user's 0 is at `zero` in `x`."""
    x, weights = within_reach(masked(x, n), n), masked(weights, n)
    level = masked(running_median(x, n), n).sum() / n - zero
    may_multiply &= (masked(x - zero, n).min() >= 0) & (level > 0)
    # A weekday with nothing but zeros has no factor to fit, and its values do not follow the level.
    weekday = days.classes[0]
    open_days, all_days = (
        jax.ops.segment_sum(w, weekday, WEEKDAYS) for w in (jnp.where(x > zero, weights, 0), weights)
    )
    closed = may_multiply & (open_days == 0) & (all_days > 0)
    known = _Known.of(days, jnp.where(closed[weekday], 0, weights), n)
    logs = jnp.log(jnp.maximum(jnp.where(may_multiply, (x - zero) / level, 1), LEAST_FACTOR / 2))
    both = jnp.stack([x, masked(logs, n)])
    fits = jax.lax.map(lambda values: _first_effects(values, known), both)
    counted = jnp.sign(known.weights)
    # The noise of the logarithms is multiplied by the fitted value.
    gain = jnp.sum(counted * (jnp.log(fits.scale[0] / (fits.scale[1] * level)) - logs + fits.residuals[1]))
    is_factor = may_multiply & (closed.any() | (gain > _FACTOR_EVIDENCE))
    u, first = jax.tree.map(lambda pair: pair[is_factor.astype(jnp.int32)], (both, fits))

    monthly = _stands_out(first.squares, _IS_MONTHLY)
    weekly = _stands_out(first.squares, _IS_WEEKDAY) | closed.any()
    barred = jnp.where(jnp.where(_IS_WEEKDAY, weekly, monthly), 0, 1 / _FINE).astype(x.dtype)
    yearly = known.agree(u - jnp.where(barred > 0, 0, first.effects)[known.classes].sum(0), _FINE)
    places = known.years.slots % YEAR

    found, profile, df = _with_profile(u, known, first, barred, yearly)

    monthly &= _stands_out(found.squares, _IS_MONTHLY) & ~_is_stairs(u, days, known, found.effects)
    effects = jnp.where(jnp.where(_IS_WEEKDAY, weekly, monthly), found.effects, 0)
    effects = effects.at[:WEEKDAYS].add(jnp.where(closed, jnp.log(_FINE), 0).astype(x.dtype))
    lows, dips = _overlap(known, found, profile)
    pattern = effects[known.classes].sum(0) + profile[places] + jnp.minimum(lows[weekday], dips[places])
    mean = jnp.sum(weights * jnp.where(is_factor, jnp.exp(pattern), pattern)) / weights.sum()
    profile -= jnp.where(is_factor, jnp.log(mean), mean)
    profile, dips = jnp.roll(jnp.stack([profile, dips]), days.slots[0] % YEAR, 1)
    calendar = Calendar(
        jnp.stack([weekly, monthly, yearly]), is_factor, effects, profile, lows, dips, level, found.df + df
    )
    return select((monthly | yearly) & jnp.isfinite(mean), calendar, jax.tree.map(jnp.zeros_like, calendar))

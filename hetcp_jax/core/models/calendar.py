"""The part of a season that follows no sine: the day of the month, and sharp yearly patterns.

It is fitted together with the weekday, as a sum or as a product. The values are daily or weekly. Under
`vmap`, series with the same days are fitted as one tile.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.models.dates import DATES, DESIGN, WEEK, WEEKDAYS, YEAR, Days, day_kinds, yearly_slots
from hetcp_jax.core.models.factors import LEAST_FACTOR, divided
from hetcp_jax.core.models.monthly import (
    FAR,
    IS_WEEKDAY,
    Effects,
    Known,
    first_effects,
    refit_effects,
    rounding,
)
from hetcp_jax.core.models.yearly import (
    LEAST_DAYS,
    Years,
    dips_of,
    level_and_waves,
    refit_profile,
    years_agree,
)
from hetcp_jax.core.noise.spikes import within_reach
from hetcp_jax.core.numerics.arrays import first_of, in_precision, moving_sums, safe_divide, select
from hetcp_jax.core.numerics.compiler import quick_log, stored, summed
from hetcp_jax.core.numerics.robust import differences, running_median
from hetcp_jax.core.numerics.tiles import on_tile
from hetcp_jax.core.partial_sums import center

PARTS = "weekly", "monthly", "yearly"
SHORTEST = 84
"""The days that a series must span. It takes three months to see that one repeats."""

# A class counts by how far its squared t statistic exceeds the first figure. A table needs the second in all.
_CHANCE, _TABLE_EVIDENCE = 4.0, 25.0
# What factors must add to the log likelihood of a sum.
_FACTOR_EVIDENCE = 3.0
_YEARLY_ROUNDS = 3
# A value is wild if it lies so many times the range of the level away.
_WILD = 10.0
# A pattern is a sawtooth if that leaves less than this share of its variance.
_SAWTOOTH_MISFIT = 0.25
# The penalty on a class that must have no effect, and the inverse of the factor of a day with none but zeros.
_BARRED = 1e9


class Calendar(NamedTuple):
    """The pattern of a series. As a sum it has a mean of 0 over its values, and as a factor a mean of 1."""

    parts: Any  # whether it has each of the `PARTS`; it has none without one of the last two
    is_factor: Any  # then the next four are logarithms
    effects: Any  # of each class of `DESIGN`
    profile: Any  # at each place in the year
    # A day off is no quieter for being a holiday too. So the smaller of these two is given back:
    lows: Any  # for each weekday
    dips: Any  # for each place in the year
    level: Any  # the typical value, counted from zero
    df: Any


def without_calendar(calendar: Calendar, y: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows of values at the same `days` without their patterns, and what each was divided by.

    Values on which nothing is expected, or seen, become NaN.
    """
    kinds, places, is_factor = day_kinds(days), yearly_slots(days) % YEAR, calendar.is_factor[:, None]
    pattern = (calendar.effects @ DESIGN.T).take(kinds, 1) + calendar.profile.take(places, 1)
    if calendar.dips.any():
        pattern += np.minimum(calendar.lows.take(kinds % WEEKDAYS, 1), calendar.dips.take(places, 1))
    factors = np.exp(pattern * is_factor)
    return divided(y - pattern * ~is_factor, factors, calendar.level[:, None]), factors


def _stands_out(squares: Array, table: np.ndarray) -> Array:
    return summed(jnp.where(table, jnp.maximum(squares - _CHANCE, 0), 0), 0) > _TABLE_EVIDENCE


def _logarithms(x: Array, zero: Array, n: Array) -> tuple[Array, Array, Array]:
    """Of the values over their typical one; that value; and whether a series has logarithms."""
    median = stored(running_median(x, n) - zero)
    level, low = summed(first_of(median, n), 0) / n, median.min(0)
    is_positive = (stored(first_of(x - zero, n)).min(0) >= 0) & (level > 0)
    floor = LEAST_FACTOR / 2 * jnp.where(low > rounding(x) * level, low, level)
    ratios = stored(jnp.where(is_positive, jnp.maximum(x - zero, floor) * (1 / level), 1))
    return stored(first_of(quick_log(ratios), n)), level, is_positive


def _tamed(x: Array, n: Array) -> Array:
    """With a level that spans 0 to 1, and no value so wild that it would fill every average around it."""
    median = stored(running_median(x, n))
    low, high = median.min(0), median.max(0)
    scaled = (x - low) * (1 / jnp.where(high > low, high - low, 1))
    return stored(first_of(jnp.clip(scaled, -_WILD, _WILD), n))


def _evened(x: Array, zero: Array, n: Array) -> Array:
    """The values or their logarithms, whichever move more evenly."""
    x = stored(within_reach(first_of(x, n), n))
    logs, level, is_positive = _logarithms(x, zero, n)
    plain, relative = (summed(jnp.sqrt(jnp.abs(differences(own, n))), 0) ** 2 for own in (x, logs))
    is_factor = is_positive & (relative * level * jnp.exp(logs.sum(0) / n) < plain)
    return _tamed(stored(jnp.where(is_factor, logs, x)), n)


def _screen(tables: tuple[Days, Array], x: Array, weights: Array, zero: Array) -> Array:
    days, n = tables
    x, weights, n = in_precision((_evened(x, zero, n), first_of(weights, n), n), jnp.float32)
    x, known, least = stored(x), Known.of(days.kinds, weights, n), rounding(x)
    weights, roots = known.weights, stored(jnp.sqrt(known.weights))

    def clipped(quick: Array) -> Array:
        bound = FAR * known.scale(quick)
        return stored(jnp.clip(quick * roots, -bound, bound))

    quick = stored(x - safe_divide(*(moving_sums(own, (WEEKDAYS,))[0] for own in (weights * x, weights))))
    week = known.on_weekdays(safe_divide(known.by_weekday(clipped(quick) * roots), known.by_weekday(weights)))
    z = clipped(stored(quick - week))
    counts, totals, squares = map(known.totals, (jnp.sign(weights), z, z**2))
    explained = safe_divide(totals**2, counts)
    # A class is judged by its own scatter too, so that a few outliers cannot make it stand out.
    variances = jnp.maximum(safe_divide(squares - explained, counts - 1), squares[WEEK].sum(0) / n + least**2)
    monthly = _stands_out(jnp.where(counts > 2, explained / variances, 0), ~IS_WEEKDAY)
    yearly = years_agree(Years.of(days.slots, weights), x - week, weights, n, least)
    # Values that are held, or rare events, have no calendar.
    has_noise = 2 * summed((differences(x, n) != 0).astype(x.dtype), 0) > n
    return (has_noise & (monthly | yearly)).astype(x.dtype)


def screen_calendar(x: Array, days: Days, weights: Array, n: Array, zero: Array) -> Array:
    """Whether the first `n` values, of order one, are worth a fit.

    The array is as long as their span. The user's 0 is at `zero` in `x`.
    """
    return on_tile(_screen, (days, n), x, weights, zero) > 0


class _Fit(NamedTuple):
    found: Effects
    profile: Array
    level: Array
    df: Array  # of the profile


def _with_profile(x: Array, known: Known, years: Years, first: Effects, barred: Array, yearly: Array) -> _Fit:
    """The effects that are not `barred`, and a profile for the series that are `yearly`."""
    n, least = known.n, rounding(x)

    def improve(turn: Array, last: _Fit) -> _Fit:
        rest, old = stored(x - years.at_values(last.profile) - last.level), last.found
        found = refit_effects(rest, known, old.effects, old.trust(known), old.penalties() + barred)
        alone = last._replace(found=select(turn > 0, old, found))

        def refit() -> _Fit:
            pattern = stored(known.pattern(found.effects))
            residuals = stored(first_of(rest - pattern, n))
            # Until there is a profile, its own edges would pass for outliers about the level.
            trusted = jax.lax.cond(
                turn > 1, lambda: found.trust(known), lambda: known.without_spikes(residuals)
            )
            sharp, df = refit_profile(years, last.profile, residuals, trusted, least)
            smooth = stored(first_of(x - pattern, n) - years.at_values(sharp))
            level, waves = level_and_waves(years, smooth, trusted, n, least)
            return select(yearly, _Fit(found, sharp + waves, level, df), alone)

        return jax.lax.cond(yearly.any(), refit, lambda: alone) if len(x) >= LEAST_DAYS else alone

    start = _Fit(first, jnp.zeros((YEAR, x.shape[1]), x.dtype), jnp.zeros_like(x), jnp.zeros_like(first.df))
    rounds = jnp.where(yearly.any(), _YEARLY_ROUNDS, 1).astype(jnp.int32)
    return jax.lax.fori_loop(jnp.int32(0), rounds, improve, start)


def _overlap(known: Known, years: Years, found: Effects, profile: Array) -> tuple[Array, Array]:
    """The `lows` and `dips` of a `Calendar`, as far as the residuals bear them out."""
    week, open_days = found.effects[WEEK], known.by_weekday(known.weights) > 0

    def mean(days: Array) -> Array:
        return jnp.where(days, week, 0).sum(0) / days.sum(0, dtype=week.dtype)

    is_low = open_days & (week < mean(open_days))
    lows, dips = jnp.where(is_low, mean(open_days & ~is_low) - week, 0), dips_of(profile)
    both = stored(jnp.minimum(known.on_weekdays(lows), years.at_values(dips)))
    score, information = (summed(known.weights * both * other, 0) for other in (found.residuals, both))
    clear = score**2 > _TABLE_EVIDENCE * information * found.scale**2
    share = jnp.clip(jnp.where(clear, safe_divide(score, information), 0), 0, 1)
    return share * lows, share * dips


def _is_stairs(x: Array, days: Days, known: Known, effects: Array) -> Array:
    """A step at the start of each month is a line and a sawtooth, but people see the steps."""
    n, dates = known.n, jnp.asarray(DESIGN[:, :DATES].argmax(1))[days.kinds]
    times, dates = (
        stored(center(a.astype(x.dtype), nobs=n))[:, None] for a in (days.numbers - days.numbers[0], dates)
    )
    height = summed(times * x, 0) / jnp.sum(times**2)
    pattern = stored(first_of(known.pattern(jnp.where(IS_WEEKDAY, 0, effects)), n))
    misfit = first_of(pattern - pattern.sum(0) / n, n) + height * dates
    return summed(misfit**2, 0) < _SAWTOOTH_MISFIT * height**2 * jnp.sum(dates**2)


def _fit(tables: tuple[Days, Array, Array], x: Array, weights: Array, zero: Array) -> Calendar:
    days, n, may_multiply = tables
    x, weights = stored((within_reach(first_of(x, n), n), first_of(weights, n)))
    logs, level, is_positive = _logarithms(x, zero, n)
    may_multiply &= is_positive
    # A weekday with nothing but zeros has no factor to fit, and its values do not follow the level.
    known = Known.of(days.kinds, weights, n)
    open_days, all_days = map(known.by_weekday, (jnp.where(x > zero, weights, 0), weights))
    closed = may_multiply & (open_days == 0) & (all_days > 0)
    known = Known.of(days.kinds, weights * known.on_weekdays((~closed).astype(x.dtype)), n)
    years = Years.of(days.slots, known.weights)
    fits = jax.lax.map(lambda values: first_effects(values, known), jnp.stack([x, logs]))
    sums, products = (jax.tree.map(lambda pair, k=k: pair[k], fits) for k in (0, 1))
    # The noise of the logarithms is multiplied by the fitted value.
    gain = known.counts * jnp.log(sums.scale / (products.scale * level))
    gain += summed(jnp.sign(known.weights) * (products.residuals - logs), 0)
    is_factor = may_multiply & (closed.any(0) | (gain > _FACTOR_EVIDENCE))
    u, first = stored(select(is_factor, (logs, products), (x, sums)))

    monthly = _stands_out(first.squares, ~IS_WEEKDAY)
    weekly = _stands_out(first.squares, IS_WEEKDAY) | closed.any(0)
    wanted = jnp.where(IS_WEEKDAY, weekly, monthly)
    rest = _tamed(stored(u - known.pattern(jnp.where(wanted, first.effects, 0))), n)
    yearly = years_agree(years, rest, known.weights, n, rounding(x))
    barred = jnp.where(wanted, 0, _BARRED).astype(x.dtype)
    found, profile, _, df = _with_profile(u, known, years, first, barred, yearly)

    monthly &= _stands_out(found.squares, ~IS_WEEKDAY) & ~_is_stairs(u, days, known, found.effects)
    effects = jnp.where(jnp.where(IS_WEEKDAY, weekly, monthly), found.effects, 0)
    effects = effects.at[WEEK].add(jnp.where(closed, -np.log(_BARRED).item(), 0).astype(x.dtype))
    lows, dips = _overlap(known, years, found, profile)
    pattern = known.pattern(effects) + years.at_values(profile)
    pattern = stored(pattern + jnp.minimum(known.on_weekdays(lows), years.at_values(dips)))
    mean = summed(weights * jnp.where(is_factor, jnp.exp(pattern), pattern), 0) / weights.sum(0)
    profile -= jnp.where(is_factor, jnp.log(mean), mean)
    profile, dips = jnp.roll(jnp.stack([profile, dips]), days.slots[0] % YEAR, 1)
    parts, is_factor = jnp.stack([weekly, monthly, yearly]).astype(x.dtype), is_factor.astype(x.dtype)
    calendar = Calendar(parts, is_factor, effects, profile, lows, dips, level, found.df + df)
    return select((monthly | yearly) & jnp.isfinite(mean), calendar, jax.tree.map(jnp.zeros_like, calendar))


def fit_calendar(
    x: Array, days: Days, weights: Array, n: Array, zero: Array, may_multiply: Array
) -> Calendar:
    """For the arguments of `screen_calendar`."""
    found = on_tile(_fit, (days, n, may_multiply), x, weights, zero)
    return found._replace(parts=found.parts > 0, is_factor=found.is_factor > 0)

"""Seasons of any shape: fitting them, and removing them.

A season is a sum of harmonics of each period, kept as a table over the phase, so periods need not be whole
numbers and times may have gaps.

This is what `fit_season` would arrive at. It has no loop, so the series of a batch take it together.
"""

from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.models.periods import (
    AMPLE_CYCLES,
    FourierGrid,
    next_period,
    spectral_lines,
    useful_harmonics,
)
from hetcp_jax.core.numerics.arrays import masked, outer, positions, prefix_sum, safe_divide, select
from hetcp_jax.core.numerics.compiler import stored
from hetcp_jax.core.numerics.robust import clipped_scale, clipped_steps, differences

MOST_PERIODS = 3
"""Enough for a day, a week and a year."""

# What is left of a season by rounding its phase to the table, relative to its size.
_TABLE_ERROR = 0.01
# A season this small beside the series is rounding.
_ROUNDING = 1e-7
# Backfitting ends when a round explains less than this many noise variances, or after this many rounds.
_CONVERGED, _MOST_ROUNDS = 0.5, 20
# A period is corrected if that explains this share of what is left, and this many noise variances.
_DRIFT_SHARE, _DRIFT_VARIANCES = 0.03, 20.0
# Holidays make faint lines of their own. So with dates, a period below the first figure that the calendar
# does not suggest must explain the second share of the noise. A fainter one could not pass for a change.
_STRAY_PERIOD, _STRAY_SHARE = 60, 0.15
# Rounds of finding or correcting a period.
_MOST_TURNS = 8


class Season(NamedTuple):
    """The seasonal part of a series. It has mean zero over each period."""

    periods: Array  # (S,), in the unit of the times; 0 marks an unused place
    harmonics: Array  # (S, M/2 + 1): which ones are fitted
    tables: Array  # (S, M): the value at each of M phases
    stride: Array  # only every so many of those phases are used
    stairs: Array  # whether the pattern was that of even steps in one direction, and so was not kept

    @property
    def df(self) -> Array:
        """The number of fitted parameters."""
        counts = 2 * self.harmonics.sum(1).astype(self.periods.dtype)
        return jnp.sum(jnp.minimum(counts, jnp.maximum(self.periods - 1, 0)))


def check_season(season: Any, name: str = "season") -> tuple[float, ...] | None:
    """The periods that were asked for, which may be none; or None for "auto"."""
    if isinstance(season, str) and season == "auto":
        return None
    if season is None or season is False:
        return ()
    periods = list(season) if np.ndim(season) == 1 else [season]
    if not all(isinstance(period, Real) and 2 <= float(period) < np.inf for period in periods):
        raise ValueError(
            f"{name} is {season!r}; give 'auto', None, or one or more periods of at least 2 values"
        )
    if len(set(periods)) > MOST_PERIODS:
        raise ValueError(f"{name} has {len(periods)} periods; at most {MOST_PERIODS} can be fitted")
    return tuple(sorted({float(period) for period in periods}))


def has_two_cycles(period: Any, length: Any) -> Any:
    """Whether a series of this length can tell a season of this period from a change."""
    return 2 * period <= length


def padded_periods(periods: Iterable[float]) -> np.ndarray:
    """Periods in increasing order, and zeros in the unused places."""
    ordered = sorted(periods)
    return np.array(ordered + [0.0] * (MOST_PERIODS - len(ordered)), np.float64)


def check_cycles(periods: Any, length: float) -> None:
    """Refuse periods that were asked for, if a series of this length cannot show them."""
    if not has_two_cycles(max(periods, default=0), length):
        raise ValueError(
            f"a season of {max(periods):g} values takes two cycles to tell from a change, "
            f"but there are only {int(length):,} values; give a shorter period, or season=None"
        )


def _phases(season: Season, period: Array, times: Array) -> Array:
    period, count = jnp.maximum(period, 1), season.tables.shape[1] // season.stride
    within = times - period * jnp.floor(times / period)  # several times as fast as `mod`
    return (
        jnp.round(within / period * count.astype(times.dtype)).astype(jnp.int32) & (count - 1)
    ) * season.stride


def season_at(season: Season, times: Array) -> Array:
    """The season at any times, also beyond those that it was fitted to."""
    return jax.vmap(lambda period, table: table[_phases(season, period, times)])(
        season.periods, season.tables
    ).sum(0)


def less_level(x: Array, n: Array, width: Array) -> Array:
    """`x` less its moving average over `width` values."""
    sums = jnp.append(jnp.zeros(1, x.dtype), prefix_sum(x))
    width = jnp.clip(jnp.round(width), 2, n)
    start = jnp.clip(positions(x) - 1 - jnp.floor(width / 2), 0, n - width).astype(jnp.int32)
    return masked(x - (sums[start + width.astype(jnp.int32)] - sums[start]) / width, n)


def refit_season(season: Season, x: Array, times: Array, n: Array, weights: Array | None = None) -> Season:
    """Fit the chosen harmonics to `x` by backfitting, beside a moving level. Outliers are clipped."""
    known = 1 if weights is None else weights
    size, used = season.tables.shape[1], jnp.sum(season.periods > 0, dtype=jnp.int32)
    orders = jnp.arange(size // 2 + 1, dtype=x.dtype)

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        turn, tables, gains = state
        which = turn % used
        steps = clipped_steps(
            x - season_at(season._replace(tables=tables), times), times, n, season.periods[which]
        )
        residuals = less_level(prefix_sum(steps), n, season.periods.max())
        period = season.periods[which]
        phases = _phases(season, period, times)
        # The harmonic at frequency 1/2 has a cosine only, which would otherwise count twice.
        passed = jnp.where(season.harmonics[which], jnp.where(2 * orders == period, 0.5, 1), 0)
        transform = jnp.fft.rfft(jax.ops.segment_sum(known * residuals, phases, size))
        direction = jnp.fft.irfft(transform * passed.astype(transform.dtype), size)
        along = masked(direction[phases], n)
        score = jnp.sum(known * along * residuals)
        step = safe_divide(score, jnp.sum(known * along**2))
        gain = safe_divide(n * step * score, jnp.sum(known * residuals**2))
        return turn + 1, tables.at[which].add(step * direction), gains.at[which].set(gain)

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        return (state[0] < _MOST_ROUNDS * used) & (state[2].max() > _CONVERGED)

    start = jnp.int32(0), season.tables, jnp.where(season.periods > 0, jnp.inf, 0).astype(x.dtype)
    return season._replace(tables=jax.lax.while_loop(unfinished, improve, start)[1])


def _retuned(season: Season, rest: Array, times: Array, n: Array) -> Array:
    """The periods after one Gauss-Newton step, for those whose phase clearly drifts against the series."""
    size, stride = season.tables.shape[1], season.stride
    residuals = less_level(prefix_sum(clipped_steps(rest, times, n)), n, season.periods.max())
    lever = masked(times - masked(times, n).sum() / n, n)

    def retune(period: Array, table: Array) -> Array:
        at = _phases(season, period, times)
        slope = (table[(at + stride) % size] - table[at - stride]) * (size / 2 / stride.astype(rest.dtype))
        score, information = jnp.sum(lever * slope * residuals), jnp.sum((lever * slope) ** 2)
        shift = safe_divide(score, information)
        clear = shift * score > jnp.maximum(_DRIFT_SHARE, _DRIFT_VARIANCES / n) * jnp.sum(residuals**2)
        return jnp.where(clear, period / (1 + period * shift), period)

    return jax.vmap(retune)(season.periods, season.tables)


def is_rounding(variance: Array, x: Array, n: Array) -> Array:
    """Whether a season of this `variance` is only the pattern that rounding leaves on an exact line."""
    return variance < _ROUNDING**2 * jnp.sum(masked(x - masked(x, n).sum() / n, n) ** 2) / n


def is_staircase(cycle: Array, period: Array, x: Array, times: Array, n: Array) -> Array:
    """Whether the `cycle` is the sawtooth that is left when a line is taken from evenly spaced stairs."""
    lever = masked(times - masked(times, n).sum() / n, n)
    rise = period * jnp.sum(lever * masked(x - x[0], n)) / jnp.sum(lever**2)
    steps = differences(cycle, n) * jnp.sign(rise)
    sawtooth = jnp.sum(steps**3) / n > (jnp.sum(steps**2) / n) ** 1.5
    return sawtooth & (jnp.abs(jnp.sqrt(12 * jnp.sum(cycle**2) / n) - jnp.abs(rise)) < jnp.abs(rise) / 3)


def without_periods(season: Season, dropped: Array) -> Season:
    """The others move to the front."""
    order = jnp.argsort(dropped | (season.periods == 0))
    return season._replace(
        periods=jnp.where(dropped, 0, season.periods)[order],
        harmonics=(season.harmonics & ~dropped[:, None])[order],
        tables=jnp.where(dropped[:, None], 0, season.tables)[order],
    )


def fit_season(
    x: Array,
    times: Array,
    n: Array,
    periods: Array,
    search: Array | bool = True,
    width: int | None = None,
    weights: Array | None = None,
    sure: Array | int = 0,
) -> Season:
    """Find and fit the season of a series that may also hold steps, a trend and outliers.

    Args:
        x: The values, of which the first `n` count.
        times: Their increasing times, in units of the usual step between two values.
        n: The number of values, as a float.
        periods: Shape (S,), padded with zeros. With `search`, the periods that the calendar suggests, which
            need less evidence; up to S periods are found. Otherwise the periods to fit.
        search: Whether to find the periods from the data. It may be traced.
        width: The length of array to work in, by default that of `x`. From `width_for` on, the result
            does not depend on it.
        weights: Known inverse variances. They weigh the fit, but not the search.
        sure: So many of the first `periods` are fitted whatever the search says.
    """
    grid = FourierGrid.of(times, n, width)
    size = 2 * grid.size

    def extend(state: tuple[Array, Array, Season]) -> tuple[Array, Array, Season]:
        turn, _, season = state
        rest, place = x - season_at(season, times), jnp.sum(season.periods > 0)
        lines = spectral_lines(rest, times, n, grid)
        found = next_period(lines, season.periods, periods, n, grid)
        found *= (
            jnp.sum(differences(rest, n) ** 2) / n > _TABLE_ERROR**2 * season.tables.var(1).sum()
        ).astype(x.dtype)
        found = jnp.where(
            place < periods.size,
            jnp.where(search & (place.astype(jnp.int32) >= sure), found, periods[place]),
            0,
        )

        def refit() -> tuple[Array, Season]:
            free = search & ~(season.periods[:, None] == periods[None]).any(1)
            tuned = jnp.where(free, _retuned(season, rest, times, n), season.periods)
            moved = tuned != season.periods
            known = jnp.where(moved.any(), tuned, tuned.at[place].set(found, mode="drop"))
            # Weak harmonics of an earlier period may only show once its strong ones are gone.
            wanted = jax.vmap(lambda period: useful_harmonics(lines, period, size // 2 + 1, n))(known)
            wanted &= jnp.arange(size // 2 + 1, dtype=jnp.int32)[None] < grid.length
            tables = jnp.where(moved[:, None], 0, season.tables)
            grown = season._replace(periods=known, harmonics=season.harmonics | wanted, tables=tables)
            return (moved.any() | (found > 0)) & (turn < _MOST_TURNS), refit_season(
                grown, x, times, n, weights
            )

        going, grown = jax.lax.cond((place > 0) | (found > 0), refit, lambda: (jnp.bool_(False), season))
        return turn + 1, going, grown

    empty = Season(
        jnp.zeros_like(periods),
        jnp.zeros((periods.size, size // 2 + 1), bool),
        jnp.zeros((periods.size, size), x.dtype),
        grid.stride,
        jnp.bool_(False),
    )
    start = jnp.int32(0), jnp.asarray(search) | (periods[0] > 0), empty
    season = jax.lax.while_loop(lambda state: state[1], extend, start)[2]
    stray = (
        (periods[0] > 0)
        & (season.periods < _STRAY_PERIOD)
        & ~(season.periods[:, None] == periods[None]).any(1)
    )
    noise = clipped_scale(differences(x - season_at(season, times), n), n) ** 2 / 2
    season = without_periods(season, stray & (season.tables.var(1) < _STRAY_SHARE * noise))
    first, cycle = season.periods[0], masked(season_at(season, times), n)
    stairs = ~(first == periods).any() & is_staircase(cycle, first, x, times, n)
    rounding = is_rounding(season.tables.var(1).sum(), x, n)
    return select(search & (stairs | rounding), empty._replace(stairs=stairs & ~rounding), season)


def distinct_periods(season: Season) -> Array:
    """The periods in increasing order, then zeros. Half a year beside a year is only part of its shape."""
    short, long = season.periods[:, None], season.periods[None]
    order = long / jnp.maximum(short, 1)
    whole = (jnp.abs(order - jnp.round(order)) < 0.02 * jnp.sqrt(order)) & (order > 1.5)
    part = ((whole & (short < 24) & ((order < 6.5) | (short < 4))) | jnp.tril(short == long, -1)).any(1)
    ordered = jnp.sort(jnp.where(part | (season.periods == 0), jnp.inf, season.periods))
    return jnp.where(jnp.isinf(ordered), 0, ordered)


# Outliers may have moved a plain mean by this share of a usual step of the noise. One round then mends it.
_MOST_CORRECTION = 0.5


def has_ample_cycles(period: Any, n: Any) -> Any:
    """Whether `fit_cycle` suits a period. It takes arrays of NumPy or of JAX."""
    return (period >= 2) & (period % 1 == 0) & (period * AMPLE_CYCLES <= n)


def fit_cycle(x: Array, times: Array, n: Array, period: Array) -> tuple[Array, Array]:
    """The season at each of the first `n` values, and whether it can be trusted.

    It cannot beside a huge step or spike, or where times are uneven, mostly gaps, or leave a phase empty.
    """
    room, ample = x.size // AMPLE_CYCLES + 1, has_ample_cycles(period, n)
    period = jnp.where(ample, period, 1)
    phases = stored((times - period * jnp.floor((times + 0.5) / period)).astype(jnp.int32))
    counts = jax.ops.segment_sum(masked(jnp.ones_like(x), n), phases, room)
    used = jnp.arange(room, dtype=n.dtype) < period

    def by_phase(values: Array) -> Array:
        means = safe_divide(jax.ops.segment_sum(stored(less_level(values, n, period)), phases, room), counts)
        return stored(jnp.where(used, means - means.sum() / period, 0))

    plain = by_phase(x)
    steps = stored(clipped_steps(stored(masked(x - plain[phases], n)), times, n))
    correction = by_phase(prefix_sum(steps))
    filled = (times.max() < 2 * n) & (~used | (2 * counts >= AMPLE_CYCLES)).all()
    even = filled & (times == jnp.round(times)).all()
    settled = n * jnp.max(correction**2) < _MOST_CORRECTION**2 * jnp.sum(steps**2)
    return masked(stored(plain + correction)[phases], n), ample & even & settled


SLOWEST = 8
"""So many harmonics are fitted beside an effect. The quicker ones resemble no step."""


def _frequencies(season: Season) -> Array:
    """Of the `SLOWEST` harmonics of each period, in one row; 0 for those that are not fitted."""
    orders = jnp.arange(1, SLOWEST + 1, dtype=season.periods.dtype)
    frequencies = safe_divide(orders[None], season.periods[:, None])
    return jnp.where(season.harmonics[:, 1 : SLOWEST + 1], frequencies, 0).ravel()


def slowest_frequencies(season: Season) -> Array:
    frequencies = _frequencies(season)
    lowest = jnp.sort(jnp.where(frequencies > 0, frequencies, 1))[:SLOWEST]
    return jnp.where(lowest < 1, lowest, 0)


def strongest_frequencies(season: Season, count: int) -> Array:
    """Among the `SLOWEST` harmonics of each period."""
    frequencies = _frequencies(season)
    sizes = jnp.abs(jnp.fft.rfft(season.tables)[:, 1 : SLOWEST + 1]).ravel()
    return frequencies[jax.lax.top_k(jnp.where(frequencies > 0, sizes, -1), count)[1]]


def waves(frequencies: Array, times: Array, n: Array) -> Array:
    """A cosine and a sine for each frequency. Those of frequency 0, and the sine of 1/2, are zero."""
    angles, used = 2 * jnp.pi * (outer(frequencies, times) % 1), (frequencies > 0)[:, None]
    sines = jnp.where(used & (frequencies < 0.5)[:, None], jnp.sin(angles), 0)
    return masked(jnp.vstack([jnp.where(used, jnp.cos(angles), 0), sines]), n)

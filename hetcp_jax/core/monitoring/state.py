"""All that a monitor knows of a stream, and how its history gives that."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.models.fit import ROUNDING_ERRORS, data_status, normalize, or_stand_in
from hetcp_jax.core.models.periods import FourierGrid, next_period, spectral_lines
from hetcp_jax.core.models.season import Season, distinct_periods, fit_season, padded_periods, season_at
from hetcp_jax.core.monitoring.history import LAGS, Line, choose_line, last_values, learn
from hetcp_jax.core.monitoring.threshold import Rule, rule_for, threshold
from hetcp_jax.core.monitoring.tracker import Tracker
from hetcp_jax.core.noise.learnt import LearntPrior
from hetcp_jax.core.noise.spikes import find_spikes
from hetcp_jax.core.noise.whittle import SeriesPrior
from hetcp_jax.core.numerics.arrays import length, masked, positions, resolution, select, to_front
from hetcp_jax.core.numerics.robust import order_statistic, robust_sd
from hetcp_jax.core.numerics.tiles import only_if
from hetcp_jax.core.status import Status, first_failure
from hetcp_jax.options import MIN_NOBS

# Fewer values say too little about the dependence of the noise.
MIN_HISTORY = 20
HORIZON_PER_HISTORY = 5
LARGEST = 1e12
"""Standardised values are cut off here, so that sums of their squares stay finite in float32."""


class MonitorOptions(NamedTuple):
    """The checked options of a stream. All are traced."""

    horizon: Any  # 0 for the default
    alpha: Any
    sign: Any  # of the changes that are wanted; 0 for both
    trend: Any  # 1 for a line, 0 for a level, and -1 to choose
    amount: Any = 0.0  # the least change is this much, plus
    share: Any = 0.0  # this share of the level's distance,
    fall: Any = 0.0  # and for a fall this much more
    zero: Any = 0.0  # the value that the distance is from
    season_df: Any = 0.0  # the parameters of a season that was taken out
    period: Any = 0.0  # and its longest period


class Alarm(NamedTuple):
    """Positions count from the first value of the history, gaps included. With no alarm: -1 and NaN."""

    position: Array
    change_index: Array  # the estimated first value after the change
    mean_before: Array  # with a trend, the height of its line at the change
    size: Array  # the mean since the change, less that of the old level or line


class Latest(NamedTuple):
    """The values that came last, newest first and standardised, with spikes but without gaps."""

    values: Array
    positions: Array
    times: Array


class Small(NamedTuple):
    """The changes that were too small for an alarm. They may still add up to one."""

    number: Array
    first: Alarm  # the first since the level was last as it should be
    sum: Array  # of their sizes since then, without the latest; standardised, as the rest is
    level: Array  # the mean before the latest
    time: Array  # the time of that mean


class MonitorState(NamedTuple):
    """All that a monitor knows of a stream. After an alarm only `position` moves."""

    alarm: Alarm
    score: Array  # the strongest evidence at the latest value, as a normal score; negative for a fall
    threshold: Array
    status: Array  # a `Status` code; unless it is 0, there is never an alarm
    position: Array  # of the next value
    history: Array  # values in the history, without gaps
    horizon: Array
    monitored: Array  # values since the history, without gaps
    watch: MonitorOptions
    line: Line  # the history's; values are standardised as their distance from it
    scale: Array  # over this
    spike_bound: Array  # that of the history where it was quiet, in standard deviations of the errors
    rounding: Array  # a history within this of its line has no noise
    rule: Rule
    latest: Latest
    small: Small
    tracker: Tracker

    @property
    def alarm_index(self) -> Array:
        return self.alarm.position

    @property
    def change_index(self) -> Array:
        return self.alarm.change_index

    @property
    def expired(self) -> Array:
        """Whether more than `horizon` values were monitored, so that `alpha` no longer holds."""
        return self.monitored > self.horizon

    @property
    def trend(self) -> Array:
        """Whether a line is carried forward."""
        return self.line.sloped


@jax.jit
def start(
    x: Array, times: Array, end: Array, watch: MonitorOptions, learnt_prior: LearntPrior | None
) -> MonitorState:
    """The state after the history `x[:end]`, in which NaN is a gap."""
    watch = MonitorOptions(*(jnp.asarray(option).astype(x.dtype) for option in watch))
    source, count = to_front(~jnp.isnan(masked(x, end, jnp.nan)), x)
    x, times, n = x[source], times[source], jnp.maximum(count, MIN_HISTORY)
    found = first_failure((count < MIN_HISTORY, Status.TOO_SHORT), (True, data_status(x, count)))
    constant = found == Status.CONSTANT
    status, times = jnp.where(constant, Status.OK, found), jnp.where(found == Status.OK, times, positions(x))
    safe = or_stand_in(x, found, n)
    centre = order_statistic(masked(safe, n, jnp.inf), n // 2)
    centred, largest = normalize(masked(safe - centre, n))
    unit = largest * robust_sd(centred, n)
    raw = masked(jnp.clip((safe - centre) / unit, -LARGEST, LARGEST), n)
    spikes, series_prior = find_spikes(raw, n), SeriesPrior.of(learnt_prior, n)
    sloped, intercept, slope = choose_line(
        spikes.calm, times, n, jnp.where(constant, 0, watch.trend), series_prior
    )
    calm, raw = (masked(values - intercept - slope * times, n) for values in (spikes.calm, raw))
    # The values were rounded where they stand, and in double precision before any shift of their zero.
    level, unit = (
        jnp.where(constant, x[0], centre),
        jnp.where(constant, jnp.where(x[0] == 0, 1, jnp.abs(x[0])), unit),
    )
    rounding = (jnp.finfo(x.dtype).eps * jnp.abs(level) + math.ulp(1) * jnp.abs(watch.zero)) / unit
    rounding = ROUNDING_ERRORS * (rounding + jnp.where(sloped, resolution(x) ** 0.5, 0))
    exact = constant | (jnp.abs(raw).max() <= rounding)
    spread = jnp.where(exact, 1, robust_sd(calm, n))
    # An exact series keeps the tracker busy with a stand-in, and no score of it is used.
    y = jnp.where(exact, jnp.sin(positions(x)), calm / spread)
    learnt = learn(y, jnp.where(sloped, times, 0), n, watch.season_df + sloped.astype(x.dtype), series_prior)

    horizon = jnp.where(watch.horizon > 0, watch.horizon, HORIZON_PER_HISTORY * count)
    zero, none, ok = jnp.zeros_like(n), jnp.int32(-1), status == Status.OK
    quiet = Alarm(none, none, zero + jnp.nan, zero + jnp.nan)
    latest = last_values(raw / spread, n)
    return MonitorState(
        quiet,
        jnp.where(ok, zero, jnp.nan),
        jnp.where(ok, threshold(watch.alpha, horizon, n), jnp.nan),
        status,
        end.astype(jnp.int32),
        count,
        horizon,
        zero,
        watch,
        Line(sloped, level + unit * intercept, unit * slope),
        unit * spread,
        masked(spikes.bound, n, jnp.inf).min() / (spread * jnp.sqrt(learnt.reference.variance)),
        rounding,
        select(exact & ok, rule_for(n, horizon, watch.alpha), Rule(0 * none, 0 * none)),
        Latest(jnp.where(exact, 0, latest), jnp.full(LAGS, none), jnp.zeros(LAGS, x.dtype)),
        Small(0 * none, quiet, zero, zero, zero),
        Tracker.of(learnt),
    )


def history_season(
    x: Array, times: Array, periods: Array, search: Array, many: bool, weights: Array | None = None
) -> Season:
    """`fit_season` for a series of order one whose gaps are NaN. One that is of no use has no season.

    Under a `vmap` over `many`, all take the first look together, and only those with a period go on.
    """
    source, count = to_front(~jnp.isnan(x), x)
    status, n = data_status(x[source], count), jnp.maximum(count, MIN_NOBS)
    ok = status == Status.OK
    x, times = or_stand_in(x[source], status, n), jnp.where(ok, times[source], positions(x))
    periods, search, grid = jnp.where(ok, periods, 0), search & ok, FourierGrid.of(times, n)
    known = [] if weights is None else [masked(weights[source], count, 1.0)]
    arguments = x, times, n, periods, search, *known

    def fit(
        x: Array, times: Array, n: Array, periods: Array, search: Array, weights: Array | None = None
    ) -> Season:
        return fit_season(x, times, n, periods, search, weights=weights)

    if not many:
        return fit(*arguments)
    first = next_period(spectral_lines(x, times, n, grid), jnp.zeros_like(periods), periods, n, grid)
    found = only_if(jnp.where(search, first, periods[0]) > 0, fit, *arguments)
    return found._replace(stride=grid.stride)


def start_with_season(
    history: Array, times: Array, watch: MonitorOptions, periods: tuple[float, ...] | None
) -> tuple[MonitorState, Array]:
    """The state after a history without gaps, and its season at all `times`, which start with its own.

    The season has the given `periods`, or is searched for if they are None.
    """
    own, seasonal = times[: history.size], jnp.zeros_like(times)
    if periods != ():
        given = jnp.asarray(padded_periods(periods or ()), history.dtype)
        standard, scale = normalize(history - history[0])
        season = history_season(standard, own, given, jnp.bool_(periods is None), many=True)
        seasonal = scale * season_at(season, times)
        watch = watch._replace(season_df=season.df, period=distinct_periods(season).max())
    return start(history - seasonal[: history.size], own, length(history, None), watch, None), seasonal

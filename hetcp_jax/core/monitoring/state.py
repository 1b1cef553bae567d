"""All that a monitor knows of a stream, and how its history gives that."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.models.fit import ROUNDING_ERRORS, data_status, normalize, or_stand_in
from hetcp_jax.core.monitoring.constant import Rule, rule_for
from hetcp_jax.core.monitoring.history import LAGS, Line, choose_line, last_values, learn
from hetcp_jax.core.monitoring.threshold import threshold
from hetcp_jax.core.monitoring.tracker import Tracker
from hetcp_jax.core.noise.lesson import Lesson
from hetcp_jax.core.noise.spikes import find_spikes
from hetcp_jax.core.noise.whittle import Taught
from hetcp_jax.core.numerics.arrays import masked, positions, resolution, select, to_front
from hetcp_jax.core.numerics.clipping import robust_sd
from hetcp_jax.core.numerics.order import order_statistic
from hetcp_jax.core.status import Status, first_failure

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
def start(x: Array, times: Array, end: Array, watch: MonitorOptions, lesson: Lesson | None) -> MonitorState:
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
    spikes, taught = find_spikes(raw, n), Taught.of(lesson, n)
    sloped, intercept, slope = choose_line(spikes.calm, times, n, jnp.where(constant, 0, watch.trend), taught)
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
    learnt = learn(y, jnp.where(sloped, times, 0), n, watch.season_df + sloped.astype(x.dtype), taught)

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

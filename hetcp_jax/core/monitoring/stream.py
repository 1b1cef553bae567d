"""The monitor of one stream: a state of fixed size, and a step that feeds it a value."""

import numbers
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.models.fit import data_status, or_stand_in
from hetcp_jax.core.monitoring import windows as table
from hetcp_jax.core.monitoring.reference import RECENT_VALUES, Reference, learn
from hetcp_jax.core.monitoring.threshold import threshold
from hetcp_jax.core.numerics.arrays import as_float, length, masked, select
from hetcp_jax.core.numerics.spikes import OUTLIER_SDS, pulled_in, robust_sd, without_spikes
from hetcp_jax.core.status import Status, first_failure
from hetcp_jax.options import DIRECTIONS, check_count, check_probability, choose

# Fewer values say too little about the dependence of the noise.
MIN_HISTORY = 20
HORIZON_PER_HISTORY = 5
# Standardised values are cut off here, so that sums of their squares stay finite in float32.
_LARGEST = 1e12
# One error can at most double the recent variance.
_LARGEST_SQUARE = RECENT_VALUES + 1


class Alarm(NamedTuple):
    """Positions count from the first value of the history, gaps included. With no alarm: -1 and NaN."""

    position: Array
    change_index: Array  # the estimated first value after the change
    mean_before: Array
    size: Array  # the mean since the change, less `mean_before`


class Tracker(NamedTuple):
    """What each value changes, in standardised units."""

    monitored: Array  # values since the history, without gaps
    reference: Reference
    windows: table.Windows
    likeliest: Array  # the slot in which a step fits best
    predictor: Array
    recent_variance: Array
    last: Array  # the latest value as it came, the one before it, and the latest as it was used


class MonitorState(NamedTuple):
    """All that a monitor knows of a stream. After an alarm only `position` moves."""

    alarm: Alarm
    score: Array  # the strongest evidence at the latest value, as a normal score; negative for a fall
    threshold: Array
    status: Array  # a `Status` code; unless it is 0, there is never an alarm
    position: Array  # of the next value
    history: Array  # values in the history, without gaps
    horizon: Array
    sign: Array  # of the changes that are wanted; 0 for both
    offset: Array
    scale: Array
    season: Array  # the number of its parameters, and its longest period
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
        return self.tracker.monitored > self.horizon


def monitor_init(
    history: ArrayLike,
    horizon: ArrayLike | None = None,
    alpha: ArrayLike = 0.05,
    direction: str = "both",
    *,
    nobs: ArrayLike | None = None,
) -> MonitorState:
    """Learn the level and the noise of a stream from its `history`, in which NaN is a gap.

    The options are those of `hetcp_jax.monitor`, and all but `direction` are traced. With `nobs` the history
    is `history[:nobs]`. No season is looked for. Bad options raise; bad data gives a `status`.

    Examples:
        >>> import numpy as np
        >>> x = np.random.default_rng(0).normal(size=300) + 5.0 * (np.arange(300) >= 250)
        >>> state = monitor_update(monitor_init(x[:200]), x[200:])
        >>> int(state.change_index), bool(state.alarm_index < 260)
        (250, True)
    """
    x, sign = as_float(history), DIRECTIONS[choose("direction", direction, DIRECTIONS)]
    if x.ndim != 1:
        raise ValueError(f"history must be one series, but has shape {x.shape}; use jax.vmap for a batch")
    if x.size < MIN_HISTORY:
        raise ValueError(f"history has {x.size} values; at least {MIN_HISTORY} are needed")
    if isinstance(horizon, numbers.Real):
        check_count("horizon", horizon)
    if isinstance(alpha, numbers.Real):
        check_probability("alpha", alpha)
    return start(x, length(x, nobs), 0 if horizon is None else horizon, alpha, sign, 0, 0)


@jax.jit
def start(
    x: Array,
    end: Array,
    horizon: ArrayLike,
    alpha: ArrayLike,
    sign: ArrayLike,
    season_df: ArrayLike,
    period: ArrayLike,
) -> MonitorState:
    """`monitor_init` on `x[:end]` with checked options. A `horizon` of 0 stands for the default.

    If a season was taken out of `x`, it had `season_df` parameters and its longest period was `period`.
    """
    gaps = jnp.isnan(masked(x, end, jnp.nan))
    x, count = x[jnp.argsort(gaps, stable=True)], jnp.sum(~gaps, dtype=x.dtype)
    status = data_status(x, count)
    status = first_failure((count < MIN_HISTORY, Status.TOO_SHORT), (status != Status.OK, status))
    n = jnp.maximum(count, MIN_HISTORY)
    x = or_stand_in(x, status, n)
    offset = jnp.sort(masked(x, n, jnp.inf))[(n // 2).astype(jnp.int32)]
    scale = robust_sd(x - offset, n)
    y = without_spikes(jnp.clip((x - offset) / scale, -_LARGEST, _LARGEST), n)
    season = jnp.stack([jnp.asarray(number, x.dtype) for number in (season_df, period)])
    learnt = learn(y, n, season[0])
    status = first_failure((status != Status.OK, status), (learnt.reference.yy <= 0, Status.CONSTANT))

    none, zero, nan = jnp.int32(-1), jnp.int32(0), jnp.full_like(n, jnp.nan)
    unused = table.opened(none, learnt.reference, learnt.recent_variance)
    windows = jax.tree.map(lambda field: jnp.full(table.SLOTS, field), unused)
    last = y[n.astype(jnp.int32) - jnp.array([1, 2, 1], jnp.int32)]
    horizon = jnp.asarray(horizon, x.dtype)
    horizon = jnp.where(horizon > 0, horizon, HORIZON_PER_HISTORY * count)
    return MonitorState(
        Alarm(none, none, nan, nan),
        jnp.where(status == Status.OK, jnp.zeros_like(n), nan),
        jnp.where(status == Status.OK, threshold(jnp.asarray(alpha, x.dtype), horizon, n), nan),
        status,
        end.astype(jnp.int32),
        count,
        horizon,
        jnp.asarray(sign, x.dtype),
        offset,
        scale,
        season,
        Tracker(
            zero.astype(x.dtype),
            learnt.reference,
            windows,
            zero,
            learnt.predictor,
            learnt.recent_variance,
            last,
        ),
    )


def _tracked(old: Tracker, raw: Array, position: Array) -> Tracker:
    """Open a window at a standardised value, and add the value to every window and to the reference."""
    (previous, earlier, used), decay = old.last, old.reference.decay
    variance = jnp.maximum(old.recent_variance, old.reference.variance)
    reach = OUTLIER_SDS * jnp.sqrt(variance)
    y, u = pulled_in(raw, previous, earlier, reach), old.predictor
    # The first value of a large step looks like a spike until the second has come.
    revision = pulled_in(previous, raw, earlier, reach) - used
    new = table.opened(position, old.reference, old.recent_variance)
    windows = table.with_window(old.windows, new, old.monitored.astype(jnp.int32), old.likeliest)
    windows = table.extended(windows, y, u, revision)
    square = jnp.minimum(old.reference.error(y, u) ** 2, _LARGEST_SQUARE * variance)
    return Tracker(
        old.monitored + 1,
        old.reference.including(y, u),
        windows,
        jnp.argmax(jnp.abs(table.step_fits(windows))).astype(jnp.int32),
        decay * u + (1 - decay) * y,
        old.recent_variance + (square - old.recent_variance) / RECENT_VALUES,
        jnp.stack([raw, previous, y]),
    )


def _restarted(tracker: Tracker, change: table.Windows) -> Tracker:
    """Learn the level anew after a change, and keep what was known of the noise before it."""
    level = change.reference.mean_y + change.values / change.length
    return tracker._replace(
        reference=change.reference._replace(nobs=jnp.zeros_like(level), mean_y=level, mean_u=level),
        windows=tracker.windows._replace(start=jnp.full_like(tracker.windows.start, -1)),
        predictor=tracker.last[2],
        recent_variance=change.recent_variance,
    )


def step(state: MonitorState, value: Array) -> MonitorState:
    """Feed one value. One that is not finite is a gap."""
    live = jnp.isfinite(value) & (state.alarm.position < 0) & (state.status == Status.OK)
    raw = jnp.clip((jnp.where(live, value, state.offset) - state.offset) / state.scale, -_LARGEST, _LARGEST)
    tracker = _tracked(state.tracker, raw, state.position)
    squares = table.squared_scores(tracker.windows, state.history, *state.season)
    strongest = jnp.argmax(squares)
    sign, score = jnp.sign(tracker.windows.errors[strongest]), jnp.sqrt(squares[strongest])
    crossed, wanted = live & (score > state.threshold), sign * state.sign >= 0

    change = table.pick(tracker.windows, jnp.argmax(sign * table.step_fits(tracker.windows)))
    before = state.offset + state.scale * change.reference.mean_y
    alarm = Alarm(state.position, change.start, before, state.scale * change.values / change.length)
    # A rise after an unwatched fall must be measured from the new level.
    tracker = select(crossed & ~wanted, _restarted(tracker, change), tracker)
    return state._replace(
        alarm=select(crossed & wanted, alarm, state.alarm),
        score=jnp.where(live, sign * score, state.score),
        position=state.position + 1,
        tracker=select(live, tracker, state.tracker),
    )


@jax.jit
def monitor_update(state: MonitorState, x: ArrayLike) -> MonitorState:
    """Feed the next value of a stream, or the next several. NaN and infinity are gaps.

    The state keeps its shapes, so it can be the carry of a `lax.scan`; use `jax.vmap` for many streams.

    Examples:
        >>> import numpy as np
        >>> x = np.random.default_rng(0).normal(size=300)
        >>> int(monitor_update(monitor_init(x[:200]), x[200:]).alarm_index)  # no alarm
        -1
    """
    values = jnp.atleast_1d(as_float(x)).astype(state.scale.dtype)
    if values.ndim != 1:
        raise ValueError(f"x must be values of one stream, but has shape {values.shape}; use jax.vmap")
    return jax.lax.scan(lambda carry, value: (step(carry, value), None), state, values)[0]


def replay(state: MonitorState, x: Array, count: ArrayLike) -> tuple[MonitorState, Array]:
    """Feed `x[:count]`, and also return the score at each value. One program serves every `count`."""

    def feed(i: Array, carry: tuple[MonitorState, Array]) -> tuple[MonitorState, Array]:
        state = step(carry[0], x[i])
        return state, carry[1].at[i].set(state.score)

    return jax.lax.fori_loop(0, count, feed, (state, jnp.zeros_like(x)))

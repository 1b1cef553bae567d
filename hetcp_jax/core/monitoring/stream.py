"""The monitor of one stream: a state of fixed size, and a step that feeds it a value."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.monitoring import windows as table
from hetcp_jax.core.monitoring.reference import Reference
from hetcp_jax.core.monitoring.state import (
    LARGEST,
    MIN_HISTORY,
    Alarm,
    Latest,
    MonitorOptions,
    MonitorState,
    Small,
    start,
)
from hetcp_jax.core.monitoring.threshold import departed
from hetcp_jax.core.monitoring.tracker import PENDING, advanced, pushed, rescaled, restarted
from hetcp_jax.core.noise.learnt import LearntNoise, prior_of
from hetcp_jax.core.noise.spikes import calm_latest
from hetcp_jax.core.numerics.arrays import as_float, length, positions, safe_sqrt, select
from hetcp_jax.core.numerics.compiler import stored
from hetcp_jax.core.status import Status
from hetcp_jax.options import (
    DIRECTIONS,
    check_count,
    check_probability,
    choose,
    parse_min_change,
    trend_code,
)


def height(state: MonitorState, level: Array, time: Array) -> Array:
    """A standardised level in the units of the stream."""
    return state.line.intercept + state.line.slope * time + state.scale * level


def _least(state: MonitorState, before: Array, way: Array) -> Array:
    """The least change from this height, with the sign of `way`, that matters."""
    watch = state.watch
    return watch.amount + watch.share * jnp.abs(before - watch.zero) + jnp.where(way < 0, watch.fall, 0)


def _drift(small: Small, reference: Reference) -> Array:
    """The sum of the small changes so far. That of the latest is what the `reference` has learnt since."""
    return small.sum + reference.level(small.time) - small.level


def _counted(small: Small, change: table.Windows, alarm: Alarm, wanted: Array, sign: Array) -> Small:
    """With one more change that raised no `alarm`. A sum that has gone the unwatched way starts afresh."""
    total = _drift(small, change.reference)
    adding = (small.first.position >= 0) & (total * sign >= 0)
    first = select(adding, small.first, alarm._replace(position=jnp.where(wanted, alarm.position, -1)))
    number, level = small.number + wanted.astype(jnp.int32), change.reference.level(change.time)
    return Small(number, first, jnp.where(adding, total, 0), level, change.time)


def _added_up(state: MonitorState) -> MonitorState:
    """Raise the alarm if the small changes together are large enough."""
    small = state.small
    total = state.scale * _drift(small, state.tracker.reference)
    known = (small.first.position >= 0) & (state.alarm.position < 0)
    enough = (
        known
        & (total * state.watch.sign >= 0)
        & (jnp.abs(total) >= _least(state, small.first.mean_before, total))
    )
    return state._replace(
        alarm=select(enough, small.first._replace(position=state.position, size=total), state.alarm),
        score=jnp.where(enough, jnp.sign(total) * state.threshold, state.score),
        small=small._replace(number=jnp.where(enough, small.number - 1, small.number)),
    )


def _after_crossing(state: MonitorState, windows: table.Windows) -> MonitorState:
    """Date and size the change if the score has passed the threshold, and raise the alarm if it matters."""
    watch, tracker, sign = state.watch, state.tracker, jnp.sign(state.score)
    crossed, wanted = jnp.abs(state.score) > state.threshold, sign * watch.sign >= 0
    change = stored(table.pick(windows, jnp.argmax(sign * table.step_fits(windows))))
    before = height(state, change.reference.level(change.time), change.time)
    alarm = Alarm(state.position, change.start, before, state.scale * change.size)
    large = crossed & wanted & (jnp.abs(alarm.size) >= _least(state, before, sign))
    # Any other change moves the level that later ones are measured from.
    small, tracker = select(
        crossed & ~large,
        (_counted(state.small, change, alarm, wanted, watch.sign), restarted(tracker, change)),
        (state.small, tracker),
    )
    return state._replace(alarm=select(large, alarm, state.alarm), small=small, tracker=tracker)


def where_needed(
    needed: Array, change: Callable[[MonitorState], MonitorState], state: MonitorState, axis: str | None
) -> MonitorState:
    """`change(state)` if it is `needed`. Streams under a `vmap` with this `axis` skip it if none needs it."""
    anyone = needed if axis is None else jax.lax.psum(needed.astype(jnp.int32), axis) > 0
    return jax.lax.cond(anyone, lambda: select(needed, change(state), state), lambda: state)


def by_windows(state: MonitorState, live: Array, axis: str | None) -> MonitorState:
    """Judge the latest value of a stream with noise, if it is `live`."""
    latest, watch, number = state.latest, state.watch, state.monitored.astype(jnp.int32) - 1 - PENDING
    live &= number >= 0
    y = stored(calm_latest(latest.values, state.spike_bound * jnp.sqrt(state.tracker.variance)))
    tracker, windows = advanced(
        state.tracker, y, latest.times, latest.positions[PENDING], jnp.maximum(number, 0), live
    )
    squares = table.squared_scores(windows, state.history, watch.season_df, watch.period)
    squares = stored(jnp.sign(windows.errors) * squares)
    highest, lowest = squares.max(), squares.min()
    score = jnp.where(highest < -lowest, -safe_sqrt(-lowest), safe_sqrt(highest))
    state = state._replace(tracker=tracker, score=jnp.where(live, score, state.score))

    def eventful(state: MonitorState) -> MonitorState:
        return _added_up(_after_crossing(state, windows))

    needed = live & ((jnp.abs(score) > state.threshold) | (state.small.first.position >= 0))
    return where_needed(needed, eventful, state, axis)


def by_rule(state: MonitorState) -> MonitorState:
    """Judge the latest value of a stream whose history had no noise. Its level is kept in `small`."""
    latest, rule, small, sign = state.latest, state.rule, state.small, state.watch.sign
    # That of a line grows as the line is carried forward.
    rounding = state.rounding * (1 + jnp.abs(state.line.slope * latest.times[0]) / state.scale)
    deviations = latest.values - small.level
    deviations = jnp.where(jnp.abs(deviations) > rounding, deviations, 0)
    least = _least(state, height(state, small.level, latest.times[0]), deviations) / state.scale
    marks, way = departed(rule, deviations, least, sign)
    ages, count = jnp.arange(marks.size, dtype=jnp.int32), marks.sum(dtype=jnp.int32)
    age = jnp.max(jnp.where(marks, ages, 0))
    before, size = height(state, small.level, latest.times[age]), jnp.mean(deviations, where=ages <= age)
    alarm = Alarm(state.position, latest.positions[age], before, state.scale * size)
    slight = departed(rule, deviations, 0 * rounding, sign)[0].sum(dtype=jnp.int32) >= rule.departures
    # A new constant on the unwatched side takes the place of the old, once it is as long as a history.
    settled = (sign * deviations[0] < 0) & (jnp.ptp(latest.values[:MIN_HISTORY]) <= rounding)
    values = jnp.where(settled, latest.values[0], latest.values)
    return state._replace(
        alarm=select(count >= rule.departures, alarm, state.alarm),
        score=way * state.threshold * (count / jnp.maximum(rule.departures, 1)).astype(way.dtype),
        latest=latest._replace(values=values),
        small=small._replace(
            number=small.number | (slight & ~marks.any()).astype(jnp.int32),
            level=jnp.where(settled, values[0], small.level),
        ),
    )


def watch_for(
    horizon: Any, alpha: Any, direction: str, trend: Any, min_change: Any, traced: bool = False
) -> MonitorOptions:
    """Check the options. Where they may be `traced`, arrays pass as they are."""

    def is_array(option: Any) -> bool:
        return traced and isinstance(option, jax.Array | np.ndarray)

    return MonitorOptions(
        0 if horizon is None else horizon if is_array(horizon) else check_count("horizon", horizon),
        alpha if is_array(alpha) else check_probability("alpha", alpha),
        DIRECTIONS[choose("direction", direction, DIRECTIONS)],
        trend_code(trend),
        *((min_change, 0.0) if is_array(min_change) else parse_min_change(min_change)),
    )


def monitor_init(
    history: ArrayLike,
    horizon: ArrayLike | None = None,
    alpha: ArrayLike = 0.05,
    direction: str = "both",
    *,
    trend: bool | str = "auto",
    min_change: ArrayLike | str | None = None,
    nobs: ArrayLike | None = None,
    noise: LearntNoise | None = None,
) -> MonitorState:
    """Learn the level or line and the noise of a stream from its `history`, in which NaN is a gap.

    The options are those of `hetcp_jax.monitor`, and the numbers among them may be traced. With `nobs` the
    history is `history[:nobs]`. No season is looked for. Bad options raise; bad data gives a `status`.

    Examples:
        >>> import numpy as np
        >>> x = np.random.default_rng(0).normal(size=300) + 5.0 * (np.arange(300) >= 250)
        >>> state = monitor_update(monitor_init(x[:200]), x[200:])
        >>> int(state.change_index), bool(state.alarm_index < 260)
        (250, True)
    """
    x = as_float(history)
    if x.ndim != 1:
        raise ValueError(f"history must be one series, but has shape {x.shape}; use jax.vmap for a batch")
    if x.size < MIN_HISTORY:
        raise ValueError(f"history has {x.size} values; at least {MIN_HISTORY} are needed")
    return start(
        x,
        positions(x) - 1,
        length(x, nobs),
        watch_for(horizon, alpha, direction, trend, min_change, traced=True),
        prior_of(noise, "mean"),
    )


def step(state: MonitorState, value: Array, time: Array, axis: str | None = None) -> MonitorState:
    """Feed one value. One that is not finite is a gap. See `where_needed` for `axis`."""
    live = jnp.isfinite(value) & (state.alarm.position < 0) & (state.status == Status.OK)
    time = jnp.where(state.trend, time, 0)
    y = jnp.where(live, value - height(state, 0 * time, time), 0) / state.scale
    latest = Latest(*map(pushed, state.latest, (jnp.clip(y, -LARGEST, LARGEST), state.position, time)))
    latest, monitored = stored(select(live, (latest, state.monitored + 1), (state.latest, state.monitored)))
    exact = state.rule.departures > 0
    state = by_windows(state._replace(latest=latest, monitored=monitored), live & ~exact, axis)
    return where_needed(live & exact, by_rule, state, axis)._replace(position=state.position + 1)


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
    return jax.lax.scan(lambda old, y: (step(old, y, old.position.astype(y.dtype)), None), state, values)[0]


def replay(
    state: MonitorState,
    x: Array,
    times: Array,
    count: ArrayLike,
    axis: str | None = None,
    ratios: Array | None = None,
) -> tuple[MonitorState, Array]:
    """Feed `x[:count]`, and also return the score at each value. One program serves every `count`.

    `ratios` say by what factor the variance is known to change at each value.
    """

    def feed(i: Array, carry: tuple[MonitorState, Array]) -> tuple[MonitorState, Array]:
        state = (
            carry[0] if ratios is None else carry[0]._replace(tracker=rescaled(carry[0].tracker, ratios[i]))
        )
        state = step(state, x[i], times[i], axis)
        return state, carry[1].at[i].set(state.score)

    return jax.lax.fori_loop(0, count, feed, (state, jnp.zeros_like(x)))


def replay_together(
    states: MonitorState, x: Array, times: Array, count: ArrayLike, ratios: Array | None = None
) -> tuple[MonitorState, Array]:
    """`replay` for streams along the first axis, which skip the work that none of them needs."""
    axis = "streams"

    def one(state: MonitorState, y: Array, at: Array, own: Array | None) -> tuple[MonitorState, Array]:
        return replay(state, y, at, count, axis, own)

    return jax.vmap(one, axis_name=axis)(states, x, times, ratios)

"""The monitor of one stream: a state of fixed size, and a step that feeds it a value."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.monitoring.judging import by_rule, by_windows, height, where_needed
from hetcp_jax.core.monitoring.state import (
    LARGEST,
    MIN_HISTORY,
    Latest,
    MonitorOptions,
    MonitorState,
    start,
)
from hetcp_jax.core.monitoring.tracker import pushed
from hetcp_jax.core.noise.learnt import LearntNoise, lesson_of
from hetcp_jax.core.numerics.arrays import as_float, length, positions, select, stored
from hetcp_jax.core.status import Status
from hetcp_jax.options import (
    DIRECTIONS,
    check_count,
    check_probability,
    choose,
    parse_min_change,
    trend_code,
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
        lesson_of(noise, "mean"),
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
    state: MonitorState, x: Array, times: Array, count: ArrayLike, axis: str | None = None
) -> tuple[MonitorState, Array]:
    """Feed `x[:count]`, and also return the score at each value. One program serves every `count`."""

    def feed(i: Array, carry: tuple[MonitorState, Array]) -> tuple[MonitorState, Array]:
        state = step(carry[0], x[i], times[i], axis)
        return state, carry[1].at[i].set(state.score)

    return jax.lax.fori_loop(0, count, feed, (state, jnp.zeros_like(x)))


def replay_together(
    states: MonitorState, x: Array, times: Array, count: ArrayLike
) -> tuple[MonitorState, Array]:
    """`replay` for streams along the first axis, which skip the work that none of them needs."""
    axis = "streams"
    return jax.vmap(lambda state, y, at: replay(state, y, at, count, axis), axis_name=axis)(states, x, times)

"""What a monitor learns from its history: a line if there is one, the spectrum, and the first reference."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.changes.dating import without_step
from hetcp_jax.core.monitoring.reference import WILD_SDS, Reference
from hetcp_jax.core.noise.whittle import ROWS, SeriesPrior, predictors, table_evidence
from hetcp_jax.core.numerics.arrays import masked, pad_last, positions, safe_divide
from hetcp_jax.core.numerics.compiler import stored
from hetcp_jax.core.numerics.robust import robust_sd

LAGS = 32
"""A value is predicted from so many before it."""
RECENT_VALUES = 24
"""The recent variance is an exponentially weighted mean over about this many values."""

# What a line must add to the log likelihood of a level, and what a step must add to overrule it.
_LINE_COST, _STEP_COST = 1.9, 4.0
# A line through so many values pays double: they say little of the noise, and it is carried far beyond them.
_SHORT = 50.0
# A predictor whose weights sum to less than this says next to nothing of the level.
_LEAST_GAIN = 0.2
# Slow noise that is missed costs false alarms, and hardly shows in a short history. So its rows count this
# many times.
_SLOW_FAVOUR = 8.0
_SLOW = np.array([row.family in ("slow", "faint", "very faint", "long memory") for row in ROWS])


class Line(NamedTuple):
    """Of a history. Without a trend it is flat."""

    sloped: Array
    intercept: Array
    slope: Array


def _fit(y: Array, times: Array, used: Array) -> tuple[Array, Array, Array]:
    """The means of the values and their times, and the slope, over the values that are `used`."""
    mean_y, mean_t = (jnp.where(used, values, 0).sum() / used.sum(dtype=y.dtype) for values in (y, times))
    dt = jnp.where(used, times - mean_t, 0)
    return mean_y, mean_t, safe_divide(jnp.sum(dt * jnp.where(used, y - mean_y, 0)), jnp.sum(dt**2))


def choose_line(x: Array, times: Array, n: Array, trend: Array, series_prior: SeriesPrior) -> Line:
    """For `n` values of order one without spikes. `trend` is 1 for a slope, 0 for none, or -1 to choose."""
    used = present = positions(x) <= n
    for _ in range(2):
        mean_y, mean_t, slope = _fit(x, times, used)
        line = mean_y + slope * (times - mean_t)
        wild = WILD_SDS * robust_sd(x - line, n)
        used = present & (jnp.abs(x - line) <= wild)
    tame = masked(jnp.clip(x, line - wild, line + wild), n)
    flat, ramp = (masked(values - values.sum() / n, n) for values in (tame, masked(times, n)))
    rivals = jnp.stack([flat, flat - _fit(flat, times, present)[2] * ramp, without_step(flat, n)])
    of_level, of_line, of_step = jax.vmap(table_evidence, (0, None, None))(rivals, n, series_prior)[0]
    supported = (of_line > of_level + _LINE_COST * (1 + _SHORT / n)) & (of_step < of_line + _STEP_COST)
    sloped = jnp.where(trend < 0, supported, trend > 0)
    return Line(sloped, jnp.where(sloped, mean_y - slope * mean_t, 0), jnp.where(sloped, slope, 0))


@functools.cache
def _weights() -> np.ndarray:
    """For each spectrum, its predictor scaled to the sum 1. The others take the last value."""
    rows = predictors(LAGS)
    gains = rows.sum(1, keepdims=True)
    return np.where(gains > _LEAST_GAIN, rows / np.maximum(gains, _LEAST_GAIN), np.eye(1, LAGS))


def last_values(y: Array, n: Array) -> Array:
    """The last `LAGS` of the first `n` values, newest first, and then zeros."""
    return jax.lax.dynamic_slice(pad_last(y, LAGS, 0), [n.astype(jnp.int32)], [LAGS])[::-1]


class Learnt(NamedTuple):
    reference: Reference
    weights: Array  # w of the predictor, from the latest value back
    past: Array  # the latest values, in that order
    recent_variance: Array


def learn(y: Array, times: Array, n: Array, fitted: Array, series_prior: SeriesPrior) -> Learnt:
    """Fit the first `n` values of `y`, which has no spikes, a level near 0 and a robust spread of 1.

    `fitted` parameters were already estimated from it, so later errors will be that much larger than its own.
    """
    tame = (positions(y) <= n) & (jnp.abs(y) <= WILD_SDS)
    y, count = jnp.where(tame, y, 0), tame.sum(dtype=y.dtype)
    posterior = table_evidence(masked(y - y.sum() / n, n), n, series_prior)[1]
    weights = jnp.asarray(_weights(), y.dtype)[jnp.argmax(posterior * jnp.where(_SLOW, _SLOW_FAVOUR, 1))]
    padded = pad_last(y, LAGS, 0)
    # Under `vmap`, a convolution with its own weights for each series is far slower on a CPU.
    lagged = [padded[LAGS - lag : -lag] for lag in range(1, LAGS + 1)]
    u = stored(jnp.sum(weights[:, None] * jnp.stack(lagged), 0))
    (mean_y, mean_t, drift_y), (mean_u, _, drift_u) = _fit(y, times, tame), _fit(u, times, tame)
    dt = jnp.where(tame, times - mean_t, 0)
    dy, du = jnp.where(tame, y - mean_y - drift_y * dt, 0), jnp.where(tame, u - mean_u - drift_u * dt, 0)
    df, spread = jnp.maximum(count - fitted, count / 2), jnp.minimum(jnp.sum(weights**2), 1)
    yy, uy, uu, tt = (jnp.sum(a * b) for a, b in ((dy, dy), (du, dy), (du, du), (dt, dt)))
    decay = (1 - spread) / (1 + spread)
    reference = Reference(count, df, mean_y, mean_u, mean_t, drift_y, drift_u, yy, uy, uu, tt, decay)
    shares = jnp.where(tame, (1 - 1 / RECENT_VALUES) ** jnp.maximum(n - positions(y), 0), 0)
    recent = safe_divide(jnp.sum(shares * (dy - reference.slope * du) ** 2), shares.sum())
    return Learnt(reference, weights, last_values(y, n), recent * (count + fitted) / df)

"""When a monitor raises its alarm: at a score, or after a history without noise by a count.

False alarms are rare and come at a steady rate, so their number within a horizon H is about Poisson, with
mean Λ = -log(1 - alpha). A normal score passes z at a rate of about exp(-z²/2), which gives

    z²/2 = log(H / Λ) + a small correction.

The correction is a line in log Λ, whose slope matters only for short histories and horizons.
`bench/monitor_threshold.py` fits it to the worst of several kinds of noise.

Departures may be rare events that the history happened to miss. After n values without one, a flat prior
gives their rate p the moments E p^k = Π j / (n + 1 + j), over j up to k. The chance of k among any w
consecutive values within a horizon H is then at most H C(w - 1, k - 1) E p^k.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.changes.search import SHORTEST_REGIME
from hetcp_jax.core.monitoring import calibration
from hetcp_jax.core.monitoring.history import LAGS
from hetcp_jax.core.numerics.arrays import prefix_sum

# However large `alpha` is, a window within one standard error of the past is no alarm.
_LOWEST = 1.0


def threshold(alpha: Array, horizon: Array, history: Array) -> Array:
    """The score that a stream with no change passes within `horizon` values with chance at most `alpha`."""
    rarity = -jnp.log(-jnp.log1p(-alpha))
    knots, values = (np.asarray(a, alpha.dtype) for a in (calibration.HORIZONS, calibration.BY_HORIZON))
    span = jnp.maximum(horizon, knots[0])
    tail = calibration.TAIL + calibration.TAIL_BY_HORIZON / span
    tail += calibration.TAIL_BY_BOTH / jnp.sqrt(history * span)
    correction = jnp.interp(jnp.log(span), np.log(knots), values) + tail * rarity
    return jnp.sqrt(jnp.maximum(2 * (jnp.log(span) + rarity + correction), _LOWEST**2))


_COUNTS = np.arange(1, LAGS + 1, dtype=np.int32)
_LOG_WAYS = np.log([[max(math.comb(w, k), 1) for w in range(LAGS)] for k in range(LAGS)])


class Rule(NamedTuple):
    """So many departures among so many consecutive values. Both are 0 for a history with noise."""

    departures: Array
    within: Array


def rule_for(history: Array, horizon: Array, alpha: Array) -> Rule:
    """The fewest departures, and for those the longest stretch, that keep false alarms within `alpha`."""
    counts = _COUNTS.astype(history.dtype)
    moments = prefix_sum(jnp.log(counts / (history + 1 + counts)))
    rare = moments[:, None] + _LOG_WAYS.astype(history.dtype) <= jnp.log(alpha / horizon)
    enough = (rare[:, 0] & (_COUNTS >= SHORTEST_REGIME)) | (_COUNTS == LAGS)
    row = jnp.argmax(enough).astype(jnp.int32)
    return Rule(row + 1, jnp.maximum(rare[row].sum(dtype=jnp.int32), row + 1))


def departed(rule: Rule, deviations: Array, least: Array, sign: Array) -> tuple[Array, Array]:
    """Of the latest `deviations`, newest first, those of `least` size or more that go one way, and that way.

    It is that of `sign`, or with none the more frequent one.
    """
    ways = jnp.where((rule.within >= _COUNTS) & (jnp.abs(deviations) >= least), jnp.sign(deviations), 0)
    way = jnp.where(sign == 0, jnp.sign(ways.sum() + ways[0] / 2), sign)
    return ways * way > 0, way

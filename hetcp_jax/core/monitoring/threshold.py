"""The score at which a monitor raises its alarm.

False alarms are rare and come at a steady rate, so their number within a horizon H is about Poisson, with
mean Λ = -log(1 - alpha). A normal score passes z at a rate of about exp(-z²/2), which gives

    z²/2 = log(H / Λ) + a small correction.

The correction is a line in log Λ, whose slope matters only for short histories and horizons.
`bench/monitor_threshold.py` fits it to the worst of several kinds of noise.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.monitoring import calibration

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

"""Noise that is drawn anew in each cycle, as the load of a machine is on each working day.

It holds for part of a cycle, and then passes for two changes. The rest of the cycle lacks it, so no spectrum
describes it. That also tells it from changes, which come at any phase.
"""

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes.lines import Series
from hetcp_jax.core.numerics.arrays import masked, pad_last, prefix_sum, safe_divide
from hetcp_jax.core.numerics.robust import CLIP, clipped_scale

# A cycle is split into so many parts, and a mean is taken over a third of it.
_PARTS, _WINDOW = 8, 1 / 3
# It needs so many values, and so many repeats.
_LEAST_PERIOD, _LEAST_CYCLES = 12, 8
# The loudest part must vary by this many times the variance of the quietest.
_UNEVEN = 4.0


def cycle_variance(series: Series, period: Array) -> Array:
    """The long-run variance of the weighted values in the loudest part of the cycle; 0 if none stands out."""
    at, lag = jnp.arange(series.x.size, dtype=jnp.int32), jnp.round(period).astype(jnp.int32)

    def measure() -> Array:
        width = jnp.round(_WINDOW * period).astype(jnp.int32)
        sums = pad_last(prefix_sum(jnp.stack([series.weights * series.x, series.weights])), 1, 0)
        totals, masses = sums[:, 1:] - sums[:, jnp.maximum(at + 1 - width, 0)]
        means, earlier = safe_divide(totals, masses), jnp.maximum(at - lag, 0)
        used = masked((at >= lag + width).astype(period.dtype), series.n)
        moves = used * (means - means[earlier])
        moves *= jnp.sqrt(safe_divide(masses * masses[earlier], masses + masses[earlier]))
        squares = jnp.minimum(moves**2, (CLIP * clipped_scale(moves, used.sum())) ** 2)
        parts = (series.times / period % 1 * _PARTS).astype(jnp.int32)
        totals, counts = jax.ops.segment_sum(jnp.stack([squares, used], 1), parts, _PARTS).T
        variances = safe_divide(totals, counts)
        loudest, quietest = variances.max(), jnp.where(counts > 0, variances, jnp.inf).min()
        return jnp.where(loudest > _UNEVEN * quietest, loudest, 0)

    wanted = (period >= _LEAST_PERIOD) & (_LEAST_CYCLES * period <= series.n)
    return jax.lax.cond(wanted, measure, lambda: jnp.zeros_like(period))

"""A season of one known, whole period with many cycles. It is the mean at each phase, and needs no search.

This is what `fit_season` would arrive at. It has no loop, so the series of a batch take it together.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.models.periods import AMPLE_CYCLES
from hetcp_jax.core.models.season import less_level
from hetcp_jax.core.numerics.arrays import masked, prefix_sum, safe_divide, stored
from hetcp_jax.core.numerics.clipping import clipped_steps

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

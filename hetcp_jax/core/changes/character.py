"""What kind of change one dated step is: whether it is a step at all, and how abrupt."""

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import masked, positions
from hetcp_jax.core.numerics.clipping import clipped_scale, differences

# In clipped standard deviations of the differences.
_JUMP = 8.0


def line_fits_better(centred: Array, times: Array | None, n: Array, index: Array) -> Array:
    """Whether a straight line explains more of the series than a step after `index` values does."""
    ramp = positions(centred) - (n + 1) / 2 if times is None else times - masked(times, n).sum() / n
    ramp = masked(ramp.astype(centred.dtype), n)
    step = masked(centred, index).sum() ** 2 * n / (index * (n - index))
    return jnp.sum(ramp * centred) ** 2 / jnp.sum(ramp**2) > step


def is_jump(x: Array, n: Array, index: Array, shift: Array) -> Array:
    """Whether most of the `shift` came in one move, far larger than any that a random walk would make."""
    steps = differences(x, n)
    move = steps[index.astype(jnp.int32)]
    return (jnp.abs(move) > _JUMP * clipped_scale(steps, n)) & (2 * move * shift > shift**2)

"""The spikes that a segmentation leaves out."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.noise.settings import DEFAULTS
from hetcp_jax.core.noise.spikes import find_spikes
from hetcp_jax.core.numerics.arrays import positions
from hetcp_jax.core.numerics.clipping import differences, shifted

# Spikes beside each other or beside a step pass for a burst, which blurs the date. So a value that lies twice
# as far out is judged by the usual jump further away.
_CROWDED = dataclasses.replace(DEFAULTS, spike_reach=(6, 8), spike_distance=2 * DEFAULTS.spike_distance)


def find_outliers(x: Array, n: Array) -> Array:
    """Spikes, and values caught halfway through an abrupt step, which belong to neither regime."""
    spikes, at = find_spikes(x, n, _CROWDED), positions(x)
    # The median lags at an end, so there only the jumps nearby can tell a spike from a steep rise.
    found, bound = find_spikes(x, n).found | (spikes.found & (at > 2) & (at < n - 1)), spikes.bound / 2
    # A value beside a good one of its own height is none: a spike has dragged its median along.
    good = shifted((at <= n) & ~found, 2)
    near = [(jnp.abs(x - other) <= bound / 2) & kept for other, kept in zip(shifted(x, 2), good, strict=True)]
    _, before, into, out, after = shifted(differences(spikes.calm, n), 2)
    least = jnp.minimum(jnp.abs(into), jnp.abs(out))
    halfway = (into * out > 0) & (least > bound + 2 * jnp.maximum(jnp.abs(before), jnp.abs(after)))
    return (found & ~jnp.stack(near).any(0)) | halfway

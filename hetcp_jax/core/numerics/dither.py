"""Noise for exact data of order one, which would otherwise have no likelihood."""

import jax.numpy as jnp
from jax import Array

# Noise of this many rounding errors of a sum over the series is added.
_ROUNDING = 16.0
# It is at least this share of the range: an offset that has been removed leaves errors that are not noise.
_FINEST = 1e-11


def dither_size(n: Array) -> Array:
    return jnp.maximum(_ROUNDING * jnp.finfo(n.dtype).eps * jnp.sqrt(n), _FINEST)


def dither(places: Array, n: Array) -> Array:
    """A fixed number that passes for faint noise, for each of these `places`, which count from 1."""
    state = places.astype(jnp.uint32)
    for _ in range(3):
        state = (state ^ (state >> 15)) * jnp.uint32(0x2C1B3C6D)
    return dither_size(n) * (state.astype(n.dtype) / 2.0**31 - 1)

"""The normal tail and its inverse, roughly, in a few operations."""

import math

import jax
import jax.numpy as jnp
from jax import Array

# Of the log odds of a normal tail, at its middle.
_SLOPE = math.sqrt(8 / math.pi)


def normal_log_odds(z: Array) -> Array:
    """Against the normal tail beyond `z`, to within 2%."""
    return z * jnp.sqrt(_SLOPE**2 + z**2 / 4)


def normal_score(log_p: Array) -> Array:
    """The z whose tail is p, by those odds."""
    log_odds = jnp.log(-jnp.expm1(log_p)) - log_p
    return log_odds * jax.lax.rsqrt((_SLOPE**2 + jnp.hypot(_SLOPE**2, log_odds)) / 2)

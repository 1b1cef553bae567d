"""How long noise remembers: its autocorrelation, and the rule for a random walk."""

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import resolution, stored

# A random walk rarely seems to return to its mean so often, as N(1 - φ), or to have a lower autocorrelation.
_WALK_RETURNS, _WALK_AUTOCORRELATION = 20.0, 0.75


def autocorrelation(z: Array, n: Array) -> Array:
    """At lag 1 and about zero, of a series or a tile of order one that is zero after `n` values."""
    return stored(z[:-1] * z[1:]).sum(0) / (jnp.sum(z**2, 0) + n * resolution(z))


def persistence(residuals: Array, n: Array, levels: Array | float) -> Array:
    """The φ of an AR(1), from 0 to below 1. Fitting so many `levels` has lowered the autocorrelation."""
    phi = autocorrelation(residuals, n)
    return jnp.clip(phi + levels * (1 + phi) / n, 0, 1 - 1 / n)


def wanders(returns: Array, autocorrelation: Array) -> Array:
    """Whether noise looks like a random walk. `returns` is N(1 - φ), for the AR(1) that it resembles."""
    return (returns < _WALK_RETURNS) & (autocorrelation > _WALK_AUTOCORRELATION)

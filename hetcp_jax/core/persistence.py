"""Does the series look like a random walk? Then its mean is not defined, and no test here is valid."""

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core._arrays import masked, safe_divide


def looks_like_random_walk(residuals: Array, n: Array) -> Array:
    steps = masked(jnp.diff(residuals), n - 1)
    return n * safe_divide(jnp.sum(steps**2), 2 * jnp.sum(residuals**2)) < 20

"""A scale that lone outliers do not move, and a filter that pulls them in."""

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import masked, safe_sqrt

# A lone value is pulled in to this many standard deviations from its neighbours.
OUTLIER_SDS = 4.0
# Robust scales use this quantile of the magnitudes. The median would be zero for many counts.
_QUANTILE, _NORMAL_QUANTILE = 0.9, 1.645


def pulled_in(value: Array, one: Array, other: Array, reach: Array) -> Array:
    """`value`, within `reach` of the median of it and two neighbours. A step passes; a spike does not."""
    median = jnp.clip(value, jnp.minimum(one, other), jnp.maximum(one, other))
    return jnp.clip(value, median - reach, median + reach)


def robust_sd(x: Array, n: Array) -> Array:
    """The spread about zero of the first `n` values, whatever a few of them are."""
    ordered = jnp.sort(masked(jnp.abs(x), n, jnp.inf))
    quantile = ordered[(_QUANTILE * (n - 1)).astype(jnp.int32)] / _NORMAL_QUANTILE
    return jnp.where(quantile > 0, quantile, safe_sqrt(jnp.sum(masked(x, n) ** 2) / n))


def without_spikes(x: Array, n: Array) -> Array:
    """The first `n` values with lone outliers pulled in. An end is judged by the two values next to it."""
    at, last = jnp.arange(x.size, dtype=jnp.int32), n.astype(jnp.int32) - 1
    before, after = x[jnp.where(at == 0, 2, at - 1)], x[jnp.where(at >= last, last - 2, at + 1)]
    reach = OUTLIER_SDS * robust_sd(after - x, n - 1) / 2**0.5
    return masked(pulled_in(x, before, after, reach), n)

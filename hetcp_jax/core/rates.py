"""A rejection rate with a gradient, for optimising over simulated size and power."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.numerics.arrays import as_float


@jax.jit(static_argnames="axis")
def smooth_rejection_rate(
    log_pvalue: ArrayLike, alpha: ArrayLike = 0.05, *, width: ArrayLike = 0.1, axis: int | None = None
) -> Array:
    """The share of p-values below `alpha`, with the step replaced by a logistic curve in log p.

    It tends to the plain rate as `width` falls to 0, while its gradient gets noisier. The curve is placed
    so that uniform p-values give `alpha` for any width well below 1. NaN p-values are left out.

    Examples:
        >>> p = (jnp.arange(10_000) + 0.5) / 10_000
        >>> round(float(smooth_rejection_rate(jnp.log(p), 0.05)), 4)
        0.05
    """
    log_pvalue = as_float(log_pvalue)
    alpha, width = jnp.asarray(alpha, log_pvalue.dtype), jnp.asarray(width, log_pvalue.dtype)
    valid = (~jnp.isnan(log_pvalue)).astype(log_pvalue.dtype)
    # A logistic variable L has E exp(width L) = 1 / sinc(width).
    threshold = jnp.log(alpha * jnp.sinc(width))
    finite = jnp.isfinite(log_pvalue)
    rejected = jax.nn.sigmoid((threshold - jnp.where(finite, log_pvalue, 0)) / width)
    return jnp.sum(jnp.where(finite, rejected, valid), axis) / valid.sum(axis)

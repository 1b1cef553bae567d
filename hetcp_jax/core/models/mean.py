"""The null model of a constant mean."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.models.fit import Fit, check_series, data_status, normalize, or_stand_in
from hetcp_jax.core.models.sample import Sample
from hetcp_jax.core.numerics.arrays import length, stored
from hetcp_jax.core.statistics.cusum import center
from hetcp_jax.options import MIN_NOBS


def fit_mean(x: Array, nobs: ArrayLike | None) -> Fit:
    """Fit a constant mean."""
    check_series("x", x)
    n = length(x, nobs)
    status = data_status(x, n)
    n = jnp.clip(n, MIN_NOBS, x.size)
    residuals, scale = normalize(center(or_stand_in(x, status, n), nobs=n))
    return Fit(Sample(stored(residuals), n), scale, status)

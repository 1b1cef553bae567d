"""The null model of a constant mean, for values with known inverse variances."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.models.fit import Fit, fit_mean, normalize
from hetcp_jax.core.noise.spikes import find_spikes
from hetcp_jax.core.numerics.arrays import masked
from hetcp_jax.core.numerics.compiler import stored
from hetcp_jax.core.numerics.robust import running_median
from hetcp_jax.core.partial_sums import center
from hetcp_jax.core.status import Status


def without_wild(x: Array, weights: Array, n: Array) -> Array:
    """With the few values that would outweigh all others replaced by the median of their neighbours."""
    median = running_median(x, n)
    even = masked(median + jnp.sqrt(weights) * (x - median), n)
    return jnp.where(find_spikes(even, n).wild(even, n), median, x)


def fit_weighted_mean(x: Array, weights: Array, nobs: ArrayLike | None) -> Fit:
    """The residuals are the distances from the weighted mean, in units of their standard deviations.

    The CUSUM of those sees a step wherever it lies. That of the weighted distances would see only the stretch
    with the most weight, as the plain one sees only the stretch with the least. Fitting the weighted mean has
    taken a little of their variance, which errs on the safe side.
    """
    plain = fit_mean(x, nobs)
    x, n = plain.sample.residuals, plain.sample.n
    weights = masked(jnp.where(plain.status == Status.OK, weights, 1), n)
    weights *= n / weights.sum()
    # A mean that a wild value has carried off would leave the roots of the weights as a false signal.
    mean = jnp.sum(weights * without_wild(x, weights, n)) / n
    residuals, scale = normalize(center(jnp.sqrt(weights) * (x - mean), nobs=n))
    return plain._replace(
        sample=plain.sample._replace(residuals=stored(residuals)), scale=plain.scale * scale
    )

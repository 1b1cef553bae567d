"""The null model of a constant mean, for values with known inverse variances."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.models.fit import Fit, Sample, fit_mean, normalize
from hetcp_jax.core.noise.spikes import find_spikes
from hetcp_jax.core.numerics.arrays import masked, safe_sqrt
from hetcp_jax.core.numerics.compiler import stored
from hetcp_jax.core.numerics.linalg import unexplained
from hetcp_jax.core.numerics.robust import running_median
from hetcp_jax.core.partial_sums import center
from hetcp_jax.core.status import Status, first_failure

# The second view adds this share of alpha once the roots of the weights vary by the second share of their
# mean square. It adds none for equal weights.
_SECOND_SHARE, _UNEVEN = 0.5, 0.2


def without_wild(x: Array, weights: Array, n: Array) -> Array:
    """With the few values that would outweigh all others replaced by the median of their neighbours."""
    median = running_median(x, n)
    even = masked(median + safe_sqrt(weights) * (x - median), n)
    return jnp.where(find_spikes(even, n).wild(even, n), median, x)


def weight_status(weights: Array, n: Array) -> Array:
    """In the core a gap has no place in the array, so a weight that is not positive is a missing value."""
    weights = masked(weights, n, 1.0)
    return first_failure((~(weights > 0).all(), Status.MISSING), (jnp.isinf(weights).any(), Status.INFINITE))


def fit_weighted_mean(x: Array, weights: Array, nobs: ArrayLike | None) -> Fit:
    """The residuals are √w (x - m), for the weighted mean m: each distance in units of its own noise.

    Their CUSUM sees a step at most dates. Fitting m has taken some of its variance, so it does not use all of
    alpha. The rest goes to the CUSUM of w (x - m), which sees a step among the values with the most weight.
    """
    plain = fit_mean(x, nobs)
    x, n = plain.sample.residuals, plain.sample.n
    plain = plain._replace(
        status=first_failure((plain.status != Status.OK, plain.status), (True, weight_status(weights, n)))
    )
    weights = masked(jnp.where(plain.status == Status.OK, weights, 1), n, 1.0)
    roots = masked(jnp.sqrt(weights * (n / masked(weights, n).sum())), n)
    # A mean that a wild value has carried off would leave the roots as a false signal.
    distances = roots * (x - jnp.sum(roots**2 * without_wild(x, roots**2, n)) / n)
    residuals, scale = normalize(center(distances, nobs=n))
    scores = Sample(
        normalize(unexplained(distances, roots[None], n))[0], n, roots[None], jnp.ones((1, 1), x.dtype)
    )
    share = _SECOND_SHARE * jnp.clip((1 - (roots.sum() / n) ** 2) / _UNEVEN, 0, 1)
    sample = plain.sample._replace(residuals=stored(residuals))
    return plain._replace(sample=sample, scale=plain.scale * scale, second=(scores, share))

"""What kind of change one dated step is: how large given the regressors, or whether it is a step at all."""

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.models.fit import Fit
from hetcp_jax.core.numerics.arrays import masked, matmul, positions, safe_divide
from hetcp_jax.core.numerics.clipping import clipped_scale, differences
from hetcp_jax.core.numerics.projection import orthogonalize

# In clipped standard deviations of the differences.
_JUMP = 8.0


def line_fits_better(centred: Array, n: Array, index: Array) -> Array:
    """Whether a straight line explains more of the series than a step after `index` values does."""
    ramp = masked(positions(centred) - (n + 1) / 2, n)
    step = masked(centred, index).sum() ** 2 * n / (index * (n - index))
    return jnp.sum(ramp * centred) ** 2 / jnp.sum(ramp**2) > step


def is_jump(x: Array, n: Array, index: Array, shift: Array) -> Array:
    """Whether most of the `shift` came in one move, far larger than any that a random walk would make."""
    steps = differences(x, n)
    move = steps[index.astype(jnp.int32)]
    return (jnp.abs(move) > _JUMP * clipped_scale(steps, n)) & (2 * move * shift > shift**2)


def regression_shifts(fit: Fit, index: Array) -> tuple[Array, Array]:
    """The size of a step after `index` values given the regressors, and how far a refit moves each parameter.

    The latter is NaN if either side is too short to fix the parameters.
    """
    residuals, n, regressors = fit.sample.residuals * fit.scale, fit.sample.n, fit.sample.regressors
    assert regressors is not None and fit.influence is not None
    after = masked((positions(residuals) > index).astype(n.dtype), n)
    level = safe_divide(jnp.sum(after * residuals), after.sum() - jnp.sum(matmul(regressors, after) ** 2) / n)

    def refit(side: Array) -> Array:
        columns, transform, dependent = orthogonalize(regressors * side[None], n)
        return jnp.where(dependent.any(), jnp.nan, matmul(transform.T, matmul(columns, residuals) / n))

    return level, matmul(fit.influence, refit(after) - refit(masked(1 - after, n)))

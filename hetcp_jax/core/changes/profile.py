"""What one step at each date would add to a weighted fit."""

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.models.sample import Sample
from hetcp_jax.core.noise.local import weighted_fit
from hetcp_jax.core.numerics.arrays import masked, positions, prefix_sum, safe_divide
from hetcp_jax.core.numerics.projection import unexplained


def step_profile(roots: Array, columns: Array, residuals: Array, n: Array) -> tuple[Array, Array]:
    """For a step after each value, the squares that it explains, and how much higher the values before lie.

    The orthogonal `columns` and the `residuals` of their fit are multiplied by the `roots` of the weights.
    """
    score, mass = prefix_sum(jnp.stack([roots * residuals, roots**2]))
    information = mass - jnp.sum(prefix_sum(columns * roots[None]) ** 2, 0) / n
    # A step that the columns already span, such as a dummy's, is no candidate.
    information = jnp.where(information > jnp.finfo(n.dtype).eps ** 0.75 * mass, information, 0)
    heights = masked(safe_divide(score, information), n - 1)
    return heights * score, heights


def without_step(centred: Array, n: Array) -> Array:
    """What the best single step leaves of the first `n` values, by plain least squares."""
    even, at = masked(jnp.ones_like(centred), n), positions(centred)
    gains, heights = step_profile(even, even[None], centred, n)
    k = jnp.argmax(gains)
    return masked(centred - heights[k] * ((at <= at[k]).astype(centred.dtype) - at[k] / n), n)


def restore_step(sample: Sample) -> Array:
    """The residuals of a fit of the regressors together with their best step, plus that step.

    Fitted alone, a trend absorbs most of a step and leaves a sawtooth, which no step resembles.
    """
    if sample.regressors is None:
        return sample.residuals
    roots, columns, residuals = weighted_fit(sample.residuals, sample.regressors, sample.n)
    gains, heights = step_profile(roots, columns, residuals, sample.n)
    k, at = jnp.argmax(gains), positions(residuals)
    step = heights[k] * (at <= at[k])
    return safe_divide(residuals - unexplained(step * roots, columns, sample.n), roots) + step

"""Undo what a regression did to a step in its level, so that the step can be dated."""

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.models.sample import Sample
from hetcp_jax.core.noise.local import weighted_fit
from hetcp_jax.core.numerics.arrays import masked, positions, prefix_sum, safe_divide
from hetcp_jax.core.numerics.projection import unexplained


def restore_step(sample: Sample) -> Array:
    """The residuals of a fit of the regressors together with their best step, plus that step.

    Fitted alone, a trend absorbs most of a step and leaves a sawtooth, which no step resembles.
    """
    residuals, n = sample.residuals, sample.n
    if sample.regressors is None:
        return residuals
    roots, columns, whitened = weighted_fit(residuals, sample.regressors, n)
    pull, mass = prefix_sum(roots * whitened), prefix_sum(roots**2)
    room = mass - jnp.sum(prefix_sum(columns * roots[None]) ** 2, 0) / n
    # A step that the regressors already span, such as a dummy's, is no candidate.
    heights = masked(
        safe_divide(pull, jnp.where(room > jnp.finfo(n.dtype).eps ** 0.5 * mass, room, 0)), n - 1
    )
    k, at = jnp.argmax(heights * pull), positions(residuals)
    step = heights[k] * (at <= at[k])
    return safe_divide(whitened - unexplained(step * roots, columns, n), roots) + step

"""What one step at each date would add to a weighted fit."""

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import masked, positions, prefix_sum, safe_divide


def step_profile(
    roots: Array, columns: Array, residuals: Array, n: Array, echoes: Array | None = None
) -> tuple[Array, Array]:
    """For a step after each value, the squares that it explains, and how much higher the values before lie.

    The orthogonal `columns` and the `residuals` of their fit are multiplied by the `roots` of the weights.
    If all three have been filtered, a step leaves its entry of `echoes` in the value after its last.
    """
    score, mass = prefix_sum(jnp.stack([roots * residuals, roots**2]))
    overlaps = prefix_sum(columns * roots[None])
    if echoes is not None:
        score, mass = score + echoes * jnp.roll(residuals, -1), mass + echoes**2
        overlaps += echoes[None] * jnp.roll(columns, -1, 1)
    information = mass - jnp.sum(overlaps**2, 0) / n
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

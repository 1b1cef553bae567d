"""The null law of a panel's evidence under the correlation that its factors have left: a wild bootstrap.

Each draw flips the signs of the innovations at random, at each time the same way for all series. That keeps
their correlation and their common bursts, and breaks up any change.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.noise.band import innovation_table
from hetcp_jax.core.noise.settings import DEFAULTS
from hetcp_jax.core.numerics.arrays import matmul, safe_divide, safe_sqrt

# Only the place and the slope of the tail are read off the draws, from this share of them.
DRAWS, _TAIL = 200, 0.15


def signs_for(key: Array, size: int) -> Array:
    """(times, draws). The first times have the same signs whatever `size` is."""
    return jax.random.rademacher(key, (DEFAULTS.most_cosines, DRAWS), jnp.float32)[:size]


def flipped_squares(cosines: Array, shapes: Array, precision: Array, n: Array, signs: Array) -> Array:
    """The squared score (shapes, draws) of one series, whose band has this inverse spectrum.

    The whitened band is turned back into as many innovations in time. Single precision is ample.
    """
    table, roots, count = innovation_table(n, cosines.size), safe_sqrt(precision), shapes.shape[1]
    parts = matmul(shapes * roots[None, :count], table[:count]) * matmul(cosines * roots, table)[None]
    parts = safe_divide(parts, safe_sqrt(jnp.sum(parts**2, 1, keepdims=True)))
    return matmul(parts.astype(signs.dtype), signs) ** 2


def log_tail(value: Array, draws: Array) -> Array:
    """log P(draw > value), by an exponential tail through the largest draws."""
    *highest, edge = jax.lax.top_k(draws, round(_TAIL * DRAWS) + 1)[0][:, None]
    excess = jnp.concatenate(highest).mean() - edge[0]
    return jnp.minimum(math.log(_TAIL) - (value - edge[0]) / (excess + jnp.finfo(jnp.float32).eps.item()), 0)

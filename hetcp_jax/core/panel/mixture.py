"""The evidence of many series for one change, of which any share may take part.

With B for the Bayes factor of a series, and a share π of series that move, the panel has Π (1 - π + π B).
This is the mixture of Xie and Siegmund (2013), with a normal prior on each size.
"""

import math

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.noise.settings import DEFAULTS

# The prior variance of a size in squared standard errors: where few or some series move, and where all do.
# The second also says how far the noise may be misjudged. Unless the scores have 1.39 times the variance that
# they should, no number of series makes a change of them.
SIZES = (DEFAULTS.size_prior, 1.0)
SOME = 0.2
"""The share of series that move, between one and all of them."""


def log_factor(squares: Array, size: float = SIZES[0]) -> Array:
    """log B for a squared score, where the noise is known."""
    return (size / (1 + size) * squares - math.log1p(size)) / 2


def mixed(log_factors: Array, share: Array | float) -> Array:
    """log(1 - π + π B)."""
    peak = jnp.maximum(log_factors, 0)
    other = jnp.exp(log_factors - 2 * peak)
    return peak + jnp.log(jnp.where(log_factors > 0, share + (1 - share) * other, 1 - share + share * other))


def terms(log_factors: list[Array], count: Array) -> Array:
    """What a series adds if one, some or all of `count` move, from its log B for both `SIZES`; (3, ...)."""
    wide, narrow = log_factors
    one = (1 / (count + 1)).astype(wide.dtype)
    return jnp.stack([mixed(wide, one), mixed(wide, SOME), narrow])


def terms_of_squares(squares: Array, seen: Array, count: Array) -> Array:
    """The same from squared scores. A series adds nothing for a change that it could not have `seen`."""
    return jnp.where(seen[None], terms([log_factor(squares, size) for size in SIZES], count), 0)

"""The faint changes that the noise model averages over, and how far the evidence for a change is believed."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.noise.band import EDGES, Band
from hetcp_jax.core.noise.settings import Settings
from hetcp_jax.core.numerics.arrays import matmul, safe_divide, weighted_mean

# A shape of which the regressors leave less than this share is no change, and gets this log prior.
_LEAST_SEEN, _NO_PRIOR = 1e-3, -30.0


class Shapes(NamedTuple):
    """K candidate changes."""

    values: Array  # (K, J), their lowest cosines
    log_prior: Array  # (K,)
    inflation: Array  # (K,) or one for all, the variance of a score over what the model assumes
    inverse_df: Array  # likewise, of that variance


def _catalogue(band: Band, trend: float, bump: float, stride: int) -> tuple[Array, Array]:
    """Steps, a trend and bumps on the blocks, with their log prior. A date counts as the time around it."""
    dates, middles = EDGES[1:-1], (EDGES[1:] + EDGES[:-1]) / 2
    steps, spans = 1.0 * (middles[None] < dates[:, None]), np.diff(middles)
    # Bumps take every `stride`-th date, and none of the outermost, where a bump is nearly a step.
    start, end = np.transpose(list(itertools.combinations(range(2, len(dates) - 2, stride), 2)))
    prior = (
        (1 - bump - trend) * spans / spans.sum(),
        [trend],
        bump * spans[start] * spans[end] / (spans[start] @ spans[end]),
    )
    shapes = np.vstack([steps, middles, steps[end] - steps[start]])
    return jnp.asarray(shapes, band.n.dtype), jnp.asarray(np.log(np.concatenate(prior)), band.n.dtype)


def _weighted(band: Band, shapes: Array, factors: Array) -> Array:
    """`shapes` times `factors`, less their part along the constant of the divided series."""
    return (shapes - weighted_mean(shapes, (factors * band.roots * band.sizes)[None])) * factors[None]


def inflation(band: Band, shapes: Array, settings: Settings) -> tuple[Array, Array]:
    """A sandwich factor for each change in the mean, and the inverse of its degrees of freedom."""
    squares = _weighted(band, shapes, band.roots) ** 2
    squares = safe_divide(squares, matmul(squares, band.sizes)[:, None])
    concentration = matmul(squares**2, band.sizes)  # one over the number of values that carry the shape
    excess = settings.sandwich * matmul(squares, band.sizes * (band.leftover - 1))
    moving = jnp.minimum(band.scale_spread, 1)
    # A stretch may look quiet by luck, so that is believed only of many values under a moving scale.
    sandwich = 1 + excess * jnp.where(excess < 0, moving / (1 + concentration), 1)
    skew = settings.skew_inflation * band.bias * matmul(squares, band.sizes * band.log_variances**2)
    return sandwich * (1 + skew), settings.sandwich_error * moving * concentration


def weighted_changes(band: Band, settings: Settings) -> Shapes:
    """The changes over σ: the alternatives of the likelihood ratio."""
    shapes, log_prior = _catalogue(band, settings.trend_prior, settings.bump_prior, 2)
    values = matmul(_weighted(band, shapes, band.roots), band.blocks)
    return Shapes(values, log_prior, *inflation(band, shapes, settings))


def cusum_directions(band: Band, settings: Settings) -> Shapes:
    """The changes times σ, the directions in which the divided noise moves the unweighted CUSUM.

    Allowing for these keeps the noise estimate equally far from the statistic under any variance profile.
    """
    shapes, log_prior = _catalogue(band, settings.trend_prior, settings.cusum_bump_prior, 4)
    if band.levels is not None:  # the statistic sees only what plain least squares leaves of a shape
        whole = matmul(shapes**2, band.sizes)
        shapes -= matmul(matmul(shapes * band.sizes[None], band.levels.T) / band.n, band.levels)
        seen = matmul(shapes**2, band.sizes) > _LEAST_SEEN * whole
        log_prior = jax.nn.log_softmax(jnp.where(seen, log_prior, _NO_PRIOR))
    values = matmul(_weighted(band, shapes, safe_divide(1.0, band.roots)), band.blocks)
    return Shapes(values, log_prior, jnp.ones_like(band.n), jnp.zeros_like(band.n))

"""The faint changes that the noise model averages over, and how far the evidence for a change is believed."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.noise.band import Band
from hetcp_jax.core.noise.settings import Settings
from hetcp_jax.core.noise.tables import EDGES, Tables
from hetcp_jax.core.numerics.arrays import applied, safe_divide, stored

# A shape of which the regressors leave less than this share is no change, and gets this log prior.
_LEAST_SEEN, _NO_PRIOR = 1e-3, -30.0


class Shapes(NamedTuple):
    """K candidate changes for a tile. The batch comes last."""

    values: Array  # (J, K), their lowest cosines
    log_prior: Array  # (K,)
    inflation: Array  # (K,) or (1,) for all, the variance of a score over what the model assumes
    inverse_df: Array  # likewise, of that variance


def _catalogue(band: Band, trend: float, bump: float, stride: int) -> tuple[Array, Array]:
    """Steps, a trend and bumps, (E, K, 1), with their log prior. A date counts as the time around it."""
    dates, middles = EDGES[1:-1], (EDGES[1:] + EDGES[:-1]) / 2
    steps, spans = 1.0 * (middles[None] < dates[:, None]), np.diff(middles)
    # Bumps take every `stride`-th date, and none of the outermost, where a bump is nearly a step.
    start, end = np.transpose(list(itertools.combinations(range(2, len(dates) - 2, stride), 2)))
    prior = (
        (1 - bump - trend) * spans / spans.sum(),
        [trend],
        bump * spans[start] * spans[end] / (spans[start] @ spans[end]),
    )
    shapes, dtype = np.vstack([steps, middles, steps[end] - steps[start]]).T, band.roots.dtype
    log_prior = np.log(np.concatenate(prior)).astype(dtype)[:, None] + jnp.zeros_like(band.bias)
    return jnp.asarray(shapes[..., None], dtype), log_prior


def _weighted(tables: Tables, band: Band, shapes: Array) -> Array:
    """`shapes` over σ, less their part along the constant of the divided series."""
    weights = stored(band.roots**2 * tables.sizes[:, None])
    means = stored(shapes * weights[:, None]).sum(0) / weights.sum(0)
    return stored((shapes - means) * band.roots[:, None])


def inflation(tables: Tables, band: Band, shapes: Array, settings: Settings) -> tuple[Array, Array]:
    """A sandwich factor for each change in the mean, and the inverse of its degrees of freedom."""
    squares = _weighted(tables, band, shapes) ** 2
    squares = stored(squares * safe_divide(1, applied(tables.sizes, squares)))
    concentration = applied(tables.sizes, squares**2)  # one over the number of values that carry the shape
    excess = settings.sandwich * applied(tables.sizes, squares * (band.leftover - 1)[:, None])
    moving = jnp.minimum(band.scale_spread, 1)
    # A stretch may look quiet by luck, so that is believed only of many values under a moving scale.
    sandwich = 1 + excess * jnp.where(excess < 0, moving / (1 + concentration), 1)
    skew = (
        settings.skew_inflation
        * band.bias
        * applied(tables.sizes, squares * band.log_variances[:, None] ** 2)
    )
    return sandwich * (1 + skew), settings.sandwich_error * moving * concentration


def weighted_changes(tables: Tables, band: Band, settings: Settings) -> Shapes:
    """The changes over σ: the alternatives of the likelihood ratio."""
    shapes, log_prior = _catalogue(band, settings.trend_prior, settings.bump_prior, 2)
    values = applied(tables.stretch_cosines, _weighted(tables, band, shapes))
    return Shapes(values, log_prior, *inflation(tables, band, shapes, settings))


def cusum_directions(tables: Tables, band: Band, settings: Settings) -> Shapes:
    """The changes times σ, the directions in which the divided noise moves the unweighted CUSUM.

    Allowing for these keeps the noise estimate equally far from the statistic under any variance profile.
    """
    shapes, log_prior = _catalogue(band, settings.trend_prior, settings.cusum_bump_prior, 4)
    shares = tables.sizes / tables.n
    if band.levels is not None:  # the statistic sees only what plain least squares leaves of a shape
        whole, overlaps = applied(shares, shapes**2), applied(shapes[..., 0].T * shares, band.levels)
        shapes -= stored(band.levels[:, None] * overlaps).sum(2)
        seen = applied(shares, shapes**2) > _LEAST_SEEN * whole
        log_prior = jax.nn.log_softmax(jnp.where(seen, log_prior, _NO_PRIOR), 0)
    shapes = stored((shapes - applied(shares, shapes)) * safe_divide(1.0, band.roots)[:, None])
    one = jnp.ones_like(band.bias)[None]
    return Shapes(applied(tables.stretch_cosines, shapes), log_prior, one, 0 * one)

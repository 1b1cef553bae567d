"""The changes that the noise model averages over, and how far the evidence for each can be believed."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.noise.band import EDGES, Band
from hetcp_jax.core.noise.spectra import LONGEST
from hetcp_jax.core.numerics.arrays import matmul, resolution, safe_divide, weighted_mean

# The prior weights of a bump and of a trend. Steps have the rest.
_BUMP, _TREND = 0.15, 0.1
# A bump and the regimes around it each take about this share of the series or more.
_SHORTEST_BUMP = 0.09
# Errors in σ make jumps, and so do heavy tails. In persistent noise these resemble steps: the variance
# of the evidence grows with the persistence times (the squared move of log σ, the excess kurtosis).
_SCALE_JUMPS, _TAIL_JUMPS = 0.4, 0.1
# Skewed noise moves its weights with its values. The variance grows by this times the squared skewness.
_SKEW_INFLATION = 0.15
_N0, _NS, _TC, _UP, _GV = 3.0, 10.0, 1.0, 0.8, 0.5


class Shapes(NamedTuple):
    """K candidate changes, and last the evident ones that were fitted."""

    values: Array  # (K, B), on the blocks of the series divided by its scale
    log_prior: Array  # (K,)
    inflation: Array  # (K + 1,), the variance of each one's score over what the model assumes
    inverse_df: Array  # (K + 1,), of that variance


def _catalogue(bumps: bool) -> tuple[np.ndarray, np.ndarray]:
    """Steps, a trend and bumps on the blocks, with their prior. A date counts as the time around it."""
    dates, middles = EDGES[1:-1], (EDGES[1:] + EDGES[:-1]) / 2
    steps, spans = 1.0 * (middles[None] < dates[:, None]), np.diff(middles)
    shapes, prior = [steps, [middles]], [(1 - _BUMP - _TREND) * spans / spans.sum(), [_TREND]]
    if bumps:
        room = np.minimum(np.minimum.outer(dates, 1 - dates), dates[None] - dates[:, None])
        start, end = np.nonzero(room > _SHORTEST_BUMP)
        shapes.append(steps[end] - steps[start])
        prior.append(_BUMP * spans[start] * spans[end] / (spans[start] @ spans[end]))
    return np.concatenate(shapes), np.concatenate(prior)


def _weighted(band: Band, shapes: Array, factors: Array) -> Array:
    """`shapes` times `factors`, less their part along the constant of the divided series."""
    return (shapes - weighted_mean(shapes, (factors * band.roots * band.sizes)[None])) * factors[None]


def _inflation(band: Band, shapes: Array) -> tuple[Array, Array]:
    """A sandwich factor for each change in the mean, and the inverse of its degrees of freedom."""
    squares = _weighted(band, shapes, band.roots) ** 2
    squares = safe_divide(squares, matmul(squares, band.sizes)[:, None])
    concentration = matmul(squares**2, band.sizes)  # one over the number of values that carry the shape
    excess = matmul(squares, band.sizes * (band.leftover - 1))
    logs = jnp.log(jnp.where(band.sizes > 0, band.roots, 1))
    moving = jnp.minimum(4 * weighted_mean((logs - weighted_mean(logs, band.sizes)) ** 2, band.sizes), 1)
    # A stretch may look quiet by luck, so that is believed only of many values under a moving scale.
    trust = moving / (1 + concentration * _N0 * (1 + _NS * band.skewness))
    sandwich = 1 + excess * jnp.where(excess < 0, trust, _UP)

    jumps = jnp.diff(shapes) ** 2
    moves = matmul(jumps, jnp.diff(logs) ** 2) / (jumps.sum(-1) + resolution(jumps))
    rho = jnp.maximum(band.autocorrelation[1], 0)
    persistence = rho / (1 - rho + 1 / band.n) * jnp.minimum(LONGEST / band.n, 1)
    lookalikes = persistence * (_SCALE_JUMPS * moves + _TAIL_JUMPS * jnp.maximum(band.kurtosis - 4, 0))
    return sandwich * (1 + lookalikes) * (1 + _SKEW_INFLATION * band.skewness), _TC * moving * concentration


def weighted_changes(band: Band) -> Shapes:
    """Steps, bumps and a trend in the mean: the alternatives of the likelihood ratio."""
    shapes, prior = (jnp.asarray(table, band.n.dtype) for table in _catalogue(bumps=True))
    inflation, inverse_df = _inflation(band, jnp.vstack([shapes, band.fitted]))
    return Shapes(_weighted(band, shapes, band.roots), jnp.log(prior), inflation, inverse_df)


def cusum_directions(band: Band) -> Shapes:
    """Steps and a trend times σ², the directions in which noise moves the unweighted CUSUM.

    Allowing for these keeps the noise estimate equally far from the statistic under any variance profile.
    """
    shapes, prior = (jnp.asarray(table, band.n.dtype) for table in _catalogue(bumps=False))
    fitted = _inflation(band, band.fitted[None])[0]
    values = _weighted(band, shapes, safe_divide((band.leftover + 1e-3) ** _GV, band.roots))
    inflation = jnp.concatenate([jnp.ones_like(prior), fitted])
    return Shapes(values, jnp.log(prior), inflation, jnp.zeros_like(inflation))

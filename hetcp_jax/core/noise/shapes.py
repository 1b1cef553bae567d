"""The changes that the noise model averages over, and how far the evidence for each can be believed."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.noise.band import EDGES, Band
from hetcp_jax.core.numerics.arrays import matmul, resolution, safe_divide, weighted_mean

# The prior weights of a bump and of a trend. Steps have the rest.
_BUMP, _TREND = 0.15, 0.1
# A bump and the regimes around it each take about this share of the series or more.
_SHORTEST_BUMP = 0.09
# Under a moving scale, a sandwich factor has one degree of freedom for this many of the values that carry it.
_SANDWICH_ERROR = 0.65
# Errors in σ make jumps, and so do heavy tails. In persistent noise these resemble steps: the variance
# of the evidence grows with the persistence times (the squared move of log σ, the excess kurtosis).
_SCALE_JUMPS, _TAIL_JUMPS = 1.5, 0.25
# Skewed noise moves its weights with its values. The variance grows by the first times `Band.bias` and the
# spread of σ, and a quiet stretch needs the second times the squared skewness more values to be believed.
_SKEW_INFLATION, _SKEW_DOUBT = 0.3, 10.0
# The sum of alternating noise over a stretch is mostly what its ends leave over: this many values' variance.
END_EFFECT = 0.5
# The variance that σ has missed bends the directions of the CUSUM by this power, up to this factor. Without
# the bound they would all point at an outlier.
_BEND, _MOST_BEND = 0.75, 4.0


class Shapes(NamedTuple):
    """K candidate changes, and last the evident ones that were fitted."""

    values: Array  # (K, M), in the band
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
    n, rho = band.n, band.autocorrelation[1]
    squares = _weighted(band, shapes, band.roots) ** 2
    squares = safe_divide(squares, matmul(squares, band.sizes)[:, None])
    concentration = matmul(squares**2, band.sizes)  # one over the number of values that carry the shape
    excess = matmul(squares, band.sizes * (band.leftover - 1))
    logs = jnp.log(jnp.where(band.sizes > 0, band.roots, 1))
    spread = 4 * weighted_mean((logs - weighted_mean(logs, band.sizes)) ** 2, band.sizes)  # of log σ²
    moving = jnp.minimum(spread, 1)
    # A stretch may look quiet by luck, so that is believed only of many values under a moving scale.
    trust = moving / (1 + concentration * (1 + _SKEW_DOUBT * band.skewness))
    sandwich = 1 + excess * jnp.where(excess < 0, trust, 1)

    jumps = jnp.diff(shapes) ** 2
    moves = matmul(jumps, jnp.diff(logs) ** 2) / (jumps.sum(-1) + resolution(jumps))
    # The last factor is the share of a step's evidence that lies in its jump, and not in the levels.
    persistence = jnp.maximum(rho, 0) / (1 - rho + 1 / n) / (1 + n * (1 - rho) ** 2 / 4)
    lookalikes = persistence * (_SCALE_JUMPS * moves + _TAIL_JUMPS * jnp.maximum(band.kurtosis - 4, 0))
    ends = END_EFFECT * concentration * jnp.maximum((1 - rho) ** 2 / (1 + rho + 1 / n) - 1, 0)
    skew = _SKEW_INFLATION * band.bias * spread
    return sandwich * (1 + lookalikes + ends) * (1 + skew), _SANDWICH_ERROR * moving * concentration


def weighted_changes(band: Band) -> Shapes:
    """Steps, bumps and a trend in the mean: the alternatives of the likelihood ratio."""
    shapes, prior = (jnp.asarray(table, band.n.dtype) for table in _catalogue(bumps=True))
    inflation, inverse_df = _inflation(band, jnp.vstack([shapes, band.fitted]))
    return Shapes(
        matmul(_weighted(band, shapes, band.roots), band.blocks), jnp.log(prior), inflation, inverse_df
    )


def cusum_directions(band: Band) -> Shapes:
    """Steps and a trend times σ², the directions in which noise moves the unweighted CUSUM.

    Allowing for these keeps the noise estimate equally far from the statistic under any variance profile.
    """
    shapes, prior = (jnp.asarray(table, band.n.dtype) for table in _catalogue(bumps=False))
    fitted = _inflation(band, band.fitted[None])[0]
    if band.levels is not None:  # the statistic sees only what plain least squares leaves of a shape
        shapes -= matmul(matmul(shapes * band.sizes[None], band.levels.T) / band.n, band.levels)
    bend = jnp.clip(band.leftover, 1 / _MOST_BEND, _MOST_BEND) ** _BEND
    values = _weighted(band, shapes, safe_divide(bend, band.roots))
    inflation = jnp.concatenate([jnp.ones_like(prior), fitted])
    return Shapes(matmul(values, band.blocks), jnp.log(prior), inflation, jnp.zeros_like(inflation))

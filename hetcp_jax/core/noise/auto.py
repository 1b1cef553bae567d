"""The noise estimate of lrv="auto".

The first cosine coordinates of a series are nearly Gaussian. Their covariance is a scale, times a spectral
shape, times a matrix that follows the variance over time. There are two accounts of what the noise is, and
each gets its own scale and shape: the series as it stands, or what is left around fitted changes. The
likelihood says how much weight each account gets. Arrays have the two accounts on their first axis.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.changes.steps import remove_changes
from hetcp_jax.core.laws.basis import cosine_basis
from hetcp_jax.core.laws.covariance import covariance
from hetcp_jax.core.models.sample import Sample
from hetcp_jax.core.noise.arma import estimate_shape, memory_of, shrinkage_evidence
from hetcp_jax.core.noise.estimate import NoiseEstimate
from hetcp_jax.core.noise.local import variance_profile, weighted_fit
from hetcp_jax.core.numerics.arrays import masked, resolution, safe_divide
from hetcp_jax.core.numerics.projection import unexplained
from hetcp_jax.options import Options

# The most cosines that estimate the scale. With more, the test gains under 2 points of power.
COSINES = 28
# They are those at which the spectrum stays within this factor of its first value, so that an error in the
# shape does little harm. The edge is this soft, to keep the p-value continuous.
_FLAT, _SOFTNESS = 0.72, 0.05
# Their number lies between the least and this multiple of N^(2/3), beyond which ARMA(1, 1) may miss a bend.
_LEAST_COSINES, _COSINE_RATE = 4.0, 0.4
# Fitted changes use up the lowest frequencies, so that account needs more cosines. A change takes two.
_CLEANED_COSINES, _COSINES_PER_CHANGE = 16.0, 2.0
# Twice the Gaussian one. Dividing by the local scale brings ordinary heavy tails below it.
_TOLERATED_KURTOSIS = 6.0
# A periodic or over-differenced series has no long-run variance, and only its ends leak into the cosines.
# The estimate is kept above this many times variance / N, which covers that leak.
_LEAKAGE = 2.0
# Negative correlation leaves fast terms in a statistic that its limit law lacks. The variance for that law
# gains this many times (variance - long-run variance) / N, which is exact for VS on differenced white noise.
_FAST_TERMS = 4.0
# A random walk's spectrum falls to 1/36 by the sixth cosine. Together these bounds mean N(1 - φ) < 20.
_WALK_COSINE, _WALK_SPECTRUM, _WALK_AUTOCORRELATION = 6, 0.55, 0.75


class Noise(NamedTuple):
    """Two accounts of the noise in d channels, seen through m cosines."""

    balance: Array  # (d,), the weight of each channel in the statistic; the fields below include it
    coordinates: Array  # (d, m), of the channels
    weights: Array  # (m,), g_j of the CM statistic
    covariance: Array  # (d m, d m), of the coordinates of white noise with the series' variance profile
    log_odds: Array  # of the second account
    spectrum: Array  # (2, d, m)
    used: Array  # (2, d, m), how far each cosine counts towards the scale
    scale: Array  # (2, d), the factor on `covariance`
    kept: Array  # (2, d), the share of the degrees of freedom that the fit has left
    variances: Array  # (d,), the long-run variances, averaged over the accounts like the fields below
    cosines: Array
    autocorrelation: Array
    random_walk: Array


def _used_cosines(spectrum: Array, n: Array) -> Array:
    """How many cosines estimate the scale, by account and channel."""
    most = jnp.minimum(_COSINE_RATE * n ** (2 / 3), COSINES)
    flat = jnp.clip((jnp.minimum(spectrum[0], 1 / spectrum[0]) - _FLAT) / _SOFTNESS + 0.5, 0, 1).sum(-1)
    plain = jnp.maximum(jnp.minimum(flat, most), _LEAST_COSINES)
    return jnp.minimum(jnp.stack([plain, jnp.full_like(plain, jnp.maximum(most, _CLEANED_COSINES))]), n - 1)


def _credibility(z: Array, n: Array) -> Array:
    """How far a Gaussian likelihood of `z` can be believed: little, if a few values dominate."""
    squares = masked(z**2 + resolution(z) / n, n)
    kurtosis = n * jnp.sum((squares / squares.sum(-1, keepdims=True)) ** 2, -1)
    return jnp.minimum(_TOLERATED_KURTOSIS / kurtosis, 1)


def _refitted(sample: Sample) -> Array:
    """The residuals of a weighted fit. The plain fit lets a burst tilt the quiet part into a false trend."""
    if sample.regressors is None:
        return sample.residuals
    roots, _, whitened = weighted_fit(sample.residuals, sample.regressors, sample.n)
    return safe_divide(whitened, roots)


@jax.jit
def estimate_noise(sample: Sample) -> Noise:
    """Estimate both accounts, in time N log N."""
    n, channels = sample.n, sample.channels
    if sample.contrasts is None:
        series, memory = _refitted(sample)[None], n[None]
    else:
        series, memory = jnp.vstack([channels, sample.residuals]), jax.vmap(memory_of)(sample.multipliers)
    cleaned = jax.vmap(remove_changes, (0, None))(series, n)
    profile = variance_profile(cleaned.residuals[-1], n)
    size = jnp.sqrt(jnp.sum(profile**2) / n)
    white = sample._replace(residuals=profile / size)
    increments, basis = white.increments(), cosine_basis(profile, n, COSINES)
    matrix, levels = covariance(white, basis, increments), jnp.diagonal(increments.own.sum(-1))

    cleaned = jax.tree.map(lambda field: field[: len(channels)], cleaned)
    by_channel = jax.vmap(lambda z, most: estimate_shape(z, n, COSINES, most))
    shape = jax.vmap(by_channel, (1, None))(cleaned.standardized, memory)
    evidence = jax.vmap(lambda both: shrinkage_evidence(both[0], both[1], n))(cleaned.standardized)
    evidence += shape.log_evidence[1] - shape.log_evidence[0]
    evidence = evidence * _credibility(cleaned.standardized[:, 1], n) - cleaned.price
    log_odds = jax.nn.logsumexp(evidence, b=1 / len(channels))
    belief = jax.nn.sigmoid(jnp.stack([-log_odds, log_odds]))

    count = _used_cosines(shape.spectrum, n)
    used = jnp.clip(count[..., None] - jnp.arange(COSINES, dtype=n.dtype)[None, None], 0, 1)
    kept = count / (count + _COSINES_PER_CHANGE * jnp.stack([0 * cleaned.changes, cleaned.changes]))
    centred = masked(cleaned.residuals - cleaned.residuals.sum(-1, keepdims=True) / n, n)
    if sample.regressors is not None and sample.contrasts is None:
        centred = unexplained(masked(centred[0] + series.sum() / n, n), sample.regressors, n)[None]
    coordinates = jnp.stack([basis.project(channels), basis.project(centred)])
    expected = jnp.sum(used * jnp.diagonal(matrix).reshape(1, -1, COSINES), -1) * kept
    scale = jnp.sum(used * coordinates**2 / shape.spectrum, -1) / jnp.maximum(expected, resolution(n))
    scale = jnp.maximum(scale, _LEAKAGE * size**2 / n)
    # A persistent score would drown the others. Weights from the noisy scales would raise false alarms, so
    # they are the inverse long-run variances of an AR(1).
    balance = (1 - shape.autocorrelation[1]) / (1 + shape.autocorrelation[1])
    balance = balance / balance.mean()

    def average(values: Array) -> Array:
        return belief[0] * values[0] + belief[1] * values[1]

    autocorrelation = average(shape.autocorrelation)[0]
    steep = average(shape.spectrum)[0, _WALK_COSINE - 1] < _WALK_SPECTRUM
    return Noise(
        balance,
        coordinates[0] * jnp.sqrt(balance)[:, None],
        basis.weights,
        matrix,
        log_odds,
        shape.spectrum,
        used,
        scale * balance[None],
        kept,
        (average(scale) + _FAST_TERMS * jnp.maximum(size**2 - average(scale), 0) / n) * levels * balance,
        average(count).mean(),
        autocorrelation,
        steep & (autocorrelation > _WALK_AUTOCORRELATION),
    )


def automatic_noise(sample: Sample, options: Options, bandwidth: ArrayLike | None) -> NoiseEstimate:
    """Correlated errors, with nothing for the user to choose."""
    noise = estimate_noise(sample)
    return NoiseEstimate(
        noise.variances,
        noise,
        noise.balance,
        bandwidth=noise.cosines,
        autocorrelation=noise.autocorrelation,
        change_weight=jax.nn.sigmoid(noise.log_odds),
        random_walk=noise.random_walk,
    )

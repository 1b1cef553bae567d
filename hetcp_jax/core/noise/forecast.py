"""An effect of any shape, as the departure of a series from what its values before the date forecast.

An effect that its regressors do not describe passes for noise, and for louder noise the larger it is. Here
the other regressors and the spectrum are fitted where it cannot have reached. The later values give only
their local scale, so that a burst of noise is still no effect.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.laws.student import Mixture
from hetcp_jax.core.noise.band import cosines_used
from hetcp_jax.core.noise.effects import WIDE, Effects, Noisy, across_gap, under_each_spectrum
from hetcp_jax.core.noise.spectra import LONGEST, SPECTRA, band_spectra
from hetcp_jax.core.noise.tables import Cosines
from hetcp_jax.core.numerics.arrays import masked, matmul, outer, resolution, safe_divide
from hetcp_jax.core.numerics.linalg import orthogonalize, unexplained
from hetcp_jax.options import MIN_NOBS

# A slope before the date may go on after it, as far as its square exceeds this many times that of chance.
_CHANCE_SLOPE = 4.0
# A variance is at least this share of that under independent noise with the jumps of the whole series.
_LEAST = 0.5
# A shape is given up as the p-value against it falls through this range.
_DOUBTED, _REFUTED = 4e-3, 2e-3


class Forecast(NamedTuple):
    """The least squares fit of k shapes to the departures from a forecast. For a step it is their mean."""

    effects: Effects
    log_likelihoods: Array  # (G,), of the spectra
    departures: Array  # (N,), with the spikes cut down

    def refutes(self, shaped: Effects) -> Array:
        """From 0 to 1: whether a law that presumes the shapes lies further away than the truth can.

        If they are right, its mean squared distance is that of the truth (as in Hausman, 1978). Few values
        cannot rule out faint, slow noise, so all spectra have the same prior weight here.
        """
        own, log_weights = self.effects, jax.nn.log_softmax(self.log_likelihoods)
        squares = (shaped.centres - own.centres) ** 2 + jnp.diagonal(shaped.covariances).T
        distances = jnp.sqrt(matmul(squares, jnp.exp(shaped.log_weights)))
        least = jax.vmap(lambda far, scales: Mixture(log_weights, far, scales, own.df).log_pvalue())(
            distances, jnp.sqrt(jnp.diagonal(own.covariances).T)
        ).min()
        return jnp.clip((least - math.log(_DOUBTED / len(squares))) / math.log(_REFUTED / _DOUBTED), 0, 1)


def _covariances(
    series: Noisy, contrasts: Array, before: Array, scales: Array, levels: Array
) -> tuple[Array, Array]:
    """Of `contrasts` of the noise, under each spectrum; and the inverse df of the local scale there."""
    n, loads = series.n, safe_divide(contrasts, series.roots[None])
    band = cosines_used(n, n, loads.shape[1], WIDE)
    inside = Cosines.for_series(loads[0], n, band.size).of(loads) * band[None]
    outside = matmul(loads, loads.T) * (1 + resolution(n) ** 0.5) - matmul(inside, inside.T)
    spectra = band_spectra(SPECTRA, n, band.size) * band[None]
    covariances = matmul(inside[:, None] * inside[None], spectra.T) * scales[None, None]
    covariances += outside[..., None] * levels[None, None]

    shares = loads**2 / jnp.sum(loads**2, 1, keepdims=True)
    weights, leftover = series.roots**2, series.leftover
    louder = jnp.maximum(matmul(shares, leftover) * before / masked(leftover, before).sum(), 1)
    covariances *= jnp.sqrt(outer(louder, louder))[..., None]
    # Rare events can be absent for long by chance, so a lull before the date is not believed.
    least = _LEAST * jnp.sum(contrasts**2, 1) * safe_divide(leftover, weights).sum() / (4 * n)
    each = jnp.arange(len(loads))
    covariances = covariances.at[each, each].max(least[:, None])
    variances = scales * jnp.sum(safe_divide(shares[0], weights))
    moved = variances * across_gap(covariances[0, 0] / variances, spectra, n, series.gap)
    return covariances.at[0, 0].add(moved), jnp.max(jnp.sum(shares**2, 1))


def forecast(
    series: Noisy, known: Array, shapes: Array, trend: Array, before: Array, prior: Array
) -> Forecast:
    """From the first `before` values, at which the `shapes` are zero, and the `known` regressors.

    A `trend` of order one that those values show adds to the uncertainty.
    """
    n, early, kept = series.n, masked(series.roots, before), series.calm + series.excess
    regressors = jnp.vstack([known, trend])
    fitted, transform, _ = orthogonalize(regressors * early[None], before)
    basis, line, continued = fitted[:-1], fitted[-1], matmul(transform, regressors)
    departures = masked(kept - matmul(matmul(basis, early * kept) / before, continued[:-1]), n)
    own, units, _ = orthogonalize(shapes, n)
    means = matmul(units.T, own) / n
    carried = matmul(means, continued.T)
    contrasts = means - matmul(carried[:, :-1], basis) * (early / before)[None]

    z, summed = unexplained(early * series.calm, basis, before), jnp.maximum(n / LONGEST, 1)
    most = jnp.maximum(before / summed, MIN_NOBS)
    used = cosines_used(series.distinct * before / n, before, z.size, WIDE, most)
    noise = under_each_spectrum(z, basis, 0, before, used, summed)
    covariances, inverse_df = _covariances(series, contrasts, before, noise.scales, noise.levels)
    slope = jnp.maximum(jnp.sum(line * z) ** 2 - _CHANCE_SLOPE * jnp.sum(z**2), 0) / before**2
    pulls = contrasts * series.excess[None]
    covariances += (matmul(pulls, pulls.T) + slope * outer(carried[:, -1], carried[:, -1]))[..., None]
    effects = Effects(
        jax.nn.log_softmax(noise.log_likelihoods + jnp.log(prior)),
        matmul(means, departures)[:, None] + jnp.zeros_like(covariances[0]),
        covariances,
        1 / (1 / noise.df + inverse_df),
    )
    return Forecast(effects, noise.log_likelihoods, departures)

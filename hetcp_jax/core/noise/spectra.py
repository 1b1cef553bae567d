"""The spectra that the noise may have in the band, with their prior.

ARMA(1, 1) noise z_t = φ z_(t-1) + e_t - θ e_(t-1) has the inverse spectrum

    1 / f(ω) = ((1 - φ)² + φ s²) / ((1 - θ)² + θ s²),    s = 2 sin(ω / 2)

so two sums for each θ give an inner product under every φ.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.noise.band import Band
from hetcp_jax.core.numerics.arrays import matmul, outer

# θ and its prior weight. A large θ with a larger φ is faint slow noise, which looks like a step in white
# noise: its weight is what the level under such noise costs in power.
_THETAS = {0.0: 1.0, 0.6: 1.5, 0.82: 0.2}
# 1 - φ runs geometrically from 1.5 down to 3 / N. Slower noise has no mean to speak of in the sample.
_PHIS, _WIDEST_GAP, _LEAST_REVERSION = 12, 1.5, 3.0
# The prior falls as a power of (1 - φ) / (1 - θ), away from white noise. These are the powers for plain
# autoregressions, for other falling spectra, and for rising ones.
_DECAY_AR, _DECAY_ARMA, _DECAY_RISING = 0.7, 0.4, 1.1
# A spectrum may rise no more steeply than with θ - φ at this bound: what the ends of an over-differenced
# series leak into the lowest cosines would exceed it.
_STEEPEST = 0.55
# Skewed series are often sizes or counts, whose level clusters. Up to a skewness of 1 the log prior of
# the largest θ grows by this much.
_SKEW_FAVOUR = 4.0
# A longer series has the spectra of this length, as if summed into so many values. The null laws then
# hardly depend on N beyond it.
_LONGEST = 512


class Spectra(NamedTuple):
    """G spectra on M cosines, as the products of `mixing` (G, R) and `parts` (R, M)."""

    mixing: Array
    parts: Array
    log_prior: Array

    @property
    def inverse(self) -> Array:
        """1 / f, of shape (G, M)."""
        return matmul(self.mixing, self.parts)

    def sums(self, terms: Array) -> Array:
        """Σ_j terms_j / f_j over the last axis, which becomes the axis of the spectra."""
        return matmul(matmul(terms, self.parts.T), self.mixing.T)


def white_spectrum(band: Band) -> Spectra:
    """The one flat spectrum of uncorrelated noise."""
    one = jnp.ones((1, 1), band.n.dtype)
    return Spectra(one, jnp.ones_like(band.used)[None], 0 * one[0])


def arma_spectra(band: Band) -> Spectra:
    """The grid of (θ, φ), flattened in that order."""
    dtype, n = band.n.dtype, jnp.minimum(band.n, _LONGEST)
    theta, weights = (jnp.array(list(side), dtype)[:, None] for side in (_THETAS, _THETAS.values()))
    gap = _WIDEST_GAP * (_LEAST_REVERSION / n / _WIDEST_GAP) ** jnp.linspace(0, 1, _PHIS, dtype=dtype)
    s2 = (2 * jnp.sin(jnp.arange(band.used.size, dtype=dtype) * (jnp.pi / 2 / n)))[None] ** 2
    smoother = 1 / ((1 - theta) ** 2 + theta * s2)
    mixing = jnp.kron(jnp.eye(len(theta), dtype=dtype), jnp.stack([gap**2, 1 - gap], 1))

    slope = jnp.log(outer(1 / (1 - theta[:, 0]), gap))
    decay = jnp.where(slope > 0, _DECAY_RISING, jnp.where(theta == 0, _DECAY_AR, _DECAY_ARMA).astype(dtype))
    favour = (
        ((theta == max(_THETAS)) & (slope < 0)).astype(dtype) * _SKEW_FAVOUR * jnp.minimum(band.skewness, 1)
    )
    log_prior = jnp.log(weights) + favour - decay * jnp.abs(slope)
    log_prior = jnp.where(theta - 1 + gap[None] > _STEEPEST, -jnp.inf, log_prior)
    return Spectra(mixing, jnp.stack([smoother, smoother * s2], 1).reshape(-1, s2.size), log_prior.ravel())

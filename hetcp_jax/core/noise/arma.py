"""The shape of the noise's spectrum near frequency zero, averaged over ARMA(1, 1) models.

The model is z_t = φ z_{t-1} + e_t - θ e_{t-1}. Its likelihood is Whittle's on the cosine transform, which
has no leakage from the ends. It is evaluated from autocovariances, so that the length can be traced.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.numerics.arrays import fft_size, masked, matmul, outer, pad_last, resolution

_THETAS = (-0.8, -0.55, -0.3, 0.0, 0.3, 0.5, 0.65, 0.8, 0.9)
# Prior weight of the plain autoregressions, θ = 0.
_AR_PRIOR = 0.3
# The grid of φ is even up to the last of these, and goes on geometrically in 1 - φ.
_WEAK_PHIS = (-0.9, -0.75, -0.6, -0.45, -0.3, -0.15, 0.0, 0.15)
_STRONG_PHIS = 16
# The least N(1 - φ): noise that is any slower has no mean to speak of in this sample.
_LEAST_REVERSION = 3.0
# A regressor's memory is only estimated, so its score may remember this many times as long.
_MEMORY_MARGIN = 2.0
# The largest θ to this power is 2e-12.
_LAGS = 256


class Shape(NamedTuple):
    """Posterior means under a prior on (φ, θ), and the evidence for the model as a whole."""

    spectrum: Array  # at the frequencies of cosines 1, 2, ..., relative to the first
    autocorrelation: Array  # at lag 1
    log_evidence: Array  # for the series scaled to a unit sum of squares, up to a constant


def _grid(n: Array, memory: Array) -> tuple[Array, Array, Array]:
    """The values of φ and of θ, and the log prior. Its density in φ is (1 - φ)^(-½)."""
    start = 1 - _WEAK_PHIS[-1]
    steps = jnp.arange(1, _STRONG_PHIS + 1, dtype=n.dtype) / _STRONG_PHIS
    end = jnp.maximum(_LEAST_REVERSION / n, 1 / memory)
    phi = jnp.append(jnp.asarray(_WEAK_PHIS, n.dtype), 1 - start * (end / start) ** steps)
    by_theta = np.where(np.array(_THETAS) == 0, _AR_PRIOR, (1 - _AR_PRIOR) / (len(_THETAS) - 1))
    prior = outer(jnp.asarray(jnp.gradient(phi)) / jnp.sqrt(1 - phi), jnp.asarray(by_theta, n.dtype))
    return phi, jnp.asarray(_THETAS, n.dtype), jnp.log(prior)


def _discounted_products(z: Array, n: Array, theta: Array) -> Array:
    """Σ z_s z_t θ^(|s - t| - 1) for each θ, where t ≠ s runs over the series and all its mirror images."""
    lags = min(z.size, _LAGS)
    padded = fft_size(z.size + lags)
    transform = jnp.fft.rfft(z, padded)
    products = jnp.fft.irfft(transform.real**2 + transform.imag**2, padded)[:lags]
    lag = jnp.arange(lags, dtype=n.dtype)[:, None]

    def power(exponent: Array) -> Array:
        return jnp.where((exponent >= 0) & (lag < n), theta[None] ** jnp.maximum(exponent, 0), 0)

    last = jax.lax.dynamic_slice(pad_last(z, lags, 0), [n.astype(jnp.int32)], [lags])
    direct = 2 * matmul(products, power(lag - 1) + power(2 * n - lag - 1))
    mirrored = matmul(z[:lags], power(lag)) ** 2 + matmul(last, power(lag)[::-1]) ** 2
    return (direct + mirrored) / (1 - theta ** (2 * n))


def _log_likelihood(z: Array, n: Array, phi: Array, theta: Array) -> Array:
    """On the grid (φ, θ), with the mean and the variance integrated out."""
    z = masked(z - z.sum() / n, n)
    total = jnp.sum(z**2) + resolution(z)
    correlation = _discounted_products(z, n, theta)[None] / total
    ar, ma = phi[:, None], theta[None]
    # The inverse spectrum has the autocovariances 1 + excess at lag 0, and first * θ^(lag - 1) beyond.
    excess, first = (ma - ar) ** 2 / (1 - ma**2), (ma - ar) * (1 - ma * ar) / (1 - ma**2)
    rounding = 4 * resolution(z) ** 0.5 * (1 + excess)
    log_innovations = jnp.log1p(jnp.maximum(excess + first * correlation, rounding - 1))
    log_determinant = jnp.log((1 - ma ** (2 * n)) / (1 - ma**2)) - jnp.log((1 - ar ** (2 * n)) / (1 - ar**2))
    return -((n - 1) * log_innovations + log_determinant) / 2


def shrinkage_evidence(before: Array, after: Array, n: Array) -> Array:
    """The log likelihood that a smaller sum of squares gains. N/2 times a rounding error would drown it."""
    before, after = (masked(z - z.sum() / n, n) for z in (before, after))
    total, left = (jnp.sum(z**2) + resolution(z) for z in (before, after))
    change = jnp.sum((after - before) * (after + before)) / total
    close = change > -0.5
    return -(n - 1) / 2 * jnp.where(close, jnp.log1p(jnp.where(close, change, 0)), jnp.log(left / total))


def memory_of(carrier: Array) -> Array:
    """A bound on 1 / (1 - φ) for the product of `carrier` with any noise that is independent of it.

    The product's autocorrelations are at most the carrier's, whose squares sum to about 1 / (1 - φ).
    """
    transform = jnp.fft.fft(carrier, fft_size(2 * carrier.size))
    power = transform.real**2 + transform.imag**2
    return jnp.maximum(_MEMORY_MARGIN * (jnp.mean((power / power.mean()) ** 2) - 1), _MEMORY_MARGIN)


def estimate_shape(z: Array, n: Array, size: int, memory: Array) -> Shape:
    """Average over the models for `z` with 1 / (1 - φ) up to `memory`.

    The variance of `z` should be steady, and its squares should sum to about 1.
    """
    phi, theta, log_prior = _grid(n, memory)
    log_joint = log_prior + _log_likelihood(z, n, phi, theta)
    peak = jax.lax.stop_gradient(log_joint.max())
    joint = jnp.exp(log_joint - peak)
    posterior = joint / joint.sum()
    versine = 2 * jnp.sin(jnp.arange(1, size + 1, dtype=n.dtype) * (jnp.pi / 2 / n)) ** 2

    def gain(root: Array) -> Array:
        squared = (1 - root[:, None]) ** 2 + 2 * outer(root, versine)
        return squared / squared[:, :1]

    spectrum = jnp.sum(matmul(posterior.T, 1 / gain(phi)) * gain(theta), 0)
    ar, ma = phi[:, None], theta[None]
    lag_one = (ar - ma) * (1 - ar * ma) / (1 - 2 * ar * ma + ma**2)
    return Shape(spectrum, jnp.sum(posterior * lag_one), peak + jnp.log(joint.sum()))

"""The posterior over the spectrum of the noise, averaged over whether, where and how much the mean changed.

With A = Σ y²/f, S = Σ y d/f and I = Σ d²/f over the band, for the series y and a shape d, both less their
fit on the regressors, a spectrum f has the likelihood

    L₀ ∝ prior · Π f^(-½) · det(regressors)^(-½) · A^(-m/2)        without a change, and
    L₀ · (1 + c)^(-½) · (1 - c/(1 + c) · S²/(I A))^(-m/2)          with one of that shape,

where m counts the free coordinates and the size has a normal prior of c squared standard errors.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.noise.band import Band
from hetcp_jax.core.noise.shapes import Shapes
from hetcp_jax.core.noise.spectra import Spectra
from hetcp_jax.core.numerics.arrays import matmul, resolution, stored

# c. A change of about four standard errors is the one whose detection is most in doubt.
_SIZE_PRIOR = 16.0
# The prior odds of a change. At even odds persistent noise is overestimated more than white noise is.
_CHANGE_ODDS = 5.0


class Posterior(NamedTuple):
    log_ratio: Array  # of the average likelihood with a change to that without
    log_spectrum: Array  # (M,), the posterior mean
    change_weight: Array  # the posterior probability of a change
    df: Array  # how many cosines a plain average would need to give the lowest frequency as precisely


def _explained(gram: Array, products: Array) -> tuple[Array, Array]:
    """L⁻¹ `products` and log det L for the Cholesky factor L of each `gram`; spectra are on the last axis."""
    count = len(gram)

    def eliminate(table: Array, row: Array) -> tuple[Array, tuple[Array, Array]]:
        pivot = table[row, row]
        whitened = table[row] * jax.lax.rsqrt(pivot)[None]
        return table - whitened[:count, None] * whitened[None], (whitened[count:], jnp.log(pivot) / 2)

    if count == 1:
        return products * jax.lax.rsqrt(gram), jnp.log(gram[0, 0]) / 2
    rows, logs = jax.lax.scan(eliminate, jnp.concatenate([gram, products], 1), jnp.arange(count))[1]
    return rows, logs.sum(0)


def _likelihoods(band: Band, spectra: Spectra, shapes: Shapes) -> tuple[Array, Array, Array]:
    """Under each spectrum: log L₀ but for A; the residual squares (K + 2, G) of no change, each shape and
    the fitted changes; and their degrees of freedom.
    """
    tiny = resolution(band.n)
    rows = stored(jnp.vstack([band.series, shapes.values, band.cleaned, band.series - band.cleaned]))
    # The fitted changes are paired with what they left, so that a huge one cancels no digits.
    partners = jnp.arange(len(rows))[:, None] < len(rows) - 2
    squares = spectra.sums(rows**2)
    scores = spectra.sums(rows * jnp.where(partners, band.series[None], band.cleaned[None]))

    # What the regressors have beyond the band pins their coefficients, at the spectrum's last level.
    inverse = spectra.inverse
    last = matmul(inverse, band.used - jnp.append(band.used[1:], 0))
    ridge = band.outside + tiny**0.5 * jnp.eye(len(band.outside), dtype=last.dtype)
    regressors = band.regressors[:, None]
    gram = spectra.sums(regressors * band.regressors[None]) + ridge[..., None] * last[None, None]
    explained, log_determinant = _explained(gram, spectra.sums(regressors * rows[None]))
    squares = stored(jnp.maximum(squares - jnp.sum(explained**2, 0), tiny**0.5 * squares) + tiny)
    scores -= jnp.sum(explained * jnp.where(partners[None], explained[:, :1], explained[:, -2:-1]), 0)

    gains = scores**2 / squares
    shrunk = _SIZE_PRIOR / (1 + _SIZE_PRIOR) * jnp.minimum(gains[1:-2], squares[:1])
    left = jnp.maximum(squares[-2] - gains[-1], tiny**0.5 * squares[-2])
    beyond = jnp.trace(band.outside)
    df = jnp.maximum(band.used.sum() - len(band.outside) + beyond, 2)
    log_density = (matmul(jnp.log(inverse), band.used) + beyond * jnp.log(last)) / 2 - log_determinant
    return (
        spectra.log_prior + log_density,
        stored(jnp.vstack([squares[0], stored(squares[:1] - shrunk), left])),
        df,
    )


def posterior(band: Band, spectra: Spectra, shapes: Shapes) -> Posterior:
    """Weigh every spectrum with no change, with each shape, and with the fitted changes."""
    log_density, residual, df = _likelihoods(band, spectra, shapes)
    logs = stored(jnp.log(residual / jax.lax.stop_gradient(residual[0].min())))
    # The sizes of the fitted changes each take a degree of freedom: a prior with tails that fit any size.
    spent = jnp.minimum(band.changes, df - 1) * (jnp.arange(len(logs)) == len(logs) - 1).astype(df.dtype)
    log_joint = stored(log_density[None] - (df * logs - spent[:, None] * (logs - logs[:1])) / 2)
    peaks = jax.lax.stop_gradient(log_joint.max(1))
    joint = stored(jnp.exp(log_joint - peaks[:, None]))
    totals = joint.sum(1)

    gains = (peaks[1:] - peaks[0] + jnp.log(totals[1:] / totals[0])) / shapes.inflation
    # Where the variance of a score is itself in doubt, its evidence grows as that of a t statistic.
    doubt = 2 * shapes.inverse_df + 1e-4
    gains = jnp.where(gains > 0, jnp.log1p(doubt * jnp.maximum(gains, 0)) / doubt, gains)
    log_odds = gains + jnp.append(shapes.log_prior - math.log1p(_SIZE_PRIOR) / 2, -band.penalty)

    shares = stored(jax.nn.softmax(jnp.append(0, log_odds + math.log(_CHANGE_ODDS))))
    weights = stored(stored(shares / totals)[:, None] * joint)
    log_inverse, log_scale = jnp.log(spectra.inverse), jnp.sum(weights * logs)
    log_spectrum = log_scale - matmul(stored(weights.sum(0)), log_inverse)
    variance = stored(weights * (logs - log_inverse[None, :, 1] - log_spectrum[1]) ** 2).sum() + 2 / df
    log_spectrum += jnp.log(jax.lax.stop_gradient(residual[0].min()) / df)
    return Posterior(jax.nn.logsumexp(log_odds), log_spectrum, shares[1:].sum(), 2 / variance)

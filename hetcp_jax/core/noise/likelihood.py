"""The likelihood of the band under each spectrum: with no change, a faint one, and the fitted ones.

With A = Σ y²/f, S = Σ y d/f and I = Σ d²/f over the band, for the series y and a shape d, both less their
fit on the regressors, a spectrum f has the likelihood

    L₀ ∝ Π f^(-½) · det(regressors)^(-½) · A^(-m/2)                without a change, and
    L₀ · (1 + c)^(-½) · (1 - c/(1 + c) · S²/(I A))^(-m/2)          with one of that shape,

where m counts the free coordinates and the size has a normal prior of c squared standard errors.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.noise.band import Band
from hetcp_jax.core.noise.settings import Settings
from hetcp_jax.core.noise.shapes import Shapes, inflation
from hetcp_jax.core.numerics.arrays import matmul, outer, resolution, stored
from hetcp_jax.core.numerics.logarithm import quick_log

# A relative likelihood that counts for nothing, and whose inverse square still fits float32.
_NEGLIGIBLE = 1e-18


class Likelihoods(NamedTuple):
    """For G spectra and three hypotheses: no change, a faint change, and the fitted changes."""

    relative: Array  # (3, G), each over the largest of its hypothesis
    peaks: Array  # (3,), the logs of those
    log_scales: Array  # (3, G), of the estimated factor of each spectrum
    levels: Array  # (3, G), `relative` times the log of the scaled spectrum's mean where faint changes lie
    costs: Array  # (3,), what each hypothesis pays for its freedom
    inflation: Array  # (3,), the variance of its score over what the model assumes
    inverse_df: Array  # (3,), of that variance
    df: Array  # of each scale
    skewed: Array  # from 0 to 1, for skewed noise whose scale moves
    several: Array  # whether more than one change was fitted
    log_null: Array  # (G,), the log of `relative` without a change, however small
    explained: Array  # (K, G), S² / (I A) for each shape


class _Whitened(NamedTuple):
    """Inner products in the band under each spectrum, which is the last axis."""

    inverse: Array  # (M, G), 1 / f
    regressors: Array  # (p, M)
    gram: Array  # (p, p, G)
    log_density: Array  # (G,), without the regressors' determinant

    def sums(self, terms: Array) -> Array:
        """Σ_j terms_j / f_j. Terms that are left out count as 0."""
        return matmul(terms, self.inverse[: terms.shape[-1]])

    def explained(self, rows: Array) -> tuple[Array, Array]:
        """The coordinates (p, K, G) of `rows` along the regressors, and half the log determinant."""
        count, gram = len(self.gram), self.gram
        products = self.sums(self.regressors[:, None, : rows.shape[-1]] * rows[None])

        def eliminate(table: Array, row: Array) -> tuple[Array, tuple[Array, Array]]:
            pivot = table[row, row]
            whitened = table[row] * jax.lax.rsqrt(pivot)[None]
            return table - whitened[:count, None] * whitened[None], (whitened[count:], jnp.log(pivot) / 2)

        if count == 1:
            return products * jax.lax.rsqrt(gram), jnp.log(gram[0, 0]) / 2
        found, logs = jax.lax.scan(eliminate, jnp.concatenate([gram, products], 1), jnp.arange(count))[1]
        return found, logs.sum(0)


def _whitened(band: Band, spectra: Array) -> _Whitened:
    inverse, tiny = stored(1 / spectra.T), resolution(band.n)
    # What the regressors have beyond the band pins their coefficients, at the spectrum's level there.
    upper = jnp.where(
        2 * jnp.arange(band.used.size, dtype=inverse.dtype) >= band.used.sum() - 1, band.used, 0
    )
    last = upper.sum() / matmul(upper, spectra.T)
    ridge = band.outside + tiny**0.5 * jnp.eye(len(band.outside), dtype=last.dtype)
    gram = (
        matmul(band.regressors[:, None] * band.regressors[None], inverse)
        + ridge[..., None] * last[None, None]
    )
    log_density = (matmul(band.used, jnp.log(inverse)) + jnp.trace(band.outside) * jnp.log(last)) / 2
    return _Whitened(inverse, band.regressors, gram, log_density)


def _less(squares: Array, explained: Array) -> Array:
    """A difference of sums of squares, kept above its rounding error."""
    tiny = resolution(squares)
    return stored(jnp.maximum(squares - explained, tiny**0.5 * squares) + tiny)


def _skewed(band: Band, settings: Settings) -> Array:
    """Skewed noise of a moving scale feigns a change away from its long tail, where its scale is large.

    A step leaves the scale alone, and a change by a factor goes towards the tail. Neither counts here.
    """
    skew, spread = (band.bias / settings.skewness**2) ** 2, (band.scale_spread / settings.scale_spread) ** 2
    return skew / (1 + skew) * spread / (1 + spread)


def likelihoods(
    band: Band, spectra: Array, shapes: Shapes, absorbed: Array, settings: Settings
) -> Likelihoods:
    """`spectra` has the shape (G, M). A fitted season has `absorbed` so many degrees of freedom."""
    whitened, c = _whitened(band, spectra), settings.size_prior
    free = band.used.sum() - len(band.outside) + jnp.trace(band.outside)
    df = jnp.maximum(free * (1 - absorbed / band.n), 2)
    rows = stored(jnp.stack([band.series, band.cleaned, band.series - band.cleaned]))
    along, log_determinant = whitened.explained(rows)
    # The whole likelihood is tempered by what was absorbed, or the scale of a spectrum would count.
    log_density = (whitened.log_density - log_determinant) * (df / free)
    leaks = outer(band.leak * np.array([1, 1, 0], df.dtype), band.used)
    squares, cleaned, fitted = _less(whitened.sums(rows**2 + leaks), jnp.sum(along**2, 0))
    unit = jax.lax.stop_gradient(squares.min())

    values = stored(shapes.values * band.used[None, : shapes.values.shape[1]])
    explained = whitened.explained(values)[0]
    information = _less(whitened.sums(values**2), jnp.sum(explained**2, 0))
    scores = whitened.sums(values * band.series[None, : values.shape[1]]) - jnp.sum(
        explained * along[:, :1], 0
    )
    fits = jnp.minimum(scores**2 / (information * squares[None]), 1)
    null, logs = stored((jnp.log(squares / unit), quick_log(1 - c / (1 + c) * fits)))
    best = stored(jax.lax.stop_gradient(logs.min(0)))
    joint = stored(jnp.exp(shapes.log_prior[:, None] - df / 2 * (logs - best[None])) + _NEGLIGIBLE)
    totals = stored(joint.sum(0))
    log_faint = log_density - df * (null + best) / 2 + jnp.log(totals)

    # The fitted changes are paired with what they left, so that a huge one cancels no digits.
    score = whitened.sums(rows[1] * rows[2]) - jnp.sum(along[:, 1] * along[:, 2], 0)
    evident = stored(jnp.log(_less(cleaned, score**2 / fitted) / unit))
    # Their sizes each take a degree of freedom: a prior with tails that fit any size.
    log_evident = log_density - (df * evident + jnp.minimum(band.changes, df - 1) * (null - evident)) / 2

    log_all = stored(jnp.stack([log_density - df * null / 2, log_faint, log_evident]))
    peaks, zero = jax.lax.stop_gradient(log_all.max(1)), 0 * df
    factor, inverse_df = inflation(band, band.fitted[None], settings)
    energy = matmul(jnp.exp(shapes.log_prior), values**2) + resolution(df)
    relative = stored(jnp.exp(log_all - peaks[:, None]) + _NEGLIGIBLE)
    log_scales = stored(
        jnp.stack([null, null + stored(joint * logs).sum(0) / totals, evident]) + jnp.log(unit / df)
    )
    faint = shapes.inflation, shapes.inverse_df
    if shapes.inflation.ndim:
        shares = stored(joint * (relative[1] / totals)[None]).sum(1) / relative[1].sum()
        faint = matmul(shares, shapes.inflation), matmul(shares, shapes.inverse_df)
    return Likelihoods(
        relative,
        peaks - peaks[0],
        log_scales,
        relative * (log_scales + jnp.log(matmul(energy, spectra.T[: energy.size]) / energy.sum())[None]),
        jnp.stack([zero, zero + math.log1p(c) / 2, band.penalty]),
        jnp.stack([zero + 1, faint[0], factor[0]]),
        jnp.stack([zero, faint[1], inverse_df[0]]),
        df,
        _skewed(band, settings),
        band.changes > 1,
        log_all[0] - peaks[0],
        fits,
    )

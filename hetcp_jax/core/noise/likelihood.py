"""The likelihood of the band under each spectrum, and the posterior over the spectra and a change.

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

from hetcp_jax.core.noise.band import Band, Shapes, inflation
from hetcp_jax.core.noise.settings import Settings
from hetcp_jax.core.noise.spectra import against_walk
from hetcp_jax.core.noise.tables import Tables
from hetcp_jax.core.numerics.arrays import applied, largest, matmul, resolution
from hetcp_jax.core.numerics.blocks import rows_at
from hetcp_jax.core.numerics.compiler import stored, summed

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
    changes: Array  # how many were fitted
    log_null: Array  # (G,), the log of `relative` without a change, however small
    explained: Array  # (G, K), S² / (I A) for each shape
    against_walk: Array  # the log likelihood ratio


def _sums(tables: Tables, terms: Array) -> Array:
    """Σ_j terms_j / f_j, with the spectra in place of the cosines. Terms that are left out count as 0."""
    return applied(tables.inverses[:, : len(terms)], stored(terms))


def _along(gram: Array, products: Array) -> tuple[Array, Array]:
    """From products (G, p, K) with the regressors: coordinates (p, G, K), and half the log determinant."""
    count = gram.shape[1]

    def eliminate(table: Array, row: Array) -> tuple[Array, tuple[Array, Array]]:
        pivot = table[:, row, row]
        whitened = table[:, row] * jax.lax.rsqrt(pivot)[:, None]
        table -= whitened[:, :count, None] * whitened[:, None]
        return table, (whitened[:, count:], jnp.log(pivot) / 2)

    if count == 1:
        return (products * stored(jax.lax.rsqrt(gram))).swapaxes(0, 1), jnp.log(gram[:, 0, 0]) / 2
    found, logs = jax.lax.scan(eliminate, jnp.concatenate([gram, products], 2), jnp.arange(count))[1]
    return found, logs.sum(0)


def _less(squares: Array, explained: Array) -> Array:
    """A difference of sums of squares, kept above its rounding error."""
    tiny = resolution(squares)
    return jnp.maximum(squares - explained, tiny**0.5 * squares) + tiny


class _Fits(NamedTuple):
    """Generalised least squares under each spectrum."""

    gram: Array  # (G, p, p), of the regressors
    along: Array  # (p, G, 1), the series' coordinates along them
    log_density: Array  # (G,), all of the likelihood but the sum of squares
    squares: Array  # (G,), A
    evident: Array  # (G,), what the fitted changes leave of it

    def first(self, count: int) -> "_Fits":
        return _Fits(self.gram[:count], self.along[:, :count], *(field[:count] for field in self[2:]))


def _fits(tables: Tables, band: Band) -> _Fits:
    count, changes = band.regressors.shape[1], band.series - band.cleaned
    # The fitted changes are paired with what they left, so that a huge one cancels no digits.
    rows = stored(jnp.concatenate([jnp.stack([band.series, band.cleaned, changes], 1), band.regressors], 1))
    terms = [
        band.series**2 + band.missing,
        band.cleaned**2 + band.missing,
        changes**2,
        band.cleaned * changes,
    ]
    own = _sums(tables, jnp.stack(stored(terms), 1))
    products = _sums(tables, band.regressors[:, :, None] * rows[:, None])
    # What the regressors have beyond the band pins their coefficients, at the spectrum's level there.
    size = band.used.sum(0).astype(jnp.int32) - 1
    last, log_density = stored([rows_at(table, size).T for table in (tables.lasts, tables.log_densities)])
    ridge = band.outside + resolution(last) ** 0.5 * jnp.eye(count, dtype=last.dtype)[..., None]
    gram = stored(products[:, :, 3:] + ridge * last[:, None, None])
    along, log_determinant = _along(gram, products[:, :, :3])
    squares, cleaned, fitted = (_less(own[:, k], jnp.sum(along[:, :, k] ** 2, 0)) for k in range(3))
    score = own[:, 3] - jnp.sum(along[:, :, 1] * along[:, :, 2], 0)
    log_density += jnp.trace(band.outside) * jnp.log(last) / 2 - log_determinant
    return stored(_Fits(gram, along[:, :, :1], log_density, squares, _less(cleaned, score**2 / fitted)))


def _explained(tables: Tables, band: Band, fits: _Fits, values: Array) -> Array:
    """S² / (I A) for shapes with these lowest cosines."""
    size, tables = len(values), tables._replace(inverses=tables.inverses[: len(fits.gram)])
    along = _along(fits.gram, _sums(tables, band.regressors[:size, :, None] * values[:, None]))[0]
    information = _less(_sums(tables, values**2), jnp.sum(along**2, 0))
    scores = _sums(tables, values * band.series[:size, None]) - jnp.sum(along * fits.along, 0)
    return stored(jnp.minimum(scores**2 / (information * fits.squares[:, None]), 1))


def _skewed(band: Band, settings: Settings) -> Array:
    """Skewed noise of a moving scale feigns a change away from its long tail, where its scale is large.

    A step leaves the scale alone, and a change by a factor goes towards the tail. Neither counts here.
    """
    skew, spread = (band.bias / settings.skewness**2) ** 2, (band.scale_spread / settings.scale_spread) ** 2
    return skew / (1 + skew) * spread / (1 + spread)


def likelihoods(
    tables: Tables, band: Band, shapes: Shapes, season_df: Array, settings: Settings
) -> Likelihoods:
    """For a tile. A fitted season has used `season_df` degrees of freedom."""
    fits, c = _fits(tables, band), settings.size_prior
    free = band.used.sum(0) - len(band.outside) + jnp.trace(band.outside)
    df = stored(jnp.maximum(free * (1 - season_df / tables.n), 2))
    unit, count = jax.lax.stop_gradient(fits.squares.min(0)), len(tables.spectra)
    null, evident = stored((jnp.log(fits.squares / unit), jnp.log(fits.evident[:count] / unit)))
    others = fits.log_density[count:] * (df / free) - df * null[count:] / 2
    fits, null = fits.first(count), null[:count]

    values = stored(shapes.values * band.used[: len(shapes.values), None])
    explained = _explained(tables, band, fits, values)
    least = stored(1 - c / (1 + c) * largest(explained, 1))
    # Only shapes that leave about as little as the best one count, so a short series gives the logarithm.
    left = 1 - c / (1 + c) * explained
    z = (left - least[:, None]) / (left + least[:, None])
    worse = stored(2 * z * (1 + z**2 * (1 / 3 + z**2 / 5)))
    joint = stored(jnp.exp(shapes.log_prior - df / 2 * worse) + _NEGLIGIBLE)
    best, totals = stored((jnp.log(least), joint.sum(1)))

    # The sizes of the fitted changes each take a degree of freedom: a prior with tails that fit any size.
    sizes = jnp.minimum(band.changes, df - 1) * (null - evident)
    each = stored([-df * null / 2, jnp.log(totals) - df * (null + best) / 2, -(df * evident + sizes) / 2])
    # The whole likelihood is tempered by the season's share, or the scale of a spectrum would count.
    logs = stored(stored(jnp.stack(each)) + fits.log_density * (df / free))
    peaks, zero = jax.lax.stop_gradient(logs.max(1)), 0 * df
    relative = stored(jnp.exp(logs - peaks[:, None]) + _NEGLIGIBLE)
    typical = best + stored(summed(joint * worse, 1)) / totals
    log_scales = stored(stored(jnp.stack([null, null + typical, evident])) + stored(jnp.log(unit / df)))
    energy = stored(summed(stored(jnp.exp(shapes.log_prior)) * values**2, 1) + resolution(df))
    level = stored(jnp.log(applied(tables.spectra[:, : len(energy)], energy) / energy.sum(0)))
    faint = shapes.inflation[0], shapes.inverse_df[0]
    if len(shapes.inflation) > 1:
        shares = summed(joint * stored(relative[1] / totals)[:, None], 0) / relative[1].sum(0)
        faint = jnp.sum(shares * shapes.inflation, 0), jnp.sum(shares * shapes.inverse_df, 0)
    factor, inverse_df = inflation(tables, band, band.fitted[:, None], settings)
    costs = jnp.stack([zero, zero + math.log1p(c) / 2, band.penalty])
    return Likelihoods(
        relative,
        peaks - peaks[0],
        log_scales,
        relative * (log_scales + level),
        costs,
        jnp.stack([zero + 1, faint[0], factor[0]]),
        jnp.stack([zero, faint[1], inverse_df[0]]),
        df,
        _skewed(band, settings),
        band.changes,
        logs[0] - peaks[0],
        explained,
        against_walk(peaks + jnp.log(relative.sum(1)), costs, band.changes, others),
    )


# Keeps a division finite.
_LEAST_DOUBT = 1e-4


class Posterior(NamedTuple):
    log_ratio: Array  # of the average likelihood with a change to that without
    log_several: Array  # the same for the fitted changes if they are several, and otherwise -inf
    change_weight: Array  # the probability of a change
    joint: Array  # (3, G), that of each hypothesis with each spectrum
    log_level: Array  # the mean of the log spectrum, at the frequencies of the faint changes

    def towards(self, other: "Posterior", share: Array) -> "Posterior":
        """With what a test reads moved this `share` of the way to `other`."""
        ours, theirs = (
            jnp.stack(
                [fit.log_ratio, jnp.where(jnp.isinf(fit.log_several), 0, fit.log_several), fit.log_level]
            )
            for fit in (self, other)
        )
        ratio, several, level = ours + share * (theirs - ours)
        several = jnp.where(jnp.isinf(self.log_several), self.log_several, several)
        return self._replace(log_ratio=ratio, log_several=several, log_level=level)


def posterior(found: Likelihoods, weights: Array, odds: float = 1.0) -> Posterior:
    """`weights` (2, 3, G) are the priors for plain noise, and for skewed noise whose scale moves.

    The prior `odds` of each kind of change move the posterior, but not the ratios.
    """

    def mixed(plain: Array, skewed: Array) -> Array:
        return plain + found.skewed * (skewed - plain)

    def summed(terms: Array) -> Array:
        return mixed(*matmul(terms[:, None], weights.transpose(1, 2, 0))[:, 0].T)

    totals = summed(found.relative)
    gains = (found.peaks + jnp.log(totals / totals[0])) / found.inflation
    # Where the variance of a score is itself in doubt, its evidence grows as that of a t statistic.
    doubt = 2 * found.inverse_df + _LEAST_DOUBT
    log_odds = jnp.where(gains > 0, jnp.log1p(doubt * jnp.maximum(gains, 0)) / doubt, gains) - found.costs
    shares = stored(jax.nn.softmax(log_odds + np.log([1, odds, odds]).astype(log_odds.dtype)))
    return Posterior(
        jax.nn.logsumexp(log_odds[1:]),
        jnp.where(found.changes > 1, log_odds[2], -jnp.inf),
        shares[1:].sum(),
        (shares / totals)[:, None] * found.relative * mixed(*weights),
        jnp.sum(shares * summed(found.levels) / totals),
    )

"""The posterior of some coefficients of a regression, under the noise model.

Given a spectrum and flat priors, they have a t law about their generalised least squares fit. Over the table
of spectra that is a mixture, weighted by the restricted likelihood. The band has the lowest cosines. What the
regressors have beyond it counts as if the spectrum stayed at the level of its upper half.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.laws.student import Mixture
from hetcp_jax.core.noise.band import cosines_used, end_leak
from hetcp_jax.core.noise.learnt import LearntPrior
from hetcp_jax.core.noise.local import autocorrelation, cautious_weights, clipped_jumps, variance_profile
from hetcp_jax.core.noise.settings import DEFAULTS
from hetcp_jax.core.noise.spectra import SPECTRA, band_spectra
from hetcp_jax.core.noise.spikes import find_spikes, untilted
from hetcp_jax.core.noise.tables import Cosines, band_room
from hetcp_jax.core.noise.whittle import WEIGHTS
from hetcp_jax.core.numerics.arrays import masked, matmul, resolution, safe_divide, safe_sqrt
from hetcp_jax.core.numerics.linalg import orthogonalize, sweep, unexplained

# A short series needs all its cosines to tell independent noise from an autoregression.
WIDE = dataclasses.replace(DEFAULTS, band_share=1.0)
# Independent noise, the first spectrum, has this many times the weight of each autoregression. At equal
# weights those would widen its intervals so much that it had half its false alarms, and far less power.
_INDEPENDENT = 8.0
_PRIOR = WEIGHTS[: len(SPECTRA)] * np.where(np.arange(len(SPECTRA)) == 0, _INDEPENDENT, 1)


class Effects(NamedTuple):
    """The law of k coefficients, under each of G spectra."""

    log_weights: Array  # (G,)
    centres: Array  # (k, G)
    covariances: Array  # (k, k, G), the squared scales of the t laws
    df: Array

    def marginal(self, which: Array | int) -> Mixture:
        scales = jnp.sqrt(self.covariances[which, which])
        return Mixture(self.log_weights, self.centres[which], scales, self.df)

    def towards(self, other: "Effects", share: Array) -> "Effects":
        """A law that lies this `share` of the way to the `other`."""
        between = jax.tree.map(lambda ours, theirs: (1 - share) * ours + share * theirs, self, other)
        return between._replace(log_weights=jax.nn.log_softmax(between.log_weights))

    def log_pvalue(self) -> Array:
        """For all of one or two being zero."""
        if len(self.centres) == 1:
            return self.marginal(0).log_pvalue()
        (a, b), ((aa, ab), (_, bb)) = self.centres, self.covariances
        distance = a**2 / aa + (b - a * ab / aa) ** 2 / (bb - ab**2 / aa)
        return jnp.minimum(
            jax.nn.logsumexp(self.log_weights - self.df / 2 * jnp.log1p(distance / self.df)), 0
        )


class Spectral(NamedTuple):
    """For orthonormal regressors, of which the last k are asked about."""

    log_likelihoods: Array  # (G,)
    shifts: Array  # (k, G), from the weighted fit
    covariances: Array  # (k, k, G)
    df: Array
    spectra: Array  # (G, M), scaled to the residuals, and zero beyond the band
    scales: Array  # (G,), the factors that scale them
    levels: Array  # (G,), beyond the band, and scaled as well


def under_each_spectrum(
    z: Array, columns: Array, count: int, n: Array, used: Array, summed: Array | None = None
) -> Spectral:
    """`z` is what the `columns` leave. Dependent ones are zero. See `band_spectra` for `summed`."""
    basis, p, tiny = Cosines.for_series(z, n, band_room(z.size, WIDE)), len(columns), resolution(n) ** 0.5
    coordinates = basis.of(jnp.vstack([columns / jnp.sqrt(n), z])) * used[None]
    inside, series, present = coordinates[:-1], coordinates[-1], jnp.any(columns != 0, 1).astype(n.dtype)
    outside = jnp.diag(present) - matmul(inside, inside.T)
    df = jnp.maximum(used.sum() - present.sum() + jnp.trace(outside), 2)

    spectra = band_spectra(SPECTRA, n, basis.size, summed)
    inverse, upper = used[:, None] / spectra.T, jnp.where(2 * jnp.cumsum(used) > used.sum(), used, 0)
    # The level beyond the band is at least what the residuals have there.
    beyond = (jnp.sum(z**2) - jnp.sum(series**2)) / jnp.maximum(n - present.sum() - df, df)
    level = jnp.maximum(matmul(spectra, upper) / upper.sum(), beyond * df / matmul(series**2, inverse))
    # The scale comes from the band alone, and the coefficients from all of the series.
    rows, scores = jnp.vstack([coordinates, series]), -matmul(inside, series)
    rest = jnp.pad(outside + tiny * jnp.eye(p, dtype=n.dtype), (0, 2)).at[-1, :p].set(scores)
    table = (
        matmul(rows[:, None] * rows[None], inverse)
        + rest.at[:p, -1].set(scores)[..., None] / level[None, None]
    )
    swept, pivots = sweep(table, p, 0 * n)
    leak = end_leak(jnp.sum(z**2), autocorrelation(z, n), n)
    squares = jnp.maximum(swept[p, p], tiny * table[p, p]) + leak * inverse.sum(0)
    determinants = matmul(jnp.log(spectra), used) + jnp.trace(outside) * jnp.log(level)
    determinants += matmul(present, jnp.log(jnp.where(pivots > 0, pivots, 1)))
    return Spectral(
        -(determinants + df * jnp.log(squares)) / 2,
        swept[p - count : p, -1],
        -swept[p - count : p, p - count : p] * (squares / df)[None, None],
        df,
        spectra * used[None] * (squares / df)[:, None],
        squares / df,
        level * squares / df,
    )


def _weights(residuals: Array, jumps: Array, n: Array) -> Array:
    """Skewed noise is loud just where it is off its mean, so weights would bias it. They are flattened."""
    weights = cautious_weights(residuals, n, jumps)
    z = residuals * safe_sqrt(weights)
    z = masked(z - z.sum() / n, n)
    skewness = n * jnp.sum(z**3) ** 2 / (jnp.sum(z**2) + resolution(z)) ** 3
    return masked(jnp.where(weights > 0, weights, 1) ** (1 / (1 + skewness**2)), n)


def _sandwich(shapes: Array, leftover: Array, n: Array) -> tuple[Array, Array]:
    """A factor for the `leftover` variance where the `shapes` lie, and the inverse of its df."""
    shares = shapes**2 / n
    factor = jnp.maximum(matmul(shares, leftover) * n / leftover.sum(), 1)
    return factor, jnp.max(jnp.sum(shares**2, 1)) - 1 / n


def across_gap(variances: Array, spectra: Array, n: Array, gap: Array) -> Array:
    """What a `gap` of so many steps adds to the `variances` of a step: the noise has moved on meanwhile.

    That matters as far as the step rests on the one jump at its date.
    """
    angles = jnp.arange(spectra.shape[1], dtype=n.dtype) * (jnp.pi / n)
    one, all_ = (
        4 / n * matmul(spectra, jnp.sin(jnp.minimum(lag * angles, jnp.pi) / 2) ** 2) for lag in (1, gap)
    )
    return jnp.minimum(variances / one, 1) ** 2 * jnp.maximum(all_ - one, 0)


class Noisy(NamedTuple):
    """A series, with its spikes and its local scale."""

    calm: Array  # without the spikes
    excess: Array  # what is kept of them. As in a test, each has a bounded size and brings its own variance
    roots: Array  # of the weights
    leftover: Array  # the variance that the weights leave at each value, unsmoothed and up to a factor
    n: Array
    distinct: Array  # the number of its runs of equal values
    gap: Array  # the time between the two values at a step's date; 1 if the first effect is no step

    @classmethod
    def of(cls, y: Array, basis: Array, n: Array, distinct: Array, gap: Array) -> "Noisy":
        """As the residuals on an orthogonal `basis` show them."""
        residuals = untilted(y, basis, n)
        spikes = find_spikes(residuals, n)
        calm = y - residuals + spikes.calm
        residuals = unexplained(calm, basis, n)
        jumps = clipped_jumps(residuals, n)
        weights = _weights(residuals, jumps, n)
        leftover = variance_profile(jumps, n) * weights
        return cls(calm, spikes.kept - spikes.calm, safe_sqrt(weights), leftover, n, distinct, gap)


def prior_weights(learnt_prior: LearntPrior | None, n: Array) -> Array:
    prior = jnp.asarray(_PRIOR / _PRIOR.sum(), n.dtype)
    if learnt_prior is None:
        return prior
    learnt, trust = learnt_prior.at(n)
    return prior + trust * (learnt - prior)


def posterior_of_effects(series: Noisy, columns: Array, count: int, prior: Array) -> Effects:
    """For the last `count` of the regressors, which are the rows of `columns`."""
    calm, excess, roots, leftover, n, distinct, gap = series
    weighted, transform, _ = orthogonalize(columns * roots[None], n)
    z, shapes = unexplained(calm * roots, weighted, n), weighted[-count:]
    found = under_each_spectrum(z, weighted, count, n, cosines_used(distinct, n, z.size, WIDE))
    factors, inverse_df = _sandwich(shapes, leftover, n)

    units = transform[-count:, -count:].T / jnp.sqrt(n)
    centres = found.shifts + matmul(shapes, roots * (calm + excess))[:, None] / jnp.sqrt(n)
    pulls = shapes * (roots * excess)[None] / jnp.sqrt(n)
    inflated = found.covariances * jnp.sqrt(factors[:, None] * factors[None])[..., None]
    inflated += matmul(pulls, pulls.T)[..., None]
    covariances = jnp.einsum("ia,abg,jb->ijg", units, inflated, units, precision="highest")
    variance = jnp.sum(safe_divide(shapes[0], roots) ** 2) / n
    covariances = covariances.at[0, 0].add(across_gap(covariances[0, 0], found.spectra * variance, n, gap))
    log_weights = jax.nn.log_softmax(found.log_likelihoods + jnp.log(prior))
    return Effects(log_weights, matmul(units, centres), covariances, 1 / (1 / found.df + inverse_df))

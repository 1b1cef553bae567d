"""The null laws of the statistics under the noise model.

Were the posterior's spectrum the true one, a quadratic statistic would be a weighted sum of chi-squares.
Its tail under that law is then corrected for the error in the estimate: as a t statistic for the error
in the variance profile, and by a simulated table for the rest, which hardly depends on the true spectrum.
"""

import functools
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.laws.basis import cosine_basis
from hetcp_jax.core.laws.calibration import TabulatedLaw, tabulated_law
from hetcp_jax.core.laws.chi2 import invert_tail
from hetcp_jax.core.laws.covariance import covariance
from hetcp_jax.core.laws.families import ChiSquareLaw, InvertedSample, Law
from hetcp_jax.core.laws.kernel import kernel_eigenvalues
from hetcp_jax.core.laws.solvers import rule_for
from hetcp_jax.core.models.sample import Sample
from hetcp_jax.core.noise.band import band_size
from hetcp_jax.core.noise.estimate import NoiseEstimate
from hetcp_jax.core.noise.shapes import END_EFFECT
from hetcp_jax.core.numerics.arrays import (
    masked,
    matmul,
    outer,
    positions,
    resolution,
    safe_divide,
    safe_sqrt,
    stored,
)
from hetcp_jax.options import Options

# Cosines whose part of the statistic is tested: 95% of the mean of CM. The rest is taken as observed, since
# its law would depend on the spectrum at frequencies that say nothing about a change.
TESTED = 12
# The more the posterior is in doubt, the more its slow spectra raise it. Its log is lowered by this over its
# degrees of freedom, which evens out the level between white and persistent noise.
_SHRINKAGE = 0.35
# The squares of neighbouring jumps share values, which raises the variance of their sum by about this.
_PROFILE_ERROR = 1.4
# The variance, per `skew_bias`, of a shift in proportion to σ. A sample of skewed noise that lacks its
# rare large values has such a shift, and does not show it in its jumps.
_SKEW_SHIFT = 0.7
# The sum of squared shares of the variance profile when it holds one outlier and nothing else.
_OUTLIER = 3 / 8


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CorrectedLaw:
    """The law under the estimated noise, with its tail corrected for the error of the estimate."""

    estimated: ChiSquareLaw
    inverse_df: Array
    table: TabulatedLaw

    def evidence(self, value: Array) -> Array:
        """What the table is read at: the log odds against a tail that falls as Student's."""
        surprise = jnp.maximum(-self.estimated.log_sf(value), resolution(value))
        surprise = jnp.log1p(2 * self.inverse_df * surprise) / (2 * self.inverse_df)
        return surprise + jnp.log(-jnp.expm1(-surprise))

    def log_sf(self, value: Array) -> Array:
        return self.table.log_sf(self.evidence(value))

    def isf(self, alpha: Array) -> Array:
        surprise = jnp.expm1(2 * self.inverse_df * jax.nn.softplus(self.table.isf(alpha)))
        unit = jnp.abs(self.estimated.shift) + self.estimated.weights.max()
        return invert_tail(self.estimated.log_sf, -surprise / (2 * self.inverse_df), unit)


@functools.cache
def _coupling_root(functional: str) -> np.ndarray:
    """R such that the statistic is |R √g Y|² in the cosines Y, whose CUSUMs are multiples of sin(πjt)."""
    nodes, widths = np.polynomial.legendre.leggauss(4 * TESTED)
    t = (nodes + 1) / 2
    sines = np.sin(np.pi * np.outer(np.arange(1, TESTED + 1), t))
    if functional == "VS":
        sines -= (sines @ widths / 2)[:, None]
    return np.linalg.cholesky((sines * widths / (t * (1 - t) if functional == "AD" else 1)) @ sines.T).T


def _profile_error(profiles: Array, scales: Array, n: Array) -> tuple[Array, Array]:
    """The inverse degrees of freedom of the statistic's variance, relative to that of the divided noise.

    Also, for each channel, one over the number of values that carry that variance.
    """
    t = (positions(profiles) - 0.5) / n
    reach = profiles * (t**3 + (1 - t) ** 3)[None]  # what each value adds to the mean of CM
    divided = safe_divide(profiles, scales**2)
    shares = [terms / terms.sum(-1, keepdims=True) for terms in stored((reach, divided))]
    error = _PROFILE_ERROR * jnp.sum(stored(shares[0] - shares[1]) ** 2) / len(profiles)
    return error, jnp.sum(stored(shares[0]) ** 2, -1, keepdims=True)


def corrected_law(
    sample: Sample, noise: NoiseEstimate, value: Array, options: Options
) -> tuple[CorrectedLaw, Array]:
    """The law of a quadratic statistic whose observed value is `value`, and its chi-square weights."""
    n, model, count = sample.n, noise.model, len(sample.channels)
    moving = options.row.statistic == "quadratic"
    assert noise.profile is not None
    profile = noise.profile if moving else masked(jnp.ones_like(sample.residuals), n)
    profiles = sample.multipliers**2 * profile[None]
    white, basis = sample._replace(residuals=safe_sqrt(profile)), cosine_basis(profile, n, TESTED)
    unit = 1 if moving else noise.variances.mean()
    balance, inverse_df = jnp.asarray(noise.channel_weights)[:, None] / unit, band_size(n) ** -0.5

    spectrum = model.spectrum[:, jnp.minimum(jnp.arange(1, TESTED + 1), model.spectrum.shape[1] - 1)]
    level = model.mean_variance * jnp.exp(-_SHRINKAGE / model.df)
    gain = spectrum * balance * (level * n / profiles.sum(-1))[:, None]
    if moving:
        error, concentration = _profile_error(profiles, model.scale, n)
        # A few values cannot cancel each other out. Their gain rises to that of white noise, which is 1/4.
        few = jnp.minimum(END_EFFECT * concentration + (concentration / _OUTLIER) ** 4, 1)
        gain += few * jnp.maximum(balance / 4 - gain, 0)
        # In persistent noise this error is small beside that of the spectrum.
        inverse_df += error * (1 - jnp.maximum(model.autocorrelation.mean(), 0))
    spread = jnp.sqrt(gain).ravel()
    matrix = covariance(white, basis, white.increments()) * outer(spread, spread)
    if moving:
        shifts = basis.project(model.scale) * jnp.sqrt(spectrum * balance / n)
        blocks = (_SKEW_SHIFT * model.skew_bias)[:, None, None] * outer(shifts, shifts)
        matrix += jax.scipy.linalg.block_diag(*blocks)

    roots = _coupling_root(options.row.functional).astype(n.dtype) * jnp.sqrt(basis.weights)[None]
    observed = jnp.sum(balance * matmul(basis.project(sample.channels), roots.T) ** 2)
    roots = jax.scipy.linalg.block_diag(*[roots] * count)
    weights = jnp.maximum(kernel_eigenvalues(matmul(matmul(roots, matrix), roots.T)), 0)
    estimated = ChiSquareLaw(weights, value - observed, None, rule_for(options, weights))
    return CorrectedLaw(estimated, inverse_df, tabulated_law(options.row.functional, n)), weights


def automatic_law(
    sample: Sample, noise: NoiseEstimate, value: Array, options: Options, key: Array | None
) -> tuple[Law, Array]:
    """The law under lrv="auto". Its matrices are small, so "dense" only integrates more finely."""
    law, weights = corrected_law(sample, noise, value, options)
    if key is None or options.solver != "monte_carlo":
        return law, weights
    return InvertedSample(law, jax.random.uniform(key, (options.draws,), value.dtype)), weights


def likelihood_ratio_law(
    sample: Sample, noise: NoiseEstimate, value: Array, options: Options, key: Array | None
) -> tuple[Law, Array]:
    """The law of the log likelihood ratio, which has no weights."""
    return tabulated_law(options.method, sample.n), jnp.zeros(0, value.dtype)

"""The null laws under the noise model. `bench/noise_tables.py` writes their tables to `null_laws.csv`.

A quadratic statistic is a weighted sum of chi-squares, with the paper's kernel times the posterior's level
of the spectrum. That tail is then corrected for the error in the estimates: as a t statistic is, and by a
simulated table for the rest. The weights of the spectra make that table hold for every kind of noise.
"""

import csv
import functools
import math
from dataclasses import dataclass, replace
from importlib import resources
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.laws.basis import cosine_basis, covariance, kernel_eigenvalues
from hetcp_jax.core.laws.normal import normal_log_odds, normal_score
from hetcp_jax.core.laws.solvers import InvertedSample, Law
from hetcp_jax.core.models.fit import Sample
from hetcp_jax.core.noise.estimate import NoiseEstimate
from hetcp_jax.core.noise.learnt import LearntPrior
from hetcp_jax.core.noise.likelihood import Likelihoods, Posterior
from hetcp_jax.core.noise.settings import DEFAULTS, Settings
from hetcp_jax.core.noise.spectra import learnt_against_walk
from hetcp_jax.core.noise.tables import band_size
from hetcp_jax.core.numerics.arrays import at_length, in_precision, masked, matmul, outer, resolution
from hetcp_jax.core.numerics.compiler import stored
from hetcp_jax.options import Options


@functools.cache
def _table(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tail probabilities, the lengths, and a row of quantiles for each length."""
    header, *rows = csv.reader(
        resources.files(__package__).joinpath("null_laws.csv").read_text().splitlines()
    )
    numbers = np.array([row[1:] for row in rows if row[0] == name], float)
    return np.array(header[2:], float), numbers[:, 0], numbers[:, 1:]


def _polyline(x: Array, knots: Array, values: Array) -> Array:
    """Linear between the knots, and with slope 1 beyond them."""
    passed = jnp.clip((x - knots[:-1]) / jnp.diff(knots), 0, 1)
    outside = jnp.minimum(x - knots[0], 0) + jnp.maximum(x - knots[-1], 0)
    return values[0] + jnp.sum(passed * jnp.diff(values)) + outside


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TabulatedLaw:
    """The law of a measure of evidence on the scale of log odds, from its quantiles.

    Beyond the table the odds against p grow as exp(evidence), the rate that Markov's inequality gives a
    likelihood ratio. The simulated tails fall faster than that, so the far tail errs on the safe side.
    """

    quantiles: Array
    log_odds: Array  # log((1 - p) / p) at each

    def log_odds_at(self, value: Array) -> Array:
        return _polyline(value, self.quantiles, self.log_odds)

    def value_at(self, log_odds: Array) -> Array:
        return _polyline(log_odds, self.log_odds, self.quantiles)

    def log_sf(self, value: Array) -> Array:
        return jax.nn.log_sigmoid(-self.log_odds_at(value))

    def isf(self, alpha: Array) -> Array:
        return self.value_at(-jax.scipy.special.logit(alpha))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BesideWalk:
    """The law under stationary noise, with no p-value below that for the hypothesis of a random walk.

    A `departure` refutes both, so no p-value is above its own.
    """

    stationary: TabulatedLaw
    most: Array  # the log odds against the walk's p-value
    observed: Array
    departure: Array  # -log p

    def log_sf(self, value: Array) -> Array:
        log_odds = jnp.minimum(self.stationary.log_odds_at(value), self.most)
        return jnp.minimum(jax.nn.log_sigmoid(-log_odds), -self.departure)

    def isf(self, alpha: Array) -> Array:
        """At a level where the walk stands, it is raised by all the evidence that the walk takes away.

        Where the departure rejects, it is at most the observed value.
        """
        needed = -jax.scipy.special.logit(alpha)
        excess = jnp.maximum(self.stationary.log_odds_at(self.observed) - self.most, 0)
        value = self.stationary.value_at(needed + jnp.where(self.most < needed, excess, 0))
        spare = self.departure + jnp.log(alpha)
        return jnp.where((spare > 0) & (value >= self.observed), self.observed - spare, value)


def tabulated_law(name: str, n: Array, learnt_prior: LearntPrior | None = None) -> TabulatedLaw:
    """The law in the table's rows `name`, interpolated in log N, and moved towards that of learnt noise."""
    tails, *rows = _table(name)
    quantiles = at_length(rows[0], rows[1], n)
    if learnt_prior is not None:
        quantiles += learnt_prior.at(n)[1] * (at_length(*_table(f"{name} learnt")[1:], n) - quantiles)
    return TabulatedLaw(quantiles, jnp.asarray(np.log((1 - tails) / tails), n.dtype))


# Cosines whose part of the statistic is tested: 93% of the mean of CM. The rest is taken as observed, since
# its law would depend on the spectrum at frequencies that say nothing about a change.
_TESTED = 8
# Chernoff's bound is replaced by its tangent at this many times the mean.
_TANGENT = 32.0


class Estimated(NamedTuple):
    """The statistic under the estimated noise: `shift`, plus a multiple of a chi-square.

    That has the `mean` and the variance of the weighted sum (Satterthwaite), and a normal cube root (Wilson
    and Hilferty). So no eigenvalue is needed. Far out that tail falls too slowly, and Chernoff's bound on
    the weighted sum takes over.
    """

    shift: Array
    mean: Array
    spread: Array  # the standard deviation of the cube root of the part that is tested, over its mean

    @classmethod
    def of(cls, shift: Array, mean: Array, squares: Array) -> "Estimated":
        """From the sum of the `squares` of the weights, each over their sum, the `mean`."""
        return cls(shift, mean, jnp.sqrt(2 / 9 * squares))

    @property
    def _decay(self) -> Array:
        """Half the inverse of the root of the squares, which no weight exceeds."""
        return 1 / (math.sqrt(18) * self.spread)

    def surprise(self, tested: Array) -> Array:
        """-log p, for the statistic less its `shift`."""
        ratio = jnp.clip(tested / self.mean, resolution(tested), 1 / resolution(tested) ** 2)
        near = jax.nn.softplus(normal_log_odds((jnp.cbrt(ratio) - 1) / self.spread + self.spread))
        return jnp.maximum(near, self._decay * (ratio * (1 - 1 / _TANGENT) - math.log(_TANGENT)))

    def value(self, surprise: Array) -> Array:
        z = normal_score(-surprise)
        near = jnp.maximum(1 + (z - self.spread) * self.spread, 0) ** 3
        far = (surprise / self._decay + math.log(_TANGENT)) / (1 - 1 / _TANGENT)
        return self.shift + self.mean * jnp.minimum(near, far)


def evidence(surprise: Array, several: Array, inverse_df: Array) -> Array:
    """What the table is read at: the log odds against a tail that falls as Student's.

    `surprise` is -log p under the estimated noise. Steps up and down cancel in a CUSUM, so the log odds of
    `several` fitted changes count beside it.
    """
    surprise = jnp.maximum(jnp.logaddexp(surprise, several), resolution(surprise))
    surprise = jnp.log1p(2 * inverse_df * surprise) / (2 * inverse_df)
    return surprise + jnp.log(-jnp.expm1(-surprise))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CorrectedLaw:
    """The law under the estimated noise, with its tail corrected for the error of the estimate."""

    kernel: Array  # whose eigenvalues weigh the chi-squares
    estimated: Estimated
    several: Array
    inverse_df: Array
    table: TabulatedLaw | BesideWalk

    def evidence(self, value: Array) -> Array:
        return evidence(self.estimated.surprise(value - self.estimated.shift), self.several, self.inverse_df)

    def log_sf(self, value: Array) -> Array:
        return self.table.log_sf(self.evidence(value))

    def isf(self, alpha: Array) -> Array:
        """It is 0 where the fitted changes reject whatever the statistic is."""
        needed = jnp.expm1(2 * self.inverse_df * jax.nn.softplus(self.table.isf(alpha))) / (
            2 * self.inverse_df
        )
        missing = jax.nn.softplus(self.several) < needed
        surprise = needed + jnp.log1p(-jnp.exp(jnp.where(missing, self.several - needed, -jnp.inf)))
        return jnp.where(missing, self.estimated.value(surprise), 0)


class Kernel(NamedTuple):
    """A quadratic statistic in its lowest cosines, in the units of the sample."""

    observed: Array  # the part of the statistic that lies in them
    calm: Array  # their covariance, where the divided noise of each channel has a spectrum of 1
    spikes: Array  # what the spikes add to it
    inverse_df: Array  # of the error in the two


@functools.cache
def _coupling_root(functional: str) -> np.ndarray:
    """R such that the statistic is |R √g Y|² in the cosines Y, whose CUSUMs are multiples of sin(πjt)."""
    nodes, widths = np.polynomial.legendre.leggauss(4 * _TESTED)
    t = (nodes + 1) / 2
    sines = np.sin(np.pi * np.outer(np.arange(1, _TESTED + 1), t))
    if functional == "VS":
        sines -= (sines @ widths / 2)[:, None]
    return np.linalg.cholesky((sines * widths / (t * (1 - t) if functional == "AD" else 1)) @ sines.T).T


def kernel_of(
    sample: Sample, noise: NoiseEstimate, options: Options, settings: Settings = DEFAULTS
) -> Kernel:
    sample = in_precision(noise.tested(sample), noise.model.profile.dtype)
    n, model, moving = sample.n, noise.model.summary, options.row.statistic == "quadratic"
    profile = noise.model.profile if moving else masked(jnp.ones_like(sample.residuals), n)
    profiles, basis = sample.multipliers**2 * profile[None], cosine_basis(profile, n, _TESTED)
    root = _coupling_root(options.row.functional).astype(n.dtype) * jnp.sqrt(basis.weights)[None]
    roots, weights = (
        jnp.kron(jnp.eye(len(profiles), dtype=n.dtype), root),
        jnp.atleast_1d(noise.channel_weights).astype(n.dtype),
    )

    def of_independent(variances: Array, gains: Array) -> Array:
        spread = jnp.repeat(jnp.sqrt(gains * weights), _TESTED)
        half = matmul(
            covariance(sample, basis, sample.independent(variances)) * outer(spread, spread), roots.T
        )
        return matmul(stored(half.T), roots.T)

    inverse_df = settings.spectrum_error * band_size(n, settings) ** -0.5 + resolution(n) ** 0.5
    if moving:
        inverse_df += settings.profile_error * noise.model.profile_error.mean()
    return Kernel(
        jnp.sum(matmul(basis.project(sample.channels), root.T) ** 2 * weights[:, None]),
        of_independent(profile, model.mean_variance * n / profiles.sum(-1)),
        of_independent(noise.model.spikes, jnp.ones_like(model.mean_variance)),
        inverse_df,
    )


def log_several(fit: Posterior, found: Likelihoods, confirmed: Array, settings: Settings) -> Array:
    """The log odds of several fitted changes, for as much of their size as is `confirmed`."""
    cost, fitted = found.costs[..., 2], jnp.isfinite(fit.log_several)
    gain = jnp.where(fitted, fit.log_several, 0) + cost
    return jnp.where(fitted, jnp.minimum(gain, gain * confirmed**2) - cost - settings.several_cost, -jnp.inf)


def corrected_law(
    sample: Sample, noise: NoiseEstimate, value: Array, options: Options, settings: Settings = DEFAULTS
) -> tuple[CorrectedLaw, Array]:
    """The law of a quadratic statistic whose observed value is `value`, and its chi-square weights."""
    kernel, fit = kernel_of(sample, noise, options, settings), noise.model.posterior
    several = log_several(fit, noise.model.likelihoods, noise.model.confirmed, settings)
    kernel, level, several = in_precision((kernel, fit.log_level, several), value.dtype)
    unit = 1 if options.row.statistic == "quadratic" else noise.variances.mean()
    spread = jnp.repeat(jnp.exp(level / 2), _TESTED)
    matrix = (kernel.calm * outer(spread, spread) + kernel.spikes) / unit
    mean, weights = jnp.trace(matrix), jnp.maximum(kernel_eigenvalues(matrix), 0)
    estimated = Estimated.of(value - kernel.observed / unit, mean, jnp.sum((matrix / mean) ** 2))
    several = several.max() - math.log(len(several))  # each channel has its own chance of them
    table = tabulated_law(options.row.functional, sample.n, sample.learnt_prior)
    return CorrectedLaw(matrix, estimated, several, kernel.inverse_df, table), weights


def _beside_walk(table: TabulatedLaw, observed: Array, sample: Sample, noise: NoiseEstimate) -> BesideWalk:
    ratio = noise.model.likelihoods.against_walk[0].astype(observed.dtype)
    if sample.learnt_prior is not None:
        ratio += learnt_against_walk(*sample.learnt_prior.at(sample.n))
    most = tabulated_law("walk", sample.n).log_odds_at(ratio)
    return BesideWalk(table, most, observed, noise.model.departure.astype(observed.dtype))


def automatic_law(
    sample: Sample, noise: NoiseEstimate, value: Array, options: Options, key: Array | None
) -> tuple[Law, Array]:
    """The law under lrv="auto". It has a closed form, so "dense" is the same as "fast"."""
    law, weights = corrected_law(sample, noise, value, options)
    assert isinstance(law.table, TabulatedLaw)
    law = replace(law, table=_beside_walk(law.table, law.evidence(value), sample, noise))
    if key is None or options.solver != "monte_carlo":
        return law, weights
    return InvertedSample(law, jax.random.uniform(key, (options.draws,), value.dtype)), weights


def likelihood_ratio_law(
    sample: Sample, noise: NoiseEstimate, value: Array, options: Options, key: Array | None
) -> tuple[Law, Array]:
    """The law of the log likelihood ratio, which has no weights."""
    table = tabulated_law(options.method, sample.n, sample.learnt_prior)
    law = _beside_walk(table, value, sample, noise) if options.row.correlated else table
    return law, jnp.zeros(0, value.dtype)

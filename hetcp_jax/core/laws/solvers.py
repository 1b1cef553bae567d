"""Null laws of a statistic, and the three solvers that get them from variance increments."""

from dataclasses import dataclass, field
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.laws.basis import (
    EIGENBASES,
    cosine_basis,
    covariance,
    fit_correction,
    full_basis,
    kernel_eigenvalues,
    kernel_traces,
    path_polynomial_basis,
    polynomial_basis,
    unfitted_covariance,
)
from hetcp_jax.core.laws.chi2 import EXACT, QUICK, Rule, log_tail, weighted_chi2_sample
from hetcp_jax.core.laws.quantiles import inverse_tail
from hetcp_jax.core.models.fit import Increments, Sample
from hetcp_jax.core.noise.estimate import NoiseEstimate
from hetcp_jax.core.numerics.arrays import masked, outer, safe_divide, safe_sqrt
from hetcp_jax.options import Options


class Law(Protocol):
    """A pytree that describes how a statistic is distributed when nothing changed."""

    def log_sf(self, value: Array) -> Array: ...

    def isf(self, alpha: Array) -> Array: ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ChiSquareLaw:
    """shift + Σ w_j χ²₁, plus w χ²(df) if there is a `block` (w, df)."""

    weights: Array
    shift: Array
    block: tuple[Array, Array] | None
    rule: Rule = field(metadata={"static": True})

    def log_sf(self, value: Array) -> Array:
        return log_tail(value - self.shift, self.weights, self.rule, self.block)

    def isf(self, alpha: Array) -> Array:
        return self.shift + inverse_tail(jnp.log(alpha), self.weights, self.rule, self.block)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SampledLaw:
    """Simulated values of the statistic. The observed one counts as one more, so p is never zero."""

    values: Array

    def log_sf(self, value: Array) -> Array:
        count = jnp.sum(self.values > value).astype(value.dtype)
        return jnp.log((count + 1) / (self.values.size + 1))

    def isf(self, alpha: Array) -> Array:
        draws = self.values.size
        rounding = 1 + 4 * jnp.finfo(alpha.dtype).eps
        allowed = jnp.floor(alpha * (draws + 1) * rounding).astype(jnp.int32) - 1
        return jnp.where(allowed < 0, jnp.inf, jnp.sort(self.values)[draws - 1 - allowed])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class InvertedSample:
    """Values simulated from `law` by inversion. Only their tail probabilities need to be drawn."""

    law: Law
    uniforms: Array

    def log_sf(self, value: Array) -> Array:
        return SampledLaw(-self.uniforms).log_sf(-jnp.exp(self.law.log_sf(value)))

    def isf(self, alpha: Array) -> Array:
        tail = -SampledLaw(-self.uniforms).isf(alpha)
        return jnp.where(tail > 0, self.law.isf(jnp.where(tail > 0, tail, alpha)), jnp.inf)


def limit_weights(functional: str, count: int) -> np.ndarray:
    """The first weights of the statistic's limit law under a constant variance."""
    j = np.arange(1.0, count + 1)
    if functional == "AD":
        return 1 / (j * (j + 1))
    return 1 / (np.pi * (j if functional == "CM" else 2 * np.ceil(j / 2))) ** 2


LIMIT_MEANS = {"CM": 1 / 6, "AD": 1.0, "VS": 1 / 12}
# The weights beyond this one add less than 1e-9 of the remainder's variance.
_SUMMED_WEIGHTS = 100_000


def limit_law(weights: Array, functional: str, rule: Rule, channels: int = 1) -> ChiSquareLaw:
    """Complete the leading `weights` of a limit law with its infinitely many small ones.

    Those act as one shifted chi-square variable with the same first three cumulants.
    """
    every = limit_weights(functional, _SUMMED_WEIGHTS)
    head, rest = np.split(every, [len(weights) // channels])
    weight = np.sum(rest**3) / np.sum(rest**2)
    df = channels * np.sum(rest**2) / weight**2
    shift = channels * (LIMIT_MEANS[functional] - head.sum()) - weight * df
    shift, weight, df = (jnp.asarray(value, weights.dtype) for value in (shift, weight, df))
    return ChiSquareLaw(weights, shift, (weight, df), rule)


def matched_law(
    eigenvalues: Array, trace: Array, square_trace: Array, df: Array | None, rule: Rule
) -> ChiSquareLaw:
    """Stretch and complete a truncated spectrum to the mean and the variance of the full one.

    Truncation alone fails when one outlier dominates, because its eigenvalue is spread over every function.
    The mean that is still missing becomes a chi-square term with `df` degrees, or else a constant.
    """

    def stretched(to: Array) -> Array:
        return eigenvalues * safe_sqrt(safe_divide(to, jnp.sum(eigenvalues**2)))

    weights = stretched(square_trace)
    if df is None:
        return ChiSquareLaw(weights, trace - weights.sum(), None, rule)
    weights = stretched(square_trace - (trace - weights.sum()) ** 2 / df)
    return ChiSquareLaw(weights, trace * 0, ((trace - weights.sum()) / df, df), rule)


# The basis and its size per channel, by (functional, correlated): bench/accuracy.py has their errors.
# Lag windows need more, because their increments change sign and the spectrum falls more slowly.
_FAST_BASES = {
    ("CM", False): (cosine_basis, 16),
    ("AD", False): (polynomial_basis, 32),
    ("CM", True): (path_polynomial_basis, 64),
    ("AD", True): (polynomial_basis, 64),
}
# Weights of a limit law that are kept one by one.
_LIMIT_TERMS = 24


def rule_for(options: Options, weights: Array) -> Rule:
    """The quick rule multiplies its factors, which is safe for a few dozen weights."""
    return QUICK if options.solver == "fast" and weights.size <= 64 else EXACT


def _weighted(matrix: Array, weights: Array) -> Array:
    roots = jnp.sqrt(jnp.tile(weights, len(matrix) // len(weights)))
    return matrix * outer(roots, roots)


def _fast_law(sample: Sample, increments: Increments, options: Options) -> ChiSquareLaw:
    functional, correlated = options.row.functional, options.row.correlated
    make, size = _FAST_BASES[functional, correlated]
    basis = make(sample.residuals, sample.n, size)
    unfitted = unfitted_covariance(basis, increments.own)
    # What the basis misses has about as many degrees of freedom as what it sees: few, after a short burst.
    df = None if correlated else jnp.maximum(jnp.trace(unfitted) ** 2 / jnp.sum(unfitted**2), 1)
    kernel = _weighted(unfitted + fit_correction(sample, basis, increments), basis.weights)
    traces, squares = jax.vmap(jax.vmap(lambda w: kernel_traces(w, sample.n, functional)))(increments.own)
    trace, square = jnp.trace(traces), squares.sum()
    if sample.regressors is not None:
        # Regressors overlap with the leading functions, so the traces change by what they change there.
        unfitted = _weighted(unfitted, basis.weights)
        trace, square = trace + jnp.trace(kernel - unfitted), square + jnp.sum(kernel**2 - unfitted**2)
    eigenvalues = kernel_eigenvalues(kernel)
    return matched_law(eigenvalues, trace, square, df, rule_for(options, eigenvalues))


def kernel_law(
    sample: Sample, noise: NoiseEstimate, value: Array, options: Options, key: Array | None
) -> tuple[Law, Array]:
    """The law of an H statistic and its weights: the eigenvalues of the estimated kernel."""
    increments = noise.model
    if options.solver == "fast":
        law = _fast_law(sample, increments, options)
        return law, law.weights
    basis = full_basis(sample.residuals, sample.n, options.row.functional)
    eigenvalues = kernel_eigenvalues(covariance(sample, basis, increments))
    if options.solver == "dense":
        return ChiSquareLaw(eigenvalues, jnp.zeros_like(sample.n), None, EXACT), eigenvalues
    # Padding adds zeros between the positive and the negative eigenvalues; leave them out.
    spare = len(increments.own) * (sample.residuals.size - sample.n).astype(jnp.int32)
    rank = jnp.arange(min(options.terms, eigenvalues.size), dtype=jnp.int32)
    rank = jnp.where(eigenvalues[rank] > -eigenvalues[rank + spare], rank, rank + spare)
    largest = jnp.pad(eigenvalues.at[rank].get(mode="fill", fill_value=0), (0, options.terms - rank.size))
    return SampledLaw(weighted_chi2_sample(key, largest, options.draws)), largest


def _fitted_limit_weights(sample: Sample, levels: Array, functional: str, count: int) -> Array:
    """The leading weights of a limit law, less what the regressors take from them."""
    weights = jnp.asarray(limit_weights(functional, count), sample.n.dtype)
    if sample.regressors is None:
        return weights
    basis = EIGENBASES[functional](sample.residuals, sample.n, count)
    level = sample._replace(residuals=masked(jnp.ones_like(sample.residuals), sample.n))
    matrix = covariance(sample, basis, level.increments())
    # A function that a short series lacks keeps its limit weight, as in the test for the mean.
    matrix += jnp.diag(jnp.tile(basis.weights == 0, len(levels)).astype(matrix.dtype))
    return kernel_eigenvalues(_weighted(matrix, outer(levels, weights).ravel()))


def standard_law(
    sample: Sample, noise: NoiseEstimate, value: Array, options: Options, key: Array | None
) -> tuple[Law, Array]:
    """The law of an S or VS statistic and its weights."""
    functional, levels = options.row.functional, noise.variances / noise.variances.mean()
    if options.solver == "monte_carlo":
        # The paper counts the VS law in pairs of equal weights.
        count = options.terms * (2 if functional == "VS" else 1)
        weights = _fitted_limit_weights(sample, levels, functional, count)
        return SampledLaw(weighted_chi2_sample(key, weights, options.draws)), weights
    weights = _fitted_limit_weights(sample, levels, functional, _LIMIT_TERMS)
    return limit_law(weights, functional, rule_for(options, weights), len(levels)), weights

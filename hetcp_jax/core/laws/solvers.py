"""From variance increments to the null law, by the three solvers."""

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.laws.basis import (
    EIGENBASES,
    cosine_basis,
    full_basis,
    path_polynomial_basis,
    polynomial_basis,
)
from hetcp_jax.core.laws.chi2 import weighted_chi2_sample
from hetcp_jax.core.laws.contour import EXACT, QUICK, Rule
from hetcp_jax.core.laws.covariance import covariance, fit_correction, unfitted_covariance
from hetcp_jax.core.laws.families import ChiSquareLaw, Law, SampledLaw, limit_law, limit_weights, matched_law
from hetcp_jax.core.laws.kernel import kernel_eigenvalues, kernel_traces
from hetcp_jax.core.models.sample import Increments, Sample
from hetcp_jax.core.noise.estimate import NoiseEstimate
from hetcp_jax.core.numerics.arrays import masked, outer
from hetcp_jax.options import Options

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

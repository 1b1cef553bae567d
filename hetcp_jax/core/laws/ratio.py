"""The null law of HCCM and HCAD under lrv="auto". Like a t-test, it allows for the error in the scale.

Let T be the part of the statistic in the first cosines, and D the estimated scale over the true one. The
chance that T / D exceeds t is that of T - t D > 0, a quadratic form in Gaussian coordinates. In the first
account of the noise D shares those coordinates with T. In the second, the fit has made it independent of T.
"""

import functools
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.laws.chi2 import invert_tail
from hetcp_jax.core.laws.contour import Rule, log_tail
from hetcp_jax.core.laws.families import SampledLaw
from hetcp_jax.core.laws.kernel import kernel_eigenvalues
from hetcp_jax.core.noise.auto import COSINES, Noise
from hetcp_jax.core.numerics.arrays import matmul, outer, safe_divide
from hetcp_jax.core.numerics.linalg import cholesky

# Cosines whose part of the statistic is tested: 95% of the mean of CM. The rest is taken as observed, since
# its law would depend on the spectrum at frequencies that say nothing about a change.
TESTED = 12
# Keeps the covariance positive definite in float32 when one outlier dominates, or a trend has been fitted.
_JITTER = 1e-5
# A remainder of D with less weight than this is no remainder.
_LEAST_REST = 1e-6


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RatioLaw:
    """A mixture of two laws of shift + T / D. Matrices act on independent standard normal variables."""

    shift: Array
    log_odds: Array
    numerator: Array  # T in the first account
    denominator: Array  # and the part of D that shares its variables
    weights: Array  # the eigenvalues of T in the second account
    rest: Array  # (2,), the mean of the independent part of D
    freedom: Array  # (2,), and its degrees of freedom
    rule: Rule = field(metadata={"static": True})

    def log_sf(self, value: Array) -> Array:
        positive = value > self.shift
        t = jnp.where(positive, value - self.shift, 1)
        weights = jnp.stack([kernel_eigenvalues(self.numerator - t * self.denominator), self.weights])
        tails = jax.vmap(lambda w, block: log_tail(t * 0, w, self.rule, block))(
            weights, (-t * self.rest / self.freedom, self.freedom)
        )
        mixed = jax.nn.logsumexp(tails + jax.nn.log_sigmoid(jnp.stack([-self.log_odds, self.log_odds])))
        return jnp.where(positive, jnp.minimum(mixed, 0), 0)

    def isf(self, alpha: Array) -> Array:
        return invert_tail(self.log_sf, jnp.log(alpha), jnp.abs(self.shift) + self.weights.max())

    def sample(self, key: Array, draws: int) -> SampledLaw:
        keys, dtype = jax.random.split(key, 3), self.shift.dtype
        second = jax.random.uniform(keys[0], (draws,), dtype) < jax.nn.sigmoid(self.log_odds)
        normals = jax.random.normal(keys[1], (self.weights.size, draws), dtype)
        freedom = jnp.where(second, self.freedom[1], self.freedom[0])
        rest = jax.random.chisquare(keys[2], freedom, dtype=dtype) / freedom

        def form(matrix: Array) -> Array:
            return jnp.sum(normals * matmul(matrix, normals), 0)

        first = form(self.numerator) / (form(self.denominator) + self.rest[0] * rest)
        return SampledLaw(self.shift + jnp.where(second, matmul(self.weights, normals**2) / rest, first))


@functools.cache
def _coupling(functional: str) -> np.ndarray:
    """The statistic as a quadratic form in √g_j Y_j: the CUSUM of cosine j is a multiple of sin(πjt)."""
    if functional == "CM":
        return np.eye(TESTED)
    nodes, widths = np.polynomial.legendre.leggauss(4 * TESTED)
    t = (nodes + 1) / 2
    sines = np.sin(np.pi * np.outer(np.arange(1, TESTED + 1), t))
    return (sines * widths / (t * (1 - t))) @ sines.T


def ratio_law(noise: Noise, value: Array, functional: str, rule: Rule) -> tuple[RatioLaw, Array]:
    """The law of the statistic whose observed value is `value`, and the weights of its numerator."""
    count, dtype = len(noise.coordinates), value.dtype
    coupling, roots = _coupling(functional).astype(dtype), jnp.sqrt(noise.weights[None, :TESTED])
    observed = noise.coordinates[:, :TESTED] * roots
    parts = jnp.sum(observed * matmul(observed, coupling), -1)

    blocks = noise.covariance.reshape(count, COSINES, count, COSINES)
    leading = blocks[:, :TESTED, :, :TESTED].reshape(count * TESTED, -1)
    factor = cholesky(leading + _JITTER * jnp.eye(count * TESTED, dtype=dtype))
    spread = (jnp.sqrt(noise.scale[..., None] * noise.spectrum[..., :TESTED]) * roots[None]).reshape(2, -1)

    def numerator(spread: Array) -> Array:
        scaled = spread[:, None] * factor
        coupled = (
            scaled if functional == "CM" else matmul(np.kron(np.eye(count, dtype=dtype), coupling), scaled)
        )
        return matmul(scaled.T, coupled)

    # Each channel has its own scale, whose error matters as far as the channel makes up the statistic.
    # Observed shares are more uneven than those of other samples as extreme, so they are drawn halfway in.
    shares = (jnp.where(parts.sum() > 0, safe_divide(parts, parts.sum()), 1 / count) + 1 / count) / 2
    diagonal = jnp.diagonal(noise.covariance).reshape(1, count, COSINES) + _JITTER
    terms = noise.used * (shares[None] / jnp.sum(noise.used * diagonal, -1))[..., None]
    shared = terms[0, :, :TESTED].ravel()
    others = terms.at[0, :, :TESTED].set(0)
    rest = jnp.sum(others * diagonal, (1, 2))
    flat = others.reshape(2, -1)
    variance = jnp.sum(outer(flat, flat) * noise.covariance[None] ** 2, (1, 2))
    freedom = jnp.where(rest > _LEAST_REST, safe_divide(rest**2, variance), 1) * noise.kept.mean(-1)

    weights = kernel_eigenvalues(numerator(spread[1]))
    law = RatioLaw(
        value - parts.sum(),
        noise.log_odds,
        numerator(spread[0]),
        matmul(factor.T, shared[:, None] * factor),
        weights,
        rest,
        jnp.maximum(freedom, 0.5),
        rule,
    )
    mean = jnp.trace(law.numerator) * jax.nn.sigmoid(-noise.log_odds) / weights.sum()
    return law, weights * (mean + jax.nn.sigmoid(noise.log_odds))

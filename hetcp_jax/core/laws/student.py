"""Mixtures of Student's t laws, in closed forms that are smooth in the degrees of freedom.

For t on v degrees of freedom, ±√((v - ½) log(1 + t²/v)) is very nearly standard normal.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr, ndtr, ndtri

from hetcp_jax.core.numerics.arrays import safe_divide

_BISECTIONS = 24


def normal_score(t: Array, df: Array) -> Array:
    """The normal value with the tail of `t`."""
    ratio = t**2 / df + jnp.finfo(t.dtype).eps
    return t * jnp.sqrt((1 - 0.5 / df) * jnp.log1p(ratio) / ratio)


def t_quantile(probability: Array, df: Array) -> Array:
    z = ndtri(probability)
    return jnp.sign(z) * jnp.sqrt(df * jnp.expm1(z**2 / (df - 0.5)))


class Mixture(NamedTuple):
    """G laws that share their degrees of freedom."""

    log_weights: Array  # (G,), with the sum 1 once exponentiated
    centres: Array  # (G,)
    scales: Array  # (G,)
    df: Array

    def _scores(self, value: Array) -> Array:
        return normal_score((value - self.centres) / self.scales, self.df)

    def cdf(self, value: Array) -> Array:
        return jnp.sum(jnp.exp(self.log_weights) * ndtr(self._scores(value)))

    def log_pvalue(self) -> Array:
        """Of twice the mass on the rarer side of 0."""
        scores = self._scores(0 * self.df)
        tails = jax.nn.logsumexp(self.log_weights[None] + log_ndtr(jnp.stack([scores, -scores])), 1)
        return jnp.minimum(tails.min() + jnp.log(2 + 0 * self.df), 0)

    def quantile(self, probability: Array) -> Array:
        """By bisection. A last step of Newton's method gives it the gradient of an implicit function."""
        fixed, level = jax.lax.stop_gradient((self, probability))
        own = fixed.centres + fixed.scales * t_quantile(level, fixed.df)

        def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            below = fixed.cdf(middle) < level
            return jnp.where(below, middle, ends[0]), jnp.where(below, ends[1], middle)

        counts = fixed.log_weights > jnp.log(jnp.finfo(own.dtype).eps)
        start = jnp.where(counts, own, jnp.inf).min(), jnp.where(counts, own, -jnp.inf).max()
        root = jax.lax.fori_loop(0, _BISECTIONS, halve, start)[0]
        return root - safe_divide(self.cdf(root) - probability, jax.grad(fixed.cdf)(root))

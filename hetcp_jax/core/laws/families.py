"""Null laws of a statistic. Each gives its log tail and its critical values."""

from dataclasses import dataclass, field
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.laws.chi2 import invert_tail
from hetcp_jax.core.laws.contour import Rule, log_tail
from hetcp_jax.core.numerics.arrays import safe_divide, safe_sqrt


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
        return invert_tail(self.log_sf, jnp.log(alpha), jnp.abs(self.weights).max())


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

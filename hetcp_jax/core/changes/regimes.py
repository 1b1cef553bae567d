"""A regression with its own coefficients in each regime: their fit, their errors, and which of them moved.

The noise is taken for AR(1) with a moving variance, and starts afresh in each regime. The errors are a
sandwich, so they hold where the variance follows the regressors too.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr

from hetcp_jax.core.laws.student import normal_score
from hetcp_jax.core.noise.local import cautious_weights, persistence
from hetcp_jax.core.noise.whittle import leftover_dependence
from hetcp_jax.core.numerics.arrays import masked, matmul, pad_last, positions, safe_divide, safe_sqrt
from hetcp_jax.core.numerics.compiler import stored
from hetcp_jax.core.numerics.linalg import sweep
from hetcp_jax.core.numerics.robust import dither

# Up to so many regimes are summed by products with their indicators, which needs no array of p² N values.
_FEW = 2
# The p-value of a shift is multiplied by this, lest a coefficient be named for the noise that chose the date.
_DATE_CHOICE = 5.0


class Partition(NamedTuple):
    """The regime of each value, among R."""

    numbers: Array
    size: int  # R, which is static

    @property
    def starts(self) -> Array:
        return self.numbers != jnp.roll(self.numbers, 1).at[0].set(-1)

    def sums(self, terms: Array) -> Array:
        """From (..., N) to (..., R)."""
        summed = jax.ops.segment_sum(
            jnp.moveaxis(terms, -1, 0), self.numbers, self.size, indices_are_sorted=True
        )
        return jnp.moveaxis(summed, 0, -1)

    def products(self, rows: Array) -> Array:
        """The inner products of `rows` in each regime; (m, m, R)."""
        if self.size > _FEW:
            return self.sums(rows[:, None] * rows[None])
        return jnp.stack(
            [matmul(jnp.where((self.numbers == r)[None], rows, 0), rows.T) for r in range(self.size)], -1
        )

    def combine(self, columns: Array, coefficients: Array) -> Array:
        """Each value's `columns` times the `coefficients` (p, R) of its regime."""
        terms = columns * coefficients[:, self.numbers]
        return stored(functools.reduce(jnp.add, terms))  # `sum` is far slower


class Solution(NamedTuple):
    coefficients: Array  # (p, R); 0 for a column that depends on those before it in that regime
    inverse: Array  # (p, p, R), of the inner products of the other columns
    used: Array  # (p, R), which those are


def whitened(rows: Array, weights: Array, phi: Array, parts: Partition) -> Array:
    """What AR(1) noise would not predict of each row, over the local scale."""
    starts = parts.starts[None]
    lagged = pad_last(rows[:, :-1], 1, 0)
    return safe_sqrt(weights)[None] * jnp.where(starts, jnp.sqrt(1 - phi**2) * rows, rows - phi * lagged)


def solve(rows: Array, parts: Partition) -> Solution:
    """Least squares of the last of the `rows` on the others."""
    table, p = parts.products(rows), len(rows) - 1
    squares, eps = jnp.diagonal(table).T[:p], jnp.finfo(rows.dtype).eps
    least = eps**0.7 * squares + eps**1.5 * squares.max(0, keepdims=True)
    swept, pivots = sweep(table, p, least)
    return Solution(swept[:p, p], -swept[:p, :p], pivots > 0)


def _sandwiched(outer: Array, inner: Array) -> Array:
    return jnp.einsum("iar,abr,jbr->ijr", outer, inner, outer, precision="highest")


class Regimes(NamedTuple):
    coefficients: Array  # (p, R)
    used: Array
    covariances: Array  # (2, p, p, R): by the sandwich, and if the weights are right
    df: Array  # (R,)
    phi: Array

    def of(self, contrasts: Array) -> tuple[Array, Array]:
        """The estimates of some combinations (k, p) of the coefficients, and their variances; (k, R) each.

        A regime may look quiet by luck, so the larger of the two variances counts.
        """
        variances = jnp.einsum("ka,sabr,kb->skr", contrasts, self.covariances, contrasts, precision="highest")
        return matmul(contrasts, self.coefficients), variances.max(0)

    def shifts(self, contrasts: Array) -> tuple[Array, Array, Array]:
        """After less before each change, with its standard error and their df; (k, R - 1) each."""
        estimates, variances = self.of(contrasts)
        total, doubts = variances[:, 1:] + variances[:, :-1], variances**2 / self.df[None]
        df = safe_divide(total**2, doubts[:, 1:] + doubts[:, :-1])
        return jnp.diff(estimates), safe_sqrt(total), jnp.maximum(df, 1)


def fit_coefficients(y: Array, columns: Array, n: Array, parts: Partition) -> Regimes:
    """For the first `n` values of `y`, which is of order one. The weights follow what a plain fit leaves."""
    rows, counts = masked(jnp.vstack([columns, y]), n), parts.sums(masked(jnp.ones_like(y), n))
    plain, regimes = solve(rows, parts), jnp.sign(counts).sum()
    noise = masked(y - parts.combine(columns, plain.coefficients) + dither(positions(y), n), n)
    weights = cautious_weights(noise, n)
    phi = persistence(noise * safe_sqrt(weights), n, regimes)
    white = whitened(rows, weights, phi, parts)
    found = solve(white, parts)
    z = white[-1] - parts.combine(white[:-1], found.coefficients)
    z += masked(dither(positions(y), n), n)

    ranks = found.used.sum(0, dtype=n.dtype)
    df = jnp.maximum(counts - ranks, 1)
    ratio = leftover_dependence(z, n)
    sandwich = _sandwiched(found.inverse, parts.products(white[:-1] * z[None])) * (counts / df)[None, None]
    modelled = found.inverse * jnp.sum(z**2) / jnp.maximum(n - ranks.sum(), 1)
    return Regimes(found.coefficients, found.used, ratio * jnp.stack([sandwich, modelled]), df, phi)


def identified(columns: Array, contrasts: Array, parts: Partition) -> Array:
    """Whether the `columns` fix each combination (k, p) of their coefficients in each regime; (k, R)."""
    inverse = solve(jnp.vstack([columns, columns[0]]), parts).inverse
    kept = jnp.einsum("ka,abr,bcr->kcr", contrasts, inverse, parts.products(columns), precision="highest")
    lost = jnp.abs(kept - contrasts[..., None]).max(1)
    return lost < jnp.finfo(lost.dtype).eps ** 0.3 * jnp.abs(contrasts).max(1, keepdims=True)


def moved_log_pvalues(shifts: Array, errors: Array, df: Array) -> Array:
    """Two-sided, for each shift being zero, at a date that was chosen to make the shifts large."""
    scores = jnp.abs(normal_score(safe_divide(shifts, errors), df))
    return jnp.minimum(log_ndtr(-scores) + math.log(2 * _DATE_CHOICE), 0)

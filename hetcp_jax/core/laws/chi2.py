"""The law of a weighted sum of chi-square variables: tail, quantile and simulation."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.laws.contour import EXACT, log_tail
from hetcp_jax.core.numerics.arrays import as_float, matmul
from hetcp_jax.options import check_count


def _broadcast(function: Callable[[Array, Array], Array], value: ArrayLike, weights: ArrayLike) -> Array:
    """Apply a function of (scalar, vector) over the leading axes, in the arguments' common float type."""
    value, weights = jnp.asarray(value), jnp.atleast_1d(jnp.asarray(weights))
    if weights.shape[-1] == 0:
        raise ValueError("weights is empty; give at least one weight")
    dtype = as_float(jnp.zeros((), jnp.result_type(value, weights))).dtype
    batch = jnp.broadcast_shapes(value.shape, weights.shape[:-1])
    value = jnp.broadcast_to(value.astype(dtype), batch)
    weights = jnp.broadcast_to(weights.astype(dtype), (*batch, weights.shape[-1]))
    return jnp.vectorize(function, signature="(),(m)->()")(value, weights)


@jax.jit
def weighted_chi2_logsf(q: ArrayLike, weights: ArrayLike) -> Array:
    """log P(Σ w_j χ²₁ > q), finite even where the probability underflows.

    The weights lie along the last axis and may have either sign; other axes broadcast against `q`.

    Examples:
        >>> round(float(weighted_chi2_logsf(2000.0, jnp.ones(2))))  # χ²₂ has the tail exp(-q/2)
        -1000
    """
    return _broadcast(lambda q, weights: log_tail(q, weights, EXACT), q, weights)


@jax.jit
def weighted_chi2_sf(q: ArrayLike, weights: ArrayLike) -> Array:
    """P(Σ w_j χ²₁ > q), with the same relative accuracy in the far tail as in the centre.

    References:
        Imhof (1961) inverts the characteristic function. Here the contour passes through the saddle point.

    Examples:
        >>> round(float(weighted_chi2_sf(5.991, jnp.ones(2))), 3)
        0.05
    """
    return jnp.exp(weighted_chi2_logsf(q, weights))


def invert_tail(log_sf: Callable[[Array], Array], log_p: Array, unit: Array, steps: int = 56) -> Array:
    """The q at which the decreasing function `log_sf` equals `log_p`, differentiated implicitly.

    Bisection on asinh(q / unit) covers both signs and many orders of magnitude at one relative precision.
    """
    reach = -jnp.log(jnp.finfo(log_p.dtype).eps)
    unit = jax.lax.stop_gradient(unit) * jnp.exp(-reach)

    def bisect(excess: Callable[[Array], Array], start: Array) -> Array:
        def halve(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            middle, step = state
            return middle + jnp.where(excess(unit * jnp.sinh(middle)) > 0, step, -step), step / 2

        return unit * jnp.sinh(jax.lax.fori_loop(0, steps, halve, (start, reach))[0])

    def solve_tangent(linear: Callable[[Array], Array], value: Array) -> Array:
        return value / linear(jnp.ones_like(value))

    return jax.lax.custom_root(lambda q: log_sf(q) - log_p, unit * 0, bisect, solve_tangent)


@jax.jit
def weighted_chi2_quantile(p: ArrayLike, weights: ArrayLike) -> Array:
    """The q with P(Σ w_j χ²₁ ≤ q) = p, for p strictly between 0 and 1.

    Examples:
        >>> round(float(weighted_chi2_quantile(0.95, jnp.ones(2))), 2)
        5.99
    """
    return _broadcast(lambda p, weights: _isf(jnp.log1p(-p), weights), p, weights)


@jax.jit
def weighted_chi2_isf(alpha: ArrayLike, weights: ArrayLike) -> Array:
    """The q with P(Σ w_j χ²₁ > q) = alpha: the critical value, accurate however small alpha is.

    Examples:
        >>> round(float(weighted_chi2_isf(0.05, jnp.ones(2))), 2)
        5.99
    """
    return _broadcast(lambda alpha, weights: _isf(jnp.log(alpha), weights), alpha, weights)


def _isf(log_p: Array, weights: Array) -> Array:
    q = invert_tail(lambda q: log_tail(q, weights, EXACT), log_p, jnp.abs(weights).max())
    return jnp.where((log_p < 0) & (log_p > -jnp.inf), q, jnp.nan)


@jax.jit(static_argnames="draws")
def weighted_chi2_sample(key: Array, weights: ArrayLike, draws: int = 10_000) -> Array:
    """Simulate Σ w_j ξ_j² `draws` times. A batch that shares the key shares the normal draws ξ.

    Examples:
        >>> round(float(weighted_chi2_sample(jax.random.key(0), jnp.array([2.0, 1.0])).mean()))
        3
    """
    weights = as_float(weights)
    normals = jax.random.normal(key, (weights.shape[-1], check_count("draws", draws)), weights.dtype)
    return matmul(weights, normals**2)

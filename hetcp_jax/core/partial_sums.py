"""From residuals to the CUSUM process, and from there to the three statistics."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.numerics.arrays import as_float, length, masked, positions, prefix_sum, safe_divide
from hetcp_jax.core.numerics.compiler import summed
from hetcp_jax.options import choose

FUNCTIONALS = ("CM", "AD", "VS")


@jax.jit
def center(x: ArrayLike, *, nobs: ArrayLike | None = None) -> Array:
    """The residuals û = x - mean(x) of the test for a change in the mean.

    Examples:
        >>> center(jnp.array([1.0, 1.0, 3.0, 3.0])).tolist()
        [-1.0, -1.0, 1.0, 1.0]
    """
    x = as_float(x)
    n = length(x, nobs)
    x = masked(x, n)
    # The first mean is only accurate relative to the offset; the second removes what it left.
    for _ in range(2):
        x = masked(x - x.sum(-1, keepdims=True) / n, n)
    return x


def bridge(x: Array, n: Array) -> Array:
    """S_k - (k/N) S_N for the partial sums S of `x`, which must be zero after its first `n` values."""
    sums = prefix_sum(x)
    return masked(sums - jnp.broadcast_to(positions(x) / n, x.shape) * sums[..., -1:], n - 1)


@jax.jit
def cusum(x: ArrayLike, *, nobs: ArrayLike | None = None) -> Array:
    """The CUSUM process Z(k/N) = S_k / √N for k = 1..N, where S_k sums the first k centred values.

    Examples:
        >>> cusum(jnp.array([1.0, 1.0, 3.0, 3.0])).tolist()
        [-0.5, -1.0, -0.5, 0.0]
    """
    residuals = center(x, nobs=nobs)
    n = length(residuals, nobs)
    return bridge(residuals, n) / jnp.sqrt(n)


@jax.jit
def tied_down_cusum(x: ArrayLike, t: ArrayLike) -> Array:
    """The paper's symmetric process S_⌊(N+1)t⌋ / √N at the times `t`; it is zero near both ends.

    Examples:
        >>> tied_down_cusum(jnp.array([1.0, 1.0, 3.0, 3.0]), jnp.array([0.1, 0.5, 0.9])).tolist()
        [0.0, -1.0, 0.0]
    """
    path = jnp.pad(cusum(x), (1, 0))
    steps = jnp.floor(path.size * jnp.asarray(t)).astype(jnp.int32)
    return path[jnp.clip(steps, 0, path.size - 1)]


def time_weights(like: Array, n: Array, functional: str) -> Array:
    """The weight of Z(k/N)² in a statistic: 1, or 1/(t(1 - t)) for AD, and 0 from k = N on."""
    k = positions(like)
    weights = safe_divide(1.0, (k / n) * ((n - k) / n)) if functional == "AD" else jnp.ones_like(k)
    return masked(weights, n - 1)


@jax.jit(static_argnames="functional")
def statistic(path: ArrayLike, functional: str = "CM", *, nobs: ArrayLike | None = None) -> Array:
    """A functional of the CUSUM process `path`, not divided by any variance.

    "CM" (Cramér-von Mises) is the mean of Z², "AD" (Anderson-Darling) the mean of Z²/(t(1 - t)), and
    "VS" the variance of Z.

    References:
        Górecki, Horváth and Kokoszka (2018), Change point detection in heteroscedastic time series.

    Examples:
        >>> float(statistic(cusum(jnp.array([1.0, 1.0, 3.0, 3.0])), "CM"))
        0.375
    """
    functional = choose("functional", functional, FUNCTIONALS)
    path = as_float(path)
    n = length(path, nobs)
    if functional == "VS":
        return jnp.sum(center(path, nobs=nobs) ** 2, -1) / n
    weights = jnp.broadcast_to(time_weights(path, n, functional), path.shape)
    return summed(masked(path, n) ** 2 * weights, -1) / n

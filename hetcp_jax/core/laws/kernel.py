"""The covariance kernel of the CUSUM process under a moving variance: in full, and its two traces."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.numerics.arrays import as_float, length, masked, outer, positions, prefix_sum, stored
from hetcp_jax.core.numerics.linalg import eigvalsh
from hetcp_jax.core.statistics.cusum import time_weights
from hetcp_jax.options import choose

KERNEL_FUNCTIONALS = ("CM", "AD")


def _factors(increments: Array, n: Array) -> tuple[Array, Array, Array, Array]:
    """(b, 1 - t, t, c) such that C_kl = b_k (1 - t_l) + t_k c_l for k ≤ l."""
    k = positions(increments)
    partial = prefix_sum(increments)
    return partial, (n - k) / n, k / n, stored(k / n * stored(partial[-1]) - partial)


@jax.jit(static_argnames="functional")
def kernel_matrix(increments: ArrayLike, functional: str = "CM", *, nobs: ArrayLike | None = None) -> Array:
    """The (N - 1) x (N - 1) matrix C(t_k, t_l) / N, with C(t, s) = b(t ∧ s) - t b(s) - s b(t) + ts b(1).

    b is the running sum of `increments`. For "AD" each index is also divided by √(t(1 - t)). The
    eigenvalues are the weights of the statistic's chi-square law.

    References:
        Górecki, Horváth and Kokoszka (2018), Change point detection in heteroscedastic time series.

    Examples:
        >>> (64 * kernel_matrix(jnp.full(4, 0.25))).round().tolist()  # a constant variance of 1
        [[3.0, 2.0, 1.0], [2.0, 4.0, 2.0], [1.0, 2.0, 3.0]]
    """
    functional = choose("functional", functional, KERNEL_FUNCTIONALS)
    increments = as_float(increments)
    n = length(increments, nobs)
    partial, remaining, t, gap = _factors(masked(increments, n), n)
    roots = jnp.sqrt(time_weights(increments, n, functional) / n)
    b, r, t, c = ((factor * roots)[:-1] for factor in (partial, remaining, t, gap))
    k = positions(b)
    return jnp.where(k[:, None] <= k[None], outer(b, r) + outer(t, c), outer(r, b) + outer(c, t))


def kernel_traces(increments: Array, n: Array, functional: str) -> tuple[Array, Array]:
    """The traces of `kernel_matrix` and of its square, in O(N).

    They are those of diag(increments) M, where M_ij is the inner product of the weighted paths of a unit at i
    and one at j. That is a_i + b_j for i ≤ j, and series of one length share a and b.
    """
    t, weights = positions(increments) / n, time_weights(increments, n, functional) / n
    early, late = weights * t, weights * (1 - t)
    a, passed = prefix_sum(early) - early, prefix_sum(late) - late
    a, b = stored((a, jnp.sum(late * (1 - t)) - passed))
    diagonal, total = increments * (a + b), prefix_sum(increments)
    columns = a**2 * (total[-1] - total + increments) + b * (b * total + 2 * prefix_sum(increments * a))
    return stored(diagonal).sum(), stored(2 * increments * columns - diagonal**2).sum()


@jax.jit
def kernel_eigenvalues(matrix: ArrayLike) -> Array:
    """The eigenvalues of a symmetric matrix, largest first. Negative ones keep their sign.

    Examples:
        >>> kernel_eigenvalues(jnp.diag(jnp.array([1.0, -3.0, 2.0]))).tolist()
        [2.0, 1.0, -3.0]
    """
    return eigvalsh(as_float(matrix))[..., ::-1]

"""Orthogonal regressors, and what is left of a series once they are projected out."""

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import matmul, stored


def negligible(dtype: jnp.dtype) -> float:
    """The share of a column that may be left after a projection and still be only rounding error."""
    return float(jnp.finfo(dtype).eps) ** 0.8


def orthogonalize(columns: Array, n: Array) -> tuple[Array, Array, Array]:
    """Gram-Schmidt on the rows of `columns` (p, N), each of order one.

    Returns rows q with mean square 1, the triangular T with q = T @ columns, and which rows depend on those
    before them. Projecting twice keeps q orthogonal to rounding, however ill-conditioned the design.
    """
    count = len(columns)

    def add(done: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], Array]:
        q, transform = done
        column, recipe = columns[j], (jnp.arange(count) == j).astype(n.dtype)
        for _ in range(2):
            overlap = matmul(q, column) / n
            column, recipe = column - matmul(overlap, q), recipe - matmul(overlap, transform)
        square = jnp.sum(column**2)
        dependent = square <= negligible(n.dtype) ** 2 * jnp.sum(columns[j] ** 2)
        scale = jnp.where(dependent, 0, jax.lax.rsqrt(jnp.where(dependent, 1, square / n)))
        return (q.at[j].set(column * scale), transform.at[j].set(recipe * scale)), dependent

    start = jnp.zeros_like(columns), jnp.zeros((count, count), n.dtype)
    (q, transform), dependent = jax.lax.scan(add, start, jnp.arange(count))
    return q, transform, dependent


def tile_basis(columns: Array, n: Array) -> Array:
    """The rows q of `orthogonalize`, for the columns (p, N, B) of a tile."""
    return jax.vmap(lambda own: orthogonalize(own, n)[0], -1, -1)(columns)


def unexplained(x: Array, q: Array, n: Array) -> Array:
    """The residuals of `x` on the orthogonal rows `q`, each of mean square 1."""
    if len(q) == 1:  # a CPU is slow at a batch of products of two vectors
        return x - q[0] * (stored(q[0] * x).sum() / n)
    return x - matmul(matmul(q, x) / n, q)

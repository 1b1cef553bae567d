"""The eigenvalues of many small symmetric matrices at once, by way of their tridiagonal forms.

LAPACK takes one matrix at a time, and for small ones mostly waits for its own last step. Here the matrices
lie along the last axis, so that each step fills the processor's vector units.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.numerics.arrays import safe_divide, stored


def _tridiagonal(matrices: Array) -> tuple[Array, Array]:
    """Householder's reflections of (m, m, count) matrices: the diagonals, and the squares beside them."""
    at = jnp.arange(len(matrices), dtype=jnp.int32)[:, None]

    def reflect(matrices: Array, k: Array) -> tuple[Array, Array]:
        row = stored(matrices[k])
        below, first = jnp.where(at > k, row, 0), row[k + 1]
        square = jnp.sum(below**2, 0)
        norm = jnp.where(first < 0, -1, 1) * jnp.sqrt(square)
        # A column that is zero to rounding stays. Its squares may have underflowed.
        scale = jnp.where(square > jnp.finfo(row.dtype).eps ** 2, jax.lax.rsqrt(square + norm * first), 0)
        v = stored((below + jnp.where(at == k + 1, norm[None], 0)) * scale[None])
        image = stored(sum((matrices[j] * v[j][None] for j in range(len(v))), jnp.zeros_like(v)))
        w = stored(image - v * jnp.sum(image * v, 0, keepdims=True) / 2)
        return matrices - v[:, None] * w[None] - w[:, None] * v[None], jnp.stack([row[k], square])

    last, found = jax.lax.scan(reflect, matrices, at[:-1, 0])
    return jnp.concatenate([found[:, 0], last[-1, -1:]]), found[:, 1]


def eigenvalues_of_many(matrices: Array) -> Array:
    """Ascending, for (count, m, m) matrices, to within a few rounding errors of the largest. No gradient.

    All are found by bisection: the leading minors of T - x change sign as often as T has eigenvalues below x.
    """
    precision, size = jnp.finfo(matrices.dtype), matrices.shape[-1]
    largest = jnp.abs(matrices).max((1, 2), keepdims=True)
    unit = stored(largest * jnp.linalg.norm(safe_divide(matrices, largest), axis=(1, 2), keepdims=True))
    diagonals, squares = stored(_tridiagonal(stored(safe_divide(matrices, unit).transpose(1, 2, 0))))
    squares = stored(squares + precision.eps**2)  # or all minors after a zero could be zero
    ranks = jnp.arange(size, dtype=unit.dtype)[:, None]
    # Each minor may be a rounding error of the last. So many of those are still above the least float.
    safe = -precision.minexp // precision.nmant - 1

    def halve(x: Array, step: Array) -> tuple[Array, None]:
        last, minor = jnp.ones_like(x), diagonals[:1] - x
        below = (minor < 0).astype(x.dtype)
        for k in range(1, size):
            if k % safe == 0:
                scale = 1 / (jnp.abs(last) + jnp.abs(minor))
                last, minor = last * scale, minor * scale
            last, minor = minor, (diagonals[k][None] - x) * minor - squares[k - 1][None] * last
            below += ((last < 0) != (minor < 0)).astype(x.dtype)
        return x + jnp.where(below > ranks, -step, step), None

    steps = jnp.asarray(0.5 ** np.arange(1, precision.nmant + 1), unit.dtype)
    return jax.lax.scan(halve, jnp.zeros_like(diagonals), steps)[0].T * unit[:, 0]

"""Eigenvalues, factors, solves and projections that are safe in batches. See `compiler` for the danger.

LAPACK takes one matrix at a time, and for small ones mostly waits for its own last step. Here the matrices
lie along the last axis, so that each step fills the processor's vector units.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.numerics.arrays import matmul, safe_divide
from hetcp_jax.core.numerics.compiler import one_by_one_on_cpu, stored, summed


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


# The releases of JAX whose LAPACK binding `_lapack_eigvalsh` has been checked against.
_CHECKED_JAX = (0, 10) <= jax.__version_info__[:2] <= (0, 12)


def _lapack_eigvalsh(matrix: Array) -> Array:
    """JAX always asks LAPACK for eigenvectors too, which triples the time. This is its call without them."""
    from jaxlib import lapack

    like = jax.ShapeDtypeStruct
    call = jax.ffi.ffi_call(
        lapack.prepare_lapack_call("syevd_ffi", matrix.dtype),
        (like(matrix.shape, matrix.dtype), like(matrix.shape[:1], matrix.dtype), like((), np.int32)),
        input_output_aliases={0: 0},
    )
    _, values, failed = call(matrix, mode=np.uint8(ord("N")), uplo=np.uint8(ord("L")))
    # Reading the matrix also tells `shard_map` that the values differ between devices where it does.
    return jnp.where((failed != 0) | jnp.isnan(matrix[0, 0]), jnp.nan, values)


def _cholesky_and_inverse(matrix: Array) -> tuple[Array, Array]:
    root = jnp.linalg.cholesky(matrix)
    identity = jnp.broadcast_to(jnp.eye(root.shape[-1], dtype=root.dtype), root.shape)
    return root, jax.lax.linalg.triangular_solve(root, identity, left_side=True, lower=True)


_eigh = one_by_one_on_cpu(lambda a: tuple(jnp.linalg.eigh(a)))
_eigvalsh = one_by_one_on_cpu(
    jnp.linalg.eigvalsh, _lapack_eigvalsh if _CHECKED_JAX else None, eigenvalues_of_many
)
_cholesky = one_by_one_on_cpu(jnp.linalg.cholesky)
_roots = one_by_one_on_cpu(_cholesky_and_inverse)


@jax.custom_jvp
def eigvalsh(matrix: Array) -> Array:
    """Ascending eigenvalues of a symmetric matrix. Their derivatives are finite where they repeat."""
    return _eigvalsh(matrix)


@eigvalsh.defjvp
def _eigvalsh_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    values, vectors = _eigh(*primals)
    return values, jnp.sum(vectors * matmul(tangents[0], vectors), -2)


@jax.custom_jvp
def cholesky(matrix: Array) -> Array:
    """The lower triangular L with L L' equal to a positive definite matrix."""
    return _cholesky(matrix)


@cholesky.defjvp
def _cholesky_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root, inverse = _roots(*primals)
    whitened = matmul(inverse, matmul(tangents[0], inverse.T))
    return root, matmul(root, (jnp.tril(whitened) + jnp.tril(whitened, -1)) / 2)


@jax.custom_jvp
def inverse(matrix: Array) -> Array:
    """The inverse of a positive definite matrix."""
    return constant_inverse(matrix)


@inverse.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    found = inverse(*primals)
    return found, -matmul(found, matmul(tangents[0], found))


def constant_inverse(matrix: Array) -> Array:
    """The inverse of a positive definite matrix, without a gradient; NaN for any other matrix."""
    _, inverse = _roots(jax.lax.stop_gradient(matrix))
    return matmul(inverse.T, inverse)


def solve_tridiagonal(diagonal: Array, beside: Array, sides: Array) -> Array:
    """Solve a positive definite system for each row of `sides`. `beside` is one shorter than `diagonal`.

    Each row gets its own copy of the matrix. On a GPU, jaxlib solves a batch in one call only if each system
    has one right-hand side, and otherwise makes a call for each system.
    """
    bands = jnp.pad(beside, (1, 0)), diagonal, jnp.pad(beside, (0, 1))
    lower, middle, upper = (jnp.broadcast_to(band, sides.shape) for band in bands)
    return jax.lax.linalg.tridiagonal_solve(lower, middle, upper, sides[..., None])[..., 0]


def sweep(table: Array, count: int, least: Array) -> tuple[Array, Array]:
    """Gauss-Jordan elimination of the first `count` rows of symmetric matrices, of shape (m, m, K).

    [[G, b], [b', c]] becomes [[-G⁻¹, G⁻¹b], [b'G⁻¹, c - b'G⁻¹b]]. Also returns the pivots, (count, K). A row
    whose pivot is at most its `least` depends on those before it: it becomes zero, and so does its pivot.
    """
    rows, least = jnp.arange(len(table)), jnp.broadcast_to(least, (count, table.shape[-1]))

    def eliminate(table: Array, k: Array) -> tuple[Array, Array]:
        own, pivot = (rows == k)[:, None], table[k, k]
        used = pivot > least[k]
        inverse = jnp.where(used, 1 / jnp.where(used, pivot, 1), 0)
        row = jnp.where(own, -1, table[k])
        rest = jnp.where(own[:, None] | own[None], 0, table)
        return rest - row[:, None] * (row * inverse[None])[None], jnp.where(used, pivot, 0)

    return jax.lax.scan(eliminate, table, jnp.arange(count))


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
        return x - q[0] * (summed(q[0] * x) / n)
    return x - matmul(matmul(q, x) / n, q)

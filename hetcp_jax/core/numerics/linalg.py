"""Eigenvalues, Cholesky factors and solves that are safe in batches. See `deadlock` for the danger."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.numerics.arrays import matmul
from hetcp_jax.core.numerics.deadlock import one_by_one_on_cpu
from hetcp_jax.core.numerics.tridiagonal import eigenvalues_of_many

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

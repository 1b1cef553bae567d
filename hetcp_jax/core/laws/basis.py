"""Bases in which a statistic is a weighted sum of squares, Σ_j g_j ⟨φ_j, û⟩².

The weights g_j fall like 1/j², so a few dozen functions carry nearly all of the kernel.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.laws.kernel import KERNEL_FUNCTIONALS, kernel_matrix
from hetcp_jax.core.noise.cosines import cosine_table
from hetcp_jax.core.numerics.arrays import (
    as_float,
    length,
    masked,
    matmul,
    outer,
    prefix_sum,
    safe_divide,
    safe_sqrt,
    stored,
)
from hetcp_jax.core.numerics.blocks import Bins, bins_for
from hetcp_jax.core.statistics.cusum import bridge, center, time_weights
from hetcp_jax.options import check_count, choose


class Basis(NamedTuple):
    """The functions φ_j, by what is done with them. Arguments are zero beyond the series' length."""

    weights: Array  # g_j; zero for functions that a short series does not have
    project: Callable[[Array], Array]  # x -> Σ_i φ_j(i) x_i
    gram: Callable[[Array], Array]  # w -> N Σ_i φ_j(i) φ_k(i) w_i


def _orders(size: int, n: Array) -> Array:
    return jnp.arange(1, size + 1, dtype=n.dtype)


def cosine_basis(like: Array, n: Array, size: int) -> Basis:
    """φ_j(i) ∝ cos(πj(i - ½)/N), which diagonalises CM.

    A product of two cosines is a sum of two, so the Gram matrix needs only 2·size + 1 moments.
    """
    bins, j = bins_for(like, n), _orders(size, n)
    table = stored(cosine_table(bins.places, bins.used, 2 * size + 1).T)
    exists = (j < n).astype(n.dtype)
    row, column = np.mgrid[1 : size + 1, 1 : size + 1]

    def project(x: Array) -> Array:
        return matmul(bins.total(x), table[:, 1 : size + 1] * exists[None] * jnp.sqrt(2 / n))

    def gram(increments: Array) -> Array:
        moments = matmul(bins.total(increments), table)
        return (moments[abs(row - column)] + moments[row + column]) * outer(exists, exists)

    weights = exists / (2 * n * jnp.sin(jnp.pi * jnp.minimum(j / n, 1) / 2)) ** 2
    return Basis(weights, project, gram)


def _tabulated_basis(bins: Bins, n: Array, weights: Array, table: Array) -> Basis:
    """A basis from its values on the bins, a row per function, each with mean square 1."""
    table = jnp.where(weights[:, None] > 0, masked(table, bins.used), 0)
    return Basis(
        weights,
        lambda x: matmul(bins.total(x), table.T) / jnp.sqrt(n),
        lambda increments: matmul(table * bins.total(increments)[None], table.T),
    )


def _polynomials(places: Array, points: Array, size: int) -> Array:
    """The polynomials of degree 0 to `size` that are orthogonal on the first `points` places, a row each."""
    x = masked((2 * places - 1) / points - 1, points)

    # The three-term recurrence would amplify rounding by exp(j² / 2N), so project out all lower degrees.
    def raise_degree(degree: Array, table: Array) -> Array:
        higher = x * table[degree - 1]
        for _ in range(2):
            higher -= matmul(matmul(table, higher), table) / points
        norm = safe_sqrt(jnp.where(degree < points, jnp.sum(higher**2) / points, 0))
        return table.at[degree].set(safe_divide(higher, norm))

    constant = jnp.pad(masked(x * 0 + 1, points)[None], ((0, size), (0, 0)))
    return jax.lax.fori_loop(1, size + 1, raise_degree, constant)


def polynomial_basis(like: Array, n: Array, size: int) -> Basis:
    """The discrete Chebyshev (Gram) polynomials, which diagonalise AD."""
    bins, j = bins_for(like, n), _orders(size, n)
    table = _polynomials(bins.places, bins.used, size)[1:]
    return _tabulated_basis(bins, n, jnp.where(j < n, 1 / (j * (j + 1)), 0), table)


def path_polynomial_basis(like: Array, n: Array, size: int) -> Basis:
    """CM in polynomials of the CUSUM path, with all g_j = 1. Near the ends they are finer than cosines."""
    bins = bins_for(like, n)
    path = _polynomials(bins.places, bins.used - 1, size - 1)
    table = center(path - prefix_sum(path), nobs=bins.used) / jnp.sqrt(bins.used * (bins.used - 1))
    return _tabulated_basis(bins, n, (_orders(size, n) < n).astype(n.dtype), table)


def fourier_basis(like: Array, n: Array, size: int) -> Basis:
    """Cosines and sines of whole periods, in pairs, which diagonalise VS."""
    bins, j = bins_for(like, n), _orders(size, n)
    periods = jnp.ceil(j / 2)
    phase = outer(periods, (bins.places - 0.5) * (2 * jnp.pi / bins.used)) - (j % 2)[:, None] * (jnp.pi / 2)
    weights = jnp.where(
        2 * periods < n, 1 / (2 * n * jnp.sin(jnp.pi * jnp.minimum(periods / n, 0.5))) ** 2, 0
    )
    return _tabulated_basis(bins, n, weights, 2**0.5 * jnp.cos(phase))


def full_basis(like: Array, n: Array, functional: str) -> Basis:
    """Every point of the weighted CUSUM path as its own coordinate: nothing is truncated."""
    roots = jnp.sqrt(time_weights(like, n, functional)) / n
    return Basis(
        jnp.ones(like.shape[-1] - 1, n.dtype),
        lambda x: (bridge(x, n) * jnp.broadcast_to(roots, x.shape))[..., :-1],
        lambda increments: kernel_matrix(increments, functional, nobs=n),
    )


EIGENBASES = {"CM": cosine_basis, "AD": polynomial_basis, "VS": fourier_basis}


@jax.jit(static_argnames=("functional", "size"))
def projected_kernel(
    increments: ArrayLike, functional: str = "CM", size: int = 32, *, nobs: ArrayLike | None = None
) -> Array:
    """The kernel in the first `size` functions of the statistic's own basis, in time linear in N.

    Entry (j, k) is √(g_j g_k) N Σ_i w_i φ_j(i) φ_k(i). Its eigenvalues approach those of `kernel_matrix`.

    Examples:
        >>> matrix = projected_kernel(jnp.full(400, 1 / 400), "CM", 8)  # a constant variance of 1
        >>> round(float(matrix[0, 0] * jnp.pi**2), 3)
        1.0
    """
    increments = as_float(increments)
    n = length(increments, nobs)
    make = EIGENBASES[choose("functional", functional, KERNEL_FUNCTIONALS)]
    basis = make(increments, n, check_count("size", size))
    roots = jnp.sqrt(basis.weights)
    return basis.gram(masked(increments, n)) * outer(roots, roots)

"""The covariance kernel of the CUSUM, and bases in which a statistic is a weighted sum of squares.

The weights g_j fall like 1/j², so a few dozen functions carry nearly all of the kernel.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.models.fit import Increments, Sample
from hetcp_jax.core.noise.tables import cosine_table
from hetcp_jax.core.numerics.arrays import (
    as_float,
    length,
    masked,
    matmul,
    outer,
    positions,
    prefix_sum,
    safe_divide,
    safe_sqrt,
)
from hetcp_jax.core.numerics.blocks import Bins, bins_for
from hetcp_jax.core.numerics.compiler import stored, summed
from hetcp_jax.core.numerics.linalg import eigvalsh
from hetcp_jax.core.partial_sums import bridge, center, time_weights
from hetcp_jax.options import check_count, choose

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
    return summed(diagonal), summed(2 * increments * columns - diagonal**2)


@jax.jit
def kernel_eigenvalues(matrix: ArrayLike) -> Array:
    """The eigenvalues of a symmetric matrix, largest first. Negative ones keep their sign.

    Examples:
        >>> kernel_eigenvalues(jnp.diag(jnp.array([1.0, -3.0, 2.0]))).tolist()
        [2.0, 1.0, -3.0]
    """
    return eigvalsh(as_float(matrix))[..., ::-1]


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


def unfitted_covariance(basis: Basis, own: Array) -> Array:
    """The covariance of the coordinates ⟨φ_j, channel a⟩ of the true errors, ordered by a and then j."""
    blocks = jax.vmap(jax.vmap(basis.gram))(own)
    order = len(own) * len(basis.weights)
    return blocks.swapaxes(1, 2).reshape(order, order)


def fit_correction(sample: Sample, basis: Basis, increments: Increments) -> Array:
    """What fitting the regressors adds to `unfitted_covariance`: φ_j becomes (I - H) φ_j.

    A coordinate loses G Σ_i q_i u_i, where q are the regressors and G their overlap with φ_j.
    """
    if sample.regressors is None:
        return jnp.zeros_like(sample.n)
    assert increments.mixed is not None and increments.total is not None

    def by_coordinate(series: Array) -> Array:
        return basis.project(series).swapaxes(1, 2).reshape(-1, sample.fitted)

    overlap = by_coordinate(sample.multipliers[:, None] * sample.regressors[None])
    half = matmul(overlap, increments.total) / (2 * sample.n) - by_coordinate(increments.mixed)
    half = matmul(half, overlap.T)
    return half + half.T


def covariance(sample: Sample, basis: Basis, increments: Increments) -> Array:
    """The covariance of the coordinates of the channels, given their variance increments."""
    return unfitted_covariance(basis, increments.own) + fit_correction(sample, basis, increments)

"""A series as the noise model sees it: divided by its local scale, and cut down to its lowest cosines.

These coordinates are nearly independent and Gaussian, whatever the law of the noise, and their variances are
its spectrum. The higher ones say little about a change, and would mislead a model as simple as ARMA(1, 1).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.changes.steps import remove_changes
from hetcp_jax.core.numerics.arrays import masked, matmul, outer, resolution, safe_divide, safe_sqrt, stored
from hetcp_jax.core.numerics.blocks import bins_for, block_means
from hetcp_jax.core.numerics.projection import orthogonalize, unexplained

# The band is the lower half of the cosines, but at least and at most so many.
_LEAST_COSINES, _MOST_COSINES = 24, 128
# The dates of the candidate changes, as shares of the series. A step near an end has a short regime, so
# the dates lie closer there.
EDGES = np.sin(np.pi / 40 * np.r_[0, 2:19, 20]) ** 2
# The weights of right-skewed noise are large where its values are small, which lowers the weighted mean in
# proportion to the scale. Where the series shifts that way, the variance of the shift is raised by this
# many times the squared skewness. A level that rises with the scale keeps its evidence.
_SKEW_SHIFT = 3.0
# How sharply the two directions of that shift are told apart.
_SHIFT_SHARPNESS = 8.0


class Band(NamedTuple):
    """M cosine coordinates from frequency 0 on, and B blocks between the `EDGES`, without the scale."""

    n: Array
    used: Array  # (M,), 1 for the cosines that this length has
    series: Array  # (M,)
    cleaned: Array  # (M,), the same without its most evident changes
    regressors: Array  # (p, M), of orthonormal series that span the null model
    outside: Array  # (p, p), the inner products of their parts beyond the band
    blocks: Array  # (B, M), of the indicator of each block
    sizes: Array  # (B,), the number of values in each block
    roots: Array  # (B,), the mean of 1 / σ
    leftover: Array  # (B,), the variance that dividing by σ has left, relative to its mean
    fitted: Array  # (B,), the evident changes, in the units of the input
    levels: Array | None  # (p, B), of orthogonal regressors with mean square 1, before any weighting
    changes: Array  # how many they are
    penalty: Array  # minus their log prior odds
    skewness: Array  # squared, of the cleaned series
    bias: Array  # the same if the series is shifted as skewed noise shifts it, and otherwise 0
    kurtosis: Array  # of its jumps
    autocorrelation: Array  # (2,), at lag 1, of the series and of the cleaned one


def band_size(n: Array) -> Array:
    return jnp.clip(jnp.floor(n / 2), jnp.minimum(n, _LEAST_COSINES), _MOST_COSINES)


def _cosines(places: Array, n: Array, size: int) -> Array:
    """cos(πj(i - ½)/N) for j below `size`, by angle addition: a batch may need a table for each length."""
    stride = int(size**0.5)
    angles = (places - 0.5) * (jnp.pi / n)
    coarse = outer(angles, jnp.arange(0, size, stride, dtype=n.dtype))
    fine = outer(angles, jnp.arange(stride, dtype=n.dtype))
    cosines, sines = stored([(wave(coarse), wave(fine)) for wave in (jnp.cos, jnp.sin)])
    table = stored(outer(*cosines) - outer(*sines))
    return table.reshape(len(places), -1)[:, :size]


def _block_cosines(edges: Array, n: Array, j: Array) -> Array:
    """The sum of each cosine over each block, which telescopes."""
    frequency = jnp.maximum(j, 1) * (jnp.pi / n)
    sums = stored(jnp.sin(outer(edges, frequency)) / (2 * jnp.sin(jnp.minimum(frequency, jnp.pi) / 2))[None])
    return jnp.diff(jnp.where(j[None] == 0, edges[:, None], sums), axis=0)


def _autocorrelation(z: Array, n: Array) -> Array:
    return stored(z[:-1] * z[1:]).sum() / (jnp.sum(z**2) + n * resolution(z))


def low_band(x: Array, weights: Array, profile: Array, n: Array, regressors: Array | None) -> Band:
    """The band of `x`, given inverse variances with mean 1 and the unsmoothed variance `profile`."""
    roots = stored(safe_sqrt(weights))
    columns = roots[None]
    if regressors is not None:
        columns = orthogonalize(jnp.vstack([columns, regressors * columns]), n)[0]
    z = stored(unexplained(x * roots, columns, n))
    x = stored(safe_divide(z, roots))
    cleaned = remove_changes(x, weights, n, None if regressors is None else columns)
    rest = stored(cleaned.residuals * roots)

    bins = bins_for(x, n)
    j = jnp.arange(min(max(x.size // 2, min(x.size, _LEAST_COSINES)), _MOST_COSINES), dtype=n.dtype)
    used = (j < band_size(n)).astype(n.dtype)
    norms = used * jnp.sqrt(jnp.where(j == 0, 1, 2) / n)
    table = _cosines(bins.places, bins.used, j.size) * norms[None]
    coordinates = matmul(bins.total(jnp.vstack([z, rest, columns / jnp.sqrt(n)])), table)
    inside = coordinates[2:]

    variance, jumps = jnp.sum(rest**2) / n + resolution(x), stored(masked(jnp.diff(rest), n - 1) ** 2)
    skew = stored((rest / jnp.sqrt(variance)) ** 3).sum() / n
    shift = z.sum() / jnp.sqrt(jnp.sum(z**2) + resolution(x))
    bias = skew**2 * jax.nn.sigmoid(-_SHIFT_SHARPNESS * skew * shift)
    first = jnp.where(j == 0, (1 + _SKEW_SHIFT * bias) ** -0.5, 1)[None]
    coordinates = stored(coordinates * first)
    edges = jnp.round(EDGES.astype(n.dtype) * n)
    leftover = profile * weights
    means = block_means(jnp.stack([roots, leftover * (n / leftover.sum()), x - cleaned.residuals]), edges, n)
    return Band(
        n,
        used,
        coordinates[0],
        coordinates[1],
        coordinates[2:],
        jnp.eye(len(inside), dtype=n.dtype) - matmul(inside, inside.T),
        _block_cosines(edges, n, j) * norms[None] * first,
        jnp.diff(edges),
        means[0],
        means[1],
        means[2],
        None if regressors is None else block_means(orthogonalize(regressors, n)[0], edges, n),
        cleaned.changes,
        cleaned.penalty,
        skew**2,
        bias,
        n * jnp.sum(stored(jumps / (jumps.sum() + n * resolution(x))) ** 2),
        jnp.stack([_autocorrelation(z, n), _autocorrelation(rest, n)]),
    )

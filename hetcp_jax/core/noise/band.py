"""A series as the noise model sees it: divided by its local scale, and cut down to its lowest cosines.

These coordinates are nearly independent and Gaussian, whatever the law of the noise, and their variances are
its spectrum.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.changes.steps import remove_changes
from hetcp_jax.core.noise.cosines import Cosines, cosine_norms, cosine_table
from hetcp_jax.core.noise.memory import autocorrelation
from hetcp_jax.core.noise.settings import DEFAULTS, Settings
from hetcp_jax.core.numerics.arrays import (
    masked,
    matmul,
    outer,
    resolution,
    safe_divide,
    safe_sqrt,
    stored,
    weighted_mean,
)
from hetcp_jax.core.numerics.blocks import block_means
from hetcp_jax.core.numerics.projection import orthogonalize, unexplained
from hetcp_jax.options import MIN_NOBS

# The dates of the candidate changes, as shares of the series. A step near an end has a short regime, so
# the dates lie closer there.
EDGES = np.sin(np.pi / 40 * np.r_[0, 2:19, 20]) ** 2
# Those dates say nothing of a change's higher cosines.
_BLOCK_COSINES = 32


class Band(NamedTuple):
    """M cosine coordinates from frequency 0 on, and B blocks between the `EDGES`, without the scale."""

    n: Array
    used: Array  # (M,), 1 for the cosines that this series has
    series: Array  # (M,)
    cleaned: Array  # (M,), the same without its most evident changes
    leak: Array  # the variance that the two ends of the series add to each cosine
    regressors: Array  # (p, M), of orthonormal series that span the null model
    outside: Array  # (p, p), the inner products of their parts beyond the band
    blocks: Array  # (B, J), the lowest cosines of the indicator of each block
    sizes: Array  # (B,), the number of values in each block
    roots: Array  # (B,), the mean of 1 / σ
    log_variances: Array  # (B,), log σ² about its mean
    leftover: Array  # (B,), the variance that dividing by σ has left, relative to its mean
    fitted: Array  # (B,), the evident changes, in the units of the input
    levels: Array | None  # (p, B), of orthogonal regressors with mean square 1, before any weighting
    changes: Array  # how many they are
    penalty: Array  # minus their log prior odds
    bias: Array  # the squared skewness if the series is shifted as skewed noise shifts it, and otherwise 0
    autocorrelation: Array  # (2,), at lag 1, of the series and of the cleaned one

    @property
    def scale_spread(self) -> Array:
        return matmul(self.log_variances**2, self.sizes) / self.n


def band_size(n: Array, settings: Settings) -> Array:
    least = jnp.minimum(n, settings.least_cosines)
    return jnp.clip(jnp.floor(n * settings.band_share), least, settings.most_cosines)


def band_room(width: int, settings: Settings = DEFAULTS) -> int:
    """The most cosines that a series in an array of this width has."""
    return min(
        max(int(width * settings.band_share), min(width, settings.least_cosines)), settings.most_cosines
    )


def count_runs(x: Array, n: Array) -> Array:
    return 1 + stored(masked((jnp.diff(x) != 0).astype(n.dtype), n - 1)).sum()


def cosines_used(
    runs: Array, n: Array, width: int, settings: Settings, most: Array | float = np.inf
) -> Array:
    """1 for each cosine of the band. Held values have no more degrees of freedom than they have `runs`."""
    count = jnp.minimum(jnp.minimum(band_size(n, settings), most), jnp.maximum(runs, MIN_NOBS))
    return (jnp.arange(band_room(width, settings), dtype=n.dtype) < count).astype(n.dtype)


def end_leak(z: Array, n: Array, settings: Settings = DEFAULTS) -> Array:
    """The variance that the two ends of a series add to each cosine."""
    return settings.end_effect * stored(masked(jnp.diff(z), n - 1) ** 2).sum() / n**2


def innovation_table(n: Array, size: int) -> Array:
    """Turns the band of `n` values into as many values in time; (cosines, times), with room for `size`."""
    count, places = band_size(n, DEFAULTS), jnp.arange(1, size + 1, dtype=n.dtype)
    table = cosine_table(places, count, size) * cosine_norms(size, count)[None]
    return jnp.where(outer(places <= count, places <= count), table.T, 0)


def _block_cosines(edges: Array, n: Array, j: Array) -> Array:
    """The sum of each cosine over each block, which telescopes."""
    frequency = jnp.maximum(j, 1) * (jnp.pi / n)
    sums = stored(jnp.sin(outer(edges, frequency)) / (2 * jnp.sin(jnp.minimum(frequency, jnp.pi) / 2))[None])
    return jnp.diff(jnp.where(j[None] == 0, edges[:, None], sums), axis=0)


def low_band(
    x: Array,
    weights: Array,
    profile: Array,
    n: Array,
    regressors: Array | None,
    settings: Settings,
    most: Array | float = np.inf,
) -> Band:
    """The band of `x`, given inverse variances with mean 1 and the unsmoothed variance `profile`.

    It has no more than the `most` cosines.
    """
    used = cosines_used(count_runs(x, n), n, x.size, settings, most)
    roots = stored(safe_sqrt(weights))
    columns = roots[None]
    if regressors is not None:
        columns = orthogonalize(jnp.vstack([columns, regressors * columns]), n)[0]
    z = stored(unexplained(x * roots, columns, n))
    x = stored(safe_divide(z, roots))
    cleaned = remove_changes(x, weights, n, None if regressors is None else columns, settings)
    rest = stored(cleaned.residuals * roots)

    basis = Cosines.for_series(x, n, band_room(x.size, settings))
    j, norms = jnp.arange(basis.size, dtype=n.dtype), cosine_norms(basis.size, n)
    coordinates = stored(basis.of(jnp.vstack([z, rest, columns / jnp.sqrt(n)])) * used[None])
    inside = coordinates[2:]

    skew = stored((rest * jax.lax.rsqrt(jnp.sum(rest**2) / n + resolution(x))) ** 3).sum() / n
    # The weights of right-skewed noise are large where its values are small, which lowers the weighted mean.
    # A level that rises with the scale shifts the other way. The unit of the shift is its standard error.
    shift = safe_divide(z.sum(), safe_sqrt(jnp.sum(z**2) * (1 - (roots.sum() / n) ** 2 + 1 / n)))
    edges = jnp.round(EDGES.astype(n.dtype) * n)
    sizes, leftover = jnp.diff(edges), profile * weights
    means = block_means(jnp.stack([roots, leftover * (n / leftover.sum()), x - cleaned.residuals]), edges, n)
    logs = -2 * jnp.log(jnp.where(means[0] > 0, means[0], 1))
    return Band(
        n,
        used,
        coordinates[0],
        coordinates[1],
        end_leak(rest, n, settings),
        inside,
        jnp.eye(len(inside), dtype=n.dtype) - matmul(inside, inside.T),
        _block_cosines(edges, n, j[:_BLOCK_COSINES]) * norms[None, :_BLOCK_COSINES],
        sizes,
        means[0],
        logs - weighted_mean(logs, sizes),
        means[1],
        means[2],
        None if regressors is None else block_means(orthogonalize(regressors, n)[0], edges, n),
        cleaned.changes,
        cleaned.penalty,
        skew**2 * jax.nn.sigmoid(-skew * shift),
        jnp.stack([autocorrelation(z, n), autocorrelation(rest, n)]),
    )

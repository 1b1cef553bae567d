"""Estimates of the variance of the noise around each value."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.numerics.arrays import (
    masked,
    matmul,
    pad_last,
    positions,
    resolution,
    safe_divide,
    safe_sqrt,
    weighted_mean,
    window_sums,
)
from hetcp_jax.core.numerics.projection import orthogonalize, unexplained

# Half the width of the triangle over which the local variance is averaged.
_WINDOW = 16
# This share of the typical variance is added everywhere, so that a run of ties gets a bounded weight.
_VARIANCE_FLOOR = 0.05
# Values on each side that set the local variance. Fewer make the weights noisy, more blur short bursts.
_VARIANCE_WINDOW = 16
# This share of the typical variance is added everywhere, so that a run of ties gets a bounded weight.
_BIPOWER_FLOOR = 0.1
# The bipower variation of white noise with variance 1, roughly.
_WHITE_BIPOWER = 1.7
# This share of the variation of the quiet stretches is added everywhere, to bound the weight of ties.
_QUIET_FLOOR = 0.3
_QUIET_QUANTILE = 0.1
# Rounding error of a series whose range is of order one.
RESOLUTION = 1e-13
# The noise level is averaged over about N to this power values: a burst of a twentieth of a series of a
# thousand still shows, and the curve gets smoother as the series grows.
_SMOOTHING_POWER = 0.5
_LEAST_WINDOW = 7


def neighbour_jumps(x: Array, n: Array) -> tuple[Array, Array]:
    """The size of the step to each value and from it. At an end the one step counts for both."""
    padded, at = pad_last(x, 1, 1), positions(x)
    behind, ahead = jnp.abs(x - padded[:-2]), jnp.abs(padded[2:] - x)
    return masked(jnp.where(at == 1, ahead, behind), n), masked(jnp.where(at == n, behind, ahead), n)


def _triangular_sums(x: Array) -> Array:
    """A banded product, since differences of prefix sums would drown the quiet stretches."""
    blocks = pad_last(x, _WINDOW, _WINDOW + -x.size % _WINDOW).reshape(-1, _WINDOW)
    distance = np.abs(np.arange(-_WINDOW, 2 * _WINDOW)[:, None] - np.arange(_WINDOW))
    triangle = np.maximum(_WINDOW - distance, 0).astype(x.dtype)
    return matmul(jnp.hstack([blocks[:-2], blocks[1:-1], blocks[2:]]), triangle).ravel()[: x.size]


def noise_weights(x: Array, n: Array) -> Array:
    """Inverse local variances that sum to one.

    A step makes one large jump, so it hardly shows in products of neighbouring jumps. An outlier makes two.
    """
    behind, ahead = neighbour_jumps(x, n)
    local = masked(
        safe_divide(_triangular_sums(behind * ahead), _triangular_sums(masked(jnp.ones_like(x), n))), n
    )
    floor = _VARIANCE_FLOOR * (safe_sqrt(local).sum() / n) ** 2 + resolution(x)
    weights = masked(floor / (local + floor), n)
    return weights / weights.sum()


def weighted_fit(residuals: Array, regressors: Array, n: Array) -> tuple[Array, Array, Array]:
    """Fit again, with inverse local variances as weights.

    Returns the roots of the weights and, both multiplied by them, orthogonal regressors and the residuals.
    """
    roots = safe_sqrt(noise_weights(residuals, n))
    columns = orthogonalize(regressors * roots[None], n)[0]
    return roots, columns, unexplained(residuals * roots, columns, n)


def variance_profile(residuals: Array, n: Array) -> Array:
    """The size of the noise at each value. Jumps trace it more steadily than squares of persistent noise."""
    behind, ahead = neighbour_jumps(residuals, n)
    return masked(safe_sqrt((behind**2 + ahead**2) / 4 + resolution(n)), n)


def bipower_variation(x: Array, n: Array) -> Array:
    """A multiple of the noise variance around each value of the rows of `x`, blind to steps.

    A step makes one large difference, so it hardly shows in products of neighbouring differences. The larger
    of the averages to the left and to the right is taken: the edge of a burst then counts as burst.
    """
    at = positions(x)[None]
    jumps = jnp.abs(jnp.diff(x))
    behind, ahead = pad_last(jumps, 1, 0), pad_last(jumps, 0, 1)
    products = masked(jnp.where(at == 1, ahead, behind) * jnp.where(at == n, behind, ahead), n)
    sums = window_sums(products, _VARIANCE_WINDOW)
    # Windows that an end cuts short are averaged over at least half a window, lest two values decide.
    left = sums[:, : x.shape[-1]] / jnp.clip(at, _VARIANCE_WINDOW / 2, _VARIANCE_WINDOW)
    right = sums[:, _VARIANCE_WINDOW - 1 :] / jnp.clip(n + 1 - at, _VARIANCE_WINDOW / 2, _VARIANCE_WINDOW)
    return masked(jnp.maximum(left, right), n)


def local_variance(x: Array, n: Array) -> Array:
    """The `bipower_variation`, raised so that its inverse is a bounded weight."""
    local = bipower_variation(x, n)
    # The mean of fourth roots is nearly as deaf to bursts as a median, needs no sort, and survives zeros.
    typical = weighted_mean(jnp.sqrt(jnp.sqrt(local)), (local > 0).astype(x.dtype)) ** 4
    return local + _BIPOWER_FLOOR * typical + jnp.finfo(x.dtype).eps ** 2


def search_weights(local: np.ndarray) -> tuple[np.ndarray, float]:
    """About the inverse variance of each value, from its `bipower_variation`; and the share with any."""
    rough = local[local > RESOLUTION**2]
    if not rough.size:
        return np.full_like(local, RESOLUTION**-2), 1.0
    floor = _QUIET_FLOOR * np.quantile(rough, _QUIET_QUANTILE)
    return _WHITE_BIPOWER / (local + floor), rough.size / len(local)


def noise_level(noise: np.ndarray) -> np.ndarray:
    """The standard deviation around each value: the root of a triangular moving average of squares."""
    from scipy.ndimage import uniform_filter1d  # slow to import, and only pictures need it

    unit = np.abs(noise).max() or 1.0
    window = max(int(len(noise) ** _SMOOTHING_POWER) | 1, _LEAST_WINDOW)
    variance = uniform_filter1d(uniform_filter1d((noise / unit) ** 2, window), window)
    return unit * np.sqrt(np.maximum(variance, 0))

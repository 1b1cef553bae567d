"""What explains a verdict: signs of a season, the noise around a change, and the spread of the CUSUM."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.noise.local import local_variance
from hetcp_jax.core.numerics.arrays import masked

# A fit that leaves less than this share of the residuals is perfect, and its rounding is not drawn as noise.
_ROUNDING = 1e-13
# A line has this share of the variance, this many cycles, and this multiple of its neighbours' median power.
_LEAST_SHARE, _LEAST_CYCLES, _LINE_RATIO = 0.03, 1.8, 30.0
_NEIGHBOURS = np.r_[-7:-1, 2:8]
# Outliers are first clipped at this many mean deviations.
_CLIP = 6.0


def has_spectral_line(values: np.ndarray, times: np.ndarray, nobs: np.ndarray) -> np.ndarray:
    """Whether each row has a frequency that stands out, and holds enough of its variance to mislead a test.

    It is a loose first look, which leaves the verdict to `fit_season`. Rows count up to their `nobs`.
    """
    used = (np.arange(values.shape[1]) < nobs[:, None]) & np.isfinite(values)
    values, spans = np.where(used, values, 0), times.max(1) + 1
    ramp = used * (times - times.sum(1, keepdims=True) / nobs[:, None])
    values -= ramp * np.sum(ramp * values, 1, keepdims=True) / np.sum(ramp**2, 1, keepdims=True)
    bound = _CLIP * np.sum(np.abs(values), 1, keepdims=True) / nobs[:, None]
    size = 2 << int(min(spans.max(), 8 * values.shape[1])).bit_length()
    grid = np.zeros((len(values), size + 1))
    slots = np.where(used, np.minimum(np.round(times), size), size).astype(np.int64)
    np.put_along_axis(grid, slots, np.clip(values, -bound, bound), 1)
    power = np.abs(np.fft.rfft(grid[:, :size])) ** 2
    cycles = np.arange(power.shape[1]) * (spans[:, None] / size)
    shares = 2 * power / (nobs * np.sum(grid[:, :size] ** 2, 1))[:, None]
    rows, peaks = np.nonzero((shares > _LEAST_SHARE) & (cycles > _LEAST_CYCLES))
    around = np.abs(peaks[:, None] + np.outer(size / spans[rows], _NEIGHBOURS)).astype(np.int64) % size
    around = np.minimum(around, size - around)
    # Differences have a flat spectrum where the series wanders, so its slow swings make no line.
    power *= np.sin(np.pi / size * np.arange(power.shape[1])) ** 2
    lines = power[rows, peaks] > _LINE_RATIO * np.median(power[rows[:, None], around], 1)
    return np.isin(np.arange(len(values)), rows[lines])


def local_sd(noise: Array, n: Array) -> Array:
    """The standard deviation around each of the first `n` values: the local variance, in their units."""
    relative = local_variance(noise, n)
    return jnp.sqrt(relative * jnp.sum(masked(noise**2 / relative, n)) / n)


def without_change(residuals: np.ndarray, regressors: np.ndarray, index: int) -> np.ndarray:
    """The residuals after fitting the (p, N) regressors afresh on each side of `index`."""
    sides = zip(np.split(residuals, [index]), np.split(regressors, [index], axis=1), strict=True)
    noise = np.concatenate([u - np.linalg.lstsq(q.T, u)[0] @ q for u, q in sides])
    return noise * (np.abs(noise).max() > _ROUNDING * np.abs(residuals).max())


def cusum_deviation(variances: np.ndarray, multipliers: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """The standard deviation of Σ_{i≤k} c_i û_i / √N for each k and each row c of `multipliers`.

    The errors are independent with these `variances`, and û is what is left of them after fitting the
    `regressors`, whose rows are orthogonal with mean square 1. For a constant regressor the variance is
    (1 - t)² b_k + t² (b_N - b_k), where b sums the variances over N: the diagonal of the test's kernel.
    """
    n = len(variances)
    total = (regressors * variances) @ regressors.T
    rows = []
    for multiplier in multipliers:
        fitted = np.cumsum(multiplier * regressors, axis=1) / n
        shared = np.cumsum(multiplier * variances * regressors, axis=1)
        rows.append(
            np.cumsum(multiplier**2 * variances) + np.sum(fitted * (total @ fitted - 2 * shared), axis=0)
        )
    return np.sqrt(np.maximum(rows, 0) / n)

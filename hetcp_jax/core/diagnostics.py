"""What explains a verdict: the model of the noise, the noise around a change, and the spread of the CUSUM."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.models.fit import fit_mean
from hetcp_jax.core.noise.local import local_variance
from hetcp_jax.core.noise.model import NoiseModel
from hetcp_jax.core.numerics.arrays import as_float, masked
from hetcp_jax.core.pipeline import noise_of
from hetcp_jax.core.status import Status
from hetcp_jax.options import METHODS, Options


@jax.jit(static_argnames="method")
def noise_model(x: ArrayLike, method: str = "HCCM", *, nobs: ArrayLike | None = None) -> NoiseModel:
    """The noise of `x` as `method` sees it: σ(t) times a stationary process, whatever the mean does.

    Each stage is a field of the result: the local `scale`, the low `cosines` of the series divided by it,
    and their posterior `spectrum`, averaged over the table of spectra and over changes in the mean.
    The tests of the paper and the likelihood ratio differ in those changes. Bad data gives NaN.

    Examples:
        >>> x = jax.random.normal(jax.random.key(0), (400,)) + 5 * (jnp.arange(400) >= 150)
        >>> model = noise_model(x)
        >>> bool(model.change_weight > 0.99), bool(0.7 < model.long_run_variance < 1.4)
        (True, True)
    """
    options = Options(method)
    if options.row.noise == "white":
        modelled = ", ".join(name for name, row in METHODS.items() if row.noise != "white")
        raise ValueError(f"{options.method} has no model of the noise; choose from {modelled}")
    fit = fit_mean(as_float(x), nobs)
    model = jax.tree.map(lambda field: field[0], noise_of(fit, options, None).model.summary)
    model = model._replace(
        scale=masked(model.scale, fit.sample.n, jnp.nan),
        cosines=model.cosines * fit.scale,
        spectrum=model.spectrum * fit.scale**2,
    )
    return jax.tree.map(lambda field: jnp.where(fit.status == Status.OK, field, jnp.nan), model)


# A fit that leaves less than this share of the residuals is perfect, and its rounding is not drawn as noise.
_ROUNDING = 1e-13
# The spread is compared between so many stretches of at least so many values. Their levels must differ by
# this factor, and the power of the level that the spread follows must be so many standard errors.
_STRETCHES, _LEAST_STRETCH, _LEAST_RATIO, _CLEAR = 8, 6, 1.5, 3.0


def local_sd(noise: Array, n: Array) -> Array:
    """The standard deviation around each of the first `n` values: the local variance, in their units."""
    relative = local_variance(noise, n)
    return jnp.sqrt(relative * jnp.sum(masked(noise**2, n)) / jnp.sum(masked(relative, n)))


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


def noise_grows_with_level(x: np.ndarray) -> bool:
    """Whether positive values have a spread that follows their level, by a spread-versus-level regression.

    Medians of the values and of their jumps, in a few stretches, are moved by neither steps nor spikes.
    """
    if x.size < _STRETCHES * _LEAST_STRETCH or not 0 < x.min() <= x.max() < np.inf:
        return False
    parts = np.array_split(x / x.max(), _STRETCHES)
    jumps = [np.diff(part) for part in parts]
    pairs = [
        (np.median(part), np.median(np.abs(d - np.median(d)))) for part, d in zip(parts, jumps, strict=True)
    ]
    if np.min(pairs) <= _ROUNDING:
        return False
    level, spread = np.log(pairs).T - np.log(pairs).mean(0)[:, None]
    if np.ptp(level) < np.log(_LEAST_RATIO):
        return False
    power = level @ spread / (level @ level)
    error = np.sqrt(np.sum((spread - power * level) ** 2) / (_STRETCHES - 2) / (level @ level))
    return bool(power > max(0.5, _CLEAR * error))

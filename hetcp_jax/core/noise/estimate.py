"""What a noise estimator hands to a statistic and a law; and the paper's, with and without lag windows."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.models.fit import ROUNDING_ERRORS, Sample
from hetcp_jax.core.numerics.arrays import (
    as_float,
    fft_size,
    length,
    masked,
    positions,
    prefix_sum,
    safe_divide,
)
from hetcp_jax.core.status import Status, first_failure
from hetcp_jax.options import WINDOWS, Options, Window, choose


class NoiseEstimate(NamedTuple):
    """In the units of the sample. An estimator leaves out what it has nothing to say about."""

    variances: Array  # (d,), the long-run variance of each channel
    model: Any  # what the statistic and the law read: variance increments, or a model of the dependence
    channel_weights: ArrayLike = 1.0  # of each channel in a quadratic statistic
    status: ArrayLike = Status.OK
    bandwidth: ArrayLike = jnp.nan
    autocorrelation: ArrayLike = jnp.nan
    change_weight: ArrayLike = jnp.nan
    random_walk: ArrayLike = False
    several: ArrayLike = False  # whether more than one change fits better than one does
    residuals: Array | None = None  # (N,), if those to test are not the sample's own

    def tested(self, sample: Sample) -> Sample:
        return sample if self.residuals is None else sample._replace(residuals=self.residuals)


def white_noise(sample: Sample, options: Options, bandwidth: ArrayLike | None) -> NoiseEstimate:
    """Uncorrelated errors: each observation adds its own square to the variance."""
    variance = jnp.sum(sample.residuals**2) / (sample.n - sample.fitted)
    return NoiseEstimate(jnp.full(len(sample.channels), variance), sample.increments())


def _bartlett(u: Array) -> Array:
    return jnp.where(u < 1, 1 - u, 0)


def _parzen(u: Array) -> Array:
    return jnp.where(u <= 0.5, 1 - 6 * u**2 * (1 - u), 2 * _bartlett(u) ** 3)


def _tukey_hanning(u: Array) -> Array:
    return jnp.where(u < 1, (1 + jnp.cos(jnp.pi * u)) / 2, 0)


_WINDOWS = {"bartlett": _bartlett, "parzen": _parzen, "tukey-hanning": _tukey_hanning}
# Andrews (1991): the constant of the optimal bandwidth, and the window's order of smoothness at zero.
_ANDREWS = {"bartlett": (1.1447, 1), "parzen": (2.6614, 2), "tukey-hanning": (1.7462, 2)}
# Keeps the plug-in bandwidth finite when the first autocorrelation is near ±1.
_MAX_AUTOCORRELATION = 0.97


def _mac_weights(lags: Array, ordinates: Array, n: Array) -> Array:
    """The lag window whose estimate is the mean of the first periodogram ordinates.

    That is the mean of cos(2πjl/N) over j, a Dirichlet kernel. A fraction takes in part of the next ordinate.
    """
    whole = jnp.floor(ordinates)
    angle = 2 * jnp.pi * jnp.where(lags < n, jnp.minimum(lags, n - lags), 1) / n
    dirichlet = jnp.sin((whole + 0.5) * angle) / (2 * jnp.sin(angle / 2)) - 0.5
    return (dirichlet + (ordinates - whole) * jnp.cos((whole + 1) * angle)) / ordinates


def _lag_weights(lags: Array, lrv: str | Window, bandwidth: Array, n: Array) -> Array:
    if not callable(lrv):
        name = choose("lrv", lrv, ("mac", *WINDOWS))
        return _mac_weights(lags, bandwidth, n) if name == "mac" else _WINDOWS[name](lags / bandwidth)
    try:
        return jnp.asarray(jax.vmap(lrv)(lags / bandwidth), lags.dtype)
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            "a lag window must be written with jax.numpy, without `if`; for example "
            "lrv=lambda u: jnp.maximum(1 - jnp.abs(u), 0)"
        ) from error


def largest_bandwidth(lrv: str | Window, n: Array) -> Array:
    """A window spans at most the sample, and a periodogram has N/2 distinct ordinates."""
    return n / 2 if lrv == "mac" else n


def rule_bandwidth(residuals: Array, n: Array, lrv: str | Window, rule: str | None) -> Array:
    """The bandwidth of a named rule; the default is √N."""
    if rule == "newey-west":
        return jnp.floor(4 * (n / 100) ** (2 / 9)) + 1
    if rule == "andrews":
        constant, order = _ANDREWS[str(lrv)]
        rho = safe_divide(jnp.sum(residuals[..., 1:] * residuals[..., :-1]), jnp.sum(residuals**2))
        rho = jnp.clip(rho, -_MAX_AUTOCORRELATION, _MAX_AUTOCORRELATION)
        curvature = 4 * rho**2 / ((1 - rho**2) ** 2 if order == 1 else (1 - rho) ** 4)
        # Below a bandwidth of 1 no lag has any weight, so nothing is lost by stopping there.
        power = jnp.maximum(constant ** (2 * order + 1) * curvature * n, 1)
        return jnp.minimum(power ** (1 / (2 * order + 1)), n)
    return jnp.floor(jnp.sqrt(n + 0.5)) if lrv == "mac" else jnp.sqrt(n)


def add_weighted_past(x: Array, n: Array, lrv: str | Window, bandwidth: Array) -> Array:
    """x_k + 2 Σ_l K(l/h) x_{k-l} along the last axis, by FFT so that the bandwidth can be traced."""
    size = x.shape[-1]
    weights = masked(_lag_weights(positions(x), lrv, bandwidth, n), n - 1)
    padded = fft_size(2 * size)
    response = jnp.fft.rfft(jnp.pad(weights, (1, 0)), padded)
    past = jnp.fft.irfft(jnp.fft.rfft(x, padded) * jnp.expand_dims(response, range(x.ndim - 1)), padded)
    return x + 2 * past[..., :size]


@jax.jit(static_argnames="lrv")
def variance_increments(
    residuals: ArrayLike,
    lrv: str | Window | None = None,
    bandwidth: ArrayLike | None = None,
    *,
    nobs: ArrayLike | None = None,
) -> Array:
    """What each observation adds to the long-run variance: û_k (û_k + 2 Σ_l K(l/h) û_{k-l}) / N.

    `lrv` is a lag window K, by name or as a function, or "mac". With None the errors count as uncorrelated
    and the increments are û_k² / N. The bandwidth h defaults to √N.

    References:
        Górecki, Horváth and Kokoszka (2018), Change point detection in heteroscedastic time series.

    Examples:
        >>> variance_increments(jnp.array([-1.0, 1.0, -2.0, 2.0])).tolist()
        [0.25, 0.25, 1.0, 1.0]
    """
    residuals = as_float(residuals)
    n = length(residuals, nobs)
    residuals = masked(residuals, n)
    if lrv is None:
        return residuals**2 / n
    h = rule_bandwidth(residuals, n, lrv, None) if bandwidth is None else jnp.asarray(bandwidth, n.dtype)
    return residuals * add_weighted_past(residuals, n, lrv, h) / n


@jax.jit
def partial_variances(increments: ArrayLike) -> Array:
    """The paper's H_N(k/N) or ĝ_{N,k} for k = 1..N. The last one is the long-run variance of the sample.

    Examples:
        >>> partial_variances(jnp.array([0.25, 0.25, 1.0, 1.0])).tolist()
        [0.25, 0.5, 1.5, 2.5]
    """
    return prefix_sum(as_float(increments))


def window_noise(sample: Sample, options: Options, bandwidth: ArrayLike | None) -> NoiseEstimate:
    """Correlated errors, seen through the lag window `options.lrv`."""
    n, lrv, channels = sample.n, options.lrv, sample.channels
    if bandwidth is None:
        bandwidth = rule_bandwidth(channels, n, lrv, options.rule)
    used = jnp.asarray(bandwidth, n.dtype)
    usable = (used > 0) & (used <= largest_bandwidth(lrv, n))
    increments = sample.increments(lambda x: add_weighted_past(x, n, lrv, jnp.where(usable, used, 1)))
    variances = jnp.diagonal(increments.own.sum(-1))
    floor = ROUNDING_ERRORS * jnp.finfo(n.dtype).eps * jnp.sum(channels**2, -1) / jnp.sqrt(n)
    positive = jnp.all(variances > floor)
    status = first_failure((~usable, Status.BAD_BANDWIDTH), (~positive, Status.NO_VARIANCE))
    return NoiseEstimate(jnp.where(positive, variances, 1), increments, status=status, bandwidth=used)

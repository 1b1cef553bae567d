"""The date of one change in the mean, with a confidence interval.

The date is the weighted least squares fit of a step. Each value is weighted by the inverse of the noise
variance around it, so that a burst of noise cannot pass for a step. The interval spans every date that
fits nearly as well as the best one, judged against the long-run variance of the side that is in doubt.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.noise.local import beside_known, inverse_variances, local_variance
from hetcp_jax.core.numerics.arrays import (
    as_float,
    first_largest,
    length,
    masked,
    pad_last,
    positions,
    prefix_sum,
    safe_divide,
    safe_sqrt,
    weighted_mean,
    window_sums,
)
from hetcp_jax.core.numerics.compiler import stored, summed
from hetcp_jax.core.numerics.robust import clipped_scale, differences


def step_profile(
    roots: Array, columns: Array, residuals: Array, n: Array, echoes: Array | None = None
) -> tuple[Array, Array]:
    """For a step after each value, the squares that it explains, and how much higher the values before lie.

    The orthogonal `columns` and the `residuals` of their fit are multiplied by the `roots` of the weights.
    If all three have been filtered, a step leaves its entry of `echoes` in the value after its last.
    """
    score, mass = prefix_sum(jnp.stack([roots * residuals, roots**2]))
    overlaps = prefix_sum(columns * roots[None])
    if echoes is not None:
        score, mass = score + echoes * jnp.roll(residuals, -1), mass + echoes**2
        overlaps += echoes[None] * jnp.roll(columns, -1, 1)
    information = mass - jnp.sum(overlaps**2, 0) / n
    # A step that the columns already span, such as a dummy's, is no candidate.
    information = jnp.where(information > jnp.finfo(n.dtype).eps ** 0.75 * mass, information, 0)
    heights = masked(safe_divide(score, information), n - 1)
    return heights * score, heights


def without_step(centred: Array, n: Array) -> Array:
    """What the best single step leaves of the first `n` values, by plain least squares."""
    even, at = masked(jnp.ones_like(centred), n), positions(centred)
    gains, heights = step_profile(even, even[None], centred, n)
    k = jnp.argmax(gains)
    return masked(centred - heights[k] * ((at <= at[k]).astype(centred.dtype) - at[k] / n), n)


# Width of the Bartlett window that picks up the dependence which an AR(1) filter leaves behind.
_BARTLETT_WINDOW = 8
# Keeps the recolouring factor 1 / (1 - rho)^2 finite.
_MAX_CORRELATION = 0.97
# Each side borrows this many values' worth of noise from the whole series, since it may be very short.
_BORROWED = 10.0
# Rounding error of the fit in units of the machine epsilon. It matters for long float32 series only.
_ROUNDING = 8.0


class Change(NamedTuple):
    """One change in the mean: the regimes are `x[:index]` and `x[index:]`."""

    index: Array  # type: ignore[assignment]  # hides tuple.index
    interval: Array
    """The lowest and the highest plausible index, both included; shape (2,)."""
    mean_before: Array
    mean_after: Array


def locate_change(
    x: ArrayLike, *, level: ArrayLike = 0.95, nobs: ArrayLike | None = None, weights: ArrayLike | None = None
) -> Change:
    """Date a single change in the mean. This presumes a change: test for one first.

    Args:
        x: One series of shape (N,), or d channels of shape (d, N) that change on the same date.
        level: Confidence level of the interval.
        nobs: Use `x[..., :nobs]` only. It may be traced.
        weights: Positive inverse variances at each time, up to a factor. The means are then weighted.

    Returns:
        The index, its interval, and the means on either side (of shape (d,) for channels). A constant
        series gets the widest interval, and so does one with a NaN or an infinity, whose means are NaN.

    Examples:
        >>> int(locate_change(jnp.array([1.0, 1.2, 0.9, 1.1, 5.0, 5.1, 4.8])).index)
        4
    """
    x = as_float(x)
    if x.ndim not in (1, 2) or x.shape[-1] < 2:
        raise ValueError(
            f"x has shape {x.shape}; pass (N,) or (channels, N) with N >= 2, and use jax.vmap for a batch"
        )
    if isinstance(level, int | float) and not 0 < level < 1:
        raise ValueError(f"level is {level}; it must lie between 0 and 1, such as 0.95")
    return _locate(x, level, nobs, None if weights is None else jnp.asarray(weights).astype(x.dtype))


@jax.jit
def _locate(x: Array, level: ArrayLike, nobs: ArrayLike | None, known: Array | None) -> Change:
    n = length(x, nobs)
    channels = jnp.atleast_2d(x)
    origin = channels[:, :1]
    offsets = masked(channels - origin, n)
    values = jax.lax.stop_gradient(offsets)
    values = safe_divide(values, jnp.max(jnp.abs(values), axis=-1, keepdims=True))

    if known is None:
        weights = stored(masked(1 / local_variance(stored(values), n), n))
    else:
        weights = jax.vmap(lambda row: beside_known(row, known, n, inverse_variances))(values)
    values = stored(values - weighted_mean(values, weights))
    roots = safe_sqrt(weights)
    constants = roots * jnp.sqrt(n / weights.sum(-1, keepdims=True))
    gains = jax.vmap(step_profile, (0, 0, 0, None))(roots, constants[:, None], roots * values, n)[0]
    fit = masked(gains.sum(0), n - 1, -jnp.inf)
    index = first_largest(jnp.where(jnp.isnan(fit), jnp.inf, fit)).astype(int) + 1
    before = positions(x) <= index.astype(x.dtype)
    noise = stored(_noise_along_shift(values, weights, before))
    interval = date_interval(fit, noise, index, n, jnp.asarray(level, x.dtype))

    def mean_of(side: Array) -> Array:
        mean = origin + weighted_mean(
            offsets, masked(side.astype(x.dtype) * (1 if known is None else known), n)[None]
        )
        return jnp.where(jnp.isfinite(mean), mean, jnp.nan).reshape(x.shape[:-1])

    return Change(index, interval, mean_of(before), mean_of(~before))


def date_interval(fit: Array, noise: Array, index: Array, n: Array, level: Array) -> Array:
    """The lowest and the highest date whose `fit` is plausible, given the `noise` along the change."""
    dates = positions(fit)
    before = dates <= index.astype(fit.dtype)
    slack = _tolerated_loss(noise, before, n, level)
    # Were the true date earlier than the estimate, the noise that misled it would be the later regime's.
    lowest = jnp.max(fit) * (1 - _ROUNDING * jnp.finfo(fit.dtype).eps) - jnp.where(before, slack[1], slack[0])
    plausible = ~(fit < lowest) & (dates < n)
    low, high = jnp.min(jnp.where(plausible, dates, n)), jnp.max(jnp.where(plausible, dates, 1))
    return jnp.stack([low, high]).astype(index.dtype)


def _noise_along_shift(x: Array, weights: Array, before: Array) -> Array:
    """Standardised residuals in the direction of the shift: the only noise that moves the date."""
    first, second = (
        weighted_mean(x, jnp.where(before[None], weights, 0)),
        weighted_mean(x, jnp.where(before[None], 0, weights)),
    )
    residuals = x - jnp.where(before[None], first, second)
    direction = weights * (second - first)
    return safe_divide(
        jnp.sum(direction * residuals, axis=0), safe_sqrt(jnp.sum(direction * (second - first), axis=0))
    )


def _tolerated_loss(noise: Array, before: Array, n: Array, level: Array) -> Array:
    """How much better than the true date a date in each regime may fit by chance; shape (2,).

    Away from the true date the fit is a random walk with a downward drift. Its maximum on one side, over
    the long-run variance, is exponential with mean 2, and the two sides are independent. With a variance
    estimated on v degrees of freedom, the tail exp(-c / 2) becomes (1 + c / v)^(-v / 2).
    """
    sides = stored(masked(stored(jnp.stack([before, ~before]).astype(noise.dtype)) + _BORROWED / n, n))
    count = jnp.sum(sides, axis=-1)

    def average(terms: Array) -> Array:
        return summed(sides * terms[None], -1) / count

    lagged = pad_last(noise[:-1], 1, 0)
    variance = average(noise**2)
    rho = safe_divide(average(noise * lagged), variance)
    rho = jnp.clip(rho + (1 + 3 * rho) / count, 0, _MAX_CORRELATION)  # undoes the bias of a fitted mean
    whitened = masked(noise - jnp.where(before, rho[0], rho[1]) * lagged, n)
    centre = _BARTLETT_WINDOW // 2
    sums = window_sums(whitened, _BARTLETT_WINDOW)[centre : centre + noise.shape[-1]]
    # A clear change is dated by a few values, too few for negative correlation to cancel their noise.
    long_run = jnp.maximum(average(sums**2) / _BARTLETT_WINDOW / (1 - rho) ** 2, variance)
    df = 1.5 * count / _BARTLETT_WINDOW  # that of a Bartlett estimate
    return long_run * df * jnp.expm1(-2 / df * jnp.log1p(-jnp.sqrt(level)))


# In clipped standard deviations of the differences.
_JUMP = 8.0


def line_fits_better(centred: Array, times: Array | None, n: Array, index: Array, weights: Array) -> Array:
    """Whether a straight line explains more of the series than a step after `index` values does."""
    ramp, total = (positions(centred) if times is None else times).astype(centred.dtype), weights.sum()
    ramp, share = masked(ramp - jnp.sum(weights * ramp) / total, n), masked(weights, index).sum()
    step = masked(weights * centred, index).sum() ** 2 * total / (share * (total - share))
    return jnp.sum(weights * ramp * centred) ** 2 / jnp.sum(weights * ramp**2) > step


def is_jump(x: Array, n: Array, index: Array, shift: Array) -> Array:
    """Whether most of the `shift` came in one move, far larger than any that a random walk would make."""
    steps = differences(x, n)
    move = steps[index.astype(jnp.int32)]
    return (jnp.abs(move) > _JUMP * clipped_scale(steps, n)) & (2 * move * shift > shift**2)

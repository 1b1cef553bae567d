"""Order statistics, and scales that neither a few wild values nor exact ties can upset."""

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import (
    first_of,
    masked,
    outer,
    prefix_sum,
    safe_divide,
    safe_sqrt,
    times_of,
)
from hetcp_jax.core.numerics.compiler import pinned, stored, summed


def _mirrored(bits: Array) -> Array:
    """Turns the bits of floats into integers in the same order, and back."""
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)


def _keys(x: Array) -> Array:
    return _mirrored(jax.lax.bitcast_convert_type(x, f"int{8 * x.dtype.itemsize}"))


def _values(keys: Array) -> Array:
    return jax.lax.bitcast_convert_type(_mirrored(keys), f"float{8 * keys.dtype.itemsize}")


def in_order(x: Array) -> Array:
    """A vector without NaN, sorted. It has no gradient."""
    return _values(jax.lax.sort(_keys(jax.lax.stop_gradient(x))))


def order_statistic(x: Array, rank: Array) -> Array:
    """`sort(x)[rank]` for a vector without NaN, where `rank` is a whole number as a float.

    It bisects the floats between two values of `x`, and moves each bound on to the next value. That takes
    about log N passes, and never more than a float has bits.
    """
    fixed = pinned(x)

    def narrow(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = _values((_keys(low) >> 1) + (_keys(high) >> 1))
        middle = jnp.where(middle < high, jnp.maximum(middle, low), low)
        lower = jnp.sum(stored((fixed <= middle).astype(x.dtype))) > rank
        side = jnp.where(lower, 1, -1).astype(x.dtype)
        nearest = side * stored(jnp.where((fixed <= middle) == lower, side * fixed, -jnp.inf)).max()
        return jnp.where(lower, low, nearest), jnp.where(lower, nearest, high)

    found = jax.lax.while_loop(lambda bounds: bounds[0] < bounds[1], narrow, (fixed.min(), fixed.max()))[0]
    return x[jnp.argmax(fixed == found)]  # that is `found`, with a gradient


# Normal values pass this many standard deviations once in 16,000, so clipping there costs nothing.
CLIP = 4.0
_ROUNDS = 4
# `robust_sd` uses this quantile of the magnitudes. The median would be zero for many counts.
_QUANTILE, _NORMAL_QUANTILE = 0.9, 1.645
# The width of a tie, in mean jumps and times the share of the values that jump: for events, and for noise.
_EVENT_TIE, _NOISE_TIE, _LEAST_WIDTH = 0.1, 1e-3, 1e-18
# Normal noise has a share of 0.64. Up to the first figure the jumps are events, and from the second noise.
_EVENTS, _NOISE = 0.4, 0.55
# A wild value makes two jumps. Six such values are few, and ten recur.
_FEW, _RECURRING = 13, 19


def differences(x: Array, n: Array) -> Array:
    """The step to each of the first `n` values from the one before; 0 for the first."""
    x = stored(x)
    return first_of(x - stored(jnp.concatenate([x[:1], x[:-1]])), n)


def jump_sizes(x: Array, n: Array) -> Array:
    """Their absolute values, and exactly 0 between ties.

    A compiler may fuse the scaling of `x` into the subtraction, which leaves the rounding error of one side.
    """
    sizes = jnp.abs(differences(x, n))
    return jnp.where(sizes <= jnp.finfo(x.dtype).eps * jnp.abs(x), 0, sizes)


def tie_width(jumps: Array, n: Array) -> Array:
    """Jumps up to this size are as good as ties beside those that recur, as noise of 1e-7 is on counts.

    A few wild values do not recur, and leave it at 0. So the noise beneath them still counts.
    """
    total = jumps.sum(0)
    count = safe_divide(total**2, jnp.sum(jumps**2, 0))  # that many equal jumps have the same two sums
    recur = jnp.clip((count - _FEW) / (_RECURRING - _FEW), 0, 1)
    events = jnp.clip((_NOISE - count / n) / (_NOISE - _EVENTS), 0, 1)
    return recur * (_NOISE_TIE + events * _EVENT_TIE) * count * total / n**2


def moves(jumps: Array, width: Array) -> Array:
    """0 for a tie of this `width`, rising to 1 for a jump twice as large."""
    return jnp.clip(jumps * (1 / (width + _LEAST_WIDTH)) - 1, 0, 1)


def shifted(x: Array, reach: int) -> list[Array]:
    """`x` as seen from `reach` values before to `reach` values after, with zeros beyond its ends."""
    zeros = jnp.zeros((reach, *x.shape[1:]), x.dtype)
    padded = stored(jnp.concatenate([zeros, stored(x), zeros]))
    return [padded[shift : shift + len(x)] for shift in range(2 * reach + 1)]


def median_of_five(a: Array, b: Array, c: Array, d: Array, e: Array) -> Array:
    low = jnp.maximum(jnp.minimum(a, b), jnp.minimum(d, e))
    high = jnp.minimum(jnp.maximum(a, b), jnp.maximum(d, e))
    return jnp.clip(c, jnp.minimum(low, high), jnp.maximum(low, high))


def running_median(x: Array, n: Array) -> Array:
    """The median of five, which follows steps and runs of three. The ends share the nearest full window."""
    median, at = stored(median_of_five(*shifted(x, 2))), times_of(x)
    return jnp.where(at < 3, median[2], jnp.where(at > n - 2, median[n.astype(jnp.int32) - 3], median))


def clipped_scale(x: Array, n: Array) -> Array:
    """The root mean square of `x`, once it is clipped at `CLIP` times that.

    `x` is a series or a tile with `n` values, and zeros.
    """

    def shrink(_: int, variance: Array) -> Array:
        return summed(jnp.minimum(x**2, CLIP**2 * variance), 0) / n

    # The mean of fourth roots hardly feels wild values. Twice this start is above the scale of normal ones.
    start = 2 * (summed(jnp.sqrt(jnp.sqrt(jnp.abs(x))), 0) / n) ** 4
    return jnp.sqrt(jax.lax.fori_loop(0, _ROUNDS, shrink, start**2))


def robust_sd(x: Array, n: Array) -> Array:
    """The spread about zero of the first `n` values, whatever a few of them are."""
    rank = jnp.floor(_QUANTILE * (n - 1))
    quantile = order_statistic(masked(jnp.abs(x), n, jnp.inf), rank) / _NORMAL_QUANTILE
    return jnp.where(quantile > 0, quantile, safe_sqrt(jnp.sum(masked(x, n) ** 2) / n))


def clipped_steps(x: Array, times: Array, n: Array, period: Array | None = None) -> Array:
    """The differences of `x` about their drift. Jumps and spikes are cut, unless they recur each `period`.

    The two are cut apart, since clipping the sides of spikes unequally would leave a random walk.
    """
    steps, elapsed = differences(x, n), differences(times, n)
    spared = jnp.zeros_like(x)
    if period is not None:
        lag = jnp.maximum(jnp.round(period), 1).astype(jnp.int32)
        at, whole = jnp.arange(x.size, dtype=jnp.int32), jnp.maximum(n.astype(jnp.int32) // lag, 1) * lag
        spared = jnp.minimum(jnp.abs(steps[(at - lag) % whole]), jnp.abs(steps[(at + lag) % whole]))

    def clip(_: int, clipped: Array) -> Array:
        drift = stored(elapsed * (clipped.sum() / elapsed.sum()))
        bound = jnp.maximum(CLIP * clipped_scale(stored(steps - drift), n), 2 * spared)
        flat = prefix_sum(steps - drift)
        median = running_median(flat, n)
        spikes = differences(jnp.clip(flat - median, -bound, bound), n)
        return drift + jnp.clip(differences(median, n), -bound, bound) + spikes

    clipped = jax.lax.fori_loop(0, 2, clip, jnp.zeros_like(steps))
    both = jnp.stack([clipped, steps])
    both -= outer(both.sum(1), elapsed) / elapsed.sum()
    # Skewed noise rises and falls unevenly, so clipping its moves can make it wander. The calmer path wins.
    paths = masked(prefix_sum(both), n)
    return both[jnp.argmin(jnp.sum(paths**2, 1) - paths.sum(1) ** 2 / n)]


# Noise of this many rounding errors of a sum over the series is added.
_ROUNDING = 16.0
# It is at least this share of the range: an offset that has been removed leaves errors that are not noise.
_FINEST = 1e-11


def dither_size(n: Array) -> Array:
    return jnp.maximum(_ROUNDING * jnp.finfo(n.dtype).eps * jnp.sqrt(n), _FINEST)


def dither(places: Array, n: Array) -> Array:
    """A fixed number that passes for faint noise, for each of these `places`, which count from 1."""
    state = places.astype(jnp.uint32)
    for _ in range(3):
        state = (state ^ (state >> 15)) * jnp.uint32(0x2C1B3C6D)
    return dither_size(n) * (state.astype(n.dtype) / 2.0**31 - 1)

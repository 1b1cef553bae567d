"""Scales that a few wild values cannot move."""

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import masked, outer, pad_last, positions, prefix_sum, safe_sqrt, stored
from hetcp_jax.core.numerics.order import order_statistic

# Normal values pass this many standard deviations once in 16,000, so clipping there costs nothing.
CLIP = 4.0
_ROUNDS = 4
# `robust_sd` uses this quantile of the magnitudes. The median would be zero for many counts.
_QUANTILE, _NORMAL_QUANTILE = 0.9, 1.645


def differences(x: Array, n: Array) -> Array:
    """The step to each of the first `n` values from the one before; 0 for the first."""
    x = stored(x)
    return masked(x - stored(jnp.concatenate([x[..., :1], x[..., :-1]], -1)), n)


def jump_sizes(x: Array, n: Array) -> Array:
    """Their absolute values, and exactly 0 between ties.

    A compiler may fuse the scaling of `x` into the subtraction, which leaves the rounding error of one side.
    """
    sizes = jnp.abs(differences(x, n))
    return jnp.where(sizes <= jnp.finfo(x.dtype).eps * jnp.abs(x), 0, sizes)


def shifted(x: Array, reach: int) -> list[Array]:
    """`x` as seen from `reach` values before to `reach` values after, with zeros beyond its ends."""
    padded = pad_last(x, reach, reach)
    return [padded[shift : shift + x.size] for shift in range(2 * reach + 1)]


def median_of_five(a: Array, b: Array, c: Array, d: Array, e: Array) -> Array:
    low = jnp.maximum(jnp.minimum(a, b), jnp.minimum(d, e))
    high = jnp.minimum(jnp.maximum(a, b), jnp.maximum(d, e))
    return jnp.clip(c, jnp.minimum(low, high), jnp.maximum(low, high))


def running_median(x: Array, n: Array) -> Array:
    """The median of five, which follows steps and runs of three. The ends share the nearest full window."""
    median, at = stored(median_of_five(*shifted(x, 2))), positions(x)
    return jnp.where(at < 3, median[2], jnp.where(at > n - 2, median[n.astype(jnp.int32) - 3], median))


def clipped_scale(x: Array, n: Array) -> Array:
    """The root mean square of `x`, once it is clipped at `CLIP` times that. `x` is zero after `n` values."""

    def shrink(_: int, variance: Array) -> Array:
        return stored(jnp.minimum(x**2, CLIP**2 * variance)).sum() / n

    # The mean of fourth roots hardly feels wild values. Twice this start is above the scale of normal ones.
    start = 2 * (stored(jnp.sqrt(jnp.sqrt(jnp.abs(x)))).sum() / n) ** 4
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

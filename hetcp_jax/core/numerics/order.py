"""Order statistics. On a CPU, XLA sorts integers five times as fast as floats."""

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import pinned, stored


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

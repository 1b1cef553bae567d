"""The size of the grids on which a season is sought. It follows the series, and not the array that holds it.

An array's size is static and a series' length is traced. Both are rounded up to powers of two, so the grid of
the series is every so many points of the array's, and a Fourier transform of the one holds that of the other.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

MOST_WIDTH = 4
"""A series with gaps needs room for half its span, up to this many times its values."""

# Shorter series share the grid of this length, on which rounding a phase leaves less than 1% of a season.
_LEAST_LENGTH = 128


def width_for(n: Any, span: Any) -> Any:
    """The length of array that a series needs. It takes arrays of NumPy or of JAX."""
    return (span // 2).clip(n, MOST_WIDTH * n)


class FourierGrid(NamedTuple):
    size: int  # the power of two that the array allows
    length: Array  # the one that the series uses
    span: Array  # of the series' times, in usual steps
    cramped: Array  # whether the series would use more if it could

    @classmethod
    def of(cls, times: Array, n: Array, width: int | None = None) -> "FourierGrid":
        """For the first `n` times, as if their array had the length `width`."""
        size = 1 << (max(width or times.size, _LEAST_LENGTH) - 1).bit_length()
        span = times[n.astype(jnp.int32) - 1] - times[0] + 1
        needed = jnp.maximum(width_for(n, span).astype(jnp.int32), _LEAST_LENGTH)
        length = jnp.int32(1) << (32 - jax.lax.clz(needed - 1))
        return cls(size, jnp.minimum(length, size), span, length > size)

    @property
    def stride(self) -> Array:
        return self.size // self.length


def mirrored(bins: Array, points: Array | int) -> Array:
    """Where a transform of so many real `points`, a power of two, has the power of any whole frequency."""
    bins &= points - 1
    return jnp.minimum(bins, points - bins)

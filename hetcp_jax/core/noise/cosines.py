"""The lowest functions of the orthonormal DCT-II basis, for a traced length."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import masked, matmul, outer, pad_last, stored
from hetcp_jax.core.numerics.blocks import Bins, bins_for


def cosine_table(places: Array, n: Array, size: int) -> Array:
    """cos(πj(i - ½)/N), a row for each j below `size`, by angle addition: each length needs its own."""
    stride = int(size**0.5)
    angles = (places - 0.5) * (jnp.pi / n)
    coarse = outer(jnp.arange(0, size, stride, dtype=n.dtype), angles)[:, None]
    fine = outer(jnp.arange(stride, dtype=n.dtype), angles)[None]
    (a, b), (c, d) = stored([(wave(coarse), wave(fine)) for wave in (jnp.cos, jnp.sin)])
    return stored(a * b - c * d).reshape(-1, len(places))[:size]


def cosine_norms(size: int, n: Array) -> Array:
    return jnp.sqrt(jnp.where(jnp.arange(size) == 0, 1, 2) / n)


class Cosines(NamedTuple):
    """The first `size` of them."""

    n: Array
    width: int  # of the arrays that hold the series
    bins: Bins
    size: int

    @classmethod
    def for_series(cls, x: Array, n: Array, size: int) -> "Cosines":
        return cls(n, x.size, bins_for(x, n), size)

    def _table(self, places: Array) -> Array:
        return (cosine_table(places, self.bins.used, self.size) * cosine_norms(self.size, self.n)[:, None]).T

    def of(self, x: Array) -> Array:
        """The coordinates of series that are zero after their `n` values.

        Each cosine is even or odd about the middle, so folding the series there halves the products.
        """
        x, count = self.bins.total(x), self.bins.used
        half = -(-x.shape[-1] // 2)
        places = self.bins.places[:half]
        table = self._table(places) * jnp.clip(count / 2 + 1 - places, 0, 1)[:, None]
        early = x[..., :half]
        late = jax.lax.dynamic_slice_in_dim(pad_last(x, half, 0), count.astype(jnp.int32), half, -1)[
            ..., ::-1
        ]
        even, odd = (
            matmul(*stored(pair)) for pair in ((early + late, table[:, ::2]), (early - late, table[:, 1::2]))
        )
        both = jnp.stack([even, pad_last(odd, 0, self.size % 2)], -1)
        return both.reshape(*x.shape[:-1], -1)[..., : self.size]

    def series(self, coordinates: Array) -> Array:
        places = (jnp.arange(self.width, dtype=self.n.dtype) + 0.5) * (self.bins.used / self.n)
        binned = matmul(self._table(self.bins.places), coordinates)
        return masked(binned[jnp.minimum(places, self.bins.used - 1).astype(jnp.int32)], self.n)

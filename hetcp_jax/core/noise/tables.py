"""All that the noise model needs of the length of a series, as one record. Padding is zeros in it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.changes.steps import dating_blocks
from hetcp_jax.core.noise.local import scale_blocks
from hetcp_jax.core.noise.settings import DEFAULTS, Settings
from hetcp_jax.core.noise.spectra import SPECTRA, band_spectra, walk_and_curves
from hetcp_jax.core.numerics.arrays import applied, masked, matmul, outer, pad_last
from hetcp_jax.core.numerics.blocks import MAX_BINS, Bins, Blocks, bins_for
from hetcp_jax.core.numerics.compiler import stored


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


# The dates of the faint changes, as shares of the series. A step near an end has a short regime, so the
# dates lie closer there. The values between two of them are a stretch.
EDGES = np.sin(np.pi / 40 * np.r_[0, 2:19, 20]) ** 2
# Those dates say nothing of a change's higher cosines.
_STRETCH_COSINES = 24


class Tables(NamedTuple):
    """For M cosines, G spectra and E stretches. T counts the values, or the bins of a long series."""

    blocks: Blocks  # of the local scale
    dating: Blocks  # of the search for changes
    bins: Blocks | None  # if the array is longer than `MAX_BINS`
    cosines: Array  # (M, T), orthonormal
    spectra: Array  # (G, M)
    inverses: Array  # (G + W, M), of those and of `walk_and_curves`
    log_densities: Array  # (M, G + W), -½ Σ log f over a band of each size
    lasts: Array  # (M, G + W), one over the mean of f in its upper half
    differenced: Array  # (M,), the factor by which taking differences multiplies a spectrum
    sizes: Array  # (E,), the number of values in each stretch
    means: Array  # (E, T), which averages over each stretch
    stretch_cosines: Array  # (J, E), the lowest cosines of the indicator of each

    @property
    def n(self) -> Array:
        return self.blocks.n

    def binned(self, x: Array) -> Array:
        return stored(x) if self.bins is None else self.bins.total(x)

    def coordinates(self, x: Array) -> Array:
        """The band of a tile."""
        return applied(self.cosines, self.binned(x))

    def by_stretch(self, x: Array) -> Array:
        """The means of a tile over the stretches."""
        return applied(self.means, self.binned(x))


def band_size(n: Array, settings: Settings = DEFAULTS) -> Array:
    least = jnp.minimum(n, settings.least_cosines)
    return jnp.clip(jnp.floor(n * settings.band_share), least, settings.most_cosines)


def band_room(width: int, settings: Settings = DEFAULTS) -> int:
    """The most cosines that a series in an array of this width has."""
    return min(
        max(int(width * settings.band_share), min(width, settings.least_cosines)), settings.most_cosines
    )


def _stretch_cosines(edges: Array, n: Array, size: int) -> Array:
    """The sum of each cosine over each stretch, which telescopes."""
    j = jnp.arange(size, dtype=n.dtype)
    frequency = jnp.maximum(j, 1) * (jnp.pi / n)
    sums = jnp.sin(outer(frequency, edges)) / (2 * jnp.sin(jnp.minimum(frequency, jnp.pi) / 2))[:, None]
    return jnp.diff(jnp.where(j[:, None] == 0, edges[None], stored(sums))) * cosine_norms(size, n)[:, None]


@jax.jit(static_argnames=("width", "correlated", "settings"))
def tables_for(width: int, n: Array, correlated: bool = True, settings: Settings = DEFAULTS) -> Tables:
    """For `n` values in an array of this `width`. Uncorrelated noise has only the flat spectrum."""
    size, count = band_room(width, settings), jnp.minimum(n, MAX_BINS)
    places = jnp.arange(1, min(width, MAX_BINS) + 1, dtype=n.dtype)
    cosines = masked(cosine_table(places, count, size), count) * cosine_norms(size, n)[:, None]
    spectra = stored(band_spectra(SPECTRA if correlated else SPECTRA[:1], n, size))
    every = stored(jnp.vstack([spectra, walk_and_curves(n, size)]))
    bands, orders = np.tri(size, dtype=n.dtype), np.arange(1, size + 1)
    upper = bands * (2 * orders > orders[:, None])
    # In a long series the edges move to those of the bins.
    cuts = jnp.round(EDGES.astype(n.dtype) * count)
    edges = jnp.round(cuts * (n / count))
    members = (places[None] > cuts[:-1, None]) & (places[None] <= cuts[1:, None])
    return Tables(
        scale_blocks(width, n),
        dating_blocks(width, n),
        Blocks.of(width, n, 1, MAX_BINS) if width > MAX_BINS else None,
        cosines,
        spectra,
        1 / every,
        applied(bands, jnp.log(every).T) / -2,
        upper.sum(1, keepdims=True) / applied(upper, every.T),
        4 * jnp.sin(jnp.arange(size, dtype=n.dtype) * (jnp.pi / 2 / n)) ** 2,
        jnp.diff(edges),
        jnp.where(members, 1 / jnp.maximum(jnp.diff(edges), 1)[:, None], 0),
        _stretch_cosines(edges, n, min(size, _STRETCH_COSINES)),
    )

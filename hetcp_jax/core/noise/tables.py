"""All that the noise model needs of the length of a series, as one record. Padding is zeros in it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.changes.steps import dating_blocks
from hetcp_jax.core.noise.cosines import cosine_norms, cosine_table
from hetcp_jax.core.noise.local import scale_blocks
from hetcp_jax.core.noise.settings import DEFAULTS, Settings
from hetcp_jax.core.noise.spectra import SPECTRA, band_spectra
from hetcp_jax.core.noise.walk import walk_and_curves
from hetcp_jax.core.numerics.arrays import applied, masked, outer, stored
from hetcp_jax.core.numerics.blocks import MAX_BINS, Blocks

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

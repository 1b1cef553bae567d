"""Weights for the table of spectra that many series have taught, and their meaning at another length."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.noise.settings import DEFAULTS
from hetcp_jax.core.noise.spectra import LONGEST, SPECTRA, band_spectra
from hetcp_jax.core.numerics.arrays import matmul, resolution


def carried(source: Array, n: Array) -> Array:
    """For each spectrum at the length `source`, the shares of those that stand for it at `n`; (G, G).

    Up to `LONGEST` a row means the same at every length. Beyond it the table is stretched, and a row goes to
    those that fit it about as well as the best does, by Whittle's divergence.
    """
    size = DEFAULTS.most_cosines
    ours, theirs = (
        band_spectra(SPECTRA, n, size, jnp.maximum(length / LONGEST, 1))[:, 1:] for length in (n, source)
    )
    logs = jnp.log(ours).mean(1)[None] - jnp.log(theirs).mean(1)[:, None]
    misfit = jnp.maximum(jnp.log(matmul(theirs, 1 / ours.T) / (size - 1)) + logs, resolution(n))
    same = jnp.maximum(source, LONGEST) == jnp.maximum(n, LONGEST)
    shares = jax.nn.softmax(-misfit / misfit.min(1, keepdims=True))
    return jnp.where(same, jnp.eye(len(SPECTRA), dtype=n.dtype), shares)


class Lesson(NamedTuple):
    """What series of L lengths have taught. Long ones show the slow moves, and short ones the quick."""

    weights: Array  # (L, G), each row with the sum 1
    lengths: Array  # (L,)
    counts: Array  # (L,), the number of independent series that each row is worth

    def at(self, n: Array) -> tuple[Array, Array]:
        """The weights for a series of `n` values, and from 0 to 1 how far they replace the default ones."""
        weights, lengths, counts = (jnp.asarray(field, n.dtype) for field in self)
        nearest = jnp.argmin(jnp.abs(jnp.log(lengths / n)))
        worth = counts[nearest] * lengths[nearest] / n
        trust = worth / (worth + DEFAULTS.default_worth)
        return matmul(weights[nearest], carried(lengths[nearest], n)), trust

"""A few harmonics of a fitted season, as regressors."""

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.models.season import Season
from hetcp_jax.core.numerics.arrays import masked, outer, safe_divide

SLOWEST = 8
"""So many harmonics are fitted beside an effect. The quicker ones resemble no step."""


def _frequencies(season: Season) -> Array:
    """Of the `SLOWEST` harmonics of each period, in one row; 0 for those that are not fitted."""
    orders = jnp.arange(1, SLOWEST + 1, dtype=season.periods.dtype)
    frequencies = safe_divide(orders[None], season.periods[:, None])
    return jnp.where(season.harmonics[:, 1 : SLOWEST + 1], frequencies, 0).ravel()


def slowest_frequencies(season: Season) -> Array:
    frequencies = _frequencies(season)
    lowest = jnp.sort(jnp.where(frequencies > 0, frequencies, 1))[:SLOWEST]
    return jnp.where(lowest < 1, lowest, 0)


def strongest_frequencies(season: Season, count: int) -> Array:
    """Among the `SLOWEST` harmonics of each period."""
    frequencies = _frequencies(season)
    sizes = jnp.abs(jnp.fft.rfft(season.tables)[:, 1 : SLOWEST + 1]).ravel()
    return frequencies[jax.lax.top_k(jnp.where(frequencies > 0, sizes, -1), count)[1]]


def waves(frequencies: Array, times: Array, n: Array) -> Array:
    """A cosine and a sine for each frequency. Those of frequency 0, and the sine of 1/2, are zero."""
    angles, used = 2 * jnp.pi * (outer(frequencies, times) % 1), (frequencies > 0)[:, None]
    sines = jnp.where(used & (frequencies < 0.5)[:, None], jnp.sin(angles), 0)
    return masked(jnp.vstack([jnp.where(used, jnp.cos(angles), 0), sines]), n)

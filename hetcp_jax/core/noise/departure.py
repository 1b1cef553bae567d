"""Evidence of a large change of any shape, by the noise at an end of the series that it has not reached.

A change that fits no shape of the model passes for loud, slow noise. But a burst only scales the noise, so a
value in it is no likelier to be followed by a like one than a value before it was. In a change it is.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlogy

from hetcp_jax.core.noise.local import scale_blocks
from hetcp_jax.core.numerics.arrays import applied, first_of, resolution, times_of
from hetcp_jax.core.numerics.blocks import Blocks
from hetcp_jax.core.numerics.compiler import pinned, stored, summed
from hetcp_jax.core.numerics.robust import shifted
from hetcp_jax.core.numerics.tiles import on_tile

# The quiet end has at least so many values.
_LEAST_QUIET = 16
# A value is far beyond so many standard deviations. Slow noise may hide in the quiet end, so with each of its
# lengths that passes, the variance grows by the first figure plus the second times its autocorrelation.
_FAR, _SPREAD = 3.0, (3.0, 40.0)
# Two values are alike if their sum is so many times their difference, in the standard deviations of each.
_ALIKE = 3.0
# The chance of that in a burst is at least the first figure plus the second times the autocorrelation, and
# is raised by the share `_MARGIN` of what remains.
_CHANCE, _MARGIN = (0.3, 0.4), 0.1
# Beyond so many far values the evidence grows as their logarithm, since that chance is not known exactly.
_MANY = 15.0
# For the choice of the quiet end, against a random walk.
_CHOICE = 3.0
# -log p is at most the first figure. Below the second it fades out, and leaves the usual p-value alone.
_MOST, _FADES = 14.0, 3.0


class Departure(NamedTuple):
    surprise: Array  # -log p
    start: Array  # the number of values before the first that is far from the level of the quiet end
    stop: Array  # and up to the last
    level: Array


class _Quiet(NamedTuple):
    distances: Array  # of each value from that end, from 1
    size: Array
    mean: Array
    variance: Array


def _quiet_end(blocks: Blocks, x: Array) -> _Quiet:
    """The first or the last blocks: those that best split the series by its squares about their mean."""
    n, sizes, cells = blocks.n, blocks.sizes, blocks.split(x)
    means = stored(summed(cells, 0) / jnp.maximum(sizes, 1))
    within = summed(((cells - means) * blocks.inside) ** 2, 0)
    # Sums are taken about the outermost block, so that a huge change cancels no digits.
    origins = jnp.stack([means[0], means[blocks.used.astype(jnp.int32) - 1]])[:, None]
    offsets, earlier = means - origins, np.tri(len(means), dtype=n.dtype)
    terms = stored(jnp.stack([sizes + 0 * offsets, sizes * offsets, within + sizes * offsets**2], 2))
    sums = jnp.stack([applied(earlier, terms[0]), applied(earlier.T, terms[1])])
    (count, first, second), whole = jnp.moveaxis(sums, 2, 0), jnp.moveaxis(terms.sum(1, keepdims=True), 2, 0)
    mean, rest = first / jnp.maximum(count, 1), jnp.maximum(n - count, 1)
    variance = jnp.maximum(second / jnp.maximum(count, 1) - mean**2, 0) + resolution(n)
    loud = (whole[2] - second - 2 * mean * (whole[1] - first)) / rest + mean**2
    allowed = (count >= jnp.minimum(_LEAST_QUIET, n / 2)) & (count < n)
    costs = count * jnp.log(variance) + rest * jnp.log(jnp.maximum(loud, variance))
    costs = pinned(
        jnp.where(allowed, jnp.where(loud > variance, costs, n * -jnp.log(resolution(n))), jnp.inf)
    )
    ranks = jnp.arange(2 * len(means), dtype=n.dtype).reshape(2, -1, 1)
    best = jnp.where(costs == costs.min((0, 1)), ranks, jnp.inf).min((0, 1))
    found = [jnp.where(ranks == best, part, 0).sum((0, 1)) for part in (count, mean + origins, variance)]
    return stored(_Quiet(jnp.where(best < len(means), times_of(x), n + 1 - times_of(x)), *found))


def _tile_departure(blocks: Blocks, calm: Array, kept: Array) -> Departure:
    n, at = blocks.n, times_of(calm)
    distances, count, mean, variance = _quiet_end(blocks, calm)
    scale = jax.lax.rsqrt(variance)
    z, following = ((x - mean) * scale for x in shifted(calm, 1)[1:])
    quiet = (jnp.maximum(distances, shifted(distances, 1)[2]) <= count) & (at < n)
    jumps = summed(jnp.where(quiet, (following - z) ** 2, 0), 0)
    rho = jnp.clip(1 - jumps / (2 * count), 0, 1)
    alike = (_ALIKE * (following - z)) ** 2 * (1 + rho) <= (following + z) ** 2 * (1 - rho)
    reach = _FAR**2 * (1 + (_SPREAD[0] + _SPREAD[1] * rho) / count * (distances - count))
    far = stored(first_of(jnp.where((distances > count) & (z**2 > reach), 1, 0 * z), n))
    alike = stored(jnp.where(alike & (at < n), 1, 0 * z))

    chance = jnp.maximum(
        (summed(jnp.where(quiet, alike, 0), 0) + 1) / (count + 2), _CHANCE[0] + _CHANCE[1] * rho
    )
    chance += _MARGIN * (1 - chance)
    trials = jnp.maximum(far.sum(0) - 1, 1)
    share = jax.lax.stop_gradient(jnp.minimum(summed(far * alike, 0) / trials, 1))
    divergence = xlogy(share, share) + xlogy(1 - share, 1 - share) - share * jnp.log(chance)
    divergence -= (1 - share) * jnp.log1p(-chance)
    steady = jnp.where(share > chance, divergence * _MANY * jnp.log1p(trials / _MANY), 0)

    start, stop = jnp.where(far > 0, at - 1, n).min(0), (far * at).max(0)
    span = stored(jnp.where((at > start) & (at <= stop), (kept - mean) * scale, 0))
    plain = span.sum(0) ** 2 / (2 * summed(span**2, 0) + 1)
    # A walk stays as near its mean as this with a chance of about exp(-jumps / 8).
    least = jnp.minimum(jnp.minimum(steady, plain), jumps / 8 - _CHOICE)
    return Departure(jnp.clip(jnp.minimum(least, _FADES * (least - _FADES + 1)), 0, _MOST), start, stop, mean)


def find_departure(calm: Array, kept: Array, n: Array) -> Departure:
    """From a series of order one, without its spikes and with them.

    The least of three kinds of evidence counts: that far values are followed by like ones more often than
    quiet values are; that the quiet end is no random walk; and that spikes do not make up for the far values.
    """
    return on_tile(_tile_departure, scale_blocks(calm.size, n), calm, kept)

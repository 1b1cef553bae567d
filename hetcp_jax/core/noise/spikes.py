"""The first stage of the noise model: values that lie far out, alone or in pairs, are set aside."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.noise.settings import DEFAULTS, Settings
from hetcp_jax.core.numerics.arrays import first_of, safe_divide, safe_sqrt
from hetcp_jax.core.numerics.compiler import stored, summed
from hetcp_jax.core.numerics.linalg import unexplained
from hetcp_jax.core.numerics.robust import (
    dither_size,
    jump_sizes,
    median_of_five,
    moves,
    running_median,
    shifted,
    tie_width,
)

# The mean of |z| over the fourth power of the mean of |z|^¼, for a normal z.
_FOURTH_ROOT_BIAS = 1.311
# A wild value would still move that mean, so the roots are cut at this many times it, in so many rounds.
_WILD_ROOT, _ROUNDS = 3.0, 3
# Each refit leaves at most about a hundredth of the tilt that a wild value gave a regression.
_REFITS = 5
# Spikes make up for the level if their sum is within this factor of its shortfall, and if the square of its
# t statistic is beyond the second figure. That takes four of them.
_MAKES_UP, _SURELY = 6.0, 3.0
FEW = 6
"""More spikes than this recur, and may be a season or the events of a rate."""
# A spike is wild if this many times as much of it is cut off as is kept.
_WILD = 3.0


class Spikes(NamedTuple):
    """A series taken apart. Where it has no spike, both series equal it and the variance is 0."""

    calm: Array  # without the spikes: what the scale and the dependence are estimated from
    kept: Array  # with them, though none outweighs the rest of the series: what is tested
    variance: Array  # what each spike adds to the square of `kept`
    found: Array  # which values are spikes
    bound: Array  # how far from the median a value must lie to be one

    def wild(self, x: Array, n: Array) -> Array:
        """A few spikes of `x` that would outweigh its noise. On a constant they are events, and none is."""
        wild, median = jnp.abs(x - self.kept) > _WILD * jnp.abs(self.kept - self.calm), running_median(x, n)
        return wild & (wild.sum() <= FEW) & (median != median[0]).any()


def _usual_jump(x: Array, n: Array, reach: tuple[int, ...]) -> Array:
    """The size of a jump around each value, and at least that of the whole series.

    A spike makes two large jumps and a step one, which a median of five passes over. A burst makes more.
    """
    jumps = stored(jump_sizes(x, n))
    nearby = shifted(first_of(running_median(jumps, n), n), max(reach))
    places = sorted({max(reach) + side * distance for distance in reach for side in (-1, 1)})
    local = functools.reduce(jnp.maximum, [nearby[place] for place in places])
    # Ties count by their share, so that the scale of rare events is their root mean square and not zero.
    moved = stored(moves(jumps, tie_width(jumps, n)))
    count, roots = moved.sum(0), stored(moved * safe_sqrt(safe_sqrt(jumps)))
    mean = safe_divide(roots.sum(0), count)
    for _ in range(_ROUNDS):
        mean = safe_divide(summed(jnp.minimum(roots, _WILD_ROOT * mean), 0), count)
    overall = mean**4 * safe_sqrt(count / n)
    return stored(jnp.maximum(local, _FOURTH_ROOT_BIAS * overall))


def _beyond(excess: Array, bound: Array) -> tuple[Array, Array]:
    """Which values are spikes, and what the calm series keeps of their excess."""
    found = jnp.abs(excess) > bound
    return found, stored(bound**2 / jnp.where(found, excess, 1))


def _makes_up(spikes: Array, level: Array, n: Array) -> Array:
    """From 0 to 1: whether the spikes stand where the centred `level` falls short, and about make up for it.

    Then they are the events of a rate that is counted more coarsely there, and belong to the mean.
    """
    products, squares = stored(spikes * level), jnp.sum(level**2, 0)
    total = -products.sum(0)
    variance = jnp.maximum(jnp.sum(products**2, 0), jnp.sum(spikes**2, 0) * squares / n)
    surely, share = safe_divide(total**2, variance), safe_divide(total, squares)
    about = jnp.minimum(_MAKES_UP * share - 1, _MAKES_UP - share)
    return jnp.clip(jnp.minimum(surely - _SURELY, about), 0, 1)


def find_spikes(x: Array, n: Array, settings: Settings = DEFAULTS) -> Spikes:
    """Split the first `n` values of a series, or of a tile, of order one.

    A spike lies beyond a bound b from the median of five. Of its excess e the calm series keeps b²/e: all
    of it at the bound, so that no result jumps there, and nothing of a wild value.
    """
    median = stored(first_of(running_median(x, n), n))
    excess = stored(first_of(x - median, n))
    bound = settings.spike_distance * _usual_jump(x, n, settings.spike_reach)
    found, left = _beyond(excess, bound)
    level = stored(first_of(median - median.sum(0) / n, n))
    events = _makes_up(stored(jnp.where(found, excess - left, 0)), level, n)
    calm = stored(jnp.where(found, median + left, x))
    squares = summed(first_of(calm - calm.sum(0) / n, n) ** 2, 0)
    most = jnp.maximum(jnp.maximum(bound, safe_sqrt(settings.spike_share * squares)), events * abs(excess))
    capped = jnp.clip(excess, -most, most)
    kept, variance = stored((jnp.where(found, median + capped, x), jnp.where(found, capped**2 - left**2, 0)))
    return Spikes(calm, kept, variance, found, bound)


def within_reach(x: Array, n: Array) -> Array:
    """A series or a tile in any units, with a few wild values drawn in until they round no other away.

    They are still spikes by any measure.
    """
    median = stored(running_median(x, n))  # after the end it repeats the last
    low, high = median.min(0), median.max(0)
    reach = (high - low) * jax.lax.rsqrt(dither_size(n))
    near = jnp.clip(x, low - reach, high + reach)
    return jnp.where(
        (high > low) & (summed(first_of((near != x).astype(x.dtype), n), 0) <= FEW), first_of(near, n), x
    )


def untilted(y: Array, basis: Array, n: Array) -> Array:
    """The residuals of `y` on an orthogonal `basis`, from a fit that its spikes have not tilted."""
    leverage = jnp.minimum(jnp.sum(basis**2, 0) / n, 0.5)

    def calmed(_: int, calm: Array) -> Array:
        residuals = unexplained(calm, basis, n)
        return calm - (residuals - find_spikes(residuals, n).calm) / (1 - leverage)

    calm = jax.lax.fori_loop(0, _REFITS, calmed, y)
    return y - calm + unexplained(calm, basis, n)


def calm_latest(latest: Array, least_bound: Array, settings: Settings = DEFAULTS) -> Array:
    """The causal form: the calm version of the newest three of a stream's `latest` values, newest first.

    As at the end of a series, they share one median. That of the third is final. `least_bound` stands for
    the usual jump of the whole series.
    """
    median, jump = median_of_five(*latest[:5]), median_of_five(*jnp.abs(latest[:5] - latest[1:6]))
    found, left = _beyond(latest[:3] - median, jnp.maximum(settings.spike_distance * jump, least_bound))
    return jnp.where(found, median + left, latest[:3])

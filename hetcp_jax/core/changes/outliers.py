"""How far to trust each value: an outlier not at all, and any other as far as the noise around it allows."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.noise.local import local_variance
from hetcp_jax.core.numerics.arrays import masked, pad_last, safe_divide, window_sums
from hetcp_jax.core.numerics.clipping import clipped_scale, differences, running_median, shifted

# In standard deviations. Normal noise gets this far once in 150,000 values.
_DISTANCE = 4.5
# A value within a step is this many times as far from both sides, and its two moves are this many times
# those before and after.
_HALFWAY, _ABRUPT = 1.5, 3.0
# One round for each of a pair of outliers, and one to clear any good value beside them.
_ROUNDS = 3
# So many wild values within this reach of one of them are a burst of noise.
_CROWD, _CROWD_REACH = 4.0, 8
# Differences of up to so many rounding errors are ties.
_TIES = 8.0
# A value with only ties this far to each side is in a long run. At least this share counts as outside them.
_DEAD_REACH, _LEAST_LIVE = 16, 1 / 3
# Among rare events, an outlier is this many times their usual size.
_EVENT_DISTANCE = 3.0
# Among ties, a share of other values above this is noise, such as rare events, and not outliers.
_MOST_AMONG_TIES = 0.025
# The local variance blurs the edge of a burst over this many values, or this share of a long series.
_BLUR, _BLUR_SHARE = 8.0, 1 / 64
# From this squared skewness, or this share of near ties, no stretch counts as quieter than the average.
_SKEWED, _TIED = 1.0, 0.4
# A squared difference below this share of the variance counts among them, as 8% of normal ones do.
_NEAR_TIE = 0.02
# Outliers in such skewed noise must lie further out by this share.
_SKEW_REACH = 0.6
# N times the squared skewness that symmetric noise shows by chance.
_CHANCE_SKEWNESS = 30.0


class Screened(NamedTuple):
    outliers: Array
    variance: Array  # of the noise at each value, as its differences show it
    skewness: Array  # squared
    live: Array  # the share of the series outside long runs of ties, which say nothing of the noise


def _screen(x: Array, n: Array, bound: Array) -> tuple[Array, Array]:
    """Which values lie beyond `bound` from the running median of the rest; and that median."""

    def flag(turn: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        flagged, median = state
        median = running_median(jnp.where(flagged, median, x), n)
        distance = masked(jnp.abs(x - median), n)
        # Beside a step an outlier drags the median of a good value along, so the farthest goes first.
        a, b, _, d, e = shifted(jnp.where(flagged, 0, distance), 2)
        rivals = jnp.maximum(jnp.maximum(a, b), jnp.maximum(d, e))
        return (distance > bound) & (flagged | (distance >= rivals)), median

    return jax.lax.fori_loop(0, _ROUNDS, flag, (jnp.zeros(x.size, bool), x))


def _halfway(steps: Array, bound: Array) -> Array:
    """The values caught in the middle of an abrupt step. They belong to neither regime."""
    _, before, into, out, after = shifted(steps, 2)
    least = jnp.minimum(jnp.abs(into), jnp.abs(out))
    return (into * out > 0) & (
        least > jnp.maximum(_HALFWAY * bound, _ABRUPT * jnp.maximum(jnp.abs(before), jnp.abs(after)))
    )


def _widened(variance: Array, n: Array) -> Array:
    """The largest variance nearby: the edge of a burst counts as burst, and a short lull as luck."""
    reach = jnp.maximum(_BLUR, _BLUR_SHARE * n) * jnp.linspace(-1, 1, 5, dtype=n.dtype)
    places = jnp.arange(variance.size, dtype=jnp.int32)[None] + reach.astype(jnp.int32)[:, None]
    return variance[jnp.clip(places, 0, n.astype(jnp.int32) - 1)].max(0)


def _skewness(deviations: Array, n: Array) -> Array:
    """Its square, less what symmetric noise shows by chance."""
    z = masked(deviations, n)
    return jnp.maximum(n * safe_divide(jnp.sum(z**3), jnp.sum(z**2) ** 1.5) ** 2 - _CHANCE_SKEWNESS / n, 0)


def is_move(steps: Array, resolution: Array) -> Array:
    """Which differences are not ties."""
    return jnp.abs(steps) > _TIES * resolution


def screen_values(x: Array, n: Array, resolution: Array) -> Screened:
    """Which values are outliers, alone or in pairs, and what the noise is like.

    Neither depends on where the steps are. Values that differ by about `resolution` count as ties.
    """
    steps = differences(x, n)
    moves = is_move(steps, resolution)
    share = jnp.sum(moves).astype(x.dtype) / n
    # Where most values tie, a clipped scale would shrink to nothing and make every other value an outlier.
    events = (share < 0.5) & (share > 2 * _MOST_AMONG_TIES)
    move = jnp.where(events, clipped_scale(jnp.where(moves, steps, 0), jnp.maximum(share * n, 1)), 0)

    def judge(turn: Array, state: tuple[Screened, Array]) -> tuple[Screened, Array]:
        last, calm = state
        relative = jax.lax.cond(turn > 0, lambda: _widened(local_variance(calm, n), n), lambda: last.variance)
        near = differences(calm, n)
        # A pair of values must also stand out from how far persistent noise moves in two steps.
        far = masked(near + pad_last(near[:-1], 1, 0), n)
        scales = jax.vmap(lambda gaps: clipped_scale(gaps / jnp.sqrt(relative), n))(jnp.stack([near, far]))
        variance, reach = (
            relative * jnp.maximum(s**2, share * move**2) / 2 for s in (scales[0], scales.max())
        )
        # Cutting off the long tail of skewed noise would shift its mean in proportion to its scale.
        distance = _DISTANCE * (1 + _SKEW_REACH * jnp.minimum(last.skewness / _SKEWED, 1))
        bound = jnp.maximum(distance * jnp.sqrt(reach), _EVENT_DISTANCE * move)
        flagged, median = _screen(x, n, bound)
        moved = differences(jnp.where(flagged, median, x), n)
        halfway = _halfway(moved, bound)
        flagged, median = flagged | halfway, jnp.where(halfway, x - moved, median)
        skewness = _skewness(jnp.where(flagged, 0, x - median) / jnp.sqrt(relative), n)
        # A burst of noise must still show in the local variance.
        crowd = sum(shifted(flagged.astype(x.dtype), _CROWD_REACH))
        return Screened(flagged, variance, skewness, last.live), jnp.where(
            flagged & (crowd < _CROWD), median, x
        )

    nearby = window_sums(moves.astype(x.dtype), 2 * _DEAD_REACH + 1)[_DEAD_REACH:-_DEAD_REACH]
    live = jnp.maximum(masked(jnp.minimum(nearby, 1), n).sum() / n, _LEAST_LIVE)
    start = Screened(jnp.zeros(x.size, bool), jnp.ones_like(x), jnp.zeros_like(n), live)
    found = jax.lax.fori_loop(0, 2, judge, (start, x))[0]
    # Skewed or discrete noise is quiet just where it is off its mean, so its lulls earn no extra weight.
    ties = jnp.sum(masked(jnp.where(steps**2 < _NEAR_TIE * found.variance, 1 / n, 0), n))
    doubt = jnp.minimum(jnp.maximum(found.skewness / _SKEWED, (ties / _TIED) ** 4), 1)
    return found._replace(variance=jnp.maximum(found.variance, doubt * masked(found.variance, n).sum() / n))

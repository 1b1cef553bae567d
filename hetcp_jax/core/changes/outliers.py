"""How far to trust each value: an outlier not at all, and any other as far as the noise around it allows."""

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.noise.local import local_variance
from hetcp_jax.core.numerics.arrays import masked, pad_last, safe_divide
from hetcp_jax.core.numerics.clipping import clipped_scale, differences

# In standard deviations. Normal noise gets this far once in 150,000 values.
_DISTANCE = 4.5
# One round for each of a pair of outliers, and one to clear any good value beside them.
_ROUNDS = 3
# So many wild values within this reach of one of them are a burst of noise.
_CROWD, _CROWD_REACH = 4.0, 8
# Differences of up to so many rounding errors are ties.
_TIES = 8.0
# Among rare events, an outlier is this many times their usual size.
_EVENT_DISTANCE = 3.0
# Among ties, a share of other values above this is noise, such as rare events, and not outliers.
_MOST_AMONG_TIES = 0.025
# The local variance blurs the edge of a burst over this many values, or this share of a long series.
_BLUR, _BLUR_SHARE = 6.0, 1 / 64
# From this squared skewness, or this share of ties, no stretch counts as quieter than the average.
_SKEWED, _TIED = 1.0, 0.4
# N times the squared skewness that symmetric noise shows by chance.
_CHANCE_SKEWNESS = 30.0


def _shifted(x: Array, reach: int) -> list[Array]:
    """`x` as seen from `reach` values before to `reach` values after, with zeros beyond its ends."""
    padded = pad_last(x, reach, reach)
    return [padded[shift : shift + x.size] for shift in range(2 * reach + 1)]


def _running_median(x: Array, n: Array) -> Array:
    """The median of five, which follows steps and runs of three. The ends share the nearest full window."""
    a, b, c, d, e = _shifted(x, 2)
    low = jnp.maximum(jnp.minimum(a, b), jnp.minimum(d, e))
    high = jnp.minimum(jnp.maximum(a, b), jnp.maximum(d, e))
    median = jnp.clip(c, jnp.minimum(low, high), jnp.maximum(low, high))
    return median[jnp.clip(jnp.arange(x.size, dtype=jnp.int32), 2, n.astype(jnp.int32) - 3)]


def _screen(x: Array, n: Array, bound: Array) -> tuple[Array, Array]:
    """Which values lie beyond `bound` from the running median of the rest; and that median."""

    def flag(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        flagged, median = state
        median = _running_median(jnp.where(flagged, median, x), n)
        distance = masked(jnp.abs(x - median), n)
        # Beside a step an outlier drags the median of a good value along, so the farthest goes first.
        a, b, _, d, e = _shifted(jnp.where(flagged, 0, distance), 2)
        rivals = jnp.maximum(jnp.maximum(a, b), jnp.maximum(d, e))
        return (distance > bound) & (flagged | (distance >= rivals)), median

    return jax.lax.fori_loop(0, _ROUNDS, flag, (jnp.zeros(x.size, bool), x))


def _halfway(steps: Array, bound: Array) -> Array:
    """The values caught in the middle of an abrupt step. They belong to neither regime."""
    _, before, into, out, after = _shifted(steps, 2)
    least = jnp.minimum(jnp.abs(into), jnp.abs(out))
    return (into * out > 0) & (
        least > jnp.maximum(1.5 * bound, 3 * jnp.maximum(jnp.abs(before), jnp.abs(after)))
    )


def _widened(variance: Array, n: Array) -> Array:
    """The largest variance nearby: the edge of a burst counts as burst, and a short lull as luck."""
    reach = jnp.maximum(_BLUR, _BLUR_SHARE * n) * jnp.linspace(-1, 1, 5, dtype=n.dtype)
    places = jnp.arange(variance.size, dtype=jnp.int32)[None] + reach.astype(jnp.int32)[:, None]
    return variance[jnp.clip(places, 0, n.astype(jnp.int32) - 1)].max(0)


def _floored(variance: Array, deviations: Array, ties: Array, n: Array) -> Array:
    """Skewed or discrete noise is quiet just where it is off its mean, so its lulls earn no extra weight."""
    z = masked(deviations / jnp.sqrt(variance), n)
    skewness = n * safe_divide(jnp.sum(z**3), jnp.sum(z**2) ** 1.5) ** 2 - _CHANCE_SKEWNESS / n
    doubt = jnp.minimum(jnp.maximum(skewness / _SKEWED, (ties / _TIED) ** 2), 1)
    return jnp.maximum(variance, doubt * masked(variance, n).sum() / n)


def screen_values(x: Array, n: Array, resolution: Array) -> tuple[Array, Array]:
    """Which values are outliers, alone or in pairs, and the variance of the noise at each value.

    Neither depends on where the steps are. Values that differ by about `resolution` count as ties.
    """
    steps = differences(x, n)
    moves = jnp.abs(steps) > _TIES * resolution
    share = jnp.sum(moves).astype(x.dtype) / n
    # Where most values tie, a clipped scale would shrink to nothing and make every other value an outlier.
    events = (share < 0.5) & (share > 2 * _MOST_AMONG_TIES)
    move = jnp.where(events, clipped_scale(jnp.where(moves, steps, 0), jnp.maximum(share * n, 1)), 0)

    def judge(turn: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        calm = state[1]
        relative = jax.lax.cond(
            turn > 0, lambda: _widened(local_variance(calm, n), n), lambda: jnp.ones_like(x)
        )
        near = differences(calm, n)
        # A pair of values must also stand out from how far persistent noise moves in two steps.
        far = masked(near + pad_last(near[:-1], 1, 0), n)
        scales = jax.vmap(lambda gaps: clipped_scale(gaps / jnp.sqrt(relative), n))(jnp.stack([near, far]))
        variance, reach = (
            relative * jnp.maximum(s**2, share * move**2) / 2 for s in (scales[0], scales.max())
        )
        bound = jnp.maximum(_DISTANCE * jnp.sqrt(reach), _EVENT_DISTANCE * move)
        flagged, median = _screen(x, n, bound)
        flagged |= _halfway(differences(jnp.where(flagged, median, x), n), bound)
        # A burst of noise must still show in the local variance.
        crowd = sum(_shifted(flagged.astype(x.dtype), _CROWD_REACH))
        return flagged, jnp.where(flagged & (crowd < _CROWD), median, x), variance, median

    flagged, _, variance, median = jax.lax.fori_loop(0, 2, judge, (jnp.zeros(x.size, bool), x, x, x))
    return flagged, _floored(variance, jnp.where(flagged, 0, x - median), 1 - share, n)

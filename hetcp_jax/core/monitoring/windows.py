"""The windows of latest values that are held against all values before them.

Every value opens a window. One whose number has j trailing zero bits stays open for 8 · 2^j values, so
the lengths on offer are always spaced about evenly on a logarithmic scale, in a table of fixed size.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.changes.search import SHORTEST_REGIME
from hetcp_jax.core.monitoring.reference import Reference
from hetcp_jax.core.numerics.arrays import safe_divide
from hetcp_jax.core.numerics.compiler import quick_log, stored

# Neighbouring lengths differ by at most a quarter, and the longest window holds 2,048 values.
_PER_LEVEL, _LEVELS = 4, 10
# One more slot keeps the likeliest start of a change when its own slot is needed again.
_SPARE = np.int32(_PER_LEVEL * _LEVELS)
SLOTS = int(_SPARE) + 1
# An error in the slope counts in proportion to how far the predictor has moved, up to this many of its
# standard deviations. Without a limit, a step however large could be put down to that error.
_FARTHEST_SDS = 2.0
# The jump at the start of a window is judged by a t law with at most so many degrees of freedom. Its evidence
# counts beyond the second figure, and up to the third times that of the level which follows.
_JUMP_DF, _JUMP_COST, _JUMP_SHARE = 30.0, 2.0, 3.0


class Windows(NamedTuple):
    """One window, or a table with an entry per slot along the last axis."""

    start: Array  # the position of the first value; -1 for an unused slot
    opening: Array  # what was known just before it, in rows that one step can write together
    length: Array
    errors: Array  # the sum of the errors that the reference makes in the window
    squares: Array  # of their squares
    predictors: Array  # of u less its line in the reference
    predictor_squares: Array
    products: Array  # of those predictors and the errors
    times: Array  # the sum of the times since the start
    first_error: Array

    @property
    def time(self) -> Array:
        """Of the first value."""
        return self.opening[0]

    @property
    def recent_variance(self) -> Array:
        return self.opening[1]

    @property
    def slope(self) -> Array:
        """That of the reference, which would otherwise be worked out in every step."""
        return self.opening[2]

    @property
    def variance(self) -> Array:
        """Likewise, as is the `bias`, which is that of one value."""
        return self.opening[3]

    @property
    def bias(self) -> Array:
        return self.opening[4]

    @property
    def reference(self) -> Reference:
        return Reference(*self.opening[5:])

    @property
    def share(self) -> Array:
        """Of each value in a mean. Division is slow, and a compiler does this one once for all its uses."""
        return 1 / jnp.maximum(self.length, SHORTEST_REGIME)

    @property
    def size(self) -> Array:
        """How far the mean of the values lies from the reference's line."""
        return (self.errors + self.slope * self.predictors) * self.share

    @property
    def centre(self) -> Array:
        return self.time + self.times * self.share


def opened(start: Array, time: Array, reference: Reference, recent_variance: Array) -> Windows:
    derived = reference.slope, reference.variance, reference.bias(jnp.ones_like(time))
    opening = jnp.stack([time, recent_variance, *derived, *reference])
    return Windows(start, opening, *[jnp.zeros_like(recent_variance)] * 8)


def expecting(windows: Windows, variance: Array) -> Windows:
    """With a recent variance that also allows for one more value, which is known to have this one."""
    more = jnp.maximum(variance - windows.recent_variance, 0) / (windows.length + 1)
    return windows._replace(opening=windows.opening.at[1].add(more))


def pick(windows: Windows, slot: Array) -> Windows:
    return jax.tree.map(lambda field: field[..., slot], windows)


def with_window(windows: Windows, new: Windows, number: Array, likeliest: Array, wanted: Array) -> Windows:
    """If it is `wanted`, put the window that the value with this `number` opens in its slot."""
    level = jnp.minimum(jax.lax.population_count(~number & (number - 1)), _LEVELS - 1)
    slot = level * _PER_LEVEL + (number >> jnp.minimum(level + 1, _LEVELS - 1)) % _PER_LEVEL
    old = stored(pick(windows, slot))
    places = stored(
        jnp.where(jnp.stack([wanted, wanted & (slot == likeliest)]), jnp.append(slot, _SPARE), SLOTS)
    )
    slots = jnp.arange(SLOTS, dtype=jnp.int32)

    def put(field: Array, value: Array, rescued: Array) -> Array:
        if field.ndim > 1:
            return stored(field.at[:, places].set(jnp.stack([value, rescued], 1), mode="drop"))
        return jnp.where(slots == places[0], value, jnp.where(slots == places[1], rescued, field))

    return jax.tree.map(put, windows, new, old)


def extended(windows: Windows, y: Array, u: Array, time: Array) -> Windows:
    """Add a value to every window."""
    deviation, predictor = windows.reference.deviations(y, u, time)
    error, predictor = stored((deviation - windows.slope * predictor, predictor))
    return windows._replace(
        length=windows.length + 1,
        errors=windows.errors + error,
        squares=windows.squares + error**2,
        predictors=windows.predictors + predictor,
        predictor_squares=windows.predictor_squares + predictor**2,
        products=windows.products + predictor * error,
        times=windows.times + time - windows.time,
        first_error=jnp.where(windows.length > 0, windows.first_error, error),
    )


def _without_jump(windows: Windows, length: Array) -> tuple[Windows, Array]:
    """The window as if the predictor had foreseen its step, and the part of the first error that this takes.

    Persistent noise predicts most of a new level from its second value on, so only the first shows it whole.
    """
    unforeseen = jnp.maximum(windows.slope, 0) * windows.size
    excess = windows.first_error - (windows.errors - windows.first_error) * (1 / (length - 1))
    jump = jnp.clip(excess, jnp.minimum(unforeseen, 0), jnp.maximum(unforeseen, 0))
    squares = windows.squares - jump * (2 * windows.first_error - jump)
    return windows._replace(errors=windows.errors - jump, squares=squares), jump


def _pooled(windows: Windows, length: Array, weight: Array) -> tuple[Array, Array]:
    """The mean error under a slope that is also fitted within the window, and the sum of squares behind it.

    This is an analysis of covariance, in which the window's values count with `weight`. Without it, a step
    after a short history could be put down to an error in the slope for ever.
    """
    reference, mean, moved = (
        windows.reference,
        windows.errors * windows.share,
        windows.predictors * windows.share,
    )
    spread = weight * jnp.maximum(windows.predictor_squares - length * moved**2, 0)
    product = weight * (windows.products - length * moved * mean) + spread * windows.bias * windows.share
    correction = jnp.minimum(safe_divide(product, reference.uu + spread), reference.steepest - windows.slope)
    return mean - correction * moved, reference.uu + spread


def squared_scores(windows: Windows, history: Array, season_df: Array, period: Array) -> Array:
    """Welch's t test that the errors in each window have mean zero, as a squared normal score.

    The window's variance is its own, so that no rise of the variance and no single value can pass for a
    step; but at least the recent one, or a calm stretch of skewed noise would. A season that was fitted to
    `history` values has `season_df` parameters, and `period` is its longest.
    """
    reference, length = windows.reference, jnp.maximum(windows.length, SHORTEST_REGIME)
    (windows, jump), variance = _without_jump(windows, length), windows.variance
    own = (windows.squares - windows.errors**2 * windows.share) * (1 / (length - 1))
    own = stored(jnp.maximum(own, windows.recent_variance))
    mean, uu = _pooled(windows, length, jnp.minimum(variance / own, 1))
    leverage = jnp.minimum(
        safe_divide((windows.predictors * windows.share) ** 2, uu),
        _FARTHEST_SDS**2 * jnp.maximum(own / variance, 1) / reference.total,
    )
    # What was fitted wrongly averages out over a period.
    misfit = jnp.minimum(season_df, period * windows.share) * (1 / history)
    of_window = own * windows.share
    of_reference = variance * (reference.leverage(windows.centre) + leverage + misfit)
    share, spare = of_window / (of_window + of_reference), reference.total - 2
    df = (length - 1) * spare / (share**2 * spare + (1 - share) ** 2 * (length - 1))
    # The leading term of Hill's (1970) expansion of a normal deviate in Student's t.
    squared = (df - 0.5) * quick_log(1 + mean**2 / ((of_window + of_reference) * df))
    df = _JUMP_DF * (length - 1) / (_JUMP_DF + length - 1)
    of_jump = df * quick_log(1 + jump**2 / (df * own)) - _JUMP_COST
    squared += jnp.where(jump * mean > 0, jnp.clip(of_jump, 0, _JUMP_SHARE * squared), 0)
    return jnp.where(windows.start >= 0, squared, 0)


def step_fits(windows: Windows) -> Array:
    """The sum of squares that a step at the start of each window explains, with its sign."""
    variance = windows.share + windows.reference.leverage(windows.centre)
    return jnp.where(windows.start >= 0, windows.size * jnp.abs(windows.size) / variance, 0)

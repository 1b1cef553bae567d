"""The windows of latest values that are held against all values before them.

Every value opens a window. One whose number has j trailing zero bits stays open for 8 · 2^j values, so
the lengths on offer are always spaced about evenly on a logarithmic scale, in a table of fixed size.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes.cuts import SHORTEST_REGIME
from hetcp_jax.core.monitoring.reference import Reference
from hetcp_jax.core.numerics.arrays import safe_divide

# Neighbouring lengths differ by at most a quarter, and the longest window holds 2,048 values.
_PER_LEVEL, _LEVELS = 4, 10
# One more slot keeps the likeliest start of a change when its own slot is needed again.
SLOTS = _PER_LEVEL * _LEVELS + 1
# An error in the slope counts in proportion to how far the predictor has moved, up to this many of its
# standard deviations. Without a limit, a step however large could be put down to that error.
_FARTHEST_SDS = 2.0
# The jump at the start of a window is judged by a t law with at most so many degrees of freedom. Its evidence
# counts beyond the second figure, and up to the third times that of the level which follows.
_JUMP_DF, _JUMP_COST, _JUMP_SHARE = 30.0, 2.0, 3.0


class Windows(NamedTuple):
    """One window, or a table with an entry per slot."""

    start: Array  # the position of the first value; -1 for an unused slot
    time: Array  # of that value
    reference: Reference  # as it was just before
    recent_variance: Array  # likewise
    length: Array
    errors: Array  # the sum of the errors that the reference makes in the window
    squares: Array  # of their squares
    predictors: Array  # of u less its line in the reference
    predictor_squares: Array
    products: Array  # of those predictors and the errors
    times: Array  # the sum of the times since the start
    first_error: Array

    @property
    def size(self) -> Array:
        """How far the mean of the values lies from the reference's line."""
        return (self.errors + self.reference.slope * self.predictors) / jnp.maximum(self.length, 1)

    @property
    def centre(self) -> Array:
        return self.time + self.times / jnp.maximum(self.length, 1)


def opened(start: Array, time: Array, reference: Reference, recent_variance: Array) -> Windows:
    return Windows(start, time, reference, recent_variance, *[jnp.zeros_like(recent_variance)] * 8)


def pick(windows: Windows, slot: Array) -> Windows:
    return jax.tree.map(lambda field: field[slot], windows)


def with_window(windows: Windows, new: Windows, number: Array, likeliest: Array) -> Windows:
    """Put the window that the value with this `number` opens in its slot."""
    level = jnp.minimum(jax.lax.population_count(~number & (number - 1)), _LEVELS - 1)
    slot = level * _PER_LEVEL + (number >> jnp.minimum(level + 1, _LEVELS - 1)) % _PER_LEVEL
    slots = jnp.arange(SLOTS, dtype=jnp.int32)
    rescued = (slots == SLOTS - 1) & (slot == likeliest)
    return jax.tree.map(
        lambda old, value: jnp.where(slots == slot, value, jnp.where(rescued, old[slot], old)), windows, new
    )


def extended(windows: Windows, y: Array, u: Array, time: Array) -> Windows:
    """Add a value to every window."""
    deviation, predictor = windows.reference.deviations(y, u, time)
    error = deviation - windows.reference.slope * predictor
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
    unforeseen = jnp.maximum(windows.reference.slope, 0) * windows.size
    excess = windows.first_error - (windows.errors - windows.first_error) / (length - 1)
    jump = jnp.clip(excess, jnp.minimum(unforeseen, 0), jnp.maximum(unforeseen, 0))
    squares = windows.squares - jump * (2 * windows.first_error - jump)
    return windows._replace(errors=windows.errors - jump, squares=squares), jump


def _pooled(windows: Windows, length: Array, weight: Array) -> tuple[Array, Array]:
    """The mean error under a slope that is also fitted within the window, and the sum of squares behind it.

    This is an analysis of covariance, in which the window's values count with `weight`. Without it, a step
    after a short history could be put down to an error in the slope for ever.
    """
    reference, mean, moved = windows.reference, windows.errors / length, windows.predictors / length
    spread = weight * jnp.maximum(windows.predictor_squares - length * moved**2, 0)
    product = weight * (windows.products - length * moved * mean) + spread * reference.bias(length)
    correction = jnp.minimum(
        safe_divide(product, reference.uu + spread), reference.steepest - reference.slope
    )
    return mean - correction * moved, reference.uu + spread


def squared_scores(windows: Windows, history: Array, season_df: Array, period: Array) -> Array:
    """Welch's t test that the errors in each window have mean zero, as a squared normal score.

    The window's variance is its own, so that no rise of the variance and no single value can pass for a
    step; but at least the recent one, or a calm stretch of skewed noise would. A season that was fitted to
    `history` values has `season_df` parameters, and `period` is its longest.
    """
    reference, length = windows.reference, jnp.maximum(windows.length, SHORTEST_REGIME)
    (windows, jump), variance = _without_jump(windows, length), reference.variance
    own = jnp.maximum((windows.squares - windows.errors**2 / length) / (length - 1), windows.recent_variance)
    mean, uu = _pooled(windows, length, jnp.minimum(variance / own, 1))
    leverage = jnp.minimum(
        safe_divide((windows.predictors / length) ** 2, uu),
        _FARTHEST_SDS**2 * jnp.maximum(own / variance, 1) / reference.total,
    )
    # What was fitted wrongly averages out over a period.
    misfit = jnp.minimum(season_df, period / length) / history
    of_window = own / length
    of_reference = variance * (reference.leverage(windows.centre) + leverage + misfit)
    share = of_window / (of_window + of_reference)
    df = 1 / (share**2 / (length - 1) + (1 - share) ** 2 / (reference.total - 2))
    # The leading term of Hill's (1970) expansion of a normal deviate in Student's t.
    squared = (df - 0.5) * jnp.log1p(mean**2 / ((of_window + of_reference) * df))
    df = 1 / (1 / _JUMP_DF + 1 / (length - 1))
    of_jump = df * jnp.log1p(jump**2 / (df * own)) - _JUMP_COST
    squared += jnp.where(jump * mean > 0, jnp.clip(of_jump, 0, _JUMP_SHARE * squared), 0)
    return jnp.where(windows.start >= 0, squared, 0)


def step_fits(windows: Windows) -> Array:
    """The root of the sum of squares that a step at the start of each window explains, with its sign."""
    variance = 1 / jnp.maximum(windows.length, 1) + windows.reference.leverage(windows.centre)
    return jnp.where(windows.start >= 0, windows.size * jax.lax.rsqrt(variance), 0)

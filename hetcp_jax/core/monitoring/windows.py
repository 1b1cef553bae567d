"""The windows of latest values that are held against all values before them.

Every value opens a window. One whose number has j trailing zero bits stays open for 8 · 2^j values, so
the lengths on offer are always spaced about evenly on a logarithmic scale, in a table of fixed size.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.monitoring.reference import Reference
from hetcp_jax.core.numerics.arrays import safe_divide

# Neighbouring lengths differ by at most a quarter, and the longest window holds 2,048 values.
_PER_LEVEL, _LEVELS = 4, 10
# One more slot keeps the likeliest start of a change when its own slot is needed again.
SLOTS = _PER_LEVEL * _LEVELS + 1
# With fewer values a window could not tell a step from two outliers.
SHORTEST = 3
# An error in the slope counts in proportion to how far the predictor has moved, up to this many of its
# standard deviations. Without a limit, a step however large could be put down to that error.
_FARTHEST_SDS = 3.0


class Windows(NamedTuple):
    """One window, or a table with an entry per slot."""

    start: Array  # the position of the first value; -1 for an unused slot
    reference: Reference  # as it was just before
    recent_variance: Array  # likewise
    length: Array
    errors: Array  # the sum of the errors that the reference makes in the window
    squares: Array  # of their squares
    predictors: Array  # of u less its mean in the reference
    predictor_squares: Array
    products: Array  # of those predictors and the errors
    values: Array  # of y less its mean in the reference

    @property
    def used(self) -> Array:
        return (self.start >= 0) & (self.reference.nobs > 0)


def opened(start: Array, reference: Reference, recent_variance: Array) -> Windows:
    zero = jnp.zeros_like(recent_variance)
    return Windows(start, reference, recent_variance, *[zero] * 7)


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


def extended(windows: Windows, y: Array, u: Array, revision: Array) -> Windows:
    """Add a value to every window. `revision` corrects the value before it, for dating and sizing."""
    reference = windows.reference
    error, predictor = reference.error(y, u), u - reference.mean_u
    return windows._replace(
        length=windows.length + 1,
        errors=windows.errors + error,
        squares=windows.squares + error**2,
        predictors=windows.predictors + predictor,
        predictor_squares=windows.predictor_squares + predictor**2,
        products=windows.products + predictor * error,
        values=windows.values + y - reference.mean_y + jnp.where(windows.length > 0, revision, 0),
    )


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
    reference, length = windows.reference, jnp.maximum(windows.length, SHORTEST)
    count, variance = jnp.maximum(reference.nobs, 1), reference.variance
    own = jnp.maximum((windows.squares - windows.errors**2 / length) / (length - 1), windows.recent_variance)
    mean, uu = _pooled(windows, length, jnp.minimum(variance / own, 1))
    leverage = jnp.minimum(
        safe_divide((windows.predictors / length) ** 2, uu),
        _FARTHEST_SDS**2 * jnp.maximum(own / variance, 1) / reference.total,
    )
    # What was fitted wrongly averages out over a period.
    misfit = jnp.minimum(season_df, period / length) / history
    of_window, of_reference = own / length, variance * (1 / count + leverage + misfit)
    share = of_window / (of_window + of_reference)
    df = 1 / (share**2 / (length - 1) + (1 - share) ** 2 / (reference.total - 2))
    # The leading term of Hill's (1970) expansion of a normal deviate in Student's t.
    squared = (df - 0.5) * jnp.log1p(mean**2 / ((of_window + of_reference) * df))
    return jnp.where(windows.used & (windows.length >= SHORTEST), squared, 0)


def step_fits(windows: Windows) -> Array:
    """The root of the sum of squares that a step at the start of each window explains, with its sign."""
    length, count = jnp.maximum(windows.length, 1), jnp.maximum(windows.reference.nobs, 1)
    return jnp.where(windows.used, windows.values / jnp.sqrt(length + length**2 / count), 0)

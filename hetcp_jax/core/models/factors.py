"""Series that move by factors: their season multiplies the level, and their noise follows both.

Such a series is divided by its season. Its logarithms would serve to find that season, but their mean also
moves when only the variance does. Most functions take arrays of NumPy or of JAX, with time as the last axis.
"""

from typing import Any, NamedTuple

import numpy as np

LEAST_FACTOR = 0.03
"""Where the season is below this, as on a day when a shop is closed, a value says nothing of the level."""

_RARELY = 0.1
# The standard deviation of |z| over its mean, for a normal z.
_SCATTER = 0.76
# The noise follows the fit if its power is so many standard errors above 0.
_CLEARLY = 2.5
# A level that moves by less than this share cannot show whether the season follows it.
_LEAST_RISE = 0.2


def always_zero(y: np.ndarray, times: np.ndarray, period: float) -> np.ndarray:
    """The zeros of one series at those places in its cycle which hardly ever have another value."""
    phases = (times % period).astype(np.int64)
    return (y == 0) & (np.bincount(phases, y > 0) <= _RARELY * np.bincount(phases, y >= 0))[phases]


def divided(y: Any, factors: Any, level: Any) -> Any:
    """NaN where next to nothing is expected and seen. What is seen there all the same stands far out."""
    xp = y.__array_namespace__()
    idle = (factors < LEAST_FACTOR) & (y <= 3 * LEAST_FACTOR * level)
    return xp.where(idle, xp.nan, y / xp.maximum(factors, LEAST_FACTOR))


class Following(NamedTuple):
    power: Any  # of the fit that the variance follows: 1 for counts, and 2 for factors; 0 unless it is clear
    swing: Any  # the variance of the season, over the square of the mean
    growth: Any  # the power of the level that the size of the season follows


def following(y: Any, level: Any, seasonal: Any, weights: Any) -> Following:
    """Of values that count from zero, with their fit. Those without weight, and zeros, are left out.

    It compares the noise where the fit is high with the noise where it is low.
    """
    xp = y.__array_namespace__()
    used = (weights > 0) & (y > 0)

    def mean(values: Any, where: Any) -> Any:
        count = where.astype(y.dtype).sum(-1, keepdims=True)
        return xp.where(where, values, 0).sum(-1, keepdims=True) / xp.maximum(count, 1)

    usual, tiny = mean(y, used), xp.finfo(y.dtype).tiny
    logs = xp.log(xp.maximum(level + seasonal, LEAST_FACTOR * usual + tiny))
    sizes, is_high = xp.abs(y - level - seasonal) * xp.sqrt(weights), logs > mean(logs, used)
    high, low = used & is_high, used & ~is_high
    ratio = xp.log(mean(sizes, high) + tiny) - xp.log(mean(sizes, low) + tiny)
    counts = [side.astype(y.dtype).sum(-1, keepdims=True) for side in (high, low)]
    clear = ratio * xp.sqrt(counts[0] * counts[1] / (counts[0] + counts[1] + 1)) > _CLEARLY * _SCATTER
    clear &= (is_positive := ~((weights > 0) & (y < 0)).any(-1, keepdims=True))
    power = xp.where(clear, 2 * ratio / xp.where(clear, mean(logs, high) - mean(logs, low), 1), 0)
    squares, is_high = (seasonal / (usual + tiny)) ** 2, level > mean(level, used)
    rises = [
        xp.log(xp.maximum(mean(values, used & is_high), tiny))
        - xp.log(xp.maximum(mean(values, used & ~is_high), tiny))
        for values in (squares, level)
    ]
    moved = (rises[1] > _LEAST_RISE) & is_positive
    growth = xp.where(moved, rises[0] / (2 * xp.where(moved, rises[1], 1)), 0)
    return Following(power[..., 0], mean(squares, weights > 0)[..., 0], growth[..., 0])


# A power of the noise below the first is no sign of factors. One above the second is no sign of them either:
# the variance has moved, and the level hardly.
_LEAST_POWER, _MOST_POWER = 0.5, 6.0
# A season follows the level if its growth is within this of 1.
_NEARLY = 0.3
# Without a change or a trend, factors only weigh the values better. That matters if the season swings so far.
_WIDE_SWING = 0.25
# So many changes may stand in for a season that was missed.
_MANY_CHANGES = 4
# Factors are given up if they need this many more changes than a sum.
_MORE_CHANGES = 3
# From this power on, dividing by the season leaves the noise more even than it was.
_EVENING = 1.2
# Of a sum and a product, one fits clearly better if it explains so many more variances.
_GROWTH_EVIDENCE = 10.0


def may_multiply(found: Following, seasonal: Any, nchanges: Any, sloped: Any) -> Any:
    """Whether a segmentation with a season that adds is worth doing again with one that multiplies."""
    matters = seasonal & ((nchanges > 0) | sloped | (found.swing > _WIDE_SWING))
    follows = ((found.power > _LEAST_POWER) & (found.power < _MOST_POWER)) | (abs(found.growth - 1) < _NEARLY)
    return follows & (matters | (nchanges >= _MANY_CHANGES))


def factors_hold(changes: tuple[Any, Any], season_changes: tuple[Any, Any]) -> Any:
    """From their numbers with a sum and with factors. Dividing by a season that adds makes it change."""
    return (changes[1] < changes[0] + _MORE_CHANGES) & (season_changes[1] <= season_changes[0])


def level_to_divide(y: Any, seasonal: Any, times: Any, weights: Any) -> Any:
    """For rows without a change: their level if they move by factors, and otherwise 0.

    They do if their season grows with their line, or if dividing by it evens their noise. `y` counts from
    zero, and has no weight in its gaps.
    """
    xp = y.__array_namespace__()
    y = xp.where(weights > 0, y, 0)

    def mean(values: Any) -> Any:
        return (weights * values).sum(-1, keepdims=True) / weights.sum(-1, keepdims=True)

    level, lever = mean(y - seasonal), times - mean(times)
    line = level + lever * mean(lever * (y - seasonal)) / mean(lever**2)
    power = following(y, line, seasonal, weights).power[..., None]
    added, multiplied = (mean((y - line - own) ** 2) for own in (seasonal, seasonal * line / level))
    count = (weights > 0).astype(y.dtype).sum(-1, keepdims=True)
    grows = (count * (added - multiplied) > _GROWTH_EVIDENCE * multiplied) & (y >= 0).all(-1, keepdims=True)
    evens = (
        (power > _EVENING) & (power < _MOST_POWER) & (count * (multiplied - added) < _GROWTH_EVIDENCE * added)
    )
    return xp.where((grows | evens) & (level > 0), level, 0)


def quotient_weights(factors: Any, power: Any) -> Any:
    """The inverse variances of values that were divided by their season."""
    return factors.clip(LEAST_FACTOR, None) ** (2 - power.clip(0, 2))

"""Streams with known weights, as streams without. The functions take arrays of NumPy or of JAX.

Each value's distance from the level is multiplied by its weight, over the usual one. Plain means of the
results are then weighted means of the values. The usual weight follows the stream, so that an error in the
level is not multiplied for long.
"""

from typing import Any

RECENT = 7
"""The usual weight is the mean of so many. That of daily values then has no weekly pattern."""

# In the history's standard deviations.
_WILD = 50.0


def shares(weights: Any, earlier: Any) -> tuple[Any, Any]:
    """Each weight over the usual one, and the latest of them. Rows of `weights` have 0 in their gaps.

    `earlier` has the `RECENT` - 1 positive weights before each row, or zeros where there were none.
    """
    xp = weights.__array_namespace__()
    both = xp.concat([earlier, weights], axis=1)
    order = xp.argsort(both > 0, axis=1, stable=True)
    packed = xp.take_along_axis(both, order, axis=1)
    padded, size = xp.concat([0 * earlier, packed], axis=1), both.shape[1]
    window = [padded[:, lag : lag + size] for lag in range(RECENT)]
    ratios = packed * sum(map(xp.sign, window)) / xp.where(packed > 0, sum(window), 1)
    ratios = xp.take_along_axis(ratios, xp.argsort(order, axis=1), axis=1)
    return ratios[:, RECENT - 1 :], packed[:, 1 - RECENT :]


def weighted_history(y: Any, weights: Any, line: Any, sloped: Any, spread: Any) -> tuple[Any, Any, Any]:
    """Histories whose plain fit is the weighted one, the line that they lie about, and their latest weights.

    `line` is their plain fit at each value. A level is weighted over the whole history. A slope is not, since
    a history whose weight lies at one end would then claim to know it as well as any.
    """
    xp, count = y.__array_namespace__(), (weights > 0).sum(1, keepdims=True)
    local, latest = shares(weights, 0 * weights[:, : RECENT - 1])
    whole = weights * count / weights.sum(1, keepdims=True)
    distances = xp.where(weights > 0, y - line, 0).clip(-_WILD * spread, _WILD * spread)
    shift = xp.where(sloped, 0, (whole * distances).sum(1, keepdims=True) / count)
    return line + shift + xp.where(sloped, local, whole) * (y - line - shift), shift, latest

"""Streams with known weights, as streams without. The functions take rows in arrays of NumPy or of JAX.

Each value's distance from the level is multiplied by its weight, over the usual one of the latest values.
Plain means of the results are then weighted means of the values. As the usual weight moves, the monitor is
told that the variance has.
"""

from typing import Any, NamedTuple

# The usual weight is the mean of so many. That of daily values then has no weekly pattern.
_RECENT = 7
# In the history's standard deviations.
_WILD = 50.0


def _usual_weights(weights: Any, earlier: Any) -> tuple[Any, Any]:
    """At each value, and in a gap at the one before it; and the latest weights. Gaps have the weight 0."""
    xp = weights.__array_namespace__()
    both = xp.concat([earlier, weights], axis=1)
    packed = xp.take_along_axis(both, xp.argsort(both > 0, axis=1, stable=True), axis=1)
    padded, size = xp.concat([0 * earlier, packed], axis=1), both.shape[1]
    window = [padded[:, lag + 1 : lag + 1 + size] for lag in range(_RECENT)]
    means = sum(window) / xp.maximum(sum(map(xp.sign, window)), 1)
    ranks = xp.cumsum(both > 0, axis=1)
    places = (size - 1 - ranks[:, -1:] + ranks).clip(0, None)
    return xp.take_along_axis(means, places, axis=1)[:, _RECENT:], packed[:, -_RECENT:]


class Weighing(NamedTuple):
    """What a weighted stream keeps, in columns."""

    intercept: Any  # of the line of its history
    slope: Any
    unit: Any  # the weight of a value with the variance that the monitor expects
    latest: Any  # weights

    @classmethod
    def of(cls, y: Any, weights: Any, times: Any, line: Any, spread: Any) -> tuple["Weighing", Any]:
        """From histories and their plain `line`; with histories whose plain fit is the weighted one.

        A level is weighted over the whole history. A slope is not, since a history whose weight lies at one
        end would then claim to know it as well as any.
        """
        xp, (sloped, intercept, slope) = y.__array_namespace__(), line
        count, fit = (weights > 0).sum(1, keepdims=True), intercept + slope * times
        local, latest = _usual_weights(weights, 0 * weights[:, :_RECENT])
        usual = xp.where(sloped, xp.where(local > 0, local, 1), weights.sum(1, keepdims=True) / count)
        distances = xp.where(weights > 0, y - fit, 0).clip(-_WILD * spread, _WILD * spread)
        shift = xp.where(sloped, 0, (weights / usual * distances).sum(1, keepdims=True) / count)
        unit = count / (weights / usual / usual).sum(1, keepdims=True)
        return cls(intercept + shift, slope, unit, latest), fit + shift + weights / usual * (y - fit - shift)

    def after(self, y: Any, weights: Any, times: Any) -> tuple["Weighing", Any, Any]:
        """With the values to feed, and the factor by which the variance changes at each."""
        xp, fit = y.__array_namespace__(), self.intercept + self.slope * times
        usual, latest = _usual_weights(weights, self.latest)
        ratios = xp.concat([self.unit, usual[:, :-1]], axis=1) / usual
        return self._replace(unit=usual[:, -1:], latest=latest), fit + weights / usual * (y - fit), ratios

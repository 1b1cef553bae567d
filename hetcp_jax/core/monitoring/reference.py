"""What the past says of the next value: a regression on a weighted mean of the values before it.

    y_t = a + c t + b u_t + e_t,        u_t = Σ w_j y_(t-j)

The history chooses the weights w once, from the table of spectra; a, b and c keep learning from the stream.
Without a trend all times are 0, and so is c.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import safe_divide

WILD_SDS = 8.0
"""A value this far from the line is left out of the reference. A short outage is no spike, but would inflate
the variance, and hide every later change."""
# However little the values so far weigh, their variance counts for so many.
_LEAST_TOTAL = 20.0


class Reference(NamedTuple):
    """Running moments of the values y and their predictor u, about their lines in time."""

    nobs: Array  # behind the means
    total: Array  # behind the sums of squares
    mean_y: Array
    mean_u: Array
    mean_t: Array
    drift_y: Array  # the slopes of the lines
    drift_u: Array
    yy: Array  # sums of squares and products
    uy: Array
    uu: Array
    tt: Array
    decay: Array  # θ of the exponential weights that are as spread out as w

    def bias(self, count: Array) -> Array:
        """By how much least squares on `count` values underrates b, to first order.

        u is an autoregression with the coefficient φ = θ + (1 - θ) b, whose bias is (1 + 3φ) / `count`,
        or (2 + 4φ) / `count` beside a line.
        """
        phi, line = self.decay + (1 - self.decay) * safe_divide(self.uy, self.uu), jnp.sign(self.tt)
        return (1 + line + (3 + line) * phi) / ((1 - self.decay) * count)

    @property
    def steepest(self) -> Array:
        """b stays below 1, so that a step never cancels."""
        return 1 - 1 / self.total

    @property
    def slope(self) -> Array:
        """b, without its bias."""
        return jnp.minimum(safe_divide(self.uy, self.uu) + self.bias(self.total), self.steepest)

    @property
    def variance(self) -> Array:
        """Of the errors e."""
        unexplained = self.yy - self.uy * safe_divide(self.uy, self.uu)
        return jnp.maximum(unexplained, jnp.finfo(self.yy.dtype).eps * self.yy) / (self.total - 2)

    def level(self, time: Array) -> Array:
        return self.mean_y + self.drift_y * (time - self.mean_t)

    def leverage(self, time: Array) -> Array:
        """The variance of the `level`, over that of one value."""
        return 1 / self.nobs + safe_divide((time - self.mean_t) ** 2, self.tt)

    def deviations(self, y: Array, u: Array, time: Array) -> tuple[Array, Array]:
        return y - self.level(time), u - self.mean_u - self.drift_u * (time - self.mean_t)

    def rescaled(self, ratio: Array) -> "Reference":
        """For values with `ratio` times the variance of those so far, which then count that many times."""
        kept = jnp.maximum(ratio, jnp.minimum(_LEAST_TOTAL / self.total, 1))
        squares = {name: getattr(self, name) * ratio * kept for name in ("yy", "uy", "uu")}
        return self._replace(nobs=self.nobs * ratio, total=self.total * kept, tt=self.tt * ratio, **squares)

    def including(self, y: Array, u: Array, time: Array) -> "Reference":
        """Recursive least squares, unless the pair is wild."""
        (dy, du), dt = self.deviations(y, u, time), time - self.mean_t
        weight = 1 / (1 + self.leverage(time))
        tame = weight * jnp.maximum(dy**2, du**2) * self.total <= WILD_SDS**2 * self.yy
        dy, du, dt = (jnp.where(tame, value, 0) for value in (dy, du, dt))
        added, share = tame.astype(y.dtype), 1 / (self.nobs + 1)
        tt = self.tt + (1 - share) * dt**2
        lever = safe_divide((1 - share) * dt, tt)
        return Reference(
            self.nobs + added,
            self.total + added,
            self.mean_y + share * (dy + self.drift_y * dt),
            self.mean_u + share * (du + self.drift_u * dt),
            self.mean_t + share * dt,
            self.drift_y + lever * dy,
            self.drift_u + lever * du,
            self.yy + weight * dy * dy,
            self.uy + weight * du * dy,
            self.uu + weight * du * du,
            tt,
            self.decay,
        )

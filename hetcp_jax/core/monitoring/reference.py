"""What the past says of the next value: a regression on a weighted mean of the values before it.

    y_t = a + b u_t + e_t,        u_t = θ u_{t-1} + (1 - θ) y_{t-1}

This is an ARMA(1, 1) model, and with θ = 0 an autoregression. The history chooses θ once; a and b keep
learning from the stream.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import positions, safe_divide

# θ: a plain autoregression, three kinds of faint slow noise, and a short moving average.
_DECAYS = (0.0, 0.4, 0.6, 0.8, -0.5)
# The log likelihood that any other θ must gain over 0. Missed slow noise costs false alarms, so it is low.
_DECAY_PENALTY = 1.5
# Slow noise can hardly show in a short history, and needs only this much. Between the lengths it is a line.
_SHORT_PENALTY, _SHORT_AND_LONG = 0.5, (60, 200)
# A value this many standard deviations from the mean is left out of the reference. A short outage would
# otherwise inflate the variance, and hide every later change.
_WILD_SDS = 8.0
# The recent variance is an exponentially weighted mean over about this many values.
RECENT_VALUES = 24


class Reference(NamedTuple):
    """Running moments of the values y and their predictor u."""

    nobs: Array  # behind the means
    total: Array  # behind the sums of squares
    mean_y: Array
    mean_u: Array
    yy: Array  # centred sums of squares and products
    uy: Array
    uu: Array
    decay: Array  # θ

    def bias(self, count: Array) -> Array:
        """By how much least squares on `count` values underrates b, to first order.

        u is an autoregression with the coefficient φ = θ + (1 - θ) b, whose bias is (1 + 3φ) / `count`.
        """
        return ((1 + 3 * self.decay) / (1 - self.decay) + 3 * safe_divide(self.uy, self.uu)) / count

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

    def error(self, y: Array, u: Array) -> Array:
        return y - self.mean_y - self.slope * (u - self.mean_u)

    def including(self, y: Array, u: Array) -> "Reference":
        """Welford's update, unless the pair is wild."""
        dy, du = y - self.mean_y, u - self.mean_u
        tame = (self.nobs == 0) | (jnp.maximum(dy**2, du**2) * self.total <= _WILD_SDS**2 * self.yy)
        dy, du, added = jnp.where(tame, dy, 0), jnp.where(tame, du, 0), tame.astype(y.dtype)
        share = 1 / (self.nobs + 1)
        return Reference(
            self.nobs + added,
            self.total + added,
            self.mean_y + share * dy,
            self.mean_u + share * du,
            self.yy + (1 - share) * dy * dy,
            self.uy + (1 - share) * du * dy,
            self.uu + (1 - share) * du * du,
            self.decay,
        )


class Learnt(NamedTuple):
    reference: Reference
    predictor: Array  # u for the first value after the history
    recent_variance: Array


def learn(y: Array, n: Array, fitted: Array) -> Learnt:
    """Fit the first `n` values of `y`, which has no spikes, a median near 0 and a robust spread of 1.

    `fitted` parameters were already spent on it, so later errors will be that much larger than its own.
    """
    decays = jnp.asarray(_DECAYS, y.dtype)

    def advance(u: Array, value: Array) -> tuple[Array, Array]:
        return decays * u + (1 - decays) * value, u

    tame = (positions(y) <= n) & (jnp.abs(y) <= _WILD_SDS)
    y = jnp.where(tame, y, 0)
    predictors = jax.lax.scan(advance, jnp.zeros_like(decays) * y[0], jnp.append(y, 0))[1].T
    count = tame.sum().astype(y.dtype)
    df = jnp.maximum(count - fitted, count / 2)

    def fit(u: Array, decay: Array) -> Reference:
        mean_y, mean_u = y.sum() / count, jnp.where(tame, u, 0).sum() / count
        dy, du = jnp.where(tame, y - mean_y, 0), jnp.where(tame, u - mean_u, 0)
        return Reference(
            count, df, mean_y, mean_u, jnp.sum(dy * dy), jnp.sum(du * dy), jnp.sum(du * du), decay
        )

    fits = jax.vmap(fit)(predictors[:, :-1], decays)
    slow = jnp.interp(count, *jnp.array([_SHORT_AND_LONG, (_SHORT_PENALTY, _DECAY_PENALTY)], y.dtype))
    penalty = jnp.where(decays > 0, slow, _DECAY_PENALTY)
    costs = count / 2 * jnp.log(fits.variance) + jnp.where(decays == 0, 0, penalty)
    # Slow negative dependence would shrink every standard error, and is mostly found by chance.
    best = jnp.argmin(jnp.where((decays > 0) & (fits.uy < 0), jnp.inf, costs))
    reference, u = jax.tree.map(lambda field: field[best], fits), predictors[best]
    weights = jnp.where(tame, (1 - 1 / RECENT_VALUES) ** jnp.maximum(n - positions(y), 0), 0)
    recent = safe_divide(jnp.sum(weights * reference.error(y, u[:-1]) ** 2), weights.sum())
    return Learnt(reference, u[n.astype(jnp.int32)], recent * (count + fitted) / df)

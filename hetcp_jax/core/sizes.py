"""The size of the noise at each time: a series whose mean moves when the variance does.

Its spikes and steps have rules of their own, since the U methods keep their values from release to release.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes.dating import without_step
from hetcp_jax.core.changes.steps import Splitting
from hetcp_jax.core.noise.local import autocorrelation, inverse_variances
from hetcp_jax.core.numerics.arrays import (
    discounted_sum,
    masked,
    pad_last,
    positions,
    prefix_sum,
    resolution,
    safe_divide,
)
from hetcp_jax.core.numerics.compiler import stored
from hetcp_jax.core.numerics.robust import CLIP, robust_sd

# Steps in the mean that are looked for. What more there are, the autoregression turns into lone outliers.
_MOST_STEPS = 12
# A step must gain this many times log N in twice the log likelihood: Schwarz's penalty for a date and a size.
_STEP_PENALTY = 2.0
# Shorter levels would fit the largest values of a burst, and so hide it.
_SHORTEST_LEVEL = 5
# Sizes level off at about this z². A higher bound gains little under normal noise, and loses power under
# heavy tails.
_BOUND = 12.0
# β of the GARCH forecast. With a longer memory it would also take out a change that lasts for a while only.
_MEMORY = 0.8
# The forecast follows the past by at most this share, so a lasting change always shows through it.
_STEEPEST = 0.8


class Sizes(NamedTuple):
    """Each is zero after the first `n` values."""

    plain: Array  # tanh(z² / 12), for standardised innovations z; 0 if there is no noise
    declustered: Array  # tanh(z² / 12h), where h is a GARCH(1, 1) forecast of z²
    deviations: Array  # the series less its levels


def _pulled_in(x: Array, n: Array) -> Array:
    """The first `n` values, each near its median of three. An end is judged by the two values next to it."""
    at, last = jnp.arange(x.size, dtype=jnp.int32), n.astype(jnp.int32) - 1
    before, after = x[jnp.where(at == 0, 2, at - 1)], x[jnp.where(at >= last, last - 2, at + 1)]
    median = jnp.clip(x, jnp.minimum(before, after), jnp.maximum(before, after))
    reach = CLIP * robust_sd(after - x, n - 1) / 2**0.5
    return masked(jnp.clip(x, median - reach, median + reach), n)


def _levels(sums: Array, first: Array, end: Array) -> Array:
    """The mean of the stretch `first:end` that each value lies in, from partial sums that start at 0."""
    return (sums[end] - sums[first]) / (end - first).astype(sums.dtype)


def _stretches(x: Array, n: Array) -> tuple[Array, Array]:
    """Split by binary segmentation, and keep the number of steps that is best under AR(1) noise.

    Values count by their inverse local variance, or false steps would be fitted wherever the noise is large.
    """
    weights, at = inverse_variances(x, n), positions(x)
    roots, centred = stored((jnp.sqrt(weights), x - jnp.sum(weights * x) / n))

    def cost(state: Splitting) -> Array:
        scaled = stored(roots * state.residuals)
        return n * jnp.log(jnp.mean(scaled**2) * (1 - autocorrelation(scaled, n) ** 2) + resolution(x))

    def split(state: Splitting, turn: Array) -> tuple[Splitting, Array]:
        state = stored(state.split(turn, n, _SHORTEST_LEVEL))
        return state, cost(state)

    whole = Splitting.whole(centred, weights / n, n, _MOST_STEPS, _SHORTEST_LEVEL)
    (cuts, *_), costs = jax.lax.scan(split, whole, jnp.arange(_MOST_STEPS, dtype=jnp.int32))
    costs = jnp.append(cost(whole), costs + _STEP_PENALTY * positions(costs) * jnp.log(n))
    cuts = jnp.where(jnp.arange(len(cuts)) < jnp.argmin(costs), cuts, 0)[:, None]
    passed = cuts < at[None]
    first, end = jnp.where(passed, cuts, 0).max(0), jnp.where(passed, n, cuts).min(0)
    return first.astype(jnp.int32), end.astype(jnp.int32)


def _standardized_squares(x: Array, n: Array) -> tuple[Array, Array]:
    """z², and the series less its levels. `x` should be centred and of order one.

    Steps in the mean are fitted and removed, and an autoregression turns the rest into innovations. z is
    those over their robust standard deviation. Without noise, it is 0.
    """
    calm = _pulled_in(x, n)
    centre = calm.sum() / n
    calm = masked(calm - centre, n)
    unit = jax.lax.stop_gradient(jnp.abs(calm).max())
    bounds = _stretches(jax.lax.stop_gradient(safe_divide(calm, unit)), n)
    levels = _levels(pad_last(prefix_sum(calm), 1, 0), *bounds)
    deviations, rho = masked(x - centre - levels, n), autocorrelation(masked(calm - levels, n), n)
    innovations = jnp.append(deviations[0] * jnp.sqrt(1 - rho**2), deviations[1:] - rho * deviations[:-1])
    z = jnp.clip(safe_divide(innovations, robust_sd(innovations, n)), -(_BOUND**2), _BOUND**2)
    noisy = jnp.sum(deviations**2) > n * resolution(x) * unit**2
    return masked(jnp.where(noisy, z**2, 0), n), deviations


def noise_sizes(x: Array, n: Array) -> Sizes:
    """Of a series that is centred and of order one.

    h takes out most of the clustering that would pass for a change. It is fitted beside one step, so that a
    change does not pass for clustering, and is 1 where large values do not follow each other.
    """
    squares, deviations = _standardized_squares(x, n)
    plain = jnp.tanh(squares / _BOUND)
    mean = plain.sum() / n
    centred = masked(plain - mean, n)
    rest = without_step(centred, n)
    lagged = (1 - _MEMORY) * pad_last(jnp.stack([centred, rest])[:, :-1], 1, 0)
    past, past_rest = masked(jax.vmap(discounted_sum, (0, None))(lagged, jnp.full_like(n, _MEMORY)), n)
    slope = jnp.clip(safe_divide(jnp.sum(past_rest * rest), jnp.sum(past_rest**2)), 0, _STEEPEST)
    return Sizes(plain, jnp.tanh(squares / (_BOUND * (1 + slope * safe_divide(past, mean)))), deviations)

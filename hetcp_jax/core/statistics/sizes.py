"""The size of the noise at each time: a series whose mean moves when the variance does."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes.steps import remove_changes
from hetcp_jax.core.noise.local import inverse_variances
from hetcp_jax.core.noise.memory import autocorrelation
from hetcp_jax.core.noise.settings import Settings
from hetcp_jax.core.noise.spikes import find_spikes
from hetcp_jax.core.numerics.arrays import discounted_sum, masked, pad_last, resolution, safe_divide
from hetcp_jax.core.numerics.spikes import robust_sd

# Changes in the mean that are looked for. What more there are, the autoregression turns into lone outliers.
_OF_THE_MEAN = Settings(most_changes=12)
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
    deviations: Array  # the series less its fitted mean


def _standardized_squares(x: Array, n: Array) -> tuple[Array, Array]:
    """z² and the deviations. Changes in the mean are removed, and an autoregression leaves innovations."""
    calm = find_spikes(x, n).calm
    centred = masked(calm - calm.sum() / n, n)
    unit = jax.lax.stop_gradient(jnp.abs(centred).max())
    centred = safe_divide(centred, unit)
    rest = remove_changes(centred, inverse_variances(centred, n), n, settings=_OF_THE_MEAN).residuals
    deviations, rho = masked(x - calm + unit * rest, n), autocorrelation(rest, n)
    innovations = jnp.append(deviations[0] * jnp.sqrt(1 - rho**2), deviations[1:] - rho * deviations[:-1])
    z = jnp.clip(safe_divide(innovations, robust_sd(innovations, n)), -(_BOUND**2), _BOUND**2)
    noisy = jnp.sum(deviations**2) > n * resolution(x) * unit**2
    return masked(jnp.where(noisy, z**2, 0), n), deviations


def noise_sizes(x: Array, n: Array) -> Sizes:
    """Of a series that is centred and of order one.

    h takes out most of the clustering that would pass for a change. It is fitted beside one change, so that
    this does not pass for clustering, and is 1 where large values do not follow each other.
    """
    squares, deviations = _standardized_squares(x, n)
    plain = jnp.tanh(squares / _BOUND)
    mean, even = plain.sum() / n, masked(jnp.ones_like(x), n)
    rest = remove_changes(plain, even, n, settings=Settings(most_changes=1)).residuals
    lagged = (1 - _MEMORY) * pad_last(jnp.stack([plain - mean * even, rest])[:, :-1], 1, 0)
    past, past_rest = masked(jax.vmap(discounted_sum, (0, None))(lagged, jnp.full_like(n, _MEMORY)), n)
    slope = jnp.clip(safe_divide(jnp.sum(past_rest * rest), jnp.sum(past_rest**2)), 0, _STEEPEST)
    return Sizes(plain, jnp.tanh(squares / (_BOUND * (1 + slope * safe_divide(past, mean)))), deviations)

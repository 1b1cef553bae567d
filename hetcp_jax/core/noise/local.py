"""The variance of the noise around each value, from the jumps between neighbours."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.noise.settings import DEFAULTS, Settings
from hetcp_jax.core.numerics.arrays import (
    as_float,
    length,
    masked,
    matmul,
    pad_last,
    positions,
    resolution,
    safe_sqrt,
    stored,
)
from hetcp_jax.core.numerics.blocks import block_means
from hetcp_jax.core.numerics.clipping import jump_sizes
from hetcp_jax.core.numerics.projection import orthogonalize, unexplained
from hetcp_jax.options import MIN_NOBS

# The scale is tracked on at most so many blocks, of at least so many values.
_MOST_BLOCKS, _LEAST_BLOCK = 64, 4
# The states of log σ about its mean. Their range bounds the weights.
_LEVELS = np.linspace(-2, 2, 16)
# The scale blurs the edge of a burst over this many of its blocks.
_REACH = 2.0


def clipped_jumps(x: Array, n: Array, settings: Settings = DEFAULTS) -> Array:
    """|x_t - x_(t-1)| with lone jumps cut down, so that steps do not show. The first repeats the second."""
    at, jumps = positions(x), stored(jump_sizes(x, n))
    around = pad_last(jumps, 2, 2)
    nearby = jnp.maximum(jnp.maximum(around[:-4], around[1:-3]), jnp.maximum(around[3:-1], around[4:]))
    # Among ties every jump is lone. Many of them are noise that is held, and are measured against each other.
    count = stored(jnp.sign(jumps)).sum()
    nearby = jnp.where((nearby == 0) & (count >= MIN_NOBS), jumps.sum() / jnp.maximum(count, 1), nearby)
    jumps = jnp.where((at > 3) & (at < n - 1), jnp.minimum(jumps, settings.lone_jump * nearby), jumps)
    return stored(jnp.where(at == 1, around[3], jumps))


def variance_profile(jumps: Array, n: Array) -> Array:
    """Each value's variance, unsmoothed and up to a factor: the squares of its two `clipped_jumps`.

    Jumps trace the variance more steadily than the squares of persistent noise do.
    """
    ahead = jnp.where(positions(jumps) == n, jumps, pad_last(jumps, 0, 1)[1:])
    return stored(masked(jumps**2 + ahead**2 + resolution(jumps), n))


def _smoothed_levels(likelihood: Array, count: Array, settings: Settings) -> Array:
    """The posterior mean of a hidden Markov chain, by the forward and the backward pass in one loop."""
    states = len(_LEVELS)
    adjacent = (np.eye(states, k=1) + np.eye(states, k=-1)).astype(count.dtype)
    moves = settings.scale_moves * (adjacent + 1 / states)
    moves = moves / (count + moves.sum(1).max())
    transition = moves + jnp.diag(1 - moves.sum(1))

    def advance(prior: Array, seen: Array) -> tuple[Array, Array]:
        # Any state can be reached from any other, so one of them serves to keep all in range.
        return matmul(prior * seen / prior[:, :1], transition), prior

    both = stored(jnp.stack([likelihood, likelihood[::-1]], 1))
    priors = jax.lax.scan(advance, jnp.ones_like(both[0]), both)[1]
    priors = priors / priors[..., :1]
    joint = stored(priors[:, 0] * likelihood * priors[::-1, 1])
    moments = matmul(joint, np.vander(_LEVELS, 2).astype(count.dtype))
    return moments[:, 0] / moments[:, 1]


def _local_variance(jumps: Array, n: Array, settings: Settings = DEFAULTS) -> Array:
    most = min(max(jumps.size // _LEAST_BLOCK, 2), _MOST_BLOCKS)
    count = jnp.clip(jnp.floor(n / _LEAST_BLOCK), 2, most)
    edges = jnp.minimum(jnp.round(jnp.arange(most + 1, dtype=n.dtype) * (n / count)), n)
    sizes = block_means(jumps, edges, n)
    typical = (safe_sqrt(sizes).sum() / count) ** 2
    logs = masked(jnp.log(jnp.maximum(sizes + settings.scale_floor * typical, resolution(n) ** 0.5)), count)
    logs = stored(jnp.clip(logs - logs.sum() / count, float(_LEVELS[0]), float(_LEVELS[-1])))
    # Heavy tails scatter the blocks more widely, so the scatter is measured. No noise has less than `least`.
    least = count / n / 2
    scatter = jnp.maximum((masked(jnp.abs(jnp.diff(logs)), count - 1).sum() / (count - 1)) ** 2, least)
    levels, precision = _LEVELS.astype(n.dtype), stored(masked(jnp.ones_like(logs) / scatter, count))
    ratio = stored(jnp.exp(logs))[:, None] * np.exp(-levels)[None]
    gamma = (1 + logs[:, None] - levels[None] - ratio) * precision[:, None]
    likelihood = stored(jnp.exp(gamma) + jnp.finfo(jnp.float32).eps.item() ** 2)
    log_scale = masked(_smoothed_levels(likelihood, count, settings), count)
    variance = stored(jnp.exp(2 * (log_scale - log_scale.sum() / count)) + settings.scale_floor)

    place = jnp.clip((positions(jumps) - 0.5) * (count / n) - 0.5, 0, count - 1)
    left = jnp.minimum(jnp.floor(place), count - 2)
    below, above = (variance[left.astype(jnp.int32) + shift] for shift in (0, 1))
    return stored(below + (place - left) * (above - below))


@jax.jit
def local_variance(x: ArrayLike, nobs: ArrayLike | None = None) -> Array:
    """The variance of the noise at each value, relative to the typical one. Steps in the mean do not show.

    The mean jump of each block is a gamma variable around σ, and log σ is a hidden Markov chain that now and
    then drifts or leaps. The estimate is its posterior mean: nearly constant unless the variance clearly
    moves, and always bounded. Time is the last axis.

    Examples:
        >>> x = jax.random.normal(jax.random.key(0), (200,)) * jnp.repeat(jnp.array([1.0, 4.0]), 100)
        >>> variance = local_variance(x)
        >>> bool(8 < variance[150] / variance[50] < 32)
        True
    """
    x = as_float(x)
    n = length(x, nobs)
    return jnp.vectorize(lambda row: _local_variance(clipped_jumps(row, n), n), signature="(t)->(t)")(x)


def block_length(n: Array) -> Array:
    """The number of values that share a scale."""
    return jnp.maximum(n / _MOST_BLOCKS, _LEAST_BLOCK)


def inverse_variances(x: Array, n: Array, jumps: Array | None = None, settings: Settings = DEFAULTS) -> Array:
    """Weights with mean 1 over the first `n` values, and 0 after them. `jumps` saves `clipped_jumps`."""
    jumps = clipped_jumps(x, n, settings) if jumps is None else jumps
    weights = stored(masked(1 / _local_variance(jumps, n, settings), n))
    return stored(weights * (n / weights.sum()))


def cautious_weights(x: Array, n: Array, jumps: Array | None = None) -> Array:
    """The least `inverse_variances` nearby: the edge of a burst counts as burst, and a lull as luck."""
    reach = _REACH * block_length(n) * jnp.linspace(-1, 1, 5, dtype=n.dtype)
    places = jnp.arange(x.size, dtype=jnp.int32)[None] + reach.astype(jnp.int32)[:, None]
    return masked(inverse_variances(x, n, jumps)[jnp.clip(places, 0, n.astype(jnp.int32) - 1)].min(0), n)


def weighted_fit(residuals: Array, regressors: Array, n: Array) -> tuple[Array, Array, Array]:
    """Fit again, with inverse local variances as weights.

    Returns the roots of the weights and, both multiplied by them, orthogonal regressors and the residuals.
    """
    roots = safe_sqrt(inverse_variances(residuals, n))
    columns = orthogonalize(regressors * roots[None], n)[0]
    return roots, columns, unexplained(residuals * roots, columns, n)

"""The noise around each value: its variance, from the jumps between neighbours, and its autocorrelation."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.noise.settings import DEFAULTS, Settings
from hetcp_jax.core.numerics.arrays import (
    as_float,
    first_of,
    largest,
    length,
    masked,
    matmul,
    resolution,
    safe_sqrt,
    times_of,
)
from hetcp_jax.core.numerics.blocks import Blocks, rows_at
from hetcp_jax.core.numerics.compiler import stored, summed
from hetcp_jax.core.numerics.linalg import orthogonalize, unexplained
from hetcp_jax.core.numerics.robust import jump_sizes, moves, shifted, tie_width
from hetcp_jax.core.numerics.tiles import on_tile
from hetcp_jax.options import MIN_NOBS

# A random walk rarely seems to return to its mean so often, as N(1 - φ), or to have a lower autocorrelation.
_WALK_RETURNS, _WALK_AUTOCORRELATION = 20.0, 0.75


def autocorrelation(z: Array, n: Array) -> Array:
    """At lag 1 and about zero, of a series or a tile of order one that is zero after `n` values."""
    return summed(z[:-1] * z[1:], 0) / (jnp.sum(z**2, 0) + n * resolution(z))


def persistence(residuals: Array, n: Array, levels: Array | float) -> Array:
    """The φ of an AR(1), from 0 to below 1. Fitting so many `levels` has lowered the autocorrelation."""
    phi = autocorrelation(residuals, n)
    return jnp.clip(phi + levels * (1 + phi) / n, 0, 1 - 1 / n)


def wanders(returns: Array, autocorrelation: Array) -> Array:
    """Whether noise looks like a random walk. `returns` is N(1 - φ), for the AR(1) that it resembles."""
    return (returns < _WALK_RETURNS) & (autocorrelation > _WALK_AUTOCORRELATION)


# The scale is tracked on blocks of up to so many values, and on at most so many blocks.
_BLOCK, _MOST_BLOCKS = 4, 64
# Log σ has so many states, which reach this far to either side of its mean, or up to the loudest block.
_STATES, _RANGE = 16, 2.0
# The blocks of a very long series scatter less than this, but the states are no finer.
_LEAST_SCATTER = 1e-3
# The scale blurs the edge of a burst over this many of its blocks.
_REACH = 2.0
# The values with the least known weight count as at most so many times as precise as is typical for it.
_LIGHT_LULL = 1.5


def scale_blocks(width: int, n: Array) -> Blocks:
    return Blocks.of(width, n, _BLOCK, _MOST_BLOCKS)


def jumps_and_runs(x: Array, n: Array, settings: Settings = DEFAULTS) -> tuple[Array, Array]:
    """The `clipped_jumps` of a series or a tile, and the number of its runs of equal values."""
    at, jumps = times_of(x), stored(jump_sizes(x, n))
    far, near, _, following, last = shifted(jumps, 2)
    nearby = jnp.maximum(jnp.maximum(far, near), jnp.maximum(following, last))
    # Among ties every jump is lone. Many of them are noise that is held, and are measured against each other.
    width = tie_width(jumps, n)
    count = summed(moves(jumps, width), 0)
    held = jnp.clip(count - (MIN_NOBS - 1), 0, 1) * jumps.sum(0) / jnp.maximum(count, 1)
    nearby += held * (1 - moves(nearby, width))
    jumps = jnp.where((at > 3) & (at < n - 1), jnp.minimum(jumps, settings.lone_jump * nearby), jumps)
    return stored(jnp.where(at == 1, following, jumps)), jax.lax.stop_gradient(count) + 1


def clipped_jumps(x: Array, n: Array) -> Array:
    """|x_t - x_(t-1)| with lone jumps cut down, so that steps do not show. The first repeats the second."""
    return jumps_and_runs(x, n)[0]


def variance_profile(jumps: Array, n: Array) -> Array:
    """Each value's variance, unsmoothed and up to a factor: the squares of its two `clipped_jumps`.

    Jumps trace the variance more steadily than the squares of persistent noise do.
    """
    ahead = jnp.where(times_of(jumps) == n, jumps, shifted(jumps, 1)[2])
    return stored(first_of(jumps**2 + ahead**2 + resolution(jumps), n))


def _smoothed(likelihood: Array, count: Array, settings: Settings) -> Array:
    """The posterior of a hidden Markov chain, up to a factor. Both of its passes share one loop."""
    adjacent = (np.eye(_STATES, k=1) + np.eye(_STATES, k=-1)).astype(count.dtype)
    rates = settings.scale_moves * (adjacent + 1 / _STATES)
    rates = rates / (count + rates.sum(1).max())
    transition = rates + jnp.diag(1 - rates.sum(1))

    def advance(prior: Array, seen: Array) -> tuple[Array, Array]:
        # Any state can be reached from any other, so one of them serves to keep all in range.
        prior = prior / prior[:1]
        return matmul(transition, prior * seen), prior

    both = stored(jnp.concatenate([likelihood, likelihood[::-1]], -1))
    forward, backward = jnp.split(jax.lax.scan(advance, jnp.ones_like(both[0]), both)[1], 2, -1)
    return stored(forward * likelihood * backward[::-1])


def _alike(jumps: Array, n: Array) -> Array:
    """How many jumps in a row are worth one independent jump: about 12 if every twelfth value is a reading.

    Neighbouring sizes of independent or alternating jumps differ by a third or more of their mean square.
    """
    changes = summed(jnp.where(times_of(jumps)[1:] <= n, jumps[1:] - jumps[:-1], 0) ** 2, 0)
    squares = jnp.sum(jumps**2, 0)
    return jnp.maximum(squares / (changes + (squares + resolution(n)) / n) - 2, 1)


def _block_variances(blocks: Blocks, jumps: Array, settings: Settings) -> Array:
    count = blocks.used
    squares = (blocks.total(jumps) / jnp.maximum(blocks.sizes, 1)) ** 2
    floor = settings.silence * squares.sum(0) / count + resolution(count)
    logs = stored(first_of(jnp.log(squares + floor) / 2, count))
    logs = stored(first_of(jnp.maximum(logs - logs.sum(0) / count, -_RANGE), count))
    span = jnp.maximum(largest(logs, 0), _RANGE) + _RANGE
    levels = stored(np.linspace(0, 1, _STATES, dtype=count.dtype)[:, None] * span - _RANGE)
    # Heavy tails scatter the blocks more widely, so the scatter is measured. No noise has less than `least`.
    least = jnp.maximum(_alike(jumps, blocks.n) * count / blocks.n / 2, _LEAST_SCATTER)
    scatter = (first_of(jnp.abs(jnp.diff(logs, axis=0)), count - 1).sum(0) / (count - 1)) ** 2
    precision = first_of(jnp.ones_like(logs) / jnp.maximum(scatter, least), count)
    precision, sizes, inverses = stored((precision, jnp.exp(logs), jnp.exp(-levels)))
    gamma = (1 + logs[:, None] - levels - sizes[:, None] * inverses) * precision[:, None]
    joint = _smoothed(stored(jnp.exp(gamma) + jnp.finfo(jnp.float32).eps.item() ** 2), count, settings)
    log_scale = stored(first_of(summed(joint * levels, 1) / joint.sum(1), count))
    return stored(jnp.exp(2 * (log_scale - log_scale.sum(0) / count)) + settings.scale_floor)


def tile_variance(blocks: Blocks, jumps: Array, settings: Settings = DEFAULTS) -> Array:
    """`local_variance` of a tile, from its `clipped_jumps`: lines between the middles of the blocks."""
    variance, count = _block_variances(blocks, jumps, settings), blocks.used
    place = jnp.clip((times_of(jumps) - 0.5) * (count / blocks.n) - 0.5, 0, count - 1)
    left = jnp.minimum(jnp.floor(place), count - 2)
    below, above = (rows_at(variance, left[:, 0].astype(jnp.int32) + shift) for shift in (0, 1))
    return stored(below + (place - left) * (above - below))


def tile_weights(blocks: Blocks, jumps: Array, settings: Settings = DEFAULTS) -> Array:
    """Inverse variances with mean 1 over the values of a tile, and 0 after them."""
    weights = stored(first_of(1 / tile_variance(blocks, jumps, settings), blocks.n))
    return stored(weights * (blocks.n / weights.sum(0)))


@jax.jit
def local_variance(x: ArrayLike, nobs: ArrayLike | None = None) -> Array:
    """The variance of the noise at each value, relative to the typical one. Steps in the mean do not show.

    The mean jump of each block is a gamma variable around σ, and log σ is a hidden Markov chain that now and
    then drifts or leaps. The estimate is its posterior mean: nearly constant unless the variance clearly
    moves, and never far below its mean. Time is the last axis.

    Examples:
        >>> x = jax.random.normal(jax.random.key(0), (200,)) * jnp.repeat(jnp.array([1.0, 4.0]), 100)
        >>> variance = local_variance(x)
        >>> bool(8 < variance[150] / variance[50] < 32)
        True
    """
    x = as_float(x)
    blocks = scale_blocks(x.shape[-1], length(x, nobs))

    def of_series(row: Array) -> Array:
        return on_tile(tile_variance, blocks, clipped_jumps(row, blocks.n))

    return jnp.vectorize(of_series, signature="(t)->(t)")(x)


def block_length(n: Array) -> Array:
    """The number of values that share a scale."""
    return jnp.maximum(n / _MOST_BLOCKS, _BLOCK)


@jax.jit
def inverse_variances(x: Array, n: Array, jumps: Array | None = None) -> Array:
    """`tile_weights` of one series. `jumps` saves `clipped_jumps`."""
    return on_tile(tile_weights, scale_blocks(x.size, n), clipped_jumps(x, n) if jumps is None else jumps)


def cautious_weights(x: Array, n: Array, jumps: Array | None = None) -> Array:
    """The least `inverse_variances` nearby: the edge of a burst counts as burst, and a lull as luck."""
    reach = _REACH * block_length(n) * jnp.linspace(-1, 1, 5, dtype=n.dtype)
    places = jnp.arange(x.size, dtype=jnp.int32)[None] + reach.astype(jnp.int32)[:, None]
    return masked(inverse_variances(x, n, jumps)[jnp.clip(places, 0, n.astype(jnp.int32) - 1)].min(0), n)


def beside_known(
    x: Array, known: Array, n: Array, estimate: Callable[..., Array] = cautious_weights
) -> Array:
    """The `known` inverse variances, times an `estimate` of those that they leave."""
    known = masked(known, n, 1.0)
    before = jnp.append(known[:1], known[:-1])
    left = estimate(x, n, clipped_jumps(x, n) * safe_sqrt(2 * known * before / (known + before)))
    # The lightest values of a rate are the coarsest, and a run of zeros among them is no lull.
    typical = jnp.exp(jnp.log(masked(left, n, 1.0)).sum() / n)
    left /= jnp.maximum(left * (1 - known / masked(known, n).max()) / (_LIGHT_LULL * typical), 1)
    return known * left * (left.sum() / jnp.sum(known * left))


def weighted_fit(residuals: Array, regressors: Array, n: Array) -> tuple[Array, Array, Array]:
    """Fit again, with inverse local variances as weights.

    Returns the roots of the weights and, both multiplied by them, orthogonal regressors and the residuals.
    """
    roots = safe_sqrt(inverse_variances(residuals, n))
    columns = orthogonalize(regressors * roots[None], n)[0]
    return roots, columns, unexplained(residuals * roots, columns, n)

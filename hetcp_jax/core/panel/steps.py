"""Steps of a panel that are evident from its jumps alone, before anything is known of its factors."""

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes.search import SHORTEST_REGIME
from hetcp_jax.core.numerics.arrays import masked, pad_last, positions, running_count, safe_divide
from hetcp_jax.core.numerics.robust import dither_size, shifted
from hetcp_jax.core.panel.series import regime_means, shared_scale

# A step is evident if it lies so many times as far above the median date as the upper quartile does. For one
# normal factor that is 4.5 standard deviations.
_EVIDENT = 23.0
# A smooth scale is the mean over so many values each way.
_SMOOTH = 12


def paired_jumps(x: Array, present: Array) -> tuple[Array, Array]:
    """The size of the move to each value from the one just before, and where there is one."""
    paired = pad_last(present[:, 1:] & present[:, :-1], 1, 0)
    return jnp.where(paired, jnp.abs(pad_last(jnp.diff(x), 1, 0)), 0), paired


def _standardised(moves: Array, present: Array, n: Array) -> Array:
    """Over the standard deviation of each row, as its mean size gives it. Ties count by their share."""
    moving = jnp.sum(moves > dither_size(n), -1, n.dtype) * present.sum(1, dtype=n.dtype)[None]
    return moves * safe_divide(jnp.sqrt(moving * (2 / jnp.pi)), moves.sum(-1))[..., None]


def evident_steps(x: Array, present: Array, n: Array) -> Array:
    """The levels of the rows between dates at which they jump far more than at others; or 0.

    A single jump shows a step best in slow noise, and the means of a few values do so in quick noise. The
    mean over the rows shows a step that many take, and the largest one that of a few.
    """
    values, x = x, jax.lax.stop_gradient(x)
    at, (jumps, paired) = positions(x), paired_jumps(x, present)
    inside = (at > SHORTEST_REGIME) & (at <= n + 1 - SHORTEST_REGIME)
    around = jax.vmap(shifted, (0, None))(x, SHORTEST_REGIME)
    wide = sum(around[SHORTEST_REGIME:-1]) - sum(around[:SHORTEST_REGIME])
    moves = jnp.where(present & inside[None], jnp.abs(jnp.stack([pad_last(jnp.diff(x), 1, 0), wide])), 0)
    counts = jnp.maximum(present.sum(0, dtype=n.dtype), 1)[None]

    def stand_out(scale: Array) -> tuple[Array, Array]:
        squares = _standardised(moves / scale[None, None], present, n) ** 2
        scores = jnp.vstack([squares.sum(1) / counts, squares.max(1)])
        middle, upper = jnp.nanquantile(
            jnp.where(inside[None], scores, jnp.nan), jnp.array([0.5, 0.75], n.dtype), 1, keepdims=True
        )
        # The quartiles of counts can be equal, so the scatter is at least about that of normal noise.
        least = jnp.vstack([counts**-0.5] * 2 + [jnp.ones_like(counts)] * 2)
        return scores - middle > _EVIDENT * jnp.maximum(upper - middle, least), scores

    # The shared scale follows a burst to its edges, but also each few moves of a factor. That evens out the
    # usual scores, and a large move would stand out by chance. So it must also do so beside a smooth scale.
    scale = shared_scale(jumps, paired, n)
    sums = jnp.stack(shifted(masked(jnp.stack([scale, jnp.ones_like(scale)]), n).T, _SMOOTH)).sum(0)
    smooth = safe_divide(*sums.T)
    beyond, (scores, _) = jax.vmap(stand_out)(jnp.stack([scale, jnp.where(smooth > 0, smooth, 1)]))
    evident = inside & beyond.all(0).any(0)
    # The first of the highest nearby, so that the two edges of a rare event make no regime of it.
    dates = evident & (
        jnp.stack(shifted(scores[:2].sum(0), SHORTEST_REGIME - 1)).argmax(0) == SHORTEST_REGIME - 1
    )
    return jnp.where(dates.any(), regime_means(values, present, running_count(dates, x), x.shape[1]), 0)

"""Series on one clock, each with its own gaps: cleaned, and weighted by the scale that they share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.models.fit import data_status, normalize, or_stand_in
from hetcp_jax.core.noise.local import autocorrelation, clipped_jumps, inverse_variances
from hetcp_jax.core.noise.spikes import find_spikes
from hetcp_jax.core.numerics import compiler
from hetcp_jax.core.numerics.arrays import masked, running_count, safe_divide, to_front, weighted_mean
from hetcp_jax.core.numerics.compiler import stored
from hetcp_jax.core.numerics.robust import dither, dither_size, running_median
from hetcp_jax.core.partial_sums import center
from hetcp_jax.core.status import Status
from hetcp_jax.options import MIN_NOBS

# The shared scale is half believed from so many series. It is at least this share of its mean.
_SCALE_SERIES, _LEAST_SCALE = 10.0, 0.1
# It applies in full to a series up to the first autocorrelation, and not at all from the second.
_QUICK, _SLOW = 0.8, 0.92
# A correlation within this of 0 or 1 counts as that far from it.
LEAST_MEMORY = 1e-3


def over_series(function: Callable[[Any], Any], rows: Any, width: int, summed: int = 0) -> Any:
    """`vmap` for rows of `width` values, in tiles, so that time and memory grow evenly with their number.

    Of a tuple of outputs, the first `summed` are added up over the rows.
    """
    count = len(jax.tree.leaves(rows)[0])

    def tile(places: Array) -> tuple[Any, Any]:
        out = jax.vmap(function)(jax.tree.map(lambda a: jnp.take(a, places, 0, mode="clip"), rows))
        sums = [
            jnp.sum(jnp.where((places < count).reshape(-1, *[1] * (a.ndim - 1)), a, 0), 0)
            for a in out[:summed]
        ]
        return sums, out[summed:] if summed else out

    def in_tiles(most: int) -> Any:
        tiles = -(-count // most)
        sums, out = jax.lax.map(tile, jnp.arange(tiles * -(-count // tiles)).reshape(tiles, -1))
        out = jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:])[:count], out)
        return (*(a.sum(0) for a in sums), *out) if summed else out

    sizes = compiler.CPU_TILE_BYTES // 8, compiler.ACCELERATOR_TILE
    cpu, accelerator = (min(max(size // width, 1), count) for size in sizes)
    return compiler.by_tile(in_tiles, cpu=cpu, accelerator=accelerator)


class Packing(NamedTuple):
    """Between a series with gaps and the same with its values at the front."""

    source: Array
    rank: Array
    nobs: Array

    @classmethod
    def of(cls, present: Array, like: Array) -> "Packing":
        source, count = to_front(present, like)
        return cls(source, jnp.maximum(running_count(present, like) - 1, 0), count)

    def pack(self, x: Array) -> Array:
        return masked(x[self.source], self.nobs)

    def unpack(self, x: Array) -> Array:
        """A gap repeats the value before it, or else the first."""
        return x[self.rank]


class Rows(NamedTuple):
    """One series of order one, or a row for each. One that cannot be tested is all gaps."""

    status: Array
    present: Array
    reach: Array  # 1 at a value, and in a gap how much the values around it say of it
    calm: Array  # without its spikes, and interpolated in the gaps
    kept: Array  # with them, though none outweighs the rest
    jumps: Array  # see `clipped_jumps`; 0 in the gaps
    unit: Array  # what it was divided by

    @property
    def usable(self) -> Array:
        return self.status == Status.OK

    def less(self, means: Array, n: Array) -> "Rows":
        """Of many series. One that is left without noise gets some, too faint to count."""
        calm, kept = self.calm - means, self.kept - means
        flat, (count, width) = is_flat(calm, self.present, n)[:, None], calm.shape
        noise = dither(jnp.arange(count)[:, None] * 2**20 + jnp.arange(1, width + 1)[None], n)
        jumps = jnp.where(flat & self.present, jnp.abs(noise), self.jumps)
        return self._replace(
            calm=jnp.where(flat, noise, calm), kept=jnp.where(flat, noise, kept), jumps=jumps
        )


def is_flat(x: Array, present: Array, n: Array) -> Array:
    """Which rows are constant, if they were of order one before something was taken from them."""
    return jnp.where(present, x, -jnp.inf).max(1) - jnp.where(present, x, jnp.inf).min(1) < dither_size(n)


def regime_means(x: Array, present: Array, regimes: Array, most: int) -> Array:
    """At each time, the mean of each row in that regime. The `regimes` number from 0 to below `most`."""
    terms = jnp.stack([jnp.where(present, x, 0).T, present.T.astype(x.dtype)], 1)
    sums = jax.ops.segment_sum(terms, regimes, most, indices_are_sorted=True)
    return safe_divide(sums[:, 0], sums[:, 1])[regimes].T


def _bridged(calm: Array, packing: Packing, present: Array) -> tuple[Array, Array]:
    """The best AR(1) guess at each gap, as a `reach` times a mean of its two neighbours.

    Zeros would make slow noise look quick, and lines would make quick noise look slow.
    """
    at, last = jnp.arange(calm.size, dtype=jnp.int32), jnp.maximum(packing.nobs.astype(jnp.int32) - 1, 1)
    spacing = (packing.source[last] - packing.source[0] + 1).astype(calm.dtype) / last.astype(calm.dtype)
    decay = jnp.log(jnp.clip(autocorrelation(calm, packing.nobs), LEAST_MEMORY, 1 - LEAST_MEMORY)) / spacing
    ranks = jnp.stack([packing.rank, jnp.minimum(packing.rank + 1, last)])
    distances = jnp.stack([at - packing.source[ranks[0]], packing.source[ranks[1]] - at]).astype(calm.dtype)
    # Before the first value and after the last, there is one neighbour.
    near = jnp.exp(decay * jnp.abs(distances)) * jnp.stack([at >= 0, (distances > 0).all(0)]).astype(
        calm.dtype
    )
    shares = near * (1 - near[::-1] ** 2)
    reach = safe_divide(shares.sum(0), 1 - near.prod(0) ** 2)
    reach = jnp.where(reach > LEAST_MEMORY, reach, 0)
    filled = jnp.sum(shares * calm[ranks], 0) / jnp.where(reach > 0, shares.sum(0), 1)
    return jnp.where(present, packing.unpack(calm), filled), jnp.where(present, 1, reach)


def _cleaned(x: Array) -> Rows:
    present = ~jnp.isnan(x)
    packing = Packing.of(present, x)
    x, n = packing.pack(jnp.where(present, x, 0)), jnp.maximum(packing.nobs, MIN_NOBS)
    status = data_status(x, packing.nobs)
    x, unit = stored(normalize(center(or_stand_in(x, status, n), nobs=n)))
    spikes, present = find_spikes(x, n), present & (status == Status.OK)
    # A wild value has set the unit, and the rest may be tiny beside it.
    calm, again = stored(normalize(center(spikes.calm, nobs=n)))
    kept = calm + (spikes.kept - spikes.calm) / again
    kept, jumps = map(packing.unpack, (kept, clipped_jumps(calm, n)))
    calm, reach = _bridged(calm, packing, present)
    reach = jnp.where(status == Status.OK, reach, 0)
    return Rows(status, present, reach, calm, kept, jnp.where(present, jumps, 0), unit * again)


@jax.jit
def cleaned(X: Array) -> Rows:
    """NaN is a gap."""
    return over_series(_cleaned, X, X.shape[1])


def _untied(jumps: Array) -> Array:
    """With the usual move in place of each tie, which tells where a count is and not how far it varies."""
    moves = jumps > 0
    usual = safe_divide(jumps.sum(-1, keepdims=True), moves.sum(-1, jumps.dtype, keepdims=True))
    return jnp.where(moves, jumps, usual)


def shared_scale(jumps: Array, present: Array, n: Array) -> Array:
    """The size of the noise at each time, as far as the series share it. Its mean is about 1.

    One series shows the edge of a burst only blurred. The error is slight, but it is the same in all of them.
    """
    jumps, present = jnp.where(present, _untied(jumps), 0), present.astype(n.dtype)
    relative = safe_divide(jumps * present.sum(1, keepdims=True), jumps.sum(1, keepdims=True))
    counts = present.sum(0)
    sizes = running_median(jnp.where(counts > 0, safe_divide(relative.sum(0), counts), 1), n)
    counts = running_median(counts, n)
    return jnp.maximum(sizes, _LEAST_SCALE) ** (counts / (counts + _SCALE_SERIES))


def persistence(x: Array, present: Array) -> Array:
    """The autocorrelation at lag 1 of a series whose gaps are filled, or of each of many."""
    counted = present.astype(x.dtype)
    squares = jnp.sum(counted * (x - weighted_mean(x, counted)) ** 2, -1)
    return 1 - safe_divide(jnp.sum(counted[..., 1:] * jnp.diff(x) ** 2, -1), 2 * squares)


def quickness(x: Array, present: Array) -> Array:
    """From 0 to 1, how far the `shared_scale` applies to a series, or to each of many.

    It is the scale of the moves. A slow series divided by it would jump wherever the scale does.
    """
    return jnp.clip((_SLOW - persistence(x, present)) / (_SLOW - _QUICK), 0, 1)


def weights_of(series: Rows, shared: Array, n: Array) -> Array:
    """The inverse variances of one series, with mean 1 over all `n` times, and 0 far from any value."""
    packing = Packing.of(series.present, shared)
    jumps = packing.pack(_untied(series.jumps) / shared)
    own = packing.unpack(inverse_variances(jumps, jnp.maximum(packing.nobs, MIN_NOBS), jumps))
    weights = masked(own * (series.reach / shared) ** 2, n)
    return safe_divide(weights * n, weights.sum())

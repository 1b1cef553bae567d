"""Array helpers that every stage shares.

A series may sit at the front of a longer array. Its length `nobs` is then a traced number, so that series
of many lengths share one compilation, and no result depends on what fills the rest of the array.
"""

import functools
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.numerics.compiler import pinned, stored

T = TypeVar("T")

# A prefix sum is a product with a triangular matrix of this size: wide enough for vector units, small
# enough that the wasted half costs less than the passes over memory that it saves.
_BLOCK = 16


def matmul(a: ArrayLike, b: ArrayLike) -> Array:
    """Multiply at full precision; accelerators would otherwise round float32 inputs to ten bits."""
    return jnp.matmul(a, b, precision=jax.lax.Precision.HIGHEST)


def applied(table: ArrayLike, tile: Array) -> Array:
    """The product over the last axis of `table` and the first of `tile`."""
    return jnp.tensordot(table, tile, 1, precision=jax.lax.Precision.HIGHEST)


def as_float(x: ArrayLike) -> Array:
    """Keep float32 and float64; give integers the default float type, and half precision float32."""
    x = jnp.asarray(x)
    if jnp.issubdtype(x.dtype, jnp.complexfloating):
        raise TypeError("complex values cannot be tested; pass the real or the imaginary part")
    if not jnp.issubdtype(x.dtype, jnp.floating):
        return x.astype(float)
    return x if x.dtype.itemsize >= 4 else x.astype(jnp.float32)


def in_precision(tree: T, dtype: Any) -> T:
    """With all of its arrays of floats in this `dtype`."""
    return jax.tree.map(lambda a: jnp.asarray(a, dtype) if jnp.result_type(a).kind == "f" else a, tree)


def length(x: Array, nobs: ArrayLike | None) -> Array:
    """The number of observations as a float, since products such as k(N - k) overflow int32."""
    return jnp.asarray(x.shape[-1] if nobs is None else nobs).astype(x.dtype)


def positions(x: Array) -> Array:
    """The numbers 1, 2, ... along the last axis of `x`, in its dtype."""
    return jnp.arange(1, x.shape[-1] + 1, dtype=x.dtype)


def masked(x: Array, n: Array, fill: float = 0.0) -> Array:
    """Replace everything after the first `n` values of the last axis."""
    return jnp.where(jnp.broadcast_to(positions(x) <= n, x.shape), x, fill)


def times_of(x: Array) -> Array:
    """The numbers 1, 2, ... along the first axis of a series or of a tile."""
    return jnp.arange(1, len(x) + 1, dtype=x.dtype).reshape(-1, *[1] * (x.ndim - 1))


def first_of(x: Array, n: Array) -> Array:
    """A series or a tile, with zeros after its first `n` values."""
    return jnp.where(times_of(x) <= n, x, 0)


def first_largest(x: Array) -> Array:
    """`argmax` of a vector without NaN, by two reductions that a CPU does several times as fast."""
    if x.size > 2 ** jnp.finfo(x.dtype).nmant:
        return jnp.argmax(x)
    x = pinned(x)
    return jnp.where(x < x.max(), x.size, positions(x)).min().astype(jnp.int32) - 1


@functools.partial(jax.custom_jvp, nondiff_argnums=[1])
def largest(x: Array, axis: int) -> Array:
    """`max`, with a gradient that is finite even if `x` is computed twice and rounded differently."""
    return x.max(axis)


@largest.defjvp
def _largest_jvp(axis: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    top = primals[0].max(axis, keepdims=True)
    near = (primals[0] >= top - resolution(top) ** 0.5 * (jnp.abs(top) + 1)).astype(top.dtype)
    return top.squeeze(axis), jnp.sum(near * tangents[0], axis) / jnp.maximum(near.sum(axis), 1)


def pad_last(x: Array, before: int, after: int) -> Array:
    """Add zeros at both ends of the last axis."""
    head, tail = (jnp.zeros((*x.shape[:-1], count), x.dtype) for count in (before, after))
    return stored(jnp.concatenate([head, stored(x), tail], -1)) if before or after else x


def prefix_sum(x: Array) -> Array:
    """Cumulative sum along the last axis, as blocked products: faster than `cumsum`, with no scan."""
    size = x.shape[-1]
    if size <= 2 * _BLOCK:
        return matmul(x, np.triu(np.ones((size, size), x.dtype)))
    blocks = pad_last(x, 0, -size % _BLOCK).reshape(*x.shape[:-1], -1, _BLOCK)
    within = prefix_sum(blocks)
    carried = pad_last(prefix_sum(within[..., -1])[..., :-1], 1, 0)
    return stored((within + carried[..., None]).reshape(*x.shape[:-1], -1))[..., :size]


def running_total(x: Array) -> Array:
    """Cumulative sum along the first axis, for a tile."""
    if len(x) > 2 * _BLOCK:
        return jnp.moveaxis(prefix_sum(jnp.moveaxis(x, 0, -1)), -1, 0)
    return applied(np.tri(len(x), dtype=x.dtype), x)


def safe_divide(a: ArrayLike, b: Array) -> Array:
    """a / b, but 0 with a zero gradient where b is 0."""
    return jnp.where(b == 0, 0, a / jnp.where(b == 0, 1, b))


def safe_sqrt(x: Array) -> Array:
    """The square root, but 0 with a zero gradient where x is not positive."""
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1)), 0)


def attached_if(ok: Array, tree: Any) -> Any:
    """The same values, but with no gradient unless `ok`, even if what uses them yields NaN."""
    return jax.tree.map(lambda leaf: jnp.where(ok, leaf, jax.lax.stop_gradient(leaf)), tree)


def fft_size(least: int) -> int:
    """A length from `least` on that an FFT handles at full speed: 4, 5, 6 or 8 times a power of two."""
    unit = 1 << max((least - 1).bit_length() - 3, 0)
    return next(factor * unit for factor in (4, 5, 6, 8) if factor * unit >= least)


def outer(a: Array, b: Array) -> Array:
    """All products of a value of `a` with a value of `b`, over their last axes."""
    return a[..., :, None] * b[..., None, :]


def resolution(like: Array) -> float:
    """The variance of the rounding errors in a cleaned series that was of order one."""
    return (16 * float(jnp.finfo(like.dtype).eps)) ** 2


def weighted_mean(x: Array, weights: Array) -> Array:
    weights = stored(weights)
    return safe_divide(stored(weights * x).sum(-1, keepdims=True), weights.sum(-1, keepdims=True))


def window_sums(x: Array, width: int) -> Array:
    """Sums over every window that overlaps `x`. Differences of a prefix sum would drown quiet stretches."""
    ones = (1,) * (x.ndim - 1)
    padding = [(0, 0)] * (x.ndim - 1) + [(width - 1, width - 1)]
    return jax.lax.reduce_window(x, 0.0, jax.lax.add, (*ones, width), (*ones, 1), padding)


def moving_sums(x: Array, widths: tuple[int, ...]) -> list[Array]:
    """For each odd width, the sums of a tile over the windows that are centred on its values.

    Each is pieced together from the narrower ones before it, so no width should be many times the last.
    """
    reach = widths[-1] // 2
    ahead = {1: stored(jnp.pad(stored(x), [(reach, reach)] + [(0, 0)] * (x.ndim - 1)))}
    for width in widths:
        size, start, pieces = len(ahead[1]) - width + 1, 0, []
        while start < width:
            piece = max(known for known in ahead if known <= width - start)
            pieces.append(ahead[piece][start : start + size])
            start += piece
        ahead[width] = stored(functools.reduce(jnp.add, pieces))
    return [ahead[width][reach - width // 2 :][: len(x)] for width in widths]


def at_length(lengths: np.ndarray, rows: np.ndarray, n: Array) -> Array:
    """A table with a row for each of some `lengths`, interpolated in log N and constant beyond them."""
    logs, rows = np.log(lengths).astype(n.dtype), rows.astype(n.dtype)
    passed = jnp.clip((jnp.log(n) - logs[:-1]) / np.diff(logs), 0, 1)
    return rows[0] + matmul(passed, np.diff(rows, axis=0))


def select(condition: Array, first: T, second: T) -> T:
    """`jnp.where` for trees. A leaf that both share is passed on."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), first, second)


def running_count(marks: Array, like: Array) -> Array:
    """How many of `marks` are set up to each place. Sums of floats are faster than those of integers."""
    return prefix_sum(marks.astype(like.dtype)).astype(jnp.int32)


def to_front(marks: Array, like: Array) -> tuple[Array, Array]:
    """The places of the `marks` in order, then zeros; and their number, as a float."""
    rank, at = running_count(marks, like), jnp.arange(marks.size, dtype=jnp.int32)
    places = jnp.zeros_like(at).at[jnp.where(marks, rank - 1, marks.size)].set(at, mode="drop")
    return places, rank[-1].astype(like.dtype)


def discounted_sum(x: Array, factor: Array) -> Array:
    """y_t = `factor` y_(t-1) + x_t for a vector, blocked as `prefix_sum` is."""
    lags = np.arange(min(x.size, _BLOCK))
    powers = factor ** (lags + 1).astype(x.dtype)
    table = jnp.triu(jnp.append(jnp.ones_like(factor), powers)[abs(lags[:, None] - lags[None])])
    within = matmul(pad_last(x, 0, -x.size % len(lags)).reshape(-1, len(lags)), table)
    if len(within) > 1:
        within += outer(pad_last(discounted_sum(within[:, -1], powers[-1])[:-1], 1, 0), powers)
    return within.ravel()[: x.size]

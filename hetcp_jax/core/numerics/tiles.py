"""Stages that are written for a tile of series, with time as the first axis and the batch as the last.

A shift in time is then an offset, and a sum or a small matrix is vector work across the series. `vmap` would
put its axis first, which takes a CPU three times as long. So a stage is called through a primitive, whose
rules fold the axis of any `vmap` into the tile and trace the stage again, with its derivatives.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir

from hetcp_jax.core.numerics import compiler
from hetcp_jax.core.numerics.compiler import CPU_TILE_BYTES, for_accelerator

# Takes the tables and then the tiles, and returns tiles.
Flat = Callable[..., Sequence[Array]]
# Fewer series than this fill a CPU's vector units badly, however long they are.
_LEAST_ROWS = 32


def on_tile(stage: Callable[..., Any], tables: Any, *series: Any) -> Any:
    """`stage(tables, *series)` for one series, which the stage sees as a tile of one.

    Every array of `series` and of the result holds floats, and has a last axis for the batch inside the
    stage. The `tables` are common to a tile, and have no gradient. `stage` must close over no traced value.
    """
    leaves, structure = jax.tree.flatten((jax.lax.stop_gradient(tables), *series))
    count, results = len(jax.tree.leaves(tables)), []

    def flat(*leaves: Array) -> list[Array]:
        with jax.numpy_rank_promotion("allow"):
            out, result = jax.tree.flatten(stage(*jax.tree.unflatten(structure, leaves)))
        results.append(result)
        return out

    out = _call(flat, count, [*leaves[:count], *(jnp.asarray(a)[..., None] for a in leaves[count:])])
    return jax.tree.unflatten(results[0], [a[..., 0] for a in out])


def _call(flat: Flat, tables: int, arguments: Sequence[Array]) -> list[Array]:
    return _stage.bind(*arguments, jaxpr=jax.make_jaxpr(flat)(*arguments), flat=flat, tables=tables)


def _run(*arguments: Array, jaxpr: Any, **_: Any) -> Sequence[Array]:
    return jaxpr_as_fun(jaxpr)(*arguments)


def _run_in_parts(*arguments: Array, jaxpr: Any, flat: Flat, tables: int) -> Sequence[Array]:
    """A CPU takes a wide tile, such as a user's `vmap` makes, in parts that fit its cache."""
    tiles, width = arguments[tables:], arguments[-1].shape[-1]
    rows = max(CPU_TILE_BYTES * width // max(tile.size * tile.dtype.itemsize for tile in tiles), _LEAST_ROWS)
    if width < 2 * rows or for_accelerator.value:
        return _run(*arguments, jaxpr=jaxpr)
    rows = 1 << rows.bit_length() - 1

    def parts(tile: Array) -> Array:
        tile = jnp.pad(tile, [(0, 0)] * (tile.ndim - 1) + [(0, -width % rows)], "edge")
        return jnp.moveaxis(tile.reshape(*tile.shape[:-1], -(-width // rows), rows), -2, 0)

    out = jax.lax.map(lambda part: flat(*arguments[:tables], *part), [*map(parts, tiles)])
    return [jax.lax.collapse(jnp.moveaxis(a, 0, -2), a.ndim - 2)[..., :width] for a in out]


def _batched(arguments: Sequence[Array], axes: Any, *, jaxpr: Any, flat: Flat, tables: int) -> Any:
    if any(axis is not None for axis in axes[:tables]):  # series of different lengths share no tile
        out = jax.vmap(jaxpr_as_fun(jaxpr), tuple(axes))(*arguments)
        return out, [0] * len(out)
    size = next(a.shape[axis] for a, axis in zip(arguments, axes, strict=True) if axis is not None)
    width = jaxpr.in_avals[-1].shape[-1]

    def folded(a: Array, axis: int | None) -> Array:
        a = jnp.repeat(a[..., None, :], size, -2) if axis is None else jnp.moveaxis(a, axis, -2)
        return a.reshape(*a.shape[:-2], size * width)

    out = _call(flat, tables, [*arguments[:tables], *map(folded, arguments[tables:], axes[tables:])])
    return [jnp.moveaxis(a.reshape(*a.shape[:-1], size, width), -2, 0) for a in out], [0] * len(out)


def _derivative(primals: Sequence[Array], tangents: Any, *, jaxpr: Any, flat: Flat, tables: int) -> Any:
    count = len(primals)

    def linear(*both: Array) -> Sequence[Array]:
        return jax.jvp(lambda *tiles: flat(*both[:tables], *tiles), both[tables:count], both[count:])[1]

    moved = [*primals, *map(ad.instantiate_zeros, tangents[tables:])]
    return _stage.bind(*primals, jaxpr=jaxpr, flat=flat, tables=tables), _call(linear, tables, moved)


def _transposed(cotangents: Any, *arguments: Any, jaxpr: Any, flat: Flat, tables: int) -> list[Array | None]:
    """Only the stage of a derivative is transposed, in its tangents."""
    unknown = [ad.is_undefined_primal(a) for a in arguments]
    known = [a for a, missing in zip(arguments, unknown, strict=True) if not missing]
    avals = [aval for aval, missing in zip(jaxpr.in_avals, unknown, strict=True) if missing]
    wanted = [k for k, cotangent in enumerate(cotangents) if not isinstance(cotangent, ad.Zero)]
    if not wanted:
        return [None] * len(arguments)

    def backwards(*both: Array) -> Sequence[Array]:
        def linear(*tangents: Array) -> Sequence[Array]:
            given, moved = iter(both), iter(tangents)
            out = flat(*(next(moved if missing else given) for missing in unknown))
            return [out[k] for k in wanted]

        zeros = [jnp.zeros((*aval.shape[:-1], both[-1].shape[-1]), aval.dtype) for aval in avals]
        return jax.vjp(linear, *zeros)[1](list(both[len(known) :]))

    out = iter(_call(backwards, tables, [*known, *(cotangents[k] for k in wanted)]))
    return [next(out) if missing else None for missing in unknown]


_stage = Primitive("on_tile")
_stage.multiple_results = True
_stage.def_impl(_run)
_stage.def_abstract_eval(lambda *_, jaxpr, **__: jaxpr.out_avals)
mlir.register_lowering(_stage, mlir.lower_fun(_run, multiple_results=True))
mlir.register_lowering(_stage, mlir.lower_fun(_run_in_parts, multiple_results=True), "cpu")
batching.primitive_batchers[_stage] = _batched
ad.primitive_jvps[_stage] = _derivative
ad.primitive_transposes[_stage] = _transposed


def only_if(needed: Array, function: Callable[..., Any], *arguments: Array) -> Any:
    """`function(*arguments)` if it is `needed`, and otherwise zeros. It has no gradient.

    Under `vmap`, `cond` would run it for all rows. Here a loop takes only the rows that need it: one at a
    time on a CPU, and a tile at a time on an accelerator. `function` must close over no traced value.
    """
    needed, arguments = jax.lax.stop_gradient((needed, arguments))
    function = jax.jit(function)  # so that it is traced once
    shapes = jax.eval_shape(function, *arguments)
    tile = max(compiler.ACCELERATOR_TILE // max(map(jnp.size, arguments)), 1)

    def in_turns(size: int, pending: Array, rows: Any) -> Any:
        def one_turn(state: tuple[Array, Any]) -> tuple[Array, Any]:
            pending, outputs = state
            at = jnp.argmax(pending)
            if size > 1:  # spare places repeat the first row, since any other might make the rest wait
                at = jnp.flatnonzero(pending, size=size, fill_value=at)
            out = (jax.vmap(function) if size > 1 else function)(*(row[at] for row in rows))
            return pending.at[at].set(False), jax.tree.map(lambda old, new: old.at[at].set(new), outputs, out)

        zeros = jax.tree.map(lambda like: jnp.zeros((pending.size, *like.shape), like.dtype), shapes)
        return jax.lax.while_loop(lambda state: state[0].any(), one_turn, (pending, zeros))[1]

    @jax.custom_batching.custom_vmap
    def of_rows(pending: Array, rows: Any) -> Any:
        return compiler.by_tile(in_turns, pending, rows, cpu=1, accelerator=min(tile, pending.size))

    @of_rows.def_vmap
    def as_more_rows(size: int, batched: Any, *inputs: Any) -> tuple[Any, Any]:
        def merged(a: Array, own: bool) -> Array:
            a = a if own else jnp.broadcast_to(a, (size, *a.shape))
            return a.reshape(size * a.shape[1], *a.shape[2:])

        count = inputs[0].shape[-1]
        out = of_rows(*jax.tree.map(merged, inputs, tuple(batched)))
        return jax.tree.map(lambda a: a.reshape(size, count, *a.shape[1:]), out), jax.tree.map(
            lambda _: True, out
        )

    return jax.tree.map(
        lambda a: a[0], of_rows(*jax.tree.map(lambda a: jnp.asarray(a)[None], (needed, arguments)))
    )

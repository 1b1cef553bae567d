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

# Takes the tables and then the tiles, and returns tiles.
Flat = Callable[..., Sequence[Array]]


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

    def backwards(*both: Array) -> Sequence[Array]:
        def linear(*tangents: Array) -> Sequence[Array]:
            given, moved = iter(both), iter(tangents)
            return flat(*(next(moved if missing else given) for missing in unknown))

        zeros = [jnp.zeros((*aval.shape[:-1], both[-1].shape[-1]), aval.dtype) for aval in avals]
        return jax.vjp(linear, *zeros)[1](list(both[len(known) :]))

    out = iter(_call(backwards, tables, [*known, *map(ad.instantiate_zeros, cotangents)]))
    return [next(out) if missing else None for missing in unknown]


_stage = Primitive("on_tile")
_stage.multiple_results = True
_stage.def_impl(_run)
_stage.def_abstract_eval(lambda *_, jaxpr, **__: jaxpr.out_avals)
mlir.register_lowering(_stage, mlir.lower_fun(_run, multiple_results=True))
batching.primitive_batchers[_stage] = _batched
ad.primitive_jvps[_stage] = _derivative
ad.primitive_transposes[_stage] = _transposed

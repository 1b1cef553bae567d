"""A costly function that few series of a batch need."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics import layout


def only_if(needed: Array, function: Callable[..., Any], *arguments: Array) -> Any:
    """`function(*arguments)` if it is `needed`, and otherwise zeros. It has no gradient.

    Under `vmap`, `cond` would run it for all rows. Here a loop takes only the rows that need it: one at a
    time on a CPU, and a tile at a time on an accelerator. `function` must close over no traced value.
    """
    needed, arguments = jax.lax.stop_gradient((needed, arguments))
    function = jax.jit(function)  # so that it is traced once
    shapes = jax.eval_shape(function, *arguments)
    tile = max(layout.ACCELERATOR_TILE // max(map(jnp.size, arguments)), 1)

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
        return layout.by_tile(in_turns, pending, rows, cpu=1, accelerator=min(tile, pending.size))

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

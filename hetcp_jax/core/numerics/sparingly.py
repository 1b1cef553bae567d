"""A costly function that few series of a batch need."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def only_if(needed: Array, function: Callable[..., Any], *arguments: Array) -> Any:
    """`function(*arguments)` if it is `needed`, and otherwise zeros. It has no gradient.

    Under `vmap`, `cond` would run it for all rows. Here a loop takes one turn for each row that needs it, or
    on an accelerator one turn for all rows if any does. `function` must close over no traced value.
    """
    needed, arguments = jax.lax.stop_gradient((needed, arguments))
    function = jax.jit(function)  # so that it is traced once
    shapes = jax.eval_shape(function, *arguments)

    def one_turn(state: tuple[Array, Any], rows: Any) -> tuple[Array, Any]:
        pending, outputs = state
        if pending.size > 1 and jax.default_backend() != "cpu":
            kept = jax.vmap(lambda own, out: jax.tree.map(lambda a: jnp.where(own, a, 0), out))
            return jnp.zeros_like(pending), kept(pending, jax.vmap(function)(*rows))
        at = jnp.argmax(pending)
        out = function(*(row[at] for row in rows))
        return pending.at[at].set(False), jax.tree.map(lambda old, new: old.at[at].set(new), outputs, out)

    @jax.custom_batching.custom_vmap
    def of_rows(pending: Array, rows: Any) -> Any:
        zeros = jax.tree.map(lambda like: jnp.zeros((pending.size, *like.shape), like.dtype), shapes)
        return jax.lax.while_loop(lambda s: s[0].any(), lambda s: one_turn(s, rows), (pending, zeros))[1]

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

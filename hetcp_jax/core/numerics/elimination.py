"""Many small least squares problems at once, with the problems along the last axis."""

import jax
import jax.numpy as jnp
from jax import Array


def sweep(table: Array, count: int, least: Array) -> tuple[Array, Array]:
    """Gauss-Jordan elimination of the first `count` rows of symmetric matrices, of shape (m, m, K).

    [[G, b], [b', c]] becomes [[-G⁻¹, G⁻¹b], [b'G⁻¹, c - b'G⁻¹b]]. Also returns the pivots, (count, K). A row
    whose pivot is at most its `least` depends on those before it: it becomes zero, and so does its pivot.
    """
    rows, least = jnp.arange(len(table)), jnp.broadcast_to(least, (count, table.shape[-1]))

    def eliminate(table: Array, k: Array) -> tuple[Array, Array]:
        own, pivot = (rows == k)[:, None], table[k, k]
        used = pivot > least[k]
        inverse = jnp.where(used, 1 / jnp.where(used, pivot, 1), 0)
        row = jnp.where(own, -1, table[k])
        rest = jnp.where(own[:, None] | own[None], 0, table)
        return rest - row[:, None] * (row * inverse[None])[None], jnp.where(used, pivot, 0)

    return jax.lax.scan(eliminate, table, jnp.arange(count))

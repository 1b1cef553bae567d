"""Keeping batched LAPACK calls from hanging a CPU.

jaxlib 0.10 spreads such a call over XLA's thread pool and waits for it from inside that pool. Two at once,
from one program, two threads or two devices, wait for each other for ever. A single matrix never touches the
pool. The library's own calls are wrapped in `one_by_one_on_cpu`, and `may_deadlock` finds those of a user.
"""

import re
from collections.abc import Callable
from typing import Any

import jax
from jax import Array

# The first release in which batched LAPACK calls were seen not to deadlock.
_SAFE_LAPACK = (0, 12, 1)
# From so many matrices on, and up to this order, LAPACK loses to steps that work on all of them at once.
_MANY, _SMALL = 16, 16


def one_by_one_on_cpu(
    function: Callable[[Array], Any],
    on_cpu: Callable[[Array], Any] | None = None,
    many_small: Callable[[Array], Any] | None = None,
) -> Callable[[Array], Any]:
    """`function` of a matrix, such that a CPU batch goes through it, or through `on_cpu`, one at a time.

    `many_small` takes the place of that loop where it is faster.
    """
    single = on_cpu or function

    @jax.custom_batching.custom_vmap
    def wrapped(matrices: Array) -> Any:
        if matrices.ndim == 2:
            return jax.lax.platform_dependent(matrices, cpu=single, default=function)
        flat = matrices.reshape(-1, *matrices.shape[-2:])
        together = len(flat) >= _MANY and 1 < flat.shape[-1] <= _SMALL
        batch = many_small if many_small and together else lambda a: jax.lax.map(single, a)
        out = jax.lax.platform_dependent(flat, cpu=batch, default=function)
        return jax.tree.map(lambda a: a.reshape(matrices.shape[:-2] + a.shape[1:]), out)

    @wrapped.def_vmap
    def _(size: int, batched: list[bool], matrices: Array) -> tuple[Any, Any]:
        out = wrapped(matrices)
        return out, jax.tree.map(lambda _: batched[0], out)

    return wrapped


def may_deadlock(lowered: jax.stages.Lowered, device: Any) -> bool:
    """Whether the program has LAPACK calls on batches of matrices, and this JAX can hang on them."""
    if device.platform != "cpu" or jax.__version_info__ >= _SAFE_LAPACK:
        return False
    calls = re.findall(r"custom_call @lapack_.* : \(tensor<([\dx]+)x[a-z]", lowered.as_text())
    return any(int(size) > 1 for shape in calls for size in shape.split("x")[:-2])

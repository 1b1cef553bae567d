"""The choices of layout that differ between a CPU and an accelerator. None of them changes an answer.

They follow the program, not the process, which may have both kinds of device. The runtime says which kind it
traces for, so only that branch is traced, and a test can run an accelerator's branches on a CPU. Under a
user's own `jit`, the choice waits until the program is lowered.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.extend.core import Primitive
from jax.extend.mlir.dialects import stablehlo
from jax.interpreters import ad, batching, mlir

T = TypeVar("T")

CPU_TILE_BYTES = 2**17
"""Arrays of this size stay in a CPU's cache. With smaller ones, it mostly starts and ends its steps."""

ACCELERATOR_TILE = 2**20
"""Arrays of this many values keep an accelerator busy. With fewer, it mostly waits for the next launch."""

for_accelerator = jax.make_user_context(None)
"""`with for_accelerator(flag)` says what is traced for. JAX keeps the traces of each value apart."""


def by_device(*arguments: Any, cpu: Callable[..., T], accelerator: Callable[..., T]) -> T:
    """Call the function that suits the device. Both must give the same."""
    if for_accelerator.value is None:
        return jax.lax.platform_dependent(*arguments, cpu=cpu, default=accelerator)
    return (accelerator if for_accelerator.value else cpu)(*arguments)


def by_tile(function: Callable[..., T], *arguments: Any, cpu: int, accelerator: int) -> T:
    """`function(rows, *arguments)`, with the number of rows that the device should take at a time."""
    if cpu == accelerator:
        return function(cpu, *arguments)
    return by_device(
        *arguments, cpu=functools.partial(function, cpu), accelerator=functools.partial(function, accelerator)
    )


def cpu_barrier(tree: T) -> T:
    """`jax.lax.optimization_barrier` on a CPU, and nothing elsewhere.

    A test has hundreds of these, too many to trace two branches for each. So it is a primitive.
    """
    if for_accelerator.value:
        return tree
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, _barrier.bind(*leaves))


_barrier = Primitive("cpu_barrier")
_barrier.multiple_results = True
_barrier.def_impl(lambda *leaves: [jax.numpy.asarray(leaf) for leaf in leaves])
_barrier.def_abstract_eval(lambda *leaves: leaves)
batching.primitive_batchers[_barrier] = lambda leaves, axes: (_barrier.bind(*leaves), axes)
ad.deflinear2(_barrier, lambda cotangents, *_: _barrier.bind(*map(ad.instantiate_zeros, cotangents)))
mlir.register_lowering(_barrier, lambda _, *leaves: leaves)
mlir.register_lowering(_barrier, lambda _, *leaves: stablehlo.OptimizationBarrierOp(leaves).results, "cpu")

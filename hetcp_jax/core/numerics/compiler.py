"""All that works around the compiler: layouts by device, barriers, its options, and faults of some versions.

They follow the program, not the process, which may have both kinds of device. The runtime says which kind it
traces for, so only that branch is traced, and a test can run an accelerator's branches on a CPU. Under a
user's own `jit`, the choice waits until the program is lowered.

jaxlib 0.10 spreads such a call over XLA's thread pool and waits for it from inside that pool. Two at once,
from one program, two threads or two devices, wait for each other for ever. A single matrix never touches the
pool. The library's own calls are wrapped in `one_by_one_on_cpu`, and `may_deadlock` finds those of a user.
"""

import functools
import math
import re
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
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


def stored(tree: T) -> T:
    """`tree`, which a CPU computes once and keeps in memory.

    XLA otherwise repeats a step that it takes for cheap inside each step that uses it. A shift or a
    concatenation in there also stops the whole loop from being vectorised. An accelerator is better off
    repeating the step than launching a kernel for it.

    A test has hundreds of these, too many to trace two branches for each. So it is a primitive.
    """
    if for_accelerator.value:
        return tree
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, _barrier.bind(*leaves))


def summed(terms: Array, axis: int | None = None) -> Array:
    """A long sum. A CPU is several times as slow at one whose terms it computes on the way."""
    return stored(terms).sum(axis)


def pinned(x: Array) -> Array:
    """`x`, computed once on any device, for comparing it with its own values. It has no gradient.

    Two copies of a step may round differently, and then no value need equal the largest.
    """
    return jax.lax.optimization_barrier(jax.lax.stop_gradient(x))


_barrier = Primitive("cpu_barrier")
_barrier.multiple_results = True
_barrier.def_impl(lambda *leaves: [jax.numpy.asarray(leaf) for leaf in leaves])
_barrier.def_abstract_eval(lambda *leaves: leaves)
batching.primitive_batchers[_barrier] = lambda leaves, axes: (_barrier.bind(*leaves), axes)
ad.deflinear2(_barrier, lambda cotangents, *_: _barrier.bind(*map(ad.instantiate_zeros, cotangents)))
mlir.register_lowering(_barrier, lambda _, *leaves: leaves)
mlir.register_lowering(_barrier, lambda _, *leaves: stablehlo.OptimizationBarrierOp(leaves).results, "cpu")

# These compile for a CPU several times as fast, to slower code. Each is used if XLA still knows it.
_QUICK_OPTIONS = {
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 1,
} | ({"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 12) else {})
# XLA would leave half of an AVX-512 register unused. Higher levels compile for longer, to no faster code.
_FAST_OPTIONS = {"xla_cpu_prefer_vector_width": 512, "xla_backend_optimization_level": 1}
# In JAX 0.10 this pass drops the barriers of `stored` before they have their effect.
_HARMFUL_PASSES = ["cse_barrier_expander"] if jax.__version_info__ < (0, 11) else []
# This one makes a single kernel of a loop over tiny arrays, and then fails if a barrier is left in it.
HOISTING_PASS = "small-while-loop-hoisting"
# This pass and Eigen spread each step over the cores. For a tile the handover takes longer than the step.
_PARALLEL_PASS, _ONE_CORE = "cpu-parallel-task-assigner", {"xla_cpu_multi_thread_eigen": False}
# These take a third of the time to compile a search, whose loops are deeply nested.
_LOOP_PASSES = ["while-loop-invariant-code-motion", "simplify-while-loops", "while-loop-trip-count-annotator"]


def cpu_options(quick: bool, tiled: bool) -> dict[str, Any]:
    passes = ",".join(_HARMFUL_PASSES + [_PARALLEL_PASS] * (quick or tiled) + _LOOP_PASSES * quick)
    options: dict[str, Any] = {"xla_disable_hlo_passes": passes} if passes else {}
    return options | (_ONE_CORE if quick or tiled else {}) | (_QUICK_OPTIONS if quick else _FAST_OPTIONS)


# Our matrix products are small, or in full precision. Writing a kernel for each would add half to the
# compilation; see docs/gpu.md. Without tuning, every process also gets the same kernels.
GPU_OPTIONS = {"xla_gpu_enable_triton_gemm": False, "xla_gpu_autotune_level": 0}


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


_FRACTION_BITS, _BIAS = 52, 1023
_ONE, _ROOT_HALF, _WHOLE = np.array([1, 0.5**0.5, 2.0**_FRACTION_BITS]).view(np.uint64)
# Of the series of atanh, for an argument of up to 0.172.
_TERMS = 10


def _from_bits(x: Array) -> Array:
    """x is 2^e m, with m within a factor √2 of 1, and log m = 2 atanh((m - 1) / (m + 1))."""

    def as_float(bits: Array) -> Array:
        return jax.lax.bitcast_convert_type(bits, x.dtype)

    bits = jax.lax.bitcast_convert_type(x, np.uint64) + (_ONE - _ROOT_HALF)
    exponent = as_float((bits >> _FRACTION_BITS) | _WHOLE) - (2.0**_FRACTION_BITS + _BIAS)
    mantissa = as_float((bits & (2**_FRACTION_BITS - 1)) + _ROOT_HALF)
    z, total = (mantissa - 1) / (mantissa + 1), 0 * x  # NaN if x is not finite
    for term in reversed(range(_TERMS)):
        total = total * z**2 + 2 / (2 * term + 1)
    return exponent * math.log(2) + z * total


@jax.custom_jvp
def quick_log(x: Array) -> Array:
    """log x, for positive and finite x."""
    return _from_bits(x) if x.dtype == jnp.float64 and jax.__version_info__ < (0, 12) else jnp.log(x)


quick_log.defjvps(lambda tangent, _, x: tangent / x)

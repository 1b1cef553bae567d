"""Compiling with as much effort as a job deserves, and only once. No global setting of JAX is changed."""

import contextlib
import functools
import gc
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from hetcp_jax.core.numerics.compiler import GPU_OPTIONS, HOISTING_PASS, cpu_options, for_accelerator
from hetcp_jax.runtime import store
from hetcp_jax.runtime.devices import Hardware, device_map
from hetcp_jax.runtime.effort import is_small

# Kept in memory. Each takes up to several thousand of the 65,530 mappings that Linux allows a process, and
# one more would end it. So all are dropped once the process has the second figure.
_MOST_PROGRAMS, _MOST_MAPPINGS = 24, 52_000
_MAPPINGS = Path("/proc/self/maps")
_unknown_options: set[str] = set()


class Executable(NamedTuple):
    """A compiled `function(split, shared)`."""

    run: Callable[[Any, Any], Any]
    nbytes: int  # of its arguments, results and working arrays, on each device


def lower(
    function: Callable[[Any, Any], Any],
    split: Any,
    shared: Any,
    hardware: Hardware,
    platform: str | None = None,
) -> Any:
    """Trace `function` for arguments of these shapes, with `split` divided between the devices.

    A `platform` such as "cuda" takes the place of that of the devices, for a program that is only read.
    """

    def like(tree: Any, divided: bool) -> Any:
        sharding = hardware.sharding(divided)
        return jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding), tree)

    # JAX keeps a program for as long as its function lives, and `function` may be a key in other caches.
    def fresh(split: Any, shared: Any) -> Any:
        return function(split, shared)

    fresh.__name__ = getattr(function, "__name__", "program")
    # A GPU would otherwise round the float32 products of the user's own functions to ten bits.
    with jax.default_matmul_precision("highest"), for_accelerator(hardware.accelerator):
        traced = device_map(fresh, hardware.devices).trace(like(split, True), like(shared, False))
        return traced.lower(lowering_platforms=platform and (platform,))


def _compile(lowered: Any, wanted: dict[str, Any]) -> Any:
    options = {name: value for name, value in wanted.items() if name not in _unknown_options}
    try:
        return lowered.compile(options or None)
    except jax.errors.JaxRuntimeError as error:
        passes = options.get("xla_disable_hlo_passes", HOISTING_PASS)
        if "opt-barrier" in str(error) and HOISTING_PASS not in passes:
            return _compile(lowered, options | {"xla_disable_hlo_passes": f"{passes},{HOISTING_PASS}"})
        if not (refused := {name for name in options if name in str(error)}):
            raise
    _unknown_options.update(refused)
    return _compile(lowered, wanted)


def program_bytes(compiled: Any) -> int:
    with contextlib.suppress(jax.errors.JaxRuntimeError, NotImplementedError):  # not every backend tells
        if sizes := compiled.memory_analysis():
            return sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes
    return 0


def build(
    identity: Any, make_lowered: Callable[[], Any], hardware: Hardware, quick: bool, tiled: bool = False
) -> Executable:
    """Load the program that `identity` determines from the store, or else trace, compile and save it.

    An identity of None keeps the program out of the store. For `tiled` see `memory.is_tiled`.
    """
    options = cpu_options(quick, tiled) if hardware.devices[0].platform == "cpu" else GPU_OPTIONS
    entry = identity and store.entry_for(
        (identity, tuple(options.items()), hardware.accelerator), hardware.devices
    )
    if entry and (saved := entry.load()):
        return Executable(*saved)
    compiled = _compile(make_lowered(), options)
    nbytes = program_bytes(compiled)
    if entry:
        entry.save(compiled, nbytes)
    return Executable(compiled, nbytes)


class _Slot:
    """Threads that need the same program wait for the first of them to build it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.executable: Executable | None = None


@functools.lru_cache(maxsize=_MOST_PROGRAMS)
def _slot(key: tuple[Any, ...]) -> _Slot:
    return _Slot()


_SLOTS = threading.Lock()


def executable(
    function: Callable[[Any, Any], Any],
    split: Any,
    shared: Any,
    hardware: Hardware,
    quick: bool,
    tiled: bool = False,
) -> Executable:
    """`function`, compiled for such arguments. Functions that compare equal share one compilation."""
    leaves, structure = jax.tree.flatten((split, shared))
    shapes = tuple((leaf.shape, leaf.dtype.str) for leaf in leaves)
    identity = (function, structure, shapes, bool(jax.enable_x64.value))
    key = identity, hardware, quick, tiled
    with _SLOTS:
        slot = _slot(key)
        if (
            not slot.executable
            and _MAPPINGS.exists()
            and _MAPPINGS.read_bytes().count(b"\n") > _MOST_MAPPINGS
        ):
            _slot.cache_clear()
            gc.collect()
            slot = _slot(key)
    with slot.lock:
        if slot.executable is None:
            slot.executable = build(
                identity, lambda: lower(function, split, shared, hardware), hardware, quick, tiled
            )
        return slot.executable


@dataclass(frozen=True)
class _Bound:
    function: Callable[..., Any]
    static: tuple[Hashable, ...]

    @property
    def __name__(self) -> str:
        return getattr(self.function, "__name__", "call")

    def __call__(self, arguments: tuple[Any, ...], shared: None) -> Any:
        return self.function(*arguments, *self.static)


def key_of(seed: int) -> np.ndarray:
    """A seed below 2⁶⁴ as the raw key that a program takes."""
    return np.array(divmod(seed, 2**32), np.uint32)


def call(
    function: Callable[..., Any],
    *arguments: Any,
    static: tuple[Hashable, ...] = (),
    cost: int = 1,
) -> Any:
    """`function(*arguments, *static)` on one device, like `jax.jit` but with the effort and store of `build`.

    `arguments` are pytrees of arrays and numbers, of which the largest is the size of the job. See
    `batches.run_batch` for `cost`, and for what `function` and `static` may be.
    """
    arguments = jax.tree.map(lambda a: a if isinstance(a, jax.Array) else np.asarray(a), arguments)
    bound, leaves = _Bound(function, static), jax.tree.leaves(arguments)
    if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
        return bound(arguments, None)
    largest = max(leaf.size for leaf in leaves)
    small = is_small((bound, largest), largest, cost * largest)
    hardware = Hardware.for_job(largest).first()
    return executable(bound, arguments, None, hardware, small).run(arguments, None)

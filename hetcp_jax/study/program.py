"""The one jitted program of a study: draw a chunk of series, test them, and count the p-values."""

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from hetcp_jax.study.draws import CellInputs, Source
from hetcp_jax.study.histogram import count_pvalues
from hetcp_jax.study.methods import Method

_AXIS = "replications"
# A CPU is fastest while a chunk stays near its caches; an accelerator wants as much as is safe.
_CPU_BYTES = 2**25
_DEVICE_SHARE = 0.25
# Larger chunks gain nothing, and would make progress and checkpoints coarse.
_LARGEST_CHUNK = 2**16
# Working numbers of one method, per observation and per series, with room to spare.
_PER_OBSERVATION = 4
_PER_SERIES = 1024
# The first release in which batched LAPACK calls were seen not to deadlock.
_SAFE_LAPACK = (0, 12, 1)


def make_step(
    source: Source, methods: Sequence[Method], chunk: int, mesh: Mesh, serial: bool = False
) -> jax.stages.Wrapped:
    """A function that counts the replications from `first` up to `stop`, at most `chunk` on each device."""

    def pvalues(series: Array, key: Array) -> Array:
        # XLA finds the work that the methods have in common, and does it once.
        return jnp.stack([method.pvalue(series, key) for method in methods])

    def step(inputs: CellInputs, edges: Array, first: Array, stop: Array) -> Array:
        start = first + chunk * jax.lax.axis_index(_AXIS).astype(jnp.uint32)
        replications = start + jnp.arange(chunk, dtype=jnp.uint32)
        drawn = source.draw(inputs, replications)
        results = jax.lax.map(lambda pair: pvalues(*pair), drawn) if serial else jax.vmap(pvalues)(*drawn)
        return count_pvalues(results, replications < stop, edges)[None]

    # The devices never talk to each other: each returns its own counts.
    specs: dict[str, Any] = {"in_specs": PartitionSpec(), "out_specs": PartitionSpec(_AXIS)}
    return jax.jit(jax.shard_map(step, mesh=mesh, check_vma=False, **specs))


def chunk_size_for(source: Source, methods: Sequence[Method], device: Any) -> int:
    """How many replications `device` should hold at once."""
    numbers = _PER_OBSERVATION * source.longest_draw
    for method in methods:
        numbers += _PER_OBSERVATION * source.n + _PER_SERIES
        if (options := method.options) is not None and options.solver != "fast":
            numbers += _PER_OBSERVATION * source.n**2 * options.row.heteroscedastic
            numbers += 2 * options.terms * options.draws * (options.solver == "monte_carlo")
    limit = (device.memory_stats() or {}).get("bytes_limit") if device.platform != "cpu" else None
    budget = _DEVICE_SHARE * limit if limit else _CPU_BYTES
    fitting = int(budget / (numbers * np.dtype(source.dtype).itemsize))
    return min(1 << max(fitting.bit_length() - 1, 0), _LARGEST_CHUNK)


class Program:
    """The step for one length of series, compiled on first use and spread over the local devices."""

    def __init__(self, source: Source, methods: tuple[Method, ...], chunk: int, devices: tuple[Any, ...]):
        self.capacity = chunk * len(devices)
        self._source = source
        self._mesh = Mesh(np.array(devices), (_AXIS,))
        self._step = functools.partial(make_step, source, methods, chunk, self._mesh)
        self._compiled: dict[int, jax.stages.Compiled] = {}

    def counter(self, inputs: CellInputs, edges: np.ndarray) -> Callable[[int, int], np.ndarray]:
        """A function that counts a range of one cell's replications, no longer than `capacity`."""
        everywhere = NamedSharding(self._mesh, PartitionSpec())
        arguments = jax.device_put((inputs, edges.astype(self._source.dtype)), everywhere)
        if edges.size not in self._compiled:
            self._compiled[edges.size] = self._compile(*arguments, np.uint32(0), np.uint32(0))
        step = self._compiled[edges.size]
        return lambda first, stop: np.asarray(step(*arguments, np.uint32(first), np.uint32(stop))).sum(
            axis=0, dtype=np.int32
        )

    def _compile(self, *arguments: Any) -> jax.stages.Compiled:
        lowered = self._step().lower(*arguments)
        if _may_deadlock(lowered, self._mesh.devices.flat[0].platform):
            lowered = self._step(serial=True).lower(*arguments)
        return lowered.compile()


# Programs made of the library's own functions are kept between studies. The user's functions are traced
# afresh each time, since the globals that they read may have changed.
shared_program = functools.lru_cache(maxsize=8)(Program)


def _may_deadlock(lowered: jax.stages.Lowered, platform: str) -> bool:
    """Whether the program has LAPACK calls on batches of matrices, and this JAX can hang on them.

    Such a call splits its batch over XLA's thread pool, and blocks a thread of that pool while it waits. Two
    at once, from two devices or from two methods on one device, can block them all. A single matrix is
    never split, so such a program takes its series one at a time. The library's own tests have no such calls.
    """
    if platform != "cpu" or jax.__version_info__ >= _SAFE_LAPACK:
        return False
    calls = re.findall(r"custom_call @lapack_.* : \(tensor<([\dx]+)x[a-z]", lowered.as_text())
    return any(int(size) > 1 for shape in calls for size in shape.split("x")[:-2])

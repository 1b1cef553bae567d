"""The one jitted program of a study: draw a chunk of series, test them, and count the p-values."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from hetcp_jax.core.numerics.deadlock import may_deadlock
from hetcp_jax.runtime.devices import device_map, map_in_threads, map_rows, thread_count
from hetcp_jax.runtime.memory import chunk_bytes, rows_that_fit, series_bytes
from hetcp_jax.study.design.methods import Drawn, Procedure
from hetcp_jax.study.engine.draws import CellInputs, Source, drawing_in
from hetcp_jax.study.storage.histogram import count_pvalues

# Larger chunks gain nothing, and would make progress and checkpoints coarse.
_LARGEST_CHUNK = 2**16
# Arrays that also hold the values which a generator draws first and discards.
_DRAW_ARRAYS = 4

Shared = tuple[CellInputs, Any, Any]  # the cell, the edges of the histogram, and where counting stops


def make_step(
    source: Source, methods: Sequence[Procedure], device: Any, serial: bool = False
) -> Callable[[Array, Shared], Array]:
    """What one device does: count the p-values of the given replications into (1, methods, bins)."""

    def pvalues(series: Array, key: Array) -> Array:
        drawn = Drawn(series, key)
        return jnp.stack([method.pvalue(drawn) for method in methods])

    def step(replications: Array, shared: Shared) -> Array:
        inputs, edges, stop = shared

        def simulate(numbers: Array) -> Array:
            return map_rows(lambda drawn: pvalues(*drawn), source.draw(inputs, numbers), source.n, device)

        results = jax.lax.map(simulate, replications[:, None])[:, 0] if serial else simulate(replications)
        # The devices never talk to each other: each returns its own counts.
        return count_pvalues(results, replications < stop, edges)[None]

    return step


def chunk_size_for(source: Source, methods: Sequence[Procedure], device: Any) -> int:
    """How many replications `device` should hold at once."""
    options = [method.options for method in methods]
    per_series = series_bytes(source.n, source.dtype, options, own_draws=True)
    per_series += _DRAW_ARRAYS * (source.longest_draw - source.n) * np.dtype(source.dtype).itemsize
    return min(rows_that_fit(chunk_bytes(device), per_series), _LARGEST_CHUNK)


class Program:
    """The step for one length of series, compiled and spread over the local devices."""

    def __init__(
        self, source: Source, methods: tuple[Procedure, ...], edges: int, chunk: int, devices: tuple[Any, ...]
    ) -> None:
        def lower(serial: bool, devices: tuple[Any, ...]) -> jax.stages.Lowered:
            self.capacity = chunk * len(devices)
            self._everywhere = NamedSharding(Mesh(np.array(devices), ("rows",)), PartitionSpec())
            shared = self._place(source.blank_inputs(), np.zeros(edges), 0)
            step: Any = device_map(make_step(source, methods, devices[0], serial), devices)
            return step.lower(np.zeros(self.capacity, np.uint32), shared)

        self._dtype, self._threads = source.dtype, thread_count(devices)
        with drawing_in(self._dtype):
            lowered = lower(False, devices)
            if may_deadlock(lowered, devices[0]):  # in a user's test, which then takes one series at a time
                lowered = lower(True, devices)
                if may_deadlock(lowered, devices[0]):  # the user's function batches matrices by itself
                    lowered, self._threads = lower(True, devices[:1]), 1
            self._step = lowered.compile()

    def counts(self, inputs: CellInputs, edges: np.ndarray, starts: range, stop: int) -> Iterator[np.ndarray]:
        """For each start in turn, the counts of `capacity` replications from there, short of `stop`."""
        shared = self._place(inputs, edges, stop)

        def count(start: int) -> np.ndarray:
            with drawing_in(self._dtype):  # JAX keeps these settings for each thread
                counts = self._step(np.arange(start, start + self.capacity, dtype=np.uint32), shared)
                return np.asarray(counts).sum(axis=0, dtype=np.int32)

        return map_in_threads(count, starts, self._threads)

    def _place(self, inputs: CellInputs, edges: np.ndarray, stop: int) -> Shared:
        with drawing_in(self._dtype):
            return jax.device_put((inputs, edges.astype(self._dtype), np.uint32(stop)), self._everywhere)


# Programs made of the library's own functions are kept between studies. The user's functions are traced
# afresh each time, since the globals that they read may have changed.
shared_program = functools.lru_cache(maxsize=8)(Program)

"""The one jitted program of a study: draw a chunk of series, test them, and count the p-values."""

import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.numerics.deadlock import may_deadlock
from hetcp_jax.runtime import memory
from hetcp_jax.runtime.devices import Hardware
from hetcp_jax.runtime.programs import Executable, build, lower
from hetcp_jax.runtime.threads import map_in_threads
from hetcp_jax.runtime.tiles import is_tiled, map_rows
from hetcp_jax.study.design.methods import Drawn, Procedure
from hetcp_jax.study.engine.draws import CellInputs, Source, drawing_in
from hetcp_jax.study.storage.histogram import count_pvalues

# Arrays that also hold the values which a generator draws first and discards.
_DRAW_ARRAYS = 4

Shared = tuple[CellInputs, Any, Any]  # the cell, the edges of the histogram, and where counting stops


def make_step(
    source: Source, methods: Sequence[Procedure], accelerator: bool, serial: bool = False
) -> Callable[[Array, Shared], Array]:
    """What one device does: count the p-values of the given replications into (1, methods, bins)."""

    def pvalues(series: Array, key: Array) -> Array:
        drawn = Drawn(series, key)
        return jnp.stack([method.pvalue(drawn) for method in methods])

    def step(replications: Array, shared: Shared) -> Array:
        inputs, edges, stop = shared

        def simulate(numbers: Array) -> Array:
            return map_rows(
                lambda drawn: pvalues(*drawn), source.draw(inputs, numbers), source.n, accelerator
            )

        results = jax.lax.map(simulate, replications[:, None])[:, 0] if serial else simulate(replications)
        # The devices never talk to each other: each returns its own counts.
        return count_pvalues(results, replications < stop, edges)[None]

    return step


def chunk_size_for(source: Source, methods: Sequence[Procedure], hardware: Hardware) -> int:
    """A first guess at how many replications each device can hold at once."""
    options = [method.options for method in methods]
    per_series = memory.series_bytes(source.n, source.dtype, options, own_draws=True)
    per_series += _DRAW_ARRAYS * (source.longest_draw - source.n) * np.dtype(source.dtype).itemsize
    return memory.first_capacity(hardware, per_series)


class _Step(NamedTuple):
    executable: Executable
    chunk: int
    hardware: Hardware


class Program:
    """The step for one length of series, compiled and spread over the local devices.

    `quick` asks for a short compilation, and `own` says that all code is the library's, so it may be saved.
    """

    def __init__(
        self,
        source: Source,
        methods: tuple[Procedure, ...],
        edges: int,
        chunk: int,
        hardware: Hardware,
        quick: bool,
        own: bool,
    ) -> None:
        self._source, self._methods, self._edges, self._quick, self._own = source, methods, edges, quick, own
        self._threads, self._lock = hardware.threads, threading.Lock()
        self._step = self._fitting_step(chunk, hardware)
        # The other processes of a study rely on this number, so it stays when the step has to shrink.
        self.capacity = self._step.chunk * len(self._step.hardware.devices)

    def _compiled_step(self, chunk: int, hardware: Hardware) -> _Step:
        source, device = self._source, hardware.devices[0]
        shared = self._shared(source.blank_inputs(), np.zeros(self._edges), 0)

        def lowered(serial: bool = False) -> jax.stages.Lowered:
            step = make_step(source, self._methods, hardware.accelerator, serial)
            return lower(step, np.zeros(chunk * len(hardware.devices), np.uint32), shared, hardware)

        effort = self._quick, is_tiled(source.n)
        if self._own:
            identity = "study", source, self._methods, self._edges, chunk
            return _Step(build(identity, lowered, hardware, *effort), chunk, hardware)
        safe = lowered()
        if may_deadlock(safe, device):  # in a user's test, which then takes one series at a time
            safe = lowered(serial=True)
            if may_deadlock(safe, device):  # the user's function batches matrices by itself
                hardware, self._threads = hardware.first(), 1
                safe = lowered(serial=True)
        return _Step(build(None, lambda: safe, hardware, *effort), chunk, hardware)

    def _fitting_step(self, chunk: int, hardware: Hardware) -> _Step:
        """The step for `chunk` replications on each device, or for fewer if its buffers are too large."""
        while True:
            try:
                with drawing_in(self._source.dtype):
                    step = self._compiled_step(chunk, hardware)
                memory.check_fits(step.executable.nbytes, chunk, hardware)
                return step
            except Exception as error:
                chunk = memory.smaller_capacity(error, chunk, hardware)

    def _count(self, shared: Shared, start: int, stop: int) -> np.ndarray:
        """The counts of the replications from `start` to `stop`. If memory runs out, the step shrinks."""
        total = np.zeros((len(self._methods), self._edges + 1), np.int32)
        while start < stop:
            step = self._step
            numbers = np.arange(start, start + step.chunk * len(step.hardware.devices), dtype=np.uint32)
            try:
                with drawing_in(self._source.dtype):  # JAX keeps these settings for each thread
                    counts = np.asarray(step.executable.run(numbers, (*shared[:2], np.uint32(stop))))
            except Exception as error:
                chunk = memory.smaller_capacity(error, step.chunk, step.hardware)
                with self._lock:
                    if self._step is step:
                        self._step = self._fitting_step(chunk, step.hardware)
            else:
                total += counts.sum(axis=0, dtype=np.int32)
                start += len(numbers)
        return total

    def counts(self, inputs: CellInputs, edges: np.ndarray, starts: range, stop: int) -> Iterator[np.ndarray]:
        """For each start in turn, the counts of `capacity` replications from there, short of `stop`."""
        with drawing_in(self._source.dtype):
            shared = jax.device_put(
                self._shared(inputs, edges, stop), self._step.hardware.sharding(split=False)
            )
        lapack = any(method.options is None or method.options.full_matrix for method in self._methods)
        return map_in_threads(
            lambda start: self._count(shared, start, min(start + self.capacity, stop)),
            starts,
            self._threads,
            lapack,
        )

    def _shared(self, inputs: CellInputs, edges: np.ndarray, stop: int) -> Shared:
        return inputs, edges.astype(self._source.dtype), np.uint32(stop)


# Programs made of the library's own functions are kept between studies. The user's functions are traced
# afresh each time, since the globals that they read may have changed.
shared_program = functools.lru_cache(maxsize=8)(Program)

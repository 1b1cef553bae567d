"""The one jitted program of a study: draw a chunk of series, test them, and count the answers."""

import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.numerics.compiler import may_deadlock
from hetcp_jax.questions.seasons import SEARCH_ARRAYS
from hetcp_jax.runtime import memory
from hetcp_jax.runtime.devices import Hardware, map_in_threads
from hetcp_jax.runtime.memory import is_tiled, map_rows
from hetcp_jax.runtime.programs import Executable, build, lower
from hetcp_jax.study.draws import CellInputs, Source, drawing_in
from hetcp_jax.study.histograms import count_pvalues, count_whole, is_pvalue
from hetcp_jax.study.procedures import Drawn, Found, Procedure, answers, histograms

# Arrays that also hold the values which a generator draws first and discards.
_DRAW_ARRAYS = 4

Shared = tuple[CellInputs, Any, Any]  # the cell, the edges of the histogram, and where counting stops


class Counted(NamedTuple):
    """What some replications gave."""

    counts: Any  # (histograms, bins)
    values: Any  # (replications, the user's functions), such that low ones reject; NaN where they failed


def make_step(
    source: Source, methods: Sequence[Procedure], serial: bool = False
) -> Callable[[Array, Shared], Counted]:
    """What one device does with the given replications. Its counts have a first axis of length one.

    A method that does not run at this length fails, and a bare statistic has the p-value 1.
    """
    tests = [method for method in methods if method.answer and method.runs_at(source.n)]

    def searched(method: Procedure, series: Array, marks: Array) -> Found:
        """With a first axis for the levels."""
        search, levels = method.search, jnp.array(method.levels, series.dtype)
        assert search is not None
        if not method.runs_at(source.n):
            return Found(*jnp.full((len(Found._fields), len(levels), len(series)), jnp.nan, series.dtype))
        return jax.lax.map(lambda alpha: search(series, marks, alpha), levels)

    def step(replications: Array, shared: Shared) -> Counted:
        inputs, edges, stop = shared

        def simulate(numbers: Array) -> tuple[Array, ...]:
            drawn, pvalues, whole, own = source.draw(inputs, numbers), [], [], []
            tested = map_rows(lambda row: answers(tests, Drawn(*row)), drawn, source.n) if tests else {}
            for method in methods:
                answer = tested.get(method.definition, jnp.full(len(numbers), jnp.nan, source.dtype))
                if method.search:
                    found = searched(method, drawn.series, inputs.marks[method.subject])
                    answer, failed = found.pvalue[0], jnp.isnan(found.pvalue[0])
                    whole += [jnp.where(failed, -1, a) for pair in zip(*found[1:], strict=True) for a in pair]
                elif method.tail:
                    own.append(-answer if method.tail == "upper" else answer)
                    answer = jnp.where(jnp.isnan(answer), answer, 1)
                elif method.own:
                    own.append(jnp.where(is_pvalue(answer), answer, jnp.nan))
                pvalues.append(answer)
            parts = (pvalues, source.dtype), (whole, jnp.int32), (own, source.dtype)
            return tuple(jnp.array(part, dtype).reshape(-1, len(numbers)).T for part, dtype in parts)

        if serial:
            pvalues, whole, own = (a[:, 0] for a in jax.lax.map(simulate, replications[:, None]))
        else:
            pvalues, whole, own = simulate(replications)
        # The devices never talk to each other: each returns its own counts.
        wanted = replications < stop
        counts = count_pvalues(pvalues, wanted, edges), count_whole(whole, wanted, edges.size)
        return Counted(jnp.vstack(counts)[None], own)

    return step


def chunk_size_for(source: Source, methods: Sequence[Procedure], hardware: Hardware) -> int:
    """A first guess at how many replications each device can hold at once."""
    options = [method.options for method in methods]
    terms = 2 if any(method.subject == "regression" for method in methods) else 1
    per_series = memory.series_bytes(source.n, source.dtype, options, terms, own_draws=True)
    numbers = _DRAW_ARRAYS * (source.longest_draw - source.n)
    numbers += SEARCH_ARRAYS * source.n * any(method.search for method in methods)
    return memory.first_capacity(hardware, per_series + numbers * np.dtype(source.dtype).itemsize)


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
            step = make_step(source, self._methods, serial)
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

    def _count(self, shared: Shared, start: int, stop: int) -> Counted:
        """For the replications from `start` to `stop`. If memory runs out, the step shrinks."""
        total = np.zeros((histograms(self._methods), self._edges + 1), np.int32)
        values = [np.zeros((0, sum(method.own for method in self._methods)), self._source.dtype)]
        while start < stop:
            step = self._step
            numbers = np.arange(start, start + step.chunk * len(step.hardware.devices), dtype=np.uint32)
            try:
                with drawing_in(self._source.dtype):  # JAX keeps these settings for each thread
                    counts, own = map(
                        np.asarray, step.executable.run(numbers, (*shared[:2], np.uint32(stop)))
                    )
            except Exception as error:
                chunk = memory.smaller_capacity(error, step.chunk, step.hardware)
                with self._lock:
                    if self._step is step:
                        self._step = self._fitting_step(chunk, step.hardware)
            else:
                total += counts.sum(axis=0, dtype=np.int32)
                values.append(own[: stop - start])
                start += len(numbers)
        return Counted(total, np.concatenate(values))

    def counts(self, inputs: CellInputs, edges: np.ndarray, starts: range, stop: int) -> Iterator[Counted]:
        """For each start in turn, the counts of `capacity` replications from there, short of `stop`."""
        with drawing_in(self._source.dtype):
            shared = jax.device_put(
                self._shared(inputs, edges, stop), self._step.hardware.sharding(split=False)
            )
        lapack = any(
            method.options.full_matrix if method.options else method.custom for method in self._methods
        )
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

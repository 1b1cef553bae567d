"""Running a function of one series over a batch: in chunks, on every device and core."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, Protocol

import jax
import numpy as np
from jax import Array

from hetcp_jax.options import TRACED_MESSAGE, check_count
from hetcp_jax.runtime.chunks import Chunk, plan_chunks
from hetcp_jax.runtime.devices import (
    device_map,
    local_devices,
    map_in_threads,
    map_rows,
    one_blas_thread,
    thread_count,
)
from hetcp_jax.runtime.memory import chunk_bytes, rows_that_fit, series_bytes
from hetcp_jax.runtime.progress import Progress, reporter

Arrays = dict[str, np.ndarray]
# (inputs, n, shared, *static) -> named arrays. The series is the first n values of inputs["y"].
SeriesFunction = Callable[..., dict[str, Array]]

# Threads together may hold this much; very long series run one at a time.
_THREAD_BYTES = 2**30


class Source(Protocol):
    """Series that are read a few at a time, such as `inputs.observations.Observations`."""

    @property
    def nobs(self) -> np.ndarray:
        """The `n` of each series."""

    @property
    def least_nobs(self) -> int:
        """Shorter series are only reported as such, so they may share any program."""

    def load(self, rows: np.ndarray, width: int) -> tuple[Arrays, Callable[[Arrays], Arrays]]:
        """The inputs of these rows, padded to `width`, and what completes their outputs."""


@functools.lru_cache(maxsize=128)
def compiled(
    function: SeriesFunction, static: tuple[Hashable, ...], devices: tuple[Any, ...]
) -> Callable[..., Any]:
    """`function` for a chunk of (groups, members) series, with one length per group."""

    def chunk(split: tuple[dict[str, Array], Array], shared: Any) -> dict[str, Array]:
        def group(members: dict[str, Array], n: Array) -> dict[str, Array]:
            width = members["y"].shape[-1]
            return map_rows(lambda inputs: function(inputs, n, shared, *static), members, width, devices[0])

        return jax.vmap(group)(*split)

    return device_map(chunk, devices)


def run_batch(
    function: SeriesFunction,
    source: Source,
    static: tuple[Hashable, ...] = (),
    shared: Any = None,
    *,
    dtype: str = "float64",
    row_bytes: Callable[[int], int] | None = None,
    matrices: bool = False,
    progress: bool | Progress | None = None,
    chunk_size: int | None = None,
) -> Arrays:
    """The outputs of `function(inputs, n, shared, *static)`, with a row for each series of `source`.

    Args:
        function: Pure, and defined once, since it selects a compiled program together with `static`.
        shared: A pytree of traced values that all series get. Its floats are cast to `dtype`.
        row_bytes: The working memory of one series, by the width of its array.
        matrices: Whether each series takes a matrix of that width, which makes padding costly.
        chunk_size: The most series on each device at a time.
    """
    chunk_size = None if chunk_size is None else check_count("chunk_size", chunk_size)
    nobs, devices = source.nobs, local_devices()
    count, row_bytes = len(nobs), row_bytes or functools.partial(series_bytes, dtype=dtype)
    devices = devices if count >= len(devices) else devices[:1]
    budget = chunk_bytes(devices[0])
    chunks = plan_chunks(
        np.maximum(nobs, source.least_nobs),
        lambda width: chunk_size or rows_that_fit(budget, row_bytes(width)),
        len(devices),
        matrices,
    )
    program = compiled(function, static, devices)

    def cast(value: Any) -> np.ndarray:
        array = np.asarray(value)
        return array.astype(dtype, copy=False) if array.dtype.kind == "f" else array

    shared = jax.tree.map(cast, shared)

    def run(chunk: Chunk) -> Arrays:
        with np.errstate(all="ignore"):
            inputs, complete = source.load(chunk.rows.ravel(), chunk.width)
            inputs = {name: cast(a).reshape(chunk.rows.shape + a.shape[1:]) for name, a in inputs.items()}
        # These settings are local to the thread and end with the block.
        with jax.enable_x64(dtype == "float64"), jax.default_device(devices[0]):
            out = program((inputs, nobs[chunk.rows[:, 0]].astype(np.int32)), shared)
            if any(isinstance(value, jax.core.Tracer) for value in out.values()):
                raise TypeError(TRACED_MESSAGE)
            return complete(
                {name: np.asarray(a).reshape(chunk.rows.size, *a.shape[2:]) for name, a in out.items()}
            )

    largest = max(chunk.rows.size * row_bytes(chunk.width) for chunk in chunks)
    threads = min(thread_count(devices), len(chunks), max(_THREAD_BYTES, 2 * budget) // largest)
    gathered: Arrays = {}
    done = 0
    with reporter(progress) as report, one_blas_thread(threads > 1 and matrices):
        for chunk, out in zip(chunks, map_in_threads(run, chunks, threads), strict=True):
            for name, values in out.items():
                _store(gathered, name, count, chunk.rows.ravel()[: chunk.used], values[: chunk.used])
            done += chunk.used
            report(done, count)
    return gathered


def _store(gathered: Arrays, name: str, count: int, rows: np.ndarray, values: np.ndarray) -> None:
    """Put `values` in their rows. An output whose shape follows the chunk's width is filled up with zeros."""
    if name not in gathered:
        gathered[name] = np.zeros((count, *values.shape[1:]), values.dtype)
    missing = np.maximum(np.subtract(values.shape, gathered[name].shape), 0)
    if missing.any():
        gathered[name] = np.pad(gathered[name], [(0, more) for more in missing])
    place: Any = (rows, *map(slice, values.shape[1:]))
    gathered[name][place] = values

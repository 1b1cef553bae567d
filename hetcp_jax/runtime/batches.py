"""Running a function of one series over a batch: in chunks, on every device and core."""

import contextlib
import functools
from collections.abc import Callable, Generator, Hashable
from dataclasses import dataclass, field
from typing import Any, Protocol

import jax
import numpy as np
from jax import Array

from hetcp_jax.options import TRACED_MESSAGE, check_count
from hetcp_jax.runtime import memory
from hetcp_jax.runtime.chunks import Chunk, Part, padded_width, plan_chunks, split_by_width
from hetcp_jax.runtime.devices import Hardware, map_in_threads
from hetcp_jax.runtime.memory import is_tiled, map_rows
from hetcp_jax.runtime.programs import executable
from hetcp_jax.runtime.progress import Progress, reporter

Arrays = dict[str, np.ndarray]
Inputs = dict[str, Array]
# (inputs, n, shared, *static) -> named arrays. The series is the first n values of inputs["y"].
SeriesFunction = Callable[..., dict[str, Array]]


class Source(Protocol):
    """Series that are read a few at a time, such as `inputs.observations.Observations`."""

    @property
    def nobs(self) -> np.ndarray:
        """The `n` of each series."""

    @property
    def least_nobs(self) -> int:
        """Shorter series are only reported as such, so they may share any program."""

    def load(
        self, rows: np.ndarray, width: int, hardware: Hardware | None
    ) -> tuple[Arrays, Callable[[Arrays], Arrays]]:
        """The inputs of these rows, padded to `width`, and what completes their outputs.

        `hardware` names accelerators that should do the work of preparing them.
        """


@dataclass(frozen=True, eq=False)
class SomeRows:
    """These `rows` of another `Source`, with `more` inputs that have a value for each of them."""

    source: Source
    rows: np.ndarray
    more: Arrays = field(default_factory=dict)

    @functools.cached_property
    def nobs(self) -> np.ndarray:
        return self.source.nobs[self.rows]

    @property
    def least_nobs(self) -> int:
        return self.source.least_nobs

    def load(
        self, rows: np.ndarray, width: int, hardware: Hardware | None
    ) -> tuple[Arrays, Callable[[Arrays], Arrays]]:
        inputs, complete = self.source.load(self.rows[rows], width, hardware)
        return inputs | {name: values[rows] for name, values in self.more.items()}, complete


@dataclass(frozen=True)
class ChunkFunction:
    """`function` for the rows of a chunk, which form equal groups with one length each."""

    function: SeriesFunction
    static: tuple[Hashable, ...]
    itemsize: int
    tile_rows: int = 1

    @property
    def __name__(self) -> str:
        return getattr(self.function, "__name__", "chunk")

    def __call__(self, split: tuple[dict[str, Array], Array], shared: Any) -> dict[str, Array]:
        inputs, lengths = split
        count, width = len(inputs["y"]), inputs["y"].shape[-1]

        def group(pair: tuple[dict[str, Array], Array]) -> dict[str, Array]:
            members, n = pair
            return map_rows(
                lambda row: self.function(row, n, shared, *self.static),
                members,
                width,
                self.itemsize,
                self.tile_rows,
            )

        grouped = jax.tree.map(lambda a: a.reshape(len(lengths), count // len(lengths), *a.shape[1:]), inputs)
        out = map_rows(group, (grouped, lengths), width * count // len(lengths), self.itemsize)
        return jax.tree.map(lambda a: a.reshape(count, *a.shape[2:]), out)


def _cast(array: Any, dtype: str) -> Any:
    array = array if isinstance(array, jax.Array) else np.asarray(array)
    return array.astype(dtype) if array.dtype.kind == "f" and array.dtype != dtype else array


@dataclass(frozen=True)
class _Job:
    function: ChunkFunction
    source: Source
    shared: Any
    dtype: str
    matrices: bool

    def run_chunk(self, chunk: Chunk, part: Part, hardware: Hardware) -> Arrays:
        source, preparer = self.source, hardware if hardware.accelerator and not part.small else None
        # These settings are local to the thread and end with the block.
        with np.errstate(all="ignore"), jax.enable_x64(True):
            inputs, complete = source.load(chunk.rows.ravel(), part.width, preparer)
            inputs = {name: _cast(values, self.dtype) for name, values in inputs.items()}
        split = inputs, source.nobs[chunk.rows[:, 0]].astype(np.int32)
        with jax.enable_x64(self.dtype == "float64"):
            program = executable(
                self.function, split, self.shared, hardware, part.small, is_tiled(part.width)
            )
            memory.check_fits(program.nbytes, chunk.rows.size // len(hardware.devices), hardware)
            out = program.run(split, self.shared)
            return complete({name: np.asarray(values) for name, values in out.items()})

    def run_part(
        self, part: Part, hardware: Hardware, capacity: int, row_bytes: int
    ) -> Generator[tuple[Chunk, Arrays], None, None]:
        """Yield the outputs of chunks that cover `part`. When memory runs out, they get smaller."""
        rows, threads, shape = part.rows, hardware.threads, part.shape
        while True:
            alone = part.single or (len(rows) < len(hardware.devices) and shape is None)
            used = hardware.first() if alone else hardware
            chunks = plan_chunks(
                rows, self.source.nobs, part.width, 1 if part.single else capacity, used, shape
            )
            size, done = chunks[0].rows.size // len(used.devices), 0
            # Very long series run one at a time.
            budget = memory.most_bytes(used) * (2 if used.accelerator else 1)
            threads = max(min(threads, len(chunks), budget // (size * row_bytes)), 1)
            run = functools.partial(self.run_chunk, part=part, hardware=used)
            try:
                with contextlib.closing(map_in_threads(run, chunks, threads, self.matrices)) as outputs:
                    for chunk, out in zip(chunks, outputs, strict=True):
                        yield chunk, out
                        done += 1
                return
            except Exception as error:
                # The last resort is one series with no other in flight.
                last = size == 1 and threads > 1
                capacity = memory.smaller_capacity(error, 2 if last else size, used)
                threads, shape = 1 if last else hardware.threads, None
            rows = np.concatenate([chunk.rows[chunk.used] for chunk in chunks[done:]])


def run_batch(
    function: SeriesFunction,
    source: Source,
    static: tuple[Hashable, ...] = (),
    shared: Any = None,
    *,
    dtype: str = "float64",
    working_dtype: str | None = None,
    row_bytes: Callable[[int], int] | None = None,
    matrices: bool = False,
    cost: int = 1,
    progress: bool | Progress | None = None,
    chunk_size: int | None = None,
    cpu_rows: int = memory.MOST_ROWS,
    tile_rows: int = 1,
    plans: dict[int, Part] | None = None,
) -> Arrays:
    """The outputs of `function(inputs, n, shared, *static)`, with a row for each series of `source`.

    Args:
        function: Pure, and defined once, since it selects a compiled program together with `static`. The
            program can be saved if both are made of the library's own top-level functions, frozen
            dataclasses, tuples and plain values.
        shared: A pytree of traced values that all series get. Its floats are cast to `dtype`.
        working_dtype: That of most of the function's arrays, if it is not `dtype`.
        row_bytes: A first guess at the working memory of one series, by the width of its array.
        matrices: Whether each series takes a matrix of that width, which makes padding costly.
        cost: How many times as long as a test the function takes. A costly one is optimised sooner.
        chunk_size: The most series on each device at a time.
        cpu_rows: The most on a CPU, for a function that gains nothing from more.
        tile_rows: The fewest that a CPU takes at once, for a function of many short steps.
        plans: The shapes of chunks, which the first call fills in. Later ones for some of its series keep to
            them, since padding a chunk costs far less than compiling another.
    """
    chunk_size = None if chunk_size is None else check_count("chunk_size", chunk_size)
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(shared)):
        raise TypeError(TRACED_MESSAGE)
    shared = jax.tree.map(lambda leaf: _cast(np.asarray(leaf), dtype), shared)
    itemsize = np.dtype(working_dtype or dtype).itemsize
    job = _Job(ChunkFunction(function, static, itemsize, tile_rows), source, shared, dtype, matrices)
    parts = split_by_width(np.maximum(source.nobs, source.least_nobs), matrices, job.function, cost)
    keys = [padded_width(int(max(source.nobs[part.rows].max(), source.least_nobs))) for part in parts]
    earlier = [(plans or {}).get(key, part) for key, part in zip(keys, parts, strict=True)]
    parts = [
        old._replace(rows=part.rows) if old.width >= source.nobs[part.rows].max() else part
        for old, part in zip(earlier, parts, strict=True)
    ]
    busiest = Hardware.for_job(max((part.values for part in parts), default=0))
    gathered: Arrays = {}
    done, count = 0, len(source.nobs)
    with reporter(progress, f"Testing on {busiest.name}") as report:
        for key, part in zip(keys, parts, strict=True):
            hardware = Hardware.for_job(part.values)
            guess = row_bytes(part.width) if row_bytes else memory.series_bytes(part.width, dtype)
            capacity = memory.first_capacity(hardware, guess)
            if chunk_size:
                capacity = memory.rows_that_fit(min(chunk_size, memory.MOST_ROWS), 1)
            capacity = capacity if hardware.accelerator else min(capacity, cpu_rows)
            with contextlib.closing(job.run_part(part, hardware, capacity, guess)) as outputs:
                for chunk, out in outputs:
                    rows = chunk.rows[chunk.used]
                    used = slice(None) if chunk.used.all() else chunk.used.ravel()
                    for name, values in out.items():
                        _store(gathered, name, count, rows, values[used])
                    done += len(rows)
                    report(done, count)
            if plans is not None and (part.single or len(part.rows) >= len(hardware.devices)):
                plans.setdefault(key, part._replace(shape=(len(chunk.rows), chunk.rows.shape[1])))
    return gathered


def with_rows(out: Arrays, rows: np.ndarray, again: Arrays) -> Arrays:
    """The outputs `out` of a batch, with those of a second pass over some of its `rows` in their place."""
    for name, values in out.items():
        values[rows] = 0
        _store(out, name, len(values), rows, again[name])
    return out


def _store(gathered: Arrays, name: str, count: int, rows: np.ndarray, values: np.ndarray) -> None:
    """Put `values` in their rows. An output whose shape follows the chunk's width is filled up with zeros."""
    if name not in gathered:
        gathered[name] = np.zeros((count, *values.shape[1:]), values.dtype)
    missing = np.maximum(np.subtract(values.shape, gathered[name].shape), 0)
    if missing.any():
        gathered[name] = np.pad(gathered[name], [(0, more) for more in missing])
    place: Any = (rows, *map(slice, values.shape[1:]))
    gathered[name][place] = values

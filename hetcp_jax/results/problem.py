"""A batch with its model and options, and the loop that runs a program over it chunk by chunk."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import numpy as np

from hetcp_jax.inputs.scaling import Model
from hetcp_jax.inputs.series import Batch
from hetcp_jax.options import MIN_NOBS, TRACED_MESSAGE, Options
from hetcp_jax.results import queries
from hetcp_jax.runtime.chunks import Chunk, plan_chunks
from hetcp_jax.runtime.devices import (
    chunk_bytes,
    local_devices,
    map_in_threads,
    one_blas_thread,
    rows_that_fit,
    thread_count,
)
from hetcp_jax.runtime.progress import Progress, reporter

# Values read at a time when counting gaps.
_CENSUS_VALUES = 2**17
# Arrays as long as the series that the pipeline keeps alive at once, roughly.
_LIVE_ARRAYS = 16
# Threads together may hold this much; very long series run one at a time.
_THREAD_BYTES = 2**30


@dataclass(frozen=True, eq=False)
class Problem:
    batch: Batch
    model: Model
    options: Options
    bandwidth: float | None
    seed: int
    nan_policy: str
    dtype: str
    X: np.ndarray | None = None  # (1 or count, time, ...)
    parameters: int = 1
    channels: int = 1
    start: Any = field(default=None, repr=False)  # initial parameters and bounds of a nonlinear model

    @property
    def least_nobs(self) -> int:
        return MIN_NOBS + self.parameters - 1

    def read(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """(y, X, which times are tested) for these rows, as new arrays."""
        y = self.batch.rows(rows)
        X = None if self.X is None else self.X[rows % len(self.X), : y.shape[1]].astype(np.float64)
        if self.nan_policy == "propagate":
            return y, X, np.arange(y.shape[1]) < self.lengths[rows, None]
        present = y == y
        return y, X, present if X is None else present & ~np.isnan(X).any(tuple(range(2, X.ndim)))

    @cached_property
    def lengths(self) -> np.ndarray:
        return self.batch.lengths

    def take_census(self) -> tuple[np.ndarray, np.ndarray]:
        """The number of values to test in each series, and a checksum of it if the data is borrowed."""
        count, longest = self.batch.count, int(self.lengths.max())
        nobs, checksums = np.zeros(count, np.int64), np.zeros(count, np.uint64)
        step = max(_CENSUS_VALUES // max(longest, 1), 1)
        mixer = np.arange(1, 2 * longest * self.batch.borrowed, 2, dtype=np.uint64)
        for start in range(0, count, step):
            rows = np.arange(start, min(start + step, count))
            y, _, present = self.read(rows)
            nobs[rows] = y.shape[1] if present.all() else present.sum(1)
            if self.batch.borrowed:
                bits = y.view(np.uint64)
                checksums[rows] = np.einsum("ij,j->i", bits ^ (bits >> 32), mixer)
        return nobs, checksums

    @cached_property
    def census(self) -> tuple[np.ndarray, np.ndarray]:
        return self.take_census()

    @property
    def nobs(self) -> np.ndarray:
        return self.census[0]

    def check_unchanged(self) -> None:
        if self.batch.borrowed and not np.array_equal(self.take_census()[1], self.census[1]):
            raise RuntimeError(
                "the input array was modified after the test, and is too large to have been copied; "
                "read dates and critical values before changing it, or test a copy"
            )

    def _row_bytes(self, width: int) -> int:
        values = _LIVE_ARRAYS * width * self.parameters * self.channels
        if self.options.solver != "fast":
            values += 4 * (width * self.channels) ** 2 * self.options.full_matrix
            values += 4 * self.options.draws
        return values * np.dtype(self.dtype).itemsize

    def _load(self, chunk: Chunk) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
        """The chunk's values, moved to the front and padded with each row's first; and where they were."""
        y, X, present = self.read(chunk.rows.ravel())
        if y.shape[1] == chunk.width and present.all():
            return y, X, None
        if y.shape[1] == 0:
            return np.zeros((len(y), chunk.width)), X, None
        order = np.argsort(~present, axis=1, kind="stable")[:, : chunk.width]
        order = np.pad(order, ((0, 0), (0, chunk.width - order.shape[1])))
        order = np.where(np.arange(chunk.width) < present.sum(1, keepdims=True), order, order[:, :1])
        each = np.arange(len(y))[:, None]
        return y[each, order], None if X is None else X[each, order], order

    def _run_chunk(self, chunk: Chunk, function: Any, shared: Any, device: Any) -> dict[str, np.ndarray]:
        y, X, order = self._load(chunk)
        nobs = self.nobs[chunk.rows]
        with np.errstate(all="ignore"):
            data = self.model.standardize(y, X, nobs.ravel())
            inputs = {
                name: array.astype(self.dtype, copy=False).reshape(chunk.rows.shape + array.shape[1:])
                for name, array in data.inputs.items()
            }
        # These settings are local to the thread and end with the block.
        with jax.enable_x64(self.dtype == "float64"), jax.default_device(device):
            computed = function((inputs, nobs[:, 0].astype(np.int32)), shared)
            if any(isinstance(value, jax.core.Tracer) for value in computed.values()):
                raise TypeError(TRACED_MESSAGE)
            out = {name: np.asarray(a).reshape(len(y), *a.shape[2:]) for name, a in computed.items()}
        if "positions" in out and order is not None:
            out["positions"] = np.take_along_axis(order, out["positions"].clip(0, chunk.width - 1), 1)
        if "params" in out and data.param_scale is not None:
            out["params"] = out["params"] * data.param_scale
        return out | {"offset": data.offset, "scale": data.scale}

    def evaluate(
        self, program: queries.Query, level: float = 0.5, progress: bool | Progress | None = None
    ) -> dict[str, np.ndarray]:
        """Run `program` on every series. The outputs have a row per series, in standardised units.

        `offset` and `scale` lead back to the user's units; `positions` and `params` are already there.
        """
        count, devices = self.batch.count, local_devices()
        devices = devices if count >= len(devices) else devices[:1]
        budget = chunk_bytes(devices[0])
        chunks = plan_chunks(
            np.maximum(self.nobs, self.least_nobs),
            lambda width: rows_that_fit(budget, self._row_bytes(width)),
            len(devices),
            self.options.full_matrix,
        )
        options = Options() if program in queries.METHOD_FREE else self.options
        function = queries.compiled(program, self.model, options, devices)
        bandwidth = None if program in queries.METHOD_FREE else self.bandwidth
        floats = {"bandwidth": bandwidth, "level": level, "start": self.start}
        shared = jax.tree.map(lambda value: np.asarray(value, self.dtype), floats)
        shared["key"] = np.array(divmod(self.seed, 2**32), np.uint32)
        largest = max(chunk.rows.size * self._row_bytes(chunk.width) for chunk in chunks)
        threads = min(thread_count(devices), len(chunks), max(_THREAD_BYTES, 2 * budget) // largest)
        results = map_in_threads(lambda c: self._run_chunk(c, function, shared, devices[0]), chunks, threads)
        gathered: dict[str, np.ndarray] = {}
        done = 0
        with reporter(progress) as report, one_blas_thread(threads > 1 and options.solver != "fast"):
            for chunk, out in zip(chunks, results, strict=True):
                for name, values in out.items():
                    _store(gathered, name, count, chunk.rows.ravel()[: chunk.used], values[: chunk.used])
                done += chunk.used
                report(done, count)
        return gathered


def _store(
    gathered: dict[str, np.ndarray], name: str, count: int, rows: np.ndarray, values: np.ndarray
) -> None:
    """Put `values` in their rows. Full spectra differ in length between chunks; zeros fill them up."""
    if name not in gathered:
        gathered[name] = np.zeros((count, *values.shape[1:]), values.dtype)
    target = gathered[name]
    if values.ndim == 2 and values.shape[1] > target.shape[1]:
        target = gathered[name] = np.pad(target, ((0, 0), (0, values.shape[1] - target.shape[1])))
    place: Any = (rows, *map(slice, values.shape[1:]))
    target[place] = values

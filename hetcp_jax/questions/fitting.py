"""The questions that fit a curve to each series: how they are run, and what their results keep."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hetcp_jax.core.status import Status
from hetcp_jax.inputs.failures import report_failures
from hetcp_jax.inputs.timed import Clocks, TimedRows
from hetcp_jax.report.tables import rows_of
from hetcp_jax.runtime.batches import Arrays, SomeRows, with_rows
from hetcp_jax.runtime.progress import Progress

# A batch of up to so many values keeps its fitted curves. A larger one computes them again if asked.
_KEPT_VALUES = 2**21
SEARCH_COST = 8
"""A value takes so many times as long as in a test, so optimised code pays for itself on smaller batches."""


@dataclass(frozen=True, eq=False)
class Fitting(ABC):
    """The work on a batch, which its result keeps."""

    clocks: Clocks
    chunk_size: int | None

    curves: ClassVar[tuple[str, ...]]  # the outputs with a value for each of a series'
    _ones: ClassVar[tuple[str, ...]] = ()  # see `TimedRows`

    @abstractmethod
    def _run(self, source: SomeRows, progress: bool | Progress | None, screen: bool) -> Arrays:
        """With `screen` no season is searched for, and the output "suspect" says where one should be."""

    def _shrunk(self, out: Arrays) -> Arrays:
        """The outputs of a chunk, as they are kept."""
        return out

    def evaluate(self, rows: np.ndarray, curves: bool, progress: bool | Progress | None = False) -> Arrays:
        """The outputs for some series, with or without their `curves`."""

        def finish(out: Arrays) -> Arrays:
            return {name: a for name, a in self._shrunk(out).items() if curves or name not in self.curves}

        source = TimedRows(self.clocks, finish, self._ones)
        out = self._run(SomeRows(source, rows), progress, True)
        again = np.flatnonzero(out.get("suspect", ()))
        return (
            with_rows(out, again, self._run(SomeRows(source, rows[again]), False, False))
            if again.size
            else out
        )

    def outputs(self, progress: bool | Progress | None) -> Arrays:
        """For all series, in the units of `Observations.load`."""
        data = self.clocks.data
        curves = data.batch.count == 1 or data.nobs.sum() <= _KEPT_VALUES
        out = self.evaluate(np.arange(data.batch.count), curves, progress)
        report_failures(data, out["status"])
        return out

    def curves_of(self, out: Arrays, rows: np.ndarray) -> list[np.ndarray]:
        """Of these rows of the `outputs`, in the units of the data and with NaN in its gaps."""
        data, ok = self.clocks.data, out["status"][rows, None] == Status.OK
        data.check_unchanged()
        own = rows_of(out, rows) if self.curves[0] in out else self.evaluate(rows, True)
        scale, offset = own["scale"][:, None], own["offset"][:, None]
        curves = (own[name] * scale + (0 if name == "seasonal" else offset) for name in self.curves)
        return [data.with_gaps(np.where(ok, curve, np.nan), rows) for curve in curves]

"""The segmentation of a batch of regressions, in the form of that of series."""

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.models.adjustment import Request
from hetcp_jax.core.regression_segmentation import find_regimes
from hetcp_jax.inputs.terms import Terms
from hetcp_jax.inputs.timed import TimedRows
from hetcp_jax.problems import multiplicity
from hetcp_jax.problems.segmented import Row
from hetcp_jax.problems.segmenting import ARRAYS, COST, SegmentProblem, compact
from hetcp_jax.runtime.batches import Arrays, run_batch
from hetcp_jax.runtime.progress import Progress
from hetcp_jax.runtime.tiles import in_turn

# The search holds about so many tables of (coefficients + 1)² arrays.
_TABLES = 12


def answer(
    inputs: dict[str, Array],
    width: Array,
    shared: dict[str, Any],
    intercept: bool,
    seasonal: bool,
) -> dict[str, Array]:
    """Segment one regression."""

    def one(inputs: dict[str, Array], shared: dict[str, Any]) -> dict[str, Array]:
        periods = jnp.where(shared["find_periods"], inputs["hints"], shared["periods"])
        season = Request(periods, shared["find_periods"], inputs["times"]) if seasonal else None
        data = inputs["y"], inputs["X"], inputs["n"], intercept
        out = find_regimes(*data, shared["alpha"], shared["correlated"], season, inputs["origin"])._asdict()
        out["level"] = out.pop("fitted")
        return out

    return in_turn(one)(inputs, shared)


@dataclass(frozen=True, eq=False)
class RegimeProblem(SegmentProblem):
    terms: Terms

    def evaluate(self, rows: np.ndarray, curves: bool, progress: bool | Progress | None = False) -> Arrays:
        """The fields of `RegressionSegments`, in the standardised units of `Observations.load`."""
        options, of_regimes = self.options, ("params", "errors", "identified", "shift_log_pvalues")
        seasonal = bool(options.find_periods or options.periods.any())
        return run_batch(
            answer,
            TimedRows(self.clocks, rows, functools.partial(compact, curves=curves, cut=of_regimes)),
            (self.terms.intercept, seasonal),
            {name: getattr(options, name) for name in ("alpha", "periods", "find_periods", "correlated")},
            row_bytes=lambda width: 8 * (ARRAYS + _TABLES * (len(self.terms.names) + 1) ** 2) * width,
            cost=COST,
            progress=progress,
            chunk_size=self.chunk_size,
        )


@dataclass(frozen=True, eq=False)
class RegimeRow(Row):
    """One regression. Its tables have a column for each coefficient, in the order of the names."""

    problem: RegimeProblem

    def _table(self, name: str, count: int) -> np.ndarray:
        return self.out[name][self.number, : max(count, 0)][:, self.problem.terms.order]

    def _in_units(self, name: str) -> np.ndarray:
        terms, count = self.problem.terms, self.count + 1
        scales = np.r_[[1.0] * terms.intercept, self.out["X_scale"][self.number]][terms.order]
        values = self._table(name, count) * (self.out["scale"][self.number] / scales / terms.factors)
        return np.where(self._table("identified", count), values, np.nan)

    @property
    def params(self) -> np.ndarray:
        return self._in_units("params")

    @property
    def errors(self) -> np.ndarray:
        return np.abs(self._in_units("errors"))

    @cached_property
    def moved(self) -> np.ndarray:
        """For each change, by Holm's procedure."""
        pvalues = np.exp(self._table("shift_log_pvalues", self.count))
        adjusted = np.reshape([multiplicity.adjust(row, "holm") for row in pvalues], pvalues.shape)
        return adjusted <= self.problem.options.alpha

    @property
    def moved_names(self) -> list[list[str]]:
        return [[self.problem.terms.names[j] for j in np.flatnonzero(row)] for row in self.moved]

    @property
    def kinds(self) -> np.ndarray:
        return np.full(max(self.count, 0), "coefficients")

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.params, axis=0)

    @property
    def slopes(self) -> np.ndarray:
        terms = self.problem.terms
        return self.params[:, terms.order >= terms.intercept]

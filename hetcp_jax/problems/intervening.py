"""The effect of a change at a known date in each series of a batch."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.intervention import Date, Question, measure_effect
from hetcp_jax.core.models.adjustment import Request
from hetcp_jax.core.models.harmonics import SLOWEST
from hetcp_jax.core.models.season import padded_periods
from hetcp_jax.core.numerics.arrays import masked, positions
from hetcp_jax.inputs.preparation import in_front
from hetcp_jax.inputs.timed import Clocks, TimedRows
from hetcp_jax.problems.learning import Noise
from hetcp_jax.problems.segmenting import ARRAYS
from hetcp_jax.runtime.batches import Arrays, run_batch, with_rows
from hetcp_jax.runtime.devices import Hardware
from hetcp_jax.runtime.progress import Progress

CURVES = ("fitted", "counterfactual")
# The bytes of the tables over the spectra, for each pair of regressors.
_TABLE_BYTES = 8 * 512


def answer(
    inputs: dict[str, Array], width: Array, shared: dict[str, Any], question: Question, seasonal: bool
) -> dict[str, Array]:
    """For one series. Unless it is taken for `seasonal`, the output "suspect" says whether it should be."""
    y, times, n, date = inputs["y"], inputs["times"], inputs["n"], Date(inputs["before"], inputs["lead"])
    periods = jnp.where(shared["search"], inputs["hints"], shared["periods"])
    X, season = inputs.get("X", jnp.zeros((y.size, 0), y.dtype)), Request(periods, shared["search"], times)
    model = question, shared["alpha"], season, shared["lesson"]
    found, suspect = measure_effect(y, X, times, n, date, *model, screen=not seasonal)
    after = masked(jnp.where(positions(y) > date.before, found.counterfactual, 0), n)
    return found._asdict() | {"baseline": after.sum() / (n - date.before), "suspect": suspect}


@dataclass(frozen=True, eq=False)
class Dates:
    """Where the change lies in each series."""

    clocks: Clocks
    positions: np.ndarray  # of its first row, counted in the input with its gaps

    @cached_property
    def counts(self) -> tuple[np.ndarray, np.ndarray]:
        """The number of values before it, and the position of the first one after."""

        def block(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            present = self.clocks.data.read(rows)[2]
            later = np.arange(present.shape[1]) >= self.positions[rows, None]
            return (present & ~later).sum(1), (present & later).argmax(1)

        before, first = zip(*self.clocks.data.over_blocks(block), strict=True)
        return np.concatenate(before), np.concatenate(first)

    def leads(self, rows: np.ndarray) -> np.ndarray:
        """The time from the change to the first value after it."""
        firsts, changes, leads = self.counts[1][rows], self.positions[rows], np.zeros(len(rows))
        for at in np.flatnonzero(firsts > changes):
            times, first, change = self.clocks.times(rows[at]), firsts[at], changes[at]
            leads[at] = times[first] - times[change]
        return leads


@dataclass(frozen=True, eq=False, kw_only=True)
class _DatedRows(TimedRows):
    dates: Dates

    def load(
        self, rows: np.ndarray, width: int, hardware: Hardware | None
    ) -> tuple[Arrays, Callable[[Arrays], Arrays]]:
        inputs, complete = super().load(rows, width, hardware)
        rows = self.rows[rows]
        return inputs | {"before": 1.0 * self.dates.counts[0][rows], "lead": self.dates.leads(rows)}, complete


@dataclass(frozen=True, eq=False)
class InterventionProblem:
    dates: Dates
    question: Question
    covariates: tuple[str, ...]
    alpha: float
    periods: tuple[float, ...] | None  # to fit, or None to search for them
    chunk_size: int | None
    noise: Noise | None = None

    def _run(
        self, rows: np.ndarray, seasonal: bool, curves: bool, progress: bool | Progress | None
    ) -> Arrays:
        columns = self.dates.clocks.data.parameters + 2 * SLOWEST * seasonal
        season = {"periods": padded_periods(self.periods or ()), "search": self.periods is None}

        def finish(out: Arrays) -> Arrays:
            return {name: values for name, values in out.items() if curves or name not in CURVES}

        return run_batch(
            answer,
            _DatedRows(self.dates.clocks, rows, finish, dates=self.dates),
            (self.question, seasonal),
            season | {"alpha": self.alpha, "lesson": self.noise and self.noise.lesson},
            row_bytes=lambda width: 8 * (ARRAYS + 6 * columns) * width + _TABLE_BYTES * columns**2,
            progress=progress,
            chunk_size=self.chunk_size,
        )

    def evaluate(self, rows: np.ndarray, curves: bool, progress: bool | Progress | None = False) -> Arrays:
        """The fields of `Effect` for these rows, in the user's units. The effects have their own axis."""
        clocks, out = self.dates.clocks, self._run(rows, bool(self.periods), curves, progress)
        if self.periods is None and (again := np.flatnonzero(out["suspect"])).size:
            out = with_rows(out, again, self._run(rows[again], True, curves, False))
        scale, offset, count = out["scale"][:, None], out["offset"][:, None], self.question.effects
        units = np.repeat(scale, count, 1)
        if self.question.shape != "step":
            units[:, -1] *= [clocks.clock(row).slope_unit[1] for row in rows]
        out |= {name: out[name].reshape(-1, count) * units for name in ("size", "plain_size")}
        out["size_interval"] = out["size_interval"].reshape(-1, count, 2) * units[..., None]
        out["baseline"] = out["baseline"] * out["scale"] + out["offset"]
        return out | {name: self._with_gaps(out[name] * scale + offset, rows) for name in CURVES if curves}

    def _with_gaps(self, packed: np.ndarray, rows: np.ndarray) -> np.ndarray:
        data = self.dates.clocks.data
        present = data.read(rows)[2]
        values = np.full(present.shape, np.nan)
        filled = in_front(data.nobs[rows], packed.shape[1])
        values[present] = packed[filled]
        return values

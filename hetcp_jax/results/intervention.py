"""The result of `intervention_test`."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.failures import STATUS_NAMES
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.plots.data import EffectPanel
from hetcp_jax.plots.labels import shorten
from hetcp_jax.problems import diagnostics, multiplicity
from hetcp_jax.problems.intervening import CURVES, InterventionProblem
from hetcp_jax.results import effect_summary, maps, wording
from hetcp_jax.results.layout import Summary
from hetcp_jax.results.outcome import Outcome, about_noise
from hetcp_jax.results.types import Flags, Floats, Integers, Labels, Strings

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

_SHOWN_SERIES = 6


@dataclass(frozen=True, eq=False, repr=False)
class InterventionResult(Outcome):
    """The effect of a change at a known date: scalars for one series, arrays of the batch's shape for many.

    Where `status` is not "ok", the numbers are NaN.
    """

    _problem: InterventionProblem
    _out: dict[str, np.ndarray]

    @property
    def _data(self) -> Observations:
        return self._problem.dates.clocks.data

    def _shaped(self, values: np.ndarray) -> Any:
        return np.array(values).reshape(self._data.batch.shape + values.shape[1:])[()]

    def _effects(self, name: str) -> Any:
        return self._shaped(self._out[name] if self.shape == "both" else self._out[name][:, 0])

    @property
    def alpha(self) -> float:
        """The level of the verdict."""
        return self._problem.alpha

    @property
    def shape(self) -> str:
        """Of the effect: "step", "slope" or "both"."""
        return self._problem.question.shape

    @property
    def status(self) -> Strings:
        """ "ok", or why the series could not be tested."""
        return self._shaped(STATUS_NAMES[self._out["status"]])

    @property
    def pvalue(self) -> Floats:
        """For the null hypothesis of no effect. For "both" it is one test of the step and the slope."""
        return self._shaped(self._out["pvalue"])

    @property
    def log_pvalue(self) -> Floats:
        """It stays finite where `pvalue` underflows."""
        return self._shaped(self._out["log_pvalue"])

    @property
    def size(self) -> Floats:
        """Of the step, or of the change of slope. For "both", a last axis has the two in that order.

        A slope is per unit of a numeric index, or else per time step.
        """
        return self._effects("size")

    @property
    def size_interval(self) -> np.ndarray:
        """For each `size`, at the level 1 - `alpha`; the last axis is (low, high)."""
        return self._effects("size_interval")

    @property
    def change_index(self) -> Integers:
        """The position that `at` stands for, counted in the input with its gaps."""
        return self._shaped(self._problem.dates.positions)

    @cached_property
    def _labels(self) -> np.ndarray:
        batch, positions = self._data.batch, self._problem.dates.positions
        labels, inside = (
            np.full(batch.count, None, object),
            np.flatnonzero((positions >= 0) & (positions < batch.lengths)),
        )
        for rows in [inside] if len(batch.axes) == 1 else inside[:, None]:
            labels[rows] = batch.labels(int(rows[0]))[positions[rows]].to_numpy(object)
        return labels

    @property
    def change_label(self) -> Labels:
        """The index label there, or None beyond the series."""
        return self._shaped(self._labels)

    @property
    def nobs(self) -> Integers:
        """The number of values used."""
        return self._shaped(self._data.nobs)

    @property
    def ndropped(self) -> Integers:
        """The number of missing values left out."""
        return self._shaped(self._data.lengths - self._data.nobs)

    @property
    def periods(self) -> np.ndarray:
        """The periods of the season in values, gaps included, from the shortest. Empty if there is none."""
        rows = self._out["periods"]
        return self._shaped(np.fromiter((row[row > 0] for row in rows), object, len(rows)))

    @property
    def random_walk(self) -> Flags:
        """Whether the residuals look like a random walk. Then a step is the jump at its date."""
        return self._shaped(self._out["random_walk"])

    def _curves(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """A large batch keeps none."""
        self._data.check_unchanged()
        if "fitted" in self._out:
            return {name: self._out[name][rows] for name in CURVES}
        return self._problem.evaluate(rows, curves=True)

    @cached_property
    def _all_curves(self) -> dict[str, np.ndarray]:
        return self._curves(np.arange(self._data.batch.count))

    @property
    def fitted(self) -> np.ndarray:
        """The model with the effect, with time as the last axis. It is NaN where there is no value."""
        return self._shaped(self._all_curves["fitted"])

    @property
    def counterfactual(self) -> np.ndarray:
        """The same without the effect: what would have happened, if the rest of the model had held."""
        return self._shaped(self._all_curves["counterfactual"])

    def adjusted_pvalue(self, method: str = "bh") -> Floats:
        """P-values adjusted over the batch by "bh", "by" or "holm", as for any test."""
        return multiplicity.adjust(np.asarray(self.pvalue), method)

    def _columns(self, adjust: str | None) -> dict[str, Any]:
        out, data = self._out, self._data
        columns = {"nobs": data.nobs, "pvalue": out["pvalue"], "log_pvalue": out["log_pvalue"]}
        if adjust is not None:
            columns["adjusted_pvalue"] = np.ravel(self.adjusted_pvalue(adjust))
        columns["reject"] = columns.get("adjusted_pvalue", out["pvalue"]) <= self.alpha
        columns |= {"status": np.ravel(self.status), "change_index": self._problem.dates.positions}
        columns["change_label"] = self._labels
        for name, size, (low, high) in zip(
            effect_summary.columns_of(self.shape),
            out["size"].T,
            out["size_interval"].transpose(1, 2, 0),
            strict=True,
        ):
            columns |= {name: size, f"{name}_low": low, f"{name}_high": high}
        columns |= {name: out[name] for name in ("random_walk", "line_fits_better")}
        period = np.where(out["periods"][:, 0] > 0, out["periods"][:, 0], np.nan)
        return columns | {"ndropped": data.lengths - data.nobs, "period": period}

    def to_frame(self, adjust: str | None = None) -> pd.DataFrame:
        """A row per series. With `adjust`, add adjusted p-values and put the strongest evidence first.

        For "both", `size` is that of the step, and `slope_size` that of the change of slope.
        """
        frame = pd.DataFrame(self._columns(adjust), self._data.batch.frame_index()).infer_objects()
        return frame if adjust is None else frame.sort_values("log_pvalue", kind="stable")

    def to_xarray(self, adjust: str | None = None) -> "xarray.Dataset":
        """The columns of `to_frame` as maps on the coordinates of the input, without its time."""
        attrs = {"shape": self.shape, "alpha": self.alpha}
        return maps.to_dataset(self._data.batch, self._columns(adjust), attrs)

    def _told(self, name: str) -> effect_summary.Told:
        """Of the only series."""
        problem, out, clock = self._problem, self._out, self._problem.dates.clocks.clock(0)
        low, high = out["size_interval"][0].T
        allowed = ["a trend"] * problem.question.trend + [repr(name) for name in problem.covariates]
        allowed += [wording.season(self.periods, clock.cycles)] if self.periods.size else []
        return effect_summary.Told(
            name,
            self.to_frame().to_dict("records")[0],
            self.shape,
            self.alpha,
            self._logs,
            clock.slope_unit[0],
            float(out["baseline"][0]),
            int(self._data.nobs[0] - problem.dates.counts[0][0]),
            allowed,
            out["plain_size"][0, 0] if not low[0] <= out["plain_size"][0, 0] <= high[0] else None,
        )

    def _about_noise(self) -> list[str]:
        return about_noise(self._problem.noise, self.nobs)

    def _input(self) -> Batch:
        return self._data.batch

    def _summary(self) -> Summary:
        if self._data.batch.shape:
            frame, most = self.to_frame("bh"), wording.SHOWN_SERIES
            summary = effect_summary.of_batch(frame, self.shape, self.alpha, "bh", self._logs, most=most)
            return summary.adding(self._about_noise())
        logs = (
            not self._logs and not self._problem.covariates and diagnostics.suits_logs(self._data.series(0))
        )
        told = self._told(self._data.batch.title(0))
        return effect_summary.of_series(told, [wording.TAKE_LOGS] * logs + self._about_noise())

    def _panel(self, row: int, title: str) -> EffectPanel:
        values, at = self._data.series(row), int(self._problem.dates.positions[row])
        curves = self._curves(np.array([row]))
        fitted, without = (curves[name][0, : len(values)] for name in CURVES)
        bounds = None
        if self.shape != "both":
            times = self._problem.dates.clocks.times(row)[: len(values)]
            unit = self._problem.dates.clocks.clock(row).slope_unit[1]
            shape = (np.arange(len(values)) >= at) * (
                1 if self.shape == "step" else (times - times[at]) / unit
            )
            bounds = np.outer(self._out["size_interval"][row, 0], shape)
        return EffectPanel(title, self._data.batch.labels(row), values, at, fitted, without, bounds)

    def _picture(self) -> "Figure":
        from hetcp_jax.plots import effects, segments

        batch, level = self._data.batch, wording.percent(1 - self.alpha)
        tested = [row for row in np.argsort(self._out["log_pvalue"]) if self._out["status"][row] == 0]
        if not batch.shape:
            title = effect_summary.verdict(self._told(shorten(batch.title(0))))
            return effects.one_series(title, self._panel(0, "Series"), level)
        summary = effect_summary.of_batch(
            self.to_frame("bh"), self.shape, self.alpha, "bh", self._logs, most=0
        )
        names = {
            row: f"{shorten(batch.title(row), 32)}: p = {wording.format_pvalue(self._out['log_pvalue'][row])}"
            for row in tested[:_SHOWN_SERIES]
        }
        panels = [self._panel(row, name) for row, name in names.items()]
        return segments.stacked([summary.lines[0], summary.closing[0]], panels, effects.series)

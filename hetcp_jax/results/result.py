"""The results of the tests."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.options import Window, check_probability
from hetcp_jax.plots.data import Regimes
from hetcp_jax.plots.labels import format_label, shorten
from hetcp_jax.problems import diagnostics, multiplicity
from hetcp_jax.problems.testing import Problem, Weights
from hetcp_jax.results import maps, wording
from hetcp_jax.results.layout import Summary
from hetcp_jax.results.outcome import Outcome, about_noise
from hetcp_jax.results.summary import batch_summary
from hetcp_jax.results.types import Flags, Floats, Integers, Labels, Strings
from hetcp_jax.times.cadence import Clock

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result(Outcome):
    """The outcome of a test: scalars for one series, arrays of the batch's shape for many.

    The date of the change and what goes with it are computed when first read. They are estimated whatever
    the verdict, but mean something only where the test rejects. Where `status` is not "ok", numbers are
    NaN, indexes -1 and labels None. A result keeps a copy of its input for this, or only a reference if the
    input exceeds 32 MiB; changing such an array first is an error.

    Attributes:
        statistic: In the units of the series for the H methods of the paper, and otherwise without any.
        pvalue: For the null hypothesis of no change.
        log_pvalue: It stays finite where `pvalue` underflows.
        nobs: The number of values used.
        ndropped: The number of missing values left out.
        status: "ok", or why the series could not be tested.
        long_run_variance: The plain variance for the U methods.
        bandwidth: That of the lag window, or its equivalent for `lrv="auto"`.
        autocorrelation: At lag 1, as `lrv="auto"` estimated it.
        change_weight: The weight that this estimate gave to a change. It is no evidence of one.
        method: This and `alpha`, `lrv`, `solver`, `terms` and `draws` are the options; None if unused.
    """

    method: str
    statistic: Floats
    pvalue: Floats
    log_pvalue: Floats
    nobs: Integers
    ndropped: Integers
    status: Strings
    alpha: float
    long_run_variance: Floats
    lrv: str | Window | None
    bandwidth: Floats
    autocorrelation: Floats
    change_weight: Floats
    solver: str
    terms: int | None
    draws: int | None
    _problem: Problem = field(kw_only=True)
    _weights: Weights = field(kw_only=True)
    _known_flags: dict[str, Flags] | None = field(kw_only=True)  # if the test found them on its way
    _periods: np.ndarray | None = field(kw_only=True, default=None)  # (series, 3), padded with zeros
    _subject: ClassVar[str] = "mean"
    _seasonal: ClassVar[str] = "The series has {}. The test, the date and the means are without it."
    _several: ClassVar[str | None] = "segment"  # what finds several such changes

    def _shaped(self, values: np.ndarray, failed: Any) -> Any:
        """Rows in the batch's shape, with `failed` for series that were not tested."""
        ok = (np.ravel(self.status) == "ok").reshape(-1, *[1] * (values.ndim - 1))
        return np.where(ok, values, failed).reshape(self._problem.batch.shape + values.shape[1:])[()]

    @cached_property
    def eigenvalues(self) -> NDArray[np.floating]:
        """The weights of the null law that the solver kept."""
        return self._shaped(self._weights.eigenvalues(), np.nan)

    @cached_property
    def _change(self) -> dict[str, np.ndarray]:
        return self._problem.change()

    @cached_property
    def _labels(self) -> np.ndarray:
        batch, positions = self._problem.batch, self._change["positions"]
        labels = np.full(positions.shape, None, object)
        ok = np.flatnonzero(np.ravel(self.status) == "ok")
        for rows in [ok] if len(batch.axes) == 1 and ok.size else ok[:, None]:
            taken = batch.labels(int(rows[0]))[positions[rows].ravel()]
            labels[rows] = taken.to_numpy(object).reshape(len(rows), -1)
        return labels

    @property
    def change_index(self) -> Integers:
        """k such that the regimes are `x[:k]` and `x[k:]`, counted in the input with its gaps."""
        return self._shaped(self._change["positions"][:, 0], -1)

    @property
    def change_interval(self) -> NDArray[np.integer]:
        """A 95% confidence interval for `change_index`; the last axis is (low, high), both included."""
        return self._shaped(self._change["positions"][:, 1:], -1)

    @property
    def change_label(self) -> Labels:
        """The index label of `x[change_index]`."""
        return self._shaped(self._labels[:, 0], None)

    @property
    def interval_labels(self) -> NDArray[np.object_]:
        """The index labels of the ends of `change_interval`."""
        return self._shaped(self._labels[:, 1:], None)

    @property
    def mean_before(self) -> Floats:
        """The mean of `x[:change_index]`."""
        return self._shaped(self._change["means"][:, 0], np.nan)

    @property
    def mean_after(self) -> Floats:
        """The mean of `x[change_index:]`."""
        return self._shaped(self._change["means"][:, 1], np.nan)

    @property
    def periods(self) -> np.ndarray:
        """The periods of the season that was taken out before the test, in values. Empty if there is none."""
        rows = np.zeros((self._problem.batch.count, 0)) if self._periods is None else self._periods
        each = np.fromiter((row[row > 0] for row in rows), object, len(rows))
        return each.reshape(self._problem.batch.shape)[()]

    @cached_property
    def _flags(self) -> dict[str, Flags]:
        if self._known_flags is not None:
            return self._known_flags
        out = self._problem.flags()
        return {name: self._shaped(out[name], False) for name in ("random_walk", "several")}

    @property
    def _wanders(self) -> Flags:
        return self._flags["random_walk"]

    def _of_the_mean(self, flag: str) -> Flags:
        """A flag of the query `change`, which describes a series but not its residuals or ranks."""
        unset = np.zeros(self._problem.batch.count, bool)
        return self._shaped(self._change[flag] if self._subject == "mean" else unset, False)

    @cached_property
    def random_walk(self) -> Flags:
        """Whether the series looks like a random walk. Then it has no mean to test: test its differences.

        It is false if the change is one jump that no such walk would make.
        """
        if not np.any(self._wanders):
            return self._wanders
        return np.where(self._of_the_mean("jump"), False, self._wanders)[()]

    @property
    def line_fits_better(self) -> Flags:
        """Whether a straight line fits the series better than the step does. Then the date means little."""
        return self._of_the_mean("line")

    @property
    def several_changes(self) -> Flags:
        """Whether several changes fit the series better than one does. Then `segment` finds them."""
        return self._flags["several"]

    def critical_value(self, alpha: float = 0.05) -> Floats:
        """The value that `statistic` must exceed for the p-value to fall below `alpha`.

        It is 0 where `lrv="auto"` has fitted several changes that are evidence enough, and above the
        statistic where a random walk is not ruled out.
        """
        return self._shaped(self._problem.critical_values(check_probability("alpha", alpha)), np.nan)

    def adjusted_pvalue(self, method: str = "bh") -> Floats:
        """P-values adjusted over the batch.

        "bh" (Benjamini-Hochberg) and "by" (Benjamini-Yekutieli, for any dependence between series) control
        the false discovery rate; "holm" controls the chance of any false discovery.
        """
        return multiplicity.adjust(np.asarray(self.pvalue), method)

    def to_frame(self, adjust: str | None = None) -> pd.DataFrame:
        """A row per series. With `adjust`, add adjusted p-values and put the strongest evidence first."""
        columns = {name: getattr(self, name) for name in ("nobs", "statistic", "pvalue", "log_pvalue")}
        if adjust is not None:
            columns["adjusted_pvalue"] = self.adjusted_pvalue(adjust)
        columns["reject"] = columns.get("adjusted_pvalue", self.pvalue) <= self.alpha
        columns |= {"status": self.status, "change_index": self.change_index}
        for name, labels in zip(
            ("change_label", "interval_low", "interval_high"), self._labels.T, strict=True
        ):
            columns[name] = labels
        for name in ("mean_before", "mean_after", "random_walk", "ndropped", "bandwidth"):
            columns[name] = getattr(self, name)
        shortest = np.zeros(self._problem.batch.count) if self._periods is None else self._periods[:, 0]
        columns |= self._more_columns() | {"period": np.where(shortest > 0, shortest, np.nan)}
        flat = {name: np.ravel(values) for name, values in columns.items()}
        frame = pd.DataFrame(
            {"method": self.method} | flat, self._problem.batch.frame_index()
        ).infer_objects()
        return frame if adjust is None else frame.sort_values("log_pvalue", kind="stable")

    def _more_columns(self) -> dict[str, Any]:
        return {"line_fits_better": self.line_fits_better, "several_changes": self.several_changes}

    def to_xarray(self, adjust: str | None = None) -> "xarray.Dataset":
        """The columns of `to_frame` as maps on the coordinates of the input, without its time."""
        frame = self.to_frame()
        if adjust is not None:
            adjusted = np.ravel(self.adjusted_pvalue(adjust))
            frame = frame.assign(adjusted_pvalue=adjusted, reject=adjusted <= self.alpha)
        return maps.to_dataset(self._problem.batch, frame, {"method": self.method, "alpha": self.alpha})

    def _overview(self, shown: Observations) -> "Figure":
        from hetcp_jax.results import pictures

        frame = self.to_frame().assign(reject=np.ravel(self.adjusted_pvalue("bh")) <= self.alpha)
        return pictures.of_batch(shown, frame, self._regimes, self.method, self._subject, self.alpha)

    def _picture(self) -> "Figure":
        from hetcp_jax.results import pictures

        if self._problem.batch.shape:
            return self._overview(self._problem.data)
        verdict = self._verdict(shorten)
        regimes = None if verdict.date is None else self._regimes(0)
        return pictures.of_series(
            self._problem,
            verdict,
            regimes,
            float(self.long_run_variance),
            self._score_names(),
            bool(self.periods.size),
        )

    def _regimes(self, row: int) -> Regimes:
        positions = self._change["positions"][row]
        return Regimes(positions[:1], positions[None, 1:], self._change["means"][row])

    def _score_names(self) -> list[str]:
        return []

    def _verdict(self, fit: Callable[[str], str] = str) -> wording.Verdict:
        """Of the only series. `fit` brings the user's text to a length that there is room for."""
        date = None
        if self.pvalue <= self.alpha:
            at, low, high = (fit(format_label(label)) for label in self._labels[0])
            date = at, low, high
        name = fit(self._problem.batch.title(0))
        return wording.Verdict(
            self.method,
            self._subject,
            name,
            str(self.status),
            self.alpha,
            float(self.log_pvalue),
            date,
            bool(self.random_walk),
        )

    def _what_changed(self) -> list[str]:
        return [
            wording.before_and_after(
                "Geometric mean" if self._logs else "Mean", self._change["means"][0], self._logs
            )
        ]

    @cached_property
    def _other_tests(self) -> list[str]:
        """What the U method and the rank test would say of the only series, if they reject."""
        problem, lines = self._problem, []
        if np.exp(log_pvalue := problem.log_pvalues_if_independent()[0]) <= self.alpha:
            method = problem.options.uncorrelated.method + ", given that season," * bool(self.periods.size)
            lines.append(wording.if_independent(method, log_pvalue, float(self.autocorrelation)))
        if self._subject == "mean" and (shift := diagnostics.rank_shift(problem.data.series(0), self.alpha)):
            date = format_label(problem.batch.labels(0)[shift.position])
            lines.append(wording.ranks_moved(shift.log_pvalue, date))
        return lines

    @cached_property
    def _resampled(self) -> list[str]:
        data = self._problem.data
        found = self._subject == "mean" and diagnostics.resampling(data.original or data)
        return [f"{wording.resampled(*found)} Only the readings carry evidence."] if found else []

    @cached_property
    def _spikes(self) -> dict[str, np.ndarray]:
        return self._problem.spikes()

    def _remarks(self, changed: bool) -> list[str]:
        """What else a reader should know of the only series."""
        lines, data = [*self._resampled], self._problem.data
        if (
            self._subject == "mean"
            and not self._logs
            and diagnostics.suits_logs((data.original or data).series(0))
        ):
            lines.append(wording.TAKE_LOGS)
        if self.periods.size:
            season = wording.season(self.periods, Clock.of(self._problem.batch.axis(0)).cycles)
            lines.append(self._seasonal.format(season))
        if changed and not self.random_walk:
            several = self._several if self._several and self.several_changes else None
            lines += wording.misfit(bool(self.line_fits_better), several)
        if not changed and self._problem.options.automatic and not self.random_walk:
            lines += self._other_tests
        if changed and self._wanders and not self.random_walk:
            lines.append("The series wanders, but this change is one jump, far beyond its usual moves.")
        if self._subject == "mean" and self._spikes["newest"][0]:
            lines.append(f"The newest value stands out. {wording.TAKES_THREE}")
        elif self._subject == "mean" and not (changed or self._wanders) and self._spikes["any"][0]:
            lines.append("A value stands far out, which can hide a change; segment leaves outliers out.")
        return lines

    def _tuning(self) -> list[str]:
        name = getattr(self.lrv, "__name__", self.lrv)
        window = [] if self.lrv is None else [f"long-run variance {name} (bandwidth {self.bandwidth:.3g})"]
        return [f"{self.solver} solver", *window]

    def _about_noise(self) -> list[str]:
        return about_noise(self._problem.noise, self.nobs)

    def _input(self) -> Batch:
        return self._problem.batch

    def _summary(self) -> Summary:
        if self._problem.batch.shape:
            frame, most = self.to_frame("bh"), wording.SHOWN_SERIES
            return batch_summary(frame, self._subject, self.alpha, "bh", most=most).adding(
                self._about_noise()
            )
        verdict = self._verdict()
        lines = [
            wording.heading(wording.tests([self.method]), self._subject, verdict.name),
            *wording.verdict(verdict),
        ]
        if verdict.status == "ok":
            count = wording.values(int(self.nobs), int(self.ndropped))
            lines += (self._what_changed() if verdict.date else []) + self._remarks(bool(verdict.date))
            lines += wording.caveats(verdict) + self._about_noise()
            lines.append(f"{count}; statistic {self.statistic:.6g}; {', '.join(self._tuning())}.")
        return Summary(lines)

"""The results of the host tests."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hetcp_jax.options import INTERVAL_LEVEL, Window, check_probability
from hetcp_jax.results import multiplicity, queries, summary
from hetcp_jax.results.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of a test: scalars for one series, arrays of the batch's shape for many.

    The date of the change and what goes with it are computed when first read. They are estimated whatever
    the verdict, but mean something only where the test rejects. Where `status` is not "ok", numbers are
    NaN, indexes -1 and labels None.
    """

    method: str
    statistic: Any
    pvalue: Any
    log_pvalue: Any
    nobs: Any
    ndropped: Any
    status: Any
    alpha: float
    eigenvalues: np.ndarray
    long_run_variance: Any
    lrv: str | Window | None
    bandwidth: Any
    autocorrelation: Any
    change_weight: Any
    solver: str
    terms: int | None
    draws: int | None
    _problem: Problem = field(kw_only=True)
    _random_walk: Any = field(kw_only=True)  # None if the test did not need to find out

    def _evaluate(self, program: queries.Query, level: float = 0.5) -> dict[str, np.ndarray]:
        self._problem.check_unchanged()
        return self._problem.evaluate(program, level)

    def _shaped(self, values: np.ndarray, failed: Any) -> Any:
        """Rows in the batch's shape, with `failed` for series that were not tested."""
        ok = (np.ravel(self.status) == "ok").reshape(-1, *[1] * (values.ndim - 1))
        return np.where(ok, values, failed).reshape(self._problem.batch.shape + values.shape[1:])[()]

    @cached_property
    def _change(self) -> dict[str, np.ndarray]:
        out = self._evaluate(queries.change, INTERVAL_LEVEL)
        out["positions"] = out["positions"].astype(np.int64)
        out["means"] = out["means"] * out["scale"][:, None] + out["offset"][:, None]
        return out

    @cached_property
    def _labels(self) -> np.ndarray:
        batch, positions = self._problem.batch, self._change["positions"]
        labels = np.full(positions.shape, None, object)
        ok = np.flatnonzero(np.ravel(self.status) == "ok")
        for rows in [ok] if len(batch.indexes) == 1 and ok.size else ok[:, None]:
            taken = batch.labels(rows[0])[positions[rows].ravel()]
            labels[rows] = taken.to_numpy(object).reshape(len(rows), -1)
        return labels

    @property
    def change_index(self) -> Any:
        """k such that the regimes are `x[:k]` and `x[k:]`, counted in the input with its gaps."""
        return self._shaped(self._change["positions"][:, 0], -1)

    @property
    def change_interval(self) -> np.ndarray:
        """A 95% confidence interval for `change_index`; the last axis is (low, high), both included."""
        return self._shaped(self._change["positions"][:, 1:], -1)

    @property
    def change_label(self) -> Any:
        """The index label of `x[change_index]`."""
        return self._shaped(self._labels[:, 0], None)

    @property
    def interval_labels(self) -> np.ndarray:
        """The index labels of the ends of `change_interval`."""
        return self._shaped(self._labels[:, 1:], None)

    @property
    def mean_before(self) -> Any:
        """The mean of `x[:change_index]`."""
        return self._shaped(self._change["means"][:, 0], np.nan)

    @property
    def mean_after(self) -> Any:
        """The mean of `x[change_index:]`."""
        return self._shaped(self._change["means"][:, 1], np.nan)

    @cached_property
    def random_walk(self) -> Any:
        """Whether the series looks like a random walk. Then no test here is valid: test its differences."""
        if self._random_walk is not None:
            return self._random_walk
        return self._shaped(self._evaluate(queries.random_walk)["flag"], False)

    def critical_value(self, alpha: float = 0.05) -> Any:
        """The value that `statistic` must exceed for the p-value to fall below `alpha`."""
        out = self._evaluate(queries.critical_value, check_probability("alpha", alpha))
        with np.errstate(over="ignore", under="ignore"):
            unit = out["scale"] ** self._problem.options.row.degree
            return self._shaped(out["value"] * unit, np.nan)

    def adjusted_pvalue(self, method: str = "bh") -> Any:
        """P-values adjusted over the batch.

        "bh" (Benjamini-Hochberg) and "by" (Benjamini-Yekutieli, for any dependence between series) control
        the false discovery rate; "holm" controls the chance of any false discovery.
        """
        return multiplicity.adjust(self.pvalue, method)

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
        flat = {name: np.ravel(values) for name, values in columns.items()}
        frame = pd.DataFrame(
            {"method": self.method} | flat, self._problem.batch.frame_index()
        ).infer_objects()
        return frame if adjust is None else frame.sort_values("log_pvalue", kind="stable")

    def plot(self) -> "Figure":
        """Draw one series with its change, CUSUM and variance, or an overview of a batch."""
        from hetcp_jax.plots import plot_result

        return plot_result(self)

    def _series(self, row: int = 0) -> tuple[np.ndarray, pd.Index]:
        """The values of one series, NaN where a time was dropped, and its labels."""
        self._problem.check_unchanged()
        y, _, present = self._problem.read(np.array([row]))
        return np.where(present, y, np.nan)[0], self._problem.batch.labels(row)

    def _tested(self) -> dict[str, np.ndarray]:
        """The `residuals` (N,) and the `channels` (d, N) of the only series, with NaN in its gaps."""
        out, present = self._evaluate(queries.residuals), ~np.isnan(self._series()[0])
        tested = {}
        for name in ("residuals", "channels"):
            tested[name] = np.full(out[name].shape[1:-1] + present.shape, np.nan)
            tested[name][..., present] = out[name][0, ..., : present.sum()] * out["scale"][0]
        return tested

    def __repr__(self) -> str:
        return summary.text(self)

    def _repr_html_(self) -> str:
        return summary.html(self)


@dataclass(frozen=True, eq=False, repr=False)
class RegressionResult(Result):
    """A `Result` with the fitted parameters. `mean_before` and `mean_after` are means of the response."""

    process: str
    params: Any
    param_names: tuple[str, ...]
    _estimates: np.ndarray = field(kw_only=True)  # (series, parameters), in the order of `param_names`
    _order: np.ndarray = field(kw_only=True)  # where each of `param_names` stands in the fit

    @cached_property
    def _coefficient_pvalues(self) -> np.ndarray:
        return self._evaluate(queries.coefficients)["pvalue"][:, self._order]

    def coefficients(self) -> pd.DataFrame:
        """Which coefficients moved: each one's estimate, and a test of its constancy alone.

        `adjusted_pvalue` is Holm's, over the coefficients of one series, and decides `moved`.
        """
        pvalues = self._coefficient_pvalues
        adjusted = np.array([multiplicity.adjust(row, "holm") for row in pvalues])
        columns = {"estimate": self._estimates, "pvalue": pvalues, "adjusted_pvalue": adjusted}
        columns["moved"] = adjusted <= self.alpha
        index = pd.Index(self.param_names, name="coefficient")
        if self._problem.batch.shape:
            series = self._problem.batch.frame_index().to_flat_index()
            index = pd.MultiIndex.from_product([series, index], names=["series", "coefficient"])
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)

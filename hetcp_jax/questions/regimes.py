"""When did the coefficients of a linear regression change?"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array

from hetcp_jax.core.models.season import check_cycles
from hetcp_jax.core.regression_segmentation import check_size, find_regimes, is_correlated
from hetcp_jax.core.segmentation import SegmentOptions
from hetcp_jax.inputs.failures import refuse_early
from hetcp_jax.inputs.observing import observed
from hetcp_jax.inputs.regressors import Terms
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.inputs.timed import Clocks
from hetcp_jax.options import MinChange, check_probability
from hetcp_jax.plots import Levels, Subplot
from hetcp_jax.questions.asking import checked_holidays
from hetcp_jax.questions.fitting import SEARCH_COST
from hetcp_jax.questions.searching import Search, with_noise
from hetcp_jax.questions.seasons import SEARCH_ARRAYS, plain_seasons, requested
from hetcp_jax.questions.segment import Segmentation
from hetcp_jax.report import wording
from hetcp_jax.report.diagnostics import step_remarks
from hetcp_jax.report.layout import Cells, Summary
from hetcp_jax.report.outcome import SHOWN_ROWS, Ragged
from hetcp_jax.report.tables import (
    Findings,
    Record,
    Table,
    View,
    adjust,
    change_table,
    objects,
    records_of,
    relative,
    rows_of,
)
from hetcp_jax.runtime.batches import Arrays, Inputs, SomeRows, run_batch
from hetcp_jax.runtime.memory import in_turn
from hetcp_jax.runtime.progress import Progress
from hetcp_jax.text import shorten
from hetcp_jax.times.axis import format_label

# The search holds about so many tables of (coefficients + 1)² arrays.
_TABLES = 12
_DRAWN_COEFFICIENTS = 4


def _regimes(inputs: Inputs, width: Array, shared: dict[str, Any], intercept: bool, seasonal: bool) -> Inputs:
    def one(inputs: Inputs, shared: dict[str, Any]) -> Inputs:
        data, season = (
            (inputs["y"], inputs["X"], inputs["n"], intercept),
            requested(inputs, shared) if seasonal else None,
        )
        out = find_regimes(*data, shared["alpha"], shared["correlated"], season, inputs["origin"])._asdict()
        out["level"] = out.pop("fitted")
        return with_noise(out, inputs)

    return in_turn(one)(inputs, shared)


@dataclass(frozen=True, eq=False)
class RegimeSearch(Search):
    terms: Terms

    _ones = ()
    _of_segments = "params", "errors", "identified", "shift_log_pvalues"

    def _run(self, source: SomeRows, progress: bool | Progress | None, screen: bool) -> Arrays:
        options = self.options
        shared = {"alpha": options.alpha, "correlated": options.correlated}
        return run_batch(
            _regimes,
            source,
            (self.terms.intercept, bool(options.find_periods or options.periods.any())),
            shared | {"periods": options.periods, "search": options.find_periods},
            row_bytes=lambda width: 8 * (SEARCH_ARRAYS + _TABLES * (len(self.terms.names) + 1) ** 2) * width,
            cost=SEARCH_COST,
            progress=progress,
            chunk_size=self.chunk_size,
        )


def regression_segment(
    y: Any,
    X: Any,
    alpha: float = 0.05,
    *,
    intercept: bool = True,
    season: str | float | Sequence[float] | None = "auto",
    noise: str = "correlated",
    holidays: Any = None,
    axis: int = -1,
    dim: str | None = None,
    by: str | Sequence[str] | None = None,
    nan_policy: str = "omit",
    progress: bool | Progress | None = None,
    chunk_size: int | None = None,
) -> "RegressionSegmentation":
    """Test the null hypothesis that the coefficients of a regression are constant, and find all changes.

    The model is

        y(t) = X(t) β of the regime + season(t) + outlier(t) + σ(t) e(t)

    with stationary noise e and a moving scale σ. It is searched as `segment` searches a series. Any number of
    the coefficients may move at a change. A regime has at least two more values than there are coefficients.

    Args:
        y: One response or a batch, as for `mean_test`.
        X: The regressors, as for `regression_test`; with the intercept, at most 32.
        alpha: The chance of any false change in a regression is at most about this.
        intercept: Whether to add one, which then comes first in `params`.
        season: "auto", None, or periods, as for `segment`. It is found in the residuals of one fit.
        noise: "correlated", or "independent" if you know that. Its variance may move in any case.

    The other arguments are those of `segment`.

    Examples:
        >>> import numpy as np
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(size=120)
        >>> found = regression_segment(np.repeat([5, -5, 5], 40) * x + rng.normal(size=120), x)
        >>> int(found.nchanges), found.params[:, 1].round().tolist()
        (2, [5.0, -5.0, 5.0])
    """
    noise = "correlated" if is_correlated(noise) else "independent"
    options = SegmentOptions.of(check_probability("alpha", alpha), season, False, noise, "mean")
    terms = Terms.of(X, as_batch(y, axis, dim, by), intercept)
    if not terms.varying:
        raise ValueError("X has no regressor that varies; for changes in the level alone, use segment")
    check_size(len(terms.names))
    clocks = Clocks(observed(terms.observations(nan_policy), None, checked_holidays(holidays)))
    refuse_early(clocks.data)
    check_cycles(options.periods, clocks.spans.max())
    search = RegimeSearch(clocks, chunk_size, options, "regression", terms)
    out = search.outputs(progress)
    return RegressionSegmentation._of(search, out, plain_seasons(out["periods"]), MinChange())


class RegressionSegmentation(Segmentation):
    """A `Segmentation` with the coefficients of each regime. Its tables have a column for each of them.

    `change_sizes` has a row for each change, after less before, and `slopes` is `params` without the
    intercept. The kind of every change is "coefficients". `means` are those of the response, and the `size`
    in a frame is their difference. Episodes are those of the response at the mean of the regressors.

    Attributes:
        params: A row for each regime. A regressor that is constant there has NaN, and the intercept its part.
        param_errors: Their standard errors, given the dates.
        moved: A row for each change: whether each coefficient clearly moved. Perhaps none did alone.
    """

    _search: RegimeSearch

    _walk = wording.wandering(
        "the residuals", True, "Use the differences of the response and the regressors instead."
    )

    params = Ragged("_segments", "estimate")
    param_errors = Ragged("_segments", "error")
    moved = Ragged("_kept", "has_moved")

    @property
    def param_names(self) -> tuple[str, ...]:
        """The names of the coefficients, in order."""
        return self._search.terms.names

    def _of_fits(self, rows: np.ndarray, at: np.ndarray) -> Table:
        out, terms = self._out, self._search.terms
        own = {name: out[name][rows, at] for name in ("params", "errors")}
        own |= {name: out[name][rows] for name in ("scale", "X_scale")}
        known = out["identified"][rows, at][:, terms.order]
        params, errors = (np.where(known, terms.in_units(own, name), np.nan) for name in ("params", "errors"))
        return {
            "estimate": params,
            "error": np.abs(errors),
            "slope": params[:, terms.order >= terms.intercept],
        }

    def _of_changes(self, rows: np.ndarray, at: np.ndarray) -> Table:
        """Which coefficients moved is judged by Holm's procedure."""
        pvalues = np.exp(self._out["shift_log_pvalues"][rows, at][:, self._search.terms.order])
        moved = np.reshape([adjust(own, "holm") for own in pvalues], pvalues.shape) <= self.alpha
        before, after = self._across("estimate")
        names = objects(list(itertools.compress(self.param_names, own)) for own in moved)
        table = change_table(rows, 0 * rows) | {
            "kind": np.full(len(rows), "coefficients"),
            "size": after - before,
        }
        return table | {"has_moved": moved, "moved": names}

    def _mean_shifts(self) -> Table:
        """The size of each change, as that of the mean of the response."""
        later, means = np.flatnonzero(~self._segments["first"]), self._contents["mean"]
        sizes = means[later] - means[later - 1]
        return {"size": sizes, "relative_size": relative(sizes, means[later - 1])}

    def _tables(self, whole: bool) -> tuple[Table, Table]:
        (series, changes), shifts = super()._tables(whole), self._mean_shifts()
        return series, changes | {"mean_shift": shifts["size"], "relative_size": shifts["relative_size"]}

    def _sizes_in(self, record: Record) -> tuple[Any, Any]:
        return record["mean_shift"], record["relative_size"]

    def _course(self, row: int) -> np.ndarray:
        """The response of each regime at the mean of the regressors, up to a constant."""
        (_, X, present), fits = self._data.read(np.array([row])), self._fits_of(row)
        assert X is not None
        regimes = fits["start"].searchsorted(np.flatnonzero(present[0]), "right") - 1
        X, level = X[0, present[0]], self._curves(row)[1][present[0]]
        level = level - np.sum((X - X.mean(0)) * np.nan_to_num(fits["slope"])[regimes], 1)
        return np.outer(np.bincount(regimes, level) / np.bincount(regimes), [1, 1])

    def _measures(self) -> tuple[Table, Table]:
        names = list(enumerate(self.param_names))
        segments = {
            f"{kind}[{name}]": self._segments[kind][:, j]
            for j, name in names
            for kind in ("estimate", "error")
        }
        return {f"moved[{name}]": self._kept["has_moved"][:, j] for j, name in names}, segments

    def _frame_measures(self) -> Table:
        sizes = {name: self._beginning(values, np.nan) for name, values in self._mean_shifts().items()}
        return (
            {"moved": self._beginning(objects(map(", ".join, self._kept["moved"])))}
            | sizes
            | self._measures()[1]
        )

    def _for_records(self, series: Table, changes: Table) -> tuple[Table, Table]:
        """Without a change, both sides have the same coefficients."""
        fits = self._fits

        def sides(before: np.integer, after: np.integer) -> Record:
            table = {"before": fits["estimate"][before], "after": fits["estimate"][after]}
            table |= {"error_before": fits["error"][before], "error_after": fits["error"][after]}
            return dict(zip(self.param_names, records_of(table), strict=True))

        series["moved"], series["coefficients"] = (
            objects([] for _ in series["status"]),
            np.full(len(series["status"]), None),
        )
        series["coefficients"][fits["row"][fits["first"]]] = [
            sides(at, at) for at in np.flatnonzero(fits["first"])
        ]
        return series, changes | {
            "coefficients": objects(sides(at - 1, at) for at in np.flatnonzero(~fits["first"]))
        }

    def _fields(self) -> list[str]:
        series = "nobs status nchanges pvalue random_walk ndropped periods outliers"
        return f"{series} change_index change_label interval_low interval_high moved coefficients".split()

    def _in_percent(self, view: View) -> bool:
        return False

    def _of_series(self, found: Findings) -> Summary:
        lines, fits, changes = self._verdict(found), self._fits, records_of(self._changes)
        if self.status != "ok":
            return Summary(lines)
        lines += self._about_episodes(False) + self._about_season() + self._about_outliers(found.view.logs)
        lines += step_remarks(self._data, self._search.terms.varying)
        dates, table = [(format_label(self._batch.labels(0)[0]), ""), *map(wording.dates, changes)], []
        for r, j in np.ndindex(fits["estimate"].shape):
            known, moved = not np.isnan(fits["estimate"][r, j]), r and changes[r - 1]["has_moved"][j]
            table.append(
                {
                    "from": dates[r][0] * (j == 0),
                    wording.INTERVAL: dates[r][1] * (j == 0),
                    "coefficient": self.param_names[j],
                    "estimate": f"{fits['estimate'][r, j]:.4g}" if known else "constant",
                    "error": f"{fits['error'][r, j]:.2g}" * known,
                    "moved by": f"{changes[r - 1]['size'][j]:+.3g}" if moved else "",
                }
            )
        unclear = [wording.dates(change)[0] for change in changes if not change["moved"]]
        legend = {
            "A regressor that is constant in a regime has no coefficient there.": np.isnan(
                fits["estimate"]
            ).any(),
            f"At {', '.join(unclear)} the data do not tell which coefficient moved.": unclear,
        }
        closing = [line for line, holds in legend.items() if holds]
        return Summary(lines, table, closing).cut(None if found.view.whole else SHOWN_ROWS)

    def _change_cells(self, record: Record, logs: bool) -> Cells:
        sizes = itertools.compress(record["size"], record["has_moved"])
        return {
            "moved": ", ".join(
                f"{name} by {by:+.3g}" for name, by in zip(record["moved"], sizes, strict=True)
            )
        }

    def _notes(self, row: int, logs: bool) -> str:
        return ""

    def _coefficients(self, row: int) -> list[Subplot]:
        """Those that moved come first, and the intercept last among its like."""
        terms, fits, own = (
            self._search.terms,
            self._fits_of(row),
            rows_of(self._changes, self._changes["row"] == row),
        )
        dates = own["change_index"], own["change_interval"]
        return [
            Subplot(
                f"Coefficient of {shorten(terms.names[j], 32)}",
                self._batch.labels(row),
                None,
                Levels(*dates, fits["estimate"][:, j], "estimate", fits["error"][:, j]),
            )
            for j in np.lexsort((terms.order < terms.intercept, ~own["has_moved"].any(0)))[
                :_DRAWN_COEFFICIENTS
            ]
        ]

    def _panels(self, row: int) -> list[Subplot]:
        (values, level, seasonal), outliers = self._curves(row), self._outliers_of(row)
        response = Subplot(
            "Response", self._batch.labels(row), values, None, level + seasonal, outliers, "fit"
        )
        return [response, *self._coefficients(row)]

    def _overview(self, row: int) -> Subplot:
        panel = self._coefficients(row)[0]
        return panel._replace(title=f"{shorten(self._batch.title(row), 24)}. {panel.title}")

"""The result of `regression_segment`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
import pandas as pd

from hetcp_jax.plots.labels import format_label, shorten
from hetcp_jax.problems import multiplicity
from hetcp_jax.problems.regimes import RegimeProblem, RegimeRow
from hetcp_jax.problems.segmented import Row
from hetcp_jax.results import wording
from hetcp_jax.results.layout import Cells, Summary
from hetcp_jax.results.regression import step_remarks
from hetcp_jax.results.segment_summary import SHOWN_ROWS, about_outliers
from hetcp_jax.results.segmentation import Segmentation
from hetcp_jax.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ADVICE = "Use the differences of the response and the regressors instead."


@dataclass(frozen=True, eq=False, repr=False)
class RegressionSegmentation(Segmentation):
    """A `Segmentation` with the coefficients of each regime. Its tables have a column for each of them.

    `change_sizes` has a row for each change, after less before, and `slopes` is `params` without the
    intercept. The kind of every change is "coefficients". `means` are those of the response.
    """

    _problem: RegimeProblem
    _row: ClassVar[type[Row]] = RegimeRow

    @property
    def _regressions(self) -> list[RegimeRow]:
        return cast(list[RegimeRow], self._rows)

    def _of_each(self, read: Callable[[RegimeRow], np.ndarray]) -> Any:
        return self._each(cast(Callable[[Row], np.ndarray], read))

    @property
    def param_names(self) -> tuple[str, ...]:
        """The names of the coefficients, in order."""
        return self._problem.terms.names

    @property
    def params(self) -> np.ndarray:
        """A row for each regime. A regressor that is constant there has NaN, and the intercept its part."""
        return self._of_each(lambda row: row.params)

    @property
    def param_errors(self) -> np.ndarray:
        """Their standard errors, given the dates."""
        return self._of_each(lambda row: row.errors)

    @property
    def moved(self) -> np.ndarray:
        """A row for each change: whether each coefficient clearly moved. There may be none that did alone."""
        return self._of_each(lambda row: row.moved)

    def _measures(self, row: Row) -> dict[str, Any]:
        row = cast(RegimeRow, row)
        columns: dict[str, Any] = {"moved": [None, *map(", ".join, row.moved_names)][: row.count + 1]}
        for name, params, errors in zip(self.param_names, row.params.T, row.errors.T, strict=True):
            columns |= {f"estimate[{name}]": params, f"error[{name}]": errors}
        return columns

    def _measured_maps(self) -> tuple[dict[str, Any], dict[str, Any]]:
        changes: dict[str, Any] = {}
        segments: dict[str, Any] = {}
        for j, name in enumerate(self.param_names):
            for maps, kind, field in (
                (changes, "moved", "moved"),
                (segments, "estimate", "params"),
                (segments, "error", "errors"),
            ):
                columns = iter([getattr(row, field)[:, j] for row in self._rows])
                maps[f"{kind}[{name}]"] = self._shaped(np.fromiter(columns, object))
        return changes, segments

    def _verdict(self, fit: Callable[[str], str] = str) -> list[str]:
        batch, rows = self._data.batch, self._rows
        if batch.shape:
            found, tested = (sum(row.count >= least for row in rows) for least in (1, 0))
            walks = sum(row.random_walk for row in rows)
            return [
                wording.changed_in("regression", found, tested),
                wording.false_changes(self.alpha),
                *wording.batch_caveats(len(rows) - tested, walks, "segmented"),
            ]
        row, name = rows[0], fit(batch.title(0))
        if row.status != "ok":
            return [wording.not_tested(name, row.status, "segmented")]
        count = wording.count_of_changes(row.count)
        return [
            f"{count} in the regression of {name} ({wording.stated(row.pvalue)})",
            f"{wording.values(row.nobs, len(row.labels) - row.nobs)}. {wording.false_changes(self.alpha)}",
            *[f"Warning: {wording.wandering('the residuals', True, _ADVICE)}"] * row.random_walk,
        ]

    def _summary(self, direction: str = "both", adjust: str | None = None, whole: bool = False) -> Summary:
        self._data.check_unchanged()
        lines, rows = self._verdict(), self._regressions
        if self._data.batch.shape:
            adjusted = multiplicity.adjust(self._out["pvalue"], "bh")
            closing = [
                wording.tally(sum(adjusted <= self.alpha), sum(adjusted <= 1), self.alpha, "bh"),
                *lines[1:],
            ]
            lines, names = lines[:1], self._data.batch.frame_index().to_flat_index()
            if len(rows) > wording.SHOWN_SERIES:
                lines.append(f"The {wording.SHOWN_SERIES} with the most changes; to_frame() has them all:")
                rows = sorted(rows, key=lambda row: -row.count)[: wording.SHOWN_SERIES]
            table = [cells for row in rows for cells in _of_series(row, printable(names[row.number]))]
        elif rows[0].status == "ok":
            lines, table, closing = lines + self._remarks(rows[0]), _of_regimes(rows[0]), _legend(rows[0])
        else:
            return Summary(lines)
        if len(table) > SHOWN_ROWS and not whole:
            lines.append(f"The first {SHOWN_ROWS} rows; to_frame() has them all:")
        return Summary(lines, table[: None if whole else SHOWN_ROWS], closing)

    def _remarks(self, row: RegimeRow) -> list[str]:
        season = (
            [f"The fit allows for {wording.season(row.periods, row.clock.cycles)}."]
            if row.periods.size
            else []
        )
        return (
            season + about_outliers(row, self._logs) + step_remarks(self._data, self._problem.terms.varying)
        )

    def _picture(self) -> "Figure":
        from hetcp_jax.results import segment_pictures

        return segment_pictures.of_regressions(self._data, self._regressions, self._verdict(shorten))


def _dates(row: RegimeRow) -> list[tuple[str, str]]:
    return [
        (format_label(row.labels[index]), " to ".join(map(format_label, row.labels[interval])))
        for index, interval in zip(row.indices, row.intervals, strict=True)
    ]


def _of_regimes(row: RegimeRow) -> list[Cells]:
    """A row for each regime and coefficient."""
    dates, names, table = [(format_label(row.labels[0]), ""), *_dates(row)], row.problem.terms.names, []
    params, errors, sizes, moved = row.params, row.errors, row.sizes, row.moved
    for r, j in np.ndindex(params.shape):
        known = not pd.isna(params[r, j])
        table.append(
            {
                "from": dates[r][0] * (j == 0),
                wording.INTERVAL: dates[r][1] * (j == 0),
                "coefficient": names[j],
                "estimate": f"{params[r, j]:.4g}" if known else "constant",
                "error": f"{errors[r, j]:.2g}" * known,
                "moved by": f"{sizes[r - 1, j]:+.3g}" if r and moved[r - 1, j] else "",
            }
        )
    return table


def _legend(row: RegimeRow) -> list[str]:
    lines = ["A regressor that is constant in a regime has no coefficient there."] * bool(
        np.isnan(row.params).any()
    )
    unclear = [date for (date, _), moved in zip(_dates(row), row.moved, strict=True) if not moved.any()]
    return lines + [f"At {', '.join(unclear)} the data do not tell which coefficient moved."] * bool(unclear)


def _of_series(row: RegimeRow, name: str) -> list[Cells]:
    """The rows of one regression of a batch."""
    head = {
        "series": name,
        "values": f"{row.nobs:,}",
        "p-value": wording.simulated(row.pvalue) if row.status == "ok" else "",
        "verdict": wording.in_brief(row.status, row.count > 0, row.random_walk),
    }
    changes = [
        {"change at": date, wording.INTERVAL: interval}
        | {"moved": ", ".join(f"{name} by {by:+.3g}" for name, by in zip(names, sizes[moved], strict=True))}
        for (date, interval), names, sizes, moved in zip(
            _dates(row), row.moved_names, row.sizes, row.moved, strict=True
        )
    ]
    return [head | change for change in changes] or [head]

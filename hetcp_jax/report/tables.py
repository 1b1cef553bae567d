"""The two tables that every question fills, and the verdicts that follow from them.

The table of series has the "status", "nobs" and "pvalue" of each. A question without p-values says which are
"significant". The table of changes has a line for each change that was fitted, with the "row" of its series,
its "size", and whether it "rose" or "fell"; and perhaps whether it is too "small" to report. A question adds
columns of its own to both.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.failures import STATUS_NAMES
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.options import ADJUSTMENTS, choose


def _holm(pvalues: np.ndarray) -> np.ndarray:
    order = np.argsort(pvalues)
    adjusted = np.empty_like(pvalues)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1)


def _step_up(pvalues: np.ndarray, dependent: bool) -> np.ndarray:
    """Benjamini-Hochberg, or -Yekutieli. SciPy has both, but takes half a second to import them."""
    order, ranks = np.argsort(pvalues)[::-1], np.arange(len(pvalues), 0, -1)
    factor = len(pvalues) * (np.sum(1 / ranks) if dependent else 1)
    adjusted = np.empty_like(pvalues)
    adjusted[order] = np.minimum.accumulate(pvalues[order] * (factor / ranks))
    return np.minimum(adjusted, 1)


def adjust(pvalues: np.ndarray, method: str) -> np.ndarray:
    """Adjust over the whole array. Series that were not tested stay NaN and do not count."""
    method = choose("adjustment", method, ADJUSTMENTS)
    adjusted = np.array(pvalues, np.float64)
    tested = ~np.isnan(adjusted)
    if tested.any():
        found = adjusted[tested]
        adjusted[tested] = _holm(found) if method == "holm" else _step_up(found, dependent=method == "by")
    return adjusted[()]


Table = dict[str, np.ndarray]
Record = dict[str, Any]


def counts_of(data: Observations) -> Table:
    """The values that count, and those that the user left out."""
    data = data.given
    return {
        "nobs": data.nobs,
        "ndropped": data.lengths - data.nobs - data.nholidays,
        "nholidays": data.nholidays,
    }


def series_table(data: Observations, status: np.ndarray) -> Table:
    """The columns that every table of series has, from the codes of the core."""
    return {"status": STATUS_NAMES[status]} | counts_of(data)


def change_table(rows: np.ndarray, ways: np.ndarray) -> Table:
    """The same for changes. A positive number in `ways` is a rise."""
    return {"row": rows, "rose": ways > 0, "fell": ways < 0}


def relative(sizes: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Sizes as shares of the level before. A fall is negative whatever the sign of that level."""
    with np.errstate(all="ignore"):
        return np.where(before == 0, np.nan, sizes / np.abs(before))


def date_columns(batch: Batch, rows: np.ndarray, indices: np.ndarray, intervals: np.ndarray) -> Table:
    """The positions of changes with their intervals, and the labels there."""
    at, low, high = (batch.labels_at(rows, positions) for positions in (indices, *intervals.T))
    columns = {"change_index": indices, "change_interval": intervals, "change_label": at}
    return columns | {"interval_low": low, "interval_high": high, "interval_labels": np.stack([low, high], 1)}


def objects(values: Iterable[Any]) -> np.ndarray:
    """A column of anything, such as lists."""
    return np.fromiter(values, object)


def rows_of(table: Table, rows: Any) -> Table:
    return {name: values[rows] for name, values in table.items()}


def records_of(table: Table, rows: Any = slice(None)) -> list[Record]:
    """With Python's own numbers and lists."""
    columns = (values[rows].tolist() for values in table.values())
    return [dict(zip(table, record, strict=True)) for record in zip(*columns, strict=True)]


def stacked(tables: Sequence[Table]) -> Table:
    """One below the other, with None where a table lacks a column."""
    records = [record for table in tables for record in records_of(table)]
    names = dict.fromkeys(name for table in tables for name in table)
    return {name: objects(record.get(name) for record in records) for name in names}


def goes(table: Table, direction: str) -> np.ndarray:
    """Which changes go in this direction."""
    if direction == "both":
        return np.ones(len(table["row"]), bool)
    return table["rose" if direction == "up" else "fell"].astype(bool)


class View(NamedTuple):
    """How an answer is to be reported."""

    adjust: str | None = None
    direction: str = "both"
    logs: bool = False  # whether the values are logarithms, so that sizes are told in percent
    whole: bool = False  # whether every series and change is listed, with all that is known of it
    listed: bool = True  # whether the summary of a batch has a table


class Findings:
    """The tables of one answer or several, with the verdict on each series and change.

    The series gain "reject", any "adjusted_pvalue", and the numbers of changes that are "reported",
    "left_out" for their direction, and "too_small". P-values are adjusted within each "method".
    """

    def __init__(
        self, series: Table, changes: Table, names: pd.Index, alpha: float, view: View, order: Any = None
    ) -> None:
        self.series, self.changes, self.names, self.view = dict(series), changes, names, view
        self.order: np.ndarray = np.arange(len(names)) if order is None else order
        significant = self._pvalues() <= alpha if "pvalue" in series else series["significant"].astype(bool)
        rows = changes["row"].astype(np.int64)
        small = changes["small"].astype(bool) if "small" in changes else np.zeros(len(rows), bool)
        found = significant[rows] & ~small
        self.shown = found & goes(changes, view.direction)
        kinds = {
            "reported": self.shown,
            "left_out": found & ~self.shown,
            "too_small": significant[rows] & small,
        }
        self.series |= {name: np.bincount(rows[marks], minlength=len(names)) for name, marks in kinds.items()}
        self.series["reject"] = self.series["reported"] > 0

    def _pvalues(self) -> np.ndarray:
        """Those that decide. Adjusting them also puts the strongest evidence first."""
        pvalues = np.array(self.series["pvalue"], float)
        if self.view.adjust is None:
            return pvalues
        methods = pd.factorize(self.series.get("method", np.zeros(len(pvalues))))[0]
        for method in range(methods.max() + 1):
            pvalues[methods == method] = adjust(pvalues[methods == method], self.view.adjust)
        self.series["adjusted_pvalue"] = pvalues
        evidence = np.array(self.series.get("log_pvalue", self.series["pvalue"]), float)
        self.order = self.order[np.lexsort((evidence[self.order], methods[self.order]))]
        return pvalues

    def count(self, column: str) -> int:
        """How many series have this flag."""
        return int(np.count_nonzero(self.series[column]))

    @property
    def tested(self) -> int:
        return int(np.sum(self.series["status"] == "ok"))

    @property
    def failed(self) -> int:
        return len(self.names) - self.tested

    def records(self, rows: np.ndarray | None = None) -> list[Record]:
        """One for each change that is reported in these series, and one for each series without any."""
        rows = self.order if rows is None else rows
        wanted = self.shown & np.isin(self.changes["row"].astype(np.int64), rows)
        own: dict[int, list[Record]] = {}
        for change in records_of(self.changes, wanted):
            own.setdefault(change["row"], []).append(change)
        blank, each = dict.fromkeys(self.changes), records_of(self.series, rows)
        return [
            blank | series | change | {"row": row, "series": name, "first": at == 0}
            for row, name, series in zip(rows.tolist(), self.names[rows].tolist(), each, strict=True)
            for at, change in enumerate(own.get(row, [{}]))
        ]

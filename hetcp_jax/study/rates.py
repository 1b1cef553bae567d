"""From a study's histograms to its tidy tables: of rates, and of critical values."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hetcp_jax.study.checkpoint import Checkpoint
from hetcp_jax.study.histograms import Histogram, level_bin, median

_RAW_COLUMNS = ("method", "measure", "alpha", "rate", "se", "rejections", "replications", "failed")
_ADJUSTED_COLUMNS = ("null_rate", "adjusted_rate", "adjusted_se")
RESULT_COLUMNS = _RAW_COLUMNS + _ADJUSTED_COLUMNS
FOUND_COLUMNS = {"segment": ("exact_rate", "date_error"), "monitor": ("early_rate", "delay")}
CRITICAL_COLUMNS = ("critical_value", "critical_se")


class _Method(NamedTuple):
    """Reads the histograms of one method."""

    checkpoint: Checkpoint
    column: int
    test: str
    subject: str
    has_pvalue: bool
    tail: str | None  # of a bare statistic

    def histogram(self, cell: int) -> Histogram:
        fixed = Histogram(self.checkpoint.edges, self.checkpoint.counts[cell, self.column, :-1])
        return self.checkpoint.ranked.get((cell, self.column), fixed)

    def critical(self, row: dict[str, Any], level: float) -> dict[str, Any]:
        """From the cell itself if nothing changes in it."""
        null = row["references"][self.subject]
        histogram = self.histogram(row["cell"] if null is None else null)
        value, se = histogram.threshold(level)
        record = dict(zip(CRITICAL_COLUMNS, (-value if self.tail == "upper" else value, se), strict=True))
        return {"alpha": level} | record | {"replications": histogram.counts.sum()}

    def found(self, cell: int, level: float) -> np.ndarray | None:
        """The histograms of a search's counts and distances without its failures, if it ran at this level."""
        levels = self.checkpoint.identity.get("levels", [])
        if self.test not in FOUND_COLUMNS or level not in levels:
            return None
        questions = self.checkpoint.layout["questions"]
        earlier = sum(test in FOUND_COLUMNS for test, *_ in questions[: self.column])
        first = len(questions) + 2 * (earlier * len(levels) + levels.index(level))
        return self.checkpoint.counts[cell, first : first + 2, :-1]

    def rejections(self, cell: int, level: float) -> float:
        if self.tail:  # nothing says where it rejects
            return np.nan
        if self.has_pvalue:
            last = level_bin(self.checkpoint.edges, level)
            return int(self.checkpoint.counts[cell, self.column, : last + 1].sum())
        if (found := self.found(cell, level)) is None:
            raise ValueError(
                f"a {self.test} of this study ran only at alpha {self.checkpoint.identity['levels']}, not at "
                f"{level:g}; use that, or start a new study at your level"
            )
        return int(found[0, 1:].sum())

    def rates(self, row: dict[str, Any], level: float) -> dict[str, Any]:
        cell, null = row["cell"], row["references"][self.subject]
        counts, rejections = self.checkpoint.counts[cell, self.column], self.rejections(cell, level)
        tested = counts[:-1].sum()
        rate, measure = _share(rejections, tested), "size" if null is None else "power"
        se = np.sqrt(rate * (1 - rate) / max(tested, 1))
        values = measure, level, rate, se, rejections, counts.sum(), counts[-1]
        record = dict(zip(_RAW_COLUMNS[1:], values, strict=True))
        if null is not None and (null_counts := self.checkpoint.counts[null, self.column]).any():
            power = (np.nan, np.nan)
            if level * null_counts[:-1].sum() >= 1 if self.tail else self.has_pvalue:
                power = self.histogram(cell).power(self.histogram(null), level)
            adjusted = _share(self.rejections(null, level), null_counts[:-1].sum()), *power
            record |= zip(_ADJUSTED_COLUMNS, adjusted, strict=True)
        if self.tail:
            record = self.critical(row, level) | record
        if self.test in FOUND_COLUMNS:
            record |= zip(FOUND_COLUMNS[self.test], self._nearness(row, level, null is not None), strict=True)
        return record

    def _nearness(self, row: dict[str, Any], level: float, changes: bool) -> tuple[float, float]:
        """A search has a distance where it found the true number, and a monitor where it was not early."""
        found, true = self.found(row["cell"], level), row["changes"][self.subject]
        if found is None or true is None or (self.test == "monitor" and not changes):
            return np.nan, np.nan
        counts, distances = found
        if self.test == "segment":
            return _share(distances.sum() if true else counts[0], counts.sum()), median(distances)
        return _share(counts[1:].sum() - distances.sum(), counts.sum()), median(distances)


def _table(
    checkpoint: Checkpoint,
    levels: Sequence[float],
    record: Callable[[_Method, dict[str, Any], float], dict[str, Any]],
    wanted: Callable[[_Method], bool] = lambda method: True,
) -> pd.DataFrame:
    """A row for each cell, method and level, in the order of the design."""
    layout = checkpoint.layout
    methods = [_Method(checkpoint, column, *question) for column, question in enumerate(layout["questions"])]
    return pd.DataFrame(
        {**row["labels"], "method": name, **record(methods[column], row, level)}
        for row in layout["rows"]
        for name, column in zip(layout["methods"], row["columns"], strict=True)
        if wanted(methods[column])
        for level in levels
    )


def rates_table(checkpoint: Checkpoint, levels: Sequence[float]) -> pd.DataFrame:
    table = _table(checkpoint, levels, _Method.rates)
    labels = label_columns(table)
    found = [name for names in FOUND_COLUMNS.values() for name in names]
    order = [*RESULT_COLUMNS, *CRITICAL_COLUMNS, *found]
    return table[labels + [name for name in order if name in table and name not in labels]]


def critical_table(checkpoint: Checkpoint, levels: Sequence[float]) -> pd.DataFrame:
    table = _table(
        checkpoint, levels, _Method.critical, lambda method: bool(method.has_pvalue or method.tail)
    )
    if table.empty:
        raise ValueError("no method of this study has a p-value or a statistic, so it has no critical values")
    return table


def _share(part: float, whole: float) -> float:
    return part / whole if whole else np.nan


def label_columns(rates: pd.DataFrame) -> list[str]:
    """The columns that name a cell: all before `method`."""
    return list(rates.columns[: rates.columns.get_loc("method")])

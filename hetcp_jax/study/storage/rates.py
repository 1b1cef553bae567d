"""From a study's counts to its tidy table."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hetcp_jax.study.storage.checkpoint import Checkpoint
from hetcp_jax.study.storage.histogram import adjusted_power, level_bin, median

_RAW_COLUMNS = ("method", "measure", "alpha", "rate", "se", "rejections", "replications", "failed")
_ADJUSTED_COLUMNS = ("null_rate", "adjusted_rate", "adjusted_se")
RESULT_COLUMNS = _RAW_COLUMNS + _ADJUSTED_COLUMNS
FOUND_COLUMNS = {"segment": ("exact_rate", "date_error"), "monitor": ("early_rate", "delay")}


class _Method(NamedTuple):
    """Reads the histograms of one method."""

    checkpoint: Checkpoint
    column: int
    test: str
    subject: str
    has_pvalue: bool

    def found(self, cell: int, level: float) -> np.ndarray | None:
        """The histograms of a search's counts and distances without its failures, if it ran at this level."""
        levels = self.checkpoint.identity.get("levels", [])
        if self.test not in FOUND_COLUMNS or level not in levels:
            return None
        questions = self.checkpoint.layout["questions"]
        earlier = sum(test in FOUND_COLUMNS for test, *_ in questions[: self.column])
        first = len(questions) + 2 * (earlier * len(levels) + levels.index(level))
        return self.checkpoint.counts[cell, first : first + 2, :-1]

    def rejections(self, cell: int, level: float) -> int:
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
            power = adjusted_power(counts[:-1], null_counts[:-1], level) if self.has_pvalue else (np.nan,) * 2
            adjusted = _share(self.rejections(null, level), null_counts[:-1].sum()), *power
            record |= zip(_ADJUSTED_COLUMNS, adjusted, strict=True)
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


def rates_table(checkpoint: Checkpoint, levels: Sequence[float]) -> pd.DataFrame:
    """A row for each cell, method and level, in the order of the design."""
    questions = checkpoint.layout["questions"]
    methods = {
        name: _Method(checkpoint, column, *questions[column]) for name, column in checkpoint.layout["methods"]
    }
    table = pd.DataFrame(
        {**row["labels"], "method": name, **method.rates(row, level)}
        for row in checkpoint.layout["rows"]
        for name, method in methods.items()
        for level in levels
    )
    found = [name for test in FOUND_COLUMNS for name in FOUND_COLUMNS[test] if name in table]
    found = [name for name in found if name not in label_columns(table)]
    return table[[*table.columns.drop(found), *found]]


def _share(part: float, whole: float) -> float:
    return part / whole if whole else np.nan


def label_columns(rates: pd.DataFrame) -> list[str]:
    """The columns that name a cell: all before `method`."""
    return list(rates.columns[: rates.columns.get_loc("method")])

"""From p-values to a study's counts, and from those to its tidy table.

A study keeps only histograms, so that its memory does not grow with its replications. Bin j counts
edges[j-1] < p <= edges[j], and one more bin counts the replications that failed. The rejection rate is exact
at any level that is an edge. Whole numbers are counted in as many bins, which end at `WHOLE`.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from hetcp_jax.study.checkpoint import Checkpoint

# Each up to 500, and then those with two significant digits, up to the longest series.
WHOLE = np.unique([*range(500), *(digits * 10**power for power in range(1, 7) for digits in range(10, 101))])


def bin_edges(levels: Iterable[float]) -> np.ndarray:
    """Every number with two significant digits from 1e-10 to 1, each power of ten below, and `levels`.

    The far end is for size adjustment: a test that is badly oversized has its 5% point there.
    """
    fine = (float(f"{digits}e{exponent}") for exponent in range(-11, -1) for digits in range(10, 100))
    coarse = (float(f"1e{exponent}") for exponent in range(-300, -10))
    return np.unique([*coarse, *fine, *levels, 1.0])


def count_pvalues(pvalues: Array, wanted: Array, edges: Array) -> Array:
    """Count the `wanted` rows of (replications, methods) into an array (methods, bins)."""
    # A simulated p-value such as 50/1000 must count as 0.05, however the division was rounded.
    bins = jnp.searchsorted(edges * (1 + 4 * jnp.finfo(edges.dtype).eps), pvalues, method="scan_unrolled")
    bins = jnp.where(pvalues >= 0, bins, edges.size)  # above 1 they land in that bin already
    return _count(bins, wanted, edges.size)


def count_whole(numbers: Array, wanted: Array, edges: int) -> Array:
    """The same for whole numbers, in as many bins as so many `edges` make. A negative one is in the last."""
    bins = jnp.searchsorted(WHOLE.astype(numbers.dtype), numbers, method="scan_unrolled")
    return _count(jnp.where(numbers >= 0, bins, edges), wanted, edges)


def _count(bins: Array, wanted: Array, edges: int) -> Array:
    columns = jnp.arange(bins.shape[1], dtype=bins.dtype)
    counts = jnp.zeros((columns.size, edges + 1), jnp.int32)
    return counts.at[columns[None], bins].add(wanted[:, None].astype(jnp.int32))


def median(counts: np.ndarray) -> float:
    """Of whole numbers, from their counts; the lower of two middle ones."""
    running = counts[: WHOLE.size].cumsum()
    return float(WHOLE[np.searchsorted(running, running[-1] / 2)]) if running[-1] else np.nan


def level_bin(edges: np.ndarray, level: float) -> int:
    """The last bin whose p-values are rejected at `level`."""
    nearest = int(abs(edges - level).argmin())
    if not np.isclose(edges[nearest], level, rtol=1e-12, atol=0):
        raise ValueError(
            f"this study was not counted at the level {level:g}; use the nearest, {edges[nearest]:g}, "
            "or start a new study at your level"
        )
    return nearest


def adjusted_power(counts: np.ndarray, null_counts: np.ndarray, level: float) -> tuple[float, float]:
    """The power when the threshold is moved until the size is `level`, and its standard error.

    Both arguments leave out the bin of failures. Inside a bin the threshold is interpolated, which is a
    test that rejects there at random and has exactly that size.
    """
    total, null_total = counts.sum(), null_counts.sum()
    if not (total and null_total):
        return np.nan, np.nan
    power = np.append(0, counts.cumsum()) / total
    size = np.append(0, null_counts.cumsum()) / null_total

    def power_at(target: float) -> float:
        above = min(int(np.searchsorted(size, target, side="right")), size.size - 1)
        return float(np.interp(target, size[above - 1 : above + 1], power[above - 1 : above + 1]))

    # The threshold is itself estimated; one standard error of the size each way shows what that adds.
    rate, slack = power_at(level), np.sqrt(level * (1 - level) / null_total)
    threshold_error = (power_at(min(level + slack, 1)) - power_at(max(level - slack, 0))) / 2
    return rate, float(np.sqrt(rate * (1 - rate) / total + threshold_error**2))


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

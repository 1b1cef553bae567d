"""From a study's counts to its tidy table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hetcp_jax.study.storage.checkpoint import Checkpoint
from hetcp_jax.study.storage.histogram import adjusted_power, level_bin

_RAW_COLUMNS = ("method", "measure", "alpha", "rate", "se", "rejections", "replications", "failed")
_ADJUSTED_COLUMNS = ("null_rate", "adjusted_rate", "adjusted_se")
RESULT_COLUMNS = _RAW_COLUMNS + _ADJUSTED_COLUMNS


def rates_table(checkpoint: Checkpoint, levels: Sequence[float]) -> pd.DataFrame:
    """A row for each cell, method and level, in the order of the design."""
    bins = {level: level_bin(checkpoint.edges, level) for level in levels}
    records = []
    for row in checkpoint.layout["rows"]:
        for name, column in checkpoint.layout["methods"]:
            counts = checkpoint.counts[row["cell"], column]
            null_counts = None if row["reference"] is None else checkpoint.counts[row["reference"], column]
            for level, last in bins.items():
                records.append({**row["labels"], "method": name, **_rates(counts, null_counts, level, last)})
    return pd.DataFrame(records)


def _rates(counts: np.ndarray, null_counts: np.ndarray | None, level: float, last: int) -> dict[str, Any]:
    rate, tested = _share(counts, last), counts[:-1].sum()
    values = (
        "size" if null_counts is None else "power",
        level,
        rate,
        np.sqrt(rate * (1 - rate) / max(tested, 1)),
        counts[: last + 1].sum(),
        counts.sum(),
        counts[-1],
    )
    record = dict(zip(_RAW_COLUMNS[1:], values, strict=True))
    if null_counts is not None and null_counts.any():
        adjusted = _share(null_counts, last), *adjusted_power(counts[:-1], null_counts[:-1], level)
        record |= zip(_ADJUSTED_COLUMNS, adjusted, strict=True)
    return record


def _share(counts: np.ndarray, last: int) -> float:
    """The share of rejections among the replications that did not fail."""
    tested = counts[:-1].sum()
    return counts[: last + 1].sum() / tested if tested else np.nan


def label_columns(rates: pd.DataFrame) -> list[str]:
    """The columns that name a cell: all before `method`."""
    return list(rates.columns[: rates.columns.get_loc("method")])

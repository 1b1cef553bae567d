"""Results as records of plain values, from which every output format is made."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from hetcp_jax.cli.data import Refusal
from hetcp_jax.cli.flags import Tuning
from hetcp_jax.problems import multiplicity
from hetcp_jax.results.result import Result
from hetcp_jax.times.axis import time_text

Record = dict[str, Any]
Key = tuple[str, str]  # a series and a method

# The library estimates these whatever the verdict, but they mean something only where the test rejects.
_OF_THE_CHANGE = (
    "change_index", "change_label", "interval_low", "interval_high", "mean_before", "mean_after"
)  # fmt: skip
_OF_SOME_CHANGES = ("sd_before", "sd_after", "median_before", "median_after", "level_shift")


def plain(value: Any) -> Any:
    """A value that JSON can hold: times become text, and what is not finite becomes None."""
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, int | str):
        return value
    return None if pd.isna(value) else time_text(value)


def rows_of(frame: pd.DataFrame) -> list[Record]:
    return [{key: plain(value) for key, value in row.items()} for row in frame.to_dict("records")]


def of_result(result: Result, names: list[str]) -> list[Record]:
    return [{"series": name} | row for name, row in zip(names, rows_of(result.to_frame()), strict=True)]


def require_tested(records: list[Record], names: list[str]) -> None:
    """Results with no verdict at all mean bad input. The library's warning has said why."""
    if all(record["status"] != "ok" for record in records):
        raise ValueError(f"none of the {len(names):,} series can be tested")


def periods(values: np.ndarray) -> list[float]:
    return [int(period) if period % 1 == 0 else period for period in values.tolist()]


def in_order(tested: list[Record], names: list[str], refused: dict[str, Refusal]) -> list[Record]:
    """A record for each of the `names`, which is blank for one that was refused."""
    found, blank = {record["series"]: record for record in tested}, dict.fromkeys(tested[0]) | {"nobs": 0}
    return [found.get(name) or blank | {"series": name, "status": refused[name].status} for name in names]


def completed(
    tested: list[Record], names: list[str], refused: dict[str, Refusal], tuning: Tuning
) -> list[Record]:
    """A record for every series and method, with its verdict, in the order in which they are shown."""
    blocks = []
    for method in tuning.methods:
        own = [record for record in tested if record["method"] == method]
        block = [record | {"method": method} for record in in_order(own, names, refused)]
        blocks.append([_judged(record, tuning.alpha) for record in adjusted(block, tuning.adjust)])
    return [record for block in (blocks if tuning.adjust else zip(*blocks, strict=True)) for record in block]


def adjusted(block: list[Record], adjust: str | None) -> list[Record]:
    """The records of one method with adjusted p-values, the strongest evidence first."""
    if adjust is None:
        return block
    pvalues, logs = (np.array([record[key] for record in block], float) for key in ("pvalue", "log_pvalue"))
    pvalues, raw = multiplicity.adjust(pvalues, adjust), pvalues
    return [block[i] | {"adjusted_pvalue": plain(pvalues[i])} for i in np.lexsort((logs, raw))]


def is_significant(record: Record, alpha: float) -> bool:
    deciding = "adjusted_pvalue" if "adjusted_pvalue" in record else "pvalue"
    return record["status"] == "ok" and record[deciding] <= alpha


def _judged(record: Record, alpha: float) -> Record:
    return record | {"reject": True} if is_significant(record, alpha) else _unchanged(record)


def _unchanged(record: Record) -> Record:
    blank = dict.fromkeys(name for name in _OF_THE_CHANGE + _OF_SOME_CHANGES if name in record)
    if record.get("coefficients"):
        shifts = dict.fromkeys(("shift", "shift_low", "shift_high"))
        blank["coefficients"] = {name: fields | shifts for name, fields in record["coefficients"].items()}
    return record | {"reject": False} | blank


def difference(record: Record) -> float | None:
    """Of the medians, or else of the means, if a change is reported."""
    measure = "median" if "median_before" in record else "mean"
    return record[f"{measure}_after"] - record[f"{measure}_before"] if record["reject"] else None


def with_percent(records: list[Record], size: Callable[[Record], float | None]) -> list[Record]:
    """Records of logarithms, with the `size` of each change as a percentage too."""
    sizes = np.array([size(record) for record in records], float)
    return [record | {"percent": plain(p)} for record, p in zip(records, 100 * np.expm1(sizes), strict=True)]


def shifts(result: Result) -> np.ndarray:
    """For each series, a number that is positive if what was tested rose."""
    return np.ravel(getattr(result, "shift", np.subtract(result.mean_after, result.mean_before)))


def without_changes(records: list[Record], unwanted: set[Key]) -> tuple[list[Record], list[bool]]:
    """The records with no change reported for the `unwanted` tests, and whether each has lost one."""
    lost = [record["reject"] and (record["series"], record["method"]) in unwanted for record in records]
    return [_unchanged(record) if gone else record for record, gone in zip(records, lost, strict=True)], lost

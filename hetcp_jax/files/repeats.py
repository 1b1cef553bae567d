"""Rows that share a time: several series in one table, or several readings of one."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from hetcp_jax.files.cells import CLOCK, DATE, NUMBER, TEXT, WHOLE, has
from hetcp_jax.files.grid import Grid
from hetcp_jax.files.layout import MIN_RUN
from hetcp_jax.files.names import Header
from hetcp_jax.text import Notes, counted, listed, quoted
from hetcp_jax.times import spellings
from hetcp_jax.times.axis import time_text

CHOICES = ("keep", "mean")

_MOST_LABELS = 30  # columns that are tried as labels; a table has its keys on the left
_CODE = re.compile(r"\S*\d\S*")
_MONTH_INITIALS = "jfmamjjasond" * 2
_PART_OF_A_PERIOD = re.compile(
    r"[qhsmw]\d\d?|[ap]\.?m\.?|[a-z]{1,2}[sd]t|[cew]et|gmt|utc|winter|spring|summer|autumn|fall"
    r"|morning|noon|afternoon|evening|day|night|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?"
)


def keys(*columns: np.ndarray | pd.Index) -> np.ndarray:
    """Number the distinct rows of `columns` in order of first appearance."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        own, distinct = pd.factorize(column.astype(object) if column.dtype.kind == "T" else column)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes


def _count(codes: np.ndarray) -> int:
    """The number of rows whose key occurred before."""
    return len(codes) - int(codes.max()) - 1


def report(
    codes: np.ndarray, times: pd.Index, head: Header, body: Grid, labels: list[int], notes: Notes
) -> None:
    """Warn of repeats, or refuse them if the columns `labels`, given as --by, would keep the rows apart."""
    second = int(np.argmax(pd.Index(codes).duplicated()))
    first = int(np.argmax(codes == codes[second]))
    place = (
        f"{time_text(times[first])} in {quoted(times.name)}, on {body.place(first)} and {body.place(second)}"
    )
    if labels:
        names = [head.names[j] for j in labels]
        raise ValueError(
            f"duplicate time {place}; the rows differ in {listed(names)}, so use "
            f"{' '.join(f'--by {quoted(name)}' for name in names)} to keep the series apart, "
            "or --repeats mean or --repeats keep to read them as one"
        )
    notes.doubt(
        f"kept {counted(_count(codes), 'row')} with a repeated time in the order of the file, "
        f"first {place}; --repeats mean averages them"
    )


def report_labels(head: Header, body: Grid, notes: Notes) -> None:
    """Without times, no repeat gives a long table away. A full column of repeated labels may.

    Several that each have as many rows are series. Others may as well be the phases of one.
    """
    for j in np.flatnonzero(has(body.kinds, TEXT).all(axis=0)).tolist():
        counts, name = np.bincount(keys(body.cells[:, j])), quoted(head.names[j])
        if not 1 < len(counts) <= len(body) / MIN_RUN:
            continue
        is_part = _divides_time(head.written[j], body.cells[:, j], body.kinds[:, j])
        if len(counts) > 2 and not np.ptp(counts) and not is_part:
            raise ValueError(
                f"{name} has {len(counts):,} labels with {counts[0]:,} rows each; use --by {name} to keep "
                "the series apart, or --no-time to read them as one"
            )
        notes.doubt(
            f"{name} repeats {len(counts):,} labels, and their rows were read as one series; "
            f"to keep them apart, use --by {name}"
        )
        return


def explaining_labels(codes: np.ndarray, head: Header, body: Grid, taken: Collection[int]) -> list[int]:
    """The fewest columns of labels that tell apart the rows with equal `codes`, if there are any."""
    whole = ((body.kinds & (NUMBER | WHOLE)) != NUMBER) & (body.kinds != 0)
    free = [
        j for j in np.flatnonzero(whole.all(axis=0) | has(body.kinds, TEXT).all(axis=0)) if j not in taken
    ]
    labels = {}
    for j in map(int, free[:_MOST_LABELS]):
        label = keys(body.cells[:, j])
        # Dates that come back at every time are labels: the vintage of a release, or a code such as 1.2.10.
        are_times = has(body.kinds[:, j], DATE).all() and label.max() >= np.bincount(codes).max()
        if are_times or _divides_time(head.written[j], body.cells[:, j], body.kinds[:, j]):
            codes = keys(codes, label)
        else:
            labels[j] = label
    # Any column may differ on a few repeats by chance.
    if _count(codes) < min(MIN_RUN, len(codes) / 4):
        return []
    # A publisher's key for the series would do, but names in words make a result that can be read.
    worded = {j: label for j, label in labels.items() if not _CODE.fullmatch(body.cells[0, j])}
    return _separating(codes, worded, body) or _separating(codes, labels, body)


def _separating(codes: np.ndarray, labels: dict[int, np.ndarray], body: Grid) -> list[int]:
    """Add the label that removes the most repeats until none is left. If some stay, choose nothing."""
    chosen, tolerated = [], _count(codes) // MIN_RUN  # each series may have a clock change of its own
    while _count(codes) > tolerated:
        # Remarks and measurements differ too, but they take more values than there are series.
        most = {False: np.bincount(codes).max(), True: len(codes) / 2}
        split = {
            j: keys(codes, label)
            for j, label in labels.items()
            if label.max() < most[bool(has(body.kinds[:, j], TEXT).any())]
        }
        best = min(split, key=lambda j: (_count(split[j]), labels[j].max()), default=None)
        if best is None or _count(split[best]) == _count(codes):
            return []
        chosen.append(best)
        codes = split[best]
    return sorted(chosen)


def _divides_time(name: str, cells: np.ndarray, kinds: np.ndarray) -> bool:
    """Whether a column says when, within the time of its row: a season, an hour, or summer time."""
    if spellings.divides_time(name) or has(kinds, CLOCK).all():
        return True
    labels = {cell.lower() for cell in cells.tolist()}
    # S1 and M2 are as often a sensor and a machine, so those need a name that speaks of time.
    if not spellings.names_time(name) and any(re.fullmatch(r"[smw]\d+", label) for label in labels):
        return False
    return all(
        _PART_OF_A_PERIOD.fullmatch(label)
        or spellings.month_number(label)
        or (len(label) > 2 and label in _MONTH_INITIALS)
        for label in labels
    )


def averaged(values: np.ndarray, codes: np.ndarray, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the values that are present for each code, and the first row of each."""
    notes.add(f"averaged the rows that share a time, which made {len(codes):,} into {codes.max() + 1:,}")
    return pd.DataFrame(values).groupby(codes).mean().to_numpy(), np.unique(codes, return_index=True)[1]

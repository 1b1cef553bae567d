"""Putting rows in the order of their times."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hetcp_jax.times import counters, spellings
from hetcp_jax.times.axis import TimeAxis
from hetcp_jax.times.stamps import LIKELY_YEARS

# Unix times from 1989 to 2039, in seconds down to nanoseconds.
_UNIX = [(6e8 * unit, 2.2e9 * unit) for unit in (1, 1e3, 1e6, 1e9)]


class Order(NamedTuple):
    rows: np.ndarray
    was: str | None  # how they stood, unless in time order


def in_order(axis: TimeAxis, groups: np.ndarray) -> Order:
    """The rows by group and then by time. Rows that share a time stay as they were recorded.

    A row without a time keeps its place if the others run one way, and otherwise comes last.
    """
    given = np.argsort(groups, kind="stable")
    if _runs_forward(axis[given], groups[given]):
        return Order(given, None)
    newest_first = len(groups) - 1 - np.argsort(groups[::-1], kind="stable")
    if _runs_forward(axis[newest_first], groups[newest_first]):
        return Order(newest_first, "newest first")
    ranks = pd.factorize(axis.times, sort=True, use_na_sentinel=False)[0]
    return Order(np.lexsort((ranks, groups)), "out of order")


def _runs_forward(axis: TimeAxis, groups: np.ndarray) -> bool:
    """But for the hour that is told twice at the end of summer time."""
    if axis.stamps.hasnans:
        axis, groups = axis[axis.stamps.notna()], groups[axis.stamps.notna()]
    times = axis.times
    back = 1 + np.flatnonzero((times[1:] < times[:-1]) & (groups[1:] == groups[:-1]))
    if not len(back) or axis.kind != "dates" or axis.frequency or axis.zone is not None:
        return not len(back)
    if (times[back - 1] - times[back] > pd.Timedelta(hours=1)).any():
        return False
    rows = pd.DataFrame({"time": times, "day": times.normalize(), "group": groups})
    return bool(
        rows.duplicated().to_numpy()[back].all() and not rows.iloc[back].duplicated(["day", "group"]).any()
    )


def tells_time(axis: TimeAxis, groups: np.ndarray | None = None) -> bool:
    """Whether labels say what came first, though the user has not called them the time.

    Row numbers do not: they are out of order just when a table has been sorted by its dates. Nor does a count
    that starts again, such as a month without its year.
    """
    if axis.kind != "numbers":
        return axis.is_dated
    numbers, name = axis.stamps.dropna(), axis.labels.name
    if name is not None and not spellings.names_time(str(name)):
        return False
    if any(counters.within(numbers, bounds) for bounds in (LIKELY_YEARS, *_UNIX)):
        return True
    once = (
        not pd.DataFrame({"time": axis.stamps, "group": 0 if groups is None else groups}).duplicated().any()
    )
    return once and (name is not None or numbers.dtype.kind == "f")


def time_order(axis: TimeAxis | None, chosen: bool = False) -> Order | None:
    """None if one series is to stay as it stands. An axis that the user has `chosen` is always the time."""
    if (
        axis is None
        or axis.kind == "labels"
        or (axis.stamps if axis.frequency else axis.times).is_monotonic_increasing
    ):
        return None
    order = in_order(axis, np.zeros(len(axis), int)) if chosen or tells_time(axis) else None
    return order if order and order.was else None

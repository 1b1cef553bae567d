"""A known date as the user gave it, placed in each series of a batch."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hetcp_jax.core.changes.search import SHORTEST_REGIME
from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.timed import Clocks
from hetcp_jax.text import counted, warn
from hetcp_jax.times.axis import TimeAxis, time_text
from hetcp_jax.times.window import first_from, is_among


def _position(axis: TimeAxis, at: Any) -> int:
    """Of the first row that the change affects. It may lie beyond either end."""
    if isinstance(at, bool | np.bool_) or pd.isna(at):
        raise ValueError(f"at is {at!r}; give the position or the time of the first value after the change")
    if not isinstance(at, numbers.Integral):
        return first_from(axis, at, "at")
    labels, timed = axis.labels, is_among(axis, int(at))
    if not 0 <= int(at) < len(labels):
        return first_from(axis, at, "at") if timed else int(at)
    if timed and labels[int(at)] != at:
        warn(
            f"at={at} is taken for a position ({time_text(labels[int(at)])}); for the time, pass at='{at}'",
        )
    return int(at)


def _by_name(batch: Batch, at: Any) -> Any:
    """A dict, or a Series whose index names the series, as a date for each of them in turn."""
    if not isinstance(at, Mapping | pd.Series) or not batch.shape:
        return at
    for names in (batch.frame_index(), batch.source.groups):
        if names is not None and all(name in at for name in names):
            return np.fromiter((at[name] for name in names), object).reshape(batch.shape)
    if isinstance(at, Mapping) or (batch.source.groups is not None and not TimeAxis(at.index).counts_rows):
        row = next(row for row, name in enumerate(batch.frame_index()) if name not in at)
        raise ValueError(f"at has no date for {batch.title(row)}")
    return at


def _positions(batch: Batch, at: Any) -> np.ndarray:
    each = np.asarray(at, object if isinstance(at, list | tuple) else None) if np.ndim(at) else None
    if each is not None and each.shape != batch.shape:
        raise ValueError(
            f"at has the shape {each.shape}, and the batch {batch.shape}; give one date, or one a series"
        )
    at = at.item() if getattr(at, "shape", None) == () and at.dtype.kind in "iuf" else at
    dates = [at] * len(batch.axes) if each is None else list(each.flat)
    positions = np.zeros(len(dates), np.int64)
    for row, date in enumerate(dates):
        positions[row] = _position(batch.axis(row), date)
    return np.broadcast_to(positions, batch.count)


def _refuse_one_sided(dates: "Dates", at: Any) -> None:
    """Raise unless some series has values enough on both sides."""
    data, before = dates.clocks.data, dates.counts[0]
    fewer = np.minimum(before, data.nobs - before)
    if fewer.max() >= SHORTEST_REGIME:
        return
    row = int(np.argmax(fewer + (data.nobs > 0)))
    labels, title, position = data.batch.labels(row), data.batch.title(row), dates.positions[row]
    date = time_text(np.ravel(at)[row] if np.ndim(at) else at)
    if not 0 < position < len(labels):
        span = f"runs from {time_text(labels[0])} to {time_text(labels[-1])}"
        start = ", or at its start" * int(position == 0)
        raise ValueError(f"the date {date} lies outside {title}{start}: it {span}, in {len(labels):,} rows")
    side = f"before {date}" if before[row] == fewer[row] else f"from {date} on"
    raise ValueError(
        f"{title} has {counted(int(fewer[row]), 'value')} {side}; at least {SHORTEST_REGIME} are needed on "
        "each side of the date"
    )


@dataclass(frozen=True, eq=False)
class Dates:
    """Where the change lies in each series."""

    clocks: Clocks
    positions: np.ndarray  # of its first row, counted in the input with its gaps

    @classmethod
    def of(cls, clocks: Clocks, at: Any) -> "Dates":
        at = _by_name(clocks.data.batch, at)
        dates = cls(clocks, _positions(clocks.data.batch, at))
        _refuse_one_sided(dates, at)
        return dates

    @cached_property
    def counts(self) -> tuple[np.ndarray, np.ndarray]:
        """The number of values before it, and the position of the first one after."""

        def block(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            present = self.clocks.data.read(rows)[2]
            later = np.arange(present.shape[1]) >= self.positions[rows, None]
            return (present & ~later).sum(1), (present & later).argmax(1)

        before, first = zip(*self.clocks.data.over_blocks(block), strict=True)
        return np.concatenate(before), np.concatenate(first)

    def leads(self, rows: np.ndarray) -> np.ndarray:
        """The time from the change to the first value after it."""
        firsts, changes, leads = self.counts[1][rows], self.positions[rows], np.zeros(len(rows))
        for at in np.flatnonzero(firsts > changes):
            times, first, change = self.clocks.times(rows[at]), firsts[at], changes[at]
            leads[at] = times[first] - times[change]
        return leads

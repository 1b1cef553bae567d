"""Which values of an update are new. Where there are times, those decide."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from hetcp_jax.api.monitoring.log import Log
from hetcp_jax.inputs.batch import Batch
from hetcp_jax.plots.labels import format_label


class Arrivals(NamedTuple):
    """It never changes, so an update that is refused leaves no trace."""

    history: Batch
    newest: np.ndarray  # for each stream the instant of its latest value; NaN if it goes by position

    @classmethod
    def of(cls, history: Batch) -> "Arrivals":
        """Times that repeat in a history do not name one value, so such a stream goes by position."""
        each = [None if axis is None else axis.instants for axis in history.axes]
        newest = [at[-1] if at is not None and np.all(np.diff(at) > 0) else np.nan for at in each]
        return cls(history, np.broadcast_to(newest, history.count))

    def admit(self, update: Batch, log: Log) -> tuple["Arrivals", Batch]:
        """The values that come after all so far, in order of time."""
        if all(axis is None for axis in update.axes):
            return self, update
        count, newest = self.history.count, self.newest.copy()
        values, axes, rows_kept, stale = update.rows(np.arange(count)), [], [], []
        shared = len(update.axes) == len(self.history.axes) == len(np.unique(newest)) == 1
        for rows in [np.arange(count)] if shared else np.arange(count)[:, None]:
            row = int(rows[0])
            axis, like, latest = update.own_axis(row), self.history.own_axis(row), newest[row]
            kept = np.arange(update.lengths[row])
            if axis is not None and like is not None:
                times = axis.instants if axis.kind == like.kind else None
                if times is not None and not np.isnan(latest):
                    kept = np.unique(times, return_index=True)[1]
                    kept = kept[times[kept] > latest]
                    old, newest[rows] = np.setdiff1d(np.arange(len(times)), kept), max(times.max(), latest)
                    stale.append((rows, axis.labels[old], times[old], values[np.ix_(rows, old)]))
            axes.append(None if axis is None else axis[kept])
            rows_kept.append(values[np.ix_(rows, kept)])
        data = (
            rows_kept[0].reshape(*update.shape, rows_kept[0].shape[1])
            if shared
            else [r[0] for r in rows_kept]
        )
        fresh = Batch(data, update.shape, axes=axes)
        if stale := [group for group in stale if group[2].size]:
            _warn_unless_repeated(stale, log.extended(fresh, None), self.history)
        return self._replace(newest=newest), fresh


def _warn_unless_repeated(
    stale: list[tuple[np.ndarray, pd.Index, np.ndarray, np.ndarray]], log: Log, history: Batch
) -> None:
    """Each group has some streams, and the labels, instants and values that came too late for them."""
    count, first = 0, ""
    for rows, labels, times, values in stale:
        known, earlier = log.values_at(rows, times)
        skipped = np.argwhere((values != earlier) & ~np.isnan(values))
        count += len(skipped)
        if len(skipped) and not first:
            row, at = skipped[0]
            what = f"revises {earlier[row, at]:.12g}" if known[at] else "is from the past"
            first = (
                f"{history.title(rows[row])} at {format_label(labels[at])}, {values[row, at]:.12g}, {what}"
            )
    if count:
        more = f", as were {count - 1:,} more" if count > 1 else ""
        warnings.warn(
            f"the value of {first}; it was skipped{more}, since a monitor cannot go back", stacklevel=4
        )

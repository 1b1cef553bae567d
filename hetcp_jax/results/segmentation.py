"""The result of `segment`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hetcp_jax.core.changes.search import Changes
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.plots import require_matplotlib
from hetcp_jax.plots.labels import shorten
from hetcp_jax.results.segment_summary import segments_summary, segments_verdict
from hetcp_jax.results.types import Flags, Integers, Strings
from hetcp_jax.results.wording import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Segmentation:
    """The changes in the mean of a series, in time order, and the segments between them.

    For a batch, each attribute but `alpha` is an array of the batch's shape, so that `change_indices[i]`
    holds the changes of series i. Where `status` is not "ok" there are neither changes nor segments.
    """

    alpha: float
    status: Strings
    _rows: tuple[Changes, ...]
    _data: Observations

    def _shaped(self, values: Any) -> Any:
        return np.array(values).reshape(self._data.batch.shape)[()]

    def _each(self, read: Callable[[int, Changes], np.ndarray]) -> Any:
        arrays = (read(row, found).copy() for row, found in enumerate(self._rows))
        return self._shaped(np.fromiter(arrays, object, len(self._rows)))

    def _labels(self, row: int, positions: np.ndarray) -> np.ndarray:
        return self._data.batch.labels(row)[positions.ravel()].to_numpy(object).reshape(positions.shape)

    @property
    def change_indices(self) -> np.ndarray:
        """The first position of each new segment, counted in the input with its gaps, as for `np.split`."""
        return self._each(lambda _, found: found.indices)

    @property
    def change_intervals(self) -> np.ndarray:
        """A 95% confidence interval for each of `change_indices`: rows of (low, high), both included."""
        return self._each(lambda _, found: found.intervals)

    @property
    def change_labels(self) -> np.ndarray:
        """The index labels of `change_indices`."""
        return self._each(lambda row, found: self._labels(row, found.indices))

    @property
    def interval_labels(self) -> np.ndarray:
        """The index labels of the ends of `change_intervals`."""
        return self._each(lambda row, found: self._labels(row, found.intervals))

    @property
    def means(self) -> np.ndarray:
        """The mean of each segment: one more than there are changes."""
        return self._each(lambda _, found: found.means)

    @property
    def nchanges(self) -> Integers:
        """The number of changes; -1 where `status` is not "ok"."""
        return self._shaped([len(found.means) - 1 for found in self._rows])

    @property
    def nobs(self) -> Integers:
        """The number of values used."""
        return self._shaped(self._data.nobs)

    @property
    def ndropped(self) -> Integers:
        """The number of missing values left out."""
        return self._shaped(self._data.lengths - self._data.nobs)

    @property
    def random_walk(self) -> Flags:
        """Whether what the segments leave looks like a random walk. Then segment the differences instead."""
        return self._shaped([found.random_walk for found in self._rows])

    def to_frame(self) -> pd.DataFrame:
        """A row per segment, indexed by its number, and in a batch first by its series.

        A segment is `x[start:stop]`, has `nobs` values, and runs from the label `first` to `last`.
        `interval_low` and `interval_high` are labels that bound the change which began it.
        """
        records = [record for row in range(len(self._rows)) for record in self._records(row)]
        names = ["segment", "start", "stop", "first", "last", "nobs", "mean", "interval_low", "interval_high"]
        frame = pd.DataFrame(records, columns=names, dtype=object)
        # Inference would turn whole-number labels beside a missing one into floats.
        frame[names[:-2]] = frame[names[:-2]].infer_objects()
        if not self._data.batch.shape:
            return frame.set_index("segment")
        series = self._data.batch.frame_index().to_flat_index().rename("series")
        return frame.set_index([series.repeat([len(found.means) for found in self._rows]), "segment"])

    def _records(self, row: int) -> list[tuple[Any, ...]]:
        found = self._rows[row]
        if not found.means.size:
            return []
        starts, stops = np.append(0, found.indices), np.append(found.indices, self._data.lengths[row])
        ends = self._labels(row, starts), self._labels(row, stops - 1)
        bounds = ([None, *side] for side in self._labels(row, found.intervals).T)
        return list(
            zip(range(len(starts)), starts, stops, *ends, found.sizes, found.means, *bounds, strict=True)
        )

    def plot(self) -> "Figure":
        """Draw the series with the mean of each segment and the interval of each change."""
        require_matplotlib()
        from hetcp_jax.results import segment_pictures

        title = segments_verdict(self._data, self._rows, np.ravel(self.status), self.alpha, shorten)
        return segment_pictures.of_segments(self._data, self._rows, title)

    def _summary(self) -> Summary:
        return segments_summary(self._data, self._rows, np.ravel(self.status), self.alpha)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

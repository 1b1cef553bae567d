"""Values that only some series of a batch have, or that many share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Sheet(NamedTuple):
    """A value for each time, gaps included."""

    places: np.ndarray  # for each series its row of the `values`, or -1
    values: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, count: int) -> "Sheet":
        """One row for all of `count` series, or one for each."""
        return cls(np.arange(count) % len(values), values)

    @classmethod
    def at(cls, rows: np.ndarray, values: np.ndarray, count: int) -> "Sheet":
        places = np.full(count, -1)
        places[rows] = np.arange(len(rows))
        return cls(places, values)

    def subset(self, rows: np.ndarray) -> "Sheet":
        return self._replace(places=self.places[rows])

    def own(self, rows: np.ndarray, width: int) -> tuple[tuple[np.ndarray, slice], np.ndarray]:
        """Where it has values in an array of these rows and this width, and those values."""
        places, width = self.places[rows], min(width, self.values.shape[1])
        hit = np.flatnonzero(places >= 0)
        return (hit, slice(width)), self.values[places[hit], :width]


def product(sheets: Sequence[Sheet], rows: np.ndarray, width: int, dtype: type = float) -> np.ndarray:
    """For these rows, where a series that a sheet lacks has ones."""
    out: np.ndarray = np.ones((len(rows), width), dtype)
    for sheet in sheets:
        where, values = sheet.own(rows, width)
        out[where] *= values
    return out

"""The form in which every question gets its input: values, names and time axes, read a few rows at a time."""

import math
import numbers
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from hetcp_jax.inputs.sheets import Sheet
from hetcp_jax.text import listed
from hetcp_jax.times.axis import TimeAxis


class Cube(NamedTuple):
    """The named dimensions of an input."""

    dims: tuple[Hashable, ...]  # those that count the series
    indexes: tuple[pd.Index | None, ...]  # their labels
    time: Hashable
    coords: Any  # handed back in maps


class Arrangement(NamedTuple):
    """How the rows of the input became series. Regressors and updates are read in the same way."""

    rows: pd.Index | None = None  # the index of a table, whichever of its columns was the time
    places: list[np.ndarray] | None = None  # of the values of each series or of all, unless in order
    was: str | None = None  # "newest first" or "out of order", if the rows were put in time order
    groups: pd.Index | None = None  # of each series of a long table
    dim: Hashable | None = None

    @property
    def by(self) -> tuple[Hashable, ...]:
        return () if self.groups is None else tuple(self.groups.names)


def _is_run(rows: np.ndarray) -> bool:
    return rows.size > 0 and bool((np.diff(rows) == 1).all())


@dataclass(frozen=True, eq=False)
class Batch:
    """One series (`shape == ()`) or many. Rows count through `shape` in C order."""

    data: np.ndarray | jax.Array | list[np.ndarray]  # time last, or one array per series
    shape: tuple[int, ...]
    names: pd.Index | None = None
    axes: Sequence[TimeAxis | None] = (None,)  # one shared by all rows, or one per row
    borrowed: bool = False  # whether the user can still change `data`
    cube: Cube | None = None
    patches: tuple[Sheet, ...] = ()  # they stand in for some rows of `data`, and later ones for earlier ones
    along: tuple[int, ...] = (-1,)  # the axis of the input along which time ran, and any other it may take
    source: Arrangement = Arrangement()

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def lengths(self) -> np.ndarray:
        """The length of each series, gaps included."""
        if isinstance(self.data, list):
            return np.array([len(values) for values in self.data])
        return np.broadcast_to(self.data.shape[-1], self.count)

    def rows(self, which: np.ndarray) -> np.ndarray:
        """A new float64 array of these rows, where NaN pads the shorter ones."""
        return np.require(self.view(which), requirements="W")  # only a shared view is read-only

    def view(self, which: np.ndarray) -> np.ndarray:
        """The same for reading only, which may need no copy."""
        return np.asarray(self.stored_rows(which), np.float64, order="C")

    def stored_rows(self, which: np.ndarray) -> Any:
        """These rows, for reading only: in the dtype and on the device of the data, or float64 if patched."""
        if not self.patches:
            return self._own_rows(which)
        places = self.patches[-1].places[which]
        if isinstance(self.data, np.ndarray) and places.min(initial=0) >= 0:
            return self.patches[-1].values[places]
        with jax.enable_x64(True):
            values = self._own_rows(which).astype(np.float64)
            for where, own in (patch.own(which, values.shape[1]) for patch in self.patches):
                if isinstance(values, jax.Array):
                    values = values.at[where].set(own)
                else:
                    values[where] = own
        return values

    def _own_rows(self, which: np.ndarray) -> Any:
        if isinstance(self.data, list):
            chosen = [self.data[row] for row in which]
            out = np.full((len(chosen), max(map(len, chosen))), np.nan)
            for row, values in zip(out, chosen, strict=True):
                row[: len(values)] = values
            return out
        if isinstance(self.data, np.ndarray) and self.data.ndim == 2 and _is_run(which):
            view = self.data[which[0] : which[-1] + 1]
            view.flags.writeable = False
            return view
        with jax.enable_x64(True):
            return self.data[np.unravel_index(which, self.shape)] if self.shape else self.data[None][which]

    def subset(self, which: np.ndarray) -> "Batch":
        """A copy of these rows, with their labels and names."""
        data: Any = self.rows(which)
        if isinstance(self.data, list):
            data = [row[:length] for row, length in zip(data, self.lengths[which], strict=True)]
        axes = self.axes if len(self.axes) == 1 else [self.axes[row] for row in which]
        return Batch(data, which.shape, pd.Index(which) if self.names is None else self.names[which], axes)

    def only(self, row: int) -> "Batch":
        """A copy of one series, as if it had come alone."""
        names = self.frame_index()[row : row + 1].to_flat_index()
        values, source = self.rows(np.array([row]))[0, : self.lengths[row]], Arrangement(was=self.source.was)
        return Batch(values, (), names, [self.own_axis(row)], source=source)

    def row_of(self, key: Any) -> int:
        """Of the series with this name, or else at this position."""
        if not self.shape:
            raise TypeError("this is the result of one series, and holds no others")
        names = self.frame_index().to_flat_index()
        found = [row for row, name in enumerate(names) if name == key] if isinstance(key, Hashable) else []
        if len(found) > 1:
            raise KeyError(f"{len(found)} series are called {key!r}; give the position of one")
        if found:
            return found[0]
        place = key if isinstance(key, tuple) else (key,)
        if not all(isinstance(at, numbers.Integral) for at in place) or len(place) not in (
            1,
            len(self.shape),
        ):
            raise KeyError(f"there is no series {key!r}; the names are {listed(names.tolist())}")
        rows = np.arange(self.count)
        return int(rows.reshape(self.shape if len(place) > 1 else -1)[place])

    def own_axis(self, row: int) -> TimeAxis | None:
        """The time axis of a series, if it came with one."""
        return self.axes[row if len(self.axes) > 1 else 0]

    def axis(self, row: int) -> TimeAxis:
        """The same, or else its positions."""
        if (axis := self.own_axis(row)) is not None:
            return axis
        length = len(self.data[row]) if isinstance(self.data, list) else self.data.shape[-1]
        return TimeAxis(pd.RangeIndex(length))

    def labels(self, row: int) -> pd.Index:
        return self.axis(row).labels

    def labels_at(self, rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """The label of each of these series at its position, or None beyond its ends."""
        labels = np.full(len(rows), None, object)
        inside = np.flatnonzero((positions >= 0) & (positions < self.lengths[rows]))
        for some in [inside] if len(self.axes) == 1 and inside.size else inside[:, None]:
            labels[some] = self.labels(int(rows[some[0]]))[positions[some]].to_numpy(object)
        return labels

    def title(self, row: int) -> str:
        """How messages refer to a series."""
        if self.names is not None:
            return f"series {self.names[row : row + 1].tolist()[0]!r}"
        if not self.shape:
            return "the series"
        return "series " + ", ".join(str(i) for i in np.unravel_index(row, self.shape))

    def frame_index(self) -> pd.Index:
        """The index of a table with a row per series."""
        if self.names is not None:
            return self.names if self.names.nlevels > 1 else self.names.rename("series")
        if len(self.shape) > 1:
            return pd.MultiIndex.from_product([range(size) for size in self.shape])
        return pd.RangeIndex(self.count, name="series")

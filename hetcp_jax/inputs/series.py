"""Whatever the user passed, as a batch of rows that are read a few at a time."""

import math
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from hetcp_jax.options import TRACED_MESSAGE

# A result reads its input again for dates, critical values and plots. Up to this size it keeps its own copy.
_COPY_BYTES = 32 * 2**20


@dataclass(frozen=True, eq=False)
class Batch:
    """One series (`shape == ()`) or many. Rows count through `shape` in C order."""

    data: np.ndarray | list[np.ndarray]  # time last, or one array per series
    shape: tuple[int, ...]
    names: pd.Index | None = None
    indexes: Sequence[pd.Index | None] = (None,)  # one shared by all rows, or one per row
    borrowed: bool = False  # whether the user can still change `data`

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
        if isinstance(self.data, list):
            chosen = [self.data[row] for row in which]
            out = np.full((len(chosen), max(map(len, chosen))), np.nan)
            for row, values in zip(out, chosen, strict=True):
                row[: len(values)] = values
            return out
        taken = self.data[np.unravel_index(which, self.shape)] if self.shape else self.data[None][which]
        return np.ascontiguousarray(taken, np.float64)

    def labels(self, row: int) -> pd.Index:
        """The user's index of a series, or its positions."""
        index = self.indexes[row if len(self.indexes) > 1 else 0]
        if index is not None:
            return index
        return pd.RangeIndex(len(self.data[row]) if isinstance(self.data, list) else self.data.shape[-1])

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


def as_numbers(x: Any, what: str) -> np.ndarray:
    """`x` as a real array with NaN for what is missing. Numeric arrays are not copied."""
    if isinstance(x, pd.DataFrame):
        if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in set(x.dtypes)):
            return x.to_numpy(np.float64)
        return np.column_stack([as_numbers(column, f"column {name!r}") for name, column in x.items()])
    if isinstance(x, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(x), np.nan, as_numbers(x.data, what))
    try:
        values = np.asarray(x)
    except jax.errors.TracerArrayConversionError:
        raise TypeError(TRACED_MESSAGE) from None
    except ValueError as error:
        raise ValueError(f"{what} is not a rectangular array of numbers: {error}") from None
    if values.dtype.kind in "fiub":
        return values
    if values.dtype.kind in "cMm":
        advice = "pass the real part" if values.dtype.kind == "c" else "make the times the index"
        raise ValueError(f"{what} has dtype {values.dtype}, but real numbers are needed; {advice}")
    values = values.astype(object)
    values[pd.isna(values)] = np.nan
    try:
        return values.astype(np.float64)
    except (TypeError, ValueError):
        culprit = next(value for value in values.flat if not _is_number(value))
        raise ValueError(f"{what} holds {culprit!r}, which is not a number") from None


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def _time_index(x: Any) -> pd.Index | None:
    if not isinstance(x, pd.Series | pd.DataFrame):
        return None
    if isinstance(x.index, pd.DatetimeIndex | pd.PeriodIndex) and not x.index.is_monotonic_increasing:
        warnings.warn(
            "the index is not in time order, and values are tested in the order given; "
            "call sort_index() first unless that is intended",
            stacklevel=5,
        )
    return x.index


def _separate_series(series: Sequence[Any], names: list[Hashable] | None) -> Batch:
    arrays = []
    for name, x in zip(names or range(len(series)), series, strict=True):
        values = as_numbers(x, f"series {name!r}")
        if values.ndim != 1:
            raise ValueError(f"series {name!r} has shape {values.shape}, but must have one dimension")
        arrays.append(values.astype(np.float64))
    indexes = [_time_index(x) for x in series]
    return Batch(arrays, (len(arrays),), None if names is None else pd.Index(names), indexes)


def _is_list_of_series(x: Any) -> bool:
    if not isinstance(x, list | tuple) or not all(hasattr(item, "__len__") for item in x):
        return False
    if any(isinstance(item, str) or getattr(item, "ndim", 1) != 1 for item in x):
        return False
    return any(isinstance(item, pd.Series) or len(item) != len(x[0]) for item in x)


def _as_array_batch(x: Any, axis: int) -> Batch:
    name = getattr(x, "name", None) if isinstance(x, pd.Series) else None
    values = as_numbers(x, "the series" if name is None else f"series {name!r}")
    if values.ndim == 0:
        raise ValueError(f"a series is needed, not the single value {x!r}")
    if isinstance(x, pd.DataFrame):
        if axis not in (-1, 0):
            raise ValueError("a DataFrame holds one series per column; transpose it instead of giving axis")
        axis, names = 0, x.columns
    else:
        names = None if name is None else pd.Index([name], tupleize_cols=False)
    values = np.moveaxis(values, axis, -1)
    borrowed = values.nbytes > _COPY_BYTES
    return Batch(values if borrowed else values.copy(), values.shape[:-1], names, [_time_index(x)], borrowed)


def as_batch(x: Any, axis: int = -1) -> Batch:
    """Take a list, an array, a pandas object, or a dict or list of series with their own lengths."""
    if isinstance(x, Mapping):
        batch = _separate_series(list(x.values()), list(x))
    elif _is_list_of_series(x):
        names = [getattr(item, "name", None) for item in x]
        batch = _separate_series(x, None if None in names else names)
    else:
        batch = _as_array_batch(x, axis)
    if batch.count == 0:
        raise ValueError("the batch holds no series")
    return batch

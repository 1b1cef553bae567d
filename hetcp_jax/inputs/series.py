"""Whatever the user passed, as a batch of rows that are read a few at a time."""

import math
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from hetcp_jax.inputs import clock, disk
from hetcp_jax.inputs.libraries import (
    Cube,
    check_dataset,
    from_polars,
    is_data_array,
    is_polars_frame,
    series_names,
)
from hetcp_jax.options import TRACED_MESSAGE
from hetcp_jax.runtime.devices import is_on_accelerator

# A result reads its input again for dates, critical values and plots. Up to this size it keeps its own copy.
_COPY_BYTES = 32 * 2**20
# Few people test series with fewer values than this, and many hold that few series as columns.
_VERY_SHORT = 20


@dataclass(frozen=True, eq=False)
class Batch:
    """One series (`shape == ()`) or many. Rows count through `shape` in C order."""

    data: np.ndarray | jax.Array | list[np.ndarray]  # time last, or one array per series
    shape: tuple[int, ...]
    names: pd.Index | None = None
    indexes: Sequence[pd.Index | None] = (None,)  # one shared by all rows, or one per row
    borrowed: bool = False  # whether the user can still change `data`
    cube: Cube | None = None  # the coordinates, if the input was a DataArray
    # Rows of values that stand in for some of `data`: which one for each series or else -1, and those rows.
    patch: tuple[np.ndarray, np.ndarray] | None = None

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
        return np.require(np.asarray(self.stored_rows(which)), np.float64, ["C", "W"])

    def stored_rows(self, which: np.ndarray) -> Any:
        """A new array of these rows, in the dtype and on the device of the data, or float64 if patched."""
        if self.patch is None:
            return self._own_rows(which)
        places, patches = self.patch[0][which], self.patch[1]
        if isinstance(self.data, np.ndarray) and places.min(initial=0) >= 0:
            return patches[places]
        values = self._own_rows(which)
        hit, width = np.flatnonzero(places >= 0), min(values.shape[1], patches.shape[1])
        if isinstance(values, jax.Array):
            with jax.enable_x64(True):
                return values.astype(np.float64).at[hit, :width].set(patches[places[hit], :width])
        values = values.astype(np.float64, copy=False)
        values[hit, :width] = patches[places[hit], :width]
        return values

    def _own_rows(self, which: np.ndarray) -> Any:
        if isinstance(self.data, list):
            chosen = [self.data[row] for row in which]
            out = np.full((len(chosen), max(map(len, chosen))), np.nan)
            for row, values in zip(out, chosen, strict=True):
                row[: len(values)] = values
            return out
        with jax.enable_x64(True):
            return self.data[np.unravel_index(which, self.shape)] if self.shape else self.data[None][which]

    def subset(self, which: np.ndarray) -> "Batch":
        """A copy of these rows, with their labels and names."""
        data: Any = self.rows(which)
        if isinstance(self.data, list):
            data = [row[:length] for row, length in zip(data, self.lengths[which], strict=True)]
        indexes = self.indexes if len(self.indexes) == 1 else [self.indexes[row] for row in which]
        return Batch(data, which.shape, pd.Index(which) if self.names is None else self.names[which], indexes)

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
    if is_data_array(x):
        index = x.indexes.get(x.dims[-1])
    else:
        index = x.index if isinstance(x, pd.Series | pd.DataFrame) else None
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or index.is_monotonic_increasing:
        return index
    if not clock.went_back(index, 1 + np.flatnonzero(index[1:] < index[:-1])):
        advice = f"sortby({x.dims[-1]!r})" if is_data_array(x) else "sort_index()"
        warnings.warn(
            "the index is not in time order, and values are tested in the order given; "
            f"call {advice} first unless that is intended",
            stacklevel=5,
        )
    return index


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
    stays = (is_on_accelerator(x) and x.dtype.kind in "fiub") or disk.is_lazy(x)
    values = x if stays else as_numbers(x, "the series" if name is None else f"series {name!r}")
    if values.ndim == 0:
        raise ValueError(f"a series is needed, not the single value {x!r}")
    if isinstance(x, pd.DataFrame):
        if axis not in (-1, 0):
            raise ValueError("a DataFrame holds one series per column; transpose it instead of giving axis")
        axis, names = 0, x.columns
    else:
        names = None if name is None else pd.Index([name], tupleize_cols=False)
    if axis == -1 and values.ndim > 1 and 0 < values.shape[-1] < min(_VERY_SHORT, len(values)):
        warnings.warn(
            f"an array of shape {values.shape} is read as {math.prod(values.shape[:-1]):,} series of length "
            f"{values.shape[-1]}; if time runs down its rows, pass axis=0; "
            f"axis={values.ndim - 1} confirms this reading",
            stacklevel=4,
        )
    return _of_array(np.moveaxis(values, axis, -1), names, _time_index(x))


def _as_cube_batch(x: Any, axis: int, dim: Hashable | None) -> Batch:
    cube = Cube.of(x, axis, dim)
    x = x.transpose(*cube.dims, cube.time)
    values = x.data if x.chunks is not None and disk.is_lazy(x.data) else as_numbers(x, "the array")
    return _of_array(values, series_names(x, cube), _time_index(x), cube)


def _of_array(values: Any, names: pd.Index | None, index: pd.Index | None, cube: Cube | None = None) -> Batch:
    if isinstance(values, jax.Array):  # nobody can change it
        return Batch(values, values.shape[:-1])
    borrowed = values.nbytes > _COPY_BYTES
    if disk.is_lazy(values):
        values = disk.spilled(values) if borrowed else np.asarray(values)
        return Batch(values, values.shape[:-1], names, [index], False, cube)
    return Batch(values if borrowed else values.copy(), values.shape[:-1], names, [index], borrowed, cube)


def as_batch(x: Any, axis: int = -1, dim: Hashable | None = None) -> Batch:
    """Take a list, an array, an object of pandas, polars or xarray, or a dict or list of series."""
    if is_polars_frame(x):
        x, dim = from_polars(x, dim), None
    x = from_polars(x)
    if is_data_array(x) and x.ndim:
        batch = _as_cube_batch(x, axis, dim)
    elif dim is not None:
        raise ValueError(
            f"dim={dim!r} names a dimension of an xarray DataArray, but the input is a {type(x).__name__}; "
            "pass one variable of a Dataset, or use axis for an array"
        )
    elif isinstance(x, Mapping):
        check_dataset(x)
        batch = _separate_series(list(x.values()), list(x))
    elif _is_list_of_series(x):
        names = [getattr(item, "name", None) for item in x]
        batch = _separate_series(x, None if None in names else names)
    else:
        batch = _as_array_batch(x, axis)
    if batch.count == 0:
        raise ValueError("the batch holds no series")
    return batch

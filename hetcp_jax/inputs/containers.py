"""Every container that users hold, turned into `Labelled`. Nothing beyond asks which library made it.

No optional library is imported here: whoever holds one of its objects has done that.
"""

import re
import sys
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from hetcp_jax.inputs import disk
from hetcp_jax.options import TRACED_MESSAGE
from hetcp_jax.runtime.devices import is_on_accelerator
from hetcp_jax.times.axis import TimeAxis, finest
from hetcp_jax.times.spellings import names_time


class Labelled(NamedTuple):
    """Values as the user laid them out, with NaN for what is missing."""

    values: Any  # of NumPy, unless they are on an accelerator or wait to be computed
    indexes: tuple[pd.Index | None, ...]  # the labels along each axis
    name: Hashable | None = None  # of the whole
    is_table: bool = False  # time runs down its rows
    dims: tuple[Hashable, ...] | None = None  # the names of the axes, if they have any
    coords: Any = None  # handed back in maps, and never read
    rows: pd.Index | None = None  # the index of a table, before any column took its place
    heeds_axis: bool = True  # whether `axis` may say how bare arrays that follow it are laid out


class Keys(NamedTuple):
    """The columns of a table that are no series."""

    dim: Hashable | None = None  # its time
    by: tuple[Hashable, ...] = ()  # they name the series of a long table
    strict: bool = True  # whether it must have all of those


def is_from(x: Any, library: str, *classes: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(x, tuple(getattr(module, name, ()) for name in classes))


def of_array(x: Any, what: str | None) -> Labelled:
    stays = (is_on_accelerator(x) and x.dtype.kind in "fiub") or disk.is_lazy(x)
    values = x if stays else as_numbers(x, what or "the series")
    return Labelled(values, (None,) * values.ndim)


def as_numbers(x: Any, what: str) -> np.ndarray:
    """`x` as a real array with NaN for what is missing. Numeric arrays are not copied."""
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


# What pandas calls an index without a name in Parquet. Other libraries read it as a column.
_STORED_INDEX = re.compile(r"__index_level_\d+__")


def _series(values: Any, index: pd.Index | None, name: Hashable | None, what: str | None) -> Labelled:
    what = what or ("the series" if name is None else f"series {name!r}")
    return Labelled(as_numbers(values, what), (index,), name)


def _column(frame: pd.DataFrame, name: Hashable) -> pd.Index:
    if not isinstance(column := frame[name], pd.Series):
        raise ValueError(f"several columns are called {name!r}; keep one")
    return pd.Index(column, tupleize_cols=False)


def _numbers(name: Hashable, column: pd.Series) -> np.ndarray:
    try:
        return as_numbers(column, f"column {name!r}")
    except ValueError as error:
        is_label = column.dtype.kind in "OU" and 1 < column.astype(str).nunique() <= len(column) / 2
        raise ValueError(f"{error}" + f"; if it names the series, pass by={name!r}" * is_label) from None


def _is_plain(frame: pd.DataFrame) -> bool:
    return all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in set(frame.dtypes))


def _dated(frame: pd.DataFrame, keys: Keys) -> dict[Hashable, TimeAxis]:
    """The columns of dates, other than the `keys`. Text of digits alone is a number."""
    axes = {
        name: TimeAxis(pd.Index(column, tupleize_cols=False))
        for name, column in frame.items()
        if column.dtype.kind in "OUM" and name not in (keys.dim, *keys.by)
    }
    return {
        name: axis
        for name, axis in axes.items()
        if axis.kind == "dates" and not "".join(map(str, axis.labels[:1])).isdecimal()
    }


def _time_column(dated: dict[Hashable, TimeAxis], index: pd.Index | None) -> Hashable | None:
    """The finest, of which the others are the days or months; none if the index is as fine."""
    if dated and index is not None and (own := TimeAxis(index)).is_dated:
        dated = {name: axis for name, axis in dated.items() if axis.refines(own)}
    if not dated:
        return None
    if (time := finest(dated)) is None:
        raise ValueError(f"the columns {list(dated)} all hold dates; keep one, or name the time with dim")
    return time


def _names_series(level: pd.Index, by: tuple[Hashable, ...]) -> bool:
    """Whether a level of an index still matters beside a column of times."""
    if level.name in by or not level.has_duplicates:
        return level.name in by
    kind = TimeAxis(level).kind
    return kind == "labels" or (
        kind == "numbers" and level.name is not None and not names_time(str(level.name))
    )


def _table(frame: pd.DataFrame, index: pd.Index | None, keys: Keys) -> Labelled:
    """Its time is the column `dim`, or one of dates, or its `index`. The columns `by` become levels."""
    rows = pd.RangeIndex(len(frame)) if index is None else index
    levels = [] if index is None else list(map(index.get_level_values, range(index.nlevels)))
    named = [level.name for level in levels if level.name is not None]
    known = [*named, *frame.columns] if keys.by or keys.dim is not None else []
    is_plain = _is_plain(frame)
    for option, names in {"by": keys.by, "dim": [keys.dim] * (keys.dim is not None)}.items():
        if keys.strict and (absent := [name for name in names if name not in known]):
            raise ValueError(f"{option} is {absent[0]!r}, but the columns are {known}")
    dated = {} if is_plain else _dated(frame, keys)
    time = keys.dim if keys.dim is not None and keys.dim in known else _time_column(dated, index)
    taken = [name for name in (*keys.by, time) if name is not None and name in frame.columns]
    if time in taken:
        levels = [level for level in levels if _names_series(level, keys.by)] + [_column(frame, time)]
    levels = [_column(frame, name) for name in taken if name != time] + levels
    if any(level.name in keys.by for level in levels) or (taken and len(levels) > 1):
        index = pd.MultiIndex.from_arrays(levels)
    elif taken:
        index = levels[0]
    frame = frame.drop(columns=list({*taken, *dated})) if taken or dated else frame
    if is_plain or _is_plain(frame):
        values = frame.to_numpy(np.float64)
    else:
        values = np.column_stack([_numbers(name, column) for name, column in frame.items()])
    return Labelled(values, (index, frame.columns), is_table=True, rows=rows)


def _table_without_index(frame: pd.DataFrame, keys: Keys) -> Labelled:
    """An index that pandas stored in it comes back."""
    stored = [name for name in frame.columns if isinstance(name, str) and _STORED_INDEX.fullmatch(name)]
    if not stored or keys.dim in stored:
        return _table(frame, None, keys)
    index = pd.MultiIndex.from_frame(frame[stored], names=[None] * len(stored))
    return _table(frame.drop(columns=stored), index if len(stored) > 1 else index.get_level_values(0), keys)


def of_pandas_series(x: pd.Series, what: str | None, keys: Keys) -> Labelled:
    return _series(x.to_numpy(), x.index, x.name, what)._replace(rows=x.index)


def of_pandas_frame(x: pd.DataFrame, what: str | None, keys: Keys) -> Labelled:
    return _table(x, x.index, keys)._replace(heeds_axis=False)


def of_row(x: pd.Series, dim: Hashable | None) -> Labelled:
    """One row of a table. Its time is its entry `dim`, or its name."""
    label = x.name
    if dim is not None and dim in x.index:
        label, x = x[dim], x.drop(dim)
    else:
        dim = None
    index = None if label is None else pd.Index([label], name=dim, tupleize_cols=False)
    return Labelled(as_numbers(x, "the update")[None], (index, x.index), is_table=True)


def _polars_values(column: Any) -> Any:
    """As an array or index that pandas takes. NumPy has no zones, and no integers of 128 bits."""
    polars, dtype = sys.modules["polars"], column.dtype
    if dtype.is_nested():
        raise ValueError(f"column {column.name!r} has the type {dtype}; give each series a column of numbers")
    if str(dtype).endswith("Int128"):
        narrow = column.cast(polars.Int64, strict=False)
        column = narrow if narrow.null_count() == column.null_count() else column.cast(polars.Float64)
    zone = getattr(dtype, "time_zone", None)
    return pd.to_datetime(column.to_numpy(), utc=True).tz_convert(zone) if zone else column.to_numpy()


def of_polars_series(x: Any, what: str | None, keys: Keys) -> Labelled:
    return _series(_polars_values(x), None, x.name or None, what)


def of_polars_frame(x: Any, what: str | None, keys: Keys) -> Labelled:
    frame = pd.DataFrame({column.name: _polars_values(column) for column in x.lazy().collect()})
    return _table_without_index(frame, keys)


def of_arrow_table(x: Any, what: str | None, keys: Keys) -> Labelled:
    frame = x.to_pandas(date_as_object=False)  # with its index, if it came from pandas
    has_index = not TimeAxis(frame.index).counts_rows and len(frame) > 0
    return _table(frame, frame.index, keys) if has_index else _table_without_index(frame, keys)


def of_data_array(x: Any, what: str | None, keys: Keys) -> Labelled:
    is_lazy = x.chunks is not None and disk.is_lazy(x.data)
    values = x.data if is_lazy else as_numbers(x, what or "the array")
    indexes = tuple(map(x.indexes.get, x.dims))
    coords = x.coords.to_dataset().coords
    return Labelled(values, indexes, x.name, dims=x.dims, coords=coords)


def check_dataset(x: Any) -> None:
    """A Dataset is a batch only if each of its variables is one series."""
    cubes = [name for name in x if x[name].ndim > 1] if is_from(x, "xarray", "Dataset") else []
    if cubes:
        raise ValueError(
            f"the Dataset's variable {cubes[0]!r} has the dimensions {x[cubes[0]].dims}; "
            f"pass one variable at a time, as in dataset[{cubes[0]!r}]"
        )


def with_time(x: Any, dim: Hashable | None, ndim: int) -> Any:
    """One moment of `ndim` dimensions, with the time at which it was selected as a dimension again."""
    if is_from(x, "xarray", "Dataset") and not x.sizes:
        x = x.to_dataarray()
    if not is_from(x, "xarray", "DataArray") or x.ndim != ndim or dim in x.dims:
        return x
    if dim is None or dim not in x.coords:
        scalars = [name for name in x.coords if not x[name].ndim]
        dated = [name for name in scalars if TimeAxis(x.expand_dims(name).indexes[name]).kind == "dates"]
        dim = dated[0] if len(dated) == 1 and dim is None else dim
    return x if dim is None else x.expand_dims(dim)


_NO_KEYS = Keys()

# A library, those of its classes that it is for, and the adapter.
_ADAPTERS = (
    ("pandas", ("Series",), of_pandas_series),
    ("pandas", ("DataFrame",), of_pandas_frame),
    ("polars", ("Series",), of_polars_series),
    ("polars", ("DataFrame", "LazyFrame"), of_polars_frame),
    ("pyarrow", ("Table", "RecordBatch"), of_arrow_table),
    ("xarray", ("DataArray",), of_data_array),
)


class Members(NamedTuple):
    """Series that came each on its own, and are still to be unpacked."""

    series: list[Any]
    names: list[Hashable] | None


def unpack(x: Any, what: str | None = None, keys: Keys = _NO_KEYS) -> Labelled:
    """One array, series, table or cube. Errors call it `what`."""
    if type(x) is not np.ndarray:
        for library, classes, adapter in _ADAPTERS:
            if is_from(x, library, *classes):
                return adapter(x, what, keys)
    return of_array(x, what)


def members(x: Any, axis: int) -> Members | None:
    """The series of a dict, a Dataset or a list that is no plain array, with their names if all have one."""
    if isinstance(x, Mapping):
        check_dataset(x)
        return Members(list(x.values()), list(x))
    if not isinstance(x, list | tuple) or not all(hasattr(item, "__len__") for item in x):
        return None
    if any(isinstance(item, str) or getattr(item, "ndim", 1) != 1 for item in x):
        return None

    def is_series(item: Any) -> bool:
        # With axis=0 the items of a list are its moments.
        has_labels = is_from(item, "polars", "Series") or is_from(item, "xarray", "DataArray")
        return isinstance(item, pd.Series) or (has_labels and axis != 0)

    if not any(is_series(item) or len(item) != len(x[0]) for item in x):
        return None
    names = [getattr(item, "name", None) for item in x]
    return Members(list(x), None if any(name is None or name == "" for name in names) else names)


def unpack_update(x: Any, keys: Keys, ndim: int, separate: bool) -> Labelled | Members:
    """The same for streams with `ndim` dimensions. Only if they came `separate` may a list hold series.

    A labelled moment, such as a row of a table, gains a time axis of length 1.
    """
    dim = keys.dim
    x = with_time(x, dim, ndim)
    if isinstance(x, Mapping) and all(np.ndim(value) == 0 for value in x.values()):
        x = pd.Series(x, dtype=object)
        ndim = 1
    if isinstance(x, pd.Series) and keys.by:
        if x.index.nlevels > len(keys.by):
            return unpack(x, "the update")
        if x.index.nlevels == 1 and x.index.isin(keys.by).any():  # one row of a long table
            x = x.to_frame().T.infer_objects()
    if isinstance(x, Mapping) and dim is not None and dim in list(x):
        x = pd.DataFrame(dict(x))
    if (separate or isinstance(x, Mapping)) and (several := members(x, -1)):
        return several
    return of_row(x, dim) if ndim and isinstance(x, pd.Series) else unpack(x, "the update", keys)

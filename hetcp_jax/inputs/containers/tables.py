"""Series and tables of pandas, polars and Arrow."""

import re
import sys
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from hetcp_jax.inputs.containers.labelled import Keys, Labelled, as_numbers
from hetcp_jax.times.axis import TimeAxis, finest
from hetcp_jax.times.spellings import names_time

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

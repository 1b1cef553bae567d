"""Series and tables of pandas, polars and Arrow."""

import re
import sys
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from hetcp_jax.inputs.containers.labelled import Labelled, as_numbers
from hetcp_jax.times.axis import TimeAxis

# What pandas calls an index without a name in Parquet. Other libraries read it as a column.
_STORED_INDEX = re.compile(r"__index_level_\d+__")


def _series(values: Any, index: pd.Index | None, name: Hashable | None, what: str | None) -> Labelled:
    what = what or ("the series" if name is None else f"series {name!r}")
    return Labelled(as_numbers(values, what), (index,), name)


def _table(frame: pd.DataFrame, index: pd.Index | None, time: Hashable | None) -> Labelled:
    """The column `time`, if there is one, takes the place of the index."""
    if time is not None and time in frame.columns:
        if not isinstance(column := frame[time], pd.Series):
            raise ValueError(f"several columns are called {time!r}; keep one as the time")
        index, frame = pd.Index(column), frame.drop(columns=[time])
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in set(frame.dtypes)):
        values = frame.to_numpy(np.float64)
    else:
        values = np.column_stack([as_numbers(column, f"column {name!r}") for name, column in frame.items()])
    return Labelled(values, (index, frame.columns), is_table=True)


def _table_without_index(frame: pd.DataFrame, dim: Hashable | None) -> Labelled:
    """Its time is the column `dim`, or else that of dates, or else an index that pandas stored in it."""
    stored = [name for name in frame.columns if isinstance(name, str) and _STORED_INDEX.fullmatch(name)]
    if dim is None or dim not in frame.columns:
        dated = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
        if len(dated) > 1:
            raise ValueError(f"the columns {dated} all hold dates; keep only one of them")
        dim = next(iter(dated or stored[-1:]), None)
    unused = [name for name in stored if name != dim]
    return _table(frame.drop(columns=unused) if unused else frame, None, dim)


def of_pandas_series(x: pd.Series, what: str | None, dim: Hashable | None) -> Labelled:
    return _series(x.to_numpy(), x.index, x.name, what)


def of_pandas_frame(x: pd.DataFrame, what: str | None, dim: Hashable | None) -> Labelled:
    sorter = "sort_values({})" if dim is not None and dim in x.columns else "sort_index()"
    return _table(x, x.index, dim)._replace(sorter=sorter, heeds_axis=False)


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


def of_polars_series(x: Any, what: str | None, dim: Hashable | None) -> Labelled:
    return _series(_polars_values(x), None, x.name or None, what)


def of_polars_frame(x: Any, what: str | None, dim: Hashable | None) -> Labelled:
    frame = pd.DataFrame({column.name: _polars_values(column) for column in x.lazy().collect()})
    return _table_without_index(frame, dim)._replace(sorter="sort({})")


def of_arrow_table(x: Any, what: str | None, dim: Hashable | None) -> Labelled:
    frame = x.to_pandas(date_as_object=False)  # with its index, if it came from pandas
    axis = TimeAxis(frame.index)
    table = _table(frame, frame.index, dim) if axis.is_dated else _table_without_index(frame, dim)
    if table.indexes[0] is None and not axis.counts_rows:
        table = table._replace(indexes=(frame.index, table.indexes[1]))
    return table._replace(sorter="sort_by({})")

"""Every container that users hold, turned into `Labelled`. Nothing beyond asks which library made it.

No optional library is imported here: whoever holds one of its objects has done that.
"""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hetcp_jax.inputs.containers import cubes, tables
from hetcp_jax.inputs.containers.labelled import Keys, Labelled, as_numbers, is_from, of_array

__all__ = ["Keys", "Labelled", "Members", "as_numbers", "members", "unpack", "unpack_update"]

_NO_KEYS = Keys()

# A library, those of its classes that it is for, and the adapter.
_ADAPTERS = (
    ("pandas", ("Series",), tables.of_pandas_series),
    ("pandas", ("DataFrame",), tables.of_pandas_frame),
    ("polars", ("Series",), tables.of_polars_series),
    ("polars", ("DataFrame", "LazyFrame"), tables.of_polars_frame),
    ("pyarrow", ("Table", "RecordBatch"), tables.of_arrow_table),
    ("xarray", ("DataArray",), cubes.of_data_array),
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
        cubes.check_dataset(x)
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
    x = cubes.with_time(x, dim, ndim)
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
    return tables.of_row(x, dim) if ndim and isinstance(x, pd.Series) else unpack(x, "the update", keys)

"""Objects of xarray and polars. Neither is imported here: whoever holds such an object has done that."""

import sys
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import pandas as pd


def _is(x: Any, library: str, *classes: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(x, tuple(getattr(module, name, ()) for name in classes))


def is_data_array(x: Any) -> bool:
    return _is(x, "xarray", "DataArray")


def check_dataset(x: Any) -> None:
    """A Dataset is a batch only if each of its variables is one series."""
    cubes = [name for name in x if x[name].ndim > 1] if _is(x, "xarray", "Dataset") else []
    if cubes:
        raise ValueError(
            f"the Dataset's variable {cubes[0]!r} has the dimensions {x[cubes[0]].dims}; "
            f"pass one variable at a time, as in dataset[{cubes[0]!r}]"
        )


def is_polars_frame(x: Any) -> bool:
    return _is(x, "polars", "DataFrame", "LazyFrame")


@dataclass(frozen=True, eq=False)
class Cube:
    """The dimensions and coordinates of a DataArray, without its values."""

    dims: tuple[Hashable, ...]  # those that count the series
    time: Hashable
    coords: Any

    @classmethod
    def of(cls, x: Any, axis: int, dim: Hashable | None) -> "Cube":
        """Time is `dim`, or `axis` if that is given, or "time", or the dimension of dates, or the last."""
        if dim is not None and axis != -1:
            raise ValueError(f"dim={dim!r} and axis={axis} both name the time; give one of them")
        if dim is not None and dim not in x.dims:
            raise ValueError(f"dim is {dim!r}, but the dimensions are {x.dims}")
        if not -x.ndim <= axis < x.ndim:
            raise ValueError(f"axis is {axis}, but the dimensions are {x.dims}")
        if dim is None and axis == -1:
            dated = [name for name in x.dims if _holds_dates(x.indexes.get(name))]
            if len(dated) > 1 and "time" not in x.dims:
                raise ValueError(f"the dimensions {tuple(dated)} all hold dates; name the time with dim")
            dim = "time" if "time" in x.dims else next(iter(dated), None)
        time = x.dims[axis] if dim is None else dim
        return cls(tuple(name for name in x.dims if name != time), time, x.coords.to_dataset().coords)


def _holds_dates(index: pd.Index | None) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or _is(index, "xarray", "CFTimeIndex")


def series_names(x: Any, cube: Cube) -> pd.Index | None:
    """The coordinates of each series of a DataArray in C order, or the name of its only series."""
    if not cube.dims:
        return None if x.name is None else pd.Index([x.name], tupleize_cols=False)
    levels = [x.get_index(name).to_flat_index() for name in cube.dims]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_product(levels, names=cube.dims)


def from_polars(x: Any, time: Hashable | None = None) -> Any:
    """A polars object as one of pandas, indexed by its column `time` or of dates. Anything else as it is."""
    if _is(x, "polars", "Series"):
        return pd.Series(x.to_numpy(), name=x.name or None)
    if not is_polars_frame(x):
        return x
    polars, frame = sys.modules["polars"], x.lazy().collect()
    if time is None:
        dated = [column.name for column in frame if column.dtype in (polars.Date, polars.Datetime)]
        if len(dated) > 1:
            raise ValueError(f"the columns {dated} all hold dates; keep only one of them")
        time = next(iter(dated), None)
    elif time not in frame.columns:
        raise ValueError(f"dim is {time!r}, but the columns are {frame.columns}")
    index = None if time is None else pd.Index(frame[time].to_numpy(), name=time)
    if index is not None and (zone := getattr(frame[time].dtype, "time_zone", None)):
        index = index.tz_localize("UTC").tz_convert(zone)
    return pd.DataFrame({column.name: column.to_numpy() for column in frame if column.name != time}, index)

"""Whatever the user passed, as a batch."""

import math
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from hetcp_jax.inputs import disk
from hetcp_jax.inputs.batch import Batch, Cube
from hetcp_jax.inputs.containers import Labelled, Members, members, unpack
from hetcp_jax.times.axis import TimeAxis

# A result reads its input again for dates, critical values and plots. Up to this size it keeps its own copy.
_COPY_BYTES = 32 * 2**20
# Few people test series with fewer values than this, and many hold that few series as columns.
_VERY_SHORT = 20


def time_dimension(given: Labelled) -> int | None:
    """Of named dimensions, the one that is called "time" or else holds dates."""
    dims = given.dims or ()
    if "time" in dims:
        return dims.index("time")
    dated = [at for at, index in enumerate(given.indexes) if index is not None and TimeAxis(index).calendar]
    if len(dated) > 1:
        raise ValueError(
            f"the dimensions {tuple(dims[at] for at in dated)} all hold dates; name the time with dim"
        )
    return next(iter(dated), None)


def _no_such_dim(dim: Hashable, x: Any) -> ValueError:
    return ValueError(
        f"dim={dim!r} names a dimension of an xarray DataArray or a column of a table, but the input is a "
        f"{type(x).__name__}; pass one variable of a Dataset, or use axis for an array"
    )


def _time_of_cube(given: Labelled, dims: tuple[Hashable, ...], axis: int, dim: Hashable | None) -> int:
    if dim is not None and axis != -1:
        raise ValueError(f"dim={dim!r} and axis={axis} both name the time; give one of them")
    if dim is not None and dim not in dims:
        raise ValueError(f"dim is {dim!r}, but the dimensions are {dims}")
    if not -len(dims) <= axis < len(dims):
        raise ValueError(f"axis is {axis}, but the dimensions are {dims}")
    if dim is not None:
        return dims.index(dim)
    found = time_dimension(given) if axis == -1 else None
    return axis if found is None else found


def _time_of_table(given: Labelled, axis: int, dim: Hashable | None) -> int:
    index, columns = given.indexes
    if axis not in (-1, 0):
        raise ValueError("a DataFrame holds one series per column; transpose it instead of giving axis")
    if dim is not None and (index is None or index.name != dim):
        named = [] if index is None or index.name is None else [index.name]
        raise ValueError(f"dim is {dim!r}, but the columns are {[*named, *columns]}")  # type: ignore[misc]
    return 0


def _time_of_array(values: Any, axis: int) -> int:
    if axis == -1 and values.ndim > 1 and 0 < values.shape[-1] < min(_VERY_SHORT, len(values)):
        warnings.warn(
            f"an array of shape {values.shape} is read as {math.prod(values.shape[:-1]):,} series of length "
            f"{values.shape[-1]}; if time runs down its rows, pass axis=0; "
            f"axis={values.ndim - 1} confirms this reading",
            stacklevel=4,
        )
    return axis


def _names(given: Labelled, cube: Cube | None, shape: tuple[int, ...]) -> pd.Index | None:
    """Of each series in C order, or of the only one."""
    if not shape:
        return None if given.name is None else pd.Index([given.name], tupleize_cols=False)
    if cube is None:
        return given.indexes[1] if given.is_table else None
    levels = [
        pd.RangeIndex(size, name=dim) if index is None else index.to_flat_index()
        for dim, index, size in zip(cube.dims, cube.indexes, shape, strict=True)
    ]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_product(levels, names=cube.dims)


def batch_of(given: Labelled, time: int) -> Batch:
    """With time along the axis `time`. The values are still the user's."""
    values, cube = np.moveaxis(given.values, time, -1), None
    time %= values.ndim
    if given.dims:
        dims, indexes = ((*each[:time], *each[time + 1 :]) for each in (given.dims, given.indexes))
        cube = Cube(dims, indexes, given.dims[time], given.coords)
    axis = None if (index := given.indexes[time]) is None else TimeAxis(index)
    shape = values.shape[:-1]
    return Batch(values, shape, _names(given, cube, shape), [axis], cube=cube)


def separate_series(several: Members, check: bool = True) -> Batch:
    """Each has a length and a time axis of its own. `check` warns of those that are out of order."""
    (series, names), arrays, axes = several, [], []
    last, axis = None, None
    for name, x in zip(names or range(len(series)), series, strict=True):
        given = unpack(x, f"series {name!r}")
        values = np.array(given.values, np.float64)
        if values.ndim != 1 and not (given.is_table and values.shape[1] == 1):
            raise ValueError(f"series {name!r} has shape {values.shape}, but must have one dimension")
        index = given.indexes[0]
        if index is None or not index.is_(last):  # the columns of one frame share their axis
            last, axis = index, None if index is None else TimeAxis(index)
            if check:
                check_order(axis, given, stacklevel=5)
        arrays.append(values.ravel() if given.is_table else values)
        axes.append(axis)
    return Batch(arrays, (len(arrays),), None if names is None else pd.Index(names), axes)


def check_order(axis: TimeAxis | None, given: Labelled, stacklevel: int) -> None:
    if axis is not None and axis.is_dated and not axis.runs_forward:
        warnings.warn(
            "the index is not in time order, and values are tested in the order given; "
            f"call {given.sorter.format(repr(axis.labels.name))} first unless that is intended",
            stacklevel=stacklevel,
        )


def _kept(batch: Batch) -> Batch:
    """With values that nobody else can change, unless they are too many to copy."""
    values: Any = batch.data
    if isinstance(values, jax.Array):
        return batch
    large = values.nbytes > _COPY_BYTES
    if disk.is_lazy(values):
        return replace(batch, data=disk.spilled(values) if large else np.asarray(values))
    return replace(batch, data=values if large else values.copy(), borrowed=large)


def as_batch(x: Any, axis: int = -1, dim: Hashable | None = None) -> Batch:
    """Take a list, an array, an object of pandas, polars, Arrow or xarray, or a dict or list of series."""
    if dim is None and (several := members(x, axis)) is not None:
        batch = replace(separate_series(several), along=(axis,))
    else:
        if dim is not None and isinstance(x, Mapping | list | tuple):
            raise _no_such_dim(dim, x)
        given = unpack(x, dim=dim)
        if given.dims:
            time = _time_of_cube(given, given.dims, axis, dim)
        elif given.is_table:
            time = _time_of_table(given, axis, dim)
        elif dim is not None:
            raise _no_such_dim(dim, x)
        elif not given.values.ndim:
            raise ValueError(f"a series is needed, not the single value {x!r}")
        else:
            time = _time_of_array(given.values, axis)
        batch = replace(_kept(batch_of(given, time)), along=(time, axis) if given.heeds_axis else (time,))
        check_order(batch.axes[0], given, stacklevel=4)
    if batch.count == 0:
        raise ValueError("the batch holds no series")
    return batch

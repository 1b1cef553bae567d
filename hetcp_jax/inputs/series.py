"""Whatever the user passed, as a batch."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from hetcp_jax.inputs import disk
from hetcp_jax.inputs.batch import Arrangement, Batch, Cube
from hetcp_jax.inputs.containers import Keys, Labelled, Members, members, unpack
from hetcp_jax.inputs.long import groups_of, long_batch, refuse_if_long
from hetcp_jax.text import warn
from hetcp_jax.times.axis import TimeAxis
from hetcp_jax.times.order import Order, time_order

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


def _no_such_by(by: tuple[Hashable, ...], x: Any) -> ValueError:
    return ValueError(
        f"by={by[0]!r} names a column or an index level of a long table, but the input is a "
        f"{type(x).__name__} without it"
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


def _time_of_array(values: Any, axis: int) -> int:
    if axis == -1 and values.ndim > 1 and 0 < values.shape[-1] < min(_VERY_SHORT, len(values)):
        warn(
            f"an array of shape {values.shape} is read as {math.prod(values.shape[:-1]):,} series of length "
            f"{values.shape[-1]}; if time runs down its rows, pass axis=0; "
            f"axis={values.ndim - 1} confirms this reading",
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


def reordered(batch: Batch, order: Order | None) -> Batch:
    """With the rows of its one axis in this order. Newest first needs no copy."""
    if order is None:
        return batch
    rows = np.s_[::-1] if order.was == "newest first" else order.rows
    data: Any = batch.data
    data = [values[rows] for values in data] if isinstance(data, list) else data[..., rows]
    axes, cube = [None if axis is None else axis[order.rows] for axis in batch.axes], batch.cube
    if cube is not None:
        cube = cube._replace(
            coords=cube.coords.to_dataset().isel({cube.time: rows}, missing_dims="ignore").coords
        )
    source = batch.source._replace(places=[order.rows], was=order.was)
    return replace(batch, data=data, axes=axes, cube=cube, source=source)


def separate_series(several: Members) -> Batch:
    """Each has a length and a time axis of its own."""
    (series, names), arrays, axes, orders = several, [], [], []
    last, axis, order = None, None, None
    for name, x in zip(names or range(len(series)), series, strict=True):
        given = unpack(x, f"series {name!r}")
        values = np.array(given.values, np.float64)
        if values.ndim != 1 and not (given.is_table and values.shape[1] == 1):
            raise ValueError(f"series {name!r} has shape {values.shape}, but must have one dimension")
        index = given.indexes[0]
        if index is None or not index.is_(last):  # the columns of one frame share their axis
            if groups_of(index, (), None):
                raise ValueError(f"the index of series {name!r} names several series; pass it on its own")
            last, axis = index, None if index is None else TimeAxis(index)
            order = time_order(axis)
            axis = axis[order.rows] if axis and order else axis
        arrays.append(values.ravel()[order.rows] if order else values.ravel())
        axes.append(axis)
        orders.append(order)
    batch = Batch(arrays, (len(arrays),), None if names is None else pd.Index(names), axes)
    if not any(orders):
        return batch
    places = [order.rows if order else np.arange(len(own)) for order, own in zip(orders, arrays, strict=True)]
    ways = {order.was for order in orders if order}
    return replace(batch, source=Arrangement(places=places, was=max(ways, key=str)))


def _kept(batch: Batch) -> Batch:
    """With values that nobody else can change, unless they are too many to copy."""
    values: Any = batch.data
    if isinstance(values, jax.Array):
        return batch
    large = values.nbytes > _COPY_BYTES
    if disk.is_lazy(values):
        return replace(batch, data=disk.spilled(values) if large else np.asarray(values))
    return replace(batch, data=values if large else values.copy(), borrowed=large)


def _keys(by: Any, dim: Hashable | None) -> Keys:
    keys = Keys(
        dim, () if by is None else tuple(dict.fromkeys(by)) if pd.api.types.is_list_like(by) else (by,)
    )
    if dim in keys.by:
        raise ValueError(f"{dim!r} is given as both by and dim; by names the series, and dim their time")
    return keys


def _single_input(x: Any, axis: int, keys: Keys) -> Batch:
    given, dim = unpack(x, keys=keys), keys.dim
    if keys.by and (given.rows is None or not isinstance(given.indexes[0], pd.MultiIndex)):
        raise _no_such_by(keys.by, x)
    if given.is_table and axis not in (-1, 0):
        raise ValueError("a DataFrame holds one series per column; transpose it instead of giving axis")
    if given.rows is not None and (groups := groups_of(given.indexes[0], keys.by, dim)):
        return replace(long_batch(given, groups), along=(0,))
    if given.dims:
        time = _time_of_cube(given, given.dims, axis, dim)
    elif given.is_table:
        time = 0
    elif dim is not None and not (given.rows is not None and dim in given.rows.names):
        raise _no_such_dim(dim, x)
    elif not given.values.ndim:
        raise ValueError(f"a series is needed, not the single value {x!r}")
    else:
        time = _time_of_array(given.values, axis)
    batch = batch_of(given, time)
    if batch.axes[0] is not None:
        refuse_if_long(given, batch.axes[0])
    batch = replace(
        batch, along=(time, axis) if given.heeds_axis else (time,), source=Arrangement(rows=given.rows)
    )
    return _kept(reordered(batch, time_order(batch.axes[0], dim is not None)))


def as_batch(x: Any, axis: int = -1, dim: Hashable | None = None, by: Any = None) -> Batch:
    """Take a list, an array, an object of pandas, polars, Arrow or xarray, or a dict or list of series.

    Each series is put in the order of its times, and a long table is split into its series.
    """
    keys = _keys(by, dim)
    if isinstance(x, Mapping | list | tuple) and (dim is not None or keys.by):
        raise _no_such_by(keys.by, x) if keys.by else _no_such_dim(dim, x)
    several = members(x, axis)
    batch = replace(separate_series(several), along=(axis,)) if several else _single_input(x, axis, keys)
    if batch.count == 0:
        raise ValueError("the batch holds no series")
    return replace(batch, source=batch.source._replace(dim=dim))

"""The parts of a stream: a series cut at the end of its history, and the values that arrive later."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hetcp_jax.inputs.cadence import Clock, instants, is_dated
from hetcp_jax.inputs.libraries import from_polars, is_data_array
from hetcp_jax.inputs.series import Batch, as_batch, as_numbers


def cut(batch: Batch, ends: np.ndarray) -> tuple[Batch, Batch]:
    """The first `ends[row]` values of each series, and the rest. The rows of an array have the same end."""

    def part(places: list[slice]) -> Batch:
        pairs = zip(batch.indexes, places, strict=False)
        indexes = [None if index is None else index[place] for index, place in pairs]
        if isinstance(batch.data, list):
            rows = [row[place] for row, place in zip(batch.data, places, strict=True)]
            return dataclasses.replace(batch, data=rows, indexes=indexes)
        return dataclasses.replace(batch, data=batch.data[..., places[0]], indexes=indexes)

    stops = (ends if isinstance(batch.data, list) else ends[:1]).tolist()
    return part([slice(stop) for stop in stops]), part([slice(stop, None) for stop in stops])


def index_of(batch: Batch, row: int) -> pd.Index | None:
    """The labels of a series, if it came with any."""
    return batch.indexes[row if len(batch.indexes) > 1 else 0]


def times_of(clock: Clock, index: pd.Index | None, count: int, last: float) -> np.ndarray:
    """The times of `count` values after the time `last`. Without fitting labels they follow step by step."""
    counted = last + np.arange(1.0, count + 1)
    if index is None or clock.scale == "position" or not count or index.hasnans:
        return counted
    if clock.scale != "number":
        return clock.read(index) if is_dated(index) else counted
    # A new Series that counts from 0 again does not mean to go back in time.
    return times if index.dtype.kind in "iuf" and (times := clock.read(index))[0] >= last else counted


def _by_name(names: pd.Index, given: pd.Index) -> np.ndarray:
    """Where each stream stands among the `given` names."""
    if names.equals(given):
        return np.arange(len(names))
    if names.has_duplicates or given.has_duplicates:
        raise ValueError("some series share a name, so the update must list them in the order of the history")
    if len(unknown := given.difference(names, sort=False)):
        raise ValueError(f"the update has a series {unknown[0]!r}, which the history has not")
    if len(absent := names.difference(given, sort=False)):
        raise ValueError(f"the update has no value for series {absent[0]!r}; give NaN for a gap")
    return given.get_indexer(names)


def _labelled_update(x: Any, like: Batch) -> Any:
    """A DataArray or a table of the streams of `like`, in their order and with a time axis."""
    if is_data_array(x) and like.cube is not None:
        x = x if like.cube.time in x.dims else x.expand_dims(like.cube.time)
        if set(x.dims) != {*like.cube.dims, like.cube.time}:
            raise ValueError(f"the update has the dimensions {x.dims}, but the streams have {like.cube.dims}")
        for dim in like.cube.dims:
            if dim in x.indexes and dim in like.cube.coords:
                x = x.isel({dim: _by_name(like.cube.coords[dim].to_index(), x.indexes[dim])})
        return x.transpose(*like.cube.dims, like.cube.time)
    if not like.shape:
        return x
    if isinstance(x, Mapping):
        x = pd.Series(x) if all(np.ndim(value) == 0 for value in x.values()) else x
    if isinstance(x, pd.Series):  # one row of a table
        row = as_numbers(x, "the update")[None]
        row = row if like.names is None else row[:, _by_name(like.names, x.index)]
        return row[0] if x.name is None else pd.DataFrame(row, pd.Index([x.name]))
    if isinstance(x, Mapping) and like.names is not None:
        values = list(x.values())
        return dict(enumerate(values[at] for at in _by_name(like.names, pd.Index(list(x)))))
    if isinstance(x, pd.DataFrame) and like.names is not None:
        return x.iloc[:, _by_name(like.names, x.columns)]
    return x


def _in_order(x: Any) -> Any:
    if isinstance(x, Mapping):
        return {name: _in_order(values) for name, values in x.items()}
    dated = isinstance(x, pd.Series | pd.DataFrame) and is_dated(x.index)
    return x.sort_index(kind="stable") if dated and not x.index.hasnans else x


def as_update(x: Any, like: Batch, axis: int, timed: bool) -> Batch:
    """One value for each stream of `like`, or several with time along `axis`, sorted if they are `timed`."""
    x = _labelled_update(from_polars(x), like)
    x = _in_order(x) if timed else x
    if isinstance(x, pd.Series | pd.DataFrame | Mapping) or (is_data_array(x) and like.cube is not None):
        batch = as_batch(x, dim=like.cube.time if is_data_array(x) and like.cube else None)
    else:
        values = np.array(as_numbers(x, "the update"), np.float64)
        if values.ndim == len(like.shape):
            values = values[..., None]
        elif values.ndim == len(like.shape) + 1:
            values = np.moveaxis(values, axis, -1)
        batch = Batch(values, values.shape[:-1])
    if batch.shape != like.shape:
        wanted = f"one value or several for streams of shape {like.shape}" if like.shape else "one series"
        raise ValueError(f"the update has shape {getattr(x, 'shape', batch.shape)}, but must hold {wanted}")
    if np.ptp(batch.lengths) and any(instants(index) is None for index in batch.indexes):
        raise ValueError(
            "an update without times must hold as many values for each series; give NaN for a gap"
        )
    return batch

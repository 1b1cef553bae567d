"""The parts of a stream: a series cut at the end of its history, and the values that arrive later."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hetcp_jax.inputs.batch import Batch, Cube
from hetcp_jax.inputs.containers import Keys, Labelled, Members, unpack, unpack_update
from hetcp_jax.inputs.long import groups_of, long_batch
from hetcp_jax.inputs.series import batch_of, reordered, separate_series, time_dimension
from hetcp_jax.text import spaced
from hetcp_jax.times.axis import TimeAxis
from hetcp_jax.times.cadence import Clock
from hetcp_jax.times.order import time_order


def cut(batch: Batch, ends: np.ndarray) -> tuple[Batch, Batch]:
    """The first `ends[row]` values of each series, and the rest. The rows of an array have the same end."""

    def part(places: list[slice]) -> Batch:
        axes = [None if axis is None else axis[at] for axis, at in zip(batch.axes, places, strict=False)]
        if isinstance(batch.data, list):
            rows = [row[place] for row, place in zip(batch.data, places, strict=True)]
            return replace(batch, data=rows, axes=axes)
        return replace(batch, data=batch.data[..., places[0]], axes=axes)

    stops = (ends if isinstance(batch.data, list) else ends[:1]).tolist()
    return part([slice(stop) for stop in stops]), part([slice(stop, None) for stop in stops])


def times_of(clock: Clock, axis: TimeAxis | None, count: int, last: float, timed: bool = True) -> np.ndarray:
    """The times of `count` values after the time `last`. Without fitting labels they follow step by step.

    Unless the stream is `timed`, a new Series that counts from 0 again does not mean to go back in time.
    """
    counted = last + np.arange(1.0, count + 1)
    if axis is None or not count or not axis.is_timed or axis.kind != clock.kind:
        return counted
    times = clock.read(axis, last)
    return times if timed or axis.is_dated or times[0] >= last else counted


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


def _time_name(like: Batch) -> Hashable | None:
    """What the history called its time, unless one of its series has that name too."""
    if like.cube is not None:
        return like.cube.time
    name = None if like.axes[0] is None else like.axes[0].labels.name
    return None if like.shape and like.names is not None and name in like.names else name


def _like_cube(given: Labelled, dims: tuple[Hashable, ...], cube: Cube) -> Batch:
    """Dimensions and their labels are matched by name."""
    if set(dims) != {*cube.dims, cube.time}:
        raise ValueError(f"the update has the dimensions {dims}, but the streams have {cube.dims}")
    order = [dims.index(dim) for dim in (*cube.dims, cube.time)]
    values = given.values.transpose(order)
    for at, index in enumerate(cube.indexes):
        if index is not None and (own := given.indexes[order[at]]) is not None:
            values = values.take(_by_name(index, own), at)
    return batch_of(Labelled(values, (None,) * len(cube.dims) + (given.indexes[order[-1]],)), -1)


def _laid_out(given: Labelled, like: Batch, name: Hashable | None) -> tuple[Batch, int | None]:
    """With time last, and the axis that time had if only the shape, and not its `name`, could tell."""
    values, dims = given.values, given.dims or ()
    if given.dims is not None and like.cube is not None:
        return _like_cube(given, dims, like.cube), None
    if given.is_table:
        return batch_of(given, 0), None
    named = (dims.index(name) if name in dims else time_dimension(given)) if dims else None
    if not any(index is not None for at, index in enumerate(given.indexes) if at != named):
        given = given._replace(dims=None)  # its series go by position
    if named is not None:
        return batch_of(given, named), None
    if values.ndim <= len(like.shape):  # one moment
        more = Labelled(values[..., None], (*given.indexes, None), dims=given.dims and (*given.dims, None))
        return batch_of(more, -1), None
    fitting = (at for at in like.along if np.moveaxis(values, at, -1).shape[:-1] == like.shape)
    time = next(fitting, like.along[0])
    return batch_of(given, time), time


def _like_long(given: Labelled, like: Batch) -> Batch:
    """A stream without a row in a long table has no new value."""
    by, index = like.source.by, given.indexes[0]
    groups = groups_of(index, () if None in by else by, like.source.dim, sure=True)
    if groups is None:
        return Batch(np.empty((like.count, 0)), like.shape)
    batch = long_batch(given, groups)

    def plain(name: Hashable) -> Hashable:
        return tuple(map(spaced, name)) if isinstance(name, tuple) else spaced(name)

    streams = {plain(name): row for row, name in enumerate(like.frame_index())}
    rows = [streams.get(plain(name), -1) for name in batch.frame_index()]
    if -1 in rows:
        raise ValueError(f"the update has a {batch.title(rows.index(-1))}, which the history has not")
    if rows == list(range(like.count)):
        return replace(batch, names=None)
    data: list[Any] = [np.empty(0)] * like.count
    axes: list[TimeAxis | None] = [None] * like.count
    for own, row in enumerate(rows):
        data[row], axes[row] = batch.data[own], batch.own_axis(own)
    return Batch(data, like.shape, axes=axes)


def _in_order_of(like: Batch, batch: Batch) -> Batch:
    """The series in the order of the streams. A table of one column will do for one stream."""
    if not like.shape and batch.shape == (1,):
        return replace(batch, data=batch.data[0], shape=())
    if not like.shape or like.names is None or batch.names is None or len(batch.shape) != 1:
        return batch
    order = _by_name(like.names, batch.names)
    if isinstance(batch.data, list):
        return replace(batch, data=[batch.data[at] for at in order], axes=[batch.axes[at] for at in order])
    values = batch.data[order].reshape(*like.shape, batch.data.shape[-1])
    return replace(batch, data=values, shape=like.shape)


def _follows(axis: TimeAxis | None, before: TimeAxis | None, seen: int) -> TimeAxis | None:
    """The labels of an update, after `seen` rows. Row numbers that start anew go on counting."""
    if axis is None or not len(axis):
        return None
    leads_to_zero = before is not None and before.kind == "numbers" and before.readings[-1:].sum() < 0
    if axis.first_row is not None and not leads_to_zero:
        from_one = before is not None and before.first_row == 1
        return TimeAxis(pd.RangeIndex(seen + 1, seen + 1 + len(axis))) if from_one else None
    if before is not None and axis.calendar and before.calendar and axis.calendar != before.calendar:
        raise ValueError(
            f"the update has dates of the {axis.calendar} calendar, and the history of the {before.calendar} "
            "calendar; convert them to one"
        )
    return axis if before is None else axis.in_zone_of(before)


def _beside(given: Labelled | Members, own: Labelled | Members, weights: Any) -> Labelled | Members:
    """Weights with the labels of the values, unless they have others. One column serves a whole table."""
    if isinstance(given, Members):
        return own
    if isinstance(weights, pd.Series) and given.rows is not None and weights.index.equals(given.rows):
        values = unpack(weights, "weights").values
    elif isinstance(own, Labelled) and all(index is None for index in own.indexes):
        values = own.values
    else:
        return own
    values = np.asarray(values, np.float64)
    values = values[:, None] if given.is_table and values.shape == given.values.shape[:1] else values
    try:
        return given._replace(values=np.broadcast_to(values, given.values.shape))
    except ValueError:
        raise ValueError(
            f"weights has shape {values.shape}, but the update has {given.values.shape}"
        ) from None


def as_update(x: Any, like: Batch, seen: np.ndarray, weights: Any = None) -> tuple[Batch, Batch]:
    """One value for each stream of `like` or several, read as `like` was; and what the next is read like.

    Each stream has `seen` so many rows. Any `weights` take the place of the values.
    """
    name, by = _time_name(like), like.source.by
    keys = Keys(name, by, strict=False)
    given = unpack_update(x, keys, len(like.shape), isinstance(like.data, list) and like.along[0] != 0)
    if weights is not None:
        given = _beside(
            given, unpack_update(weights, keys, len(like.shape), isinstance(given, Members)), weights
        )
    if isinstance(given, Members):
        batch, time = separate_series(given), None
    elif by and isinstance(given.indexes[0], pd.MultiIndex):
        batch, time = _like_long(given, like), None
    else:
        batch, time = _laid_out(given._replace(values=np.array(given.values, np.float64)), like, name)
        batch = reordered(batch, time_order(batch.axes[0], like.source.dim is not None))
    shape, batch = getattr(x, "shape", batch.shape), _in_order_of(like, batch)
    if batch.shape != like.shape:
        wanted = f"one value or several for streams of shape {like.shape}" if like.shape else "one series"
        raise ValueError(f"the update has shape {shape}, but must hold {wanted}")
    if any(axis is not None for axis in batch.axes):
        rows = range(max(len(batch.axes), len(like.axes)))
        batch = replace(
            batch, axes=[_follows(batch.own_axis(at), like.own_axis(at), seen[at]) for at in rows]
        )
    if isinstance(given, Members) and np.ptp(lengths := batch.lengths):
        axes = map(batch.own_axis, np.flatnonzero(lengths).tolist())
        if any(axis is None or axis.instants is None for axis in axes):
            raise ValueError(
                "an update without times must hold as many values for each series; give NaN for a gap"
            )
    # A square block fits either way, and is read like the block before it.
    return batch, like if time in (None, like.along[0]) else replace(like, along=like.along[::-1])

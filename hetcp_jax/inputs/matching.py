"""Regressors or weights as the user passed them, matched to the rows of a batch."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hetcp_jax.inputs.batch import Batch, Cube
from hetcp_jax.inputs.containers import Keys, Labelled, unpack
from hetcp_jax.inputs.long import groups_of
from hetcp_jax.inputs.series import reordered
from hetcp_jax.times.axis import TimeAxis, time_text
from hetcp_jax.times.order import tells_time, time_order


class Matched(NamedTuple):
    values: np.ndarray  # (1 or series, time, ...): one shared by the batch, or one for each series
    names: list[str] | None  # along the last axis, if they came with any
    batch: Batch  # the response. One without times follows those of its regressors.


def matched(X: Any, batch: Batch, what: str = "X") -> Matched:
    """A copy of `X`. Its rows go with the values by their times, or else row by row as both were given."""
    source = batch.source
    given = unpack(X, what, Keys(source.dim if source.by else None, source.by, strict=False))
    given = given._replace(values=np.array(given.values))
    if given.dims is not None and batch.cube is not None:
        return _like_cube(given, given.dims, batch, batch.cube, what)
    values, own = given.values, len(batch.shape)
    names = _names(given, range(1, values.ndim))
    if own and values.ndim >= own + 2 and values.shape[: own + 1] == (*batch.shape, _given_rows(batch)):
        return Matched(_taken(values.reshape(batch.count, *values.shape[own:]), source.places), names, batch)
    theirs = _own_axis(given, batch)
    if theirs is not None and (places := _by_labels(theirs, batch, what)):
        return Matched(_taken(values[None], places), names, batch)
    if values.ndim == 0 or len(values) != _given_rows(batch):
        each = f", or shape {(*batch.shape, _given_rows(batch), 'p')} for one X each".replace("'", "")
        each = each if what == "X" else ", or the shape of the batch"
        raise ValueError(
            f"mismatched lengths: y has {_given_rows(batch)} values but {what} has shape {values.shape}; "
            f"{what} needs one row per value{each * bool(own)}"
        )
    if theirs is not None and source.groups is not None:
        raise ValueError(
            f"y and {what} have different indexes; take both from one table, "
            f"or give {what} its times and labels"
        )
    batch = reordered(batch, time_order(theirs)) if source.places is None else batch
    return Matched(_taken(values[None], batch.source.places), names, batch)


def _own_axis(given: Labelled, batch: Batch) -> TimeAxis | None:
    """The labels of the rows of X, unless they are just those of the table that the response came from."""
    index, rows = next(iter(given.indexes), None), batch.source.rows
    if index is None or (rows is not None and index.dtype == rows.dtype and index.equals(rows)):
        return None
    axis = TimeAxis(index)
    # The coordinate of a cube need not be a time, so beside other input only its dates are compared.
    return axis if given.dims is None or (axis.is_dated and batch.axis(0).is_dated) else None


def _by_labels(theirs: TimeAxis, batch: Batch, what: str) -> list[np.ndarray] | None:
    """The rows of X for each series or for all, if both have labels that can be matched."""
    index, dim = theirs.labels, batch.source.dim
    if groups := groups_of(
        index, [name for name in batch.source.by if name is not None and name in index.names], None
    ):
        owners = _owners(groups.names, batch, what)
        return _by_times(
            batch, [groups.axes[at] for at in owners], [groups.places[at] for at in owners], what
        )
    if None in batch.axes or not (len(theirs) == batch.lengths.max() or tells_time(theirs)):
        return None
    order = time_order(theirs, dim is not None and index.name == dim)
    rows = np.arange(len(theirs)) if order is None else order.rows
    return _by_times(batch, [theirs[rows]], [rows], what)


def _given_rows(batch: Batch) -> int:
    if batch.source.groups is not None and batch.source.rows is not None:
        return len(batch.source.rows)
    if np.ptp(batch.lengths):
        raise ValueError("the responses differ in length; align them in a DataFrame, with NaN in the gaps")
    return int(batch.lengths[0])


def _taken(values: np.ndarray, places: list[np.ndarray] | None) -> np.ndarray:
    """The rows at the `places` of each series, or of all. A shorter series repeats its last."""
    if places is None:
        return values
    table = np.zeros((len(places), max(map(len, places))), np.int64)
    for row, own in zip(table, places, strict=True):
        row[: len(own)], row[len(own) :] = own, own[-1] if len(own) else 0
    return values[np.arange(len(values))[:, None], table]


def _owners(names: pd.Index, batch: Batch, what: str) -> np.ndarray:
    """For each series, its place among the `names` of a long X."""
    wanted = batch.frame_index() if batch.source.groups is None else batch.source.groups
    owners = names.to_flat_index().get_indexer(wanted.to_flat_index())
    if (owners < 0).any():
        raise ValueError(f"{what} has no rows for {batch.title(int(owners.argmin()))}")
    return owners


def _by_times(
    batch: Batch, axes: list[TimeAxis | None], rows: list[np.ndarray], what: str
) -> list[np.ndarray]:
    """For each series or for all, those of the `rows` of X that have its times on their `axes`."""
    places, known = [], dict[tuple[int, int], np.ndarray]()
    for row in range(max(len(batch.axes), len(axes))):
        own, theirs, given = batch.own_axis(row), axes[row % len(axes)], rows[row % len(rows)]
        if own is None or theirs is None:
            if len(given) != batch.lengths[row]:
                raise ValueError(
                    f"{batch.title(row)} has {batch.lengths[row]} values and {len(given)} rows of {what}"
                )
            places.append(given)
            continue
        if (key := (id(own), id(theirs))) not in known:
            known[key] = _places(own, theirs, what)
        places.append(given[known[key]])
    return places


def _places(own: TimeAxis, theirs: TimeAxis, what: str) -> np.ndarray:
    """Where each time of the response is among those of X, which may have more."""
    alike = len(own) == len(theirs)
    if (at := own.first_difference(theirs) if alike else 0) is None:
        return np.arange(len(own))
    if tells_time(theirs) and theirs.times.is_unique and own.calendar == theirs.calendar:
        places = theirs.times.get_indexer(own.times)
        if places.min(initial=0) >= 0:
            return places
        found = f"{what} has no row for {time_text(own.labels[int(places.argmin())])}"
    else:
        found = f"{own.labels[at]!r} and {theirs.labels[at]!r} at position {at}"
        found = found if alike else f"{len(own):,} and {len(theirs):,} rows"
    raise ValueError(
        f"y and {what} have different indexes: {found}; align them first, for example with "
        f"y.align({what}, join='inner', axis=0)"
    )


def _names(given: Labelled, own: range | list[int]) -> list[str] | None:
    """`own` are the axes that count neither times nor series."""
    if not own:
        return None if given.name is None else [str(given.name)]
    index = given.indexes[own[-1]]
    return None if index is None else [str(name) for name in index]


def _differ(one: pd.Index | None, other: pd.Index | None) -> bool:
    return (
        one is not None and other is not None and TimeAxis(one).first_difference(TimeAxis(other)) is not None
    )


def _in_time_order(given: Labelled, at: int, batch: Batch) -> Labelled:
    """Along the axis `at`: by its own times, or else as the response was put."""
    index, places = given.indexes[at], batch.source.places
    if index is not None and batch.axes[0] is not None:
        order = time_order(TimeAxis(index), places is not None or batch.source.dim is not None)
        places = order and [order.rows]
    if not places or len(places[0]) != given.values.shape[at]:
        return given
    indexes = (*given.indexes[:at], None if index is None else index[places[0]], *given.indexes[at + 1 :])
    return given._replace(values=given.values.take(places[0], at), indexes=indexes)


def _like_cube(given: Labelled, dims: tuple[Hashable, ...], batch: Batch, cube: Cube, what: str) -> Matched:
    """Match the dimensions to those of the response by name, in whatever order they are."""
    if cube.time not in dims:
        raise ValueError(f"{what} has the dimensions {dims}, and needs that of time, {cube.time!r}")
    given = _in_time_order(given, dims.index(cube.time), batch)
    wanted, sizes = (*cube.dims, cube.time), (*batch.shape, int(batch.lengths[0]))
    indexes = (*cube.indexes, None if batch.axes[0] is None else batch.labels(0))
    for name, size, index in zip(wanted, sizes, indexes, strict=True):
        at = dims.index(name) if name in dims else None
        if at is not None and (given.values.shape[at] != size or _differ(index, given.indexes[at])):
            raise ValueError(
                f"y and {what} differ along {name!r}; align them first, with xarray.align(y, {what})"
            )
    own = [at for at, name in enumerate(dims) if name not in wanted]
    values = given.values.transpose([dims.index(name) for name in wanted if name in dims] + own)
    if set(dims).isdisjoint(cube.dims):
        return Matched(np.ascontiguousarray(values[None]), _names(given, own), batch)
    rest = values.shape[values.ndim - len(own) :] or (1,)
    values = values.reshape(
        *(size if name in dims else 1 for name, size in zip(wanted, sizes, strict=True)), *rest
    )
    values = np.broadcast_to(values, (*sizes, *rest)).reshape(batch.count, sizes[-1], *rest)
    return Matched(np.ascontiguousarray(values), _names(given, own), batch)

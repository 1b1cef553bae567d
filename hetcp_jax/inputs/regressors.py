"""Regressors as the user passed them, checked against the response."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hetcp_jax.inputs.batch import Batch, Cube
from hetcp_jax.inputs.containers import Labelled, unpack
from hetcp_jax.times.axis import TimeAxis


class Regressors(NamedTuple):
    values: np.ndarray  # (1 or series, time, ...): one shared by the batch, or one for each series
    names: list[str] | None  # along the last axis, if they came with any


def as_regressors(X: Any, batch: Batch) -> Regressors:
    """A copy of `X`. Its rows go with the values by position, and where both have labels those must agree."""
    length = int(batch.lengths.max())
    if (batch.lengths != length).any():
        raise ValueError("the responses differ in length; align them in a DataFrame, with NaN in the gaps")
    given = unpack(X, "X")
    given = given._replace(values=np.array(given.values))
    if given.dims is not None and batch.cube is not None:
        return _like_cube(given, given.dims, batch, batch.cube)
    values, own = given.values, len(batch.shape)
    names = _names(given, range(1, values.ndim))
    if own and values.ndim >= own + 2 and values.shape[: own + 1] == (*batch.shape, length):
        return Regressors(values.reshape(batch.count, *values.shape[own:]), names)
    if values.ndim == 0 or len(values) != length:
        each = f", or shape {(*batch.shape, length, 'p')} for one X each".replace("'", "") if own else ""
        raise ValueError(
            f"mismatched lengths: y has {length} values but X has shape {values.shape}; "
            f"X needs one row per value{each}"
        )
    if given.indexes[0] is not None:
        _check_times(batch, TimeAxis(given.indexes[0]), dates_only=given.dims is not None)
    return Regressors(values[None], names)


def _check_times(batch: Batch, theirs: TimeAxis, dates_only: bool) -> None:
    """The coordinate of a cube need not be a time, so beside other input only its dates are compared."""
    for axis in batch.axes:
        if axis is None or (dates_only and not (axis.is_dated and theirs.is_dated)):
            continue
        if (at := axis.first_difference(theirs)) is not None:
            raise ValueError(
                f"y and X have different indexes: {axis.labels[at]!r} and {theirs.labels[at]!r} at position "
                f"{at}; align them first, for example with y.align(X, join='inner', axis=0)"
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


def _like_cube(given: Labelled, dims: tuple[Hashable, ...], batch: Batch, cube: Cube) -> Regressors:
    """Match the dimensions to those of the response by name, in whatever order they are."""
    if cube.time not in dims:
        raise ValueError(f"X has the dimensions {dims}, and needs that of time, {cube.time!r}")
    wanted, sizes = (*cube.dims, cube.time), (*batch.shape, int(batch.lengths[0]))
    indexes = (*cube.indexes, None if batch.axes[0] is None else batch.labels(0))
    for name, size, index in zip(wanted, sizes, indexes, strict=True):
        at = dims.index(name) if name in dims else None
        if at is not None and (given.values.shape[at] != size or _differ(index, given.indexes[at])):
            raise ValueError(f"y and X differ along {name!r}; align them first, with xarray.align(y, X)")
    own = [at for at, name in enumerate(dims) if name not in wanted]
    values = given.values.transpose([dims.index(name) for name in wanted if name in dims] + own)
    if set(dims).isdisjoint(cube.dims):
        return Regressors(np.ascontiguousarray(values[None]), _names(given, own))
    rest = values.shape[values.ndim - len(own) :] or (1,)
    values = values.reshape(
        *(size if name in dims else 1 for name, size in zip(wanted, sizes, strict=True)), *rest
    )
    values = np.broadcast_to(values, (*sizes, *rest)).reshape(batch.count, sizes[-1], *rest)
    return Regressors(np.ascontiguousarray(values), _names(given, own))

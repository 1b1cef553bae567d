"""Regressors as the user passed them, checked against the response."""

from typing import Any

import numpy as np
import pandas as pd

from hetcp_jax.inputs.libraries import from_polars, is_data_array
from hetcp_jax.inputs.series import Batch, as_numbers


def as_regressors(X: Any, batch: Batch) -> np.ndarray:
    """A copy of `X` with shape (1 or series, time, ...): one shared by the batch, or one for each series."""
    length = int(batch.lengths.max())
    if (batch.lengths != length).any():
        raise ValueError("the responses differ in length; align them in a DataFrame, with NaN in the gaps")
    given, X = X, from_polars(X)
    # A polars frame without dates has no index to compare.
    indexed = isinstance(X, pd.Series | pd.DataFrame) and (
        X is given or isinstance(X.index, pd.DatetimeIndex)
    )
    if is_data_array(X) and batch.cube is not None:
        X = _like_cube(X, batch)
    values = np.array(as_numbers(X, "X"))
    own = len(batch.shape)
    if own and values.ndim >= own + 2 and values.shape[: own + 1] == (*batch.shape, length):
        return values.reshape(batch.count, *values.shape[own:])
    if values.ndim == 0 or len(values) != length:
        each = f", or shape {(*batch.shape, length, 'p')} for one X each".replace("'", "") if own else ""
        raise ValueError(
            f"mismatched lengths: y has {length} values but X has shape {values.shape}; "
            f"X needs one row per value{each}"
        )
    if indexed:
        for index in batch.indexes:
            if index is not None and not index.equals(X.index):
                at = next((i for i, (a, b) in enumerate(zip(index, X.index, strict=True)) if a != b), 0)
                raise ValueError(
                    f"y and X have different indexes: {index[at]!r} and {X.index[at]!r} at position {at}; "
                    "align them first, for example with y.align(X, join='inner', axis=0)"
                )
    return values[None]


def _like_cube(X: Any, batch: Batch) -> Any:
    """Match the dimensions of a DataArray to those of the response by name, in whatever order they are."""
    cube = batch.cube
    assert cube is not None
    sizes = dict(zip((*cube.dims, cube.time), (*batch.shape, int(batch.lengths[0])), strict=True))
    if cube.time not in X.dims:
        raise ValueError(f"X has the dimensions {X.dims}, and needs that of time, {cube.time!r}")
    for name in sizes.keys() & set(X.dims):
        own, theirs = X.indexes.get(name), cube.coords.indexes.get(name)
        if X.sizes[name] != sizes[name] or not (own is None or theirs is None or own.equals(theirs)):
            raise ValueError(f"y and X differ along {name!r}; align them first, with xarray.align(y, X)")
    if set(X.dims).isdisjoint(cube.dims):
        return X.transpose(cube.time, ...)
    X = X.variable.set_dims(dict(X.sizes) | sizes).transpose(*sizes, ...)
    return X if X.ndim > len(sizes) else X.values[..., None]


def column_names(X: Any, count: int, batch: Batch | None = None) -> list[str]:
    X = from_polars(X)
    if is_data_array(X):
        cube = batch and batch.cube
        own = [name for name in X.dims if name not in (*cube.dims, cube.time)] if cube else X.dims[1:]
        if own and own[-1] in X.indexes:
            return [str(name) for name in X.indexes[own[-1]]]
        if not own and X.name is not None:
            return [str(X.name)]
    if isinstance(X, pd.DataFrame):
        return [str(name) for name in X.columns]
    if isinstance(X, pd.Series) and X.name is not None:
        return [str(X.name)]
    return [f"x{j + 1}" for j in range(count)]

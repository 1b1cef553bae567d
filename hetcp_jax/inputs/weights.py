"""The user's weights: the denominators of a rate, or other known precisions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.containers import Keys, members, unpack
from hetcp_jax.inputs.matching import matched
from hetcp_jax.times.axis import format_label

_WHAT = "weights"


def _each(values: np.ndarray, count: int) -> np.ndarray:
    """The one column of matched values."""
    if values.ndim > 2 and values.shape[2:] != (1,):
        raise ValueError(
            f"weights has {np.prod(values.shape[2:])} columns, for {count:,} series; "
            "give one weight for each value"
        )
    return values.reshape(values.shape[:2])


def _among(names: list[Any] | None, wanted: list[Any] | None, count: int, batch: Batch) -> np.ndarray:
    """Which of `count` series of weights goes with each of the batch: by name if both have any."""
    if names is None or wanted is None or names == wanted:
        if count != batch.count:
            raise ValueError(f"weights has {count:,} series, but the batch has {batch.count:,}")
        return np.arange(count)
    places = {name: at for at, name in enumerate(names)}
    if absent := [row for row, name in enumerate(wanted) if name not in places]:
        raise ValueError(f"weights has nothing for {batch.title(absent[0])}; give both the same names")
    return np.array([places[name] for name in wanted])


def _of_members(series: list[Any], batch: Batch) -> np.ndarray:
    out = np.zeros((batch.count, batch.lengths.max()))
    for row, (own, length) in enumerate(zip(series, batch.lengths, strict=True)):
        places = batch.source.places and [batch.source.places[row % len(batch.source.places)]]
        alone = Batch(out[row, :length], (), axes=[batch.own_axis(row)])
        try:
            found = matched(
                own, replace(alone, source=alone.source._replace(places=places or [np.arange(length)])), _WHAT
            )
        except ValueError as error:
            raise ValueError(f"in {batch.title(row)}: {error}") from None
        out[row, :length] = _each(found.values, 1)[0]
    return out


def _laid_out(weights: Any, batch: Batch) -> tuple[np.ndarray, Batch]:
    wanted = None if batch.names is None else batch.names.tolist()
    if several := members(weights, -1):
        order = _among(several.names, wanted, len(several.series), batch)
        return _of_members([several.series[at] for at in order], batch), batch
    given = unpack(weights, _WHAT, Keys(batch.source.dim, batch.source.by, strict=False))
    if not any(index is not None for index in given.indexes) and not given.dims:
        weights = np.asarray(given.values, np.float64)
        if weights.ndim == len(batch.shape) + 1 > 1 and batch.source.groups is None:
            weights = np.moveaxis(weights, batch.along[0], -1)[..., None]
    elif isinstance(batch.data, list) and batch.source.groups is None:
        return _of_members([weights] * batch.count, batch), batch
    values, names, batch = matched(weights, batch, _WHAT)
    if given.is_table and values.shape[-1] > 1 and wanted is not None and batch.shape:
        # The series of a long table with several columns are named by their group, and then their column.
        columns = [str(name if batch.source.groups is None else np.ravel([name])[-1]) for name in wanted]
        rows = np.arange(batch.count)
        return values[rows % len(values), :, _among(names, columns, values.shape[-1], batch)], batch
    return _each(values, batch.count), batch


def checked_weights(values: np.ndarray, batch: Batch) -> np.ndarray:
    """With 0 for those that are missing. A row is that of a series, or of all."""
    if (bad := (values < 0) | np.isinf(values)).any():
        row, at = np.argwhere(bad)[0]
        whose = f" of {batch.title(row)}" * (len(values) > 1 or not batch.shape)
        raise ValueError(
            f"weights must be finite and not negative, but that{whose} at "
            f"{format_label(batch.labels(row)[at])} is {values[row, at]:g}; 0 or NaN leaves a value out"
        )
    return np.where(values > 0, values, 0)


def as_weights(weights: Any, batch: Batch) -> tuple[np.ndarray, Batch]:
    """A row for each series or one for all. A batch without times follows those of its weights."""
    if np.isscalar(weights):
        raise ValueError(
            f"weights is {weights!r}; give one for each value, or the name of a column of the table"
        )
    values, batch = _laid_out(weights, batch)
    return checked_weights(values.astype(np.float64), batch), batch


def as_companion(weights: np.ndarray, batch: Batch) -> Batch:
    """Checked weights as a batch with the shape, the labels and the gaps of this one."""
    values = batch.rows(np.arange(batch.count))
    values = np.where(np.isnan(values), np.nan, weights)
    if isinstance(batch.data, list):
        return replace(batch, data=[row[:length] for row, length in zip(values, batch.lengths, strict=True)])
    return replace(batch, data=values.reshape(*batch.shape, values.shape[1]), borrowed=False)


def of_update(weights: Batch, batch: Batch) -> Batch:
    """The same for weights that were read as the update `batch` was."""
    for row in range(max(len(batch.axes), len(weights.axes))):
        own, theirs, lengths = (
            batch.own_axis(row),
            weights.own_axis(row),
            (batch.lengths[row], weights.lengths[row]),
        )
        if lengths[0] != lengths[1] or (own and theirs and own.first_difference(theirs) is not None):
            raise ValueError(
                "the update and its weights have different times; give one weight for each value"
            )
    return as_companion(checked_weights(weights.rows(np.arange(batch.count)), batch), batch)


def split_weights(x: Any, weights: Any) -> tuple[Any, Any]:
    """A table without the column that `weights` names, and that column."""
    if not isinstance(weights, str) or not hasattr(x, "drop"):
        return x, weights
    names = list(getattr(x, "column_names", None) or getattr(x, "columns", ()))
    if weights not in names:
        raise ValueError(f"weights is {weights!r}, but the columns are {names}")
    if isinstance(x, pd.DataFrame):
        return x.drop(columns=weights), x[weights]
    return x.drop([weights]), np.asarray(x[weights], np.float64)

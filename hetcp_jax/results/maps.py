"""Results as an xarray Dataset on the coordinates of the input."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hetcp_jax.inputs.series import Batch

if TYPE_CHECKING:
    import xarray

_PADDING = {"i": -1, "b": False, "U": "", "M": np.datetime64("NaT", "s")}  # by the kind of dtype; else NaN


def to_dataset(
    batch: Batch,
    fields: Mapping[str, Any] | pd.DataFrame,
    attrs: Mapping[str, Any] | None = None,
    along: Mapping[str, Mapping[str, Any]] | None = None,
) -> "xarray.Dataset":
    """Lay out a result like the batch that it came from.

    Args:
        batch: The input.
        fields: One value for each series, in C order or in the batch's shape. Those in `attrs` are left out.
        attrs: What holds for all series.
        along: For each further dimension, the fields with an array for each series. Shorter arrays are
            padded. "time" stands for the time dimension of the input.
    """
    try:
        import xarray
    except ImportError:
        raise ImportError("to_xarray needs xarray; run: pip install xarray") from None
    dims, time, coords = _frame_of(batch)
    variables = {
        name: (dims, typed(np.ravel(values)).reshape(batch.shape))
        for name, values in fields.items()
        if name not in (attrs or {})
    }
    for dimension, arrays in (along or {}).items():
        for name, values in arrays.items():
            table = _padded(values, batch)
            last = time if dimension == "time" else dimension
            variables[name] = ((*dims, last), table.reshape(*batch.shape, table.shape[-1]))
    if clashes := [
        name for name in (*variables, *(along or ())) if name != "time" and name in (*dims, *coords)
    ]:
        raise ValueError(f"the input and the result both use the name {clashes[0]!r}; rename it in the input")
    dataset = xarray.Dataset(variables, coords, dict(attrs or {}))
    return dataset if "time" in (along or ()) else dataset.drop_dims([time], errors="ignore")


def _frame_of(batch: Batch) -> tuple[tuple[Hashable, ...], Hashable, Any]:
    """The dimensions that count the series, that of time, and the coordinates."""
    if batch.cube is not None:
        return batch.cube.dims, batch.cube.time, batch.cube.coords
    dims = ("series",) if len(batch.shape) == 1 else tuple(f"dim_{i}" for i in range(len(batch.shape)))
    coords: dict[str, Any] = {}
    if batch.names is not None and batch.shape:
        coords["series"] = ("series", batch.names.to_flat_index().to_numpy())
    if len(batch.indexes) == 1 and batch.indexes[0] is not None:
        coords["time"] = ("time", typed(batch.indexes[0].to_flat_index().to_numpy()))
    return dims, "time", coords


def typed(values: np.ndarray) -> np.ndarray:
    """Objects in a dtype that netCDF can store, where there is one. Dates with a zone become UTC."""
    if values.dtype != object:
        return values
    absent = pd.isna(values)
    present = pd.Index(values[~absent].tolist(), tupleize_cols=False)
    if isinstance(present, pd.PeriodIndex):
        present = present.to_timestamp()
    if isinstance(present, pd.DatetimeIndex) and present.tz is not None:
        present = present.tz_convert(None)
    known = present.to_numpy(str) if present.inferred_type == "string" else present.to_numpy()
    # -1 is no position, but it may well be a label.
    known = known.astype(float) if absent.all() or (absent.any() and known.dtype.kind in "iu") else known
    out = np.full(values.shape, _PADDING.get(known.dtype.kind, np.nan), known.dtype)
    out[~absent] = known
    return out


def _padded(values: Any, batch: Batch) -> np.ndarray:
    """The arrays of all series as the rows of one."""
    values = np.asarray(values)
    if values.ndim > len(batch.shape):
        return typed(values.ravel()).reshape(batch.count, values.shape[-1])
    rows = [np.asarray(row) for row in values.flat]
    lengths = np.array([len(row) for row in rows])
    joined = typed(np.concatenate([row for row in rows if len(row)] or rows))
    table = np.full((batch.count, lengths.max()), _PADDING.get(joined.dtype.kind, np.nan), joined.dtype)
    table[np.arange(lengths.max()) < lengths[:, None]] = joined
    return table

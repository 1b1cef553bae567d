"""Results as an xarray Dataset on the coordinates of the input."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.preparation import in_front
from hetcp_jax.times.axis import TimeAxis

if TYPE_CHECKING:
    import xarray

# By the kind of dtype; else NaN.
_PADDING = {"i": -1, "b": False, "U": "", "M": np.datetime64("NaT", "s"), "m": np.timedelta64("NaT", "s")}
# What xarray would infer from `_no_date` may overflow.
_DATES = {"units": "seconds since 1970-01-01", "dtype": "float64"}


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
            table = _padded(values, batch, int(bool(batch.shape) and dimension != "change"))
            last = time if dimension == "time" else dimension
            variables[name] = ((*dims, last), table.reshape(*batch.shape, table.shape[-1]))
    if clashes := [
        name for name in (*variables, *(along or ())) if name != "time" and name in (*dims, *coords)
    ]:
        raise ValueError(f"the input and the result both use the name {clashes[0]!r}; rename it in the input")
    dataset = xarray.Dataset(variables, coords, dict(attrs or {}))
    # Classic netCDF holds one empty axis, and only in front. That of changes is a count, and not padded.
    dataset = dataset.transpose("change", ...) if dataset.sizes.get("change") == 0 else dataset
    for name, (_, values) in variables.items():
        if values.dtype == object and TimeAxis(pd.Index(values.ravel()[:1])).written is not None:
            dataset[name].encoding.update(_DATES)
    return dataset if "time" in (along or ()) else dataset.drop_dims([time], errors="ignore")


def _frame_of(batch: Batch) -> tuple[tuple[Hashable, ...], Hashable, Any]:
    """The dimensions that count the series, that of time, and the coordinates."""
    if batch.cube is not None:
        return batch.cube.dims, batch.cube.time, batch.cube.coords
    dims = ("series",) if len(batch.shape) == 1 else tuple(f"dim_{i}" for i in range(len(batch.shape)))
    coords: dict[str, Any] = {}
    if batch.names is not None and batch.shape:
        names = batch.names.to_flat_index()
        if batch.source.groups is not None and batch.names.nlevels > 1:  # netCDF has no tuples
            names = names.map(lambda name: ", ".join(map(str, name)))
        coords["series"] = ("series", names.to_numpy())
    if len(batch.axes) == 1 and batch.axes[0] is not None:
        coords["time"] = ("time", typed(batch.labels(0).to_flat_index().to_numpy()))
    return dims, "time", coords


def typed(values: np.ndarray) -> np.ndarray:
    """Objects in a dtype that netCDF can store, where there is one. Dates with a zone become UTC."""
    if values.dtype != object:
        return values
    absent = pd.isna(values)
    present = pd.Index(values[~absent].tolist(), tupleize_cols=False)
    axis = TimeAxis(present, present)  # text stays text
    if axis.written is not None:
        return np.where(absent, _no_date(present[np.abs(axis.written).argmax()]), values)
    if axis.kind == "dates":
        present = axis.utc
    known = present.to_numpy(str) if present.inferred_type == "string" else present.to_numpy()
    # -1 is no position, but it may well be a label.
    known = known.astype(float) if absent.all() or (absent.any() and known.dtype.kind in "iu") else known
    out = np.full(values.shape, _PADDING.get(known.dtype.kind, np.nan), known.dtype)
    out[~absent] = known
    return out


def _no_date(date: Any) -> Any:
    """cftime has no NaT, and xarray reads a gap back as some real date. So a gap is far from this `date`."""
    nines = max(10 ** len(str(abs(date.year) + 1)), 10_000) - 1
    year = -nines if date.has_year_zero else nines  # xarray warns of late years, and cftime of early ones
    return date.replace(year=year, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)


def _padded(values: Any, batch: Batch, least: int) -> np.ndarray:
    """The arrays of all series as the rows of one, with at `least` so many columns."""
    values = np.asarray(values)
    if values.ndim > len(batch.shape):
        lengths, joined = np.full(batch.count, values.shape[-1]), typed(values.ravel())
    else:
        rows = [np.asarray(row) for row in values.flat]
        lengths = np.array([len(row) for row in rows])
        joined = typed(np.concatenate([row for row in rows if len(row)] or rows))
    width = max(int(lengths.max()), least)
    if lengths.min() == width:
        return joined.reshape(batch.count, width)
    table = np.full((batch.count, width), _PADDING.get(joined.dtype.kind, np.nan), joined.dtype)
    table[in_front(lengths, width)] = joined
    return typed(table.ravel()).reshape(table.shape)

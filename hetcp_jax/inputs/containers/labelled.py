"""The form that every adapter gives: real numbers, and what the container said about them."""

import sys
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from hetcp_jax.inputs import disk
from hetcp_jax.options import TRACED_MESSAGE
from hetcp_jax.runtime.devices import is_on_accelerator


class Labelled(NamedTuple):
    """Values as the user laid them out, with NaN for what is missing."""

    values: Any  # of NumPy, unless they are on an accelerator or wait to be computed
    indexes: tuple[pd.Index | None, ...]  # the labels along each axis
    name: Hashable | None = None  # of the whole
    is_table: bool = False  # time runs down its rows
    dims: tuple[Hashable, ...] | None = None  # the names of the axes, if they have any
    coords: Any = None  # handed back in maps, and never read
    rows: pd.Index | None = None  # the index of a table, before any column took its place
    heeds_axis: bool = True  # whether `axis` may say how bare arrays that follow it are laid out


class Keys(NamedTuple):
    """The columns of a table that are no series."""

    dim: Hashable | None = None  # its time
    by: tuple[Hashable, ...] = ()  # they name the series of a long table
    strict: bool = True  # whether it must have all of those


def is_from(x: Any, library: str, *classes: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(x, tuple(getattr(module, name, ()) for name in classes))


def of_array(x: Any, what: str | None) -> Labelled:
    stays = (is_on_accelerator(x) and x.dtype.kind in "fiub") or disk.is_lazy(x)
    values = x if stays else as_numbers(x, what or "the series")
    return Labelled(values, (None,) * values.ndim)


def as_numbers(x: Any, what: str) -> np.ndarray:
    """`x` as a real array with NaN for what is missing. Numeric arrays are not copied."""
    if isinstance(x, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(x), np.nan, as_numbers(x.data, what))
    try:
        values = np.asarray(x)
    except jax.errors.TracerArrayConversionError:
        raise TypeError(TRACED_MESSAGE) from None
    except ValueError as error:
        raise ValueError(f"{what} is not a rectangular array of numbers: {error}") from None
    if values.dtype.kind in "fiub":
        return values
    if values.dtype.kind in "cMm":
        advice = "pass the real part" if values.dtype.kind == "c" else "make the times the index"
        raise ValueError(f"{what} has dtype {values.dtype}, but real numbers are needed; {advice}")
    values = values.astype(object)
    values[pd.isna(values)] = np.nan
    try:
        return values.astype(np.float64)
    except (TypeError, ValueError):
        culprit = next(value for value in values.flat if not _is_number(value))
        raise ValueError(f"{what} holds {culprit!r}, which is not a number") from None


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True

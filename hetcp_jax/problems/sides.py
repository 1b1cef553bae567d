"""A measure of each series before its change and after it."""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.preparation import in_front

# Values read at a time.
_BLOCK_VALUES = 2**20


def _root_mean_square(rows: np.ndarray, axis: int) -> np.ndarray:
    unit = np.nanmax(rows, axis, keepdims=True).clip(np.finfo(float).tiny)  # a square may not fit a float
    return unit[:, 0] * np.sqrt(np.nanmean((rows / unit) ** 2, axis))


_MEASURES: dict[str, Callable[..., np.ndarray]] = {
    "mean": np.nanmean,
    "median": np.nanmedian,
    "sd": _root_mean_square,
}


def on_each_side(data: Observations, changes: ArrayLike, measure: str) -> np.ndarray:
    """The "mean", "median" or "sd" about zero, with the shape (series, 2)."""
    data.check_unchanged()
    count = data.batch.count
    sides, step = np.empty((count, 2)), max(_BLOCK_VALUES // int(data.lengths.max()), 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # an untested series has no sides
        for rows in np.split(np.arange(count), range(step, count, step)):
            values = data.batch.rows(rows)
            before = in_front(np.ravel(changes)[rows], values.shape[1])
            for side, kept in enumerate((before, ~before)):
                sides[rows, side] = _MEASURES[measure](np.where(kept, values, np.nan), axis=1)
    return sides

"""Regressors as the user passed them, checked against the response."""

from typing import Any

import numpy as np
import pandas as pd

from hetcp_jax.inputs.series import Batch, as_numbers


def as_regressors(X: Any, batch: Batch) -> np.ndarray:
    """A copy of `X` with shape (1 or series, time, ...): one shared by the batch, or one for each series."""
    length = int(batch.lengths.max())
    if (batch.lengths != length).any():
        raise ValueError("the responses differ in length; align them in a DataFrame, with NaN in the gaps")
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
    if isinstance(X, pd.Series | pd.DataFrame):
        for index in batch.indexes:
            if index is not None and not index.equals(X.index):
                at = next((i for i, (a, b) in enumerate(zip(index, X.index, strict=True)) if a != b), 0)
                raise ValueError(
                    f"y and X have different indexes: {index[at]!r} and {X.index[at]!r} at position {at}; "
                    "align them first, for example with y.align(X, join='inner', axis=0)"
                )
    return values[None]


def column_names(X: Any, count: int) -> list[str]:
    if isinstance(X, pd.DataFrame):
        return [str(name) for name in X.columns]
    if isinstance(X, pd.Series) and X.name is not None:
        return [str(X.name)]
    return [f"x{j + 1}" for j in range(count)]

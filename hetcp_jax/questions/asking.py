"""The arguments that say which values a question is about, and how much each counts."""

from typing import Any

import numpy as np

from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.inputs.weights import as_weights, split_weights
from hetcp_jax.times.holidays import as_holidays


def weighted_batch(x: Any, weights: Any, axis: int, dim: Any, by: Any) -> tuple[Batch, np.ndarray | None]:
    """The weights have a row for each series, or one for all."""
    x, weights = split_weights(x, weights)
    batch = as_batch(x, axis, dim, by)
    return (batch, None) if weights is None else as_weights(weights, batch)[::-1]


def checked_holidays(holidays: Any) -> Any:
    if holidays is None:
        return None
    from hetcp_jax.files.days import read_days  # a question about an array needs none of the readers

    return as_holidays(holidays, read_days)

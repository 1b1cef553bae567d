"""From the user's series, weights and holidays to the values that count."""

import datetime
from collections.abc import Container
from dataclasses import replace
from typing import Any

import numpy as np

from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.sheets import Sheet
from hetcp_jax.times.holidays import on_holidays


def ordinary_days(batch: Batch, holidays: Container[datetime.date]) -> Sheet:
    """False on the holidays."""
    known: dict[int, int] = {}
    places = [known.setdefault(id(axis), row) for row, axis in enumerate(batch.axes)]
    rows, which = np.unique(places, return_inverse=True)
    marks = np.ones((len(rows), batch.lengths.max()), bool)
    for own, row in zip(marks, rows.tolist(), strict=True):
        if length := batch.lengths[row]:
            own[:length] = ~on_holidays(holidays, batch.axes[row], batch.title(row))
    return Sheet(np.resize(which, batch.count), marks)


def observed(data: Observations, weights: np.ndarray | None, holidays: Any) -> Observations:
    """With checked `weights` and `holidays`, either of which may be None."""
    if holidays is not None:
        days = ordinary_days(data.batch, holidays)
        data = replace(data, holidays=days, kept=(*data.kept, days))
    if weights is None:
        return data
    count, positive = data.batch.count, weights > 0
    # The largest is 1, so that no sum overflows. A weight of 0 is never read, but may fill the padding.
    relative = np.divide(
        weights, weights.max(1, keepdims=True, initial=0), np.ones_like(weights), where=positive
    )
    kept = data.kept if positive.all() else (*data.kept, Sheet.of(positive, count))
    return replace(data, kept=kept, weights=(Sheet.of(relative, count),))

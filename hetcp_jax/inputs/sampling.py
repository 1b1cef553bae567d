"""The series of a batch that its noise is learnt from, and pieces of them."""

from dataclasses import replace

import numpy as np

from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.preparation import pack

MOST_SERIES = 1024
"""More would teach next to nothing. They may have up to the values below in all."""
_MOST_VALUES = 2**25
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def _lots(y: np.ndarray) -> np.ndarray:
    """For each row a number that passes for random, from where it turns; 0 if it never does."""
    rises = y[:, 1:] > y[:, :-1]
    turns = np.packbits(rises[:, 1:] != rises[:, :-1], axis=1).astype(np.uint64)
    lots = np.einsum("ij,j->i", turns, np.cumprod(np.full(turns.shape[1], _MIXER)))
    return (lots ^ (lots >> 32)) * _MIXER


def sample_of(data: Observations) -> Observations:
    """All series, or as many as are worth learning from.

    Each draws its lot from its own values, so neither the order of the batch nor its units matter.
    """
    most = min(MOST_SERIES, max(_MOST_VALUES // int(data.lengths.max()), 1))
    if data.batch.count <= most:
        return data
    lots = np.concatenate(data.over_blocks(lambda rows: _lots(data.batch.rows(rows))))
    rows = np.argsort(lots * (data.nobs >= data.least_nobs), kind="stable")[-most:]
    return replace(data, batch=data.batch.subset(rows))


def pieces_of(data: Observations, length: int) -> tuple[Observations, np.ndarray]:
    """The series without their gaps, cut into pieces of about this length; and the row that each is from."""
    counts = np.where(data.nobs >= data.least_nobs, np.maximum(np.round(data.nobs / length), 1), 0).astype(
        int
    )
    chosen = np.unique(np.linspace(0, counts.sum() - 1, MOST_SERIES).round().astype(int))
    rows = np.searchsorted(counts.cumsum(), chosen, side="right")
    sizes = data.nobs[rows] // counts[rows]
    starts, at = (chosen - (counts.cumsum() - counts)[rows]) * sizes, np.arange(sizes.max())
    y, _, present = data.read(np.arange(data.batch.count))
    y = y if present.all() else pack(y, present, data.nobs, y.shape[1])
    values = y[rows[:, None], np.minimum(starts[:, None] + at, y.shape[1] - 1)]
    # A NaN that was to propagate must spoil its piece, and not pass for a gap.
    values = np.where(at < sizes[:, None], np.where(np.isnan(values), np.inf, values), np.nan)
    absorbed = None if data.absorbed is None else data.absorbed[rows] / counts[rows]
    return Observations(Batch(values, rows.shape), absorbed=absorbed), rows

"""How many times did the mean change, and when?"""

from typing import Any

import numpy as np

from hetcp_jax.core.changes.search import Changes, find_changes
from hetcp_jax.core.status import Status
from hetcp_jax.inputs.failures import STATUS_NAMES, refuse_early, report_failures
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.scaling import standardize
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.options import check_probability
from hetcp_jax.results.segmentation import Segmentation
from hetcp_jax.runtime.progress import Progress, reporter


def segment(
    x: Any,
    alpha: float = 0.05,
    *,
    axis: int = -1,
    nan_policy: str = "omit",
    progress: bool | Progress | None = None,
) -> Segmentation:
    """Find all changes in the mean of a series whose noise may be correlated and of moving variance.

    Args:
        x: One series or a batch, as for `mean_test`.
        alpha: The chance of reporting any false change in a series. There is no penalty to tune.
        axis: The time axis of an array.
        nan_policy: "omit" drops missing values, "raise" refuses them, "propagate" leaves such a series
            unsegmented with the status "missing".
        progress: Whether to show a bar, or a function of (done, total). By default a long batch shows
            one on a terminal.

    Raises:
        ValueError: For a bad option, or a single series that cannot be segmented. In a batch such a series
            gets a `status`, and there is one warning.

    Example:
        >>> import numpy as np
        >>> x = np.random.default_rng(0).normal(size=300) + np.repeat([0, 4, 0], 100)
        >>> segment(x).change_indices.tolist()
        [100, 200]
    """
    alpha, data = check_probability("alpha", alpha), Observations(as_batch(x, axis), nan_policy)
    refuse_early(data)
    return _segment_batch(data, alpha, progress)


def _segment_batch(data: Observations, alpha: float, progress: bool | Progress | None) -> Segmentation:
    count, rows = data.batch.count, []
    status = np.zeros(count, int)
    with reporter(progress) as report:
        for row in range(count):
            y, _, present = data.read(np.array([row]))
            values, positions = y[present], np.flatnonzero(present)
            status[row] = _status(data, values)
            found = find_changes(values, alpha) if status[row] == Status.OK else _nothing()
            rows.append(
                found._replace(indices=positions[found.indices], intervals=positions[found.intervals])
            )
            report(row + 1, count)
    report_failures(data, status)
    return Segmentation(alpha, STATUS_NAMES[status].reshape(data.batch.shape)[()], tuple(rows), data)


def _status(data: Observations, values: np.ndarray) -> Status:
    if len(values) < data.least_nobs:
        return Status.TOO_SHORT
    if not np.isfinite(values).all():
        return Status.MISSING if np.isnan(values).any() else Status.INFINITE
    with np.errstate(all="ignore"):
        scaled = standardize(values[None].copy(), np.array([len(values)]), True)[0]
    return Status.OK if np.ptp(scaled) else Status.CONSTANT


def _nothing() -> Changes:
    return Changes(
        np.zeros(0, np.int64), np.zeros((0, 2), np.int64), np.zeros(0), np.zeros(0, np.int64), False
    )

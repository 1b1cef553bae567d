"""How many times did the mean change, and when?"""

from typing import Any

import numpy as np

from hetcp_jax.core.changes.search import Changes, find_changes
from hetcp_jax.core.status import Status
from hetcp_jax.inputs.failures import STATUS_NAMES, explain, report_failures
from hetcp_jax.inputs.scaling import MeanModel
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.options import NAN_POLICIES, Options, check_probability, choose
from hetcp_jax.results.problem import Problem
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
    alpha, nan_policy = check_probability("alpha", alpha), choose("nan_policy", nan_policy, NAN_POLICIES)
    problem = Problem(as_batch(x, axis), MeanModel(), Options(), None, 0, nan_policy, "float64")
    if nan_policy == "raise" and (gaps := problem.nobs < problem.lengths).any():
        raise ValueError(explain(problem, int(gaps.argmax()), Status.MISSING))
    if problem.lengths.max() < problem.least_nobs:
        raise ValueError(explain(problem, int(problem.nobs.argmax()), Status.TOO_SHORT))
    return _segment_batch(problem, alpha, progress)


def _segment_batch(problem: Problem, alpha: float, progress: bool | Progress | None) -> Segmentation:
    count, rows = problem.batch.count, []
    status = np.zeros(count, int)
    with reporter(progress) as report:
        for row in range(count):
            y, _, present = problem.read(np.array([row]))
            values, positions = y[present], np.flatnonzero(present)
            status[row] = _status(problem, values)
            found = find_changes(values, alpha) if status[row] == Status.OK else _nothing()
            rows.append(
                found._replace(indices=positions[found.indices], intervals=positions[found.intervals])
            )
            report(row + 1, count)
    report_failures(problem, status)
    return Segmentation(alpha, STATUS_NAMES[status].reshape(problem.batch.shape)[()], tuple(rows), problem)


def _status(problem: Problem, values: np.ndarray) -> Status:
    if len(values) < problem.least_nobs:
        return Status.TOO_SHORT
    if not np.isfinite(values).all():
        return Status.MISSING if np.isnan(values).any() else Status.INFINITE
    with np.errstate(all="ignore"):
        standardized = problem.model.standardize(values[None].copy(), None, np.array([len(values)]))
    return Status.OK if np.ptp(standardized.inputs["y"]) else Status.CONSTANT


def _nothing() -> Changes:
    return Changes(
        np.zeros(0, np.int64), np.zeros((0, 2), np.int64), np.zeros(0), np.zeros(0, np.int64), False
    )

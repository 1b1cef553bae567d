"""Why a series could not be tested, in words."""

import warnings
from collections.abc import Callable

import numpy as np

from hetcp_jax.core.status import Status
from hetcp_jax.inputs.observations import Observations

STATUS_NAMES = np.array([status.name.lower() for status in Status], object)


def _where(data: Observations, row: int, test: np.ufunc) -> str:
    """The first value of y or X that passes `test`."""
    y, X, _ = data.read(np.array([row]))
    hits, source = test(y[0]), ""
    if X is not None and not hits.any():
        hits, source = test(X[0]).reshape(len(hits), -1).any(1), " of X"
    at = int(hits.argmax())
    label = data.batch.labels(row)[at]
    return f"at position {at}{source}" + ("" if str(label) == str(at) else f" ({label})")


def explain(data: Observations, row: int, status: int) -> str:
    """What was wrong with one series, and what to do about it."""
    title, nobs = data.batch.title(row), data.nobs[row]
    match status:
        case Status.TOO_SHORT:
            dropped = data.lengths[row] - nobs
            after = f" after dropping {dropped} missing" if dropped else ""
            model = f" for {data.parameters} parameters" if data.parameters > 1 else ""
            return (
                f"{title} is too short: it has {nobs} values{after}; "
                f"at least {data.least_nobs} are needed{model}"
            )
        case Status.MISSING:
            where = _where(data, row, np.isnan)
            return f"{title} has a missing value (NaN) {where}; use nan_policy='omit' to drop such values"
        case Status.INFINITE:
            return f"{title} has an infinite value {_where(data, row, np.isinf)}; remove it or make it NaN"
        case Status.CONSTANT:
            return f"{title} is constant, so there is no noise to judge a change against"
        case Status.NO_VARIANCE:
            return (
                f"the estimated long-run variance of {title} is zero or negative; "
                "try lrv='bartlett', which is never negative"
            )
        case Status.COLLINEAR:
            return f"the regressors of {title} are collinear, so the parameters are not identified"
        case Status.PERFECT_FIT:
            return f"the model is a perfect fit to {title}, so there are no residuals to test"
    return (
        f"the least squares fit of {title} did not converge; "
        "try other starting values, bounds, or a larger max_steps"
    )


def refuse_early(data: Observations) -> None:
    """Raise for what is known before anything is compiled."""
    nobs = data.nobs
    if data.nan_policy == "raise" and (gaps := nobs < data.lengths).any():
        raise ValueError(explain(data, int(gaps.argmax()), Status.MISSING))
    if data.lengths.max() < data.least_nobs or (not data.batch.shape and nobs[0] < data.least_nobs):
        batch = data.batch
        is_tall = batch.names is None and bool(batch.shape) and batch.shape[0] >= data.least_nobs
        hint = "; if time runs down the rows of the array, pass axis=0" * is_tall
        raise ValueError(explain(data, int(nobs.argmax()), Status.TOO_SHORT) + hint)


def report_failures(
    data: Observations,
    status: np.ndarray,
    explain: Callable[[Observations, int, int], str] = explain,
    stacklevel: int = 4,
) -> None:
    """Raise for a single series, and warn once for a batch. NaN that was asked to propagate is no failure."""
    failed = np.flatnonzero((status != Status.OK) & (status != Status.MISSING))
    if not failed.size:
        return
    first = explain(data, int(failed[0]), status[failed[0]])
    if not data.batch.shape and status[0] != Status.NOT_CONVERGED:
        raise ValueError(first)
    if data.batch.shape:
        kinds = zip(*np.unique(status[failed], return_counts=True), strict=True)
        counts = ", ".join(f"{count} {STATUS_NAMES[code]}" for code, count in kinds)
        first = f"{failed.size} of {status.size} series could not be tested ({counts}); the first: {first}"
    warnings.warn(first, RuntimeWarning, stacklevel=stacklevel)

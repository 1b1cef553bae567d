"""Why a series could not be tested, in words."""

import warnings

import numpy as np

from hetcp_jax.core.status import Status
from hetcp_jax.results.problem import Problem

STATUS_NAMES = np.array([status.name.lower() for status in Status], object)


def _where(problem: Problem, row: int, test: np.ufunc) -> str:
    """The first value of y or X that passes `test`."""
    y, X, _ = problem.read(np.array([row]))
    hits, source = test(y[0]), ""
    if X is not None and not hits.any():
        hits, source = test(X[0]).reshape(len(hits), -1).any(1), " of X"
    at = int(hits.argmax())
    label = problem.batch.labels(row)[at]
    return f"at position {at}{source}" + ("" if str(label) == str(at) else f" ({label})")


def explain(problem: Problem, row: int, status: int) -> str:
    """What was wrong with one series, and what to do about it."""
    title, nobs = problem.batch.title(row), problem.nobs[row]
    match status:
        case Status.TOO_SHORT:
            dropped = problem.lengths[row] - nobs
            after = f" after dropping {dropped} missing" if dropped else ""
            model = f" for {problem.parameters} parameters" if problem.parameters > 1 else ""
            return (
                f"{title} is too short: it has {nobs} values{after}; "
                f"at least {problem.least_nobs} are needed{model}"
            )
        case Status.MISSING:
            where = _where(problem, row, np.isnan)
            return f"{title} has a missing value (NaN) {where}; use nan_policy='omit' to drop such values"
        case Status.INFINITE:
            return f"{title} has an infinite value {_where(problem, row, np.isinf)}; remove it or make it NaN"
        case Status.CONSTANT:
            return f"{title} is constant, so there is no noise to judge a change against"
        case Status.BAD_BANDWIDTH:
            most = f"half of its {nobs}" if problem.options.lrv == "mac" else f"its {nobs}"
            return (
                f"bandwidth {problem.bandwidth:g} is too large for {title}: it may not exceed {most} values"
            )
        case Status.NO_VARIANCE:
            return (
                f"the estimated long-run variance of {title} is zero or negative; "
                "try lrv='bartlett', which is never negative"
            )
        case Status.COLLINEAR if problem.start is not None:
            return (
                f"the parameters are not identified at the fit of {title}: the model's derivatives are zero "
                "or collinear there; drop a redundant parameter, or try other starting values"
            )
        case Status.COLLINEAR:
            return f"the regressors of {title} are collinear, so the parameters are not identified"
        case Status.PERFECT_FIT:
            return f"the model is a perfect fit to {title}, so there are no residuals to test"
    return (
        f"the least squares fit of {title} did not converge; "
        "try other starting values, bounds, or a larger max_steps"
    )


def report_failures(problem: Problem, status: np.ndarray) -> None:
    """Raise for a single series, and warn once for a batch. NaN that was asked to propagate is no failure."""
    failed = np.flatnonzero((status != Status.OK) & (status != Status.MISSING))
    if not failed.size:
        return
    first = explain(problem, int(failed[0]), status[failed[0]])
    if not problem.batch.shape and status[0] != Status.NOT_CONVERGED:
        raise ValueError(first)
    if problem.batch.shape:
        kinds = zip(*np.unique(status[failed], return_counts=True), strict=True)
        counts = ", ".join(f"{count} {STATUS_NAMES[code]}" for code, count in kinds)
        first = f"{failed.size} of {status.size} series could not be tested ({counts}); the first: {first}"
    warnings.warn(first, RuntimeWarning, stacklevel=4)

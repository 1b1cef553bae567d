"""Why a series could not be tested, in words."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hetcp_jax.core.status import Status
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.sheets import product
from hetcp_jax.text import warn

STATUS_NAMES = np.array([status.name.lower() for status in Status], object)
_REMEDIES = {
    "too_short": "{title} is too short: it has {nobs} values{after}; at least {least} are needed{model}",
    "too_short for its season": "{title} is too short for its season, which takes two cycles to tell from a "
    "change: it has {nobs:,} values; give a shorter period, or season=None",
    "missing": "{title} has a missing value (NaN) {where}; use nan_policy='omit' to drop such values",
    "infinite": "{title} has an infinite value {where}; remove it or make it NaN",
    "constant": "{title} is constant, so there is no noise to judge a change against",
    "bad_bandwidth": "bandwidth {bandwidth:g} is too large for {title}: it may not exceed {share}its {nobs} "
    "values",
    "no_variance": "the estimated long-run variance of {title} is zero or negative; try lrv='bartlett', "
    "which is never negative",
    "collinear": "the regressors of {title} are collinear, so the parameters are not identified",
    "collinear at the fit": "the parameters are not identified at the fit of {title}: the model's "
    "derivatives are zero or collinear there; drop a redundant parameter, or try other starting values",
    "perfect_fit": "the model is a perfect fit to {title}, so there are no residuals to test",
    "short_side": "{title} has fewer than three values on one side of the date",
    "not_converged": "the least squares fit of {title} did not converge; try other starting values, bounds, "
    "or a larger max_steps",
}


class Context(NamedTuple):
    """What an explanation needs beside the data."""

    part: str = ""  # of the series, such as "the history of "
    bandwidth: float | None = None
    ordinates: bool = False  # whether it counts ordinates of the periodogram
    nonlinear: bool = False


_PLAIN = Context()


def _where(data: Observations, row: int, test: Callable[[np.ndarray], np.ndarray]) -> str:
    """The first value of y or X that passes `test`."""
    y, X, _ = data.read(np.array([row]))
    hits, source = test(y[0]) & product(data.kept, np.array([row]), y.shape[1], bool)[0], ""
    if X is not None and not hits.any():
        hits, source = test(X[0]).reshape(len(hits), -1).any(1), " of X"
    at = int(hits.argmax())
    label = data.batch.labels(row)[at]
    return f"at position {at}{source}" + ("" if str(label) == str(at) else f" ({label})")


def explain(data: Observations, row: int, status: int, context: Context = _PLAIN) -> str:
    """What was wrong with one series, and what to do about it."""
    nobs, dropped, key = data.nobs[row], data.lengths[row] - data.nobs[row], STATUS_NAMES[status]
    if status == Status.TOO_SHORT and data.season_df is not None and data.season_df[row]:
        key += " for its season"
    elif status == Status.COLLINEAR and context.nonlinear:
        key += " at the fit"
    tests: dict[str, np.ufunc] = {"missing": np.isnan, "infinite": np.isinf}
    return _REMEDIES[key].format(
        title=context.part + data.batch.title(row),
        nobs=nobs,
        after=f" after dropping {dropped} missing{' or on holidays' * bool(data.nholidays[row])}"
        if dropped
        else "",
        least=data.least_nobs,
        model=f" for {data.parameters} parameters" if data.parameters > 1 else "",
        where=_where(data, row, tests[key]) if key in tests else None,
        bandwidth=context.bandwidth,
        share="half of " * context.ordinates,
    )


def refuse_early(data: Observations) -> None:
    """Raise for what is known before anything is compiled."""
    nobs = data.nobs
    if data.nan_policy == "raise" and (nobs < data.lengths).any():
        gaps = nobs < replace(data, nan_policy="propagate").nobs
        if gaps.any():
            raise ValueError(explain(data, int(gaps.argmax()), Status.MISSING))
    if data.lengths.max() < data.least_nobs or (not data.batch.shape and nobs[0] < data.least_nobs):
        batch = data.batch
        is_tall = batch.names is None and bool(batch.shape) and batch.shape[0] >= data.least_nobs
        hint = "; if time runs down the rows of the array, pass axis=0" * is_tall
        raise ValueError(explain(data, int(nobs.argmax()), Status.TOO_SHORT) + hint)


def refuse_negative(data: Observations, option: str) -> None:
    def negative(values: np.ndarray) -> np.ndarray:
        return values < 0

    rows = np.flatnonzero(np.concatenate(data.over_blocks(lambda rows: negative(data.values(rows)).any(1))))
    if rows.size:
        title, where = data.batch.title(int(rows[0])), _where(data, int(rows[0]), negative)
        raise ValueError(f"{option} takes no negative values, but {title} has one {where}; leave it out")


def report_failures(
    data: Observations,
    status: np.ndarray,
    context: Context = _PLAIN,
) -> None:
    """Raise for a single series, and warn once for a batch. NaN that was asked to propagate is no failure."""
    failed = np.flatnonzero((status != Status.OK) & (status != Status.MISSING))
    if not failed.size:
        return
    first = explain(data, int(failed[0]), status[failed[0]], context)
    if not data.batch.shape and status[0] != Status.NOT_CONVERGED:
        raise ValueError(first)
    if data.batch.shape:
        kinds = zip(*np.unique(status[failed], return_counts=True), strict=True)
        counts = ", ".join(f"{count} {STATUS_NAMES[code]}" for code, count in kinds)
        first = f"{failed.size} of {status.size} series could not be tested ({counts}); the first: {first}"
    warn(first, RuntimeWarning)

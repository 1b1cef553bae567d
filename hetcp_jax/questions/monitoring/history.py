"""The history of a monitor: where it ends, and whether it is fit to judge later values by."""

import numbers
from typing import Any

import numpy as np

from hetcp_jax.core.monitoring.state import MIN_HISTORY
from hetcp_jax.core.status import Status
from hetcp_jax.inputs import failures
from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.observing import observed
from hetcp_jax.questions.mean import mean_test
from hetcp_jax.runtime.batches import Arrays
from hetcp_jax.text import warn
from hetcp_jax.times.window import last_until

# The false discovery rate of the warning that a history holds a change. A change that matters to a monitor
# is far beyond it, and a warning on one good history in twenty would soon be ignored.
_WARNING_LEVEL = 0.01
_CONTEXT = failures.Context("the history of ")


def as_history(batch: Batch, weights: Batch | None, holidays: Any) -> Observations:
    known = None if weights is None else np.nan_to_num(weights.rows(np.arange(batch.count)))
    data = observed(Observations(batch, shortest=MIN_HISTORY), known, holidays)
    if data.nobs.max() < MIN_HISTORY:
        raise ValueError(failures.explain(data, int(data.nobs.argmax()), Status.TOO_SHORT, _CONTEXT))
    return data


def history_ends(batch: Batch, history: Any) -> np.ndarray:
    """The length of each series' history, from a count or from its last time."""
    longest = int(batch.lengths.max())
    if history is None or isinstance(history, numbers.Real):
        if isinstance(history, bool) or not isinstance(history, numbers.Integral) or history < MIN_HISTORY:
            raise ValueError(
                f"history is {history!r}; a whole number of at least {MIN_HISTORY} values is needed"
            )
        if int(history) > longest:
            timed = any(axis is not None for axis in batch.axes)
            advice = f"; if it is a time, give it as text: '{history}'" * timed
            raise ValueError(f"history is {int(history):,}, but there are only {longest:,} values{advice}")
        return np.minimum(int(history), batch.lengths)
    ends, refusals = np.zeros(len(batch.axes), int), []
    for row in range(len(ends)):
        try:
            ends[row] = last_until(batch.axis(row), history) + 1
        except (ValueError, IndexError) as error:
            refusals.append(str(error).replace("--end", "history"))
    if len(refusals) == len(ends):
        raise ValueError(f"history must be a number of values, or the time of the last one: {refusals[0]}")
    return np.broadcast_to(ends, batch.count)


def changed_history(whose: str) -> str:
    return (
        f"the history of {whose} seems to hold a change, or a trend that is not allowed for, which makes "
        "alarms late or false. Start the history after a change; for a faint trend, turn the trend on."
    )


def wandering_history(whose: str) -> str:
    return (
        f"the history of {whose} looks like a random walk or a curve, so alarms are not reliable. Monitor "
        "the logarithms of a series that grows by a factor, or the differences for a change of drift."
    )


def judge(data: Observations, out: Arrays) -> Arrays:
    """Raise or warn for histories that are of no use, and warn of those whose "adjusted" values changed."""
    status, adjusted = out["status"], out.pop("adjusted")
    failures.report_failures(data, status, _CONTEXT)
    ok, flags = (status == Status.OK) & ~out["rule"].any(1), np.zeros((2, len(status)), bool)
    if ok.any():
        result = mean_test(adjusted[ok], axis=1, progress=False)
        flags[:, ok] = result.adjusted_pvalue("bh") <= _WARNING_LEVEL, result.random_walk
    changed, wanders = flags
    for rows, sentence in (
        (np.flatnonzero(changed & ~wanders), changed_history),
        (np.flatnonzero(wanders), wandering_history),
    ):
        if rows.size:
            more = f" and of {rows.size - 1:,} more" if rows.size > 1 else ""
            warn(sentence(data.batch.title(int(rows[0])) + more))
    return {"history_changed": changed, "random_walk": wanders}

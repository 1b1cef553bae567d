"""Something was changed on this date. Did it have an effect?"""

import dataclasses
import numbers
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hetcp_jax.api.learning import checked_noise, noise_for
from hetcp_jax.core.changes.cuts import SHORTEST_REGIME
from hetcp_jax.core.intervention import Question
from hetcp_jax.core.models.season import check_cycles, check_season
from hetcp_jax.core.noise.learnt import LearntNoise
from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.failures import refuse_early, report_failures
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.inputs.terms import Terms
from hetcp_jax.inputs.timed import Clocks
from hetcp_jax.options import check_probability
from hetcp_jax.problems.intervening import Dates, InterventionProblem
from hetcp_jax.problems.learning import Noise
from hetcp_jax.problems.segmenting import KEPT_VALUES
from hetcp_jax.results.intervention import InterventionResult
from hetcp_jax.runtime.progress import Progress
from hetcp_jax.text import counted
from hetcp_jax.times.axis import TimeAxis, time_text
from hetcp_jax.times.window import first_from, is_among


def _position(axis: TimeAxis, at: Any) -> int:
    """Of the first row that the change affects. It may lie beyond either end."""
    if isinstance(at, bool | np.bool_) or pd.isna(at):
        raise ValueError(f"at is {at!r}; give the position or the time of the first value after the change")
    if not isinstance(at, numbers.Integral):
        return first_from(axis, at, "at")
    labels, timed = axis.labels, is_among(axis, int(at))
    if not 0 <= int(at) < len(labels):
        return first_from(axis, at, "at") if timed else int(at)
    if timed and labels[int(at)] != at:
        warnings.warn(
            f"at={at} is taken for a position ({time_text(labels[int(at)])}); for the time, pass at='{at}'",
            stacklevel=4,
        )
    return int(at)


def _by_name(batch: Batch, at: Any) -> Any:
    """A dict, or a Series whose index names the series, as a date for each of them in turn."""
    if not isinstance(at, Mapping | pd.Series) or not batch.shape:
        return at
    for names in (batch.frame_index(), batch.source.groups):
        if names is not None and all(name in at for name in names):
            return np.fromiter((at[name] for name in names), object).reshape(batch.shape)
    if isinstance(at, Mapping) or (batch.source.groups is not None and not TimeAxis(at.index).counts_rows):
        row = next(row for row, name in enumerate(batch.frame_index()) if name not in at)
        raise ValueError(f"at has no date for {batch.title(row)}")
    return at


def _positions(batch: Batch, at: Any) -> np.ndarray:
    each = np.asarray(at, object if isinstance(at, list | tuple) else None) if np.ndim(at) else None
    if each is not None and each.shape != batch.shape:
        raise ValueError(
            f"at has the shape {each.shape}, and the batch {batch.shape}; give one date, or one a series"
        )
    at = at.item() if getattr(at, "shape", None) == () and at.dtype.kind in "iuf" else at
    dates = [at] * len(batch.axes) if each is None else list(each.flat)
    positions = np.zeros(len(dates), np.int64)
    for row, date in enumerate(dates):
        positions[row] = _position(batch.axis(row), date)
    return np.broadcast_to(positions, batch.count)


def _refuse_one_sided(dates: Dates, at: Any) -> None:
    """Raise unless some series has values enough on both sides."""
    data, before = dates.clocks.data, dates.counts[0]
    fewer = np.minimum(before, data.nobs - before)
    if fewer.max() >= SHORTEST_REGIME:
        return
    row = int(np.argmax(fewer + (data.nobs > 0)))
    labels, title, position = data.batch.labels(row), data.batch.title(row), dates.positions[row]
    date = time_text(np.ravel(at)[row] if np.ndim(at) else at)
    if not 0 < position < len(labels):
        span = f"runs from {time_text(labels[0])} to {time_text(labels[-1])}"
        start = ", or at its start" * int(position == 0)
        raise ValueError(f"the date {date} lies outside {title}{start}: it {span}, in {len(labels):,} rows")
    side = f"before {date}" if before[row] == fewer[row] else f"from {date} on"
    raise ValueError(
        f"{title} has {counted(int(fewer[row]), 'value')} {side}; at least {SHORTEST_REGIME} are needed on "
        "each side of the date"
    )


def _check_rank(terms: Terms, dates: Dates, question: Question) -> None:
    """Name a shared covariate that the effect or the trend would repeat."""
    if len(dates.clocks.data.batch.axes) > 1 or np.ptp(dates.positions):
        return
    times, at = dates.clocks.times(0), dates.positions[0]
    added = {
        "the trend": (times, question.trend),
        "the step": (1.0 * (np.arange(times.size) >= at), question.shape != "slope"),
        "the change of slope": (np.maximum(times - times[at], 0), question.shape != "step"),
    }
    terms.check_rank(dates.clocks.data, {name: column for name, (column, used) in added.items() if used})


def _pooled(problem: InterventionProblem) -> Noise | None:
    """Learnt from the series less their trends, seasons and covariates."""
    data = problem.dates.clocks.data
    rows = np.arange(data.batch.count)
    rest = data.batch.rows(rows) - problem.evaluate(rows, curves=True)["counterfactual"]
    left = Observations(Batch(rest, rows.shape, data.batch.names, data.batch.axes))
    return noise_for("pooled", left, "mean", (), chunk_size=problem.chunk_size)


def intervention_test(
    y: Any,
    at: Any,
    X: Any = None,
    trend: bool = False,
    shape: str = "step",
    *,
    alpha: float = 0.05,
    season: str | float | Sequence[float] | None = "auto",
    noise: str | LearntNoise | None = None,
    axis: int = -1,
    dim: str | None = None,
    by: str | Sequence[str] | None = None,
    nan_policy: str = "omit",
    progress: bool | Progress | None = None,
    chunk_size: int | None = None,
) -> InterventionResult:
    """Test the null hypothesis that a change at a known date had no effect, and measure that effect.

    The model is

        y(t) = a + b t + X(t) β + season(t) + step · 1(t ≥ at) + slope · max(t - at, 0) + σ(t) e(t)

    with stationary noise e and a moving scale σ. The interval allows for the dependence of e being unknown.
    The date must be chosen before looking at the data; `mean_test` and `segment` are for finding one. An
    effect shows no cause, since anything else that happened then is part of it.

    Args:
        y: One series or a batch, as for `mean_test`. An index of dates or numbers gives the times.
        at: The first value that the change affects: its position, counted from 0 with the gaps, or a time
            such as "2018-01". A whole number is a time only if it is no position. A batch may have one for
            each series, in their order or in a dict by name. Three values are needed on each side.
        X: Covariates that the change did not affect, as for `regression_test`.
        trend: Whether the series has a straight trend. It always has one beside a change of slope.
        shape: Of the effect: a "step", a change of "slope", or "both".
        alpha: The level of the verdict. The intervals have the level 1 - `alpha`.
        season: "auto", None, or periods, as for `segment`. It is fitted together with the effect.
        noise: What `learn_noise` returned, or "pooled" to learn it from the batch.

    The other arguments are those of `mean_test`.

    Raises:
        ValueError: For a date outside the series, too few values on one side of it, or collinear columns. A
            series of a batch that cannot be tested gets a `status`, and there is one warning.

    Examples:
        >>> t = np.arange(120)
        >>> y = 0.1 * t - 4 * (t >= 80) + np.random.default_rng(0).normal(0, 0.5, 120)
        >>> found = intervention_test(y, 80, trend=True)
        >>> bool(found.pvalue < 0.001), round(found.size)
        (True, -4)
    """
    question, alpha, periods = (
        Question.of(shape, trend),
        check_probability("alpha", alpha),
        check_season(season),
    )
    if isinstance(noise, str) and noise.lower() == "independent":
        raise ValueError("noise='independent' is an option of segment; learn_noise can teach it to this test")
    noise, batch = checked_noise(noise, "mean"), as_batch(y, axis, dim, by)
    terms, added = None if X is None else Terms.of(X, batch, True), question.trend + question.effects
    batch = batch if terms is None else terms.batch
    if terms is not None and terms.varying:
        data = terms.observations(nan_policy, added)
    else:
        data, terms = Observations(batch, nan_policy, parameters=1 + added), None
    refuse_early(data)
    at = _by_name(batch, at)
    dates = Dates(Clocks(data), _positions(batch, at))
    _refuse_one_sided(dates, at)
    check_cycles(periods or (), dates.clocks.spans.max())
    if terms is not None:
        _check_rank(terms, dates, question)

    problem = InterventionProblem(dates, question, terms.varying if terms else (), alpha, periods, chunk_size)
    learnt = _pooled(problem) if isinstance(noise, str) else noise_for(noise, data, "mean", periods)
    problem = dataclasses.replace(problem, noise=learnt)
    out = problem.evaluate(
        np.arange(batch.count), batch.count == 1 or data.nobs.sum() <= KEPT_VALUES, progress
    )
    report_failures(data, out["status"], stacklevel=3)
    return InterventionResult(problem, out)

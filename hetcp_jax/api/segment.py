"""What changed, and when?"""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from hetcp_jax.api.learning import noise_for
from hetcp_jax.core.models.season import check_cycles, check_season
from hetcp_jax.core.noise.learnt import LearntNoise
from hetcp_jax.core.segmentation import SUBJECTS, SegmentOptions
from hetcp_jax.inputs.failures import STATUS_NAMES, refuse_early, report_failures
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.inputs.timed import Clocks
from hetcp_jax.options import NOISES, check_probability, choose, parse_min_change
from hetcp_jax.problems.segmenting import KEPT_VALUES, SegmentProblem
from hetcp_jax.results.segmentation import Segmentation
from hetcp_jax.runtime.progress import Progress

S = TypeVar("S", bound=Segmentation)


def segment(
    x: Any,
    alpha: float = 0.05,
    *,
    season: str | float | Sequence[float] | None = "auto",
    trend: bool | str = "auto",
    noise: str | LearntNoise = "correlated",
    of: str = "mean",
    min_change: float | str | None = None,
    axis: int = -1,
    dim: str | None = None,
    by: str | Sequence[str] | None = None,
    nan_policy: str = "omit",
    progress: bool | Progress | None = None,
    chunk_size: int | None = None,
) -> Segmentation:
    """Test the null hypothesis that a series has no change, and find all changes of level, slope and season.

    The model is

        x(t) = level or line of the segment + season(t) + outlier(t) + σ(t) e(t)

    with stationary noise e and a moving scale σ. A season, one straight line and outliers are no change.
    Segmentations are compared by their marginal likelihood, less a penalty for each change.

    Args:
        x: One series or a batch, as for `mean_test`. An index of dates or numbers gives the times.
        alpha: The chance of any false change in a series is at most about this. There is no penalty to tune.
        season: "auto" finds up to three periods, helped by the index. None fits no season. A number, or
            several, are periods in values with the gaps counted, and need not be whole.
        trend: "auto" chooses between levels and lines. True always fits a slope, and False never does.
        noise: "correlated", or "independent" if you know that. Or what `learn_noise` returned, or "pooled" to
            learn it from the batch. Its variance may move in any case.
        of: "mean", or "variance" for steps in the size of the noise, whatever the mean does.
        min_change: The least change to report: a number in the units of the series, or a share of the level
            before it such as "2%". Smaller ones are still fitted, and `nsmall` counts them. A change of slope
            counts by how far it moves the level by the end of the series.
        axis: The time axis of an array.
        dim: The time dimension of an xarray DataArray, or the time column of a table.
        by: The column or columns that name the series of a long table.
        nan_policy: "omit" drops missing values, "raise" refuses them, "propagate" leaves such a series
            unsegmented with the status "missing".
        progress: Whether to show a bar, or a function of (done, total). By default a long batch, or one long
            series, shows one on a terminal.
        chunk_size: The most series on each device at a time. By default it follows the device's memory.

    Raises:
        ValueError: For a bad option, or a single series that cannot be segmented. In a batch such a series
            gets a `status`, and there is one warning.

    References:
        Fryzlewicz (2014) states the problem for independent noise, and has the signals of the benchmark.

    Examples:
        >>> import numpy as np
        >>> t = np.arange(300)
        >>> x = np.random.default_rng(0).normal(size=300) + 3 * np.sin(t * np.pi / 6) + 8 * (t >= 200)
        >>> found = segment(x)
        >>> found.change_indices.tolist(), found.change_kinds.tolist(), found.periods.tolist()
        ([200], ['step'], [12.0])
    """
    of, pooled = (
        choose("of", of, SUBJECTS),
        isinstance(noise, str) and choose("noise", noise, NOISES) == "pooled",
    )
    options = SegmentOptions.of(
        check_probability("alpha", alpha), season, trend, "correlated" if pooled else noise, of
    )
    least = parse_min_change(min_change)
    data = Observations(as_batch(x, axis, dim, by), nan_policy)
    refuse_early(data)
    if not options.find_periods:
        check_cycles(options.periods, data.lengths.max())
    learnt = None
    if pooled or options.lesson:
        learnt = noise_for(noise, data, of, check_season(season), whole=of == "mean", chunk_size=chunk_size)
    problem = SegmentProblem(Clocks(data), options, of, chunk_size, least, learnt)
    return segment_batch(Segmentation, problem, progress)


def segment_batch(result: type[S], problem: SegmentProblem, progress: bool | Progress | None) -> S:
    data = problem.clocks.data
    curves = data.batch.count == 1 or data.nobs.sum() <= KEPT_VALUES
    out = problem.evaluate(np.arange(data.batch.count), curves, progress)
    report_failures(data, out["status"])
    return result(
        problem.options.alpha, STATUS_NAMES[out["status"]].reshape(data.batch.shape)[()], problem, out
    )

"""Did the variance change? Did the level of a series with heavy tails?"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from hetcp_jax.api.runner import run_test, settings, with_noise
from hetcp_jax.api.seasons import less_season
from hetcp_jax.core.models.adjustment import periods_for
from hetcp_jax.core.noise.learnt import LearntNoise
from hetcp_jax.core.transformed import takes_roots
from hetcp_jax.inputs.failures import refuse_early
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.options import Window
from hetcp_jax.problems import queries
from hetcp_jax.problems.testing import Problem
from hetcp_jax.results.transformed import RankResult, VarianceResult
from hetcp_jax.runtime.batches import Arrays, SeriesFunction, run_batch
from hetcp_jax.runtime.progress import Progress


def _transformed(
    transform: SeriesFunction, shared: Any, problem: Problem, season: Any
) -> tuple[Arrays, Observations, np.ndarray | None]:
    """The outputs of `transform` for the series less their seasons, those series, and their periods."""
    periods = periods_for(season, problem.options)
    refuse_early(problem.data)
    data, found = less_season(problem, periods)
    return run_batch(transform, data, (), shared, progress=False, chunk_size=problem.chunk_size), data, found


def variance_test(
    x: Any,
    method: str = "HCCM",
    *,
    season: str | float | Sequence[float] | None = "auto",
    noise: LearntNoise | str | None = None,
    lrv: str | Window = "auto",
    bandwidth: float | str | None = None,
    solver: str = "fast",
    terms: int = 50,
    draws: int = 10_000,
    seed: int = 0,
    axis: int = -1,
    dim: str | None = None,
    by: str | Sequence[str] | None = None,
    nan_policy: str = "omit",
    dtype: Any = None,
    alpha: float = 0.05,
    progress: bool | Progress | None = None,
    chunk_size: int | None = None,
) -> VarianceResult:
    """Test the null hypothesis that the variance of a series is constant, though its mean may step.

    Steps in the mean are fitted and removed, and an autoregression turns the rest into innovations. With z
    for those over their robust standard deviation, and h for a GARCH forecast of z², `mean_test` is applied
    to tanh(z² / 12h). This is the CUSUM of squares of Inclán and Tiao (1994), with bounded squares and with
    a null law that allows them to be correlated. HCLR and HULR are applied to the roots of these sizes.

    The arguments, the errors and the handling of a season are those of `mean_test`. The result also has
    `sd_before` and `sd_after`.

    Examples:
        >>> import numpy as np
        >>> x = np.random.default_rng(0).normal(size=400) * np.where(np.arange(400) < 200, 1, 3)
        >>> result = variance_test(x)
        >>> bool(result.pvalue < 0.01), round(result.sd_before), round(result.sd_after)
        (True, 1, 3)
    """
    checked = settings(method, lrv, bandwidth, solver, terms, draws, seed, dtype)
    data = Observations(as_batch(x, axis, dim, by), nan_policy)
    problem = Problem(data, queries.MeanModel(), **checked, chunk_size=chunk_size)
    problem = with_noise(problem, noise, "variance", season)
    out, source, periods = _transformed(queries.sizes, takes_roots(method), problem, season)
    if not source.batch.shape and _only_steps(source, out["sizes"]):
        raise ValueError(
            f"{source.batch.title(0)} is constant between its steps, so it has no variance to test"
        )
    distances = source.with_values(np.multiply(out["distances"], out["scale"][:, None], out["distances"]))
    fields = run_test(
        dataclasses.replace(problem, data=source.with_values(out["sizes"])), None, alpha, progress
    )
    fields["_periods"] = periods
    return VarianceResult(**fields, _source=source, _shown=distances)


def _only_steps(source: Observations, sizes: np.ndarray) -> bool:
    values = source.series(0)
    return not sizes.any() and bool(np.nanmax(values) > np.nanmin(values))


def rank_test(
    x: Any,
    method: str = "HCCM",
    *,
    season: str | float | Sequence[float] | None = "auto",
    noise: LearntNoise | str | None = None,
    lrv: str | Window = "auto",
    bandwidth: float | str | None = None,
    solver: str = "fast",
    terms: int = 50,
    draws: int = 10_000,
    seed: int = 0,
    axis: int = -1,
    dim: str | None = None,
    by: str | Sequence[str] | None = None,
    nan_policy: str = "omit",
    dtype: Any = None,
    alpha: float = 0.05,
    progress: bool | Progress | None = None,
    chunk_size: int | None = None,
) -> RankResult:
    """Test the null hypothesis that values are no more likely to be high at one time than at another.

    `mean_test` is applied to the ranks over N + 1, where tied values share their mean rank. Their CUSUM is
    the process of Pettitt (1979), but its null law here allows autocorrelation and a moving variance.
    With symmetric noise this tests the median. With skewed noise a change of scale alone moves the ranks.

    The arguments, the errors and the handling of a season are those of `mean_test`. The result also has
    `median_before` and `median_after`.

    Examples:
        >>> import numpy as np
        >>> x = np.random.default_rng(0).standard_cauchy(400) + 2.0 * (np.arange(400) >= 200)
        >>> result = rank_test(x)
        >>> bool(result.pvalue < 0.01), round(result.median_after - result.median_before)
        (True, 2)
    """
    checked = settings(method, lrv, bandwidth, solver, terms, draws, seed, dtype)
    # Centring on a mean that one outlier has carried off would make ties.
    data = Observations(as_batch(x, axis, dim, by), nan_policy, scaling="none")
    problem = Problem(data, queries.MeanModel(), **checked, chunk_size=chunk_size)
    problem = with_noise(problem, noise, "ranks", season)
    out, source, periods = _transformed(queries.ranks, None, problem, season)
    fields = run_test(
        dataclasses.replace(problem, data=source.with_values(out["ranks"])), None, alpha, progress
    )
    fields["_periods"] = periods
    return RankResult(**fields, _source=source, _shown=source)

"""Did the variance change? Did the level of a series with heavy tails?"""

import dataclasses
from typing import Any

import numpy as np
from jax import Array

from hetcp_jax.api.mean import MeanModel
from hetcp_jax.api.runner import run_test, settings
from hetcp_jax.api.seasons import without_season
from hetcp_jax.core.transformed import ranks_of, sizes_of, takes_roots
from hetcp_jax.inputs.failures import refuse_early
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.series import Batch, as_batch
from hetcp_jax.options import Options, Window
from hetcp_jax.results.problem import Problem
from hetcp_jax.results.transformed import RankResult, VarianceResult
from hetcp_jax.runtime.batches import run_batch
from hetcp_jax.runtime.progress import Progress


def _sizes(inputs: dict[str, Array], n: Array, roots: Array) -> dict[str, Array]:
    return sizes_of(inputs["y"], n, roots)._asdict()


def _ranks(inputs: dict[str, Array], n: Array, shared: None) -> dict[str, Array]:
    return {"ranks": ranks_of(inputs["y"], n)}


def _prepared(
    data: Observations, options: Options, chunk_size: int | None
) -> tuple[Observations, np.ndarray | None]:
    """The series without their seasons, where `mean_test` would take them out, and the periods."""
    refuse_early(data)
    return without_season(data, chunk_size) if options.automatic else (data, None)


def _with_values(data: Observations, packed: np.ndarray) -> Batch:
    """The batch with its labels and gaps, and with the first values of each row of `packed` for its own."""
    batch = data.batch
    values, _, present = data.read(np.arange(batch.count))
    values[present] = packed[np.arange(packed.shape[1]) < data.nobs[:, None]]
    if isinstance(batch.data, list):
        rows = [row[:length] for row, length in zip(values, data.lengths, strict=True)]
        return dataclasses.replace(batch, data=rows)
    return dataclasses.replace(batch, data=values.reshape(*batch.shape, -1), borrowed=False)


def variance_test(
    x: Any,
    method: str = "HCCM",
    *,
    lrv: str | Window = "auto",
    bandwidth: float | str | None = None,
    solver: str = "fast",
    terms: int = 50,
    draws: int = 10_000,
    seed: int = 0,
    axis: int = -1,
    dim: str | None = None,
    nan_policy: str = "omit",
    dtype: Any = "float64",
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
    source, periods = _prepared(
        Observations(as_batch(x, axis, dim), nan_policy), checked["options"], chunk_size
    )
    out = run_batch(_sizes, source, (), takes_roots(method), progress=False, chunk_size=chunk_size)
    if not source.batch.shape and _only_steps(source, out["sizes"]):
        raise ValueError(
            f"{source.batch.title(0)} is constant between its steps, so it has no variance to test"
        )
    tested = Observations(_with_values(source, out["sizes"]), nan_policy)
    distances = Observations(_with_values(source, np.abs(out["deviations"]) * out["scale"][:, None]))
    fields = run_test(Problem(tested, MeanModel(), **checked, chunk_size=chunk_size), alpha, progress)
    return VarianceResult(**fields, _periods=periods, _source=source, _shown=distances)


def _only_steps(source: Observations, sizes: np.ndarray) -> bool:
    values = source.series(0)
    return not sizes.any() and bool(np.nanmax(values) > np.nanmin(values))


def rank_test(
    x: Any,
    method: str = "HCCM",
    *,
    lrv: str | Window = "auto",
    bandwidth: float | str | None = None,
    solver: str = "fast",
    terms: int = 50,
    draws: int = 10_000,
    seed: int = 0,
    axis: int = -1,
    dim: str | None = None,
    nan_policy: str = "omit",
    dtype: Any = "float64",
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
    source, periods = _prepared(
        Observations(as_batch(x, axis, dim), nan_policy), checked["options"], chunk_size
    )
    # Centring on a mean that one outlier has carried off would make ties.
    source = dataclasses.replace(source, scaling="none")
    ranks = run_batch(_ranks, source, progress=False, chunk_size=chunk_size)["ranks"]
    tested = Observations(_with_values(source, ranks), nan_policy)
    fields = run_test(Problem(tested, MeanModel(), **checked, chunk_size=chunk_size), alpha, progress)
    return RankResult(**fields, _periods=periods, _source=source, _shown=source)

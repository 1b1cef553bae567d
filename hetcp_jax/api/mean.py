"""Did the mean change?"""

from collections.abc import Sequence
from typing import Any

from hetcp_jax.api.runner import run_test, settings, with_noise
from hetcp_jax.core.noise.learnt import LearntNoise
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.options import Window
from hetcp_jax.problems.queries import MeanModel
from hetcp_jax.problems.testing import Problem
from hetcp_jax.results.result import Result
from hetcp_jax.runtime.progress import Progress


def mean_test(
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
) -> Result:
    """Test the null hypothesis that the mean of a series is constant.

    With S_k the partial sums of x - mean(x), the default statistic is

        T = Σ S_k² / N²

    Its null law is a weighted sum of chi-squares, whose weights follow the estimated variance profile and
    autocorrelation of the noise. The statistic is the paper's, but the estimate `lrv="auto"` is not. For the
    paper's procedure, name a lag window as `lrv` and pass `solver="monte_carlo"`.

    A season is taken out first, and `periods` names it. The test, its date and its means are then those of
    the series without the season.

    Args:
        x: One series or a batch: a list, an array with time along `axis`, a Series, a table of pandas,
            polars or Arrow with a series per column, a DataArray, or a dict or list of series of any lengths.
            Values with times are put in their order, in which the result then counts.
        method: SUCM, SCCM, HUCM, HCCM, SUAD, SCAD, HUAD, HCAD, VSU, VSC, or the likelihood ratios
            HCLR and HULR. H lets the variance move, and C lets the errors be correlated.
        season: "auto" finds a marked season of up to three periods, helped by the index, but only for a C
            method with `lrv="auto"`. None takes out no season. A number, or several, are periods in values
            with the gaps counted. They need not be whole, and apply to every method.
        noise: What `learn_noise` returned, or "pooled" to learn it from the batch, of which some series may
            have changed. The level then holds on average over such series. For the C methods.
        lrv: The long-run variance of the C methods: "auto", "mac", "bartlett", "parzen",
            "tukey-hanning", or a lag window written with `jax.numpy`.
        bandwidth: For any `lrv` but "auto": a number, "sqrt" (the default), "newey-west" or "andrews".
        solver: "fast", "dense" (the full kernel matrix) or "monte_carlo" (a simulated tail).
        terms: Eigenvalues that "monte_carlo" keeps.
        draws: Sums that "monte_carlo" simulates.
        seed: Of those draws. Every series of a batch gets the same ones.
        axis: The time axis of an array.
        dim: The time dimension of an xarray DataArray, or the time column of a table. By default
            "time", or the one that holds dates.
        by: In a long table, the column or columns that say to which series a row belongs. The levels of an
            index that stand beside its time, as `read_table` makes them, need not be named.
        nan_policy: "omit" drops missing values, "raise" refuses them, "propagate" gives NaN.
        dtype: "float64" or "float32" holds throughout. By default a large batch has its noise modelled in
            float32, and all else is in float64.
        alpha: The level of the verdict in summaries, tables and plots.
        progress: Whether to show a bar, or a function of (done, total). By default a long batch shows
            one on a terminal.
        chunk_size: The most series on each device at a time. By default it follows the device's memory.

    Raises:
        ValueError: For a bad option, or a single series that cannot be tested. In a batch such a series
            gets NaN and a `status`, and there is one warning.

    References:
        Górecki, Horváth and Kokoszka (2018), Change point detection in heteroscedastic time series.

    Examples:
        >>> import numpy as np
        >>> x = np.random.default_rng(0).normal(size=200) + 5.0 * (np.arange(200) >= 120)
        >>> result = mean_test(x)
        >>> bool(result.pvalue < 0.001), int(result.change_index)
        (True, 120)
    """
    checked = settings(method, lrv, bandwidth, solver, terms, draws, seed, dtype)
    problem = Problem(
        Observations(as_batch(x, axis, dim, by), nan_policy), MeanModel(), **checked, chunk_size=chunk_size
    )
    return Result(**run_test(with_noise(problem, noise, "mean", season), season, alpha, progress))

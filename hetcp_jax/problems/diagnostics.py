"""What explains a verdict, in summaries and pictures."""

from typing import NamedTuple

import numpy as np
from jax import Array

from hetcp_jax.core.diagnostics import cusum_deviation, local_sd, noise_grows_with_level, without_change
from hetcp_jax.core.noise.resampling import find_resampling
from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.options import Options
from hetcp_jax.problems import queries
from hetcp_jax.problems.testing import Problem
from hetcp_jax.runtime.batches import run_batch


class Cusums(NamedTuple):
    """Of one series without its gaps."""

    residuals: np.ndarray
    paths: np.ndarray  # a row for each channel
    deviations: np.ndarray  # of each path, were there no change
    noise_level: np.ndarray


def _local_sd(inputs: dict[str, Array], n: Array, shared: None) -> dict[str, Array]:
    return {"sd": local_sd(inputs["y"], n.astype(inputs["y"].dtype))}


def noise_level(noise: np.ndarray) -> np.ndarray:
    """The local standard deviation of a series of residuals."""
    out = run_batch(_local_sd, Observations(Batch(noise, ()), scaling="scale"), progress=False)
    return out["sd"][0, : len(noise)] * out["scale"][0]


def cusums(problem: Problem, variance: float, index: int | None) -> Cusums:
    """Of the only series, with this long-run `variance`, and a change after `index` values or none."""
    out, n = problem.evaluate(queries.residuals), problem.data.nobs[0]
    residuals, regressors, multipliers = (
        out[name][0, ..., :n].astype(float) for name in ("residuals", "regressors", "multipliers")
    )
    residuals, spread = residuals * out["scale"][0], np.sqrt(variance)
    if not np.finfo(float).tiny < variance < np.inf:  # a float cannot hold the square of the units
        spread = np.sqrt(problem.evaluate(queries.verdict)["long_run_variance"][0]) * out["scale"][0]
    unit = np.abs(residuals).max()
    noise = residuals / unit if index is None else without_change(residuals / unit, regressors, index)
    # The long-run variance is spread over time as the squared noise is; evenly if there is none.
    variances = noise**2 + np.finfo(float).eps
    variances /= np.mean(multipliers**2 * variances)
    return Cusums(
        residuals,
        np.cumsum(multipliers * residuals / np.sqrt(n), axis=1),
        spread * cusum_deviation(variances, multipliers, regressors),
        noise_level(unit * noise),
    )


def _resampling(inputs: dict[str, Array], n: Array, shared: None) -> dict[str, Array]:
    return {"gaps": find_resampling(inputs["y"], n.astype(inputs["y"].dtype)).gaps}


def how_resampled(gaps: np.ndarray) -> tuple[str, int] | None:
    """From `Resampling.gaps`, "held" or "interpolated" and the usual gap between readings; or else None."""
    return ("held" if gaps[0] else "interpolated", int(gaps.max())) if gaps.any() else None


def resampling(data: Observations) -> tuple[str, int] | None:
    """That of the only series."""
    return how_resampled(run_batch(_resampling, data, progress=False)["gaps"][0])


def suits_logs(values: np.ndarray) -> bool:
    """Of one series that has NaN in its gaps."""
    return noise_grows_with_level(values[~np.isnan(values)])


class RankShift(NamedTuple):
    log_pvalue: float
    position: int
    line_fits_better: bool


def rank_shift(values: np.ndarray, alpha: float) -> RankShift | None:
    """What the default rank test finds in one series that has NaN in its gaps and no season, if anything."""
    present = np.flatnonzero(~np.isnan(values))  # the ranks of a line rise evenly across its gaps
    data = Observations(Batch(values[present], ()), scaling="none")
    ranks = data.with_values(run_batch(queries.ranks, data, progress=False)["ranks"])
    problem = Problem(ranks, queries.MeanModel(), Options(), None, 0, "float64")
    out = problem.evaluate(queries.verdict)
    if not out["pvalue"][0] <= alpha:
        return None
    change = problem.change()
    return RankShift(out["log_pvalue"][0], present[change["positions"][0, 0]], change["line"][0])

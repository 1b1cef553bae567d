"""What explains a verdict, in summaries and pictures."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from hetcp_jax.core.diagnostics import local_sd, noise_grows_with_level
from hetcp_jax.core.noise.learnt import LearntPrior
from hetcp_jax.core.noise.resampling import find_resampling
from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.regressors import single_step
from hetcp_jax.options import MIN_NOBS
from hetcp_jax.report.wording import TAKE_LOGS, is_a_step
from hetcp_jax.runtime.batches import run_batch
from hetcp_jax.runtime.programs import call
from hetcp_jax.times.axis import format_label

# Learnt noise that counts for less than this is said to do so.
_FULL_TRUST = 0.9


class Noise(NamedTuple):
    """The learnt noise that a call uses."""

    learnt_prior: LearntPrior
    pooled: bool  # whether it was learnt from the batch itself

    def remark(self, nobs: np.ndarray) -> str:
        """Where it came from, and what that does to the level of series of these lengths."""
        typical = np.median(nobs[nobs >= min(MIN_NOBS, nobs.max())])
        with jax.enable_x64(True):
            trust = float(call(_trust, self.learnt_prior, np.float64(max(typical, 1))))
        source, like = ("the batch", "its series") if self.pooled else ("a reference", "series like those")
        line = f"The noise was learnt from {source}, so the level holds on average over {like}, "
        line += "not for each one."
        share = f"{np.floor(100 * trust):.0f}%"
        if trust >= _FULL_TRUST:
            return line
        if share == "0%":
            return f"There is too little in {source} to learn the noise from, so the default model was used."
        return f"{line} With so few independent values it counts for {share}, and the default for the rest."


def _trust(learnt_prior: LearntPrior, n: Array) -> Array:
    return learnt_prior.at(n)[1]


def _local_sd(inputs: dict[str, Array], n: Array, shared: None) -> dict[str, Array]:
    return {"sd": local_sd(inputs["y"], n.astype(inputs["y"].dtype))}


def noise_level(noise: np.ndarray) -> np.ndarray:
    """The local standard deviation of a series of residuals."""
    out = run_batch(_local_sd, Observations(Batch(noise, ()), scaling="scale"), progress=False)
    return out["sd"][0, : len(noise)] * out["scale"][0]


def _resampling(inputs: dict[str, Array], n: Array, shared: None) -> dict[str, Array]:
    return {"gaps": find_resampling(inputs["y"], n.astype(inputs["y"].dtype)).gaps}


def resampling_gaps(data: Observations) -> np.ndarray:
    """`Resampling.gaps` of the only series."""
    return run_batch(_resampling, data, progress=False)["gaps"][0]


def how_resampled(gaps: Sequence[float]) -> str:
    return "held" if gaps[0] else "interpolated"


def about_resampling(gaps: Any, consequence: str) -> list[str]:
    apart = f"between readings that lie {int(max(gaps)):,} values apart"
    return [f"The values are {how_resampled(gaps)} {apart}. {consequence}"] if any(gaps) else []


def suits_logs(values: np.ndarray) -> bool:
    """Of one series that has NaN in its gaps."""
    return noise_grows_with_level(values[~np.isnan(values)])


def about_logs(values: np.ndarray, logs: bool) -> list[str]:
    return [TAKE_LOGS] if not logs and suits_logs(values) else []


def step_remarks(data: Observations, names: Sequence[str]) -> list[str]:
    """For each regressor of the only series that is a single step."""
    columns = () if data.X is None or not names else data.X[0].T.astype(float)
    steps = {name: single_step(column) for name, column in zip(names, columns, strict=True)}
    return [is_a_step(name, format_label(data.batch.labels(0)[at])) for name, at in steps.items() if at]

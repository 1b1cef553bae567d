"""The size of the noise over time, as the pictures show it."""

import numpy as np
from jax import Array

from hetcp_jax.core.diagnostics import local_sd
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.series import Batch
from hetcp_jax.runtime.batches import run_batch


def _local_sd(inputs: dict[str, Array], n: Array, shared: None) -> dict[str, Array]:
    return {"sd": local_sd(inputs["y"], n.astype(inputs["y"].dtype))}


def noise_level(noise: np.ndarray) -> np.ndarray:
    """The local standard deviation of a series of residuals."""
    out = run_batch(_local_sd, Observations(Batch(noise, ()), scaling="scale"), progress=False)
    return out["sd"][0, : len(noise)] * out["scale"][0]

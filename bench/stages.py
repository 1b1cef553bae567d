"""The default test, cut off after each of its stages. `speed.py` times them, and takes the differences."""

import jax.numpy as jnp
import numpy as np

from hetcp_jax.core.changes.steps import remove_changes
from hetcp_jax.core.models.adjustment import screen_season
from hetcp_jax.core.models.mean import fit_mean
from hetcp_jax.core.noise.auto import estimate_noise
from hetcp_jax.core.noise.band import low_band
from hetcp_jax.core.noise.local import clipped_jumps, inverse_variances, variance_profile
from hetcp_jax.core.noise.settings import DEFAULTS
from hetcp_jax.core.noise.spikes import find_spikes
from hetcp_jax.core.pipeline import run
from hetcp_jax.core.statistics.cusum import bridge, statistic
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.options import Options
from hetcp_jax.runtime.batches import run_batch

STAGES = (
    "reading, scaling, and the CUSUM statistic",
    "spikes",
    "local scale",
    "fitted changes",
    "cosines of the band",
    "posterior over the spectra",
    "null law and p-value",
    "screen for a season",
)


def _up_to(inputs, n, shared, last):
    fit = fit_mean(inputs["y"], n)
    x, n = fit.sample.residuals, fit.sample.n
    calm = find_spikes(x, n).calm
    jumps = clipped_jumps(calm, n)
    weights = inverse_variances(calm, n, jumps)
    # Each needs all those before it, and the compiler drops what is not returned.
    results = (
        lambda: n,
        lambda: calm,
        lambda: weights,
        lambda: remove_changes(calm, weights, n).residuals,
        lambda: low_band(calm, weights, variance_profile(jumps, n), n, None, DEFAULTS).cleaned,
        lambda: estimate_noise(fit.sample).variances,
        lambda: run(fit, Options(), None, None).pvalue,
        lambda: run(fit, Options(), None, None).pvalue + screen_season(fit, None, jnp.zeros(3)).flagged,
    )
    return {"statistic": statistic(bridge(x, n), nobs=n), "result": results[last]().sum()}


def up_to(last: int, x: np.ndarray) -> None:
    run_batch(_up_to, Observations(as_batch(x)), (last,), progress=False)

"""The default test, cut off after each of its stages. `speed.py` times them, and takes the differences."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from hetcp_jax.core.changes.steps import tile_changes
from hetcp_jax.core.models.adjustment import screen_season
from hetcp_jax.core.models.fit import fit_mean
from hetcp_jax.core.noise.band import low_band
from hetcp_jax.core.noise.local import jumps_and_runs, tile_weights, variance_profile
from hetcp_jax.core.noise.settings import DEFAULTS
from hetcp_jax.core.noise.spikes import find_spikes
from hetcp_jax.core.noise.tables import tables_for
from hetcp_jax.core.numerics.tiles import on_tile
from hetcp_jax.core.partial_sums import bridge, statistic
from hetcp_jax.core.pipeline import noise_of, run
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


def _of_tile(tables, x, last):
    calm = find_spikes(x, tables.n).calm
    jumps, runs = jumps_and_runs(calm, tables.n)
    weights, profile = tile_weights(tables.blocks, jumps), variance_profile(jumps, tables.n)
    results = (
        lambda: calm,
        lambda: weights,
        lambda: tile_changes(tables.dating, calm, weights, profile).residuals,
        lambda: low_band(tables, calm, 0.0, weights, profile, runs, None, DEFAULTS),
    )
    return sum(leaf.reshape(-1, x.shape[1]).sum(0) for leaf in jax.tree.leaves(results[last]()))


def _up_to(inputs, n, shared, last):
    fit, options = fit_mean(inputs["y"], n), Options(noise_dtype="float32")
    x, n = fit.sample.residuals, fit.sample.n
    tables = tables_for(x.size, n.astype("float32"))
    # Each needs all those before it, and the compiler drops what is not returned.
    results = (
        lambda: n,
        *(partial(on_tile, partial(_of_tile, last=k), tables, x.astype("float32")) for k in range(4)),
        lambda: noise_of(fit, options, None).variances,
        lambda: run(fit, options, None, None).pvalue,
        lambda: run(fit, options, None, None).pvalue + screen_season(fit, None, jnp.zeros(3)).flagged,
    )
    return {"statistic": statistic(bridge(x, n), nobs=n), "result": results[last]().sum()}


def up_to(last: int, x: np.ndarray) -> None:
    run_batch(_up_to, Observations(as_batch(x)), (last,), working_dtype="float32", progress=False)

"""The model of each channel, from residuals without spikes.

local scale -> band -> likelihood of each spectrum -> posterior
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.models.sample import Sample
from hetcp_jax.core.noise.band import Band, low_band
from hetcp_jax.core.noise.lesson import Lesson
from hetcp_jax.core.noise.likelihood import Likelihoods, likelihoods
from hetcp_jax.core.noise.local import jumps_and_runs, tile_weights, variance_profile, weighted_fit
from hetcp_jax.core.noise.posterior import Posterior, posterior
from hetcp_jax.core.noise.settings import Settings
from hetcp_jax.core.noise.shapes import cusum_directions, weighted_changes
from hetcp_jax.core.noise.tables import Tables, tables_for
from hetcp_jax.core.noise.weights import PLAIN, for_all
from hetcp_jax.core.numerics.arrays import (
    matmul,
    safe_divide,
    safe_sqrt,
    stored,
)
from hetcp_jax.core.numerics.tiles import on_tile


class NoiseModel(NamedTuple):
    """The noise of one series as σ(t) times a stationary process, whether or not its mean changed."""

    scale: Array
    """σ at each value, such that the mean of 1/σ² is 1."""
    cosines: Array
    """The lowest coordinates of the centred series over σ, in the orthonormal DCT-II basis; then zeros."""
    spectrum: Array
    """Of the stationary process, at each of those cosines. White noise has its variance at each."""
    log_ratio: Array
    """The log of the average likelihood with a change over that without."""
    change_weight: Array
    """The posterior probability of a change."""
    df: Array
    """How many cosines a plain average would need to give the long-run variance as precisely."""
    autocorrelation: Array
    """At lag 1."""
    skew_bias: Array
    """The squared skewness if the series is shifted as skewed noise of a moving scale is, and otherwise 0."""
    mean_variance: Array
    """The mean of σ², which the jumps of the series give more closely than `scale` does."""

    @property
    def long_run_variance(self) -> Array:
        """Of the series without its spikes, averaged over time. It is the harmonic posterior mean."""
        return self.mean_variance * self.spectrum[..., 1] * jnp.exp(-1 / self.df)


class _Seen(NamedTuple):
    """One channel before any weights of the spectra."""

    weights: Array
    band: Band
    likelihoods: Likelihoods


class Channel(NamedTuple):
    summary: NoiseModel
    likelihoods: Likelihoods
    posterior: Posterior
    confirmed: Array
    profile_error: Array
    several: Array  # whether more than one change fits best


def _jumps(n: Array, x: Array, settings: Settings) -> tuple[Array, Array, Array]:
    jumps, runs = jumps_and_runs(x, n, settings)
    return jumps, runs, variance_profile(jumps, n)


def _seen(
    tables: Tables,
    x: Array,
    aside: Array,
    jumps: Array,
    runs: Array,
    profile: Array,
    regressors: Array | None,
    absorbed: Array,
    kind: str,
    settings: Settings,
) -> _Seen:
    """From a tile, the spikes that were set `aside`, its jumps, and the `profile` of its variance."""
    weights = tile_weights(tables.blocks, jumps, settings)
    band = low_band(tables, x, aside, weights, profile, runs, regressors, settings)
    shapes = (cusum_directions if kind == "automatic" else weighted_changes)(tables, band, settings)
    return _Seen(weights, band, likelihoods(tables, band, shapes, absorbed, settings))


def _channel_model(
    seen: _Seen, tables: Tables, priors: Array, lesson: Lesson | None, settings: Settings
) -> Channel:
    weights, band, found = seen
    fit = posterior(found, priors)
    if lesson is None:
        believed = posterior(found, for_all(PLAIN, priors))
    else:
        learnt, trust = lesson.at(tables.n)
        believed = posterior(found, for_all(learnt, priors), settings.change_odds)
        fit = fit.towards(believed, trust)

    joint, log_spectra = stored(believed.joint), jnp.log(tables.spectra)
    # Fitting changes that are not there lowers the autocorrelation, so both sets of weights must agree.
    changed = jnp.minimum(fit.change_weight, believed.change_weight)
    log_spectrum = jnp.sum(joint * found.log_scales) + matmul(stored(joint.sum(0)), log_spectra)
    errors = found.log_scales + log_spectra[None, :, 1] - log_spectrum[1]
    summary = NoiseModel(
        safe_divide(1.0, safe_sqrt(weights)),
        band.series,
        jnp.exp(log_spectrum),
        fit.log_ratio,
        believed.change_weight,
        2 / (stored(joint * errors**2).sum() + 2 / found.df),
        (1 - changed) * band.autocorrelation[0] + changed * band.autocorrelation[1],
        band.bias,
        band.mean_variance,
    )
    several = (found.changes > 1) & (joint[2].sum() > 0.5)
    return Channel(summary, found, fit, band.confirmed, band.profile_error, several)


def channel_models(
    sample: Sample, calm: Array, aside: Array, kind: str, settings: Settings, priors: Array
) -> tuple[Channel, Array]:
    """With an axis for the channels; and the profile of the `calm` residuals' variance."""
    n, regressors = sample.n, sample.regressors
    tables = tables_for(calm.size, n, priors.shape[-1] > 1, settings)
    jumps_of = functools.partial(on_tile, functools.partial(_jumps, settings=settings), n)
    jumps, runs, profile = jumps_of(calm)

    def channel(*series: Array) -> Channel:
        stage = functools.partial(_seen, kind=kind, settings=settings)
        seen = on_tile(stage, tables, *series, regressors, jnp.asarray(sample.absorbed, n.dtype))
        return _channel_model(seen, tables, priors, sample.lesson, settings)

    if regressors is None or sample.contrasts is None:
        return jax.tree.map(lambda field: field[None], channel(calm, aside, jumps, runs, profile)), profile
    # A burst tilts the plain fit, and the tilt would pass for slow noise in the quiet stretches.
    roots, _, refitted = weighted_fit(calm, regressors, n)

    def score(factor: Array) -> Channel:
        x = factor * safe_divide(refitted, roots)
        return channel(x, factor * aside, *jumps_of(x)[:2], factor**2 * profile)

    return jax.vmap(score)(sample.multipliers), profile

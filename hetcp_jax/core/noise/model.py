"""The noise estimate of lrv="auto" and of the likelihood ratio tests: spikes, and a model of each channel.

local scale -> band -> likelihood of each spectrum -> posterior
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.changes.odds import USUAL_ALPHA
from hetcp_jax.core.models.fit import Sample
from hetcp_jax.core.noise.band import Band, cusum_directions, low_band, weighted_changes
from hetcp_jax.core.noise.departure import find_departure
from hetcp_jax.core.noise.estimate import NoiseEstimate
from hetcp_jax.core.noise.learnt import LearntPrior
from hetcp_jax.core.noise.likelihood import Likelihoods, Posterior, likelihoods, posterior
from hetcp_jax.core.noise.local import (
    jumps_and_runs,
    tile_weights,
    variance_profile,
    wanders,
    weighted_fit,
)
from hetcp_jax.core.noise.settings import DEFAULTS, Settings
from hetcp_jax.core.noise.spectra import PLAIN, for_all, stored_weights
from hetcp_jax.core.noise.spikes import find_spikes
from hetcp_jax.core.noise.tables import Tables, tables_for
from hetcp_jax.core.numerics.arrays import in_precision, masked, matmul, safe_divide, safe_sqrt
from hetcp_jax.core.numerics.compiler import stored, summed
from hetcp_jax.core.numerics.linalg import unexplained
from hetcp_jax.core.numerics.tiles import on_tile
from hetcp_jax.options import Options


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
    season_df: Array,
    kind: str,
    settings: Settings,
) -> _Seen:
    """From a tile, the spikes that were set `aside`, its jumps, and the `profile` of its variance."""
    weights = tile_weights(tables.blocks, jumps, settings)
    band = low_band(tables, x, aside, weights, profile, runs, regressors, settings)
    shapes = (cusum_directions if kind == "automatic" else weighted_changes)(tables, band, settings)
    return _Seen(weights, band, likelihoods(tables, band, shapes, season_df, settings))


def _channel_model(
    seen: _Seen, tables: Tables, priors: Array, learnt_prior: LearntPrior | None, settings: Settings
) -> Channel:
    weights, band, found = seen
    fit = posterior(found, priors)
    if learnt_prior is None:
        believed = posterior(found, for_all(PLAIN, priors))
    else:
        learnt, trust = learnt_prior.at(tables.n)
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
        2 / (summed(joint * errors**2) + 2 / found.df),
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
        seen = on_tile(stage, tables, *series, regressors, jnp.asarray(sample.season_df, n.dtype))
        return _channel_model(seen, tables, priors, sample.learnt_prior, settings)

    if regressors is None or sample.contrasts is None:
        return jax.tree.map(lambda field: field[None], channel(calm, aside, jumps, runs, profile)), profile
    # A burst tilts the plain fit, and the tilt would pass for slow noise in the quiet stretches.
    roots, _, refitted = weighted_fit(calm, regressors, n)

    def score(factor: Array) -> Channel:
        x = factor * safe_divide(refitted, roots)
        return channel(x, factor * aside, *jumps_of(x)[:2], factor**2 * profile)

    return jax.vmap(score)(sample.multipliers), profile


# How often the noise returns to its mean is read off the fall of its spectrum from the first cosine to this.
_WALK_COSINE = 6
# A departure refutes a walk once it rejects at the usual level. This is its -log p.
_CLEAR_DEPARTURE = -math.log(USUAL_ALPHA)
# Float32 blurs noise that is less than this share of the largest residual.
_FAINTEST = 3e-4


class Modelled(NamedTuple):
    """What a statistic and its law read. The first five have an axis for the channels.

    All of it has the precision that the model was fitted in.
    """

    summary: NoiseModel
    likelihoods: Likelihoods
    posterior: Posterior
    confirmed: Array  # the share of the fitted changes that plain means show too, with the spikes
    profile_error: Array  # see `Band`
    profile: Array  # (N,), the unsmoothed variance of the calm residuals, up to a factor
    spikes: Array  # (N,), the variance that the spikes add
    departure: Array  # -log p for a large change of any shape


def _spikes(n: Array, x: Array, settings: Settings) -> tuple[Array, Array, Array, Array]:
    """The calm series, what its spikes add to it and to its variance, and what was cut off them."""
    calm, kept, variance = find_spikes(x, n, settings)[:3]
    return calm, kept - calm, variance, x - kept


def _refitted(x: Array, sample: Sample) -> Array:
    """Residuals that have lost a spike are no longer those of a fit."""
    if sample.regressors is None:
        return stored(masked(x - x.sum() / sample.n, sample.n))
    return unexplained(x, sample.regressors, sample.n)


@jax.jit(static_argnames=("kind", "settings", "dtype"))
def estimate_noise(
    sample: Sample,
    kind: str = "automatic",
    settings: Settings = DEFAULTS,
    priors: Array | None = None,
    dtype: str | None = None,
) -> NoiseEstimate:
    """The model of each channel, for that `kind` of `Method.noise`.

    `priors` replace the stored weights. The model is fitted in the `dtype`, by default that of the sample.
    """
    wide, own = sample.n.dtype, in_precision(sample, dtype or sample.n.dtype)
    n, own = own.n, own._replace(residuals=stored(own.residuals))
    calm, aside, spikes, cut = on_tile(functools.partial(_spikes, settings=settings), n, own.residuals)
    calm = calm if sample.regressors is None else _refitted(calm, own)
    priors = stored_weights(kind, n) if priors is None else priors
    (model, found, fit, confirmed, error, several), profile = channel_models(
        own, calm, aside, kind, settings, priors
    )
    spikes, cut = stored((spikes, cut))
    departure = find_departure(calm, calm + aside, n).surprise
    if sample.contrasts is not None and len(sample.contrasts) < sample.fitted:
        departure *= 0  # it does not say which coefficient moved
    # A persistent score would drown the others. Weights from the noisy long-run variances would raise false
    # alarms, so they are the inverse ones of an AR(1).
    balance = (1 - model.autocorrelation + 1 / n) / (1 + model.autocorrelation + 1 / n)
    balance = balance / balance.mean()
    fall = jnp.minimum(model.spectrum[0, _WALK_COSINE] / model.spectrum[0, 1], 1)
    returns = jnp.pi * safe_sqrt((_WALK_COSINE**2 * fall - 1) / (1 - fall + 1 / n))
    variances = model.long_run_variance + summed(own.multipliers**2 * spikes[None], 1) / n
    return NoiseEstimate(
        (variances * balance).astype(wide),
        Modelled(model, found, fit, confirmed, error, profile, spikes, departure),
        balance.astype(wide),
        bandwidth=model.df.mean(),
        autocorrelation=model.autocorrelation[0],
        change_weight=model.change_weight.max(),
        random_walk=wanders(returns, model.autocorrelation[0]) & (departure < _CLEAR_DEPARTURE),
        several=several[0],
        residuals=_refitted(sample.residuals - cut.astype(wide), sample),
    )


def too_faint(sample: Sample, variance: Array) -> Array:
    """Whether a model in float32 may have missed the noise: by its long-run `variance`, or by most jumps."""
    jumps = jnp.abs(jnp.diff(sample.residuals))
    majority = summed(jnp.sign(jumps) * jnp.sign(_FAINTEST - jumps))  # ties have no vote
    return (variance < _FAINTEST**2) | (majority > 0)


def modelled_noise(sample: Sample, options: Options, bandwidth: ArrayLike | None) -> NoiseEstimate:
    """For the paper's statistics under lrv="auto", and for the likelihood ratios."""
    if options.row.noise != "automatic" and len(sample.channels) > 1:
        raise ValueError(f"{options.method} tests residuals only; for process='scores' use HCCM or HUCM")
    noise = estimate_noise(sample, options.row.noise, dtype=options.noise_dtype)
    return noise if options.row.correlated else NoiseEstimate(noise.variances, noise.model)

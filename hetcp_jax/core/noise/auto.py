"""The noise estimate of lrv="auto" and of the likelihood ratio tests: one posterior for each channel.

residuals -> spikes -> local scale -> band -> likelihood of each spectrum -> posterior
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.models.sample import Sample
from hetcp_jax.core.noise.band import low_band
from hetcp_jax.core.noise.estimate import NoiseEstimate
from hetcp_jax.core.noise.likelihood import Likelihoods, likelihoods
from hetcp_jax.core.noise.local import clipped_jumps, inverse_variances, variance_profile, weighted_fit
from hetcp_jax.core.noise.memory import wanders
from hetcp_jax.core.noise.posterior import Posterior, posterior
from hetcp_jax.core.noise.settings import DEFAULTS, Settings
from hetcp_jax.core.noise.shapes import cusum_directions, weighted_changes
from hetcp_jax.core.noise.spectra import SPECTRA, band_spectra
from hetcp_jax.core.noise.spikes import find_spikes
from hetcp_jax.core.noise.weights import PLAIN, for_all, stored_weights
from hetcp_jax.core.numerics.arrays import masked, matmul, safe_divide, safe_sqrt, stored
from hetcp_jax.core.numerics.projection import unexplained
from hetcp_jax.options import Options

# How often the noise returns to its mean is read off the fall of its spectrum from the first cosine to this.
_WALK_COSINE = 6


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


class Modelled(NamedTuple):
    """What a statistic and its law read. The first three have an axis for the channels."""

    summary: NoiseModel
    likelihoods: Likelihoods
    posterior: Posterior
    profile: Array  # (N,), the unsmoothed variance of the calm residuals, up to a factor
    spikes: Array  # (N,), the variance that the spikes add


class _Channel(NamedTuple):
    summary: NoiseModel
    likelihoods: Likelihoods
    posterior: Posterior
    several: Array  # whether more than one change fits best


def _channel_model(
    x: Array, jumps: Array, profile: Array, sample: Sample, kind: str, priors: Array, settings: Settings
) -> _Channel:
    """From one channel without its spikes, its jumps, and the `profile` of its variance. Linear in N."""
    n, weights = sample.n, inverse_variances(x, sample.n, jumps, settings)
    band = low_band(x, weights, profile, n, sample.regressors, settings)
    spectra = band_spectra(SPECTRA[: priors.shape[-1]], n, band.used.size)
    shapes = (cusum_directions if kind == "automatic" else weighted_changes)(band, settings)
    found = likelihoods(band, spectra, shapes, jnp.asarray(sample.absorbed, n.dtype), settings)
    fit = posterior(found, priors)
    if sample.lesson is None:
        believed = posterior(found, for_all(PLAIN, priors))
    else:
        learnt, trust = sample.lesson.at(n)
        believed = posterior(found, for_all(learnt, priors), settings.change_odds)
        fit = fit.towards(believed, trust)

    joint, log_spectra = stored(believed.joint), jnp.log(spectra)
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
        profile.sum() / jnp.sum(profile * weights),
    )
    return _Channel(summary, found, fit, found.several & (joint[2].sum() > 0.5))


def _refitted(x: Array, sample: Sample) -> Array:
    """Residuals that have lost a spike are no longer those of a fit."""
    if sample.regressors is None:
        return stored(masked(x - x.sum() / sample.n, sample.n))
    return unexplained(x, sample.regressors, sample.n)


@jax.jit(static_argnames=("kind", "settings"))
def estimate_noise(
    sample: Sample, kind: str = "automatic", settings: Settings = DEFAULTS, priors: Array | None = None
) -> NoiseEstimate:
    """The model of each channel, for that `kind` of `Method.noise`. `priors` replace the stored weights."""
    n, spikes = sample.n, find_spikes(sample.residuals, sample.n, settings)
    priors = stored_weights(kind, n) if priors is None else priors
    calm = spikes.calm if sample.regressors is None else _refitted(spikes.calm, sample)
    jumps = clipped_jumps(calm, n, settings)
    profile = variance_profile(jumps, n)
    if sample.regressors is None or sample.contrasts is None:
        only = _channel_model(calm, jumps, profile, sample, kind, priors, settings)
        model, found, fit, several = jax.tree.map(lambda field: field[None], only)
    else:
        # A burst tilts the plain fit, and the tilt would pass for slow noise in the quiet stretches.
        roots, _, refitted = weighted_fit(calm, sample.regressors, n)
        model, found, fit, several = jax.vmap(
            lambda x, own: _channel_model(
                x, clipped_jumps(x, n, settings), own, sample, kind, priors, settings
            )
        )(sample.multipliers * safe_divide(refitted, roots)[None], sample.multipliers**2 * profile[None])
    # A persistent score would drown the others. Weights from the noisy long-run variances would raise false
    # alarms, so they are the inverse ones of an AR(1).
    balance = (1 - model.autocorrelation + 1 / n) / (1 + model.autocorrelation + 1 / n)
    balance = balance / balance.mean()
    fall = jnp.minimum(model.spectrum[0, _WALK_COSINE] / model.spectrum[0, 1], 1)
    returns = jnp.pi * safe_sqrt((_WALK_COSINE**2 * fall - 1) / (1 - fall + 1 / n))
    return NoiseEstimate(
        (model.long_run_variance + matmul(sample.multipliers**2, spikes.variance) / n) * balance,
        Modelled(model, found, fit, profile, spikes.variance),
        balance,
        bandwidth=model.df.mean(),
        autocorrelation=model.autocorrelation[0],
        change_weight=model.change_weight.max(),
        random_walk=wanders(returns, model.autocorrelation[0]),
        several=several[0],
        residuals=_refitted(spikes.kept, sample),
    )


def modelled_noise(sample: Sample, options: Options, bandwidth: ArrayLike | None) -> NoiseEstimate:
    """For the paper's statistics under lrv="auto", and for the likelihood ratios."""
    if options.row.noise != "automatic" and len(sample.channels) > 1:
        raise ValueError(f"{options.method} tests residuals only; for process='scores' use HCCM or HUCM")
    noise = estimate_noise(sample, options.row.noise)
    return noise if options.row.correlated else NoiseEstimate(noise.variances, noise.model)

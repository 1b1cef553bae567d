"""The noise estimate of lrv="auto" and of the likelihood ratio tests: spikes, and a model of each channel."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.models.sample import Sample
from hetcp_jax.core.noise.channels import NoiseModel, channel_models
from hetcp_jax.core.noise.estimate import NoiseEstimate
from hetcp_jax.core.noise.likelihood import Likelihoods
from hetcp_jax.core.noise.memory import wanders
from hetcp_jax.core.noise.posterior import Posterior
from hetcp_jax.core.noise.settings import DEFAULTS, Settings
from hetcp_jax.core.noise.spikes import find_spikes
from hetcp_jax.core.noise.weights import stored_weights
from hetcp_jax.core.numerics.arrays import (
    in_precision,
    masked,
    safe_sqrt,
    stored,
)
from hetcp_jax.core.numerics.projection import unexplained
from hetcp_jax.core.numerics.tiles import on_tile
from hetcp_jax.options import Options

# How often the noise returns to its mean is read off the fall of its spectrum from the first cosine to this.
_WALK_COSINE = 6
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
    # A persistent score would drown the others. Weights from the noisy long-run variances would raise false
    # alarms, so they are the inverse ones of an AR(1).
    balance = (1 - model.autocorrelation + 1 / n) / (1 + model.autocorrelation + 1 / n)
    balance = balance / balance.mean()
    fall = jnp.minimum(model.spectrum[0, _WALK_COSINE] / model.spectrum[0, 1], 1)
    returns = jnp.pi * safe_sqrt((_WALK_COSINE**2 * fall - 1) / (1 - fall + 1 / n))
    variances = model.long_run_variance + stored(own.multipliers**2 * spikes[None]).sum(1) / n
    return NoiseEstimate(
        (variances * balance).astype(wide),
        Modelled(model, found, fit, confirmed, error, profile, spikes),
        balance.astype(wide),
        bandwidth=model.df.mean(),
        autocorrelation=model.autocorrelation[0],
        change_weight=model.change_weight.max(),
        random_walk=wanders(returns, model.autocorrelation[0]),
        several=several[0],
        residuals=_refitted(sample.residuals - cut.astype(wide), sample),
    )


def too_faint(sample: Sample, variance: Array) -> Array:
    """Whether a model in float32 may have missed the noise: by its long-run `variance`, or by most jumps."""
    jumps = jnp.abs(jnp.diff(sample.residuals))
    majority = stored(jnp.sign(jumps) * jnp.sign(_FAINTEST - jumps)).sum()  # ties have no vote
    return (variance < _FAINTEST**2) | (majority > 0)


def modelled_noise(sample: Sample, options: Options, bandwidth: ArrayLike | None) -> NoiseEstimate:
    """For the paper's statistics under lrv="auto", and for the likelihood ratios."""
    if options.row.noise != "automatic" and len(sample.channels) > 1:
        raise ValueError(f"{options.method} tests residuals only; for process='scores' use HCCM or HUCM")
    noise = estimate_noise(sample, options.row.noise, dtype=options.noise_dtype)
    return noise if options.row.correlated else NoiseEstimate(noise.variances, noise.model)

"""The noise estimate of lrv="auto" and of the likelihood ratio tests: one posterior for each channel."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.models.sample import Sample
from hetcp_jax.core.noise.band import Band, low_band
from hetcp_jax.core.noise.estimate import NoiseEstimate
from hetcp_jax.core.noise.local import clipped_jumps, inverse_variances, variance_profile, weighted_fit
from hetcp_jax.core.noise.posterior import posterior
from hetcp_jax.core.noise.shapes import Shapes, cusum_directions, weighted_changes
from hetcp_jax.core.noise.spectra import Spectra, arma_spectra, white_spectrum
from hetcp_jax.core.numerics.arrays import safe_divide, safe_sqrt
from hetcp_jax.options import Options

# A random walk's spectrum falls to 1/36 by the sixth cosine. Together these bounds mean N(1 - φ) < 20.
_WALK_COSINE, _WALK_SPECTRUM, _WALK_AUTOCORRELATION = 6, 0.55, 0.75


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
        """Of the series, averaged over time. It is the harmonic posterior mean, which has the least bias."""
        return self.mean_variance * self.spectrum[..., 1] * jnp.exp(-1 / self.df)


def channel_model(
    x: Array,
    jumps: Array | None,
    profile: Array,
    n: Array,
    regressors: Array | None = None,
    spectra: Callable[[Band], Spectra] = arma_spectra,
    shapes: Callable[[Band], Shapes] = cusum_directions,
) -> NoiseModel:
    """From one channel, its jumps if known, and the unsmoothed `profile` of its variance. Linear in N."""
    weights = inverse_variances(x, n, jumps)
    band = low_band(x, weights, profile, n, regressors)
    log_ratio, log_spectrum, changed, df = posterior(band, spectra(band), shapes(band))
    return NoiseModel(
        safe_divide(1.0, safe_sqrt(weights)),
        band.series,
        jnp.exp(log_spectrum),
        log_ratio,
        changed,
        df,
        (1 - changed) * band.autocorrelation[0] + changed * band.autocorrelation[1],
        band.bias,
        profile.sum() / jnp.sum(profile * weights),
    )


@jax.jit(static_argnames=("spectra", "shapes"))
def estimate_noise(
    sample: Sample,
    spectra: Callable[[Band], Spectra] = arma_spectra,
    shapes: Callable[[Band], Shapes] = cusum_directions,
) -> NoiseEstimate:
    """The model of each channel."""
    n, jumps = sample.n, clipped_jumps(sample.residuals, sample.n)
    profile = variance_profile(jumps, n)
    if sample.regressors is None or sample.contrasts is None:
        only = channel_model(sample.residuals, jumps, profile, n, sample.regressors, spectra, shapes)
        model = jax.tree.map(lambda field: field[None], only)
    else:
        # A burst tilts the plain fit, and the tilt would pass for slow noise in the quiet stretches.
        roots, _, refitted = weighted_fit(sample.residuals, sample.regressors, n)
        model = jax.vmap(lambda x, own: channel_model(x, None, own, n, sample.regressors, spectra, shapes))(
            sample.multipliers * safe_divide(refitted, roots)[None], sample.multipliers**2 * profile[None]
        )
    # A persistent score would drown the others. Weights from the noisy long-run variances would raise false
    # alarms, so they are the inverse ones of an AR(1).
    balance = (1 - model.autocorrelation + 1 / n) / (1 + model.autocorrelation + 1 / n)
    balance = balance / balance.mean()
    steep = model.spectrum[0, _WALK_COSINE] < _WALK_SPECTRUM * model.spectrum[0, 1]
    return NoiseEstimate(
        model.long_run_variance * balance,
        model,
        balance,
        bandwidth=model.df.mean(),
        autocorrelation=model.autocorrelation[0],
        change_weight=model.change_weight.max(),
        random_walk=steep & (model.autocorrelation[0] > _WALK_AUTOCORRELATION),
        profile=profile,
    )


def automatic_noise(sample: Sample, options: Options, bandwidth: ArrayLike | None) -> NoiseEstimate:
    """For the paper's statistics."""
    return estimate_noise(sample)


def weighted_noise(sample: Sample, options: Options, bandwidth: ArrayLike | None) -> NoiseEstimate:
    """For the likelihood ratio, whose changes are weighted by the inverse local variance."""
    if len(sample.channels) > 1:
        raise ValueError(f"{options.method} tests residuals only; for process='scores' use HCCM or HUCM")
    if options.row.correlated:
        return estimate_noise(sample, arma_spectra, weighted_changes)
    return NoiseEstimate(*estimate_noise(sample, white_spectrum, weighted_changes)[:2])

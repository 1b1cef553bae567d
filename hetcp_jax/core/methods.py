"""The stages that a row of `options.METHODS` names. A new method adds a row there, and its stages here."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.laws.automatic import automatic_law, likelihood_ratio_law
from hetcp_jax.core.laws.solvers import Law, kernel_law, standard_law
from hetcp_jax.core.models.fit import Sample
from hetcp_jax.core.noise.estimate import NoiseEstimate, white_noise, window_noise
from hetcp_jax.core.noise.model import modelled_noise
from hetcp_jax.core.partial_sums import bridge, statistic
from hetcp_jax.options import Options


def quadratic(sample: Sample, noise: NoiseEstimate, options: Options) -> Array:
    """The functional of the CUSUM process, summed over the channels: the statistic of the H methods."""
    path = bridge(noise.tested(sample).channels, sample.n)
    parts = statistic(path, options.row.functional, nobs=sample.n) / sample.n
    return jnp.sum(parts * noise.channel_weights)


def studentized(sample: Sample, noise: NoiseEstimate, options: Options) -> Array:
    """The same over the long-run variance: the statistic of the S and VS methods."""
    return quadratic(sample, noise, options) / noise.variances.mean()


def log_likelihood_ratio(sample: Sample, noise: NoiseEstimate, options: Options) -> Array:
    """log(Σ L₁ / Σ L₀), which the posterior of the noise has already summed."""
    return noise.model.posterior.log_ratio[0].astype(sample.n.dtype)


# (sample, options, the numeric bandwidth or None)
NoiseEstimator = Callable[[Sample, Options, ArrayLike | None], NoiseEstimate]


def _beside_season(estimator: NoiseEstimator) -> NoiseEstimator:
    """A season takes its share of the squared residuals but not of their CUSUM, so that is put back."""

    def estimate(sample: Sample, options: Options, bandwidth: ArrayLike | None) -> NoiseEstimate:
        df = sample.n - sample.fitted
        residuals = sample.residuals * jnp.sqrt(df / (df - sample.season_df))
        return estimator(sample._replace(residuals=residuals), options, bandwidth)

    return estimate


NOISE_ESTIMATORS: dict[str, NoiseEstimator] = {
    "white": _beside_season(white_noise),
    "window": _beside_season(window_noise),
    "automatic": modelled_noise,
    "weighted": modelled_noise,
    "weighted white": modelled_noise,
}
# Any number that grows with the evidence of a change.
STATISTICS: dict[str, Callable[[Sample, NoiseEstimate, Options], Array]] = {
    "quadratic": quadratic,
    "studentized": studentized,
    "likelihood ratio": log_likelihood_ratio,
}
# (sample, noise, the observed statistic, options, key) -> its null law, and any eigenvalues to report.
LAWS: dict[str, Callable[[Sample, NoiseEstimate, Array, Options, Array | None], tuple[Law, Array]]] = {
    "limit": standard_law,
    "kernel": kernel_law,
    "automatic": automatic_law,
    "tabulated": likelihood_ratio_law,
}

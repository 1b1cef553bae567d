"""The stages that a row of `options.METHODS` names. A new method adds a row there, and its stages here."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.laws.automatic import automatic_law, likelihood_ratio_law
from hetcp_jax.core.laws.families import Law
from hetcp_jax.core.laws.solvers import kernel_law, standard_law
from hetcp_jax.core.models.sample import Sample
from hetcp_jax.core.noise.auto import modelled_noise
from hetcp_jax.core.noise.estimate import NoiseEstimate, white_noise
from hetcp_jax.core.noise.windows import window_noise
from hetcp_jax.core.statistics.likelihood import log_likelihood_ratio
from hetcp_jax.core.statistics.quadratic import quadratic, studentized
from hetcp_jax.options import Options

# (sample, options, the numeric bandwidth or None)
NoiseEstimator = Callable[[Sample, Options, ArrayLike | None], NoiseEstimate]


def _beside_season(estimator: NoiseEstimator) -> NoiseEstimator:
    """A season takes its share of the squared residuals but not of their CUSUM, so that is put back."""

    def estimate(sample: Sample, options: Options, bandwidth: ArrayLike | None) -> NoiseEstimate:
        df = sample.n - sample.fitted
        residuals = sample.residuals * jnp.sqrt(df / (df - sample.absorbed))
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

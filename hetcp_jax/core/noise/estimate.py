"""What every noise estimator hands to a statistic and a law, and the estimator for uncorrelated errors."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.models.sample import Sample
from hetcp_jax.core.status import Status
from hetcp_jax.options import Options


class NoiseEstimate(NamedTuple):
    """In the units of the sample. An estimator leaves out what it has nothing to say about."""

    variances: Array  # (d,), the long-run variance of each channel
    model: Any  # what the statistic and the law read: variance increments, or a model of the dependence
    channel_weights: ArrayLike = 1.0  # of each channel in a quadratic statistic
    status: ArrayLike = Status.OK
    bandwidth: ArrayLike = jnp.nan
    autocorrelation: ArrayLike = jnp.nan
    change_weight: ArrayLike = jnp.nan
    random_walk: ArrayLike = False
    several: ArrayLike = False  # whether more than one change fits better than one does
    residuals: Array | None = None  # (N,), if those to test are not the sample's own

    def tested(self, sample: Sample) -> Sample:
        return sample if self.residuals is None else sample._replace(residuals=self.residuals)


def white_noise(sample: Sample, options: Options, bandwidth: ArrayLike | None) -> NoiseEstimate:
    """Uncorrelated errors: each observation adds its own square to the variance."""
    variance = jnp.sum(sample.residuals**2) / (sample.n - sample.fitted)
    return NoiseEstimate(jnp.full(len(sample.channels), variance), sample.increments())

"""The paper's statistics, which are quadratic forms in the residuals."""

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.models.sample import Sample
from hetcp_jax.core.noise.estimate import NoiseEstimate
from hetcp_jax.core.statistics.cusum import bridge, statistic
from hetcp_jax.options import Options


def quadratic(sample: Sample, noise: NoiseEstimate, options: Options) -> Array:
    """The functional of the CUSUM process, summed over the channels: the statistic of the H methods."""
    path = bridge(noise.tested(sample).channels, sample.n)
    parts = statistic(path, options.row.functional, nobs=sample.n) / sample.n
    return jnp.sum(parts * noise.channel_weights)


def studentized(sample: Sample, noise: NoiseEstimate, options: Options) -> Array:
    """The same over the long-run variance: the statistic of the S and VS methods."""
    return quadratic(sample, noise, options) / noise.variances.mean()

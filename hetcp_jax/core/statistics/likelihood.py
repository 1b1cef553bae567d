"""The average likelihood ratio of Andrews and Ploberger (1994), with the noise averaged over as well."""

from jax import Array

from hetcp_jax.core.models.sample import Sample
from hetcp_jax.core.noise.estimate import NoiseEstimate
from hetcp_jax.options import Options


def log_likelihood_ratio(sample: Sample, noise: NoiseEstimate, options: Options) -> Array:
    """log(Σ L₁ / Σ L₀), which the posterior of the noise has already summed."""
    return noise.model.posterior.log_ratio[0].astype(sample.n.dtype)

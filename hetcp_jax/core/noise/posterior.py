"""The posterior over the spectra, and over whether the mean changed."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.noise.likelihood import Likelihoods
from hetcp_jax.core.numerics.arrays import matmul, stored

# Keeps a division finite.
_LEAST_DOUBT = 1e-4


class Posterior(NamedTuple):
    log_ratio: Array  # of the average likelihood with a change to that without
    log_several: Array  # the same for the fitted changes if they are several, and otherwise -inf
    change_weight: Array  # the probability of a change
    joint: Array  # (3, G), that of each hypothesis with each spectrum
    log_level: Array  # the mean of the log spectrum, at the frequencies of the faint changes

    def towards(self, other: "Posterior", share: Array) -> "Posterior":
        """With what a test reads moved this `share` of the way to `other`."""
        ours, theirs = (
            jnp.stack(
                [fit.log_ratio, jnp.where(jnp.isinf(fit.log_several), 0, fit.log_several), fit.log_level]
            )
            for fit in (self, other)
        )
        ratio, several, level = ours + share * (theirs - ours)
        several = jnp.where(jnp.isinf(self.log_several), self.log_several, several)
        return self._replace(log_ratio=ratio, log_several=several, log_level=level)


def posterior(found: Likelihoods, weights: Array, odds: float = 1.0) -> Posterior:
    """`weights` (2, 3, G) are the priors for plain noise, and for skewed noise whose scale moves.

    The prior `odds` of each kind of change move the posterior, but not the ratios.
    """

    def mixed(plain: Array, skewed: Array) -> Array:
        return plain + found.skewed * (skewed - plain)

    def summed(terms: Array) -> Array:
        return mixed(*matmul(terms[:, None], weights.transpose(1, 2, 0))[:, 0].T)

    totals = summed(found.relative)
    gains = (found.peaks + jnp.log(totals / totals[0])) / found.inflation
    # Where the variance of a score is itself in doubt, its evidence grows as that of a t statistic.
    doubt = 2 * found.inverse_df + _LEAST_DOUBT
    log_odds = jnp.where(gains > 0, jnp.log1p(doubt * jnp.maximum(gains, 0)) / doubt, gains) - found.costs
    shares = stored(jax.nn.softmax(log_odds + np.log([1, odds, odds]).astype(log_odds.dtype)))
    return Posterior(
        jax.nn.logsumexp(log_odds[1:]),
        jnp.where(found.changes > 1, log_odds[2], -jnp.inf),
        shares[1:].sum(),
        (shares / totals)[:, None] * found.relative * mixed(*weights),
        jnp.sum(shares * summed(found.levels) / totals),
    )

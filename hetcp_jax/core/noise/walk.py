"""The evidence against a random walk, which has no level to keep and so passes any test of one for a change.

A test must reject both stationary noise and a walk (an intersection-union test). The rivals of the walk are
all spectra, with and without changes, and smooth curves in white noise, which no fitted change describes.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.noise.spectra import SPECTRA, Spectrum, band_spectra

_WALK = Spectrum("random walk", "random walk", d=1.0)
# A curve stands above its noise up to one of these cosines. Each counts as much as so many spectra.
_CURVES, _CURVE_WEIGHT = (5, 10, 20), 5
# At this power, even stairs are told from a walk, and hardly more walks pass for them.
_DISCOUNT = 0.25
# Noise forgets as slowly as a walk if its filter takes no more than this share off a constant.
_SLOWEST = 0.045
_WALK_LIKE = np.array([sum(row.ar) <= _SLOWEST * sum(row.ma) for row in SPECTRA])


def walk_and_curves(n: Array, size: int) -> Array:
    """Their spectra at the first `size` cosines, the walk first. A smooth curve's cosines fall as 1/j²."""
    curves = 1 + np.divide.outer(_CURVES, np.arange(size).clip(0.5)) ** 4
    return jnp.vstack([band_spectra((_WALK,), n, size), curves.astype(n.dtype)])


def against_walk(hypotheses: Array, costs: Array, changes: Array, others: Array) -> Array:
    """The log likelihood ratio, from those of the `hypotheses` over all spectra, and of `walk_and_curves`.

    A walk is seldom fitted with several `changes`, so against it they pay less than their `costs`.
    """
    hypotheses -= jnp.vstack([costs[:2], costs[2:] / changes**_DISCOUNT])
    return jax.nn.logsumexp(jnp.vstack([hypotheses, others[1:] + math.log(_CURVE_WEIGHT)]), 0) - others[0]


def learnt_against_walk(weights: Array, trust: Array) -> Array:
    """The log odds that other series add, if few of their `weights` lie on noise like a walk."""
    return -trust * jnp.log(jnp.sum(weights * _WALK_LIKE.astype(weights.dtype)) + 1e-12)

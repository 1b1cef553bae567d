"""The weights of the spectra that fit many series best: empirical Bayes, by the EM algorithm."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.models.sample import Sample
from hetcp_jax.core.noise.auto import estimate_noise
from hetcp_jax.core.noise.lesson import carried
from hetcp_jax.core.noise.likelihood import Likelihoods
from hetcp_jax.core.noise.posterior import posterior
from hetcp_jax.core.noise.settings import DEFAULTS
from hetcp_jax.core.noise.spectra import SPECTRA
from hetcp_jax.core.noise.weights import PLAIN
from hetcp_jax.core.numerics.arrays import matmul, safe_divide, safe_sqrt

# Neighbouring spectra share their weight ever more slowly. After so many rounds no error rate moves.
_ROUNDS = 200


class Testimony(NamedTuple):
    """What one series says of the noise. All of it is zero for one that cannot be tested."""

    likelihoods: Array  # (2, G), of each spectrum without a change and with one, up to a factor
    cosines: Array  # its lowest, which tell whether it only repeats other series


class _Mixture(NamedTuple):
    weights: Array  # (G,), with the sum 1
    changed: Array  # the share of the series that hold a change


def by_spectrum(found: Likelihoods) -> Array:
    """`Testimony.likelihoods`. The corrections to the odds of a change are those under equal weights."""
    joint = posterior(found, jnp.ones((2, 3, len(SPECTRA)), found.df.dtype)).joint
    return jnp.stack([joint[0], joint[1] + joint[2]])


def testimony(sample: Sample, usable: Array, length: Array) -> Testimony:
    """About the spectra as they are meant at this `length`."""
    model = jax.tree.map(lambda field: field[0], estimate_noise(sample).model[:2])
    likelihoods = matmul(by_spectrum(model[1]), carried(length, sample.n).T)
    return Testimony(*(jnp.where(usable, part, 0) for part in (likelihoods, model[0].cosines)))


def pool(likelihoods: Array, may_change: ArrayLike) -> Array:
    """The most probable weights for `likelihoods` (S, 2, G). Unless series `may_change`, none did.

    The plain weights count as a few more series, so no spectrum is ever ruled out.
    """
    dtype, worth = likelihoods.dtype, DEFAULTS.default_worth
    plain, table = jnp.asarray(PLAIN / PLAIN.sum(), dtype), likelihoods.reshape(len(likelihoods), -1)
    count, free = jnp.sum(jnp.sign(table.max(1))), jnp.asarray(may_change).astype(dtype)

    def improve(last: _Mixture, _: None) -> tuple[_Mixture, None]:
        prior = jnp.concatenate([(1 - last.changed) * last.weights, last.changed * last.weights])
        expected = (prior * matmul(safe_divide(1.0, matmul(table, prior)), table)).reshape(2, -1)
        weights = expected.sum(0) + worth * plain
        return _Mixture(weights / weights.sum(), free * (expected[1].sum() + 1) / (count + 2)), None

    return jax.lax.scan(improve, _Mixture(plain, free / 2), length=_ROUNDS)[0].weights


def independent_count(cosines: Array) -> Array:
    """How many independent series the rows of `cosines` are worth. A row of zeros is no series.

    Two series with the correlation ρ have periodograms with the correlation ρ². Its sum over all pairs comes
    from the products of two different cosines, which leaves out what chance and a common spectrum add.
    """
    for axis in 1, 0, 1:
        cosines = safe_divide(cosines, safe_sqrt(jnp.sum(cosines**2, axis, keepdims=True)))
    count = jnp.sum(jnp.sign(jnp.abs(cosines).max(1)))
    pairs = matmul(cosines.T, cosines) ** 2 - matmul(cosines.T**2, cosines**2)
    chance = 1 - jnp.sum(safe_divide(jnp.sum(cosines**2, 0), count) ** 2)
    shared = safe_divide(pairs.sum() - jnp.trace(pairs), count * chance)
    return count / (1 + jnp.clip(shared, 0, jnp.maximum(count - 1, 0)))

"""Learning the noise from many series: the prior weights of the spectra, by empirical Bayes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.mean import RANKS, SIZES, transformed
from hetcp_jax.core.models.fit import Fit, Sample, fit_mean
from hetcp_jax.core.noise.learnt import LearntNoise, LearntPrior, carried
from hetcp_jax.core.noise.likelihood import Likelihoods, posterior
from hetcp_jax.core.noise.local import autocorrelation
from hetcp_jax.core.noise.model import estimate_noise
from hetcp_jax.core.noise.settings import DEFAULTS
from hetcp_jax.core.noise.spectra import PLAIN, SPECTRA
from hetcp_jax.core.numerics.arrays import as_float, matmul, safe_divide, safe_sqrt
from hetcp_jax.core.status import Status

# Neighbouring spectra share their weight ever more slowly. After so many rounds no error rate moves.
_ROUNDS = 200


class SpectralEvidence(NamedTuple):
    """What one series says of the noise. All of it is zero for one that cannot be tested."""

    likelihoods: Array  # (2, G), of each spectrum without a change and with one, up to a factor
    cosines: Array  # its lowest, which tell whether it only repeats other series


class _Mixture(NamedTuple):
    weights: Array  # (G,), with the sum 1
    changed: Array  # the share of the series that hold a change


def by_spectrum(found: Likelihoods) -> Array:
    """`SpectralEvidence.likelihoods`. The odds of a change are corrected as under equal weights."""
    joint = posterior(found, jnp.ones((2, 3, len(SPECTRA)), found.df.dtype)).joint
    return jnp.stack([joint[0], joint[1] + joint[2]])


def spectral_evidence(sample: Sample, usable: Array, length: Array) -> SpectralEvidence:
    """About the spectra as they are meant at this `length`."""
    model = jax.tree.map(lambda field: field[0], estimate_noise(sample).model[:2])
    likelihoods = matmul(by_spectrum(model[1]), carried(length, sample.n).T)
    return SpectralEvidence(*(jnp.where(usable, part, 0) for part in (likelihoods, model[0].cosines)))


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


LEAST_REFERENCE = 20
"""Fewer values say too little about the dependence of the noise."""
# Each length that a reference is cut to is this many times the next.
_SHORTER = 4


def window_lengths(n: int) -> list[int]:
    """A band sees only the slow moves of a long series, so that is also cut into ever shorter pieces."""
    sees_all = n * DEFAULTS.band_share <= DEFAULTS.most_cosines
    return [n] if sees_all else [n, *window_lengths(n // _SHORTER)]


def series_evidence(fit: Fit, length: Array) -> tuple[SpectralEvidence, Array]:
    """What a series says of the spectra at this `length`, and its autocorrelation; NaN if it fails."""
    sample, usable = fit.sample, fit.status == Status.OK
    found = jnp.where(usable, autocorrelation(sample.residuals, sample.n), jnp.nan)
    return spectral_evidence(sample, usable, length), found


def _learnt_at(reference: Array, length: int) -> tuple[LearntPrior, Array]:
    """From pieces of this length: a row for their values, sizes and ranks; and their autocorrelations."""
    pieces = reference[:, : reference.shape[1] // length * length].reshape(-1, length)
    size = jnp.asarray(length, reference.dtype)
    sizes, ranks = jax.vmap(lambda x: [transformed(x, None, each)[0] for each in (SIZES, RANKS)])(pieces)
    of_pieces = jax.vmap(jax.vmap(lambda x: series_evidence(fit_mean(x, None), size)))
    evidence, correlations = of_pieces(jnp.stack([pieces, sizes, ranks]))
    weights = jax.vmap(pool, (0, None))(evidence.likelihoods, False)
    return LearntPrior(
        weights, jnp.full(3, size), jax.vmap(independent_count)(evidence.cosines)
    ), correlations[0]


@jax.jit
def _learn(reference: Array) -> LearntNoise:
    n = reference.shape[1]
    priors, correlations = zip(*(_learnt_at(reference, length) for length in window_lengths(n)), strict=True)
    by_subject = zip(*jax.tree.map(lambda *parts: jnp.stack(parts, 1), *priors), strict=True)
    count, middle = jnp.sum(~jnp.isnan(correlations[0])), jnp.nanmedian(correlations[0])
    return LearntNoise(count, jnp.asarray(n), middle, *(LearntPrior(*fields) for fields in by_subject))


def learn_noise(reference: ArrayLike) -> LearntNoise:
    """Learn the dependence of the noise from the rows of `reference`. Works under `jit`, `vmap` and `grad`.

    `hetcp_jax.learn_noise` describes the method. Here no season is looked for, and a row that cannot be
    tested, as one with a NaN, is passed over. Without any other, the record leaves every test as it is.

    Examples:
        >>> known = learn_noise(jax.random.normal(jax.random.key(0), (200, 100)))
        >>> int(known.nseries), bool(abs(known.autocorrelation) < 0.05)
        (200, True)
    """
    reference = jnp.atleast_2d(as_float(reference))
    if reference.ndim != 2 or reference.shape[1] < LEAST_REFERENCE or not len(reference):
        raise ValueError(
            f"the reference has shape {reference.shape}; give a row for each series, with at least "
            f"{LEAST_REFERENCE} values"
        )
    return _learn(reference)

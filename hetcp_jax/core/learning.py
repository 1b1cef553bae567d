"""Learning the noise from series that hold no change."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.mean import RANKS, SIZES, transformed
from hetcp_jax.core.models.fit import Fit
from hetcp_jax.core.models.mean import fit_mean
from hetcp_jax.core.noise.learnt import LearntNoise
from hetcp_jax.core.noise.lesson import Lesson
from hetcp_jax.core.noise.memory import autocorrelation
from hetcp_jax.core.noise.pooling import Testimony, independent_count, pool, testimony
from hetcp_jax.core.noise.settings import DEFAULTS
from hetcp_jax.core.numerics.arrays import as_float
from hetcp_jax.core.status import Status

LEAST_REFERENCE = 20
"""Fewer values say too little about the dependence of the noise."""
# Each length that a reference is cut to is this many times the next.
_SHORTER = 4


def window_lengths(n: int) -> list[int]:
    """A band sees only the slow moves of a long series, so that is also cut into ever shorter pieces."""
    sees_all = n * DEFAULTS.band_share <= DEFAULTS.most_cosines
    return [n] if sees_all else [n, *window_lengths(n // _SHORTER)]


def heard(fit: Fit, length: Array) -> tuple[Testimony, Array]:
    """What a series says of the spectra at this `length`, and its autocorrelation; NaN if it fails."""
    sample, usable = fit.sample, fit.status == Status.OK
    found = jnp.where(usable, autocorrelation(sample.residuals, sample.n), jnp.nan)
    return testimony(sample, usable, length), found


def _taught(reference: Array, length: int) -> tuple[Lesson, Array]:
    """From pieces of this length: a row for their values, sizes and ranks; and their autocorrelations."""
    pieces = reference[:, : reference.shape[1] // length * length].reshape(-1, length)
    size = jnp.asarray(length, reference.dtype)
    sizes, ranks = jax.vmap(lambda x: [transformed(x, None, each)[0] for each in (SIZES, RANKS)])(pieces)
    listen = jax.vmap(jax.vmap(lambda x: heard(fit_mean(x, None), size)))
    said, correlations = listen(jnp.stack([pieces, sizes, ranks]))
    weights = jax.vmap(pool, (0, None))(said.likelihoods, False)
    return Lesson(weights, jnp.full(3, size), jax.vmap(independent_count)(said.cosines)), correlations[0]


@jax.jit
def _learn(reference: Array) -> LearntNoise:
    n = reference.shape[1]
    lessons, correlations = zip(*(_taught(reference, length) for length in window_lengths(n)), strict=True)
    by_subject = zip(*jax.tree.map(lambda *parts: jnp.stack(parts, 1), *lessons), strict=True)
    count, middle = jnp.sum(~jnp.isnan(correlations[0])), jnp.nanmedian(correlations[0])
    return LearntNoise(count, jnp.asarray(n), middle, *(Lesson(*fields) for fields in by_subject))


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

"""A tile as the noise model sees it: divided by its local scale, and cut down to its lowest cosines.

These coordinates are nearly independent and Gaussian, whatever the law of the noise, and their variances are
its spectrum.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.changes.steps import tile_changes
from hetcp_jax.core.noise.local import autocorrelation
from hetcp_jax.core.noise.settings import DEFAULTS, Settings
from hetcp_jax.core.noise.tables import EDGES, Tables, band_room, band_size, cosine_norms, cosine_table
from hetcp_jax.core.numerics.arrays import (
    applied,
    first_of,
    outer,
    resolution,
    safe_divide,
    safe_sqrt,
    times_of,
)
from hetcp_jax.core.numerics.compiler import stored, summed
from hetcp_jax.core.numerics.linalg import tile_basis
from hetcp_jax.options import MIN_NOBS

# Silent stretches that lack less than this share of the variance need no filling in.
_LEAST_SILENCE = 0.1


class Band(NamedTuple):
    """M cosine coordinates from frequency 0 on, and E stretches, without the scale. The batch comes last."""

    used: Array  # (M,), 1 for the cosines that a series has
    series: Array  # (M,)
    cleaned: Array  # (M,), the same without its most evident changes
    missing: Array  # (M,), the variance that the two ends of the series and its silent stretches add to each
    regressors: Array  # (M, p), of orthonormal series that span the null model
    outside: Array  # (p, p), the inner products of their parts beyond the band
    roots: Array  # (E,), the mean of 1 / σ
    log_variances: Array  # (E,), log σ² about its mean
    scale_spread: Array  # the mean square of that
    leftover: Array  # (E,), the variance that dividing by σ has left, relative to its mean
    fitted: Array  # (E,), the evident changes, in the units of the input
    confirmed: Array  # the share of them that plain means show too, with the spikes
    levels: Array | None  # (E, p), of orthogonal regressors with mean square 1, before any weighting
    changes: Array  # how many they are
    penalty: Array  # minus their log prior odds
    bias: Array  # the squared skewness if the series is shifted as skewed noise shifts it, and otherwise 0
    autocorrelation: Array  # (2,), at lag 1, of the series and of the cleaned one
    mean_variance: Array  # the mean of σ², which the jumps give more closely than the weights do
    profile_error: Array  # the relative variance of a CUSUM's variance, beyond that of the divided noise


def cosines_used(
    runs: Array, n: Array, width: int, settings: Settings, most: Array | float = np.inf
) -> Array:
    """1 for each cosine of the band. Held values have no more degrees of freedom than they have `runs`."""
    count = jnp.minimum(jnp.minimum(band_size(n, settings), most), jnp.maximum(runs, MIN_NOBS))
    orders = times_of(jnp.zeros((band_room(width, settings), *runs.shape), n.dtype))
    return (orders < count + 0.5).astype(n.dtype)


def end_leak(squares: Array, correlation: Array, n: Array, settings: Settings = DEFAULTS) -> Array:
    """The variance that the two ends add to each cosine, from a series' squares and autocorrelation."""
    return settings.end_effect * 2 * squares * (1 - correlation) / n**2


def innovation_table(n: Array, size: int) -> Array:
    """Turns the band of `n` values into as many values in time; (cosines, times), with room for `size`."""
    count, places = band_size(n), jnp.arange(1, size + 1, dtype=n.dtype)
    table = cosine_table(places, count, size) * cosine_norms(size, count)[:, None]
    return jnp.where(outer(places <= count, places <= count), table, 0)


def _confirmed(tables: Tables, fitted: Array, rest: Array) -> tuple[Array, Array]:
    """The `fitted` changes by stretch, and the share of them that the plain means of the `rest` leave.

    Weighted means of skewed noise can move where plain ones do not, as those of a rare rate do. A cluster of
    its events would outweigh that in the squares of the values, so those of the stretches are the measure.
    """
    fitted = stored(first_of(fitted - fitted.sum(0) / tables.n, tables.n))
    means, missed = tables.by_stretch(fitted), summed(fitted * rest, 0)
    return means, jnp.clip(1 + safe_divide(missed, applied(tables.sizes, means**2)), 0, 1)


def _profile_error(profile: Array, divided: Array, total: Array, n: Array) -> Array:
    t = (times_of(profile) - 0.5) / n
    reach = stored(t**3 + (1 - t) ** 3)  # what each value adds to the mean of CM
    inverses = stored((1 / applied(reach[:, 0], profile), 1 / total))
    return summed((profile * reach * inverses[0] - divided * inverses[1]) ** 2, 0)


def low_band(
    tables: Tables,
    x: Array,
    aside: Array | float,
    weights: Array,
    profile: Array,
    runs: Array,
    regressors: Array | None,
    settings: Settings,
    most: Array | float = np.inf,
) -> Band:
    """The band of the tile `x`, given inverse variances with mean 1 and the unsmoothed variance `profile`.

    Its spikes were set `aside`. It has no more cosines than `most`, nor than its values have `runs`.
    """
    n, sizes, divided = tables.n, tables.sizes, stored(profile * weights)
    variances, mean = tables.by_stretch(divided), profile.sum(0) / n
    total = applied(sizes, variances)
    silence = jnp.maximum(settings.silence * mean * n / total - _LEAST_SILENCE, 0)
    used = stored(cosines_used(runs * (1 + silence), n, len(x), settings, most))
    roots = stored(safe_sqrt(weights))
    z, columns = stored(x * roots), None
    if regressors is None:
        z, inside = stored(z - roots * (jnp.sum(roots * z, 0) / n)), tables.coordinates(roots)[:, None]
    else:
        columns = tile_basis(jnp.vstack([roots[None], regressors * roots]), n)
        z = stored(z - summed(columns * (stored(columns * z).sum(1, keepdims=True) / n), 0))
        inside = tables.coordinates(columns.swapaxes(0, 1))
    x, inside = stored((z / jnp.where(roots > 0, roots, 1), inside * (used[:, None] / jnp.sqrt(n))))

    cleaned = tile_changes(tables.dating, x, weights, profile, silence, columns, settings)
    rest = stored(cleaned.residuals * roots)
    squares = jnp.sum(rest**2, 0)
    skew = summed((rest * jax.lax.rsqrt(squares / n + resolution(x))) ** 3, 0) / n / (1 + silence) ** 1.5
    # The weights of right-skewed noise are large where its values are small, which lowers the weighted mean.
    # A level that rises with the scale shifts the other way. The unit of the shift is its standard error.
    shift = safe_divide(z.sum(0), safe_sqrt(jnp.sum(z**2, 0) * (1 - (roots.sum(0) / n) ** 2 + 1 / n)))
    mean_roots = stored(tables.by_stretch(roots))
    logs = stored(-2 * jnp.log(jnp.where(mean_roots > 0, mean_roots, 1)))
    logs -= applied(sizes, logs) / n
    correlations = jnp.stack([autocorrelation(z, n), autocorrelation(rest, n)])
    fitted, confirmed = _confirmed(tables, stored(x - cleaned.residuals), cleaned.residuals + aside)
    # Silence counts as more of the same noise, with the spectrum of its autoregression.
    phi = correlations[1] * (1 - 1 / n)
    silent = silence * squares / n * (1 - phi**2) / ((1 - phi) ** 2 + phi * tables.differenced[:, None])
    return Band(
        used,
        stored(tables.coordinates(z) * used),
        stored(tables.coordinates(rest) * used),
        used * (end_leak(squares, correlations[1], n, settings) + silent),
        inside,
        jnp.eye(inside.shape[1], dtype=n.dtype)[..., None] - summed(inside[:, None] * inside[:, :, None], 0),
        mean_roots,
        logs,
        applied(sizes, logs**2) / n,
        (variances * (n / total) + silence * tables.by_stretch(weights)) / (1 + silence),
        fitted,
        confirmed,
        None if regressors is None else tables.by_stretch(tile_basis(regressors, n).swapaxes(0, 1)),
        cleaned.changes,
        cleaned.penalty,
        skew**2 * jax.nn.sigmoid(-skew * shift),
        correlations,
        mean * n / (total * (1 + silence)),
        _profile_error(profile, divided, total, n),
    )


# A shape of which the regressors leave less than this share is no change, and gets this log prior.
_LEAST_SEEN, _NO_PRIOR = 1e-3, -30.0


class Shapes(NamedTuple):
    """K candidate changes for a tile. The batch comes last."""

    values: Array  # (J, K), their lowest cosines
    log_prior: Array  # (K,)
    inflation: Array  # (K,) or (1,) for all, the variance of a score over what the model assumes
    inverse_df: Array  # likewise, of that variance


def _catalogue(band: Band, trend: float, bump: float, stride: int) -> tuple[Array, Array]:
    """Steps, a trend and bumps, (E, K, 1), with their log prior. A date counts as the time around it."""
    dates, middles = EDGES[1:-1], (EDGES[1:] + EDGES[:-1]) / 2
    steps, spans = 1.0 * (middles[None] < dates[:, None]), np.diff(middles)
    # Bumps take every `stride`-th date, and none of the outermost, where a bump is nearly a step.
    start, end = np.transpose(list(itertools.combinations(range(2, len(dates) - 2, stride), 2)))
    prior = (
        (1 - bump - trend) * spans / spans.sum(),
        [trend],
        bump * spans[start] * spans[end] / (spans[start] @ spans[end]),
    )
    shapes, dtype = np.vstack([steps, middles, steps[end] - steps[start]]).T, band.roots.dtype
    log_prior = np.log(np.concatenate(prior)).astype(dtype)[:, None] + jnp.zeros_like(band.bias)
    return jnp.asarray(shapes[..., None], dtype), log_prior


def _weighted(tables: Tables, band: Band, shapes: Array) -> Array:
    """`shapes` over σ, less their part along the constant of the divided series."""
    weights = stored(band.roots**2 * tables.sizes[:, None])
    means = summed(shapes * weights[:, None], 0) / weights.sum(0)
    return stored((shapes - means) * band.roots[:, None])


def inflation(tables: Tables, band: Band, shapes: Array, settings: Settings) -> tuple[Array, Array]:
    """A sandwich factor for each change in the mean, and the inverse of its degrees of freedom."""
    squares = _weighted(tables, band, shapes) ** 2
    squares = stored(squares * safe_divide(1, applied(tables.sizes, squares)))
    concentration = applied(tables.sizes, squares**2)  # one over the number of values that carry the shape
    excess = settings.sandwich * applied(tables.sizes, squares * (band.leftover - 1)[:, None])
    moving = jnp.minimum(band.scale_spread, 1)
    # A stretch may look quiet by luck, so that is believed only of many values under a moving scale.
    sandwich = 1 + excess * jnp.where(excess < 0, moving / (1 + concentration), 1)
    skew = (
        settings.skew_inflation
        * band.bias
        * applied(tables.sizes, squares * band.log_variances[:, None] ** 2)
    )
    return sandwich * (1 + skew), settings.sandwich_error * moving * concentration


def weighted_changes(tables: Tables, band: Band, settings: Settings) -> Shapes:
    """The changes over σ: the alternatives of the likelihood ratio."""
    shapes, log_prior = _catalogue(band, settings.trend_prior, settings.bump_prior, 2)
    values = applied(tables.stretch_cosines, _weighted(tables, band, shapes))
    return Shapes(values, log_prior, *inflation(tables, band, shapes, settings))


def cusum_directions(tables: Tables, band: Band, settings: Settings) -> Shapes:
    """The changes times σ, the directions in which the divided noise moves the unweighted CUSUM.

    Allowing for these keeps the noise estimate equally far from the statistic under any variance profile.
    """
    shapes, log_prior = _catalogue(band, settings.trend_prior, settings.cusum_bump_prior, 4)
    shares = tables.sizes / tables.n
    if band.levels is not None:  # the statistic sees only what plain least squares leaves of a shape
        whole, overlaps = applied(shares, shapes**2), applied(shapes[..., 0].T * shares, band.levels)
        shapes -= summed(band.levels[:, None] * overlaps, 2)
        seen = applied(shares, shapes**2) > _LEAST_SEEN * whole
        log_prior = jax.nn.log_softmax(jnp.where(seen, log_prior, _NO_PRIOR), 0)
    shapes = stored((shapes - applied(shares, shapes)) * safe_divide(1.0, band.roots)[:, None])
    one = jnp.ones_like(band.bias)[None]
    return Shapes(applied(tables.stretch_cosines, shapes), log_prior, one, 0 * one)

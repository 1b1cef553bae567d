"""A tile as the noise model sees it: divided by its local scale, and cut down to its lowest cosines.

These coordinates are nearly independent and Gaussian, whatever the law of the noise, and their variances are
its spectrum.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.changes.steps import tile_changes
from hetcp_jax.core.noise.cosines import cosine_norms, cosine_table
from hetcp_jax.core.noise.memory import autocorrelation
from hetcp_jax.core.noise.settings import DEFAULTS, Settings
from hetcp_jax.core.noise.tables import Tables, band_room, band_size
from hetcp_jax.core.numerics.arrays import (
    applied,
    first_of,
    outer,
    resolution,
    safe_divide,
    safe_sqrt,
    stored,
    times_of,
)
from hetcp_jax.core.numerics.projection import tile_basis
from hetcp_jax.options import MIN_NOBS

# Silent stretches that lack less than this share of the variance need no filling in.
_LEAST_UNHEARD = 0.1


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
    means, missed = tables.by_stretch(fitted), stored(fitted * rest).sum(0)
    return means, jnp.clip(1 + safe_divide(missed, applied(tables.sizes, means**2)), 0, 1)


def _profile_error(profile: Array, divided: Array, total: Array, n: Array) -> Array:
    t = (times_of(profile) - 0.5) / n
    reach = stored(t**3 + (1 - t) ** 3)  # what each value adds to the mean of CM
    inverses = stored((1 / applied(reach[:, 0], profile), 1 / total))
    return stored((profile * reach * inverses[0] - divided * inverses[1]) ** 2).sum(0)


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
    heard, mean = tables.by_stretch(divided), profile.sum(0) / n
    total = applied(sizes, heard)
    unheard = jnp.maximum(settings.silence * mean * n / total - _LEAST_UNHEARD, 0)
    used = stored(cosines_used(runs * (1 + unheard), n, len(x), settings, most))
    roots = stored(safe_sqrt(weights))
    z, columns = stored(x * roots), None
    if regressors is None:
        z, inside = stored(z - roots * (jnp.sum(roots * z, 0) / n)), tables.coordinates(roots)[:, None]
    else:
        columns = tile_basis(jnp.vstack([roots[None], regressors * roots]), n)
        z = stored(z - stored(columns * (stored(columns * z).sum(1, keepdims=True) / n)).sum(0))
        inside = tables.coordinates(columns.swapaxes(0, 1))
    x, inside = stored((z / jnp.where(roots > 0, roots, 1), inside * (used[:, None] / jnp.sqrt(n))))

    cleaned = tile_changes(tables.dating, x, weights, profile, unheard, columns, settings)
    rest = stored(cleaned.residuals * roots)
    squares = jnp.sum(rest**2, 0)
    skew = stored((rest * jax.lax.rsqrt(squares / n + resolution(x))) ** 3).sum(0) / n / (1 + unheard) ** 1.5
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
    silent = unheard * squares / n * (1 - phi**2) / ((1 - phi) ** 2 + phi * tables.differenced[:, None])
    return Band(
        used,
        stored(tables.coordinates(z) * used),
        stored(tables.coordinates(rest) * used),
        used * (end_leak(squares, correlations[1], n, settings) + silent),
        inside,
        jnp.eye(inside.shape[1], dtype=n.dtype)[..., None]
        - stored(inside[:, None] * inside[:, :, None]).sum(0),
        mean_roots,
        logs,
        applied(sizes, logs**2) / n,
        (heard * (n / total) + unheard * tables.by_stretch(weights)) / (1 + unheard),
        fitted,
        confirmed,
        None if regressors is None else tables.by_stretch(tile_basis(regressors, n).swapaxes(0, 1)),
        cleaned.changes,
        cleaned.penalty,
        skew**2 * jax.nn.sigmoid(-skew * shift),
        correlations,
        mean * n / (total * (1 + unheard)),
        _profile_error(profile, divided, total, n),
    )

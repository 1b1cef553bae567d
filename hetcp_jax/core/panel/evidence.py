"""Whether a panel changed: the noise of each series under pooled weights, and one p-value for them all.

Each draw flips the signs of the innovations at random, at each time the same way for all series. That keeps
their correlation and their common bursts, and breaks up any change.

With B for the Bayes factor of a series, and a share π of series that move, the panel has Π (1 - π + π B).
This is the mixture of Xie and Siegmund (2013), with a normal prior on each size.

Two more hypotheses must be rejected: that a series is a random walk, and that the series share a slow swing.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.changes.odds import USUAL_ALPHA
from hetcp_jax.core.laws.automatic import tabulated_law
from hetcp_jax.core.learning import by_spectrum, independent_count, pool
from hetcp_jax.core.noise.band import innovation_table
from hetcp_jax.core.noise.likelihood import posterior
from hetcp_jax.core.noise.settings import DEFAULTS
from hetcp_jax.core.noise.spectra import PLAIN, for_all, learnt_against_walk, stored_weights
from hetcp_jax.core.noise.tables import Tables, band_room, tables_for
from hetcp_jax.core.numerics.arrays import (
    applied,
    matmul,
    positions,
    resolution,
    safe_divide,
    safe_sqrt,
    select,
)
from hetcp_jax.core.numerics.compiler import quick_log
from hetcp_jax.core.panel.factors import COMMON, MOST_FACTORS
from hetcp_jax.core.panel.noise import RowNoise, row_noise
from hetcp_jax.core.panel.series import (
    Rows,
    over_series,
    shared_scale,
)
from hetcp_jax.core.panel.swings import Sum, against_swing, shares_of

# Only the place and the slope of the tail are read off the draws, from this share of them.
DRAWS, _TAIL = 200, 0.15


def signs_for(key: Array, size: int) -> Array:
    """(times, draws). The first times have the same signs whatever `size` is."""
    return jax.random.rademacher(key, (DEFAULTS.most_cosines, DRAWS), jnp.float32)[:size]


def flipped_squares(cosines: Array, shapes: Array, precision: Array, n: Array, signs: Array) -> Array:
    """The squared score (shapes, draws) of one series, whose band has this inverse spectrum.

    The whitened band is turned back into as many innovations in time. Single precision is ample.
    """
    table, roots, count = innovation_table(n, cosines.size), safe_sqrt(precision), shapes.shape[1]
    parts = matmul(shapes * roots[None, :count], table[:count]) * matmul(cosines * roots, table)[None]
    parts = safe_divide(parts, safe_sqrt(jnp.sum(parts**2, 1, keepdims=True)))
    return matmul(parts.astype(signs.dtype), signs) ** 2


def log_tail(value: Array, draws: Array) -> Array:
    """log P(draw > value), by an exponential tail through the largest draws."""
    *highest, edge = jax.lax.top_k(draws, round(_TAIL * DRAWS) + 1)[0][:, None]
    excess = jnp.concatenate(highest).mean() - edge[0]
    return jnp.minimum(math.log(_TAIL) - (value - edge[0]) / (excess + jnp.finfo(jnp.float32).eps.item()), 0)


# The prior variance of a size in squared standard errors: where few or some series move, and where all do.
# The second also says how far the noise may be misjudged. Unless the scores have 1.39 times the variance that
# they should, no number of series makes a change of them.
SIZES = (DEFAULTS.size_prior, 1.0)
SOME = 0.2
"""The share of series that move, between one and all of them."""


def log_factor(squares: Array, size: float = SIZES[0]) -> Array:
    """log B for a squared score, where the noise is known."""
    return (size / (1 + size) * squares - math.log1p(size)) / 2


def mixed(log_factors: Array, share: Array | float) -> Array:
    """log(1 - π + π B)."""
    peak = jnp.maximum(log_factors, 0)
    other = jnp.exp(log_factors - 2 * peak)
    return peak + jnp.log(jnp.where(log_factors > 0, share + (1 - share) * other, 1 - share + share * other))


def terms(log_factors: list[Array], count: Array) -> Array:
    """What a series adds if one, some or all of `count` move, from its log B for both `SIZES`; (3, ...)."""
    wide, narrow = log_factors
    one = (1 / (count + 1)).astype(wide.dtype)
    return jnp.stack([mixed(wide, one), mixed(wide, SOME), narrow])


def terms_of_squares(squares: Array, seen: Array, count: Array) -> Array:
    """The same from squared scores. A series adds nothing for a change that it could not have `seen`."""
    return jnp.where(seen[None], terms([log_factor(squares, size) for size in SIZES], count), 0)


# The shares of the level: series moved on one date; one did at dates of its own; the mean or a factor did.
_TOGETHER, _APART, _COMMON = 0.6, 0.1, 0.3
# What a change must gain against a swing, beyond what it must against quick noise.
_SWING_COST = 1.6
_USUAL_LOG_ODDS = math.log(1 / USUAL_ALPHA - 1)


class Weighed(NamedTuple):
    """A panel's evidence, and the noise of each row."""

    log_pvalue: Array
    with_swings: Array  # the same if a slow swing counts as a change
    curved: Array  # whether a row departs from its level in a way that its model took for noise
    weights: Array  # (rows, N), inverse variances up to the factor that the spectrum holds
    spectrum: Array  # (rows, M), of the weighted row, whether or not it changed; 0 beyond its band
    redundancy: Array  # how many of the series are worth one independent series


class _Scores(NamedTuple):
    """What one row says under the pooled weights."""

    observed: Array  # (3, shapes), its `terms`
    drawn: Array  # (3, shapes, draws), the same under the null law
    pooled: Array  # the log odds of any change of its own
    alone: Array  # the same, unless the default weights give less
    against_walk: Array  # the log odds against the p-value
    spectrum: Array
    scores: Array  # (shapes,), the size of each change over its standard error
    errors: Array


def _log_factors(model: RowNoise, log_null: Array, size: float) -> Array:
    """log B of each shape, averaged over the null posterior of the spectra, with the sandwich's discount."""
    left = 1 - size / (1 + size) * model.found.explained.T
    gains = jax.nn.logsumexp(log_null[None] - model.found.df / 2 * quick_log(left), 1)
    doubt = 2 * model.shapes.inverse_df + resolution(log_null) ** 0.25
    return jnp.log1p(doubt * jnp.maximum(gains, 0) / model.shapes.inflation) / doubt - math.log1p(size) / 2


def _said(
    model: RowNoise, counted: Array, count: Array, weights: Array, tables: Tables, signs: Array
) -> _Scores:
    """Only a row that is `counted` among so many series has the noise that their `weights` describe."""
    found, shapes, n = model.found, model.shapes, tables.n
    log_null, stored = jax.nn.log_softmax(found.log_null + jnp.log(weights)), stored_weights("weighted", n)
    seen = counted & (jnp.sum(shapes.values**2, 0) > resolution(n) ** 0.5 * n)
    # Evidence that a walk would give as well counts for nothing, unless the other series show that none is.
    walk = found.against_walk + jnp.where(counted, learnt_against_walk(weights, 1 + 0 * n), 0)
    walk = tabulated_law("walk", n).log_odds_at(walk)
    most = jnp.maximum(walk - _USUAL_LOG_ODDS, 0)
    observed = terms([jnp.minimum(_log_factors(model, log_null, size), most) for size in SIZES], count)
    precision = model.used * matmul(jnp.exp(log_null), 1 / tables.spectra)
    squares = flipped_squares(model.cosines, shapes.values.T, precision, n, signs)
    pooled = posterior(found, for_all(weights, stored)).log_ratio
    joint = posterior(found, for_all(jnp.where(counted, weights, PLAIN.astype(n.dtype)), stored)).joint
    spectrum = jnp.exp(jnp.sum(joint * found.log_scales) + matmul(joint.sum(0), jnp.log(tables.spectra)))
    whitened = (model.used / spectrum)[1 : len(shapes.values), None] * shapes.values[1:]
    errors = safe_divide(1.0, safe_sqrt(jnp.sum(whitened * shapes.values[1:], 0)))
    return _Scores(
        jnp.where(seen[None], observed, 0),
        terms_of_squares(squares, seen[:, None], count),
        jnp.where(counted, jnp.minimum(pooled, most), 0),
        jnp.minimum(posterior(found, stored).log_ratio, pooled),
        walk,
        model.used * spectrum,
        jnp.where(seen, matmul(model.cosines[1 : len(shapes.values)], whitened) * errors, 0),
        errors,
    )


def _log_pvalues(scores: _Scores, log_prior: Array, usable: Array, n: Array) -> Array:
    """For the series and for each common row, each over its share of the level.

    The harmonic mean of the p-values of all ways to change holds however they depend on each other.
    """
    common, count = usable[-COMMON:], usable[:-COMMON].sum(dtype=n.dtype)
    evidence = jax.nn.logsumexp(scores.observed + log_prior[None], 1)
    draws = jax.nn.logsumexp(scores.drawn.astype(n.dtype) + log_prior[None, :, None], 1)
    # Among independent series these are likelihood ratios, whose null law hardly depends on the model.
    as_ratio, as_series = (jax.vmap(tabulated_law(name, n).log_sf) for name in ("HULR", "HCLR"))
    together = jnp.maximum(as_ratio(evidence), jax.vmap(log_tail)(evidence, draws))
    apart = as_ratio(mixed(scores.pooled, 1 / (count + 1)).sum()[None])
    own = -jax.nn.logsumexp(
        -jnp.append(together, apart), b=jnp.asarray([_TOGETHER / 3] * 3 + [_APART], n.dtype)
    )
    shared = jnp.maximum(
        as_series(scores.alone[-COMMON:]), jax.nn.log_sigmoid(-scores.against_walk[-COMMON:])
    )
    shared += jnp.log(jnp.maximum(common.sum(dtype=n.dtype), 1) / _COMMON)
    return jnp.append(own, jnp.where(common, shared, jnp.inf))


def _of_swing(
    rows: Rows, models: RowNoise, scores: _Scores, strongest: Array, weights: Array, tables: Tables
) -> Array:
    """Its log p-value where the evidence is `strongest`: 0 for the series, or else a common row."""
    n, log_prior = tables.n, models.shapes.log_prior[0]
    best = jnp.argmax(jax.nn.logsumexp(scores.observed, 0) + log_prior)
    shares, excess = shares_of(scores.scores[:, best])
    own, rank = (strongest == 0) & shares.any(), len(shares) - COMMON + jnp.maximum(strongest - 1, 0)
    common_row = jax.nn.one_hot(rank, len(shares), dtype=n.dtype)
    amounts, parts = select(own, (safe_divide(shares, scores.errors[:, best]), shares**2), (common_row,) * 2)
    values = rows.reach * rows.calm
    total = Sum(
        matmul(amounts, values),
        matmul(parts, models.weights),
        jnp.round(matmul(parts, models.used)),
        applied(parts, models.shapes.values),
        log_prior,
        best,
        jnp.where(own, excess, 0),
    )
    noise = jnp.where(own, weights, (weights + (PLAIN / PLAIN.sum()).astype(n.dtype)) / 2)
    ratio = against_swing(total, jnp.where(own, values[-MOST_FACTORS:], 0), noise, tables)
    return tabulated_law("HULR", n).log_sf(ratio - _SWING_COST)


def weigh(
    rows: Rows, season_df: Array, n: Array, key: Array, fitted: tuple[Array, Array, Array] | None = None
) -> Weighed:
    """The `rows` of a `Panel`, whose series have lost seasons of `season_df` degrees of freedom.

    If they are residuals, `fitted` has the regressors of all rows, which rows had a line, and its times.
    """
    width, own = rows.calm.shape[1], np.arange(len(rows.calm)) < len(season_df)
    shared, counted = shared_scale(rows.jumps[:-COMMON], rows.present[:-COMMON], n), rows.usable & own
    season_df, tables = jnp.append(season_df, jnp.full(COMMON, season_df.max())), tables_for(width, n)

    def modelled(row: tuple[Rows, Array, Array, Array]) -> RowNoise:
        series, is_own, season_df, lined = row
        regressors = fitted and jnp.vstack([jnp.where(lined, fitted[2] / n, 0), fitted[0]])
        return row_noise(series, jnp.where(is_own, shared, 1), season_df, tables, regressors)

    models = over_series(modelled, (rows, own, season_df, fitted and fitted[1]), width)
    count, signs = counted.sum(dtype=n.dtype), signs_for(key, band_room(width))
    weights = pool(jnp.where(counted[:, None, None], jax.vmap(by_spectrum)(models.found), 0), True)

    def evidence_of(row: tuple[RowNoise, Array]) -> _Scores:
        return _said(*row, count, weights, tables, signs)

    scores = _Scores(*over_series(evidence_of, (models, counted), width, summed=2))
    each = _log_pvalues(scores, models.shapes.log_prior[0], rows.usable, n)
    plain, swing = (
        -jax.nn.logsumexp(-each),
        _of_swing(rows, models, scores, jnp.argmin(each), weights, tables),
    )
    departure = jnp.minimum(jnp.log(rows.usable.sum(dtype=n.dtype)) - models.departure.max(), 0)
    # A departure that a row's model took for noise would lead the dates astray. That row counts as white.
    least = jnp.maximum(jnp.where(own, scores.pooled, scores.alone), jnp.log1p(count) + _USUAL_LOG_ODDS)
    missed, inside = (models.departure > least)[:, None], (positions(shared) <= n)[None]
    return Weighed(
        jnp.minimum(jnp.maximum(plain, swing), departure),
        jnp.minimum(plain, departure),
        missed.any(),
        jnp.where(rows.usable[:, None], jnp.where(missed, rows.reach**2, models.weights), 0),
        jnp.where(missed, models.used * jnp.var(rows.calm, 1, keepdims=True, where=inside), scores.spectrum),
        jnp.maximum(safe_divide(count, independent_count(jnp.where(counted[:, None], models.cosines, 0))), 1),
    )

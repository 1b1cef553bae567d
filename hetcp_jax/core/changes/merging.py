"""One path through ever fewer changes, and the best segmentation on it.

Start with a cut every few values, move each to its best date, drop the weakest, and repeat. Unlike splitting,
that cannot miss changes that cancel, such as 0, 2, 0. Real changes make the noise look persistent, and false
ones make it look independent, so every candidate on the path gets its own noise.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes import evidence, prior
from hetcp_jax.core.changes.regimes import SHORTEST_REGIME, Cuts, Series, even_cuts, fit_regimes
from hetcp_jax.core.changes.splits import profile, redate

CONSTANT, LINE, STEPS, LINES = range(4)
"""The kinds of path. The first two have no change; steps may share a slope, and lines bend or break."""
USUAL_ALPHA = 0.05
"""The level that the penalties are set for."""
WANDERING = 0.6
"""Above this φ the size of a jump is no longer the difference of two means."""
Tick = Callable[[Array], None]
"""Told the share of the work that is done, as a traced number."""

# Lines start with a cut after so many values, or after a quarter of a short series.
_LINE_SPACING = 8
# A path begins with so many sweeps that drop cuts, up to a gain of so many variances, unless few are left.
_FIRST_SWEEPS, _FIRST_GAIN, _FEW = 8, 6.0, 3
# Steps share a slope if it explains this many variances.
_SLOPE_GAIN = 5.0
# Among several changes, each must exceed its penalty by this much: the places to split are many.
_CLEARANCE = 0.7
# Changes within this factor of the weakest are dropped together, so the rounds grow only as log N.
_GROWTH = 1.2
# A path ends once it is this far below its peak, and every change that is left is this strong.
_HOPELESS = 40.0
# A fit is repeated if it shrinks 1 - φ by this factor.
_UNSETTLED = 1.4


class Assumptions(NamedTuple):
    """What the user knows. All of it may be traced."""

    levels: Array  # the mean may be flat between changes
    slopes: Array  # it may slope
    correlated: Array
    alpha: Array
    spent: Array  # degrees of freedom that a season has used


class Candidate(NamedTuple):
    """A segmentation, with its fit and its noise."""

    score: Array  # log evidence less penalties
    cuts: Cuts
    lines: Array  # whether each regime has a slope of its own
    mean: Array
    slope: Array  # or else the one that all share
    phi: Array
    variance: Array  # of the weighted AR(1) innovations
    inflation: Array  # for each change, the variance of its score over what the weights and φ imply

    @classmethod
    def nothing(cls, series: Series) -> "Candidate":
        """One that any other beats."""
        zero, whole = jnp.zeros_like(series.n), even_cuts(series, series.stop)
        return cls(zero - jnp.inf, whole, jnp.bool_(False), series.x, zero, zero, zero + 1, whole.support)


class Task(NamedTuple):
    """All that is fixed along a path."""

    series: Series
    known: Assumptions
    tails: evidence.Tails
    kind: Array
    null: Candidate  # the best fit with no change


class _Path(NamedTuple):
    """The noise and the slope are those of the last fit."""

    cuts: Cuts
    phi: Array
    variance: Array
    slope: Array
    first: Array
    going: Array
    best: Candidate
    margin: Array  # the most evidence so far against no change


def choose(condition: Array, first: Any, second: Any) -> Any:
    """`jnp.where` for trees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


def weakest(cuts: Cuts, strengths: Array, bar: Array) -> Array:
    """The changes to drop next. Never two neighbours: one may be weak because of the other."""
    odd = jnp.arange(strengths.size) % 2 == 1
    lowest = cuts.real & (strengths <= jnp.maximum(_GROWTH * strengths.min(), bar))
    for neighbour in jnp.roll(strengths, 1), jnp.roll(strengths, -1):
        lowest &= (strengths < neighbour) | ((strengths == neighbour) & odd)
    return lowest


def _redated(task: Task, path: _Path) -> Cuts:
    """Move each cut to its best date. At the start of a path, thin out those that gain next to nothing."""
    series, lines = task.series, task.kind == LINES
    level = series._replace(x=series.x - path.slope * series.times)

    def sweep(turn: Array, cuts: Cuts) -> Cuts:
        thinning = path.first & (turn < _FIRST_SWEEPS)
        shortest = jnp.where(thinning & ~lines, 1, SHORTEST_REGIME + lines.astype(jnp.int32))
        scores = profile(level, cuts, turn % 2, path.phi, lines, shortest)
        cuts, judged = redate(cuts, scores, jnp.where(lines, 2 * prior.JUMP_PENALTY * path.variance, 0))
        bar = _FIRST_GAIN * jnp.minimum((turn + 2).astype(series.n.dtype) / _FIRST_SWEEPS, 1)
        return jax.lax.cond(
            thinning & (cuts.nchanges > _FEW), lambda: cuts.without(judged & (cuts.gains < bar)), lambda: cuts
        )

    sweeps = jnp.where(task.kind < STEPS, 0, jnp.where(path.first, _FIRST_SWEEPS + 2, 2)).astype(jnp.int32)
    return jax.lax.fori_loop(jnp.int32(0), sweeps, sweep, path.cuts)


def _advance(task: Task, path: _Path) -> _Path:
    """Fit and score the path's cuts, and drop the weakest."""
    (series, known, *_), cuts = task, _redated(task, path)
    n, count = series.n, cuts.nchanges.astype(series.n.dtype)
    is_null, lines = task.kind < STEPS, task.kind == LINES
    least_gain = jnp.where((task.kind > CONSTANT) & known.slopes, _SLOPE_GAIN * path.variance, jnp.inf)
    least_gain = jnp.where((task.kind == LINE) | ~known.levels, -1, least_gain)
    fit = fit_regimes(series, cuts, path.phi, lines, least_gain)
    residuals, df = series.x - fit.mean, jnp.maximum(n - count - 1 - known.spent, n / 4)
    phi = jnp.where(known.correlated, evidence.autocorrelation(series, residuals, count + 1), 0)
    squares = evidence.innovations(series, residuals, path.phi) ** 2
    variance = squares.sum() / df

    each = evidence.of_changes(series, cuts, squares, variance, task.tails)
    credits = jnp.where(cuts.real, prior.date_credits(each.support), 0)
    strengths, penalty = each.evidence + credits, prior.count_penalty(count, n, phi)
    bar = penalty - prior.count_penalty(jnp.maximum(count - 1, 0), n, phi) + _CLEARANCE
    admissible = is_null | ((each.evidence.min() > 0) & ((count == 1) | (strengths.min() >= bar)))

    def log_odds() -> Array:
        counted = task.tails.live * (1 - known.spent / n)
        value = counted * evidence.log_likelihood(series, residuals, phi, known.correlated)
        value -= penalty + prior.persistence(count, phi) / 2
        return value + credits.sum() - prior.slope_penalty(cuts, lines, fit.slope, known.levels)

    value = jax.lax.cond(admissible, log_odds, lambda: jnp.full_like(n, -jnp.inf))
    # These two guard against one false change. That several fit so well is evidence of itself.
    sizes = jnp.where(known.correlated, prior.size_penalty(cuts, each.evidence), 0)
    guard = (sizes + prior.line_favour(task.null.slope, task.null.phi)) / jnp.maximum(count, 1)
    margin = jnp.minimum(
        value - task.null.score - guard, jnp.sum(jnp.where(cuts.real, strengths, 0)) - penalty
    )
    # The first change is held to alpha by the p-value, and each further one here.
    further = prior.walk_favour(phi) - sizes - (count - 1) * jnp.log(USUAL_ALPHA / known.alpha)
    score, own_phi = choose(is_null, (value, phi), (value + further, path.phi))
    new = Candidate(score, cuts, lines, fit.mean, fit.slope, own_phi, variance, each.inflation)

    hopeless = admissible & (margin < path.margin - _HOPELESS) & (strengths.min() > _HOPELESS)
    again = admissible & (task.kind > CONSTANT) & (phi > WANDERING) & (1 - path.phi > _UNSETTLED * (1 - phi))
    dropped = weakest(cuts, strengths, bar) & ~again
    return _Path(
        cuts.without(dropped),
        phi,
        jnp.sum(evidence.innovations(series, residuals, phi) ** 2) / df,
        fit.slope,
        jnp.bool_(False),
        again | ((count > 1) & ~hopeless & dropped.any()),
        choose(score > path.best.score, new, path.best),
        jnp.fmax(path.margin, margin),
    )


def walk(
    task: Task, wanted: Array, best: Candidate, margin: Array, tick: Tick | None
) -> tuple[Candidate, Array]:
    """The `best` candidate and the `margin` of evidence against no change, after this path if `wanted`."""
    series, zero = task.series, jnp.zeros_like(margin)
    spacing = jnp.clip(series.stop // 4, SHORTEST_REGIME + 1, _LINE_SPACING)
    spacing = jnp.where(
        task.kind < STEPS, series.stop, jnp.where(task.kind == STEPS, SHORTEST_REGIME, spacing)
    )

    def advance(path: _Path) -> _Path:
        if tick is not None:
            left = jnp.log1p(path.cuts.nchanges.astype(zero.dtype)) / jnp.log(series.n)
            tick(jnp.maximum((task.kind - LINE).astype(zero.dtype) - left, 0) / 2)
        return _advance(task, path)

    start = _Path(even_cuts(series, spacing), zero, zero + 1, zero, jnp.bool_(True), wanted, best, margin)
    path = jax.lax.while_loop(lambda path: path.going, advance, start)
    return path.best, path.margin

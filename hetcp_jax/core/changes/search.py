"""The best fit with no change and the best with some, judged by their evidence under the noise model.

Real changes make the noise look persistent, and false ones make it look independent, so every candidate gets
its own noise. Candidates come from merging: start with a cut every few values, move each to its best date,
drop the weakest, and repeat. Unlike splitting, that cannot miss changes that cancel, such as 0, 2, 0.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes import evidence
from hetcp_jax.core.changes.regimes import SHORTEST_REGIME, Cuts, Series, even_cuts, fit_regimes
from hetcp_jax.core.changes.splits import plausible_dates, profile, redate
from hetcp_jax.core.noise.arma import log_evidence

Tick = Callable[[Array], None]
"""Told the share of the work that is done, as a traced number."""

_CONSTANT, _LINE, _STEPS, _LINES = range(4)
_SLOPE_PENALTY = 3.0
_LINES_PENALTY = 0.0
_JUMP_PENALTY = 4.0
_SLOPE_GAIN = 5.0
_FIRST_PENALTY = 0.0
_CLEAR = 0.0
_LINE_SPACING = 8
_FIRST_SWEEPS, _FIRST_GAIN = 8, 6.0
_FEW = 3
_GROWTH = 1.2
_HOPELESS = 40.0
_JUMP_SLACK, _BEND_SLACK = 7.35, 5.5
_LINES_HINT, _PERSISTENT = 3.0, 0.3
_USUAL_ALPHA = 0.05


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
    inflation: Array

    @classmethod
    def nothing(cls, series: Series) -> "Candidate":
        """One that any other beats."""
        zero, whole = jnp.zeros_like(series.n), even_cuts(series, series.stop)
        return cls(zero - jnp.inf, whole, jnp.bool_(False), series.x, zero, zero, zero + 1, whole.support)


class _Path(NamedTuple):
    """A walk through ever fewer changes. The noise and the slope are those of the last fit."""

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


def _weakest(cuts: Cuts, strengths: Array, bar: Array) -> Array:
    """The changes to drop next. Never two neighbours: one may be weak because of the other."""
    odd = jnp.arange(strengths.size) % 2 == 1
    lowest = cuts.real & (strengths <= jnp.maximum(_GROWTH * strengths.min(), bar))
    for neighbour in jnp.roll(strengths, 1), jnp.roll(strengths, -1):
        lowest &= (strengths < neighbour) | ((strengths == neighbour) & odd)
    return lowest


def _redated(series: Series, path: _Path, task: Array) -> Cuts:
    """Move each cut to its best date. At the start of a path, thin out those that gain next to nothing."""
    level, lines = series._replace(x=series.x - path.slope * series.times), task == _LINES

    def sweep(turn: Array, cuts: Cuts) -> Cuts:
        thinning = path.first & (turn < _FIRST_SWEEPS)
        shortest = jnp.where(thinning & ~lines, 1, SHORTEST_REGIME + lines.astype(jnp.int32))
        scores = profile(level, cuts, turn % 2, path.phi, lines, shortest)
        cuts, judged = redate(cuts, scores, jnp.where(lines, 2 * _JUMP_PENALTY * path.variance, 0))
        bar = _FIRST_GAIN * jnp.minimum((turn + 2).astype(series.n.dtype) / _FIRST_SWEEPS, 1)
        return jax.lax.cond(
            thinning & (cuts.count > _FEW), lambda: cuts.without(judged & (cuts.gains < bar)), lambda: cuts
        )

    sweeps = jnp.where(task < _STEPS, 0, jnp.where(path.first, _FIRST_SWEEPS + 2, 2)).astype(jnp.int32)
    return jax.lax.fori_loop(jnp.int32(0), sweeps, sweep, path.cuts)


def _advance(
    series: Series, known: Assumptions, tails: Array, task: Array, null: Array, path: _Path
) -> _Path:
    """Fit and score the path's cuts, and drop the weakest. `null` is the score of no change."""
    n, lines, cuts = series.n, task == _LINES, _redated(series, path, task)
    count = cuts.count.astype(n.dtype)
    least_gain = jnp.where((task > _CONSTANT) & known.slopes, _SLOPE_GAIN * path.variance, jnp.inf)
    fit = fit_regimes(
        series, cuts, path.phi, lines, jnp.where((task == _LINE) | ~known.levels, -1, least_gain)
    )
    residuals = series.x - fit.mean
    phi = jnp.where(known.correlated, evidence.autocorrelation(series, residuals, count + 1), 0)
    squares = evidence.innovations(series, residuals, path.phi) ** 2
    df = jnp.maximum(n - count - 1 - known.spent, n / 4)
    each = evidence.strengths(series, cuts, squares, squares.sum() / df, tails)
    strengths = each.evidence + each.credit

    penalty = evidence.penalty(count, n, phi)
    bar = penalty - evidence.penalty(jnp.maximum(count - 1, 0), n, phi) - _CLEAR
    shape = jnp.where((lines | (fit.slope != 0)) & known.levels, _SLOPE_PENALTY, 0)
    shape += jnp.where(
        lines, _LINES_PENALTY + _JUMP_PENALTY * jnp.sum(cuts.real & cuts.jumps).astype(n.dtype), 0
    )
    admissible = (task < _STEPS) | ((each.evidence.min() > 0) & ((count == 1) | (strengths.min() >= bar)))
    value = jax.lax.cond(
        admissible,
        lambda: evidence.log_likelihood(series, residuals, phi, known.correlated) * (1 - known.spent / n),
        lambda: jnp.full_like(n, -jnp.inf),
    )
    value += each.credit.sum() - penalty - shape
    margin = jnp.minimum(value - null, jnp.sum(jnp.where(cuts.real, strengths, 0)) - penalty)
    # The first change is held to alpha by the p-value, and each further one here.
    score = value - jnp.maximum(count - 1, 0) * jnp.log(_USUAL_ALPHA / known.alpha)
    new = Candidate(
        score,
        cuts,
        lines,
        fit.mean,
        fit.slope,
        jnp.where(task < _STEPS, phi, path.phi),
        squares.sum() / df,
        each.inflation,
    )
    hopeless = admissible & (margin < path.margin - _HOPELESS) & (strengths.min() > _HOPELESS)
    dropped = _weakest(cuts, strengths, bar)
    return _Path(
        cuts.without(dropped),
        phi,
        jnp.sum(evidence.innovations(series, residuals, phi) ** 2) / df,
        fit.slope,
        jnp.bool_(False),
        (count > 1) & ~hopeless & dropped.any(),
        choose(score > path.best.score, new, path.best),
        jnp.fmax(path.margin, margin),
    )


def search(
    series: Series, known: Assumptions, tick: Tick | None = None
) -> tuple[Candidate, Candidate, Array]:
    """The best fit without a change, the best with some, and the p-value of "no change"."""
    zero, yes, tails = jnp.zeros_like(series.n), jnp.bool_(True), evidence.tail_df(series)

    def walk(task: Array, state: tuple[Candidate, Candidate, Array]) -> tuple[Candidate, Candidate, Array]:
        null, changed, margin = state
        # Lines are only worth a search if something other than white noise about a constant is there.
        hint = (margin > -_LINES_HINT) | (null.slope != 0) | (null.phi > _PERSISTENT)
        wanted = jnp.stack([known.levels, known.slopes, yes, known.slopes & hint])[task]
        spacing = jnp.where(task == _LINES, jnp.clip(series.stop // 4, 4, _LINE_SPACING), SHORTEST_REGIME)
        cuts = even_cuts(series, jnp.where(task < _STEPS, series.stop, spacing))

        def advance(path: _Path) -> _Path:
            if tick is not None:
                left = jnp.log1p(path.cuts.count.astype(zero.dtype)) / jnp.log(series.n)
                tick(jnp.maximum(task.astype(zero.dtype) - 1 - left, 0) / 2)
            return _advance(series, known, tails, task, null.score, path)

        start = _Path(cuts, zero, zero + 1, zero, yes, wanted, choose(task < _STEPS, null, changed), margin)
        path = jax.lax.while_loop(lambda path: path.going, advance, start)
        return choose(task < _STEPS, (path.best, changed, margin), (null, path.best, path.margin))

    start = Candidate.nothing(series), Candidate.nothing(series), zero - jnp.inf
    null, changed, margin = jax.lax.fori_loop(jnp.int32(0), jnp.int32(_LINES + 1), walk, start)
    return null, changed, -jnp.expm1(-_USUAL_ALPHA * jnp.exp(_FIRST_PENALTY - margin))


def date_intervals(series: Series, found: Candidate, correlated: Array) -> Array:
    """A 95% interval for the date of each change: all that fit nearly as well, between its neighbours."""
    level = series._replace(x=series.x - found.slope * series.times)
    long_run = log_evidence(evidence.innovations(series, series.x - found.mean, found.phi), series.n)[1]
    slack = jnp.where(found.cuts.jumps, _JUMP_SLACK, _BEND_SLACK).astype(series.n.dtype)
    slack *= found.variance * found.inflation * jnp.where(correlated, jnp.maximum(long_run, 1), 1)

    def of_parity(parity: Array) -> Array:
        scores = profile(level, found.cuts, parity, found.phi, found.lines, jnp.int32(1))
        return plausible_dates(found.cuts, scores, slack)

    even, odd = jax.lax.map(of_parity, jnp.arange(2, dtype=jnp.int32))
    return jnp.where((jnp.arange(slack.size) % 2 == 0)[:, None], even, odd)

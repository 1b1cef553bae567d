"""The best mean with no change, the best with some, the evidence between them, and the dates that fit."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes import evidence, prior
from hetcp_jax.core.changes.cuts import SHORTEST_REGIME, Cuts
from hetcp_jax.core.changes.lines import STEP, Series
from hetcp_jax.core.changes.odds import Assumptions, pvalue_of
from hetcp_jax.core.changes.piecewise import MeanFit, PiecewiseMean
from hetcp_jax.core.changes.search import Candidate, Tick, plausible_dates, search
from hetcp_jax.core.noise.whittle import leftover_dependence
from hetcp_jax.core.numerics.arrays import select
from hetcp_jax.options import MIN_NOBS

# The paths. The first two have no change.
_CONSTANT, _LINE, _LEVELS, _LINES = range(4)
# Lines start with a cut after so many values, or after a quarter of a short series.
_LINE_SPACING = 8
# Lines are searched if levels come this near to a change, or if the noise has this φ without them.
_NEARLY, _PERSISTENT = 3.0, 0.3
# They are not if levels pass by the first, and slopes within their regimes explain less than the
# second in standard deviations above what chance would.
_CLEARLY, _TILTED = 8.0, 1.5
# Nor are two steps in one direction clear if each gains less than this, as stairs on a ramp do.
_STAIR_GAIN = 150.0
# How much less than the best a plausible date may gain. The limit laws give 7.35 for a jump and
# 3.84 for a bend. More is needed, since a change that is found has usually had luck with its noise.
JUMP_SLACK, _BEND_SLACK = 8.5, 7.0


class _Best(NamedTuple):
    null: Candidate
    changed: Candidate
    rival: Array  # the score that a change must beat
    margin: Array  # the most that one has beaten it by


def _suggests_lines(series: Series, best: _Best) -> Array:
    """Whether lines are worth a search. White noise about a constant is not, nor are clear, flat steps."""
    null, steps, _, margin = best
    something = (margin > -_NEARLY) | (null.fit.slope != 0) | (null.fit.phi > _PERSISTENT)
    cuts, fit = steps.cuts, steps.fit
    regimes = cuts.nchanges.astype(margin.dtype) + 1
    gains = evidence.slope_gains(series, cuts, series.x - fit.mean)
    flat = gains * (1 - fit.phi) ** 2 / fit.variance < regimes + _TILTED * jnp.sqrt(2 * regimes)
    rises = jnp.sign(fit.mean[cuts.edges] - fit.mean[cuts.edges - 1])
    rises = jnp.where(cuts.real & (cuts.gains < _STAIR_GAIN), rises, 0)
    flat &= ~(rises[1:] * rises[:-1] > 0).any()
    return something & ~(flat & (fit.phi < _PERSISTENT) & (fit.slope == 0) & (margin > _CLEARLY))


def no_fit(series: Series) -> Candidate:
    """One that any other beats."""
    whole = Cuts.every(series.stop, series.n, series.x.size)
    return Candidate(jnp.full_like(series.n, -jnp.inf), whole, MeanFit.start(series, jnp.bool_(False)))


def best_fits(series: Series, known: Assumptions, tick: Tick | None) -> tuple[Candidate, Candidate, Array]:
    """The best fit without a change, the best with some, and the p-value of "no change"."""
    model, nothing, yes = PiecewiseMean.of(series, known), no_fit(series), jnp.bool_(True)
    sparse = jnp.clip(series.stop // 4, SHORTEST_REGIME + 1, _LINE_SPACING)
    spacings = jnp.stack([series.stop, series.stop, jnp.int32(SHORTEST_REGIME), sparse])

    def extend(path: Array, last: _Best) -> _Best:
        lines = path == _LINES
        report = tick and (lambda share: tick(jnp.maximum(path.astype(share.dtype) - _LEVELS + share, 0) / 2))
        hint = jax.lax.cond(lines, lambda: _suggests_lines(series, last), lambda: yes)
        own = model._replace(
            known=known._replace(slopes=known.slopes & (path > _CONSTANT)),
            shortest=model.shortest + lines.astype(jnp.int32),
            rival=last.rival,
        )
        cuts = Cuts.every(spacings[path], series.n, model.size)
        wanted = jnp.stack([known.levels, known.slopes, yes, known.slopes & hint])[path]
        best, margin = search(own, cuts, nothing.fit._replace(lines=lines), wanted, report)
        null, changed = (select(best.score > other.score, best, other) for other in (last.null, last.changed))
        rival = jnp.fmax(last.rival, best.score + prior.line_refund(best.fit.slope, best.fit.phi))
        return select(
            path < _LEVELS,
            last._replace(null=null, rival=rival),
            last._replace(changed=changed, margin=jnp.fmax(last.margin, margin)),
        )

    start = _Best(nothing, nothing, nothing.score, nothing.score)
    found = jax.lax.fori_loop(jnp.int32(0), jnp.int32(_LINES + 1), extend, start)
    return found.null, found.changed, pvalue_of(found.margin)


def dated(series: Series, found: Candidate, moves: Array, known: Assumptions) -> tuple[Candidate, Array]:
    """The changes at their last dates, and a 95% interval for each: all dates that fit nearly as well.

    A run of ties has no noise, so no other value can belong to its regime. Where such a run would fill one,
    a step goes to its edge if that is plausible. `moves` marks the values that differ from the one before.
    """
    cuts, at = found.cuts, jnp.arange(moves.size, dtype=jnp.int32)

    def find() -> tuple[Array, Array]:
        z = evidence.innovations(series, series.x - found.fit.mean, found.fit.phi)
        slack = jnp.where(cuts.kinds == STEP, JUMP_SLACK, _BEND_SLACK).astype(series.n.dtype)
        slack *= found.fit.inflation * jnp.where(known.correlated, leftover_dependence(z, series.n), 1)
        intervals = plausible_dates(PiecewiseMean.of(series, known), found, slack)
        # Where the ties that end the next regime begin, and where those that begin the last one end.
        later = jax.lax.cummax(jnp.where(moves, at, 0))[jnp.roll(cuts.edges, -1) - 1]
        earlier = jax.lax.cummin(jnp.where(moves, at, at.size), reverse=True)[jnp.roll(cuts.edges, 1) + 1]
        edges = cuts.edges
        for edge, end in (later, jnp.roll(edges, -1)), (earlier, jnp.roll(edges, 1)):
            fills = (jnp.abs(end - edge) > jnp.abs(edge - cuts.edges)) & (jnp.abs(end - edge) >= MIN_NOBS)
            fills &= ((edge - cuts.edges) * jnp.sign(end - edge) > 0) & cuts.real & (cuts.kinds == STEP)
            edges = jnp.where(fills & (intervals[:, 0] <= edge) & (edge <= intervals[:, 1]), edge, edges)
        return edges, intervals

    edges, intervals = jax.lax.cond(
        cuts.nchanges > 0, find, lambda: (cuts.edges, jnp.stack([cuts.edges] * 2, 1))
    )
    return found._replace(cuts=cuts._replace(edges=edges)), intervals

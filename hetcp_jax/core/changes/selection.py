"""The best mean with no change, the best with some, the evidence between them, and the dates that fit.

Real changes make the noise look persistent, and false ones make it look independent. So every segmentation
gets its own noise.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes import odds
from hetcp_jax.core.changes.lines import STEP, Series, date_gains, fit_regimes
from hetcp_jax.core.changes.odds import Assumptions, pvalue_of, weigh
from hetcp_jax.core.changes.search import (
    SHORTEST_REGIME,
    Candidate,
    Cuts,
    Evidence,
    Profile,
    Tick,
    Windows,
    plausible_dates,
    search,
)
from hetcp_jax.core.noise.departure import find_departure
from hetcp_jax.core.noise.local import persistence
from hetcp_jax.core.noise.whittle import leftover_dependence
from hetcp_jax.core.numerics.arrays import select
from hetcp_jax.core.numerics.robust import clipped_scale, differences
from hetcp_jax.options import MIN_NOBS

# A regime of up to so many cycles is judged by the noise that is drawn anew in each.
_FEW_CYCLES = 2.0


class MeanFit(NamedTuple):
    lines: Array  # whether each regime has a slope of its own
    mean: Array
    slope: Array  # or else the one that all share
    phi: Array
    variance: Array  # of the weighted AR(1) innovations
    inflation: Array  # for each change, the variance of its score over what the weights and φ imply

    @classmethod
    def start(cls, series: Series, lines: Array) -> "MeanFit":
        """Independent noise, as the differences show it."""
        steps, zero = jnp.sqrt(series.weights) * differences(series.x, series.n), jnp.zeros_like(series.n)
        ones = Cuts.every(series.stop, series.n, steps.size).support
        return cls(lines, series.x, zero, zero, clipped_scale(steps, series.n) ** 2 / 2, ones)


class PiecewiseMean(NamedTuple):
    """Levels, which may share a slope; or with `fit.lines`, lines that bend or jump. One program has both."""

    series: Series
    known: Assumptions
    tails: odds.Tails
    shortest: Array
    rival: Array  # the score to beat, of a mean with no change

    @classmethod
    def of(cls, series: Series, known: Assumptions) -> "PiecewiseMean":
        tails = odds.Tails.of(series, known.weights)
        return cls(series, known, tails, jnp.int32(SHORTEST_REGIME), 0 * series.n)

    @property
    def size(self) -> int:
        return self.series.x.size

    def gains(self, fit: MeanFit, windows: Windows) -> Profile:
        level = self.series._replace(x=self.series.x - fit.slope * self.series.times)
        gains, support = date_gains(level, windows.start, windows.stop, fit.phi, fit.lines)
        costs = jnp.stack([jnp.where(fit.lines, 2 * odds.JUMP_PENALTY, 0), 0]).astype(gains.dtype)
        return Profile(gains / fit.variance, costs, support)

    def evidence(self, last: MeanFit, cuts: Cuts) -> tuple[Evidence, MeanFit]:
        series, known = self.series, self.known
        n, count = series.n, cuts.nchanges.astype(series.n.dtype)
        least_gain = jnp.where(known.slopes, 2 * odds.SHARED_SLOPE * last.variance * jnp.sign(count), jnp.inf)
        mean, slope = fit_regimes(series, cuts, last.phi, last.lines, jnp.where(known.levels, least_gain, -1))
        residuals, df = series.x - mean, jnp.maximum(n - count - 1 - known.season_df, n / 4)
        phi = jnp.where(known.correlated, persistence(residuals * jnp.sqrt(series.weights), n, count + 1), 0)

        z = odds.innovations(series, residuals, last.phi) * jax.lax.rsqrt(last.variance)
        sizes = jnp.diff(cuts.edges, append=cuts.edges[-1:]).astype(n.dtype)
        within = jnp.minimum(sizes, jnp.roll(sizes, 1)) <= _FEW_CYCLES * known.cycle
        least = jnp.where(within, known.cycle_variance * (1 - last.phi) ** 2 / last.variance, 1)
        each = odds.of_changes(series, cuts, z, df, self.tails, jnp.maximum(least, 1))
        extra = odds.slope_penalty(cuts, last.lines, slope, known.levels)
        # Bends fit any smooth noise, so each of them pays for its size.
        found = weigh(series, known, cuts, each, residuals, phi, self.rival, extra, last.lines)
        variance = jnp.sum(odds.innovations(series, residuals, phi) ** 2) / df
        return found, MeanFit(last.lines, mean, slope, phi, variance, each.inflation)


def _over_departure(residuals: Array, n: Array, cuts: Cuts, wanted: Array) -> tuple[Cuts, Array]:
    """Those of the evenly spaced `cuts` that lie in or beside a departure, and its p-value.

    It is no noise, however much a curve looks like it. So a search from these cuts allows for no dependence.
    """

    def find() -> tuple[Cuts, Array]:
        surprise, start, stop, _ = find_departure(residuals, residuals, n)
        edges = cuts.edges.astype(n.dtype)
        return cuts.without((edges <= start - edges[1]) | (edges >= stop + edges[1])), jnp.exp(-surprise)

    return jax.lax.cond(wanted, find, lambda: (cuts, jnp.ones_like(n)))


# The paths. The first two have no change, and the last is for a departure that the others have missed.
_CONSTANT, _LINE, _LEVELS, _LINES, _DEPARTURE = range(5)
# Beside noise with more than this φ, the slope of one line may be that of a departure.
_TILTING = 0.75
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
    departure: Array  # its p-value


def _suggests_lines(series: Series, best: _Best) -> Array:
    """Whether lines are worth a search. White noise about a constant is not, nor are clear, flat steps."""
    null, steps, _, margin, _ = best
    something = (margin > -_NEARLY) | (null.fit.slope != 0) | (null.fit.phi > _PERSISTENT)
    cuts, fit = steps.cuts, steps.fit
    regimes = cuts.nchanges.astype(margin.dtype) + 1
    gains = odds.slope_gains(series, cuts, series.x - fit.mean)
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
    spacings = jnp.stack(
        [series.stop, series.stop, jnp.int32(SHORTEST_REGIME), sparse, jnp.int32(SHORTEST_REGIME + 1)]
    )

    def extend(path: Array, last: _Best) -> _Best:
        departs = path == _DEPARTURE
        lines = (path == _LINES) | (departs & known.slopes)
        report = tick and (lambda share: tick(jnp.clip(path.astype(share.dtype) - _LEVELS + share, 0, 2) / 2))
        hint = jax.lax.cond(path == _LINES, lambda: _suggests_lines(series, last), lambda: yes)
        own = model._replace(
            known=known._replace(
                slopes=known.slopes & (path > _CONSTANT), correlated=known.correlated & ~departs
            ),
            shortest=model.shortest + lines.astype(jnp.int32),
            rival=last.rival,
        )
        cuts = Cuts.every(spacings[path], series.n, model.size)
        rest = series.x - jnp.where(last.null.fit.phi < _TILTING, last.null.fit.mean, 0)
        hidden = departs & (last.null.fit.phi > _PERSISTENT) & (last.margin < _CLEARLY)
        cuts, departure = _over_departure(rest, series.n, cuts, hidden)
        missed = (departure <= known.alpha) & (pvalue_of(last.margin) > known.alpha)
        wanted = jnp.stack([known.levels, known.slopes, yes, known.slopes & hint, missed])[path]
        best, margin = search(own, cuts, nothing.fit._replace(lines=lines), wanted, report)
        rival = jnp.fmax(last.rival, best.score + odds.line_refund(best.fit.slope, best.fit.phi))
        changed = select(best.score > jnp.where(departs, -jnp.inf, last.changed.score), best, last.changed)
        margin = jnp.where(departs, last.margin, jnp.fmax(last.margin, margin))
        return select(
            path < _LEVELS,
            last._replace(null=select(best.score > last.null.score, best, last.null), rival=rival),
            last._replace(changed=changed, margin=margin, departure=departure),
        )

    start = _Best(nothing, nothing, nothing.score, nothing.score, jnp.ones_like(series.n))
    null, changed, _, margin, departure = jax.lax.fori_loop(
        jnp.int32(0), jnp.int32(_DEPARTURE + 1), extend, start
    )
    return null, changed, jnp.minimum(pvalue_of(margin), jnp.where(changed.cuts.nchanges > 0, departure, 1))


def dated(series: Series, found: Candidate, moves: Array, known: Assumptions) -> tuple[Candidate, Array]:
    """The changes at their last dates, and a 95% interval for each: all dates that fit nearly as well.

    A run of ties has no noise, so no other value can belong to its regime. Where such a run would fill one,
    a step goes to its edge if that is plausible. `moves` marks the values that differ from the one before.
    """
    cuts, at = found.cuts, jnp.arange(moves.size, dtype=jnp.int32)

    def find() -> tuple[Array, Array]:
        z = odds.innovations(series, series.x - found.fit.mean, found.fit.phi)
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

"""A regression whose coefficients all may change, as a model for the search."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes import odds
from hetcp_jax.core.changes.lines import ROUNDING, Series, fit_regimes
from hetcp_jax.core.changes.odds import Assumptions, pvalue_of, weigh
from hetcp_jax.core.changes.regimes import Partition, solve, whitened
from hetcp_jax.core.changes.search import (
    SHORTEST_REGIME,
    Candidate,
    Cuts,
    Evidence,
    Profile,
    Windows,
    plausible_dates,
    search,
)
from hetcp_jax.core.changes.selection import JUMP_SLACK
from hetcp_jax.core.noise.departure import find_departure
from hetcp_jax.core.noise.local import autocorrelation, persistence
from hetcp_jax.core.noise.whittle import leftover_dependence
from hetcp_jax.core.numerics import compiler
from hetcp_jax.core.numerics.arrays import masked, pad_last, prefix_sum, safe_divide, select
from hetcp_jax.core.numerics.compiler import stored
from hetcp_jax.core.numerics.linalg import sweep
from hetcp_jax.core.numerics.robust import clipped_scale, differences

# Up to so many rows are eliminated step by step in the program; more would take long to compile.
_UNROLLED = 12
# A CPU takes the dates in tiles, whose tables have about so many values and stay in its cache.
_CACHED_VALUES, _FEWEST_DATES = 2**15, 32


class RegressionFit(NamedTuple):
    coefficients: Array  # (p, regimes)
    mean: Array
    phi: Array
    variance: Array  # of the weighted AR(1) innovations
    inflation: Array  # for each change, the variance of its score over what the weights and φ imply


def _products(a: Array, b: Array) -> Array:
    return a[:, None] * b[None]


class PiecewiseRegression(NamedTuple):
    series: Series
    columns: Array  # (p, N), of order one, and zero after the values; some may be zero throughout
    intercept: bool  # whether the first is constant; it is static
    known: Assumptions
    tails: odds.Tails
    shortest: Array
    rival: Array  # the score to beat, of one regression for all values

    @property
    def size(self) -> int:
        return self.series.x.size

    @property
    def rank(self) -> Array:
        return jnp.any(self.columns != 0, 1).sum(dtype=self.series.n.dtype)

    def gains(self, fit: RegressionFit, windows: Windows) -> Profile:
        """With the costs of `lines`: (1 - φ)² w for each residual, and φ w for each step between two."""
        p, weights = len(self.columns), self.series.weights
        at, rows = jnp.arange(self.size, dtype=jnp.int32), jnp.vstack([self.columns, self.series.x])
        steps = pad_last(jnp.diff(rows), 1, 0)
        level, step = (1 - fit.phi) ** 2 * weights, jnp.where(at > windows.start, fit.phi * weights, 0)
        terms = _products(rows * level[None], rows) + _products(steps * step[None], steps)
        sums = stored(pad_last(prefix_sum(terms), 1, 0))
        least = (
            ROUNDING * jnp.finfo(level.dtype).eps * jnp.tile(jnp.diagonal(sums[..., -1])[:p, None], (2, 1))
        )
        each = stored((windows.start, windows.stop, sums, self.columns, steps, step[None]))

        def in_tiles(dates: int) -> Array:
            def tile(number: Array, gains: Array) -> Array:
                first = jnp.minimum(number * dates, self.size - dates)
                start, stop, here, *own = stored(
                    [jax.lax.dynamic_slice_in_dim(a, first, dates, -1) for a in each]
                )
                before, upto = (_taken(sums, edge) for edge in (start, stop))
                found = _gains(upto - before, upto - here, own[0], own[1], own[2], least)
                return jax.lax.dynamic_update_slice_in_dim(gains, found, first, 0)

            return jax.lax.fori_loop(
                jnp.int32(0), jnp.int32(-(-self.size // dates)), tile, jnp.zeros_like(level)
            )

        cached = max(_CACHED_VALUES // (2 * p + 1) ** 2, _FEWEST_DATES)
        gains = compiler.by_tile(in_tiles, cpu=min(cached, self.size), accelerator=self.size) / fit.variance
        return Profile(gains[None], 0 * gains[:1], jnp.ones_like(gains))

    def _occam(self, phi: Array, variance: Array) -> Array:
        """What the slopes pay for being pinned down by this noise, as in a restricted likelihood."""
        columns = self.columns[self.intercept :]
        white = jax.vmap(odds.innovations, (None, 0, None))(self.series, columns, phi)
        return jnp.sum(jnp.log1p(jnp.sum(white**2, 1) / variance)) / 2

    def evidence(self, last: RegressionFit, cuts: Cuts) -> tuple[Evidence, RegressionFit]:
        series, known = self.series, self.known
        n, count, parts = series.n, cuts.nchanges.astype(series.n.dtype), partition(cuts, self.size)
        white = whitened(jnp.vstack([self.columns, series.x]), series.weights, last.phi, parts)
        coefficients, inverse, _ = solve(white, parts)
        mean = parts.combine(self.columns, coefficients)
        if self.intercept:  # persistent noise ties the levels of neighbours together
            rest = series._replace(x=series.x - mean)
            mean += fit_regimes(rest, cuts, last.phi, jnp.bool_(False), jnp.full_like(n, jnp.inf))[0]
        residuals = masked(series.x - mean, n)
        df = jnp.maximum(n - (count + 1) * self.rank - known.season_df, n / 4)
        # A persistent regressor takes up slow noise, as a level does.
        levels = (count + 1) * jnp.maximum(jax.vmap(autocorrelation, (0, None))(self.columns, n), 0).sum()
        phi = jnp.where(known.correlated, persistence(residuals * jnp.sqrt(series.weights), n, levels), 0)
        variance = jnp.sum(odds.innovations(series, residuals, phi) ** 2) / df

        z = odds.innovations(series, residuals, last.phi) * jax.lax.rsqrt(last.variance)
        inflation, support = _along_changes(white[:-1], coefficients, z**2 * (n / jnp.sum(z**2)), parts)
        each = odds.of_changes(series, cuts._replace(support=support), z, df, self.tails, inflation)
        free = odds.freedom_penalty(each.evidence, self.rank, _share_of_one(coefficients, inverse))
        free = jnp.where(cuts.real, free, 0)
        each = each._replace(evidence=each.evidence - free)
        extra = free.sum() + self._occam(phi, variance)
        found = weigh(series, known, cuts, each, residuals, phi, self.rival, extra, False)
        return found, RegressionFit(coefficients, mean, phi, variance, each.inflation)


def _taken(sums: Array, places: Array) -> Array:
    """`sums[..., places]` as single values, for which a CPU turns no array round."""
    rows = sums.shape[-1] * jnp.arange(sums[..., 0].size, dtype=jnp.int32).reshape(*sums.shape[:-1], 1)
    return stored(sums.ravel().at[stored(rows + places[None, None])].get(mode="promise_in_bounds"))


def _gains(whole: Array, tail: Array, columns: Array, steps: Array, weight: Array, least: Array) -> Array:
    """Of a change at each date, from the inner products over its `whole` window and from the date on.

    `steps` lead into the date, and have this `weight`.
    """
    p = len(columns)
    # The regressors of a change are zero before its date, so their step into it is their value.
    tail, into = (tail - _products(steps * weight, steps))[:p], columns * weight
    mixed, own = tail + _products(into, steps), tail[:, :p] + _products(into, columns)
    # A CPU is ten times as slow on sums and products that it has fused with the joining of their blocks.
    whole, mixed, own = stored((whole, mixed, own))
    table = jnp.concatenate(
        [
            jnp.concatenate([whole[:p, :p], mixed[:, :p].swapaxes(0, 1), whole[:p, p:]], 1),
            jnp.concatenate([mixed[:, :p], own, mixed[:, p:]], 1),
        ]
    )
    pivots, scores = _triangular(stored(table), least)
    return functools.reduce(jnp.add, safe_divide(scores[p:] ** 2, pivots[p:]))


def _triangular(table: Array, least: Array) -> tuple[Array, Array]:
    """Eliminate the rows of (m, m + 1, N) in turn. Returns each pivot, or 0, and the end of its row."""

    if len(table) <= _UNROLLED:  # each step then works on what is left, in one pass
        pivots, ends = [], []
        for bound in least:
            row = table[0]
            pivots.append(jnp.where(row[0] > bound, row[0], 0))
            ends.append(row[-1])
            table = stored(table[1:, 1:] - _products(row[1:-1] * safe_divide(1.0, pivots[-1])[None], row[1:]))
        return jnp.stack(pivots), jnp.stack(ends)

    def eliminate(table: Array, k: Array) -> tuple[Array, tuple[Array, Array]]:
        row = table[k]
        pivot = jnp.where(row[k] > least[k], row[k], 0)
        return table - _products(row[:-1] * safe_divide(1.0, pivot)[None], row), (pivot, row[-1])

    return jax.lax.scan(eliminate, table, jnp.arange(len(table)))[1]


def partition(cuts: Cuts, size: int) -> Partition:
    return Partition(cuts.regimes(size), cuts.edges.size)


def _along_changes(
    columns: Array, coefficients: Array, squares: Array, parts: Partition
) -> tuple[Array, Array]:
    """For each change, the mean of the `squares` where it shows, and the number of values that it rests on.

    A slope shows where its regressor is large, and the noise is often large there too.
    """
    shifts = coefficients - jnp.roll(coefficients, 1, 1)
    sides = jnp.stack([parts.combine(columns, own) ** 2 for own in (shifts, jnp.roll(shifts, -1, 1))])
    after, before = parts.sums(jnp.stack([sides, sides * squares[None], sides**2], 1))
    sums = jnp.stack([jnp.roll(before, 1, 1), after])
    # The side with less information has the larger part in the error of a shift.
    shares = safe_divide(sums[::-1, 0], sums[:, 0].sum(0, keepdims=True))
    inflation = jnp.sum(shares * safe_divide(sums[:, 1], sums[:, 0]), 0)
    concentration = safe_divide(sums[:, 2], sums[:, 0] ** 2).sum(0)
    return jnp.maximum(inflation, 1), jnp.maximum(safe_divide(1.0, concentration), 1)


def _share_of_one(coefficients: Array, inverse: Array) -> Array:
    """For each change, the largest share of its gain that one coefficient would have alone."""
    p, shifts = len(coefficients), coefficients - jnp.roll(coefficients, 1, 1)
    table = jnp.pad(inverse + jnp.roll(inverse, 1, 2), ((0, 1), (0, 1), (0, 0)))
    swept = sweep(table.at[p, :p].set(shifts).at[:p, p].set(shifts), p, jnp.zeros((), shifts.dtype))[0]
    alone = safe_divide(swept[:p, p] ** 2, jnp.diagonal(swept).T[:p] * swept[p, p][None])
    return jnp.clip(jnp.nan_to_num(alone.max(0)), 0, 1)


class Found(NamedTuple):
    """With no cuts unless the p-value is at most `alpha`."""

    best: Candidate
    intervals: Array  # of the dates
    pvalue: Array


def _departure(residuals: Array, n: Array, null: Candidate, shortest: Array) -> Found:
    """Cuts at its edges. No few regimes fit a large curve, so the search takes that for noise.

    It may have begun while noise still hid it, so an interval reaches twice as far out as the last value on
    the other side of the level.
    """
    surprise, start, stop, level = find_departure(residuals, residuals, n)
    (start, stop), end = jnp.stack([start, stop]).astype(jnp.int32), null.cuts.edges[-1]
    at, above = jnp.arange(residuals.size, dtype=jnp.int32), residuals > level
    earliest = jnp.where((at < start) & (above != above[start]), at + 1, 0).max()
    latest = jnp.where((at >= stop) & (above != above[stop - 1]), at, end).min()
    edges = jnp.stack([start, jnp.maximum(stop, start + shortest)])
    dates = jnp.stack([edges, edges], 1).at[0, 0].set(2 * earliest - start).at[1, 1].max(2 * latest - stop)
    edges = jnp.where((edges >= shortest) & (edges <= end - shortest), edges, end)
    order = jnp.argsort(edges)
    cuts = null.cuts._replace(edges=null.cuts.edges.at[1:3].set(edges[order]))
    same = jnp.broadcast_to(null.fit.coefficients[:, :1], null.fit.coefficients.shape)
    return Found(
        Candidate(null.score, cuts, null.fit._replace(coefficients=same)),
        jnp.stack([cuts.edges] * 2, 1).at[1:3].set(jnp.clip(dates[order], 1, end - 1)),
        jnp.where(cuts.nchanges > 0, jnp.exp(-surprise), 1),
    )


def find_breaks(
    noise: Series, y: Array, columns: Array, intercept: bool, known: Assumptions, shortest: Array | int = 0
) -> Found:
    """The changes in the regression of `y` on the `columns`. `noise` stands for its errors."""
    series, zero = noise._replace(x=y), 0 * noise.n
    model = PiecewiseRegression(series, columns, intercept, known, odds.Tails.of(noise), zero, zero)
    shortest = jnp.maximum(shortest, model.rank.astype(jnp.int32) - 1 + SHORTEST_REGIME)
    model, whole = model._replace(shortest=shortest), Cuts.every(series.stop, series.n, y.size)
    steps = jnp.sqrt(noise.weights) * differences(noise.x, noise.n)
    blank = jnp.zeros((len(columns), whole.edges.size), y.dtype)
    start = RegressionFit(blank, y, zero, clipped_scale(steps, noise.n) ** 2 / 2, whole.support)

    def extend(path: Array, state: tuple[Candidate, Candidate, Array]) -> tuple[Candidate, Candidate, Array]:
        null = state[0]
        spacing = jnp.where(path == 0, series.stop, jnp.clip(series.stop // 4, shortest, 2 * shortest))
        wanted = (path == 0) | (series.stop >= 2 * shortest)
        best, margin = search(
            model._replace(rival=null.score), Cuts.every(spacing, series.n, y.size), start, wanted
        )
        return select(path == 0, best, null), best, margin

    nothing = Candidate(zero, whole, start)
    null, changed, margin = jax.lax.fori_loop(jnp.int32(0), jnp.int32(2), extend, (nothing, nothing, zero))
    pvalue = pvalue_of(margin)
    best = select(pvalue <= known.alpha, changed, null)

    def dates() -> Array:
        z = odds.innovations(series, y - best.fit.mean, best.fit.phi)
        ratio = jnp.where(known.correlated, leftover_dependence(z, series.n), 1)
        return plausible_dates(model, best, JUMP_SLACK * best.fit.inflation * ratio)

    intervals = jax.lax.cond(best.cuts.nchanges > 0, dates, lambda: jnp.stack([whole.edges] * 2, 1))
    found = Found(best, intervals, pvalue)
    if not intercept:
        return found
    departure = _departure(y - null.fit.mean, series.n, null, shortest)
    found = select((departure.pvalue <= known.alpha) & (pvalue > known.alpha), departure, found)
    return found._replace(pvalue=jnp.minimum(pvalue, departure.pvalue))

"""Common steps, as a model for the search.

Each series keeps the noise that the test found for it, as the AR(1) whose spectrum lies just above its own.
That has the inverse covariance of `changes/lines.py`, so every score is a difference of prefix sums.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes import odds
from hetcp_jax.core.changes.odds import USUAL_ALPHA
from hetcp_jax.core.changes.search import SHORTEST_REGIME, Cuts, Evidence, Profile, Windows
from hetcp_jax.core.numerics.arrays import pad_last, prefix_sum, resolution, safe_divide
from hetcp_jax.core.numerics.compiler import pinned
from hetcp_jax.core.panel import evidence
from hetcp_jax.core.panel.evidence import Weighed
from hetcp_jax.core.panel.factors import COMMON
from hetcp_jax.core.panel.series import Rows

# Among many series some have heavy tails. So a score that must stand on its own is Student's, with this many
# degrees of freedom for each value that it rests on.
_DF_PER_VALUE = 4.0
_ROUNDS = 20


def _envelope(spectrum: Array, jumps: Array, n: Array) -> tuple[Array, Array]:
    """φ and the innovation variance: from the ends of the band, and from the mean squared jump beyond it."""
    orders = jnp.arange(spectrum.size, dtype=n.dtype)
    bends, last = 4 * jnp.sin(orders * (jnp.pi / 2 / n)) ** 2, jnp.sum(spectrum > 0) - 1
    fall = jnp.minimum(spectrum[last] / spectrum[1], 1 - 1 / n)
    ratio = jnp.maximum((fall * bends[last] - bends[1]) / (1 - fall), n**-2)  # (1 - φ)² / φ
    phi = 1 / (1 + ratio / 2 + jnp.sqrt(ratio + ratio**2 / 4))
    # The band of a long series ends early. A fall within it may be all that there is, as the jumps then show.
    rise = 2 * safe_divide(spectrum[1:].max(), jumps)  # (1 + φ) / (1 - φ)²
    phi = jnp.clip(1 - 4 / (1 + jnp.sqrt(1 + 8 * rise)), 0, phi)
    above = jnp.max((spectrum * ((1 - phi) ** 2 + phi * bends))[1:])
    return phi, jnp.maximum(jnp.maximum(above, jumps * (1 + phi) / 2), n * resolution(n))


class Scores(NamedTuple):
    """Of a step in each row, which is the last axis."""

    score: Array
    information: Array  # 0 for a row without values on both sides

    @property
    def squares(self) -> Array:
        return safe_divide(self.score**2, self.information)


def damped(squares: Array, start: Array, at: Array, stop: Array) -> Array:
    """Squared t statistics as squared normal ones, for a step `at` this date between two others."""
    start, at, stop = (edge.astype(squares.dtype) for edge in (start, at, stop))
    df = _DF_PER_VALUE * jnp.maximum(safe_divide((at - start) * (stop - at), stop - start), 1)[..., None]
    return df * jnp.log1p(squares / df)


class CommonSteps(NamedTuple):
    """Time is the first axis, and the rows of the panel the second."""

    x: Array
    times: Array  # from 1 to n, and unevenly spaced where the whole panel has gaps
    levels: Array  # the weight of each value
    steps: Array  # and that of the jump to it
    sums: Array  # (3, N + 1, rows): of the `levels`, of those times x, and of the values that are there
    phi: Array
    usable: Array
    redundancy: Array
    n: Array
    alpha: Array
    least: Array  # the search is for so many steps
    most: Array

    @classmethod
    def of(cls, panel: Rows, weighed: Weighed, times: Array, n: Array, alpha: Array) -> "CommonSteps":
        weights, present, one = weighed.weights, panel.present.astype(n.dtype), jnp.int32(1)
        jumps = safe_divide(jnp.sum(weights * panel.jumps**2, 1), jnp.sum(present, 1))
        phi, variance = jax.vmap(_envelope, (0, 0, None))(weighed.spectrum, jumps, n)
        levels, steps = (weights * (factor / variance)[:, None] for factor in ((1 - phi) ** 2, phi))
        sums = pad_last(prefix_sum(jnp.stack([levels, levels * panel.calm, present])), 1, 0).swapaxes(1, 2)
        return cls(
            panel.calm.T,
            times,
            levels.T,
            steps.T,
            sums,
            phi,
            panel.usable,
            weighed.redundancy,
            n,
            alpha,
            one,
            one,
        )

    @property
    def size(self) -> int:
        return len(self.x)

    @property
    def shortest(self) -> Array:
        return jnp.int32(SHORTEST_REGIME)

    def scores(self, start: Array, at: Array, stop: Array) -> Scores:
        """For a step just before the value `at`, in the window `start:stop`."""
        before, after = self.sums[:, at] - self.sums[:, start], self.sums[:, stop] - self.sums[:, at]
        whole, step = before[0] + after[0], self.steps[at]
        score = safe_divide(after[1] * before[0] - before[1] * after[0], whole)
        information = safe_divide(before[0] * after[0], whole) + step
        seen = (before[2] > 0) & (after[2] > 0)
        return Scores(score + step * (self.x[at] - self.x[at - 1]), jnp.where(seen, information, 0))

    def beside(self, cuts: Cuts) -> tuple[Array, Array, Array]:
        """For each date, the cuts before and after it, with the date between them."""
        regimes = cuts.regimes(self.size)
        return cuts.edges[regimes], jnp.arange(self.size, dtype=jnp.int32), cuts.edges[regimes + 1]

    def line(self, cuts: Cuts) -> Scores:
        """For one slope throughout, beside a level for each regime."""
        start, at, stop = self.beside(cuts)
        times, spans = self.times[:, None], (self.times - self.times[at - 1])[:, None]
        moments = pad_last(prefix_sum((self.levels * times).T), 1, 0).T
        times -= safe_divide(moments[stop] - moments[start], self.sums[0, stop] - self.sums[0, start])
        steps = jnp.where((at > start)[:, None], self.steps, 0)
        score = self.levels * times * self.x + steps * spans * (self.x - self.x[at - 1])
        return Scores(score.sum(0), jnp.sum(self.levels * times**2 + steps * spans**2, 0))

    def log_odds(self, squares: Array, seen: Array | None = None) -> Array:
        """Of a change with these squared scores: in any share of the series, and perhaps in a common row."""
        seen, count = squares > 0 if seen is None else seen, self.usable[:-COMMON].sum(dtype=squares.dtype)
        own = evidence.terms_of_squares(squares[..., :-COMMON], seen[..., :-COMMON], count).sum(-1)
        share = 0.5 / jnp.maximum(self.usable[-COMMON:].sum(dtype=squares.dtype), 1)
        common = evidence.mixed(evidence.log_factor(squares[..., -COMMON:]), share)
        common = jnp.where(seen[..., -COMMON:], common, 0).sum(-1)
        return jax.nn.logsumexp(own / self.redundancy, 0) - math.log(len(own)) + common

    def taking_part(self, squares: Array) -> Array:
        """The series that more likely than not have a change with these squared scores.

        Their share is learnt by the EM algorithm. If a common row stands out above them all, all take part.
        """
        own, seen = evidence.log_factor(squares[:-COMMON]), squares[:-COMMON] > 0

        def improve(_: int, log_odds: Array) -> Array:
            expected = jnp.sum(jax.nn.sigmoid(own + log_odds), where=seen)
            return jnp.log((expected + 1) / (seen.sum(dtype=own.dtype) - expected + 1))

        likely = own + jax.lax.fori_loop(0, _ROUNDS, improve, 0 * self.n) > 0
        return likely | (squares[-COMMON:].max() > squares[:-COMMON].max())

    def best_split(self, cuts: Cuts) -> tuple[Array, Array]:
        """The best date for one more step, and its log odds."""
        start, at, stop = self.beside(cuts)
        allowed = (at - start >= SHORTEST_REGIME) & (stop - at >= SHORTEST_REGIME)
        odds = jnp.where(allowed, self.log_odds(self.scores(start, at, stop).squares), -jnp.inf)
        return jnp.argmax(odds).astype(jnp.int32), odds.max()

    def strengths(self, cuts: Cuts) -> Array:
        """The log odds of each cut between its neighbours, which heavy tails alone would not give."""
        window = jnp.roll(cuts.edges, 1), cuts.edges, jnp.roll(cuts.edges, -1)
        return jnp.where(cuts.real, self.log_odds(damped(self.scores(*window).squares, *window)), jnp.inf)

    def bar(self, count: Array) -> Array:
        """The strength that the last of so many steps needs on its own."""
        count = count.astype(self.n.dtype)
        penalty = odds.count_penalty(count, self.n) - odds.count_penalty(jnp.maximum(count - 1, 0), self.n)
        return penalty + jnp.log(USUAL_ALPHA / self.alpha)

    def explained(self, cuts: Cuts) -> Array:
        """For each row, about the squared score of all `cuts` together."""
        mass, total = jnp.diff(self.sums[:2, cuts.edges], axis=1)
        jumps = self.steps[cuts.edges] * (self.x[cuts.edges] - self.x[cuts.edges - 1]) ** 2
        squares = safe_divide(total**2, mass).sum(0) - safe_divide(total.sum(0) ** 2, mass.sum(0))
        return squares + jnp.where(cuts.real[:, None], jumps, 0).sum(0)

    def gains(self, fit: None, windows: Windows) -> Profile:
        """The search takes no negative gain, so odds below even count for next to nothing."""
        squares = self.scores(windows.start, jnp.arange(self.size, dtype=jnp.int32), windows.stop).squares
        gains = 2 * jax.nn.softplus(self.log_odds(squares))
        return Profile(gains[None], jnp.zeros(1, gains.dtype), jnp.ones_like(gains))

    def evidence(self, fit: None, cuts: Cuts) -> tuple[Evidence, None]:
        """The best segmentation has the `least` number of steps, or up to the `most` if all pass the bar."""
        # The search drops those within a factor of the weakest, which needs them positive.
        strengths, count = pinned(jax.nn.softplus(self.strengths(cuts))), cuts.nchanges
        admitted = (count <= self.least) | ((count <= self.most) & (strengths.min() >= self.bar(count)))
        score = jnp.where(admitted, count.astype(strengths.dtype), -jnp.inf)
        # Near the end they go one by one, so that no number is passed over. After a result, any may go.
        may_go = ((count > 2 * self.least) | (strengths == strengths.min())) & ~admitted
        return Evidence(score, score, jnp.where(may_go, strengths, jnp.inf), 0 * self.n), None

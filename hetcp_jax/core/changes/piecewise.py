"""Levels and lines, as models for the search.

Real changes make the noise look persistent, and false ones make it look independent. So every segmentation
gets its own noise.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes import evidence, prior
from hetcp_jax.core.changes.cuts import SHORTEST_REGIME, Cuts
from hetcp_jax.core.changes.lines import Series, date_gains, fit_regimes
from hetcp_jax.core.changes.odds import Assumptions, weigh
from hetcp_jax.core.changes.search import Evidence, Profile, Windows
from hetcp_jax.core.noise.memory import persistence
from hetcp_jax.core.numerics.clipping import clipped_scale, differences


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
    tails: evidence.Tails
    shortest: Array
    rival: Array  # the score to beat, of a mean with no change

    @classmethod
    def of(cls, series: Series, known: Assumptions) -> "PiecewiseMean":
        return cls(series, known, evidence.Tails.of(series), jnp.int32(SHORTEST_REGIME), 0 * series.n)

    @property
    def size(self) -> int:
        return self.series.x.size

    def gains(self, fit: MeanFit, windows: Windows) -> Profile:
        level = self.series._replace(x=self.series.x - fit.slope * self.series.times)
        gains, support = date_gains(level, windows.start, windows.stop, fit.phi, fit.lines)
        costs = jnp.stack([jnp.where(fit.lines, 2 * prior.JUMP_PENALTY, 0), 0]).astype(gains.dtype)
        return Profile(gains / fit.variance, costs, support)

    def evidence(self, last: MeanFit, cuts: Cuts) -> tuple[Evidence, MeanFit]:
        series, known = self.series, self.known
        n, count = series.n, cuts.nchanges.astype(series.n.dtype)
        least_gain = jnp.where(
            known.slopes, 2 * prior.SHARED_SLOPE * last.variance * jnp.sign(count), jnp.inf
        )
        mean, slope = fit_regimes(series, cuts, last.phi, last.lines, jnp.where(known.levels, least_gain, -1))
        residuals, df = series.x - mean, jnp.maximum(n - count - 1 - known.spent, n / 4)
        phi = jnp.where(known.correlated, persistence(residuals * jnp.sqrt(series.weights), n, count + 1), 0)

        z = evidence.innovations(series, residuals, last.phi) * jax.lax.rsqrt(last.variance)
        each = evidence.of_changes(series, cuts, z, df, self.tails)
        extra = prior.slope_penalty(cuts, last.lines, slope, known.levels)
        # Bends fit any smooth noise, so each of them pays for its size.
        found = weigh(series, known, cuts, each, residuals, phi, self.rival, extra, last.lines)
        variance = jnp.sum(evidence.innovations(series, residuals, phi) ** 2) / df
        return found, MeanFit(last.lines, mean, slope, phi, variance, each.inflation)

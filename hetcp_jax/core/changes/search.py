"""All changes of one series: choose a fit by penalised likelihood, confirm each change, and date it.

The number of changes sets the shape of every step, so the search runs in NumPy. Only the stages that it
shares with the tests run in JAX, on arrays of a few fixed lengths.
"""

import math
from typing import NamedTuple

import jax
import numpy as np

from hetcp_jax.core.changes.dating import locate_change
from hetcp_jax.core.changes.dependence import fit_noise
from hetcp_jax.core.changes.evidence import SHORTEST_REGIME, adjusted_pvalues
from hetcp_jax.core.changes.path import merge_path, redate, residuals, without_weakest
from hetcp_jax.core.noise.local import bipower_variation, search_weights
from hetcp_jax.options import INTERVAL_LEVEL, TRACED_MESSAGE

# The deviance that a change costs at this alpha, beyond its place. Set by simulation: any less, and ARMA
# noise passes for steps too often; any more, and frequent steps pass for ARMA noise.
_CHANGE_PRICE, _TUNED_ALPHA = 7.0, 0.05
# Noise with N (1 - ρ) below 20 cannot be told from a random walk. A short series must also have ρ > 0.75.
_WALK_RETURNS, _WALK_GAIN = 20.0, 0.25
# Arrays for JAX are this long times a power of eight: all series up to 16 million values need six programs.
_LEAST_WIDTH = 512

_bipower_variation = jax.jit(bipower_variation)


class Changes(NamedTuple):
    """The changes of one series, and the regimes between them."""

    indices: np.ndarray  # (k,)
    intervals: np.ndarray  # (k, 2)
    means: np.ndarray  # (k + 1,)
    sizes: np.ndarray  # (k + 1,)
    random_walk: bool


def _padded(x: np.ndarray) -> tuple[np.ndarray, np.float64]:
    width = _LEAST_WIDTH
    while width < len(x):
        width *= 8
    return np.pad(x, (0, width - len(x))), np.float64(len(x))


def _weights(x: np.ndarray) -> tuple[np.ndarray, float]:
    """About the inverse variance of each value's noise, whatever steps there are; and the share with any."""
    padded, n = _padded(x)
    computed = _bipower_variation(padded[None], n)
    if isinstance(computed, jax.core.Tracer):
        raise TypeError(TRACED_MESSAGE)
    return search_weights(np.asarray(computed)[0, : len(x)])


def _price(count: int, n: int, alpha: float) -> float:
    """The deviance that `count` changes must save. It grows with the number of ways to place them."""
    if count == 0:
        return 0.0
    spare = n - SHORTEST_REGIME * count
    if spare <= 0:
        return math.inf
    placements = count * math.log(n) - math.lgamma(count + 1)
    # The chance that noise saves a deviance d falls as exp(-d / 2), so one change pays twice this.
    strictness = math.log(_TUNED_ALPHA) - math.log(alpha)
    # The price rises as the regimes use up the values that could reveal the noise.
    return (placements + count * _CHANGE_PRICE + (count + 1) * strictness) * n / spare


def _choose(x: np.ndarray, weights: np.ndarray, noisy: float, alpha: float) -> np.ndarray:
    """The best fit. Each has its own noise model, so steps and dependence compete to explain the series.

    Only the `noisy` share of the values counts: flat stretches would make the rest seem quieter than it is.
    """

    def score(edges: np.ndarray) -> float:
        deviance = fit_noise(residuals(x, weights, edges), weights).deviance
        return noisy * deviance + _price(len(edges) - 2, len(x), alpha)

    return min(merge_path(x, weights), key=score)


def _confirm(x: np.ndarray, weights: np.ndarray, edges: np.ndarray, alpha: float) -> np.ndarray:
    """Drop the least significant changes until all that are left are significant."""
    while len(edges) > 2:
        pvalues = adjusted_pvalues(x, weights, edges)
        if pvalues.max() <= alpha:
            break
        # Hopeless changes go together. Doubtful ones go a few at a time, since the rest may gain from it.
        doubtful = max(alpha, min(pvalues.max() / 2, 1))
        edges = redate(x, weights, without_weakest(edges, -pvalues, -doubtful))
    return edges


def _interval(x: np.ndarray, start: int, cut: int, stop: int) -> tuple[int, int]:
    """The interval of the only change between two others, stretched if need be to hold its date."""
    padded, n = _padded(x[start:stop])
    low, high = start + np.asarray(locate_change(padded, level=INTERVAL_LEVEL, nobs=n).interval)
    return min(low, cut), max(high, cut)


def find_changes(values: np.ndarray, alpha: float) -> Changes:
    """Segment a finite float64 series that is not constant."""
    # A power of two rescales without rounding, and keeps the sums below from overflowing.
    exponent = np.frexp(np.abs(values).max())[1]
    values = np.ldexp(values, -exponent)
    x = (values - np.median(values)) / np.ptp(values)
    with jax.enable_x64(True):
        weights, noisy = _weights(x)
        edges = _confirm(x, weights, _choose(x, weights, noisy, alpha), alpha)
        intervals = [_interval(x, *edges[at : at + 3]) for at in range(len(edges) - 2)]
    gain = fit_noise(residuals(x, weights, edges), weights).gain
    wanders = bool(gain < min(_WALK_RETURNS / len(x), _WALK_GAIN))
    sizes, firsts = np.diff(edges), values[edges[:-1]]
    means = firsts + np.add.reduceat(values - np.repeat(firsts, sizes), edges[:-1]) / sizes
    return Changes(
        edges[1:-1], np.array(intervals, np.int64).reshape(-1, 2), np.ldexp(means, exponent), sizes, wanders
    )

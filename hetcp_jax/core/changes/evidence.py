"""Evidence for each change from plain means of innovations, with a variance of its own on each side.

A likelihood trusts its weights and the normal law, so it can take a cluster of outliers for a regime, or
skewed noise that grows for a shift. A two-sample t statistic trusts neither.
"""

import numpy as np
from scipy.special import stdtr

from hetcp_jax.core.changes.dependence import fit_noise
from hetcp_jax.core.changes.path import levels, residuals
from hetcp_jax.core.noise.local import RESOLUTION

# Fewer values than this are outliers, not a regime.
SHORTEST_REGIME = 3
# Each window borrows this many values' worth of variance from nearby, lest a run of ties have none.
_BORROWED = 2
_NEIGHBOURHOOD = 32
# A search over windows of m values counts as this many times (N/m) log(2N/m) independent tests: N/m for the
# places, and the logarithm so that the many short scales share little of alpha. Set by simulation.
_SEARCH_FACTOR = 10.0


def _outward_sums(terms: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Sums from the first of each row of monotone `marks` to each later one.

    They are built outwards because differences of one prefix sum would drown in a single large outlier.
    """
    low, high = np.minimum(marks[:, :-1], marks[:, 1:]), np.maximum(marks[:, :-1], marks[:, 1:])
    pieces = np.add.reduceat(np.append(terms, 0), np.stack([low, high], -1).ravel())[::2]
    return np.cumsum(np.where(low < high, pieces.reshape(low.shape), 0), axis=1)


def _windows(innovations: np.ndarray, cuts: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The size, mean and sum of squared deviations of 4, 8, 16, ... values from each cut to its limit."""
    reach = np.append(0, 4 << np.arange(len(innovations).bit_length() - 1))
    sizes = np.minimum(np.abs(limits - cuts)[:, None], reach)
    marks, sizes = cuts[:, None] + np.sign(limits - cuts)[:, None] * sizes, sizes[:, 1:]
    means = _outward_sums(innovations, marks) / sizes
    return np.stack([sizes, means, np.maximum(_outward_sums(innovations**2, marks) - sizes * means**2, 0)])


def adjusted_pvalues(x: np.ndarray, weights: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """For each cut, the p-value of its best pair of windows times the number of tests. It may exceed 1.

    The windows end at the neighbouring cuts at the latest. Shorter ones can leave out a burst of noise.
    """
    n, cuts = len(x), edges[1:-1]
    _, innovations, gain = fit_noise(residuals(x, weights, edges), weights)
    left, left_mean, left_squares = _windows(innovations, cuts, edges[:-2])[:, :, :, None]
    right, right_mean, right_squares = _windows(innovations, cuts, edges[2:])[:, :, None, :]
    around = np.clip(cuts[:, None] + [-_NEIGHBOURHOOD, _NEIGHBOURHOOD], 0, n)
    borrowed = _BORROWED * (_outward_sums(innovations**2, around) / np.diff(around) + RESOLUTION**2)[:, None]
    left_squares, left_freedom = left_squares + borrowed, left - 1 + _BORROWED
    right_squares, right_freedom = right_squares + borrowed, right - 1 + _BORROWED

    separate = left_squares / (left_freedom * left) + right_squares / (right_freedom * right)
    pooled = (left_squares + right_squares) / (left_freedom + right_freedom) * (1 / left + 1 / right)
    shift = gain * np.diff(levels(x, weights, edges))[:, None, None] + right_mean - left_mean
    # The larger variance is taken, since a short window of skewed noise often looks quiet by luck.
    t = np.abs(shift) / np.sqrt(np.maximum(separate, pooled))
    # An estimated 1 - ρ has the relative variance (1 + ρ) / (N (1 - ρ)), which costs degrees of freedom.
    gain_error = max(2 - gain, 1) / (n * max(gain, 1 / n))
    freedom = 1 / (1 / np.minimum(left_freedom, right_freedom) + 2 * gain_error)
    shorter = np.minimum(left, right)
    tests = _SEARCH_FACTOR * n / shorter * np.log(2 * n / shorter)
    return np.where(shorter >= SHORTEST_REGIME, 2 * stdtr(freedom, -t) * tests, np.inf).min((1, 2))

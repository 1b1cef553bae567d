"""Ever coarser fits of a mean with steps, from a cut every few values down to none.

Splitting from the top misses levels such as 0, 2, 0, whose changes cancel in one CUSUM. Merging from the
bottom cannot: each change is only ever compared with the regimes next to it. A fit is given by its `edges`:
0, the cuts in increasing order, and N.
"""

from collections.abc import Iterator

import numpy as np

# The first fit has a cut after this many values. Cuts then move freely, so shorter regimes can still appear.
_FIRST_SPACING = 3
# Cuts that explain less than this many noise variances are merged before any fit is offered.
_FIRST_THRESHOLD = 4.0
# Each round merges the cuts within this factor of the weakest, so that the number of rounds grows with the
# logarithm of the length. Cuts that close are not told apart by the data anyway.
_THRESHOLD_GROWTH = 1.2


def levels(x: np.ndarray, weights: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The weighted mean of each regime."""
    return np.add.reduceat(weights * x, edges[:-1]) / np.add.reduceat(weights, edges[:-1])


def residuals(x: np.ndarray, weights: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """What the levels leave unexplained."""
    return x - np.repeat(levels(x, weights, edges), np.diff(edges))


def redate(x: np.ndarray, weights: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Move each cut to its weighted least squares date between its neighbours, every other one at a time."""
    edges = edges.copy()
    for first in range(min(2, len(edges) - 2)):
        fixed = edges[first::2]
        span = slice(fixed[0], fixed[-1])
        edges[first + 1 : -1 : 2] = fixed[0] + _best_splits(x[span], weights[span], fixed - fixed[0])
    return edges


def _best_splits(x: np.ndarray, weights: np.ndarray, edges: np.ndarray) -> np.ndarray:
    starts, sizes = edges[:-1], np.diff(edges)

    def sums_within(terms: np.ndarray) -> np.ndarray:
        sums = np.cumsum(terms)
        return sums - np.repeat(sums[starts] - terms[starts], sizes)

    cusum, mass = sums_within(weights * residuals(x, weights, edges)), sums_within(weights)
    total = np.repeat(mass[edges[1:] - 1], sizes)
    balance = mass * (total - mass)
    fit = np.divide(cusum**2 * total, balance, out=np.zeros_like(x), where=balance > 0)
    best = np.flatnonzero(fit == np.repeat(np.maximum.reduceat(fit, starts), sizes))
    return best[np.searchsorted(best, starts)] + 1


def _contrasts(x: np.ndarray, weights: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The weighted sum of squares that each cut explains."""
    mass = np.add.reduceat(weights, edges[:-1])
    return np.diff(levels(x, weights, edges)) ** 2 / (1 / mass[:-1] + 1 / mass[1:])


def without_weakest(edges: np.ndarray, strengths: np.ndarray, threshold: float) -> np.ndarray:
    """Drop the cuts below `threshold`, but never two neighbours: one may be weak because of the other."""
    ranks = np.empty(len(strengths) + 2)
    ranks[[0, -1]] = np.inf
    # Ties alternate, so that a long run of them halves in each round.
    ranks[1 + np.lexsort((np.arange(len(strengths)) % 2, strengths))] = np.arange(len(strengths))
    weakest = (strengths < threshold) & (ranks[1:-1] < ranks[:-2]) & (ranks[1:-1] < ranks[2:])
    return np.delete(edges, 1 + np.flatnonzero(weakest))


def merge_path(x: np.ndarray, weights: np.ndarray) -> Iterator[np.ndarray]:
    """The edges of each fit, where `weights` are about the inverse variances of the noise."""
    edges = np.append(np.arange(0, len(x), _FIRST_SPACING), len(x))
    threshold = _FIRST_THRESHOLD
    while len(edges) > 2:
        edges = redate(x, weights, edges)
        contrasts = _contrasts(x, weights, edges)
        if contrasts.min() >= threshold:
            yield edges
            threshold = _THRESHOLD_GROWTH * contrasts.min()
        edges = without_weakest(edges, contrasts, threshold)
    yield edges

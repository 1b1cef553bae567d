"""Noise for fitting the monitor's threshold, and for the tests of the monitor, the variance and the ranks.

A design is named by its parts, such as "AR 0.5, sd triples". Anything that happens to the scale happens
after the first `history` values.
"""

import numpy as np
from scipy.signal import lfilter

BURN_IN = 200
FILTERS = {
    "AR 0.3": ([1], [1, -0.3]),
    "AR 0.5": ([1], [1, -0.5]),
    "AR 0.8": ([1], [1, -0.8]),
}


def garch(alpha, beta):
    def draw(rng, shape):
        shocks, variance = rng.normal(size=shape), np.ones(shape[0])
        for column in shocks.T:
            column *= np.sqrt(variance)
            variance = 1 - alpha - beta + alpha * column**2 + beta * variance
        return shocks

    return draw


SHOCKS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "t2": lambda rng, shape: rng.standard_t(2, shape),
    "t4": lambda rng, shape: rng.standard_t(4, shape),
    "exponential": lambda rng, shape: rng.exponential(size=shape) - 1,
    "counts": lambda rng, shape: rng.poisson(0.5, shape) - 0.5,
    "GARCH(0.15 0.8)": garch(0.15, 0.8),
    "GARCH(0.1 0.85)": garch(0.1, 0.85),
    "GARCH(0.2 0.7)": garch(0.2, 0.7),
}
# Functions of the share of the time after the history that has passed.
SCALES = {
    "sd triples": lambda t: np.where(t >= 1 / 3, 3, 1),
    "bursts": lambda t: np.where((t >= 0) & (4 * t % 1 >= 0.85), 4, 1),
}


def draw(design, runs, length, history=0, seed=0):
    """A (runs, length) array of noise with mean zero."""
    parts = design.split(", ")
    if unknown := set(parts) - {*FILTERS, *SHOCKS, *SCALES}:
        raise ValueError(f"unknown parts of a design: {unknown}")

    def part(table, default):
        return next((table[name] for name in parts if name in table), default)

    shocks = part(SHOCKS, SHOCKS["normal"])(np.random.default_rng(seed), (runs, BURN_IN + length))
    scale = part(SCALES, np.ones_like)((np.arange(length) - history) / (length - history))
    return lfilter(*part(FILTERS, ([1], [1])), shocks)[:, BURN_IN:] * scale

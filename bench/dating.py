"""Coverage and width of the 95% interval for the date of one change, beside plain least squares.

python bench/dating.py [--replications 2000]
"""

import argparse

import jax
import numpy as np
from scipy.signal import lfilter

from hetcp_jax.core.changes.dating import locate_change

SCALES = {
    "constant": lambda t: np.ones_like(t),
    "1 to 0.25": lambda t: np.where(t > 0.5, 0.25, 1.0),
    "1 to 4": lambda t: np.where(t > 0.5, 4.0, 1.0),
    "sine": lambda t: np.sin(np.pi * t),
    "burst x8": lambda t: np.where((t > 0.75) & (t <= 0.85), 8.0, 1.0),
    "end burst x8": lambda t: np.where(t > 0.95, 8.0, 1.0),
}
NOISES = {
    "white": lambda rng, size: rng.standard_normal(size),
    "AR 0.3": lambda rng, size: lfilter([1], [1, -0.3], rng.standard_normal(size)),
    "AR 0.7": lambda rng, size: lfilter([1], [1, -0.7], rng.standard_normal(size)),
    "AR 0.9": lambda rng, size: lfilter([1], [1, -0.9], rng.standard_normal(size)),
    "AR -0.5": lambda rng, size: lfilter([1], [1, 0.5], rng.standard_normal(size)),
    "ARMA 0.8, -0.5": lambda rng, size: lfilter([1, -0.5], [1, -0.8], rng.standard_normal(size)),
    "t3": lambda rng, size: rng.standard_t(3, size),
    "exponential": lambda rng, size: rng.exponential(size=size) - 1,
    "rare events": lambda rng, size: rng.poisson(0.05, size) - 0.05,
}
# N, share of the series before the change, shift, noise, scale
DESIGNS = [
    (400, 0.5, 1.5, "AR 0.3", "constant"),
    (400, 0.5, 1.5, "AR 0.3", "1 to 0.25"),
    (400, 0.5, 4.0, "AR 0.3", "1 to 4"),
    (400, 0.5, 0.5, "white", "constant"),
    (400, 0.5, 0.5, "AR 0.3", "constant"),
    (400, 0.5, 5.0, "white", "constant"),
    (400, 0.1, 1.5, "AR 0.3", "constant"),
    (400, 0.3, 1.5, "AR 0.3", "1 to 4"),
    (400, 0.7, 4.0, "AR 0.3", "1 to 4"),
    (400, 0.5, 1.5, "AR 0.3", "sine"),
    (400, 0.3, 1.0, "AR 0.3", "burst x8"),
    (400, 0.3, 1.0, "AR 0.3", "end burst x8"),
    (400, 0.8, 3.0, "AR 0.3", "burst x8"),
    (400, 0.5, 2.5, "AR 0.7", "constant"),
    (400, 0.5, 5.0, "AR 0.9", "constant"),
    (400, 0.5, 1.0, "AR -0.5", "constant"),
    (400, 0.5, 1.5, "ARMA 0.8, -0.5", "constant"),
    (400, 0.5, 1.5, "t3", "constant"),
    (400, 0.5, 1.0, "exponential", "constant"),
    (400, 0.5, 0.2, "rare events", "constant"),
    (20, 0.5, 2.0, "white", "constant"),
    (60, 0.5, 1.5, "AR 0.3", "constant"),
    (4000, 0.5, 0.4, "AR 0.3", "constant"),
]
BURN_IN = 100


def least_squares_date(x):
    n = x.shape[-1]
    k = np.arange(1, n)
    cusum = np.cumsum(x - x.mean(axis=-1, keepdims=True), axis=-1)[:, :-1]
    return np.argmax(cusum**2 / (k * (n - k)), axis=-1) + 1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=2000)
    replications = parser.parse_args().replications
    jax.config.update("jax_enable_x64", True)
    locate = jax.jit(jax.vmap(locate_change))
    print("| N | Date | Shift | Noise | Scale | Coverage, % | Median width | Mean error | Least squares |")
    print("|---|---|---|---|---|---|---|---|---|")
    for seed, (n, share, shift, noise, scale) in enumerate(DESIGNS):
        date = round(share * n)
        errors = NOISES[noise](np.random.default_rng(seed), (replications, n + BURN_IN))[:, BURN_IN:]
        x = errors * SCALES[scale](np.arange(1, n + 1) / n) + shift * (np.arange(n) >= date)
        change = jax.tree.map(np.asarray, locate(x))
        low, high = change.interval.T
        print(
            f"| {n} | {date} | {shift} | {noise} | {scale} "
            f"| {100 * np.mean((low <= date) & (date <= high)):.1f} | {np.median(high - low):.0f} "
            f"| {np.mean(abs(change.index - date)):.1f} | {np.mean(abs(least_squares_date(x) - date)):.1f} |"
        )


if __name__ == "__main__":
    main()

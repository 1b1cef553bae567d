"""False changes, found changes and time of `segment`, beside PELT from ruptures.

python bench/segmentation.py [null] [changes] [levels] [time] [--replications 1000]
"""

import argparse
import time

import numpy as np
import ruptures
from scipy.signal import lfilter

import hetcp_jax as hc

BURN_IN = 200
TOLERANCE = 5


def normal(rng, size):
    return rng.standard_normal(size)


def student(rng, size):
    return rng.standard_t(3, size)


def garch(rng, size):
    """GARCH(1, 1) with alpha = 0.2, beta = 0.7 and variance 1."""
    x, variance = rng.standard_normal(size), 1.0
    for column in x.T:
        column *= np.sqrt(variance)
        variance = 0.1 + 0.2 * column**2 + 0.7 * variance
    return x


def arma(ar, ma=(), innovations=normal):
    return lambda rng, size: lfilter([1, *ma], [1, *np.negative(ar)], innovations(rng, size))


NOISES = {
    "white": normal,
    "AR 0.5": arma([0.5]),
    "AR 0.9": arma([0.9]),
    "AR -0.5": arma([-0.5]),
    "AR 1.2, -0.5": arma([1.2, -0.5]),
    "ARMA 0.8, -0.5": arma([0.8], [-0.5]),
    "ARMA 0.9, -0.6": arma([0.9], [-0.6]),
    "random walk": arma([1.0]),
    "t3": student,
    "AR 0.5 of t3": arma([0.5], innovations=student),
    "AR 0.5 of GARCH": arma([0.5], innovations=garch),
    "squared GARCH": lambda rng, size: garch(rng, size) ** 2 - 1,
    "exponential": lambda rng, size: rng.exponential(size=size) - 1,
    "coin": lambda rng, size: rng.integers(0, 2, size) - 0.5,
    "rare events": lambda rng, size: rng.poisson(0.05, size) - 0.05,
}
SCALES = {
    "constant": np.ones_like,
    "1 to 4": lambda t: np.where(t > 0.5, 4.0, 1.0),
    "burst x8": lambda t: np.where((t > 0.45) & (t <= 0.55), 8.0, 1.0),
    "end burst x8": lambda t: np.where(t > 0.95, 8.0, 1.0),
}
MEANS = {
    "none": [0],
    "0, 2, 0": [0, 2, 0],
    "0, 1, 0": [0, 1, 0],
    "0, 3, 0": [0, 3, 0],
    "0, 8, 0": [0, 8, 0],
    "3 for 10 values": [0] * 14 + [3] + [0] * 15,
    "9 stairs of 2": range(0, 20, 2),
    "14 teeth of 3": [0, 3] * 7 + [0],
    "14 teeth of 2": [0, 2] * 7 + [0],
    "six": [0, 2, 0, 3, 1, 4, 2],
}
# N, noise, scale
NULL = [(300, noise, "constant") for noise in NOISES] + [
    (300, "white", "burst x8"),
    (300, "AR 0.5", "1 to 4"),
    (300, "AR 0.5", "burst x8"),
    (300, "AR 0.5", "end burst x8"),
    (300, "exponential", "1 to 4"),
    (30, "AR 0.5", "constant"),
    (100, "AR 0.5", "burst x8"),
    (2000, "AR 0.5", "burst x8"),
]
# N, noise, scale, mean
CHANGES = [
    (300, "white", "constant", "0, 2, 0"),
    (300, "white", "burst x8", "0, 2, 0"),
    (300, "white", "1 to 4", "0, 8, 0"),
    (300, "AR 0.5", "constant", "0, 2, 0"),
    (300, "AR 0.9", "constant", "0, 8, 0"),
    (300, "t3", "constant", "0, 2, 0"),
    (300, "white", "constant", "0, 1, 0"),
    (300, "white", "constant", "3 for 10 values"),
    (300, "white", "constant", "9 stairs of 2"),
    (300, "white", "constant", "14 teeth of 3"),
    (300, "white", "constant", "14 teeth of 2"),
    (60, "white", "constant", "0, 3, 0"),
]
LEVELS = [(300, "AR 0.5", "1 to 4"), (300, "ARMA 0.8, -0.5", "constant")]


def simulate(replications, n, noise, scale, mean="none"):
    """Series with regimes of equal length, and their true changes. The design is the seed."""
    rng = np.random.default_rng(list(f"{n} {noise} {scale} {mean}".encode()))
    levels = np.array(MEANS[mean], float)
    signal = levels[np.arange(n) * len(levels) // n]
    errors = NOISES[noise](rng, (replications, n + BURN_IN))[:, BURN_IN:]
    return signal + errors * SCALES[scale](np.arange(1, n + 1) / n), np.flatnonzero(np.diff(signal)) + 1


def pelt(x, factor):
    """Least squares PELT with the penalty `factor` log N times the variance, estimated from differences."""
    penalty = factor * np.log(len(x)) * np.var(np.diff(x)) / 2
    return np.array(ruptures.KernelCPD("linear", min_size=3).fit(x).predict(pen=penalty)[:-1])


def tuned_factor(replications):
    """The penalty that gives PELT 5% false alarms on AR 0.5 noise of constant variance, by bisection."""
    series, _ = simulate(replications, 300, "AR 0.5", "constant")
    low, high = 2.0, 34.0
    for _ in range(8):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if np.mean([pelt(x, middle).size > 0 for x in series]) > 0.05 else (low, middle)
        )
    return high


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def percent(flags):
    return f"{100 * np.mean(flags):.1f}"


def all_close(found, truth):
    return len(found) == len(truth) and bool(np.all(np.abs(found - truth) <= TOLERANCE))


def null_table(replications, factors):
    header("N", "Noise", "Scale", "`segment`", "PELT, BIC", "PELT, tuned")
    for design in NULL:
        series, _ = simulate(replications, *design)
        # PELT takes quadratic time where there is no change, so long series get fewer runs.
        few = series[: replications * 300 // max(design[0], 300)]
        rivals = (percent([pelt(x, factor).size > 0 for x in few]) for factor in factors)
        row(*design, percent(hc.segment(series).nchanges > 0), *rivals)


def changes_table(replications, factors):
    header(
        "N",
        "Noise",
        "Scale",
        "Mean",
        "`segment`",
        "Too few",
        "Too many",
        "Covered",
        "PELT, BIC",
        "PELT, tuned",
    )
    for design in CHANGES:
        series, truth = simulate(replications, *design)
        found = hc.segment(series)
        bounds = np.stack(found.change_intervals[found.nchanges == len(truth)].tolist() or [np.zeros((1, 2))])
        row(
            *design,
            percent([all_close(indices, truth) for indices in found.change_indices]),
            percent(found.nchanges < len(truth)),
            percent(found.nchanges > len(truth)),
            percent((bounds[..., 0] <= truth) & (truth <= bounds[..., 1])) if bounds.any() else "-",
            *(percent([all_close(pelt(x, factor), truth) for x in series]) for factor in factors),
        )


def levels_table(replications):
    alphas = (0.01, 0.1, 0.2)
    header("N", "Noise", "Scale", *(f"alpha = {alpha}" for alpha in alphas))
    for design in LEVELS:
        series, _ = simulate(replications, *design)
        row(*design, *(percent(hc.segment(series, alpha).nchanges > 0) for alpha in alphas))


def time_table(factor):
    header("N", "Changes found", "Largest error", "First call, s", "Next call, s", "PELT, tuned, s")
    for n in (300, 15_000, 1_000_000):
        (x,), truth = simulate(1, n, "white", "constant", "six")
        seconds = []
        for _ in range(2):
            start = time.process_time()
            found = hc.segment(x).change_indices
            seconds.append(f"{time.process_time() - start:.3g}")
        rival = "not run"
        if n <= 15_000:
            start = time.process_time()
            pelt(x, factor)
            rival = f"{time.process_time() - start:.2g}"
        row(n, len(found), np.abs(found[:, None] - truth).min(0, initial=n).max(), *seconds, rival)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=["time", "null", "changes", "levels"])
    parser.add_argument("--replications", type=int, default=1000)
    arguments = parser.parse_args()
    count, factors = arguments.replications, (2.0, tuned_factor(arguments.replications))
    print(f"PELT's penalties: {factors[0]:g} and {factors[1]:.1f} times log N times the variance")
    tables = {
        "time": lambda: time_table(factors[1]),
        "null": lambda: null_table(count, factors),
        "changes": lambda: changes_table(count, factors),
        "levels": lambda: levels_table(count),
    }
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"unknown tables {sorted(unknown)}; choose from {', '.join(tables)}")
    for name in arguments.tables:
        tables[name]()


if __name__ == "__main__":
    main()

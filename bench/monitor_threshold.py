"""Fit the correction in the monitor's threshold, and write hetcp_jax/core/monitoring/calibration.py.

For each history and horizon it simulates the largest score of streams with no change, takes each quantile
from the noise where it is highest, and fits them all by weighted least squares. It takes a few minutes.
"""

import itertools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import streams

from hetcp_jax.core.monitoring import calibration, stream

DESIGNS = ("normal", "AR 0.5, sd triples", "GARCH(0.15 0.8)")
HISTORIES = (20, 50, 200)
RUNS_BY_HORIZON = {5: 8000, 20: 8000, 80: 4000, 320: 3000, 1280: 1500, 5120: 500}
ALPHAS = np.array([0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002])
LEAST_ALARMS = 15  # behind a quantile that is used
ROWS = 100


@jax.jit
def largest_scores(history, nobs, later, count):
    def one(history, later):
        state = stream.monitor_init(history, nobs=nobs)._replace(threshold=jnp.float32(jnp.inf))
        return jnp.abs(
            stream.replay(state, later, nobs + jnp.arange(later.size, dtype=later.dtype), count)[1]
        ).max()

    return jax.vmap(one)(history, later)


def simulate(design, history, horizon, runs, seed):
    x = streams.draw(design, runs, history + horizon, history, seed).astype(np.float32)
    scores = []
    for rows in np.split(x, runs // ROWS):
        first = np.pad(rows[:, :history], ((0, 0), (0, max(HISTORIES) - history)))
        later = np.pad(rows[:, history:], ((0, 0), (0, max(RUNS_BY_HORIZON) - horizon)))
        scores.append(largest_scores(first, history, later, horizon))
    return np.concatenate(scores)


def main():
    terms, corrections, weights = [], [], []
    for seed, (history, (horizon, runs)) in enumerate(itertools.product(HISTORIES, RUNS_BY_HORIZON.items())):
        alphas = ALPHAS[runs * ALPHAS >= LEAST_ALARMS]
        scores = [simulate(design, history, horizon, runs, 1000 + seed) for design in DESIGNS]
        worst = np.quantile(scores, 1 - alphas, axis=1).max(1)
        print(history, horizon, dict(zip(alphas.tolist(), worst.round(2).tolist(), strict=True)), flush=True)
        for alpha, score in zip(alphas, worst, strict=True):
            rarity = -np.log(-np.log1p(-alpha))
            slopes = rarity * np.array([1, 1 / horizon, (history * horizon) ** -0.5])
            terms.append([*(knot == horizon for knot in RUNS_BY_HORIZON), *slopes])
            corrections.append(score**2 / 2 - np.log(horizon) - rarity)
            # The formula's own error is about that of a quantile with 100 alarms behind it.
            weights.append((1 / (alpha * runs) + 1 / 100) ** -0.5)
    terms, corrections, weights = map(np.array, (terms, corrections, weights))
    fitted = np.linalg.lstsq(terms * weights[:, None], corrections * weights)[0]
    print(f"The fit is off by {np.std(terms @ fitted - corrections):.2f} in the logarithm of alpha.")
    *by_horizon, tail, tail_by_horizon, tail_by_both = fitted.round(3).tolist()
    Path(calibration.__file__).write_text(
        '"""The correction in the monitor\'s threshold. Written by `bench/monitor_threshold.py`."""\n\n'
        f"HORIZONS = {tuple(RUNS_BY_HORIZON)}\nBY_HORIZON = {tuple(by_horizon)}\n"
        f"TAIL = {tail}\nTAIL_BY_HORIZON = {tail_by_horizon}\nTAIL_BY_BOTH = {tail_by_both}\n"
    )


if __name__ == "__main__":
    main()

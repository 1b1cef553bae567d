"""What a gradient and a quantile cost, and how far the default's p-value jumps.

python bench/gradients.py [cost] [jumps] [quantile] [--docs]
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from report import Sections, bounded, hardware, main, markdown
from scipy.signal import lfilter
from speed import in_turns, noise, seconds

from hetcp_jax import core

METHODS: dict[str, dict[str, Any]] = {
    "HUCM": {"method": "HUCM"},
    '`lrv="parzen"`': {"lrv": "parzen", "bandwidth": 8.0},
    "The default, `season=None`": {"season": None},
    "The default": {},
}
# A step in the middle grows by so many standard errors of its estimate.
SHIFTS = np.linspace(0, 8, 801)


def _log_pvalue(**options: Any) -> Callable[[Any], Any]:
    return lambda x: core.mean_test(x, **options).log_pvalue


def _job(function: Callable[..., Any], *batches: Any) -> Callable[[], Any]:
    compiled = jax.jit(jax.vmap(function))
    return lambda: jax.block_until_ready(compiled(*batches))


def cost() -> Sections:
    x, rows = noise(1024, 512).astype(np.float32), []
    for name, options in METHODS.items():
        value = _log_pvalue(**options)
        jobs = {"value": _job(value, x), "gradient": _job(jax.value_and_grad(value), x)}
        first, took = [seconds(job) for job in jobs.values()], in_turns(jobs, 7)
        compilation = [f"{whole - own:.0f}" for whole, own in zip(first, took.values(), strict=True)]
        rows.append([name, *(f"{1e6 * own / len(x):.0f}" for own in took.values()), *compilation])
    columns = ["Method", "Value, µs", "with its gradient", "Compilation, s", "with the gradient"]
    lead = f"For each of 1,024 series of 512 values, in float32 under `jit` and `vmap`, on {hardware()}:"
    return {"gradient-cost": f"{lead}\n\n{markdown(pd.DataFrame(rows, columns=columns))}"}


def jumps() -> Sections:
    """A jump is what the slopes at both ends of a small step in the shift leave unexplained."""
    count, n, rows = 300, 200, []
    late, value = np.arange(n) >= n // 2, _log_pvalue()
    with jax.enable_x64(True):
        along = jax.jit(jax.vmap(lambda x, direction: jax.jvp(value, [x], [direction]), (0, None)))
        for rho in 0, 0.5, 0.8:
            errors, step = lfilter([1], [1, -rho], noise(count, n)), late * 2 / n**0.5 / (1 - rho)
            logs, slopes = np.stack([along(errors + shift * step, step) for shift in SHIFTS], 1)
            moves, ends = np.diff(logs, axis=0), np.array([slopes[:-1], slopes[1:]]) * SHIFTS[1]
            jumped = moves - np.clip(moves, ends.min(0), ends.max(0))
            matters = (np.maximum(logs[:-1], logs[1:]) > np.log(0.001)) & (
                np.minimum(logs[:-1], logs[1:]) < np.log(0.2)
            )
            factors = np.exp(abs(jumped * matters).max(0))
            shown = [f"{np.quantile(factors, share):.2f}" for share in (0.5, 0.9, 1)]
            missed = (jumped * matters).sum() / (moves * matters).sum()
            rows.append([f"AR(1), ρ = {rho}" if rho else "Independent", *shown, f"{100 * missed:.1f}"])
    columns = ["Noise", "Largest jump: median", "90% point", "most", "Share of the fall in log p, %"]
    return {"gradient-jumps": markdown(pd.DataFrame(rows, columns=columns))}


def quantile() -> Sections:
    weights = np.random.default_rng(0).uniform(0.5, 2, (1024, 20)) / np.arange(1, 21) ** 2
    with jax.enable_x64(True):
        functions = {
            "quantile": partial(core.weighted_chi2_isf, 0.05),
            "tail": partial(core.weighted_chi2_sf, 5.0),
        }
        jobs = {name: _job(function, weights) for name, function in functions.items()}
        in_turns(jobs, 1)
        took = in_turns(jobs, 5)
    ratio = bounded("a quantile over a tail", took["quantile"] / took["tail"], most=10, form=".0f")
    text = f"For 20 weights under `vmap`, `weighted_chi2_isf` takes {ratio} times as long as the tail."
    return {"quantile-cost": text}


if __name__ == "__main__":
    sys.exit(main(cost, jumps, quantile))

"""How far the fast solver lies from the dense one, and float32 from float64.

python bench/accuracy.py [solvers] [precision] [--docs]
"""

import sys

import numpy as np
import pandas as pd
from report import Sections, bounded, main, markdown
from scipy.signal import lfilter

import hetcp_jax as hc


def hard_series(rng: np.random.Generator, n: int, repeats: int) -> np.ndarray:
    """Eight kinds of noise, each with a step of a random size."""
    t, e = np.arange(n) / n, rng.standard_normal((7, repeats, n))
    noise = np.concatenate(
        [
            e[0],
            rng.standard_t(2, (repeats, n)),
            lfilter([1], [1, -0.6], e[1]),
            e[2] * np.where(t > 0.5, 4, 1),
            e[3] + 30 * (np.arange(n) == n // 3),
            e[4] + 30 * (t == 0),
            e[5] * np.where(t < 0.05, 10, 1),
            e[6] * np.where(t >= 0.9, 10, 1),
        ]
    )
    size = rng.uniform(0, 4, len(noise)) ** 2 * noise.std(1) / np.sqrt(n)
    return noise + np.outer(size, t >= 0.4)


def solvers() -> Sections:
    rng = np.random.default_rng(0)
    batches, rows = (
        [hard_series(rng, n, k) for n, k in ((10, 30), (40, 30), (128, 30), (512, 30), (2000, 2))],
        [],
    )
    for method in ("HUCM", "HUAD", "HCCM", "HCAD"):
        window = {"lrv": "bartlett", "bandwidth": 10} if method[1] == "C" else {}
        fast, dense = (
            np.concatenate([hc.mean_test(x, method, **window, solver=solver, axis=1).pvalue for x in batches])
            for solver in ("fast", "dense")
        )
        error, far = np.abs(fast - dense), (dense > 1e-7) & (dense < 1e-5)
        columns = {
            "Largest error": (error, 2e-3),
            "where p < 0.1": (error[dense < 0.1], 5e-4),
            "Relative, p from 1e-7 to 1e-5": (error[far] / dense[far], 0.05),
        }
        row = {
            name: bounded(f"{method}: {name}", errors.max(), most=most, form=".1e")
            for name, (errors, most) in columns.items()
        }
        rows.append(
            {"Method": method}
            | row
            | {"Series beyond 2e-3": f"{np.sum(error > 2e-3)} of {error.size}"}
            | {"Their least p": f"{dense[error > 2e-3].min():.2f}" if error.max() > 2e-3 else ""}
        )
    return {"solvers": markdown(pd.DataFrame(rows))}


def precision() -> Sections:
    rng, rows = np.random.default_rng(1), []
    for n, repeats in ((512, 500), (10**4, 30), (10**6, 3)):
        x, row = 1000 + hard_series(rng, n, repeats), {"N": f"{n:,}", "Series": 8 * repeats}
        for method in ("HUCM", "HCCM", "HCLR"):
            wide, narrow = (hc.mean_test(x, method, dtype=dtype).pvalue for dtype in ("float64", "float32"))
            error = np.abs(wide - narrow).max()
            row[method] = bounded(f"float32, {method}, N = {n}", error, most=2e-3, form=".0e")
        rows.append(row)
    return {"precision": markdown(pd.DataFrame(rows))}


if __name__ == "__main__":
    sys.exit(main("accuracy.md", solvers, precision))

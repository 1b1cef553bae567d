"""How far the fast solver lies from the dense one, and float32 from float64."""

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
            "Largest error": (error, 4e-3),
            "where p < 0.1": (error[dense < 0.1], 5e-4),
            "Relative, p from 1e-7 to 1e-5": (error[far] / dense[far], 0.1),
        }
        row = {
            name: bounded(f"{method}: {name}", errors.max(), most=most, form=".1e")
            for name, (errors, most) in columns.items()
        }
        rows.append({"Method": method} | row)
    return {"solvers": markdown(pd.DataFrame(rows))}


def precision() -> Sections:
    rng, errors = np.random.default_rng(1), []
    for n, repeats in ((512, 500), (10**4, 30), (10**6, 3)):
        x = 1000 + hard_series(rng, n, repeats)
        for method in ("HUCM", "HCCM", "HCLR"):
            wide, narrow = (hc.mean_test(x, method, dtype=dtype).pvalue for dtype in ("float64", "float32"))
            errors.append(np.abs(wide - narrow).max())
    worst = bounded("float32", np.max(errors), most=2e-3, form=".0e")
    return {
        "precision": f"In float32, p-values of HUCM, HCCM and HCLR moved by at most {worst}, "
        "up to N = 1,000,000."
    }


if __name__ == "__main__":
    sys.exit(main(solvers, precision))

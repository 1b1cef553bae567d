"""False alarms and power of the regression tests.

python bench/regression.py [size] [power] [--docs]
"""

import sys
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from report import Sections, bounded, main, markdown, percent
from scipy.signal import lfilter

import hetcp_jax as hc

N, REPLICATIONS = 300, 4000
T = np.arange(1, N + 1) / N
SCALES = {"`a3`": np.where(T > 0.5, 4, 1), "late burst": np.where(T > 0.9, 5, 1)}
# Each method on the errors that it is meant for.
DEPENDENCE = {"residuals": {"HUCM": 0.0, "HCCM": 0.5, "HCLR": 0.5}, "scores": {"HUCM": 0.0, "HCCM": 0.5}}
Test = Callable[..., hc.RegressionResult]


def ar1(rng: np.random.Generator, rho: float) -> np.ndarray:
    return lfilter([1], [1, -rho], rng.standard_normal((REPLICATIONS, N + 50)))[:, 50:]


def growth(x: Array, params: Array) -> Array:
    return params[0] * jnp.exp(params[1] * x[0])


def saturation(x: Array, params: Array) -> Array:
    return params[0] * x[0] / (params[1] + x[0])


def models(rng: np.random.Generator) -> dict[str, Test]:
    """Functions that add errors to a true model and test it. Random regressors are drawn for each series."""
    stationary = np.stack([ar1(rng, 0.0), ar1(rng, 0.5) + 1], -1)
    dummies, x = np.eye(4)[np.arange(N) % 4, 1:], rng.uniform(0.1, 3, (REPLICATIONS, N, 1))

    def linear(X: np.ndarray) -> Test:
        return lambda u, **options: hc.regression_test(1 + X.sum(-1) + u, X, **options)

    def nonlinear(model: Callable[[Array, Array], Array], truth: np.ndarray) -> Test:
        return lambda u, **options: hc.nonlinear_test(model, truth + u, x, np.array([4.0, 1.0]), **options)

    return {
        "two stationary regressors": linear(stationary),
        "trend": linear(T[:, None]),
        "quarterly dummies": linear(dummies),
        "5 exp(0.7 x)": nonlinear(growth, 5 * np.exp(0.7 * x[..., 0])),
        "20 x / (0.8 + x)": nonlinear(saturation, 20 * x[..., 0] / (0.8 + x[..., 0])),
    }


def size() -> Sections:
    rng, rows = np.random.default_rng(0), []
    for name, test in models(rng).items():
        for label, scale in SCALES.items():
            row = {"Model": name, "Scale": label}
            for process, methods in DEPENDENCE.items():
                for method, rho in methods.items():
                    result = test(scale * ar1(rng, rho), method=method, process=process)
                    assert (result.status == "ok").all()
                    rate, column = 100 * np.mean(result.pvalue <= 0.05), f"{method}, {process}"
                    row[column] = bounded(f"{name}, {label}, {column}", rate, 3, 7.5)
            rows.append(row)
    return {"regression-size": markdown(pd.DataFrame(rows))}


def power() -> Sections:
    rng, rows = np.random.default_rng(1), []
    x = rng.standard_normal((REPLICATIONS, N, 1))
    for method, rho in (("HUCM", 0.0), ("HCCM", 0.0), ("HCCM", 0.5)):
        y = np.where(T > 0.5, 1, -1) * x[..., 0] + SCALES["`a3`"] * ar1(rng, rho)
        residuals, scores = (hc.regression_test(y, x, method, process=p) for p in ("residuals", "scores"))
        moved = scores.coefficients()["moved"].groupby("coefficient", sort=False).mean()
        found = bounded(f"slope flip, {method}, ρ = {rho}", 100 * np.mean(scores.pvalue <= 0.05), least=90)
        rows.append(
            {"Method": method, "ρ": rho, "Residuals": percent(np.mean(residuals.pvalue <= 0.05))}
            | {"Scores": found, "Slope named": percent(moved.iloc[1])}
            | {"Intercept named": percent(moved.iloc[0])}
        )
    return {"regression-power": markdown(pd.DataFrame(rows))}


if __name__ == "__main__":
    sys.exit(main("calibration.md", size, power))

"""False alarms and power of the regression tests."""

import sys
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
import pandas as pd
import studies
from jax import Array
from report import Sections, bounded, main, save, span
from scipy.signal import lfilter

import hetcp_jax as hc

N, REPLICATIONS = 300, 4000
T = np.arange(1, N + 1) / N
SCALES = {"a3": np.where(T > 0.5, 4, 1), "late burst": np.where(T > 0.9, 5, 1)}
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
    rng, rows = np.random.default_rng(0), {}
    for name, test in models(rng).items():
        for label, scale in SCALES.items():
            row = rows[f"{name}, {label}"] = {}
            for process, methods in DEPENDENCE.items():
                for method, rho in methods.items():
                    result = test(scale * ar1(rng, rho), method=method, process=process)
                    assert (result.status == "ok").all()
                    row[f"{method}, {process}"] = 100 * np.mean(result.pvalue <= 0.05)
    rates = pd.DataFrame(rows).T
    save("regression-size", rates.reset_index(names="model"))
    return {"regression-size": f"False alarms ran from {bounded('false alarms', rates, 2, 7.5)}%."}


def power() -> Sections:
    rates = studies.by_method(studies.rates("regression", REPLICATIONS))
    scores, residuals = bounded("scores", rates["scores"], 90, form=".0f"), span(rates["residuals"], ".0f")
    return {"regression-power": f"Scores found it in {scores}%, and residuals in {residuals}%."}


if __name__ == "__main__":
    sys.exit(main(size, power))

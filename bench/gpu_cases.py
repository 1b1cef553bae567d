"""Every question as a case that any device can be asked, and how the answers of two devices are compared.

`gpu.py` times them, and `tests/runtime/test_accelerator.py` puts them through an accelerator's branches.
"""

from collections.abc import Callable
from functools import partial
from operator import attrgetter
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import hetcp_jax as hc
from hetcp_jax import core
from hetcp_jax.runtime import programs
from hetcp_jax.runtime.memory import in_turn, map_rows

Answers = dict[str, np.ndarray]
PERIOD = 12
# Two numbers agree within this, relative or absolute. The sums of two devices round differently.
TOLERANCE = {"float64": 1e-6, "float32": 1e-2, "default": 1e-2}


def panel(count: int, n: int, seasonal: int = 0, gaps: bool = False) -> np.ndarray:
    """AR(1) noise with a late burst. Some rows have a step or a spike, and one in `seasonal` has a season."""
    rng, t = np.random.default_rng(0), np.arange(n)
    x = lfilter([1], [1, -0.3], rng.normal(size=(count, n))) * np.where(t < 0.9 * n, 1, 2)
    x[::4] += 4.0 * (t >= 0.6 * n)
    x[1::8, n // 5] += 30
    if seasonal:
        x[seasonal - 1 :: seasonal] += 3 * np.sin(2 * np.pi * t / PERIOD)
    return np.where(gaps & (rng.random(x.shape) < 0.01), np.nan, x)


def regressor(n: int) -> np.ndarray:
    return np.random.default_rng(1).normal(size=n)


class Case(NamedTuple):
    ask: Callable[[Any, str], Any]  # of a batch and a precision
    fields: tuple[str, ...]  # of the result, which are compared
    count: int = 16_384  # series in a full run
    seasonal: int = 0
    gaps: bool = False
    curved: bool = False  # whether the series follow a curve of the `regressor`
    simulated: bool = False  # whether it draws its own series, and takes only the shape of the batch
    precisions: tuple[str, ...] = ("float64", "float32")

    def data(self, count: int, n: int) -> np.ndarray:
        return panel(count, n, self.seasonal, self.gaps) + self.curved * 10 * np.exp(regressor(n) / 2)

    def answers(self, result: Any) -> Answers:
        return {name: _numbers(attrgetter(name)(result)) for name in self.fields}


def _numbers(values: Any) -> np.ndarray:
    """As a table with a row for each series, which NaN fills up."""
    values = np.atleast_1d(values)
    if values.dtype == object:
        return pd.DataFrame([dict(enumerate(row)) for row in values]).to_numpy(float)
    return values.astype(float).reshape(len(values), values[:1].size)


def agreement(ours: Answers, theirs: Answers, dtype: str) -> float:
    """The share of rows that agree, in the field that has fewest."""
    shares = []
    for name in ours:
        a, b = (frame.to_numpy() for frame in pd.DataFrame(ours[name]).align(pd.DataFrame(theirs[name])))
        close = np.isclose(a, b, TOLERANCE[dtype], TOLERANCE[dtype], equal_nan=True).all(1)
        shares.append(close.mean() if np.isfinite(b).any() else 0.0)  # failing alike is no agreement
    return float(min(shares))


def _in_core(function: Callable[[Any], Any], x: Any) -> Any:
    """As one program. A question without the option `dtype` runs in float32 only in the core."""
    with jax.enable_x64(x.dtype == "float64"):
        return jax.device_get(programs.call(function, x))


def _either(public: Callable[[Any], Any], in_core: Callable[[Any], Any]) -> Callable[[Any, str], Any]:
    return lambda x, dtype: public(x) if dtype == "float64" else _in_core(in_core, x)


def _each(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x: map_rows(function, x, x.shape[1])


def _test(question: Callable[..., Any], **options: Any) -> Callable[[Any, str], Any]:
    return lambda x, dtype: question(
        x, dtype=None if dtype == "default" else dtype, progress=False, **options
    )


def _daily_test(x: Any, **options: Any) -> Any:
    days = pd.date_range("2021-01-01", periods=x.shape[1])
    factors = (1 + 0.3 * (days.dayofweek > 4)) * (1 + days.is_month_end)
    return hc.mean_test(pd.DataFrame(((40 + np.asarray(x)) * factors).T, days, copy=False), **options)


def _weighted_test(x: Any, **options: Any) -> Any:
    return hc.mean_test(x, weights=np.geomspace(1, 4, x.shape[1]), **options)


def _regression_test(x: Any, **options: Any) -> Any:
    return hc.regression_test(x, regressor(x.shape[1]), **options)


def _curve(x: Any, params: Any) -> Any:
    return params[0] + params[1] * jnp.exp(params[2] * x)


def _nonlinear_test(y: Any, **options: Any) -> Any:
    return hc.nonlinear_test(_curve, y, regressor(y.shape[1]), [0.0, 8.0, 0.4], **options)


def _monitor(x: Any, **options: Any) -> Any:
    return hc.monitor(x, x.shape[1] // 2, **options)


def _core_segment(x: Any) -> Any:
    found = core.segment(x)
    return found.pvalue, found.indices


def _core_regression_segment(y: Any) -> Any:
    found = core.regression_segment(y, regressor(y.size).astype(y.dtype))
    return found.pvalue, found.indices


def _search(public: Callable[[Any], Any], one: Callable[[Any], Any]) -> Callable[[Any, str], Any]:
    def in_core(x: Any) -> Any:
        return map_rows(in_turn(one), x, x.shape[1])

    def ask(x: Any, dtype: str) -> Any:
        if dtype == "float64":
            return public(x)
        pvalue, indices = _in_core(in_core, x)
        return SimpleNamespace(pvalue=pvalue, change_indices=indices)

    return ask


def _core_intervention(y: Any) -> Any:
    return core.intervention_test(y, int(0.6 * y.size))._replace(fitted=None, counterfactual=None)


_SLOPES = _each(jax.grad(lambda x: core.mean_test(x).log_pvalue))


def _gradient(x: Any, dtype: str) -> Any:
    return SimpleNamespace(slopes=_in_core(_SLOPES, x))


def _study(*methods: dict[str, Any]) -> Callable[[Any, str], Any]:
    """Of a cell with a step, and of one with a season."""

    def ask(x: Any, dtype: str) -> pd.DataFrame:
        count, n = x.shape
        means = {
            "step": {"kind": "step", "at": 0.6, "level": 20 / n**0.5},
            "season": {"kind": "sine", "amplitude": 2.0, "cycles": n / PERIOD},
        }
        grid = {"n": n, "errors": "ar1", "mean": list(means)}
        if any(method["test"] == "regression" for method in methods):
            grid |= {"regressor": "normal", "slope": 1}
        design = {"methods": methods, "errors": {"ar1": {"kind": "arma", "ar": 0.3}}, "mean": means}
        levels = 0.2 if methods[0]["test"] in ("segment", "monitor") else [0.001, 0.01, 0.05, 0.2, 0.5]
        options: dict[str, Any] = {"alpha": levels, "size_adjusted": False, "progress": False}
        return hc.run_study(design | {"grid": grid}, count // len(means), dtype=dtype, **options)

    return ask


_TEST, _SEARCH, _RATES = ("log_pvalue", "change_index"), ("pvalue", "change_indices"), ("rate", "failed")
PARTS: dict[str, dict[str, Case]] = {}
PARTS["means"] = {
    "mean_test": Case(_test(hc.mean_test), _TEST, precisions=("default", "float64", "float32")),
    "mean_test, HUCM": Case(_test(hc.mean_test, method="HUCM"), ("log_pvalue",)),
    "mean_test, seasons and gaps": Case(
        _test(hc.mean_test), ("log_pvalue", "periods"), 4096, seasonal=2, gaps=True
    ),
    "mean_test, named season": Case(_test(hc.mean_test, season=PERIOD), ("log_pvalue",), seasonal=2),
    "mean_test, calendars": Case(
        _test(_daily_test), ("log_pvalue", "monthly"), 4096, precisions=("float64",)
    ),
    "mean_test, weights": Case(_test(_weighted_test), ("log_pvalue",), precisions=("float64",)),
}
PARTS["tests"] = {
    "variance_test": Case(_test(hc.variance_test), ("log_pvalue",)),
    "rank_test": Case(_test(hc.rank_test), ("log_pvalue",)),
    "regression_test": Case(_test(_regression_test), (*_TEST, "params")),
    "nonlinear_test": Case(_test(_nonlinear_test), ("log_pvalue", "params"), curved=True),
}
PARTS["searches"] = {
    "segment": Case(_search(partial(hc.segment, progress=False), _core_segment), _SEARCH, 4096),
    "regression_segment": Case(
        _search(
            lambda y: hc.regression_segment(y, regressor(y.shape[1]), progress=False),
            _core_regression_segment,
        ),
        _SEARCH,
        4096,
    ),
    "monitor": Case(_test(_monitor), ("alarm_index", "change_index", "score", "periods"), seasonal=7),
    "intervention_test": Case(
        _either(
            lambda y: hc.intervention_test(y, int(0.6 * y.shape[1]), progress=False),
            _each(_core_intervention),
        ),
        ("log_pvalue", "size"),
        4096,
    ),
}
PARTS["panels"] = {
    "joint_test": Case(
        _either(hc.joint_test, lambda X: core.joint_test(X, jax.random.key(0))),
        ("log_pvalue", "sizes.T", "moved.T"),
        2048,
    ),
    "joint_segment": Case(
        _either(hc.joint_segment, lambda X: core.joint_segment(X, jax.random.key(0))),
        ("log_pvalue", "sizes.T", "moved.T"),
        2048,
    ),
    "learn_noise": Case(
        _either(hc.learn_noise, core.learn_noise),
        ("autocorrelation", "_mean.weights", "_variance.weights", "_ranks.weights"),
        2048,
    ),
    "gradient of the default": Case(_gradient, ("slopes",), 4096),
}
PARTS["studies"] = {
    "study of the mean": Case(_study({"test": "mean"}), _RATES, 32_768, simulated=True),
    "study of the other tests": Case(
        _study({"test": "variance"}, {"test": "rank"}, {"test": "regression"}), _RATES, simulated=True
    ),
    "study of segment": Case(_study({"test": "segment"}), (*_RATES, "exact_rate"), 4096, simulated=True),
    "study of monitor": Case(
        _study({"test": "monitor", "history": 0.5}), (*_RATES, "early_rate"), simulated=True
    ),
}
CASES = {name: case for part in PARTS.values() for name, case in part.items()}

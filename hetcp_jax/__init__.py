"""Change point tests for time series with autocorrelated noise and moving variance."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hetcp_jax import core, study
    from hetcp_jax.api.mean import mean_test
    from hetcp_jax.api.nonlinear import nonlinear_test
    from hetcp_jax.api.regression import regression_test
    from hetcp_jax.api.segment import segment
    from hetcp_jax.files import read_table
    from hetcp_jax.results.result import RegressionResult, Result
    from hetcp_jax.results.segmentation import Segmentation
    from hetcp_jax.study import run_study

__all__ = [
    "RegressionResult",
    "Result",
    "Segmentation",
    "core",
    "mean_test",
    "nonlinear_test",
    "read_table",
    "regression_test",
    "run_study",
    "segment",
    "study",
]

# Names load on first use, so that `hetcp --help` does not wait for JAX.
_HOMES = {
    "RegressionResult": "results.result",
    "Result": "results.result",
    "Segmentation": "results.segmentation",
    "mean_test": "api.mean",
    "nonlinear_test": "api.nonlinear",
    "read_table": "files",
    "regression_test": "api.regression",
    "run_study": "study",
    "segment": "api.segment",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

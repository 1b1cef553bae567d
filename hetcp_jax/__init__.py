"""Change point tests for time series with autocorrelated noise and moving variance."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hetcp_jax import core, study
    from hetcp_jax.api.intervention import intervention_test
    from hetcp_jax.api.joint import joint_segment, joint_test
    from hetcp_jax.api.learning import learn_noise
    from hetcp_jax.api.mean import mean_test
    from hetcp_jax.api.monitor import Monitor, monitor
    from hetcp_jax.api.nonlinear import nonlinear_test
    from hetcp_jax.api.regression import regression_segment, regression_test
    from hetcp_jax.api.segment import segment
    from hetcp_jax.api.transformed import rank_test, variance_test
    from hetcp_jax.core.noise.learnt import LearntNoise
    from hetcp_jax.files import read_table
    from hetcp_jax.results.intervention import InterventionResult
    from hetcp_jax.results.joint import JointResult, JointSegmentation
    from hetcp_jax.results.monitoring import Monitoring
    from hetcp_jax.results.regimes import RegressionSegmentation
    from hetcp_jax.results.regression import RegressionResult
    from hetcp_jax.results.result import Result
    from hetcp_jax.results.segmentation import Segmentation
    from hetcp_jax.results.transformed import RankResult, VarianceResult
    from hetcp_jax.study import run_study

__version__ = "0.3.0"

__all__ = [
    "InterventionResult",
    "JointResult",
    "JointSegmentation",
    "LearntNoise",
    "Monitor",
    "Monitoring",
    "RankResult",
    "RegressionResult",
    "RegressionSegmentation",
    "Result",
    "Segmentation",
    "VarianceResult",
    "core",
    "intervention_test",
    "joint_segment",
    "joint_test",
    "learn_noise",
    "mean_test",
    "monitor",
    "nonlinear_test",
    "rank_test",
    "read_table",
    "regression_segment",
    "regression_test",
    "run_study",
    "segment",
    "study",
    "variance_test",
]

# Names load on first use, so that `hetcp --help` does not wait for JAX.
_HOMES = {
    "InterventionResult": "results.intervention",
    "JointResult": "results.joint",
    "JointSegmentation": "results.joint",
    "LearntNoise": "core.noise.learnt",
    "Monitor": "api.monitor",
    "Monitoring": "results.monitoring",
    "RankResult": "results.transformed",
    "RegressionResult": "results.regression",
    "RegressionSegmentation": "results.regimes",
    "Result": "results.result",
    "Segmentation": "results.segmentation",
    "VarianceResult": "results.transformed",
    "intervention_test": "api.intervention",
    "joint_segment": "api.joint",
    "joint_test": "api.joint",
    "learn_noise": "api.learning",
    "mean_test": "api.mean",
    "monitor": "api.monitor",
    "nonlinear_test": "api.nonlinear",
    "rank_test": "api.transformed",
    "read_table": "files",
    "regression_segment": "api.regression",
    "regression_test": "api.regression",
    "run_study": "study",
    "segment": "api.segment",
    "variance_test": "api.transformed",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

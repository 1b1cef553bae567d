"""Change point tests for time series with autocorrelated noise and moving variance."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hetcp_jax import core, study
    from hetcp_jax.core.noise.learnt import LearntNoise
    from hetcp_jax.files.table import read_table
    from hetcp_jax.questions.intervention import InterventionResult, intervention_test
    from hetcp_jax.questions.joint import JointResult, JointSegmentation, joint_segment, joint_test
    from hetcp_jax.questions.learning import learn_noise
    from hetcp_jax.questions.mean import Result, mean_test
    from hetcp_jax.questions.monitor import Monitor, Monitoring, monitor
    from hetcp_jax.questions.regimes import RegressionSegmentation, regression_segment
    from hetcp_jax.questions.regression import RegressionResult, nonlinear_test, regression_test
    from hetcp_jax.questions.segment import Segmentation, segment
    from hetcp_jax.questions.transformed import RankResult, VarianceResult, rank_test, variance_test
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
    "questions.mean": "Result mean_test",
    "questions.transformed": "RankResult VarianceResult rank_test variance_test",
    "questions.regression": "RegressionResult nonlinear_test regression_test",
    "questions.regimes": "RegressionSegmentation regression_segment",
    "questions.segment": "Segmentation segment",
    "questions.intervention": "InterventionResult intervention_test",
    "questions.joint": "JointResult JointSegmentation joint_segment joint_test",
    "questions.learning": "learn_noise",
    "questions.monitor": "Monitor Monitoring monitor",
    "core.noise.learnt": "LearntNoise",
    "files.table": "read_table",
    "study": "run_study",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

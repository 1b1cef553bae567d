"""The mathematics of one series or panel: pure functions that work under `jit`, `vmap` and `grad`."""

from hetcp_jax.core.changes.dating import Change, locate_change
from hetcp_jax.core.diagnostics import noise_model
from hetcp_jax.core.intervention import Effect, intervention_test
from hetcp_jax.core.joint import JointChanges, joint_segment, joint_test
from hetcp_jax.core.laws.basis import kernel_eigenvalues, kernel_matrix, projected_kernel
from hetcp_jax.core.laws.chi2 import (
    weighted_chi2_logsf,
    weighted_chi2_sample,
    weighted_chi2_sf,
)
from hetcp_jax.core.laws.quantiles import weighted_chi2_isf, weighted_chi2_quantile
from hetcp_jax.core.learning import learn_noise
from hetcp_jax.core.mean import mean_test, rank_test, variance_test
from hetcp_jax.core.monitoring.state import MonitorState
from hetcp_jax.core.monitoring.stream import monitor_init, monitor_update
from hetcp_jax.core.noise.estimate import partial_variances, variance_increments
from hetcp_jax.core.noise.local import local_variance
from hetcp_jax.core.noise.model import NoiseModel
from hetcp_jax.core.partial_sums import center, cusum, statistic, tied_down_cusum
from hetcp_jax.core.pipeline import CoreResult
from hetcp_jax.core.rates import smooth_rejection_rate
from hetcp_jax.core.regression import nonlinear_test, regression_test
from hetcp_jax.core.regression_segmentation import RegressionSegments, regression_segment
from hetcp_jax.core.segmentation import Segments, segment
from hetcp_jax.core.status import Status

__all__ = [
    "Change",
    "CoreResult",
    "Effect",
    "JointChanges",
    "MonitorState",
    "RegressionSegments",
    "Segments",
    "NoiseModel",
    "Status",
    "center",
    "cusum",
    "intervention_test",
    "joint_segment",
    "joint_test",
    "kernel_eigenvalues",
    "kernel_matrix",
    "learn_noise",
    "local_variance",
    "locate_change",
    "mean_test",
    "monitor_init",
    "monitor_update",
    "noise_model",
    "nonlinear_test",
    "partial_variances",
    "projected_kernel",
    "rank_test",
    "regression_segment",
    "regression_test",
    "segment",
    "smooth_rejection_rate",
    "statistic",
    "tied_down_cusum",
    "variance_increments",
    "variance_test",
    "weighted_chi2_isf",
    "weighted_chi2_logsf",
    "weighted_chi2_quantile",
    "weighted_chi2_sample",
    "weighted_chi2_sf",
]

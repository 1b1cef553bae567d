"""The null models, each as two halves: standardise rows in NumPy, and fit one row in JAX."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from jax import Array

from hetcp_jax.core.models.fit import ROUNDING_ERRORS, Fit
from hetcp_jax.core.models.linear import fit_linear
from hetcp_jax.core.models.mean import fit_mean
from hetcp_jax.core.models.nonlinear import fit_nonlinear


class Standardized(NamedTuple):
    """Rows ready to be cast, and the way back: y = values * scale + offset."""

    inputs: dict[str, np.ndarray]
    offset: np.ndarray
    scale: np.ndarray
    param_scale: np.ndarray | None = None


class Model(Protocol):
    """Hashable, because it selects a compiled program."""

    def __hash__(self) -> int: ...

    def standardize(self, y: np.ndarray, X: np.ndarray | None, nobs: np.ndarray) -> Standardized: ...

    def fit(self, inputs: dict[str, Array], n: Array, start: Any) -> Fit: ...


def _standardize(x: np.ndarray, nobs: np.ndarray, centre: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bring (rows, time, ...) to order one along time, in place. Padding must repeat a row's first value.

    A row that is constant to rounding becomes exactly constant; one with NaN or infinity keeps them.
    """
    high, low = x.max(1, keepdims=True), x.min(1, keepdims=True)
    size, spread = np.maximum(high, -low), high / 2 - low / 2
    constant = spread <= ROUNDING_ERRORS / 2 * np.finfo(x.dtype).eps * size
    usable = np.isfinite(size)
    scale = spread if centre else size
    scale = np.where(usable & (scale > 0), scale, 1)
    offset = np.zeros_like(scale)
    if centre:
        counts = nobs.reshape(-1, *[1] * (x.ndim - 1))
        offset = (x.sum(1, keepdims=True) - (x.shape[1] - counts) * x[:, :1]) / counts
        # The sum overflows for values near the largest float; the midrange cannot.
        offset = np.where(usable, np.where(np.isfinite(offset), offset, high - spread), 0)
        x -= offset
    x /= scale
    if (constant & usable).any():
        np.copyto(x, x[:, :1].copy(), where=constant & usable)
    return x, offset[:, 0], scale[:, 0]


@dataclass(frozen=True)
class MeanModel:
    def standardize(self, y: np.ndarray, X: np.ndarray | None, nobs: np.ndarray) -> Standardized:
        y, offset, scale = _standardize(y, nobs, True)
        return Standardized({"y": y}, offset, scale)

    def fit(self, inputs: dict[str, Array], n: Array, start: Any) -> Fit:
        return fit_mean(inputs["y"], n)


@dataclass(frozen=True)
class LinearModel:
    intercept: bool
    scores: bool

    def standardize(self, y: np.ndarray, X: np.ndarray | None, nobs: np.ndarray) -> Standardized:
        assert X is not None
        y, offset, scale = _standardize(y, nobs, self.intercept)
        X, offsets, scales = _standardize(X, nobs, self.intercept)
        origin = np.column_stack([offset / scale, offsets / scales])
        scales = np.column_stack([np.ones_like(scale), scales]) if self.intercept else scales
        return Standardized({"y": y, "X": X, "origin": origin}, offset, scale, scale[:, None] / scales)

    def fit(self, inputs: dict[str, Array], n: Array, start: Any) -> Fit:
        return fit_linear(inputs["y"], inputs["X"], n, self.intercept, self.scores, inputs["origin"])


@dataclass(frozen=True)
class NonlinearModel:
    function: Callable[[Any, Any], Any]
    scores: bool
    max_steps: int

    def standardize(self, y: np.ndarray, X: np.ndarray | None, nobs: np.ndarray) -> Standardized:
        """The user's function fixes the units, so nothing can be rescaled."""
        assert X is not None
        return Standardized({"y": y, "X": X}, np.zeros(len(y)), np.ones(len(y)))

    def fit(self, inputs: dict[str, Array], n: Array, start: Any) -> Fit:
        params0, bounds = start
        y, X = inputs["y"], inputs["X"]
        return fit_nonlinear(self.function, y, X, params0, bounds, n, self.scores, self.max_steps)

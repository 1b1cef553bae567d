"""The terms of a linear model."""

from typing import Any, NamedTuple

import numpy as np

from hetcp_jax.core.numerics.linalg import negligible
from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.matching import matched
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.runtime.batches import Arrays


def _constant_column(X: np.ndarray) -> tuple[int, float] | None:
    """The position and value of the first column that is the same non-zero number everywhere."""
    if X.size == 0:
        return None
    high, low = np.fmax.reduce(X, (0, 1)), np.fmin.reduce(X, (0, 1))
    found = np.flatnonzero((high == low) & (high != 0) & np.isfinite(high) & ~np.isnan(X).any((0, 1)))
    return (int(found[0]), float(high[found[0]])) if found.size else None


class Terms(NamedTuple):
    """The fit has the intercept first. A constant column of the user's serves as it, in its own place."""

    columns: np.ndarray  # (1 or series, time, regressors), without a constant
    intercept: bool
    names: tuple[str, ...]  # of the coefficients, as they are shown
    varying: tuple[str, ...]  # of the `columns`
    order: np.ndarray  # where each of the `names` stands in the fit
    factors: np.ndarray  # what its coefficient there is divided by
    batch: Batch  # the response

    @classmethod
    def of(cls, X: Any, batch: Batch, intercept: bool) -> "Terms":
        none = np.empty((1, batch.lengths.max(), 0)), None, batch
        columns, given, batch = none if X is None else matched(X, batch)
        columns = columns[..., None] if columns.ndim == 2 else columns
        if columns.ndim != 3:
            raise ValueError(
                f"X must have a row per value and a column per regressor, not shape {np.shape(X)}"
            )
        names = tuple(given or (f"x{j + 1}" for j in range(columns.shape[-1])))
        if constant := _constant_column(columns.astype(np.float64, copy=False)):
            at, value = constant
            order, factors = (
                np.insert(np.arange(1, len(names)), at, 0),
                np.insert(np.ones(len(names) - 1), at, value),
            )
            return cls(
                np.delete(columns, at, -1), True, names, names[:at] + names[at + 1 :], order, factors, batch
            )
        shown = ("intercept",) * bool(intercept) + names
        if not shown:
            raise ValueError("the model has no parameters: X has no columns and intercept is False")
        return cls(columns, bool(intercept), shown, names, np.arange(len(shown)), np.ones(len(shown)), batch)

    def observations(self, nan_policy: str, more: int = 0) -> Observations:
        """For a model with so many `more` parameters. Shared regressors that are collinear are refused."""
        scaling: Any = "centre" if self.intercept else "scale"
        data = Observations(self.batch, nan_policy, self.columns, len(self.names) + more, scaling)
        self.check_rank(data, {})
        return data

    def in_units(self, out: Arrays, name: str) -> np.ndarray:
        """An output of the shape (series, coefficients, ...), in the user's units and order."""
        scales = np.column_stack([np.ones((len(out[name]), int(self.intercept))), out["X_scale"]])
        with np.errstate(all="ignore"):
            units = (out["scale"][:, None] / scales)[:, self.order] / self.factors
            return (out[name][:, self.order].T * units.T).T

    def check_rank(self, data: Observations, added: dict[str, np.ndarray]) -> None:
        """Name the first column of a shared X that depends on those before it, or on the `added` ones."""
        if len(self.columns) > 1 or not self.varying:
            return
        X = np.column_stack([*added.values(), self.columns[0].astype(np.float64)])
        X = X[np.isfinite(X).all(1) & (data.read(np.arange(1))[2][0] if data.batch.count == 1 else True)]
        if len(X) < data.least_nobs:
            return
        X = X - X[0] if self.intercept else X
        X = X / np.maximum(np.abs(X).max(0), np.finfo(float).tiny)
        X = X - X.mean(0) if self.intercept else X
        left = np.abs(np.diag(np.linalg.qr(X, "r")))
        dependent = (left <= negligible(np.dtype(float)) * np.linalg.norm(X, axis=0))[len(added) :]
        if dependent.any():
            others = ", ".join(["the intercept"] * self.intercept + list(added))
            raise ValueError(
                f"the regressors are collinear: column {self.varying[dependent.argmax()]!r} is a combination "
                f"of {others}{' and ' * bool(others)}the columns before it; drop it"
            )


def single_step(column: np.ndarray) -> int | None:
    """Where a regressor steps, if it has one value before that and another from there on."""
    present = np.flatnonzero(~np.isnan(column))
    moves = np.flatnonzero(column[present[1:]] != column[present[:-1]])
    return int(present[moves[0] + 1]) if len(moves) == 1 else None

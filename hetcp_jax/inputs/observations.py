"""A batch as the core sees it: without its gaps, padded, and of order one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from hetcp_jax.inputs.scaling import standardize
from hetcp_jax.inputs.series import Batch
from hetcp_jax.options import MIN_NOBS, NAN_POLICIES, choose
from hetcp_jax.runtime.batches import Arrays

# Values read at a time when counting gaps.
_CENSUS_VALUES = 2**17


@dataclass(frozen=True, eq=False)
class Observations:
    """The values of a batch that count, with any regressors: a `Source` for `run_batch`."""

    batch: Batch
    nan_policy: str = "omit"
    X: np.ndarray | None = None  # (1 or count, time, ...)
    parameters: int = 1  # of the null model
    scaling: Literal["centre", "scale", "none"] = "centre"  # centring also scales

    def __post_init__(self) -> None:
        object.__setattr__(self, "nan_policy", choose("nan_policy", self.nan_policy, NAN_POLICIES))

    @property
    def least_nobs(self) -> int:
        return MIN_NOBS + self.parameters - 1

    def read(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """(y, X, which times are tested) for these rows, as new arrays."""
        y = self.batch.rows(rows)
        X = None if self.X is None else self.X[rows % len(self.X), : y.shape[1]].astype(np.float64)
        if self.nan_policy == "propagate":
            return y, X, np.arange(y.shape[1]) < self.lengths[rows, None]
        present = y == y
        return y, X, present if X is None else present & ~np.isnan(X).any(tuple(range(2, X.ndim)))

    @cached_property
    def lengths(self) -> np.ndarray:
        return self.batch.lengths

    def take_census(self) -> tuple[np.ndarray, np.ndarray]:
        """The number of values to test in each series, and a checksum of it if the data is borrowed."""
        count, longest = self.batch.count, int(self.lengths.max())
        nobs, checksums = np.zeros(count, np.int64), np.zeros(count, np.uint64)
        step = max(_CENSUS_VALUES // max(longest, 1), 1)
        mixer = np.arange(1, 2 * longest * self.batch.borrowed, 2, dtype=np.uint64)
        for start in range(0, count, step):
            rows = np.arange(start, min(start + step, count))
            y, _, present = self.read(rows)
            nobs[rows] = y.shape[1] if present.all() else present.sum(1)
            if self.batch.borrowed:
                bits = y.view(np.uint64)
                checksums[rows] = np.einsum("ij,j->i", bits ^ (bits >> 32), mixer)
        return nobs, checksums

    @cached_property
    def census(self) -> tuple[np.ndarray, np.ndarray]:
        return self.take_census()

    @property
    def nobs(self) -> np.ndarray:
        return self.census[0]

    def check_unchanged(self) -> None:
        if self.batch.borrowed and not np.array_equal(self.take_census()[1], self.census[1]):
            raise RuntimeError(
                "the input array was modified after the test, and is too large to have been copied; "
                "read dates and critical values before changing it, or test a copy"
            )

    def series(self, row: int) -> np.ndarray:
        """The values of one series, with NaN where a time was dropped."""
        self.check_unchanged()
        y, _, present = self.read(np.array([row]))
        return np.where(present, y, np.nan)[0]

    def _packed(
        self, rows: np.ndarray, width: int
    ) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
        """The rows' values, moved to the front and padded with each row's first; and where they were."""
        y, X, present = self.read(rows)
        if y.shape[1] == width and present.all():
            return y, X, None
        if y.shape[1] == 0:
            return np.zeros((len(y), width)), X, None
        order = np.argsort(~present, axis=1, kind="stable")[:, :width]
        order = np.pad(order, ((0, 0), (0, width - order.shape[1])))
        order = np.where(np.arange(width) < present.sum(1, keepdims=True), order, order[:, :1])
        each = np.arange(len(y))[:, None]
        return y[each, order], None if X is None else X[each, order], order

    def load(self, rows: np.ndarray, width: int) -> tuple[Arrays, Callable[[Arrays], Arrays]]:
        """The inputs "y", and with regressors "X" and "origin", and what completes the outputs.

        The outputs gain "offset" and "scale", with values = y * scale + offset, and likewise "X_scale".
        Those whose names end in "positions" are counted in the input with its gaps, unless negative.
        """
        y, X, order = self._packed(rows, width)
        inputs, units = {"y": y}, {"offset": np.zeros(len(y)), "scale": np.ones(len(y))}
        if X is not None:
            inputs["X"] = X
        if self.scaling != "none":
            nobs, centre = self.nobs[rows], self.scaling == "centre"
            inputs["y"], units["offset"], units["scale"] = standardize(y, nobs, centre)
            if X is not None:
                inputs["X"], offsets, units["X_scale"] = standardize(X, nobs, centre)
                inputs["origin"] = np.column_stack(
                    [units["offset"] / units["scale"], offsets / units["X_scale"]]
                )

        def with_gaps(name: str, values: np.ndarray) -> np.ndarray:
            if order is None or not name.endswith("positions"):
                return values
            taken = np.take_along_axis(order, values.reshape(len(y), -1).clip(0, width - 1), 1)
            return np.where(values < 0, values, taken.reshape(values.shape))

        return inputs, lambda out: {name: with_gaps(name, values) for name, values in out.items()} | units

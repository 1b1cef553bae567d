"""A batch as the core sees it: without its gaps, padded, and of order one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeVar

import jax
import numpy as np

from hetcp_jax.core.models.factors import LEAST_FACTOR
from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.preparation import (
    DevicePreparation,
    in_front,
    is_present,
    kept_positions,
    kept_times,
    pack,
    prepare,
)
from hetcp_jax.inputs.sheets import Sheet, product
from hetcp_jax.options import MIN_NOBS, NAN_POLICIES, choose
from hetcp_jax.runtime.batches import Arrays
from hetcp_jax.runtime.devices import Hardware, core_count, map_in_threads
from hetcp_jax.runtime.programs import executable

T = TypeVar("T")

# Values that the host reads at a time.
_BLOCK_VALUES = 2**17


def _count_gaps(x: jax.Array) -> jax.Array:
    with jax.enable_x64(True):
        return (x != x).sum(-1, dtype=np.int32)


@dataclass(frozen=True, eq=False)
class Observations:
    """The values of a batch that count, with any regressors: a `Source` for `run_batch`."""

    batch: Batch
    nan_policy: str = "omit"
    X: np.ndarray | None = None  # (1 or count, time, ...)
    parameters: int = 1  # of the null model
    scaling: Literal["centre", "scale", "none"] = "centre"  # centring also scales
    season_df: np.ndarray | None = None  # for each series, the degrees of freedom of a season that is gone
    original: "Observations | None" = None  # what `batch` is a patch of
    shortest: int = MIN_NOBS  # the fewest values that the question takes for one parameter
    holidays: Sheet | None = None  # false on them
    kept: tuple[
        Sheet, ...
    ] = ()  # false for the values that count as gaps: holidays, and those without weight
    weights: tuple[Sheet, ...] = ()  # their product is the known inverse variances
    factors: tuple[Sheet, ...] = ()  # and here what the user's values were divided by

    def __post_init__(self) -> None:
        object.__setattr__(self, "nan_policy", choose("nan_policy", self.nan_policy, NAN_POLICIES))

    @property
    def least_nobs(self) -> int:
        return self.shortest + self.parameters - 1

    def read(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """(y, X, which times are tested) for these rows. y is for reading only."""
        y = self.batch.view(rows)
        X = None if self.X is None else self.X[rows % len(self.X), : y.shape[1]].astype(np.float64)
        present = (
            in_front(self.lengths[rows], y.shape[1]) if self.nan_policy == "propagate" else is_present(y, X)
        )
        return y, X, present & product(self.kept, rows, y.shape[1], bool) if self.kept else present

    @cached_property
    def lengths(self) -> np.ndarray:
        return self.batch.lengths

    @cached_property
    def nholidays(self) -> np.ndarray:
        if self.holidays is None:
            return np.zeros(self.batch.count, np.int64)
        return (~self.holidays.values).sum(1)[self.holidays.places]

    @property
    def given(self) -> "Observations":
        """As the user gave them, with their season."""
        return self if self.original is None else self.original.given

    def over_blocks(self, function: Callable[[np.ndarray], T]) -> list[T]:
        """`function` of all rows in order, a few at a time and on every core."""
        count, step = self.batch.count, max(_BLOCK_VALUES // max(int(self.lengths.max()), 1), 1)
        blocks = np.split(np.arange(count), range(step, count, step))
        return list(map_in_threads(function, blocks, core_count()))

    def take_census(self) -> tuple[np.ndarray, np.ndarray]:
        """The number of values to test in each series, and a checksum of it if the data is borrowed."""
        count, longest, data = self.batch.count, int(self.lengths.max()), self.batch.data
        if isinstance(data, jax.Array) and self.X is None and not self.kept:
            gaps = 0 if self.nan_policy == "propagate" else np.asarray(_count_gaps(data)).ravel()
            return self.lengths.astype(np.int64) - gaps, np.zeros(count, np.uint64)
        mixer = np.arange(1, 2 * longest * self.batch.borrowed, 2, dtype=np.uint64)

        def block(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            y, _, present = self.read(rows)
            nobs = np.full(len(y), y.shape[1]) if present.all() else present.sum(1)
            if not self.batch.borrowed:
                return nobs, np.zeros(len(y), np.uint64)
            bits = y.view(np.uint64) >> 32
            bits ^= y.view(np.uint64)  # or two changes of sign would cancel
            return nobs, np.einsum("ij,j->i", bits, mixer)

        nobs, checksums = zip(*self.over_blocks(block), strict=True)
        return np.concatenate(nobs), np.concatenate(checksums)

    @cached_property
    def census(self) -> tuple[np.ndarray, np.ndarray]:
        original = self.original
        return original.census if original is not None and original.kept is self.kept else self.take_census()

    @property
    def nobs(self) -> np.ndarray:
        return self.census[0]

    def check_unchanged(self) -> None:
        if self.original is not None:
            self.original.check_unchanged()
        elif self.batch.borrowed and not np.array_equal(self.take_census()[1], self.census[1]):
            raise RuntimeError(
                "the input array was modified after the test, and is too large to have been copied; "
                "read dates and critical values before changing it, or test a copy"
            )

    def values(self, rows: np.ndarray) -> np.ndarray:
        """These rows, with NaN where a time was dropped."""
        y, _, present = self.read(rows)
        return np.where(present, y, np.nan)

    def series(self, row: int) -> np.ndarray:
        """The same for one, after checking that the user has not changed it."""
        self.check_unchanged()
        return self.values(np.array([row]))[0]

    def with_gaps(self, packed: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The first values of each row of `packed` at the times that count, and NaN at the others."""
        present = self.read(rows)[2]
        values = np.full(present.shape, np.nan)
        values[present] = packed[in_front(self.nobs[rows], packed.shape[1])]
        return values

    def less(self, rows: np.ndarray, seasonal: np.ndarray) -> np.ndarray:
        """These rows, with the first values of `seasonal` taken from those that count."""
        values, _, present = self.read(rows)
        if present.all():
            return values - seasonal[:, : values.shape[1]]
        values = values.copy()
        values[present] -= seasonal[in_front(self.nobs[rows], seasonal.shape[1])]
        return values

    def patched(self, patch: Sheet, season_df: np.ndarray | float = 0.0) -> "Observations":
        """With other values in some rows, which have lost so many degrees of freedom. No other is copied."""
        batch = replace(self.batch, patches=(*self.batch.patches, patch))
        before = np.zeros(batch.count) if self.season_df is None else self.season_df
        return replace(self, batch=batch, season_df=before + season_df, original=self)

    def divided(self, patch: Sheet, factors: np.ndarray, season_df: np.ndarray) -> "Observations":
        """The same with values that were also divided by `factors`. Those on which that failed are gaps."""
        data, idle = self.patched(patch, season_df), np.isnan(patch.values) & (factors < LEAST_FACTOR)
        kept = (*self.kept, patch._replace(values=~idle)) if idle.any() else self.kept
        return replace(data, kept=kept, factors=(*self.factors, patch._replace(values=factors)))

    def without_factors(self) -> "Observations":
        return replace(self, factors=())

    def restored(self, rows: np.ndarray, fit: np.ndarray) -> np.ndarray:
        """A fit to these rows as one to the `given` values. It meets those that had to be left out."""
        if self.original is None:
            return fit
        given, own = self.given.values(rows), self.values(rows)
        distances = product(self.factors, rows, own.shape[1]) * (own - fit)
        return np.where(np.isnan(own), given, given - distances)

    def subset(self, rows: np.ndarray) -> "Observations":
        """A copy of these rows, without regressors."""
        sheets: dict[str, Any] = {
            name: tuple(sheet.subset(rows) for sheet in getattr(self, name)) for name in ("kept", "weights")
        }
        return Observations(
            self.batch.subset(rows), self.nan_policy, shortest=self.shortest, scaling=self.scaling, **sheets
        )

    def only(self, row: int) -> "Observations":
        """One series, with all that was done to it."""
        rows = np.array([row])
        sheets: dict[str, Any] = {
            name: tuple(sheet.subset(rows) for sheet in getattr(self, name))
            for name in ("kept", "weights", "factors")
        }
        return replace(
            self,
            batch=self.batch.only(row),
            X=None if self.X is None else self.X[rows % len(self.X), : self.lengths[row]],
            season_df=None if self.season_df is None else self.season_df[rows],
            original=self.original and self.original.only(row),
            holidays=self.holidays and self.holidays.subset(rows),
            **sheets,
        )

    def with_values(self, packed: np.ndarray) -> "Observations":
        """The same labels and gaps, with the first values of each row of `packed` for those that count."""
        batch = self.batch
        values = packed[:, : self.lengths.max()]
        if self.nobs.min() < self.lengths.max():
            values = self.with_gaps(packed, np.arange(batch.count))
        data: Any = values.reshape(*batch.shape, -1)
        if isinstance(batch.data, list):
            data = [row[:length] for row, length in zip(values, self.lengths, strict=True)]
        batch = replace(batch, data=data, borrowed=False, patches=())
        return Observations(
            batch, self.nan_policy, season_df=self.season_df, holidays=self.holidays, kept=self.kept
        )

    def _prepared(self, rows: np.ndarray, width: int, hardware: Hardware | None) -> tuple[Any, Any, Any]:
        """The inputs, the units, and which times were kept, or None if all were."""
        nobs, longest = self.nobs[rows], int(self.lengths[rows].max())
        complete = bool(longest == width and (nobs == width).all())
        if longest == 0:
            X = None if self.X is None else np.zeros((len(rows), width, *self.X.shape[2:]))
            return *prepare(np.zeros((len(rows), width)), X, None, nobs, width, self.scaling), None
        if hardware is None and complete and self.X is None:
            return *prepare(self.batch.view(rows), None, None, nobs, width, self.scaling), None
        if hardware is None:
            y, X, present = self.read(rows)
            kept = None if complete else present
            return *prepare(y, X, kept, nobs, width, self.scaling), kept
        y = self.batch.stored_rows(rows)
        if isinstance(self.batch.data, list):  # so that all chunks have one shape
            y = np.pad(y, ((0, 0), (0, -longest % width)), constant_values=np.nan)
        own_X = shared_X = None
        if self.X is not None:
            X = (self.X if len(self.X) == 1 else self.X[rows])[:, : y.shape[1]]
            X = np.pad(X, [(0, 0), (0, y.shape[1] - X.shape[1])] + [(0, 0)] * (X.ndim - 2))
            own_X, shared_X = (None, X) if len(self.X) == 1 else (X, None)
        split = jax.device_put((y, own_X, nobs), hardware.sharding(split=True))
        function = DevicePreparation(width, self.scaling, self.nan_policy != "propagate", complete)
        return executable(function, split, shared_X, hardware, quick=False).run(split, shared_X)

    def load(
        self, rows: np.ndarray, width: int, hardware: Hardware | None = None, times: np.ndarray | None = None
    ) -> tuple[Arrays, Callable[[Arrays], Arrays]]:
        """The inputs "y" and "season_df", with regressors "X" and "origin", and what completes the outputs.

        The outputs gain "offset" and "scale", with values = y * scale + offset, and likewise "X_scale".
        Those whose names end in "positions" are counted in the input with its gaps, unless negative.
        The inputs have "offset" and "scale" too, and any "weights" and "factors" of the values.
        Given `hardware`, the inputs are prepared on it and stay there. Given the `times` of all rows or of
        each, with the gaps, the input "times" has those of the values, counted from the first.
        """
        hardware = None if self.kept or self.weights or self.factors else hardware
        inputs, units, present = self._prepared(rows, width, hardware)
        inputs |= {name: units[name] for name in ("offset", "scale")}
        for name, sheets in {"weights": self.weights, "factors": self.factors}.items():
            if sheets:
                values = product(sheets, rows, width if present is None else present.shape[1])
                inputs[name] = values if present is None else pack(values, present, self.nobs[rows], width)
        inputs["season_df"] = np.zeros(len(rows)) if self.season_df is None else self.season_df[rows]
        if times is not None:
            inputs["times"] = kept_times(times, present, self.nobs[rows], width, hardware)

        def with_gaps(name: str, values: np.ndarray) -> np.ndarray:
            if present is None or not name.endswith("positions"):
                return values
            order, wanted = kept_positions(present, width), values.reshape(len(rows), -1).clip(0, width - 1)
            taken = np.asarray(order[np.arange(len(rows))[:, None], wanted])
            return np.where(values < 0, values, taken.reshape(values.shape))

        def complete(out: Arrays) -> Arrays:
            return {name: with_gaps(name, values) for name, values in out.items()} | jax.device_get(units)

        return inputs, complete

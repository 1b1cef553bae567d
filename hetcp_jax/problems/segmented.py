"""What was found in each series of a batch, in the user's units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from hetcp_jax.core.changes.reach import reach
from hetcp_jax.inputs.failures import STATUS_NAMES
from hetcp_jax.options import MinChange, goes
from hetcp_jax.problems import diagnostics
from hetcp_jax.problems.segmenting import CURVES, SegmentProblem
from hetcp_jax.runtime.batches import Arrays
from hetcp_jax.times.cadence import Clock


class Curves(NamedTuple):
    """Over the whole input, with NaN in its gaps."""

    values: np.ndarray
    level: np.ndarray
    seasonal: np.ndarray


@dataclass(frozen=True, eq=False)
class Row:
    """One series. Its arrays are empty if it could not be segmented.

    Changes that are too small are left out, and the segments around them joined. `whole` has them all.
    """

    problem: SegmentProblem
    out: Arrays
    number: int
    evaluated: tuple[Arrays, int] | None = None  # outputs that hold the curves, and the place of this row

    @cached_property
    def whole(self) -> "Row":
        least = self.problem.min_change
        return replace(self, problem=replace(self.problem, min_change=MinChange())) if any(least) else self

    @cached_property
    def kept(self) -> np.ndarray:
        """The numbers of the changes, among those of the `whole`."""
        whole, least, count = self.whole, self.problem.min_change, self.out["nchanges"][self.number]
        if whole is self or count <= 0:
            return np.arange(count)
        times = self.problem.clocks.times(self.number)[: len(self.labels)] / self.clock.slope_unit[1]
        jumps, edges = whole.sizes * (whole.kinds == "step"), times[np.r_[0, whole.indices, -1]]
        sizes = reach(jumps, whole.slopes, edges, whole.season_sizes)
        least_sizes = least.amount + least.share * np.abs(whole.sides[:, 0])
        return np.flatnonzero(sizes >= least_sizes + np.where(whole.sizes < 0, least.fall, 0))

    def _of_changes(self, name: str) -> np.ndarray:
        return self.out[name][self.number, self.kept]

    @property
    def status(self) -> str:
        return STATUS_NAMES[self.out["status"][self.number]]

    @property
    def pvalue(self) -> float:
        return float(self.out["pvalue"][self.number])

    @property
    def count(self) -> int:
        return len(self.kept) if self.status == "ok" else -1

    @property
    def nobs(self) -> int:
        return int(self.problem.clocks.data.nobs[self.number])

    @property
    def labels(self) -> pd.Index:
        return self.problem.clocks.data.batch.labels(self.number)

    @property
    def clock(self) -> Clock:
        return self.problem.clocks.clock(self.number)

    @property
    def indices(self) -> np.ndarray:
        return self._of_changes("positions").astype(np.int64)

    @property
    def intervals(self) -> np.ndarray:
        return self._of_changes("interval_positions").astype(np.int64)

    @property
    def kinds(self) -> np.ndarray:
        return np.select([self._of_changes("is_step"), self.season_sizes > 0], ["step", "season"], "slope")

    @property
    def season_sizes(self) -> np.ndarray:
        """For each change, the root mean square of the difference between its two seasons."""
        return self._of_changes("season_sizes") * self.out["scale"][self.number]

    @property
    def outliers(self) -> np.ndarray:
        return self.out["outlier_positions"][self.number, : self.out["noutliers"][self.number]].astype(
            np.int64
        )

    @property
    def periods(self) -> np.ndarray:
        periods = self.out["periods"][self.number]
        return periods[periods > 0]

    def _slopes(self, segments: np.ndarray) -> np.ndarray:
        return self.out["slopes"][self.number, segments] * (
            self.out["scale"][self.number] * self.clock.slope_unit[1]
        )

    @property
    def slopes(self) -> np.ndarray:
        """At the start of each segment."""
        return self._slopes(np.append(0, self.kept + 1)[: self.count + 1])

    @property
    def slope_sides(self) -> np.ndarray:
        """Rows of (before, after)."""
        return self._slopes(self.kept[:, None] + np.arange(2))

    @property
    def resampling(self) -> tuple[str, int] | None:
        return diagnostics.how_resampled(self.out["resampling"][self.number])

    @property
    def suits_logs(self) -> bool:
        return diagnostics.suits_logs(self.values)

    @property
    def wanders(self) -> bool:
        return bool(self.out["wanders"][self.number])

    @property
    def random_walk(self) -> bool:
        return bool(self.out["random_walk"][self.number])

    @cached_property
    def rank_shift(self) -> diagnostics.RankShift | None:
        """A step in the ranks where the mean has none. A trend moves them too, so it must fit them worse."""
        if self.problem.of != "mean" or self.whole.count or self.wanders:
            return None
        found = diagnostics.rank_shift(self.curves.values - self.curves.seasonal, self.problem.options.alpha)
        return None if found and found.line_fits_better and self.slopes.any() else found

    @property
    def sides(self) -> np.ndarray:
        """Rows of (before, after): the level at each change, or the standard deviation."""
        if self.problem.of == "variance":
            return np.column_stack([self.whole.sds[:-1], self.whole.sds[1:]])[self.kept]
        return self._of_changes("levels") * self.out["scale"][self.number] + self.out["offset"][self.number]

    @property
    def sizes(self) -> np.ndarray:
        """After less before: of `sides` for a step, and of the slope for a bend. Or else `season_sizes`."""
        moves = [np.diff(sides)[:, 0] for sides in (self.sides, self.slope_sides)]
        return np.select([self.kinds == "step", self.kinds == "slope"], moves, self.season_sizes)

    @property
    def values(self) -> np.ndarray:
        """With NaN in the gaps."""
        y, X, present = self.problem.clocks.data.read(np.array([self.number]))
        return (y if X is None else np.where(present, y, np.nan))[0]

    def labels_at(self, positions: np.ndarray) -> np.ndarray:
        return self.labels[positions.ravel()].to_numpy(object).reshape(positions.shape)

    def by_segment(self, values: np.ndarray) -> list[np.ndarray]:
        """The `values` of each segment that are not NaN."""
        return [part[part == part] for part in np.split(values, self.indices)] if self.count >= 0 else []

    @cached_property
    def means(self) -> np.ndarray:
        # Taken about the first value, a constant's mean is exact. Dividing first keeps the sum finite.
        return np.array(
            [part[0] + np.sum((part - part[0]) / len(part)) for part in self.by_segment(self.values)]
        )

    @cached_property
    def curves(self) -> Curves:
        out, place = self.evaluated or (self.problem.evaluate(np.array([self.number]), curves=True), 0)
        values = self.values
        level, seasonal, present = (
            np.full_like(values, np.nan),
            np.full_like(values, np.nan),
            values == values,
        )
        if self.count >= 0:
            for curve, name in zip((level, seasonal), CURVES, strict=True):
                curve[present] = out[name][place, : present.sum()] * out["scale"][place]
        return Curves(values, level + out["offset"][place], seasonal)

    @property
    def noise(self) -> np.ndarray:
        """What the fit leaves, with NaN for gaps and outliers."""
        noise = self.curves.values - self.curves.level - self.curves.seasonal
        noise[self.outliers] = np.nan
        return noise

    @cached_property
    def sds(self) -> np.ndarray:
        unit = self.out["scale"][self.number]  # a square may not fit a float
        return unit * np.array([np.sqrt(np.mean(part**2)) for part in self.by_segment(self.noise / unit)])

    @property
    def newest_outliers(self) -> np.ndarray:
        """Those of the last two values that stand out, if the very last does."""
        last = np.flatnonzero(~np.isnan(self.values))[-2:]
        flagged = np.isin(last, self.outliers)
        return last[flagged] if flagged[-1] else last[:0]


class Listed(NamedTuple):
    """A series in a report."""

    row: Row
    pvalue: float  # the one that decides, which may be adjusted
    direction: str

    @property
    def significant(self) -> bool:
        return self.pvalue <= self.row.problem.options.alpha

    @property
    def shown(self) -> list[int]:
        """The numbers of the changes that are reported."""
        if not self.significant or self.direction == "both":
            return list(range(self.row.count * self.significant))
        sizes = self.row.sizes * (self.row.kinds != "season")  # a season neither rises nor falls
        return [at for at, size in enumerate(sizes) if goes(self.direction, size)]

    @property
    def left_out(self) -> int:
        """How many go the other way, or no way."""
        return self.row.count * self.significant - len(self.shown)

    @property
    def nsmall(self) -> int:
        return (self.row.whole.count - self.row.count) * self.significant

"""The result of `segment`."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.plots.labels import shorten
from hetcp_jax.problems import multiplicity
from hetcp_jax.problems.segmented import Listed, Row
from hetcp_jax.problems.segmenting import SegmentProblem
from hetcp_jax.results import maps
from hetcp_jax.results.layout import Summary
from hetcp_jax.results.outcome import Outcome, about_noise
from hetcp_jax.results.segment_summary import segments_summary, segments_verdict
from hetcp_jax.results.types import Flags, Floats, Integers, Strings

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Segmentation(Outcome):
    """The changes of a series, in time order, and the segments between them.

    For a batch, each attribute but `alpha` is an array of the batch's shape, so that `change_indices[i]`
    holds the changes of series i. Where `status` is not "ok" there are neither changes nor segments.
    """

    alpha: float
    status: Strings
    _problem: SegmentProblem
    _out: dict[str, np.ndarray]
    _row: ClassVar[type[Row]] = Row

    @property
    def _data(self) -> Observations:
        return self._problem.clocks.data

    @cached_property
    def _rows(self) -> list[Row]:
        out, numbers = self._out, range(self._data.batch.count)
        return [self._row(self._problem, out, row, (out, row) if "level" in out else None) for row in numbers]

    @cached_property
    def _rows_with_curves(self) -> list[Row]:
        """A large batch keeps no curves until they are read."""
        if "level" in self._out:
            return self._rows
        self._data.check_unchanged()
        out = self._problem.evaluate(np.arange(len(self._rows)), curves=True)
        return [dataclasses.replace(row, evaluated=(out, row.number)) for row in self._rows]

    @property
    def _sized_rows(self) -> list[Row]:
        return self._rows_with_curves if self._problem.of == "variance" else self._rows

    def _shaped(self, values: Any) -> Any:
        return np.array(values).reshape(self._data.batch.shape)[()]

    def _each(self, read: Callable[[Row], np.ndarray], rows: list[Row] | None = None) -> Any:
        self._data.check_unchanged()
        arrays = (read(row).copy() for row in rows or self._rows)
        return self._shaped(np.fromiter(arrays, object, len(self._rows)))

    @property
    def pvalue(self) -> Floats:
        """For the null hypothesis of no change. Changes are found exactly if it is at most `alpha`."""
        return self._shaped(self._out["pvalue"])

    @property
    def nchanges(self) -> Integers:
        """The number of changes; -1 where `status` is not "ok"."""
        if any(self._problem.min_change):
            return self._shaped([row.count for row in self._sized_rows])
        return self._shaped(self._out["nchanges"].astype(np.int64))

    @property
    def nsmall(self) -> Integers:
        """The number of further changes, which are smaller than `min_change`. Only `fitted` has them."""
        return self._shaped(self._out["nchanges"] - np.ravel(self.nchanges))

    @property
    def change_indices(self) -> np.ndarray:
        """The first position of each new segment, counted in the input with its gaps, as for `np.split`."""
        return self._each(lambda row: row.indices)

    @property
    def change_intervals(self) -> np.ndarray:
        """A 95% confidence interval for each of `change_indices`: rows of (low, high), both included."""
        return self._each(lambda row: row.intervals)

    @property
    def change_labels(self) -> np.ndarray:
        """The index labels of `change_indices`."""
        return self._each(lambda row: row.labels_at(row.indices))

    @property
    def interval_labels(self) -> np.ndarray:
        """The index labels of the ends of `change_intervals`."""
        return self._each(lambda row: row.labels_at(row.intervals))

    @property
    def change_kinds(self) -> np.ndarray:
        """For each change, "step" if the level jumps, "season" if that changes, and otherwise "slope"."""
        return self._each(lambda row: row.kinds)

    @property
    def change_sizes(self) -> np.ndarray:
        """After less before: of the level for a step, of the slope for a bend, or of `sds` for a variance.

        The season and the outliers have no part in those. For a change of the season it is the root mean
        square of the difference between the two seasons.
        """
        return self._each(lambda row: row.sizes, self._sized_rows)

    @property
    def means(self) -> np.ndarray:
        """The plain mean of each segment's values, outliers included: one more than there are changes."""
        return self._each(lambda row: row.means)

    @property
    def slopes(self) -> np.ndarray:
        """The slope of each segment, 0 for a level: per unit of a numeric index, or else per time step."""
        return self._each(lambda row: row.slopes)

    @property
    def sds(self) -> np.ndarray:
        """The standard deviation of each segment about `fitted`, without outliers."""
        return self._each(lambda row: row.sds, self._rows_with_curves)

    @property
    def periods(self) -> np.ndarray:
        """The periods of the season in values, gaps included, from the shortest. Empty if there is none."""
        return self._each(lambda row: row.periods)

    @property
    def outlier_indices(self) -> np.ndarray:
        """The positions of the values that stand out, alone or in pairs. The fit leaves them out."""
        return self._each(lambda row: row.outliers)

    @property
    def fitted(self) -> np.ndarray:
        """The levels or lines plus the season, with time as the last axis, and NaN in the gaps."""
        curves = self._each(lambda row: row.curves.level + row.curves.seasonal, self._rows_with_curves)
        shape = self._data.batch.shape
        return (
            np.stack(list(curves.flat)).reshape(*shape, -1)
            if shape and not np.ptp(self._data.lengths)
            else curves
        )

    @property
    def nobs(self) -> Integers:
        """The number of values used."""
        return self._shaped(self._data.nobs)

    @property
    def ndropped(self) -> Integers:
        """The number of missing values left out."""
        return self._shaped(self._data.lengths - self._data.nobs)

    @property
    def random_walk(self) -> Flags:
        """Whether the series looks like a random walk without a jump. Then segment the differences too."""
        return self._shaped(self._out["random_walk"])

    def adjusted_pvalue(self, method: str = "bh") -> Floats:
        """P-values adjusted over the batch by "bh", "by" or "holm", as for a test."""
        return multiplicity.adjust(np.asarray(self.pvalue), method)

    def _measures(self, row: Row) -> dict[str, Any]:
        """The last columns of the table, for the segments of one series."""
        measure = {"sd": row.sds} if self._problem.of == "variance" else {"slope": row.slopes}
        return {"size": [np.nan, *row.sizes]} | measure

    def _measured_maps(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The same as maps, of the changes and of the segments."""
        measure = {"sd": self.sds} if self._problem.of == "variance" else {"slope": self.slopes}
        return {"change_size": self.change_sizes}, measure

    def to_frame(self, adjust: str | None = None) -> pd.DataFrame:
        """A row per segment, indexed by its number, and in a batch first by its series.

        A segment is `x[start:stop]`, has `nobs` values, and runs from the label `first` to `last`.
        `interval_low`, `interval_high`, `kind` and `size` describe the change that began it. With `adjust`,
        add `adjusted_pvalue` and `reject`, and put the series with the strongest evidence first.
        """
        self._data.check_unchanged()
        rows = self._sized_rows
        names = ["segment", "start", "stop", "first", "last", "nobs", "mean", "interval_low", "interval_high"]
        names += ["kind", *self._measures(rows[0])]
        records = [record for row in rows for record in _segments(row, self._measures(row))]
        frame = pd.DataFrame(records, columns=names, dtype=object)
        # Inference would turn whole-number labels beside a missing one into floats.
        inferred = frame.columns.difference(["interval_low", "interval_high", "kind"])
        frame[inferred] = frame[inferred].infer_objects()
        counts = np.ravel(self.nchanges) + 1
        frame["pvalue"] = self._out["pvalue"].repeat(counts)
        if adjust is not None:
            frame["adjusted_pvalue"] = np.ravel(self.adjusted_pvalue(adjust)).repeat(counts)
            frame["reject"] = frame.adjusted_pvalue <= self.alpha
        if not self._data.batch.shape:
            return frame.set_index("segment")
        series = self._data.batch.frame_index().to_flat_index().rename("series")
        frame = frame.set_index([series.repeat(counts), "segment"])
        return frame if adjust is None else frame.sort_values("pvalue", kind="stable")

    def to_xarray(self, adjust: str | None = None) -> "xarray.Dataset":
        """The attributes as maps on the coordinates of the input.

        Those of changes, segments and periods get a dimension of that name, padded with -1, NaN or "".
        """
        fields = {
            name: getattr(self, name) for name in ("nobs", "pvalue", "status", "nchanges", "random_walk")
        }
        if adjust is not None:
            fields["adjusted_pvalue"] = self.adjusted_pvalue(adjust)
        fields["reject"] = fields.get("adjusted_pvalue", self.pvalue) <= self.alpha
        sizes, measure = self._measured_maps()
        along = {
            "change": {
                "change_index": self.change_indices,
                "change_label": self.change_labels,
                "interval_low": self._each(lambda row: row.labels_at(row.intervals[:, 0])),
                "interval_high": self._each(lambda row: row.labels_at(row.intervals[:, 1])),
                "change_kind": self.change_kinds,
            }
            | sizes,
            "segment": {"mean": self.means} | measure,
            "season": {"period": self.periods},
            "time": {
                "fitted": self.fitted,
                "outlier": self._each(lambda row: np.isin(np.arange(len(row.labels)), row.outliers)),
            },
        }
        return maps.to_dataset(self._data.batch, fields, {"alpha": self.alpha, "of": self._problem.of}, along)

    def _picture(self) -> "Figure":
        from hetcp_jax.results import segment_pictures

        title = segments_verdict(self._data, self._listing(), self.alpha, self._logs, shorten)
        return segment_pictures.of_segments(self._data, self._rows, title)

    def _listing(
        self, direction: str = "both", adjust: str | None = None, whole: bool = False
    ) -> list[Listed]:
        """With `adjust`, the strongest evidence comes first. If `whole`, the sizes of all will be read."""
        self._data.check_unchanged()
        rows = self._sized_rows if whole or any(self._problem.min_change) else self._rows
        pvalues = np.ravel(self.adjusted_pvalue(adjust) if adjust else self.pvalue)
        order = np.argsort(self._out["pvalue"], kind="stable") if adjust else range(len(rows))
        return [Listed(rows[at], float(pvalues[at]), direction) for at in order]

    def _input(self) -> Batch:
        return self._data.batch

    def _summary(self, direction: str = "both", adjust: str | None = None, whole: bool = False) -> Summary:
        listing = self._listing(direction, adjust, whole)
        summary = segments_summary(self._data, listing, self.alpha, adjust, whole, self._logs)
        return summary.adding(about_noise(self._problem.noise, self.nobs))


def _segments(row: Row, measures: dict[str, Any]) -> list[tuple[Any, ...]]:
    if row.count < 0:
        return []
    starts, stops = np.append(0, row.indices), np.append(row.indices, len(row.labels))
    columns = [
        range(len(starts)),
        starts,
        stops,
        row.labels_at(starts),
        row.labels_at(stops - 1),
        map(len, row.by_segment(row.values)),
        row.means,
        *([None, *side] for side in (*row.labels_at(row.intervals).T, row.kinds.tolist())),
        *measures.values(),
    ]
    return list(zip(*columns, strict=True))

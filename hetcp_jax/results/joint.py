"""The results of `joint_test` and `joint_segment`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.failures import STATUS_NAMES
from hetcp_jax.plots.labels import shorten
from hetcp_jax.problems.joint import Panel
from hetcp_jax.results import joint_summary, maps
from hetcp_jax.results.layout import Summary
from hetcp_jax.results.outcome import Outcome

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class _Joint(Outcome):
    _panel: Panel
    _searched: ClassVar[bool]

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        """With the batch's shape in place of the last axis."""
        return values.reshape(*values.shape[:-1], *self._panel.data.batch.shape).copy()

    @property
    def alpha(self) -> float:
        """The level of the verdict."""
        return self._panel.alpha

    @property
    def pvalue(self) -> float:
        """For the null hypothesis that no series changed."""
        return float(np.exp(self._panel.log_pvalue))

    @property
    def log_pvalue(self) -> float:
        """Its logarithm."""
        return self._panel.log_pvalue

    @property
    def status(self) -> np.ndarray:
        """For each series "ok", or why it took no part."""
        return self._shaped(STATUS_NAMES[self._panel.status])

    @property
    def nobs(self) -> np.ndarray:
        """The number of values in each series."""
        return self._shaped(self._panel.data.nobs)

    @property
    def random_walk(self) -> bool:
        """Whether a common factor or many series look like random walks. Then test the differences."""
        return self._panel.random_walk

    def _of_series(self) -> dict[str, Any]:
        return {"nobs": self._panel.data.nobs, "status": STATUS_NAMES[self._panel.status]}

    def _of_panel(self) -> dict[str, Any]:
        return {"pvalue": self.pvalue, "log_pvalue": self.log_pvalue, "random_walk": self.random_walk}

    def _dates(self) -> dict[str, np.ndarray]:
        panel = self._panel
        low, high = panel.labels_at(panel.intervals).T
        at = {"change_index": panel.indices, "change_label": panel.labels_at(panel.indices)}
        return at | {"interval_low": low, "interval_high": high}

    def _moves(self) -> dict[str, np.ndarray]:
        return {"moved": self._panel.moved, "size": self._panel.sizes, "score": self._panel.scores}

    def _table(self) -> pd.DataFrame:
        """A row for each change and series, without an index."""
        changes, count = self._panel.moved.shape
        columns = {name: np.tile(values, changes) for name, values in self._of_series().items()}
        columns |= {name: np.full(changes * count, value) for name, value in self._of_panel().items()}
        columns |= {name: values.repeat(count) for name, values in self._dates().items()}
        return pd.DataFrame(columns | {name: values.ravel() for name, values in self._moves().items()})

    def _dataset(self) -> "xarray.Dataset":
        moves = {name: self._shaped(values) for name, values in self._moves().items()}
        along = {"change": {name: np.moveaxis(values, 0, -1) for name, values in moves.items()}}
        shared = self._of_panel() | {name: ("change", maps.typed(a)) for name, a in self._dates().items()}
        batch = self._panel.data.batch
        return maps.to_dataset(batch, self._of_series(), {"alpha": self.alpha}, along).assign(shared)

    def _input(self) -> Batch:
        return self._panel.data.batch

    def _summary(self, direction: str = "both", whole: bool = False) -> Summary:
        write = joint_summary.of_search if self._searched else joint_summary.of_test
        return write(self._panel, direction, whole, self._logs)

    def _picture(self) -> "Figure":
        from hetcp_jax.plots import heat

        panel = self._panel
        shown, (values, sizes) = panel.reported("both"), panel.standardised
        largest = np.zeros(len(values))
        for change in np.nan_to_num(sizes[shown]):
            largest = np.where(np.abs(change) > np.abs(largest), change, largest)
        rows = np.array([row for row in np.argsort(-largest, kind="stable") if not panel.status[row]])
        return heat.draw(
            joint_summary.verdict(panel, self._searched, "both", shorten),
            heat.Sheet(values[rows], panel.data.batch.frame_index()[rows], panel.labels),
            panel.indices[shown],
            panel.intervals[shown],
            panel.moved[shown][:, rows],
            panel.periods is not None and bool(panel.periods.any()),
        )

    def plot(self) -> "Figure":
        """Draw a heat map of the standardised series, sorted by their size of change, with the dates."""
        return super().plot()


@dataclass(frozen=True, eq=False, repr=False)
class JointResult(_Joint):
    """The outcome of `joint_test`. What belongs to each series is an array of the batch's shape.

    The date and the sizes are estimated whatever the verdict, but mean something only if the test rejects.
    Positions count along the times of all series together, gaps included.
    """

    _searched: ClassVar[bool] = False

    @property
    def change_index(self) -> int:
        """The first position after the change."""
        return int(self._panel.indices[0])

    @property
    def change_interval(self) -> np.ndarray:
        """A 95% confidence interval for `change_index`: (low, high), both included."""
        return self._panel.intervals[0].copy()

    @property
    def change_label(self) -> Any:
        """The index label of `change_index`."""
        return self._panel.labels_at(self._panel.indices)[0]

    @property
    def interval_labels(self) -> np.ndarray:
        """The index labels of the ends of `change_interval`."""
        return self._panel.labels_at(self.change_interval)

    @property
    def moved(self) -> np.ndarray:
        """The series that stand out, at a false discovery rate of `alpha`; none unless the test rejects.

        A change can be certain while no single series stands out.
        """
        return self._shaped(self._panel.moved[0])

    @property
    def sizes(self) -> np.ndarray:
        """The mean after less that before, without the season and the swings of the common factors.

        A factor that stepped itself counts. NaN for a series that took no part, or has no values on one side.
        """
        return self._shaped(self._panel.sizes[0])

    def _of_panel(self) -> dict[str, Any]:
        panel = self._panel
        misfits = {"line_fits_better": panel.line_fits_better, "several_changes": panel.several}
        return super()._of_panel() | {"reject": panel.rejects} | misfits

    def to_frame(self) -> pd.DataFrame:
        """A row per series. `score` is its `size` in standard errors, as a normal score."""
        return self._table().set_axis(self._panel.data.batch.frame_index())

    def to_xarray(self) -> "xarray.Dataset":
        """The columns of `to_frame` on the coordinates of the input; those of the panel are scalars."""
        return self._dataset().isel(change=0)


@dataclass(frozen=True, eq=False, repr=False)
class JointSegmentation(_Joint):
    """The outcome of `joint_segment`: the changes in time order. `moved` and `sizes` have a row for each.

    Positions count along the times of all series together, gaps included.
    """

    _searched: ClassVar[bool] = True

    @property
    def nchanges(self) -> int:
        """The number of changes. There are none unless `pvalue` is at most `alpha`."""
        return len(self._panel.indices)

    @property
    def change_indices(self) -> np.ndarray:
        """The first position after each change."""
        return self._panel.indices.copy()

    @property
    def change_intervals(self) -> np.ndarray:
        """A 95% confidence interval for each of `change_indices`: rows of (low, high), both included."""
        return self._panel.intervals.copy()

    @property
    def change_labels(self) -> np.ndarray:
        """The index labels of `change_indices`."""
        return self._panel.labels_at(self._panel.indices)

    @property
    def interval_labels(self) -> np.ndarray:
        """The index labels of the ends of `change_intervals`."""
        return self._panel.labels_at(self._panel.intervals)

    @property
    def moved(self) -> np.ndarray:
        """The series that stand out at each change, if any, at a false discovery rate of `alpha`."""
        return self._shaped(self._panel.moved)

    @property
    def sizes(self) -> np.ndarray:
        """The level after each change less that before, as for `joint_test`, and without any line."""
        return self._shaped(self._panel.sizes)

    def _of_series(self) -> dict[str, Any]:
        return super()._of_series() | {"slope": self._panel.slopes}

    def to_frame(self) -> pd.DataFrame:
        """A row per change and series. `slope` is that of the series' line per time step, or else 0."""
        levels = [range(self.nchanges), self._panel.data.batch.frame_index().to_flat_index()]
        return self._table().set_axis(pd.MultiIndex.from_product(levels, names=["change", "series"]))

    def to_xarray(self) -> "xarray.Dataset":
        """The columns of `to_frame` on the coordinates of the input, with a dimension "change"."""
        return self._dataset()

"""The results of tests that were applied to a transform of the series, told in terms of the series."""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hetcp_jax.inputs.observations import Observations
from hetcp_jax.plots.data import Panel, Regimes
from hetcp_jax.plots.labels import shorten
from hetcp_jax.problems.sides import on_each_side
from hetcp_jax.results import wording
from hetcp_jax.results.result import Result
from hetcp_jax.results.types import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class TransformedResult(Result):
    """`statistic`, `eigenvalues` and `long_run_variance` are those of the transformed series."""

    _source: Observations = field(kw_only=True)
    _shown: Observations = field(kw_only=True)  # the values behind `_measure`
    _measure: ClassVar[str]  # what is reported for each side of the change

    @cached_property
    def _means(self) -> np.ndarray:
        return on_each_side(self._source, self.change_index, "mean")

    @cached_property
    def _levels(self) -> np.ndarray:
        return on_each_side(self._shown, self.change_index, self._measure)

    @property
    def mean_before(self) -> Floats:
        """The mean of `x[:change_index]`."""
        return self._shaped(self._means[:, 0], np.nan)

    @property
    def mean_after(self) -> Floats:
        """The mean of `x[change_index:]`."""
        return self._shaped(self._means[:, 1], np.nan)

    @property
    def shift(self) -> Floats:
        """How far the mean of the transformed series moved. Its sign is the direction of the change."""
        return self._shaped(np.diff(self._change["means"])[:, 0], np.nan)

    def _more_columns(self) -> dict[str, Any]:
        names = f"{self._measure}_before", f"{self._measure}_after"
        return {name: getattr(self, name) for name in names}

    def _regimes(self, row: int) -> Regimes:
        return super()._regimes(row)._replace(means=self._levels[row], label=self._measure)

    def _what_changed(self) -> list[str]:
        name = {"sd": "Standard deviation", "median": "Median"}[self._measure]
        return [wording.before_and_after(name, self._levels[0], self._logs and self._measure == "median")]

    @abstractmethod
    def _panels(self, regimes: Regimes | None) -> list[Panel]:
        """What the picture of a single series shows."""

    def _picture(self) -> "Figure":
        from hetcp_jax.plots import single

        if self._problem.batch.shape:
            return self._overview(self._shown)
        verdict = self._verdict(shorten)
        title = [*wording.verdict(verdict, alone=True), *wording.caveats(verdict)]
        return single.draw(title, self._panels(None if verdict.date is None else self._regimes(0)), None)


@dataclass(frozen=True, eq=False, repr=False)
class VarianceResult(TransformedResult):
    """A `Result` with the standard deviation on either side of the change, about the fitted mean."""

    _subject: ClassVar[str] = "variance"
    _measure: ClassVar[str] = "sd"
    _several: ClassVar[str | None] = "segment, of the variance,"

    @property
    def sd_before(self) -> Floats:
        """The standard deviation of `x[:change_index]`, without any steps in its mean."""
        return self._shaped(self._levels[:, 0], np.nan)

    @property
    def sd_after(self) -> Floats:
        """The same for `x[change_index:]`."""
        return self._shaped(self._levels[:, 1], np.nan)

    def _panels(self, regimes: Regimes | None) -> list[Panel]:
        labels = self._source.batch.labels(0)
        return [
            Panel("Distance from the mean", labels, self._shown.series(0), regimes),
            Panel("Series", labels, self._source.series(0)),
        ]


@dataclass(frozen=True, eq=False, repr=False)
class RankResult(TransformedResult):
    """A `Result` with the median on either side of the change."""

    _subject: ClassVar[str] = "level"
    _measure: ClassVar[str] = "median"

    @property
    def median_before(self) -> Floats:
        """The median of `x[:change_index]`."""
        return self._shaped(self._levels[:, 0], np.nan)

    @property
    def median_after(self) -> Floats:
        """The median of `x[change_index:]`."""
        return self._shaped(self._levels[:, 1], np.nan)

    def _tuning(self) -> list[str]:
        return [*super()._tuning(), "CUSUM of ranks"]

    def _panels(self, regimes: Regimes | None) -> list[Panel]:
        labels = self._source.batch.labels(0)
        mean_ranks = regimes and Result._regimes(self, 0)
        return [
            Panel("Series", labels, self._source.series(0), regimes),
            Panel("Ranks, from 0 to 1", labels, self._problem.data.series(0), mean_ranks),
        ]

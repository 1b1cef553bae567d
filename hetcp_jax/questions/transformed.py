"""Did the variance change? Did the level of a series with heavy tails? Both test the mean of a transform."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from hetcp_jax.core.mean import RANKS, SIZES, Transform
from hetcp_jax.core.noise.learnt import LearntNoise
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.preparation import in_front
from hetcp_jax.options import Window
from hetcp_jax.plots import Levels, Subplot
from hetcp_jax.questions.learning import apply_transform
from hetcp_jax.questions.mean import Result
from hetcp_jax.questions.testing import Arguments
from hetcp_jax.report.outcome import Column, Floats
from hetcp_jax.report.tables import Table, counts_of
from hetcp_jax.runtime.progress import Progress


def variance_test(
    x: Any,
    method: str = "HCCM",
    *,
    season: str | float | Sequence[float] | None = "auto",
    noise: LearntNoise | str | None = None,
    holidays: Any = None,
    lrv: str | Window = "auto",
    bandwidth: float | str | None = None,
    solver: str = "fast",
    terms: int = 50,
    draws: int = 10_000,
    seed: int = 0,
    axis: int = -1,
    dim: str | None = None,
    by: str | Sequence[str] | None = None,
    nan_policy: str = "omit",
    dtype: Any = None,
    alpha: float = 0.05,
    progress: bool | Progress | None = None,
    chunk_size: int | None = None,
) -> "VarianceResult":
    """Test the null hypothesis that the variance of a series is constant, though its mean may step.

    Steps in the mean are fitted and removed, and an autoregression turns the rest into innovations. With z
    for those over their robust standard deviation, and h for a GARCH forecast of z², `mean_test` is applied
    to tanh(z² / 12h). This is the CUSUM of squares of Inclán and Tiao (1994), with bounded squares and with
    a null law that allows them to be correlated. HCLR and HULR are applied to the roots of these sizes.

    The arguments, the errors and the handling of a season are those of `mean_test`. The result also has
    `sd_before` and `sd_after`.

    Examples:
        >>> import numpy as np
        >>> x = np.random.default_rng(0).normal(size=400) * np.where(np.arange(400) < 200, 1, 3)
        >>> result = variance_test(x)
        >>> bool(result.pvalue < 0.01), round(result.sd_before), round(result.sd_after)
        (True, 1, 3)
    """
    return VarianceResult._ask(x, Arguments.among(locals()))


def rank_test(
    x: Any,
    method: str = "HCCM",
    *,
    season: str | float | Sequence[float] | None = "auto",
    noise: LearntNoise | str | None = None,
    holidays: Any = None,
    lrv: str | Window = "auto",
    bandwidth: float | str | None = None,
    solver: str = "fast",
    terms: int = 50,
    draws: int = 10_000,
    seed: int = 0,
    axis: int = -1,
    dim: str | None = None,
    by: str | Sequence[str] | None = None,
    nan_policy: str = "omit",
    dtype: Any = None,
    alpha: float = 0.05,
    progress: bool | Progress | None = None,
    chunk_size: int | None = None,
) -> "RankResult":
    """Test the null hypothesis that values are no more likely to be high at one time than at another.

    `mean_test` is applied to the ranks over N + 1, where tied values share their mean rank. Their CUSUM is
    the process of Pettitt (1979), but its null law here allows autocorrelation and a moving variance.
    With symmetric noise this tests the median. With skewed noise a change of scale alone moves the ranks.

    The arguments, the errors and the handling of a season are those of `mean_test`. The result also has
    `median_before` and `median_after`.

    Examples:
        >>> import numpy as np
        >>> x = np.random.default_rng(0).standard_cauchy(400) + 2.0 * (np.arange(400) >= 200)
        >>> result = rank_test(x)
        >>> bool(result.pvalue < 0.01), round(result.median_after - result.median_before)
        (True, 2)
    """
    return RankResult._ask(x, Arguments.among(locals()))


def _on_each_side(data: Observations, changes: np.ndarray, measure: Callable[..., np.ndarray]) -> np.ndarray:
    """A `measure` along the last axis that passes over NaN, with the shape (2, series)."""

    def block(rows: np.ndarray) -> list[np.ndarray]:
        values = data.values(rows)
        before = in_front(changes[rows], values.shape[1])
        return [measure(np.where(kept, values, np.nan), axis=1) for kept in (before, ~before)]

    data.check_unchanged()
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # an untested series has no sides
        return np.concatenate(data.over_blocks(block), axis=1)


def _root_mean_square(rows: np.ndarray, axis: int) -> np.ndarray:
    unit = np.nanmax(rows, axis, keepdims=True).clip(np.finfo(float).tiny)  # a square may not fit a float
    return unit[:, 0] * np.sqrt(np.nanmean((rows / unit) ** 2, axis))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TransformedResult(Result):
    """`statistic`, `eigenvalues` and `long_run_variance` are those of the transformed series.

    A question names its `_transform`, its `_subject`, and the `_measure` that it reports for each side.
    """

    _source: Observations  # the series less their seasons
    _shown: Observations  # the values that the measure is of

    _transform: ClassVar[Transform]
    _reduction: ClassVar[Callable[..., np.ndarray]] = np.nanmean  # that computes the measure

    shift = Column[Floats]("_changes")
    """How far the mean of the transformed series moved. Its sign is the direction of the change."""

    @classmethod
    def _ask(cls, x: Any, arguments: Arguments) -> Self:
        scaling: Any = "centre" if cls._transform.centred else "none"
        data = arguments.observations(x, scaling=scaling)
        problem, seasons = arguments.problem(data, cls._transform)
        source, roots = problem.data, cls._transform.takes_roots(problem.options)
        tested, shown = apply_transform(source, cls._transform, roots, problem.chunk_size)
        cls._check(source, tested)
        seasons |= counts_of(source)
        return cls._of(replace(problem, data=tested), seasons, arguments, _source=source, _shown=shown)

    @classmethod
    def _check(cls, source: Observations, tested: Observations) -> None:
        """Raise if the transform leaves nothing to test, for a reason that the test could not name."""

    def _only(self, row: int, **parts: Any) -> Self:
        return super()._only(row, _source=self._source.only(row), _shown=self._shown.only(row), **parts)

    def _sizes(self, changes: Table) -> Table:
        indices, names = changes["change_index"], ["mean_before", "mean_after", *self._own_columns()]
        sides = [*_on_each_side(self._source, indices, np.nanmean)]
        sides += [*_on_each_side(self._shown, indices, type(self)._reduction)]
        table = dict(zip(names, map(self._if_tested, sides), strict=True))
        return table | {"shift": changes["size"], "size": np.diff(self._sides(table), axis=0)[0]}

    def _own_columns(self) -> list[str]:
        return [f"{self._measure[0]}_{side}" for side in ("before", "after")]

    @property
    def _drawn(self) -> Observations:
        return self._shown

    def _panels(self, levels: Levels | None) -> tuple[list[Subplot], None]:
        return [Subplot("Series", self._batch.labels(0), self._shown.series(0), levels)], None


class VarianceResult(TransformedResult):
    """A `Result` with the standard deviation on either side of the change.

    Attributes:
        sd_before: The standard deviation of `x[:change_index]`, without any steps in its mean.
        sd_after: The same for `x[change_index:]`.
    """

    _transform, _subject, _finder = SIZES, "variance", "segment, of the variance,"
    _measure, _reduction = ("sd", "Standard deviation"), _root_mean_square

    sd_before = Column[Floats]("_changes")
    sd_after = Column[Floats]("_changes")

    @classmethod
    def _check(cls, source: Observations, tested: Observations) -> None:
        if source.batch.shape:
            return
        values, sizes = source.series(0), tested.series(0)
        if np.nanmax(values) > np.nanmin(values) and not sizes[~np.isnan(values)].any():
            raise ValueError(
                f"{source.batch.title(0)} is constant between its steps, so it has no variance to test"
            )

    def _panels(self, levels: Levels | None) -> tuple[list[Subplot], None]:
        labels = self._batch.labels(0)
        distances = Subplot("Distance from the mean", labels, self._shown.series(0), levels)
        return [distances, Subplot("Series", labels, self._source.series(0))], None


class RankResult(TransformedResult):
    """A `Result` with the median on either side of the change.

    Attributes:
        median_before: The median of `x[:change_index]`.
        median_after: The median of `x[change_index:]`.
    """

    _transform, _subject = RANKS, "level"
    _measure, _reduction = ("median", "Median"), np.nanmedian

    median_before = Column[Floats]("_changes")
    median_after = Column[Floats]("_changes")

    def _tuning(self) -> list[str]:
        return [*super()._tuning(), "CUSUM of ranks"]

    def _panels(self, levels: Levels | None) -> tuple[list[Subplot], None]:
        mean_ranks = levels and levels._replace(means=self._dating["means"][0], label="mean")
        ranks = Subplot("Ranks, from 0 to 1", self._batch.labels(0), self._data.series(0), mean_ranks)
        return [*super()._panels(levels)[0], ranks], None

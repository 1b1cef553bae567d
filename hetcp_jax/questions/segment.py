"""What changed, and when?"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from hetcp_jax.core.changes.episodes import episodes
from hetcp_jax.core.changes.search import reach
from hetcp_jax.core.mean import SIZES
from hetcp_jax.core.models.factors import LEAST_FACTOR
from hetcp_jax.core.models.scales import POWERS
from hetcp_jax.core.models.season import MOST_PERIODS, check_cycles, check_season
from hetcp_jax.core.noise.learnt import LearntNoise
from hetcp_jax.core.segmentation import SUBJECTS, SegmentOptions
from hetcp_jax.inputs.failures import refuse_early, refuse_negative
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.observing import observed
from hetcp_jax.inputs.preparation import in_front
from hetcp_jax.inputs.sheets import product
from hetcp_jax.inputs.timed import Clocks
from hetcp_jax.options import NOISES, MinChange, check_probability, check_transform, choose, parse_min_change
from hetcp_jax.plots import Levels, Subplot
from hetcp_jax.questions.asking import checked_holidays, weighted_batch
from hetcp_jax.questions.calendars import Calendars, find_calendars, joined_periods, less_calendar
from hetcp_jax.questions.factors import with_factors
from hetcp_jax.questions.learning import noise_for
from hetcp_jax.questions.searching import Search
from hetcp_jax.questions.testing import about_ranks
from hetcp_jax.report import maps, wording
from hetcp_jax.report.diagnostics import Noise, about_logs, about_resampling, how_resampled, noise_level
from hetcp_jax.report.layout import Cells, Summary
from hetcp_jax.report.outcome import DRAWN_SERIES, SHOWN_ROWS, Column, Flags, Integers, Ragged, Tested
from hetcp_jax.report.tables import (
    Findings,
    Record,
    Table,
    View,
    change_table,
    date_columns,
    objects,
    records_of,
    relative,
    rows_of,
    series_table,
)
from hetcp_jax.runtime.batches import Arrays
from hetcp_jax.runtime.progress import Progress
from hetcp_jax.text import counted, shorten
from hetcp_jax.times.axis import format_label

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

# Below this p-value a line has only just been preferred to a change.
_CLOSE_CALL = 0.4
_SCALES = {POWERS["log"]: "logarithms", POWERS["sqrt"]: "square roots"}


def segment(
    x: Any,
    alpha: float = 0.05,
    *,
    season: str | float | Sequence[float] | None = "auto",
    trend: bool | str = "auto",
    noise: str | LearntNoise = "correlated",
    of: str = "mean",
    min_change: float | str | None = None,
    transform: str | None = "auto",
    weights: Any = None,
    holidays: Any = None,
    axis: int = -1,
    dim: str | None = None,
    by: str | Sequence[str] | None = None,
    nan_policy: str = "omit",
    progress: bool | Progress | None = None,
    chunk_size: int | None = None,
) -> "Segmentation":
    """Test the null hypothesis that a series has no change, and find all changes of level, slope and season.

    The model is

        x(t) = level or line of the segment + season(t) + outlier(t) + σ(t) e(t)

    with stationary noise e and a moving scale σ. A season, one straight line and outliers are no change.
    Segmentations are compared by their marginal likelihood, less a penalty for each change.

    Args:
        x: One series or a batch, as for `mean_test`. An index of dates or numbers gives the times.
        alpha: The chance of any false change in a series is at most about this. There is no penalty to tune.
        season: "auto" finds up to three periods, helped by the index, and with daily or weekly dates
            patterns over the month and sharp ones over the year. None fits no season. A number, or
            several, are periods in values with the gaps counted, and need not be whole.
        trend: "auto" chooses between levels and lines. True always fits a slope, and False never does.
        noise: "correlated", or "independent" if you know that. Or what `learn_noise` returned, or "pooled" to
            learn it from the batch. Its variance may move in any case.
        of: "mean", or "variance" for steps in the size of the noise, whatever the mean does.
        min_change: The least change to report: a number in the units of the series, or a share of the level
            before it such as "2%". Smaller ones are still fitted, and `nsmall` counts them. A change of slope
            counts by how far it moves the level by the end of the series.
        transform: "auto" divides a series by its season if it is not negative and moves by factors. None
            keeps to a season that adds. "log" and "sqrt" search on that scale, where a change of variance
            also moves the mean. The results are in the units of the series in any case.
        weights: The denominators of a rate, or other inverse variances, as for `mean_test`.
        holidays: Days to leave out, as for `mean_test`.
        axis: The time axis of an array.
        dim: The time dimension of an xarray DataArray, or the time column of a table.
        by: The column or columns that name the series of a long table.
        nan_policy: "omit" drops missing values, "raise" refuses them, "propagate" leaves such a series
            unsegmented with the status "missing".
        progress: Whether to show a bar, or a function of (done, total). By default a long batch, or one long
            series, shows one on a terminal.
        chunk_size: The most series on each device at a time. By default it follows the device's memory.

    Raises:
        ValueError: For a bad option, or a single series that cannot be segmented. In a batch such a series
            gets a `status`, and there is one warning.

    References:
        Fryzlewicz (2014) states the problem for independent noise, and has the signals of the benchmark.

    Examples:
        >>> import numpy as np
        >>> t = np.arange(300)
        >>> x = np.random.default_rng(0).normal(size=300) + 3 * np.sin(t * np.pi / 6) + 8 * (t >= 200)
        >>> found = segment(x)
        >>> found.change_indices.tolist(), found.change_kinds.tolist(), found.periods.tolist()
        ([200], ['step'], [12.0])
    """
    of, least = choose("of", of, SUBJECTS), parse_min_change(min_change)
    pooled = isinstance(noise, str) and choose("noise", noise, NOISES) == "pooled"
    options = SegmentOptions.of(
        check_probability("alpha", alpha), season, trend, "correlated" if pooled else noise, of
    )
    transform = check_transform(transform, POWERS)
    if of == "variance" and (weights is not None or transform not in ("auto", None)):
        raise ValueError(
            "weights and transform are for changes in the mean; leave them out with of='variance'"
        )
    batch, weights = weighted_batch(x, weights, axis, dim, by)
    data, learnt = observed(Observations(batch, nan_policy), weights, checked_holidays(holidays)), None
    refuse_early(data)
    if transform in ("log", "sqrt"):
        refuse_negative(data, f"transform={transform!r}")
    check_cycles(options.periods, data.lengths.max())
    if pooled or options.learnt_prior:
        sizes = SIZES if of == "variance" else None
        learnt = noise_for(noise, data, check_season(season), chunk_size, sizes, whole=of == "mean")
    options, clocks = options._replace(learnt_prior=learnt and learnt.learnt_prior), Clocks(data)
    may_multiply = transform is not None and of == "mean"
    calendars = (
        find_calendars(clocks, chunk_size, may_multiply)
        if options.find_periods
        else Calendars.none(batch.count)
    )
    gone = np.pad(calendars.periods(clocks, "weekly"), ((0, 0), (0, MOST_PERIODS - 1)))
    search = Search(
        less_calendar(clocks, calendars),
        chunk_size,
        options,
        of,
        gone=gone,
        power=POWERS.get(transform, 1.0),
        plans={},
    )
    out, multiplied = search.outputs(progress), np.zeros(0, int)
    if may_multiply and transform == "auto" and (options.find_periods or options.periods.any()):
        search, out, multiplied = with_factors(search, out)
    seasons = calendars.table(clocks, joined_periods(out["periods"], search.gone))
    seasons["by_factors"][multiplied] = True
    return Segmentation._of(replace(search, plans=None), out, seasons, least, learnt)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Segmentation(Tested):
    """The changes of a series, in time order, and the segments between them.

    For a batch, each attribute but `alpha` is an array of the batch's shape, so that `change_indices[i]`
    holds the changes of series i. Where `status` is not "ok" there are neither changes nor segments.

    Attributes:
        pvalue: For the null hypothesis of no change. Changes are found exactly if it is at most `alpha`.
        nchanges: The number of changes; -1 where `status` is not "ok".
        nsmall: The number of further changes, which are smaller than `min_change`. Only `fitted` has them.
        change_indices: The first position of each new segment, counted in the input with its gaps, as for
            `np.split`.
        change_intervals: A 95% confidence interval for each: rows of (low, high), both included.
        change_labels: The index labels of `change_indices`.
        interval_labels: The index labels of the ends of `change_intervals`.
        change_kinds: "step" if the level jumps, "season" if that changes, and otherwise "slope".
        change_sizes: After less before: of the level for a step, of the slope for a bend, or of `sds` for a
            variance. The season and the outliers have no part in those. For a change of the season it is the
            root mean square of the difference between the two seasons.
        episode_indices: Rows of (start, end), for each stretch that leaves its level and comes back, at once
            or slowly. Both are among the `change_indices`.
        episode_depths: The furthest that the fit goes from that level in each.
        means: The mean of each segment's values, with any weights and outliers: one more than there are
            changes.
        slopes: The slope of each segment, 0 for a level: per unit of a numeric index, or else per time step.
            With a `transform` that curves the lines, it is that at the start of the segment.
        sds: The standard deviation of each segment about `fitted`, without outliers.
        periods: Of the season, in values with the gaps, from the shortest. Empty if there is none.
        monthly: Whether the season has a pattern over the month too, which has no fixed period.
        by_factors: Whether the season multiplies the level. A level is then the mean over the season.
        outlier_indices: The positions of the values that stand out, alone or in pairs, and are not fitted.
        nobs: The number of values used.
        ndropped: The number of missing values left out.
        nholidays: The number of values on holidays, which are left out too.
        random_walk: Whether the series looks like a random walk without a jump. Then segment the differences.
    """

    _search: Search
    _out: Arrays
    _least: MinChange

    _ranking, _usual_view = "with the most changes", View()
    _walk: ClassVar[str] = wording.wandering("the series", False, "Segment the differences instead.")

    nchanges = Column[Integers]("_counts")
    nsmall = Column[Integers]("_counts")
    random_walk = Column[Flags]()
    change_indices = Ragged("_kept", "change_index")
    change_intervals = Ragged("_kept", "change_interval")
    change_labels = Ragged("_kept", "change_label")
    interval_labels = Ragged("_kept")
    change_kinds = Ragged("_kept", "kind")
    change_sizes = Ragged("_kept", "size")
    episode_indices = Ragged("_episodes", "indices")
    episode_depths = Ragged("_episodes", "depth")
    means = Ragged("_contents", "mean")
    slopes = Ragged("_segments", "slope")
    sds = Ragged("_segments", "sd")
    outlier_indices = Ragged("_outliers", "index")

    @classmethod
    def _of(
        cls, search: Search, out: Arrays, seasons: Table, least: MinChange, noise: Noise | None = None
    ) -> Self:
        data = search.clocks.data.given
        series = (
            series_table(data, out["status"])
            | seasons
            | {name: out[name] for name in ("pvalue", "random_walk")}
        )
        alpha = search.options.alpha
        return cls(
            alpha=alpha, _data=data, _series=series, _noise=noise, _search=search, _out=out, _least=least
        )

    @property
    def _subject(self) -> str:  # type: ignore[override]
        return self._search.of

    def _only(self, row: int, **parts: Any) -> Self:
        search = self._search.only(row)
        return super()._only(
            row, _data=search.clocks.data.given, _search=search, _out=rows_of(self._out, [row])
        )

    def _places(self, more: int) -> tuple[np.ndarray, np.ndarray]:
        """The series and the number of each change that was fitted, or with one `more` of each segment."""
        rows, at = np.nonzero(in_front(self._out["nchanges"] + more, self._out["positions"].shape[1]))
        return rows, at

    @cached_property
    def _fits(self) -> Table:
        """Of all segments that were fitted, also between changes that are too small."""
        out, (rows, at) = self._out, self._places(1)
        table = {"row": rows, "start": np.where(at > 0, out["positions"][rows, at - 1], 0).astype(np.int64)}
        table |= {name: out[name][rows, at] for name in ("squares", "counts")}
        return table | {"first": at == 0, "sd": self._sds(table)} | self._of_fits(rows, at)

    def _sds(self, segments: Table) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return self._out["scale"][segments["row"]] * np.sqrt(segments["squares"] / segments["counts"])

    def _of_fits(self, rows: np.ndarray, at: np.ndarray) -> Table:
        units = self._out["scale"][rows] * self._search.clocks.slope_units(rows)
        return {"slope": self._out["slopes"][rows, at] * units, "gradient": self._out["gradients"][rows, at]}

    def _across(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A column of the fits, before and after each change."""
        later = np.flatnonzero(~self._fits["first"])
        return self._fits[name][later - 1], self._fits[name][later]

    @property
    def _measure(self) -> str:
        return "sd" if self._subject == "variance" else "level"

    def _of_changes(self, rows: np.ndarray, at: np.ndarray) -> Table:
        out, scale, slopes = self._out, self._out["scale"][rows], self._across("slope")
        if self._search.power != 1:  # a line on that scale has curved since its start
            start, end = self._across("gradient")
            slopes = slopes[0] * np.divide(end, start, np.ones_like(end), where=start > 0), slopes[1]
        levels = out["levels"][rows, at].T * scale + out["offset"][rows]
        before, after = self._across("sd") if self._subject == "variance" else levels
        seasons = out["season_sizes"][rows, at] * scale
        kinds = np.select([out["is_step"][rows, at], seasons > 0], ["step", "season"], "slope")
        sizes = np.select(
            [kinds == "step", kinds == "slope"], [after - before, slopes[1] - slopes[0]], seasons
        )
        table = change_table(rows, sizes * (kinds != "season")) | {
            "kind": kinds,
            "size": sizes,
            "relative_size": relative(sizes, before),
            "season_size": seasons,
        }
        table |= {f"{self._measure}_before": before, f"{self._measure}_after": after}
        return table | {"slope_before": slopes[0], "slope_after": slopes[1]}

    def _are_small(self, changes: Table) -> np.ndarray:
        least, small, clocks = self._least, np.zeros(len(changes["row"]), bool), self._search.clocks
        for row in np.unique(changes["row"]) if any(least) else ():
            at = slice(*changes["row"].searchsorted([row, row + 1]))
            own, times = rows_of(changes, at), clocks.times(row)[: self._data.lengths[row]]
            edges = times[np.r_[0, own["change_index"], -1]] / clocks.clock(row).slope_unit[1]
            slopes = np.append(own["slope_before"][0], own["slope_after"])
            sizes = reach(own["size"] * (own["kind"] == "step"), slopes, edges, own["season_size"])
            needed = least.amount + least.share * np.abs(own[f"{self._measure}_before"])
            small[at] = ~(sizes >= needed + np.where(own["size"] < 0, least.fall, 0))
        return small

    @cached_property
    def _changes(self) -> Table:
        rows, at = self._places(0)
        dates = (self._out[name][rows, at].astype(np.int64) for name in ("positions", "interval_positions"))
        table = date_columns(self._batch, rows, *dates) | self._of_changes(rows, at)
        return table | {"small": self._are_small(table)}

    @cached_property
    def _kept(self) -> Table:
        return rows_of(self._changes, ~self._changes["small"])

    @cached_property
    def _counts(self) -> Table:
        small = np.bincount(self._changes["row"][self._changes["small"]], minlength=self._batch.count)
        return {"nchanges": self._out["nchanges"] - small, "nsmall": small}

    @cached_property
    def _segments(self) -> Table:
        """Those around a change that is too small are joined, and have the slope of the first."""
        begins = self._fits["first"].copy()
        begins[~begins] = ~self._changes["small"]
        table = rows_of(self._fits, begins)
        table |= {name: np.bincount(begins.cumsum() - 1, self._fits[name]) for name in ("squares", "counts")}
        stops = np.where(
            np.roll(table["first"], -1), self._data.lengths[table["row"]], np.roll(table["start"], -1)
        )
        return table | {"stop": stops, "sd": self._sds(table)}

    @cached_property
    def _contents(self) -> Table:
        """The number of values in each segment, and their mean."""
        self._data.check_unchanged()
        segments, counts, means = self._segments, [], []
        for row, start, stop in zip(
            *(segments[name].tolist() for name in ("row", "start", "stop")), strict=True
        ):
            if not start:
                values = self._data.values(np.array([row]))[0]
                weights = product(self._data.weights, np.array([row]), len(values))[0]
            part, own = (a[start:stop][~np.isnan(values[start:stop])] for a in (values, weights))
            counts.append(len(part))
            # Taken about the first value, a constant's mean is exact. Dividing first keeps the sum finite.
            means.append(part[0] + np.sum((part - part[0]) * (own / own.sum())))
        return {"row": segments["row"], "nobs": np.array(counts, np.int64), "mean": np.array(means)}

    def _course(self, row: int) -> np.ndarray:
        """The level of a series at the first and the last value of each segment that was fitted."""
        parts = np.split(self._curves(row)[1], self._fits_of(row)["start"][1:])
        return np.array([part[~np.isnan(part)][[0, -1]] for part in parts])

    @cached_property
    def _episodes(self) -> Table:
        """Each with the places of its `start` and its `end` in the table of changes."""
        changes, dates, depths = self._changes, [], []
        for row in np.flatnonzero((self._out["nchanges"] > 1) & (self._subject != "variance")):
            for *numbers, depth in episodes(self._course(int(row))):
                dates.append(changes["row"].searchsorted(row) + np.array(numbers))
                depths.append(depth)
        start, end = both = np.array(dates, np.int64).reshape(-1, 2).T
        table = {"row": changes["row"][start], "start": start, "end": end, "depth": np.array(depths)}
        table["indices"] = changes["change_index"][both.T]
        return rows_of(table, ~(changes["small"] | (changes["kind"] == "season"))[both].any(0))

    @cached_property
    def _outliers(self) -> Table:
        places = self._out["outlier_positions"]
        rows, at = np.nonzero(in_front(self._out["noutliers"], places.shape[1]))
        return {"row": rows, "index": places[rows, at].astype(np.int64)}

    @cached_property
    def _fitted(self) -> np.ndarray:
        return np.add(*self._search.curves_of(self._out, np.arange(self._batch.count)))

    @property
    def fitted(self) -> np.ndarray:
        """The levels or lines plus the season, with time as the last axis, and NaN in the gaps."""
        lengths = self._data.lengths
        if np.ptp(lengths):
            return self._shaped(objects(row[:n].copy() for row, n in zip(self._fitted, lengths, strict=True)))
        return self._shaped(self._fitted)

    def _beginning(self, values: np.ndarray, blank: Any = None) -> np.ndarray:
        """A column of the kept changes, at the segments that they begin."""
        column = np.full(len(self._segments["row"]), blank)
        column[~self._segments["first"]] = values
        return column

    def _measures(self) -> tuple[Table, Table]:
        """The last columns of frames and maps: of the kept changes, and of the segments."""
        name = "sd" if self._subject == "variance" else "slope"
        return {"size": self._kept["size"]}, {name: self._segments[name]}

    def _columns(self) -> list[str]:
        return ["nobs", "pvalue", "status", "nchanges", "random_walk", "reject"]

    def _frame_measures(self) -> Table:
        sizes = {name: self._beginning(self._kept[name], np.nan) for name in ("size", "relative_size")}
        return sizes | self._measures()[1]

    def to_frame(self, adjust: str | None = None) -> pd.DataFrame:
        """A row per segment, indexed by its number, and in a batch first by its series.

        A segment is `x[start:stop]`, has `nobs` values, and runs from the label `first` to `last`.
        `interval_low`, `interval_high`, `kind`, `size` and `relative_size`, which is a share of the level
        before, describe the change that began it. With `adjust`, add `adjusted_pvalue` and `reject`, and put
        the series with the strongest evidence first.
        """
        found, segments, batch = self._findings(View(adjust)), self._segments, self._batch
        rows, start, stop = segments["row"], segments["start"], segments["stop"]
        ends = {"first": batch.labels_at(rows, start), "last": batch.labels_at(rows, stop - 1)}
        table = {
            "segment": np.arange(len(rows)) - rows.searchsorted(rows),
            "start": start,
            "stop": stop,
        } | ends
        table |= {name: self._contents[name] for name in ("nobs", "mean")}
        # Inference would turn whole-number labels beside a missing one into floats.
        for name in ("interval_low", "interval_high", "kind"):
            table[name] = pd.Series(self._beginning(self._kept[name]), dtype=object)
        verdict = ["pvalue", *["adjusted_pvalue", "reject"] * bool(adjust)]
        frame = pd.DataFrame(
            table | self._frame_measures() | {name: self._judged(found)[name][rows] for name in verdict}
        )
        frame[list(ends)] = frame[list(ends)].infer_objects()
        if not batch.shape:
            return frame.set_index("segment")
        frame = frame.set_index([found.names.to_flat_index().rename("series")[rows], "segment"])
        return frame if adjust is None else frame.sort_values("pvalue", kind="stable")

    def _judged(self, found: Findings) -> Table:
        """In frames and maps the p-value alone decides, however small the changes are."""
        return found.series | {
            "reject": found.series.get("adjusted_pvalue", self._series["pvalue"]) <= self.alpha
        }

    def to_xarray(self, adjust: str | None = None) -> "xarray.Dataset":
        """The attributes as maps on the coordinates of the input.

        Those of changes, segments and periods get a dimension of that name, padded with -1, NaN or "".
        """
        series, (sizes, measures) = self._judged(self._findings(View(adjust))), self._measures()
        fields = {name: series[name] for name in (*self._columns(), *["adjusted_pvalue"] * bool(adjust))}
        dates = {
            name: self._kept[name]
            for name in ("change_index", "change_label", "interval_low", "interval_high")
        }
        changes = dates | {"change_kind": self._kept["kind"]} | sizes
        changes = {"change_size" if name == "size" else name: values for name, values in changes.items()}
        segments, outliers = {"mean": self._contents["mean"]} | measures, np.zeros(self._fitted.shape, bool)
        outliers[self._outliers["row"], self._outliers["index"]] = True
        along = {
            "change": {name: self._by_series(values, self._kept["row"]) for name, values in changes.items()},
            "segment": {
                name: self._by_series(values, self._segments["row"]) for name, values in segments.items()
            },
            "season": {"period": self.periods},
            "time": {"fitted": self._shaped(self._fitted), "outlier": self._shaped(outliers)},
        }
        return maps.to_dataset(self._batch, fields, {"alpha": self.alpha, "of": self._subject}, along)

    def _outliers_of(self, row: int) -> np.ndarray:
        return self._out["outlier_positions"][row, : self._out["noutliers"][row]].astype(np.int64)

    def _newest(self, row: int) -> np.ndarray:
        """Those of the last two values that stand out, if the very last does."""
        if not (outliers := self._outliers_of(row)).size:
            return outliers
        last = np.flatnonzero(~np.isnan(self._data.values(np.array([row]))[0]))[-2:]
        return last[np.isin(last, outliers) & (last[-1] in outliers)]

    def _fits_of(self, row: int) -> Table:
        return rows_of(self._fits, slice(*self._fits["row"].searchsorted([row, row + 1])))

    def _tables(self, whole: bool) -> tuple[Table, Table]:
        series, rows = self._series | {"nchanges": self._counts["nchanges"]}, range(self._batch.count)
        if not whole:
            return series, self._changes
        series["outliers"] = objects(self._batch.labels(row)[self._outliers_of(row)].tolist() for row in rows)
        return self._for_records(series, dict(self._changes))

    def _for_records(self, series: Table, changes: Table) -> tuple[Table, Table]:
        """Without a change, both sides have the one slope."""
        rows, later, fits = range(self._batch.count), np.flatnonzero(~self._segments["first"]), self._fits
        series["newest_stand_out"] = np.array([self._newest(row).size > 0 for row in rows])
        slopes = np.full(len(rows), np.nan)
        slopes[fits["row"]] = np.where(self._out["nchanges"][fits["row"]] == 0, fits["slope"], np.nan)
        for side, places in (("before", later - 1), ("after", later)):
            series[f"slope_{side}"], changes[f"mean_{side}"] = slopes, np.full(len(changes["row"]), np.nan)
            changes[f"mean_{side}"][~changes["small"]] = self._contents["mean"][places]
        return series, changes

    def _fields(self) -> list[str]:
        series = "nobs status nchanges random_walk ndropped pvalue adjusted_pvalue periods outliers"
        change = "change_index change_label interval_low interval_high mean_before mean_after kind size"
        sides = [f"{name}_{side}" for name in (self._measure, "slope") for side in ("before", "after")]
        return [
            *f"{series} {change}".split(),
            *sides,
            "newest_stand_out",
            "nsmall",
            "nholidays",
            "monthly",
            "by_factors",
            "relative_size",
        ]

    def _records(self, found: Findings) -> list[Record]:
        def finished(record: Record) -> Record:
            if record["status"] != "ok":
                return {name: record[name] for name in ("series", "nobs", "status", "ndropped")}
            periods = [period if period % 1 else int(period) for period in record["periods"] if period]
            return record | {
                "nchanges": record["reported"],
                "nsmall": record["too_small"],
                "periods": periods,
            }

        return list(map(finished, found.records()))

    def _verdict(self, found: Findings, fit: Callable[[str], str] = str) -> list[str]:
        """`fit` brings a name to a length that there is room for."""
        direction, logs = found.view.direction, self._in_percent(found.view)
        small = wording.too_small(found.series["too_small"].sum(), self._least, logs)
        promise = (
            f"The chance of any false change in a series is at most about {wording.percent(self.alpha)}."
        )
        if self._batch.shape:
            verb = wording.VERBS[direction]
            heading = f"The {self._subject} {verb} in {found.count('reject'):,} of {found.tested:,} series"
            caveats = wording.batch_caveats(found.failed, found.count("random_walk"), "segmented")
            return [heading + wording.after(found.view.adjust), *small, promise, *caveats]
        name, (record,) = fit(self._batch.title(0)), records_of(found.series)
        if record["status"] != "ok":
            return [wording.not_tested(name, record["status"], "segmented")]
        count, evidence = (
            wording.count_of_changes(record["reported"], direction),
            f" ({wording.stated(record['pvalue'])})",
        )
        if small and not record["reported"]:
            count, evidence = (
                f"No {wording.NOUNS[direction]} of {wording.least(self._least, logs)} or more",
                "",
            )
        subject = "mean or season" if "season" in self._kept["kind"] else self._subject
        counted = f"{wording.values(record, bool(self._data.weights))}. {promise}"
        warnings = [f"Warning: {self._walk}"] * record["random_walk"]
        headline = f"{count} in the {subject} of {name}{evidence}"
        unbroken = subject == "mean" and not (self._changes["row"].size or warnings)
        if unbroken and self._search.options.levels and (slope := self._fits["slope"][0]):
            moved = "rose" if slope > 0 else "fell"
            headline = f"The mean of {name} {moved} along one line, with no evidence of a break{evidence}"
        return [headline, *small, counted, *warnings]

    def _left_out(self, found: Findings) -> list[str]:
        changes, rows = found.changes, found.changes["row"].astype(np.int64)
        seasons = np.sum(
            (changes["kind"] == "season")
            & ~changes["small"].astype(bool)
            & (found.series["left_out"][rows] > 0)
        )
        lines = wording.left_out(found.series["left_out"].sum() - seasons, found.view.direction)
        return lines + [f"--direction leaves out {counted(seasons, 'change')} in the season."] * bool(seasons)

    def _curves(self, row: int) -> list[np.ndarray]:
        """The values of a series, its level and its season."""
        curves = self._search.curves_of(self._out, np.array([row]))
        return [self._data.values(np.array([row]))[0], *(curve[0] for curve in curves)]

    def _has_factors(self, row: int) -> bool:
        return bool(self._series["by_factors"][row]) or self._search.power != 1

    def _about_season(self) -> list[str]:
        season, scale = self._season(), _SCALES.get(self._search.power)
        lines = [f"The fit allows for {season}."] * bool(season) + [wording.BY_FACTORS] * bool(
            self.by_factors
        )
        about = f"The search was on the {scale}. Sizes are in the series' units; slopes hold at their start."
        return lines + [about] * bool(scale)

    def _about_outliers(self, logs: bool) -> list[str]:
        outliers, newest = self._outliers_of(0), self._newest(0)
        if not outliers.size:
            return []
        lines = [wording.outliers(self._batch.labels(0)[outliers])]
        if newest.size:
            which, back = (
                "value stands" if len(newest) == 1 else "two values stand",
                np.exp if logs else np.asarray,
            )
            seen = " and ".join(f"{value:.4g}" for value in back(self._data.series(0)[newest]))
            fitted = back(self._fitted[0, newest[-1]])
            lines.append(
                f"The newest {which} out: {seen}, against a fit of {fitted:.4g}. {wording.TAKES_THREE}"
            )
        return lines

    def _about_episodes(self, logs: bool) -> list[str]:
        dates, found = self._changes["change_label"], self._episodes
        return wording.episodes(dates[found["start"]], dates[found["end"]], found["depth"], logs)

    def _about_trend(self, logs: bool) -> list[str]:
        slopes, unit = self._fits["slope"], self._search.clocks.clock(0).slope_unit[0]
        slope = f"{wording.amount(slopes[0], logs)} per {unit}"
        if not slopes.any():
            return []
        if len(slopes) > 1:
            return [
                f"Slopes are per {unit}."
                if np.ptp(slopes)
                else f"There is a trend throughout, with a slope of {slope}."
            ]
        if self.random_walk:
            return [f"It drifts by {slope}."]
        advice = "A change would fit nearly as well. If there can be no trend, turn it off to date one."
        is_close = bool(self.pvalue < _CLOSE_CALL and self._search.options.levels)
        return [f"The trend is one straight line, with a slope of {slope}.", *[advice] * is_close]

    @cached_property
    def _about_ranks(self) -> list[str]:
        if (
            self._subject != "mean"
            or self._changes["row"].size
            or self._out["wanders"][0]
            or self._data.weights
        ):
            return []
        values, _, seasonal = self._curves(0)
        return about_ranks(
            values - seasonal, self._batch.labels(0), self.alpha, bool(self._fits["slope"].any())
        )

    def _remarks(self, logs: bool) -> list[str]:
        """What was found beside the changes of the only series."""
        kinds, lines = self._changes["kind"], about_logs(self._data.series(0), logs or self._has_factors(0))
        lines += (
            about_resampling(self._out["resampling"][0], "Only those were searched.") + self._about_season()
        )
        if "season" in kinds:
            lines.append(
                "The size of a change in the season is the typical difference between the old one and the "
                "new."
            )
        if (
            too := self._changes["change_label"][(kinds == "step") & (self._changes["season_size"] > 0)]
        ).size:
            lines.append(f"The season changed too at {', '.join(map(format_label, too))}.")
        lines += self._about_episodes(logs) + self._about_trend(logs)
        if self._out["wanders"][0] and "step" in kinds:
            lines.append("Between its jumps the series wanders, so slow moves do not count as changes.")
        return lines + self._about_ranks + self._about_outliers(logs)

    def _change_cells(self, record: Record, logs: bool) -> Cells:
        kind, size, measure = record["kind"], record["size"], self._measure
        levels = wording.format_pair(record[f"{measure}_before"], record[f"{measure}_after"], logs)
        slopes = (wording.amount(record[f"slope_{side}"], logs) for side in ("before", "after"))
        other = wording.amount(size, logs, "+" * (kind != "season"))
        return {
            "kind": kind,
            "size": wording.size(size, record[f"{measure}_before"], logs, self._has_factors(record["row"]))
            if kind == "step"
            else other,
            measure: " -> ".join(levels) if kind == "step" else f"{float(levels[1]):.4g}",
            "slope": " -> ".join(slopes) if np.ptp(self._fits_of(record["row"])["slope"]) else "",
        }

    def _dated_cells(self, record: Record, view: View) -> Cells:
        dates = dict(zip(("change at", wording.INTERVAL), wording.dates(record), strict=True))
        return dates | self._change_cells(record, self._in_percent(view))

    def _of_series(self, found: Findings) -> Summary:
        lines, view = self._verdict(found), found.view
        if self.status == "ok":
            lines += self._remarks(view.logs) + self._left_out(found)
        table = [self._dated_cells(record, view) for record in found.records() if record["reject"]]
        return Summary(lines, table).cut(None if view.whole else SHOWN_ROWS).adding(self._about_noise())

    def _notes(self, row: int, logs: bool) -> str:
        """The remarks, for the cell of a table."""
        periods = wording.season_in_brief(self._series["periods"][row], self._series["monthly"][row])
        outliers, gaps = self._out["noutliers"][row], self._out["resampling"][row]
        values = self._data.values(np.array([row]))[0]
        parts = {
            f"{how_resampled(gaps)} over {int(gaps.max()):,}": gaps.any(),
            f"season {periods}": periods,
            "by factors": self._series["by_factors"][row],
            "trend": self._fits_of(row)["slope"].any(),
            counted(outliers, "outlier"): outliers,
            "noise grows with the level: try --transform log": about_logs(
                values, logs or self._has_factors(row)
            ),
            "newest value stands out": self._newest(row).size,
        }
        return ", ".join(text for text, holds in parts.items() if holds)

    def _ranked(self, found: Findings) -> np.ndarray:
        return np.argsort(-self._counts["nchanges"], kind="stable")

    def _of_batch(self, found: Findings) -> Summary:
        self._data.check_unchanged()
        view, (heading, *closing) = found.view, self._verdict(found)
        if not (view.adjust or any(self._least)) and view.direction == "both":
            closing.insert(0, self._tally(self._findings(View("bh"))))

        def cells(record: Record) -> Cells:
            ok, changed = record["status"] == "ok", record["reject"]
            brief = wording.in_brief(record["status"], changed, record["random_walk"])
            head = {
                "values": f"{record['nobs']:,}",
                "p-value": wording.simulated(record["pvalue"]) if ok else "",
                "adjusted": wording.simulated(record["adjusted_pvalue"]) if ok and view.adjust else "",
                "verdict": "left out" if record["left_out"] + record["too_small"] and not changed else brief,
            }
            head |= self._dated_cells(record, view) if changed else {}
            return head | {"notes": self._notes(record["row"], view.logs) if ok and record["first"] else ""}

        return self._listing(found, [heading], cells, self._left_out(found) + closing)

    def _panels(self, row: int) -> list[Subplot]:
        """The series, and last what its changes are seen in, which may be the same."""
        (values, level, seasonal), labels = self._curves(row), self._batch.labels(row)
        own, fits = rows_of(self._changes, self._changes["row"] == row), self._fits_of(row)
        # A change that is too small is drawn, but not marked.
        indices, intervals = own["change_index"], own["change_interval"][~own["small"]]
        has_season = bool(self._season(row))
        fitted, outliers = level + seasonal if has_season else None, self._outliers_of(row)
        series = Subplot("Series", labels, values, None, fitted, outliers, circled=False)
        if self._subject == "variance":
            distances = np.abs(values - level - seasonal)
            distances[outliers] = np.nan
            sds = Levels(indices, intervals, fits["sd"], "standard deviation")
            return [series, Subplot("Distance from the mean", labels, distances, sds)]
        if (seasons := own["season_size"] > 0).any():
            unmarked = np.full(seasons.sum() + 1, np.nan)  # the levels are in the other panel
            series = series._replace(
                levels=Levels(indices[seasons], own["change_interval"][seasons], unmarked, "")
            )
        levels = Levels(indices, intervals, self._course(row), "trend" if fits["slope"].any() else "mean")
        factors = product(self._search.clocks.data.factors, np.array([row]), len(values))[0]
        rest = level + (values - level - seasonal) / np.where(factors < LEAST_FACTOR, np.nan, factors)
        plain = Subplot("Series", labels, rest, levels, outliers=outliers)
        if self._search.power != 1 and fits["slope"].any():
            curved = levels._replace(means=np.full(len(indices) + 1, np.nan), label="")
            plain = plain._replace(levels=curved, fitted=level, fit_label="trend")
        return [series, plain._replace(title="Without the season")] if has_season else [plain]

    def _overview(self, row: int) -> Subplot:
        """The panel of a series in the picture of a batch."""
        count = wording.count_of_changes(self._counts["nchanges"][row]).lower()
        season = ", without the season" * bool(self._season(row))
        return self._panels(row)[-1]._replace(title=f"{shorten(self._batch.title(row), 32)}: {count}{season}")

    def _picture(self, found: Findings) -> "Figure":
        from hetcp_jax.plots import series

        title = self._verdict(found, shorten)
        if self._batch.shape:
            title += [f"The {DRAWN_SERIES} with the most changes:"] * (found.tested > DRAWN_SERIES)
            rows = self._ranked(found)[: min(found.tested, DRAWN_SERIES)]
            return series.draw_stacked(title, list(map(self._overview, rows)))
        if self.status != "ok":
            return series.draw_test(
                title, [Subplot("Series", self._batch.labels(0), self._data.series(0))], None
            )
        values = self._data.series(0)
        noise = values - self._fitted[0]
        noise[self._outliers_of(0)] = 0
        return series.draw_segments(title, self._panels(0), noise_level(noise[~np.isnan(values)]))

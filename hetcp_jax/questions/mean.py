"""Did the mean change?"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from hetcp_jax.core.mean import Transform
from hetcp_jax.core.noise.learnt import LearntNoise
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.options import Window, check_probability
from hetcp_jax.plots import Cusums, Levels, Subplot
from hetcp_jax.questions.testing import Arguments, Problem, about_ranks
from hetcp_jax.report import wording
from hetcp_jax.report.diagnostics import about_logs, about_resampling, resampling_gaps
from hetcp_jax.report.layout import Cells, Summary
from hetcp_jax.report.outcome import DRAWN_SERIES, Column, Flags, Floats, Integers, Labels, Tested
from hetcp_jax.report.tables import (
    Findings,
    Record,
    Table,
    View,
    change_table,
    date_columns,
    relative,
    rows_of,
)
from hetcp_jax.runtime.batches import Arrays
from hetcp_jax.runtime.progress import Progress
from hetcp_jax.text import shorten
from hetcp_jax.times.axis import format_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MISFITS = {"line_fits_better": "a line fits better", "several_changes": "several changes: try segment"}


def mean_test(
    x: Any,
    method: str = "HCCM",
    *,
    season: str | float | Sequence[float] | None = "auto",
    noise: LearntNoise | str | None = None,
    weights: Any = None,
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
) -> "Result":
    """Test the null hypothesis that the mean of a series is constant.

    With S_k the partial sums of x - mean(x), the default statistic is

        T = Σ S_k² / N²

    Its null law is a weighted sum of chi-squares, whose weights follow the estimated variance profile and
    autocorrelation of the noise. The statistic is the paper's, but the estimate `lrv="auto"` is not. For the
    paper's procedure, name a lag window as `lrv` and pass `solver="monte_carlo"`.

    A season is taken out first, and `periods` names it. The test, its date and its means are then those of
    the series without the season.

    Args:
        x: One series or a batch: a list, an array with time along `axis`, a Series, a table of pandas,
            polars or Arrow with a series per column, a DataArray, or a dict or list of series of any lengths.
            Values with times are put in their order, in which the result then counts.
        method: SUCM, SCCM, HUCM, HCCM, SUAD, SCAD, HUAD, HCAD, VSU, VSC, or the likelihood ratios
            HCLR and HULR. H lets the variance move, and C lets the errors be correlated.
        season: "auto" finds a marked season of up to three periods, helped by the index, but only for a C
            method with `lrv="auto"`. With daily or weekly dates it also finds patterns over the month, and
            sharp ones over the year. None takes out no season. A number, or several, are periods in values
            with the gaps counted. They need not be whole, and apply to every method.
        noise: What `learn_noise` returned, or "pooled" to learn it from the batch, of which some series may
            have changed. The level then holds on average over such series. For the C methods.
        weights: The denominators of a rate, or other inverse variances up to a factor: one series for all,
            one for each laid out as `x` is, or the name of a column of the table. 0 or NaN makes a gap. The
            test is then that of √w (x - m), for the weighted mean m, and all means are weighted.
        holidays: Days to leave out: dates in any container, the path of a file of them, or a country such as
            "US" or "DE-BY", which needs the package holidays.
        lrv: The long-run variance of the C methods: "auto", "mac", "bartlett", "parzen",
            "tukey-hanning", or a lag window written with `jax.numpy`.
        bandwidth: For any `lrv` but "auto": a number, "sqrt" (the default), "newey-west" or "andrews".
        solver: "fast", "dense" (the full kernel matrix) or "monte_carlo" (a simulated tail).
        terms: Eigenvalues that "monte_carlo" keeps.
        draws: Sums that "monte_carlo" simulates.
        seed: Of those draws. Every series of a batch gets the same ones.
        axis: The time axis of an array.
        dim: The time dimension of an xarray DataArray, or the time column of a table. By default
            "time", or the one that holds dates.
        by: In a long table, the column or columns that say to which series a row belongs. The levels of an
            index that stand beside its time, as `read_table` makes them, need not be named.
        nan_policy: "omit" drops missing values, "raise" refuses them, "propagate" gives NaN.
        dtype: "float64" or "float32" holds throughout. By default a large batch has its noise modelled in
            float32, and all else is in float64.
        alpha: The level of the verdict in summaries, tables and plots.
        progress: Whether to show a bar, or a function of (done, total). By default a long batch shows
            one on a terminal.
        chunk_size: The most series on each device at a time. By default it follows the device's memory.

    Raises:
        ValueError: For a bad option, or a single series that cannot be tested. In a batch such a series
            gets NaN and a `status`, and there is one warning.

    References:
        Górecki, Horváth and Kokoszka (2018), Change point detection in heteroscedastic time series.

    Examples:
        >>> import numpy as np
        >>> x = np.random.default_rng(0).normal(size=200) + 5.0 * (np.arange(200) >= 120)
        >>> result = mean_test(x)
        >>> bool(result.pvalue < 0.001), int(result.change_index)
        (True, 120)
    """
    return Result._ask(x, Arguments.among(locals()))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Tested):
    """The outcome of a test: scalars for one series, arrays of the batch's shape for many.

    The date of the change and what goes with it are computed when first read. They are estimated whatever
    the verdict, but mean something only where the test rejects. Where `status` is not "ok", numbers are
    NaN, indexes -1 and labels None. A result keeps a copy of its input for this, or only a reference if the
    input exceeds 32 MiB; changing such an array first is an error.

    Attributes:
        statistic: In the units of the series for the H methods of the paper, and otherwise without any.
        pvalue: For the null hypothesis of no change.
        log_pvalue: It stays finite where `pvalue` underflows.
        nobs: The number of values used.
        ndropped: The number of missing values left out.
        nholidays: The number of values on holidays, which are left out too.
        status: "ok", or why the series could not be tested.
        change_index: k such that the regimes are `x[:k]` and `x[k:]`, counted in the input with its gaps.
        change_interval: A 95% confidence interval for it; the last axis is (low, high), both included.
        change_label: The index label of `x[change_index]`.
        interval_labels: The index labels of the ends of `change_interval`.
        mean_before: The mean of `x[:change_index]`. A value that would outweigh all others is left out.
        mean_after: The mean of `x[change_index:]`.
        size: After less before: of the mean, or of what the question measures in its place.
        relative_size: That as a share of the level before; NaN where this is 0.
        periods: Of the season that was taken out before the test, in values. Empty if there is none.
        monthly: Whether the season has a pattern over the month too, which has no fixed period.
        by_factors: Whether the series was divided by its season.
        random_walk: Whether the series looks like a random walk. Then it has no mean to test: test its
            differences. It is false if the change is one jump that no such walk would make.
        line_fits_better: Whether a straight line fits better than the step. Then the date means little.
        several_changes: Whether several changes fit better than one. Then `segment` finds them.
        long_run_variance: The plain variance for the U methods.
        bandwidth: That of the lag window, or its equivalent for `lrv="auto"`.
        autocorrelation: At lag 1, as `lrv="auto"` estimated it.
        change_weight: The weight that this estimate gave to a change. It is no evidence of one.
        method: This and `alpha`, `lrv`, `solver`, `terms` and `draws` are the options; None if unused.
    """

    method: str
    lrv: str | Window | None
    solver: str
    terms: int | None
    draws: int | None
    _problem: Problem

    _transform: ClassVar[Transform | None] = None
    _measure: ClassVar[tuple[str, str]] = "mean", "Mean"  # of each side, in columns and in words
    _seasonal: ClassVar[str] = "The series has {}. The test, the date and the means are without it."
    _finder: ClassVar[str | None] = "segment"  # what finds several such changes

    statistic = Column[Floats]()
    log_pvalue = Column[Floats]()
    long_run_variance = Column[Floats]()
    bandwidth = Column[Floats]()
    autocorrelation = Column[Floats]()
    change_weight = Column[Floats]()
    change_index = Column[Integers]("_changes")
    change_interval = Column[np.ndarray]("_changes")
    change_label = Column[Labels]("_changes")
    interval_labels = Column[np.ndarray]("_changes")
    mean_before = Column[Floats]("_changes")
    mean_after = Column[Floats]("_changes")
    size = Column[Floats]("_changes")
    relative_size = Column[Floats]("_changes")
    random_walk = Column[Flags]("_flags")
    several_changes = Column[Flags]("_flags")

    @classmethod
    def _ask(cls, x: Any, arguments: Arguments) -> Self:
        return cls._of(*arguments.problem(arguments.observations(x)), arguments)

    @classmethod
    def _of(cls, problem: Problem, seasons: Table, arguments: Arguments, **more: Any) -> Self:
        """Run the test."""
        options, method = problem.options, np.full(problem.data.batch.count, problem.options.method, object)
        return cls(
            alpha=float(arguments.alpha),
            method=options.method,
            lrv=options.lrv if options.row.correlated else None,
            solver=options.solver,
            terms=options.terms if options.uses_terms else None,
            draws=options.draws if options.solver == "monte_carlo" else None,
            _data=problem.data,
            _series=problem.table(arguments.progress) | seasons | {"method": method},
            _noise=problem.noise,
            _problem=problem,
            **more,
        )

    def _if_tested(self, values: np.ndarray, otherwise: Any = np.nan) -> np.ndarray:
        tested = self._series["status"] == "ok"
        return np.where(tested.reshape(-1, *[1] * (values.ndim - 1)), values, otherwise)

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        """The weights of the null law that the solver kept."""
        found = self._series["weights"]
        if found.ndim > 2:  # the kernel, since the p-value did not need them
            found = np.linalg.eigvalsh(np.nan_to_num(found))[:, ::-1].clip(0)
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            return self._shaped(self._if_tested(found * self._series["unit"][:, None]))

    def critical_value(self, alpha: float = 0.05) -> Floats:
        """The value that `statistic` must exceed for the p-value to fall below `alpha`.

        It is 0 where `lrv="auto"` has fitted several changes that are evidence enough, and above the
        statistic where a random walk is not ruled out.
        """
        return self._shaped(self._if_tested(self._problem.critical_values(check_probability("alpha", alpha))))

    @cached_property
    def _dating(self) -> Arrays:
        return self._problem.change()

    @cached_property
    def _changes(self) -> Table:
        rows, positions = np.arange(self._batch.count), self._if_tested(self._dating["positions"], -1)
        before, after = self._if_tested(self._dating["means"]).T
        table = change_table(rows, after - before) | date_columns(
            self._batch, rows, positions[:, 0], positions[:, 1:]
        )
        table |= {"mean_before": before, "mean_after": after, "size": after - before}
        table |= self._sizes(table)
        return table | {"relative_size": relative(table["size"], self._sides(table)[0])}

    def _only(self, row: int, **parts: Any) -> Self:
        data = self._data.only(row)
        alone = super()._only(row, _data=data, _problem=replace(self._problem, data=data), **parts)
        if "_dating" in vars(self):
            vars(alone)["_dating"] = rows_of(self._dating, [row])
        return alone

    def _sizes(self, changes: Table) -> Table:
        """Further columns of the changes, or others in the place of the usual ones."""
        return {}

    def _of_the_mean(self, flag: str) -> np.ndarray:
        """A flag of the dating, which describes a series but not its residuals or ranks."""
        unset = np.zeros(self._batch.count, bool)
        return self._if_tested(self._dating[flag], False) if self._subject == "mean" else unset

    @property
    def line_fits_better(self) -> Flags:
        return self._shaped(self._of_the_mean("line"))

    @cached_property
    def _flags(self) -> Table:
        out = self._series if self._problem.options.automatic else self._problem.flags()
        wanders, several = (self._if_tested(out[name], False) for name in ("random_walk", "several"))
        walks = wanders & ~self._of_the_mean("jump") if wanders.any() else wanders
        return {"wanders": wanders, "random_walk": walks, "several_changes": several}

    def _tables(self, whole: bool) -> tuple[Table, Table]:
        series = {name: values for name, values in self._series.items() if values.ndim == 1}
        return series | self._flags | self._period | {
            "line_fits_better": self._of_the_mean("line")
        }, self._changes

    def _own_columns(self) -> list[str]:
        return list(_MISFITS)

    def _columns(self) -> list[str]:
        test = "method nobs statistic pvalue log_pvalue reject status"
        change = "change_index change_label interval_low interval_high mean_before mean_after"
        return [
            *f"{test} {change} random_walk ndropped bandwidth".split(),
            *self._own_columns(),
            "period",
            "size",
            "relative_size",
        ]

    def _attrs(self) -> dict[str, Any]:
        return {"method": self.method, "alpha": self.alpha}

    def _verdict(self, record: Record, alone: bool = False) -> list[str]:
        """Whether the only series changed, and when. In a picture it stands `alone`, without a heading."""
        fit: Callable[[str], str] = shorten if alone else str
        name, level = fit(self._batch.title(0)), wording.percent(self.alpha)
        if record["status"] != "ok":
            return [wording.not_tested(name, record["status"])]
        subject = f"{self._subject} of {name}" if alone else self._subject
        evidence = f"{self.method}, " * alone + f"p = {wording.format_pvalue(record['log_pvalue'])}"
        if not record["reject"]:
            return [f"No evidence of a change in the {subject} ({evidence}, not significant at {level})."]
        date, interval = wording.dates(record, fit)
        return [
            f"The {subject} changed ({evidence}, significant at {level}).",
            f"Most likely at {date} ({wording.INTERVAL}: {interval}).",
        ]

    def _warnings(self, record: Record) -> list[str]:
        who = ("the residuals", True) if self._subject == "regression" else ("the series", False)
        return [f"Warning: {wording.wandering(*who)}"] * record["random_walk"]

    def _sides(self, table: Mapping[str, Any]) -> list[Any]:
        return [table[f"{self._measure[0]}_{side}"] for side in ("before", "after")]

    def _what_changed(self, record: Record, view: View) -> list[str]:
        (before, after), logs = self._sides(record), self._in_percent(view)
        one, other = wording.format_pair(before, after, logs)
        name = "Geometric mean" if logs and self._subject == "mean" else self._measure[1]
        size = f" ({wording.size(after - before, before, logs)})" if logs else ""
        return [f"{name} before: {one}; after: {other}{size}."]

    @cached_property
    def _other_tests(self) -> list[str]:
        """What the U method and the rank test would say of the only series, if they reject."""
        problem, lines = self._problem, []
        if np.exp(log_pvalue := problem.log_pvalues_if_independent()[0]) <= self.alpha:
            method = problem.options.uncorrelated.method + ", given that season," * bool(self._season())
            lines.append(
                f"{method} would find a change (p = {wording.format_pvalue(log_pvalue)}), but it assumes "
                "that the noise is independent from one value to the next. Its autocorrelation here is "
                f"about {self.autocorrelation:.2f}."
            )
        if self._subject == "mean" and not self._data.weights:
            lines += about_ranks(self._data.series(0), self._batch.labels(0), self.alpha)
        return lines

    @cached_property
    def _irregularities(self) -> tuple[np.ndarray, Arrays]:
        """The gaps between held or interpolated readings in the only series, and its spikes."""
        return resampling_gaps(self._data.given), self._problem.spikes()

    def _remarks(self, record: Record, logs: bool) -> list[str]:
        """What else a reader should know of the only series."""
        lines, changed, walks = [], record["reject"], record["random_walk"]
        if self._subject == "mean":
            lines += about_resampling(self._irregularities[0], "Only the readings carry evidence.")
            lines += about_logs(self._data.given.series(0), logs or record["by_factors"])
        if season := self._season():
            lines += [self._seasonal.format(season), *[wording.BY_FACTORS] * record["by_factors"]]
        if changed and not walks:
            lines += wording.misfit(
                record["line_fits_better"], self._finder if record["several_changes"] else None
            )
        if not (changed or walks) and self._problem.options.automatic:
            lines += self._other_tests
        if changed and record["wanders"] and not walks:
            lines.append("The series wanders, but this change is one jump, far beyond its usual moves.")
        if self._subject == "mean":
            spikes = self._irregularities[1]
            wild = spikes["wild_positions"][0]
            if changed and wild[0] >= 0:
                named = wording.outliers(self._batch.labels(0)[wild[wild >= 0]])
                lines.append(f"For the date and the means, {named}")
            if spikes["newest"][0]:
                lines.append(f"The newest value stands out. {wording.TAKES_THREE}")
            elif spikes["any"][0] and not (changed or record["wanders"]):
                lines.append("A value stands far out, which can hide a change; segment leaves outliers out.")
        return lines

    def _tuning(self) -> list[str]:
        name = getattr(self.lrv, "__name__", self.lrv)
        window = [] if self.lrv is None else [f"long-run variance {name} (bandwidth {self.bandwidth:.3g})"]
        return [f"{self.solver} solver", *window]

    def _of_series(self, found: Findings) -> Summary:
        if found.count("left_out"):
            return self._of_batch(found)
        (record,) = found.records()
        lines = [
            wording.heading(f"{self.method} test", self._subject, self._batch.title(0)),
            *self._verdict(record),
        ]
        if record["status"] == "ok":
            lines += self._what_changed(record, found.view) if record["reject"] else []
            lines += self._remarks(record, found.view.logs) + self._warnings(record) + self._about_noise()
            count = wording.values(record, bool(self._data.weights))
            lines.append(f"{count}; statistic {self.statistic:.6g}; {', '.join(self._tuning())}.")
        return Summary(lines)

    def _size_cells(self, record: Record) -> Cells:
        return {self._measure[0]: " -> ".join(wording.format_pair(*self._sides(record)))}

    def _cells(self, record: Record, view: View) -> Cells:
        cells = {"values": f"{record['nobs']:,}", "statistic": wording.number(record["statistic"], 6)}
        cells |= wording.verdict_cells(record, view.direction)
        notes = [f"without season {record['season']}"] if record["season"] else []
        if record["reject"]:
            cells |= zip(("at", wording.INTERVAL), wording.dates(record), strict=True)
            percent = self._in_percent(view)
            cells |= (
                {"size": wording.amount(record["size"], True, "+")} if percent else self._size_cells(record)
            )
            misfits = [name for name in self._own_columns() if name in _MISFITS and not record["random_walk"]]
            notes += [_MISFITS[name] for name in misfits if record[name]]
        return cells | {"moved": ", ".join(record.get("moved") or ()), "notes": ", ".join(notes)}

    def _of_batch(self, found: Findings) -> Summary:
        methods, view = len(set(found.series["method"])), found.view
        count = len(found.names) // methods
        what = f"{count:,} series" if count > 1 else f"series {found.names[:1].tolist()[0]!r}"
        heading = wording.heading(
            f"{methods} tests" if methods > 1 else f"{self.method} test", self._subject, what
        )
        tally = self._tally(found, "tests" if methods > 1 else "series")
        if view.adjust and view.direction == "both":
            tally += f" Without it, in {np.sum(np.array(found.series['pvalue'], float) <= self.alpha):,}."

        def cells(record: Record) -> Cells:
            head = {
                "series": format_label(record["series"]) * (count > 1),
                "method": record["method"] * (methods > 1),
            }
            return head | self._cells(record, view)

        caveats = wording.batch_caveats(found.failed, found.count("random_walk"))
        return self._listing(found, [heading], cells, [tally, *caveats])

    def _levels(self, row: int) -> Levels:
        own = rows_of(self._changes, [row])
        return Levels(
            own["change_index"], own["change_interval"], np.ravel(self._sides(own)), self._measure[0]
        )

    @property
    def _drawn(self) -> Observations:
        """The values that `_levels` are of."""
        return self._data

    def _score_names(self) -> list[str]:
        return []

    def _panels(self, levels: Levels | None) -> tuple[list[Subplot], Cusums | None]:
        """The only series, with the CUSUM behind its verdict."""
        values, labels, regression = self._data.series(0), self._batch.labels(0), self._data.X is not None
        name = ("Response" if regression else "Series") + " without its season" * bool(self._season())
        dated = levels is not None and self._subject == "mean"
        wild = np.isin(np.arange(len(values)), self._irregularities[1]["wild_positions"] if dated else ())
        panels = [Subplot(name, labels, values, levels, outliers=np.flatnonzero(wild))]
        if self.status != "ok":
            return panels, None
        index = None if levels is None else int(np.sum(~np.isnan(values[: levels.indices[0]])))
        residuals, paths, deviations, noise = self._problem.cusums(
            float(self.long_run_variance), index, wild[~np.isnan(values)]
        )
        if regression:
            if levels is not None:
                levels = levels._replace(
                    means=np.array([side.mean() for side in np.split(residuals, [index or 0])])
                )
            residuals = self._data.with_gaps(residuals[None], np.arange(1))[0]
            panels.append(Subplot("Residuals of one fit to all values", labels, residuals, levels))
        return panels, Cusums(paths, deviations, self._score_names(), noise)

    def _picture(self, found: Findings) -> "Figure":
        from hetcp_jax.plots import batches, series

        batch, log_pvalues, changed = self._batch, self._series["log_pvalue"], found.series["reject"]
        if not batch.shape:
            (record,) = found.records()
            title = self._verdict(record, alone=True) + self._warnings(record)
            return series.draw_test(title, *self._panels(self._levels(0) if changed[0] else None))
        title = [wording.heading(f"{self.method} test", self._subject, f"{batch.count:,} series")]
        title += [self._tally(found), *wording.batch_caveats(found.failed, found.count("random_walk"))]
        dates, labels, ranked = (
            self._changes["change_index"][changed],
            batch.labels(0),
            found.order[: found.tested],
        )
        if len(batch.axes) > 1 or np.ptp(batch.lengths):
            dates, labels = 100 * dates / batch.lengths[changed], None
        panels = [
            Subplot(
                f"{shorten(batch.title(row), 32)}: p = {wording.format_pvalue(log_pvalues[row])}",
                batch.labels(row),
                self._drawn.series(row),
                self._levels(row) if changed[row] else None,
            )
            for row in ranked[:DRAWN_SERIES].tolist()
        ]
        thresholds = self.alpha * np.arange(1, len(ranked) + 1) / max(len(ranked), 1)
        return batches.draw_overview(title, log_pvalues[ranked], thresholds, dates, labels, panels)

"""Something was changed on this date. Did it have an effect?"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.intervention import Date, Question, measure_effect
from hetcp_jax.core.models.season import SLOWEST, check_cycles, check_season
from hetcp_jax.core.noise.learnt import LearntNoise
from hetcp_jax.core.numerics.arrays import masked, positions
from hetcp_jax.core.status import Status
from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.failures import refuse_early
from hetcp_jax.inputs.known_date import Dates
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.observing import observed
from hetcp_jax.inputs.regressors import Terms
from hetcp_jax.inputs.timed import Clocks
from hetcp_jax.options import check_probability
from hetcp_jax.plots import EffectPlot
from hetcp_jax.questions.asking import checked_holidays, weighted_batch
from hetcp_jax.questions.calendars import Calendars, find_calendars, less_calendar
from hetcp_jax.questions.fitting import Fitting
from hetcp_jax.questions.learning import checked_noise, noise_for
from hetcp_jax.questions.seasons import SEARCH_ARRAYS, Periods, requested, season_request
from hetcp_jax.report import wording
from hetcp_jax.report.diagnostics import Noise, about_logs
from hetcp_jax.report.layout import Cells, Summary
from hetcp_jax.report.outcome import DRAWN_SERIES, Column, Flags, Floats, Integers, Labels, Tested
from hetcp_jax.report.tables import (
    Findings,
    Record,
    Table,
    View,
    change_table,
    relative,
    rows_of,
    series_table,
)
from hetcp_jax.runtime.batches import Arrays, Inputs, SomeRows, run_batch
from hetcp_jax.runtime.progress import Progress
from hetcp_jax.text import shorten
from hetcp_jax.times.axis import format_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The bytes of the tables over the spectra, for each pair of regressors.
_TABLE_BYTES = 8 * 512
_NOUNS = {"step": "a step", "slope": "a change of slope", "both": "a step and a change of slope"}

_CAVEAT = (
    "This holds only if the date was chosen before looking at the data. It shows no cause: anything else "
    "that happened at that time is part of the effect."
)

_WANDERS = (
    "The series wanders like a random walk, so a step is judged by the jump at its date, and the trend after "
    "it says little. For a change in its growth, test the differences."
)

_LINE = "A straight line fits better than the step, so there may be a trend; add trend=True, or --trend."


def _effect(
    inputs: Inputs, width: Array, shared: dict[str, Any], question: Question, seasonal: bool
) -> Inputs:
    y, times, lengths = inputs["y"], inputs["times"], inputs | shared
    n, date = lengths["n"], Date(lengths["before"], inputs["lead"])
    X = inputs.get("X", jnp.zeros((y.size, 0), y.dtype))
    model = question, shared["alpha"], requested(inputs, shared), shared["learnt_prior"]
    found, suspect = measure_effect(
        y, X, times, n, date, *model, screen=not seasonal, weights=inputs.get("weights")
    )
    after = masked(jnp.where(positions(y) > date.before, inputs.get("weights", jnp.ones_like(y)), 0), n)
    more = {
        "baseline": jnp.sum(after * found.counterfactual) / after.sum(),
        "positions": jnp.stack([found.onset, found.settled]),
    }
    return found._asdict() | more | {"suspect": suspect}


@dataclass(frozen=True, eq=False)
class Intervention(Fitting):
    dates: Dates
    question: Question
    covariates: tuple[str, ...]
    alpha: float
    periods: Periods
    noise: Noise | None = None

    curves = "fitted", "counterfactual"

    def _run(self, source: SomeRows, progress: bool | Progress | None, screen: bool) -> Arrays:
        seasonal, rows = bool(self.periods) or not screen, source.rows
        columns = self.clocks.data.parameters + 2 * SLOWEST * seasonal
        lengths = {"n": 1.0 * self.clocks.nobs[rows], "before": 1.0 * self.dates.counts[0][rows]}
        # Series of one length and date share their tables of cosines, which is far quicker.
        alike = {name: each[0] for name, each in lengths.items() if (each == each[0]).all()}
        out = run_batch(
            _effect,
            replace(source, more={"before": lengths["before"], "lead": self.dates.leads(rows)}),
            (self.question, seasonal),
            season_request(self.periods)
            | alike
            | {"alpha": self.alpha, "learnt_prior": self.noise and self.noise.learnt_prior},
            row_bytes=lambda width: 8 * (SEARCH_ARRAYS + 6 * columns) * width + _TABLE_BYTES * columns**2,
            progress=progress,
            chunk_size=self.chunk_size,
        )
        return out | {"suspect": out["suspect"] & (self.periods is None)}

    def given_curves(self, out: Arrays, rows: np.ndarray) -> list[np.ndarray]:
        """`curves_of`, with any calendar that was taken out before."""
        ok = out["status"][rows, None] == Status.OK
        return [
            np.where(ok, self.clocks.data.restored(rows, curve), np.nan)
            for curve in self.curves_of(out, rows)
        ]

    def residuals(self) -> Observations:
        """The series less their trends, seasons and covariates."""
        batch, rows = self.clocks.data.batch, np.arange(self.clocks.data.batch.count)
        rest = batch.rows(rows) - self.curves_of(self.evaluate(rows, True), rows)[1]
        return Observations(Batch(rest, rows.shape, batch.names, batch.axes))


def _check_rank(terms: Terms, dates: Dates, question: Question) -> None:
    """Name a shared covariate that the effect or the trend would repeat."""
    if len(dates.clocks.data.batch.axes) > 1 or np.ptp(dates.positions):
        return
    times, at = dates.clocks.times(0), dates.positions[0]
    added = {
        "the trend": (times, question.trend),
        "the step": (1.0 * (np.arange(times.size) >= at), question.shape != "slope"),
        "the change of slope": (np.maximum(times - times[at], 0), question.shape != "step"),
    }
    terms.check_rank(dates.clocks.data, {name: column for name, (column, used) in added.items() if used})


def intervention_test(
    y: Any,
    at: Any,
    X: Any = None,
    trend: bool = False,
    shape: str = "step",
    *,
    alpha: float = 0.05,
    season: str | float | Sequence[float] | None = "auto",
    noise: str | LearntNoise | None = None,
    weights: Any = None,
    holidays: Any = None,
    axis: int = -1,
    dim: str | None = None,
    by: str | Sequence[str] | None = None,
    nan_policy: str = "omit",
    progress: bool | Progress | None = None,
    chunk_size: int | None = None,
) -> "InterventionResult":
    """Test the null hypothesis that a change at a known date had no effect, and measure that effect.

    The model is

        y(t) = a + b t + X(t) β + season(t) + step · 1(t ≥ at) + slope · max(t - at, 0) + σ(t) e(t)

    with stationary noise e and a moving scale σ. The interval allows for the dependence of e being unknown.
    The date must be chosen before looking at the data; `mean_test` and `segment` are for finding one. An
    effect shows no cause, since anything else that happened then is part of it.

    Args:
        y: One series or a batch, as for `mean_test`. An index of dates or numbers gives the times.
        at: The first value that the change affects: its position, counted from 0 with the gaps, or a time
            such as "2018-01". A whole number is a time only if it is no position. A batch may have one for
            each series, in their order or in a dict by name. Three values are needed on each side.
        X: Covariates that the change did not affect, as for `regression_test`.
        trend: Whether the series has a straight trend. It always has one beside a change of slope.
        shape: Of the effect: a "step", a change of "slope", or "both".
        alpha: The level of the verdict. The intervals have the level 1 - `alpha`.
        season: "auto", None, or periods, as for `segment`. It is fitted together with the effect.
        noise: What `learn_noise` returned, or "pooled" to learn it from the batch.

    The other arguments are those of `mean_test`.

    Raises:
        ValueError: For a date outside the series, too few values on one side of it, or collinear columns. A
            series of a batch that cannot be tested gets a `status`, and there is one warning.

    Examples:
        >>> t = np.arange(120)
        >>> y = 0.1 * t - 4 * (t >= 80) + np.random.default_rng(0).normal(0, 0.5, 120)
        >>> found = intervention_test(y, 80, trend=True)
        >>> bool(found.pvalue < 0.001), round(found.size)
        (True, -4)
    """
    question, alpha, periods = (
        Question.of(shape, trend),
        check_probability("alpha", alpha),
        check_season(season),
    )
    if isinstance(noise, str) and noise.lower() == "independent":
        raise ValueError("noise='independent' is an option of segment; learn_noise can teach it to this test")
    noise, (batch, weights) = checked_noise(noise), weighted_batch(y, weights, axis, dim, by)
    terms, added = None if X is None else Terms.of(X, batch, True), question.trend + question.effects
    if terms is not None and terms.batch is not batch:  # the times of X have put the rows in order
        batch, places = terms.batch, terms.batch.source.places
        weights = weights if weights is None or not places else weights[:, places[0]]
    if terms is not None and terms.varying:
        data = terms.observations(nan_policy, added)
    else:
        data, terms = Observations(batch, nan_policy, parameters=1 + added), None
    data = observed(data, weights, checked_holidays(holidays))
    refuse_early(data)
    clocks = Clocks(data)
    dates = Dates.of(clocks, at)
    calendars = (
        find_calendars(clocks, chunk_size)
        if periods is None and terms is None
        else Calendars.none(batch.count)
    )
    if (plain := less_calendar(clocks, calendars)) is not clocks:
        dates = replace(dates, clocks=plain)
    check_cycles(periods or (), dates.clocks.spans.max())
    if terms is not None:
        _check_rank(terms, dates, question)
    work = Intervention(
        dates.clocks, chunk_size, dates, question, terms.varying if terms else (), alpha, periods
    )
    pooled = isinstance(noise, str)
    work = replace(work, noise=noise_for(noise, work.residuals() if pooled else data, (), chunk_size))
    out = work.outputs(progress)
    series = _series_table(work, out) | calendars.table(clocks, out["periods"])
    return InterventionResult(
        alpha=alpha, _data=data, _series=series, _noise=work.noise, _work=work, _out=out
    )


def _size_names(shape: str) -> tuple[str, ...]:
    return ("size", "slope_size") if shape == "both" else ("size",)


def _series_table(work: Intervention, out: Arrays) -> Table:
    """The effect is in it, since that is reported whatever the verdict."""
    data, shape, at = work.clocks.data, work.question.shape, work.dates.positions
    rows, units = np.arange(data.batch.count), np.repeat(out["scale"][:, None], work.question.effects, 1)
    if shape != "step":
        units[:, -1] *= work.clocks.slope_units(rows)
    sizes, plain = (out[name].reshape(units.shape) * units for name in ("size", "plain_size"))
    intervals = out["size_interval"].reshape(*units.shape, 2) * units[..., None]
    table = series_table(data, out["status"]) | {
        "change_index": at,
        "change_label": data.batch.labels_at(rows, at),
    }
    table |= {name: out[name] for name in ("pvalue", "log_pvalue", "random_walk", "line_fits_better")}
    for j, name in enumerate(_size_names(shape)):
        table |= {name: sizes[:, j], f"{name}_low": intervals[:, j, 0], f"{name}_high": intervals[:, j, 1]}
    each = slice(None) if shape == "both" else 0
    table |= {"sizes": sizes[:, each], "size_interval": intervals[:, each], "plain_size": plain[:, 0]}
    for name, index in zip(("onset", "settled"), out["positions"].T, strict=True):
        table |= {f"{name}_index": index, f"{name}_label": data.batch.labels_at(rows, index)}
    baseline = out["baseline"] * out["scale"] + out["offset"]
    table |= {"baseline": baseline, "relative_size": relative(table["size"], baseline)}
    return table | {"final_size": out["final_size"] * out["scale"]}


def _interval(row: dict[Any, Any], name: str, logs: bool) -> str:
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    ends = [wording.amount(end, logs, "+") for end in (low, high)]
    return " to ".join([f"{low:+.6g}", f"{high:+.6g}"] if ends[0] == ends[1] and not logs else ends)


def _course(row: dict[Any, Any], logs: bool) -> str:
    """Of an effect that has a shape of its own."""
    onset, final = format_label(row["onset_label"]), wording.amount(row["final_size"], logs, "+")
    if row["settled_index"] < 0:
        return f"It set in at {onset}, and is still moving: at the end it is about {final}."
    if row["settled_index"] == row["onset_index"] and row["final_size"]:
        return f"It set in at {onset}, and has stayed at about {final}."
    outcome = f"settled at about {final}" if row["final_size"] else "faded"
    return f"It set in at {onset}, and had {outcome} by {format_label(row['settled_label'])}."


def _is_a_line(row: dict[Any, Any]) -> bool:
    """Whether a trend that was left out has passed for the step, or for the noise."""
    return row["line_fits_better"] and (row["reject"] or row["random_walk"])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InterventionResult(Tested):
    """The effect of a change at a known date: scalars for one series, arrays of the batch's shape for many.

    Where `status` is not "ok", the numbers are NaN. For the shape "both", the column `size` of a frame is
    that of the step, and `slope_size` that of the change of slope.

    Attributes:
        alpha: The level of the verdict.
        status: "ok", or why the series could not be tested.
        pvalue: For the null hypothesis of no effect. For "both" it is one test of the step and the slope.
        log_pvalue: It stays finite where `pvalue` underflows.
        size: Of the step, or of the change of slope. For "both", a last axis has the two in that order.
            A slope is per unit of a numeric index, or else per time step. If the effect clearly has another
            shape, this is the least squares fit to it: for a step, the mean effect since the date.
        relative_size: The first `size`, as a share of the level that there would have been without it.
        size_interval: For each `size`, at the level 1 - `alpha`; the last axis is (low, high).
        change_index: The position that `at` stands for, counted in the input with its gaps.
        change_label: The index label there, or None beyond the series.
        onset_index: Where an effect of another shape sets in, counted like `change_index`; or else -1.
        settled_index: From where such an effect stays at its `final_size`; -1 if it is still moving.
        final_size: Of such an effect at the end of the series, and 0 if it has faded; or else NaN.
        nobs: The number of values used.
        ndropped: The number of missing values left out.
        nholidays: The number of values on holidays, which are left out too.
        periods: Of the season, in values with the gaps, from the shortest. Empty if there is none.
        random_walk: Whether the residuals look like a random walk. Then a step is the jump at its date.
        fitted: The model with the effect, with time as the last axis. It is NaN where there is no value.
        counterfactual: The same without the effect: what would have happened, if the rest had held.
    """

    _work: Intervention
    _out: Arrays

    log_pvalue = Column[Floats]()
    size = Column[Floats](name="sizes")
    relative_size = Column[Floats]()
    size_interval = Column[np.ndarray]()
    change_index = Column[Integers]()
    change_label = Column[Labels]()
    onset_index = Column[Integers]()
    settled_index = Column[Integers]()
    final_size = Column[Floats]()
    random_walk = Column[Flags]()
    fitted = Column[np.ndarray]("_curves")
    counterfactual = Column[np.ndarray]("_curves")

    @property
    def shape(self) -> str:
        """Of the effect: "step", "slope" or "both"."""
        return self._work.question.shape

    def _only(self, row: int, **parts: Any) -> Self:
        clocks = Clocks(self._work.clocks.data.only(row))
        work = replace(self._work, clocks=clocks, dates=Dates(clocks, self._work.dates.positions[[row]]))
        return super()._only(row, _data=clocks.data.given, _work=work, _out=rows_of(self._out, [row]))

    @cached_property
    def _curves(self) -> Table:
        curves = self._work.given_curves(self._out, np.arange(self._batch.count))
        return dict(zip(self._work.curves, curves, strict=True))

    def _tables(self, whole: bool) -> tuple[Table, Table]:
        series = self._series | self._period | {"shape": np.full(self._batch.count, self.shape, object)}
        return series, change_table(np.arange(self._batch.count), series["size"])

    def _columns(self) -> list[str]:
        sizes = " ".join(f"{name} {name}_low {name}_high" for name in _size_names(self.shape))
        test = "nobs pvalue log_pvalue reject status change_index change_label"
        course = "onset_index settled_index final_size"
        return f"{test} {sizes} random_walk line_fits_better ndropped period {course} relative_size".split()

    def _fields(self) -> list[str]:
        return ["shape", *self._columns()]

    def _attrs(self) -> dict[str, Any]:
        return {"shape": self.shape, "alpha": self.alpha}

    def _caveat(self, found: Findings, advice: str) -> None:
        """The test allows for a random walk."""

    @property
    def _level(self) -> str:
        return f"{wording.percent(1 - self.alpha)} interval"

    def _verdict(self, record: Record, name: str, logs: bool) -> list[str]:
        lines = [f"Test for {_NOUNS[self.shape]} at {format_label(record['change_label'])} in {name}"]
        if record["status"] != "ok":
            return [*lines, wording.not_tested(name, record["status"])]
        noun, pvalue = (
            _NOUNS[self.shape].replace(" and ", " or "),
            wording.format_pvalue(record["log_pvalue"]),
        )
        said, significant = (
            ("The series changed", "") if record["reject"] else (f"No evidence of {noun}", "not ")
        )
        lines.append(f"{said} (p = {pvalue}, {significant}significant at {wording.percent(self.alpha)}).")
        if self.shape != "slope":
            size = wording.size(record["size"], record["baseline"], logs)
            title = "Mean effect" if self.shape == "step" and record["onset_index"] >= 0 else "Step"
            lines.append(f"{title}: {size}; {self._level}: {_interval(record, 'size', logs)}.")
        if self.shape != "step":
            column, unit = _size_names(self.shape)[-1], self._work.clocks.clock(0).slope_unit[0]
            size = f"{wording.amount(record[column], logs, '+')} per {unit}"
            lines.append(f"Change of slope: {size}; {self._level}: {_interval(record, column, logs)}.")
        if record["onset_index"] >= 0:
            lines.append(f"The effect is not {_NOUNS[self.shape]} at that date. {_course(record, logs)}")
        return lines

    def _of_series(self, found: Findings) -> Summary:
        if found.count("left_out"):
            return self._of_batch(found)
        (record,), logs, work = found.records(), found.view.logs, self._work
        lines = self._verdict(record, self._batch.title(0), logs)
        if record["status"] != "ok":
            return Summary(lines)
        count, after = (
            wording.values(record, bool(self._data.weights)),
            np.sum(~np.isnan(self._data.series(0)[record["change_index"] :])),
        )
        lines.append(f"{count}, of which {after:,} from that date on.")
        allowed = ["a trend"] * work.question.trend + [repr(name) for name in work.covariates]
        allowed += [season] if (season := self._season()) else []
        if allowed:
            lines.append(
                f"The fit allows for {', '.join(allowed[:-1])}{' and ' * (len(allowed) > 1)}{allowed[-1]}."
            )
        lines += [wording.BY_FACTORS] * record["by_factors"]
        if _is_a_line(record):
            lines.append(_LINE)
        elif (
            record["onset_index"] < 0
            and not record["size_low"] <= record["plain_size"] <= record["size_high"]
        ):
            lines.append(
                f"Plain least squares gives {wording.amount(record['plain_size'], logs, '+')}. So the "
                "series also moved at other times, or the effect came slowly or late. segment shows which, "
                "and a transition can be left out as missing values."
            )
        lines += [_WANDERS] * record["random_walk"] + (
            [] if work.covariates else about_logs(self._data.series(0), logs or record["by_factors"])
        )
        return Summary([*lines, *self._about_noise(), _CAVEAT])

    def _cells(self, record: Record, view: View) -> Cells:
        at = "" if record["change_label"] is None else format_label(record["change_label"])
        cells = {"values": f"{record['nobs']:,}", "at": at} | wording.verdict_cells(record, view.direction)
        if record["status"] != "ok":
            return cells
        kinds = ("step", "slope") if self.shape == "both" else (self.shape,)
        for kind, name in zip(kinds, _size_names(self.shape), strict=True):
            cells[kind] = wording.amount(record[name], view.logs, "+")
            cells[self._level + f" of the {kind}" * (len(kinds) > 1)] = _interval(record, name, view.logs)
        notes = [f"season {record['season']}"] if record["season"] else []
        notes += ["another shape"] * (record["onset_index"] >= 0)
        return cells | {"notes": ", ".join(notes + ["a line fits better"] * _is_a_line(record))}

    def _of_batch(self, found: Findings) -> Summary:
        heading = f"Test for {_NOUNS[self.shape]} at a known date in {len(found.names):,} series"
        closing = [self._tally(found), *wording.batch_caveats(found.failed, 0), _CAVEAT]
        return self._listing(found, [heading], lambda record: self._cells(record, found.view), closing)

    def _panel(self, row: int, title: str) -> EffectPlot:
        values, at, clocks = self._data.series(row), int(self._series["change_index"][row]), self._work.clocks
        fitted, without = (curve[0] for curve in self._work.given_curves(self._out, np.array([row])))
        times, bounds = clocks.times(row)[: len(values)] / clocks.clock(row).slope_unit[1], None
        if self.shape != "both" and self._series["onset_index"][row] < 0:
            shape = (np.arange(len(values)) >= at) * (1 if self.shape == "step" else times - times[at])
            bounds = np.outer(self._series["size_interval"][row], shape)
        return EffectPlot(title, self._batch.labels(row), values, at, fitted, without, bounds)

    def _picture(self, found: Findings) -> "Figure":
        from hetcp_jax.plots import series

        batch, log_pvalues = self._batch, self._series["log_pvalue"]
        if not batch.shape:
            title = self._verdict(found.records()[0], shorten(batch.title(0)), found.view.logs)
            return series.draw_effect(title, self._panel(0, "Series"), wording.percent(1 - self.alpha))
        panels = [
            self._panel(
                row, f"{shorten(batch.title(row), 32)}: p = {wording.format_pvalue(log_pvalues[row])}"
            )
            for row in found.order[: min(found.tested, DRAWN_SERIES)].tolist()
        ]
        return series.draw_stacked([self._of_batch(found).lines[0], self._tally(found)], panels)

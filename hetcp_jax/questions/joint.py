"""Did these series change together?"""

import itertools
import operator
import warnings
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np
import pandas as pd

from hetcp_jax.core.joint import JointChanges, find_joint_change, find_joint_changes
from hetcp_jax.core.models.season import check_season
from hetcp_jax.core.status import Status
from hetcp_jax.inputs.alignment import aligned, check_overlap
from hetcp_jax.inputs.failures import explain, refuse_early, report_failures
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.preparation import standardize
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.inputs.timed import Clocks
from hetcp_jax.options import MIN_NOBS, check_count, check_probability, trend_code
from hetcp_jax.plots import Levels, Subplot
from hetcp_jax.questions.seasons import less_season
from hetcp_jax.report import maps, wording
from hetcp_jax.report.layout import Cells, Summary
from hetcp_jax.report.outcome import SHOWN_ROWS, SHOWN_SERIES, Column, Outcome
from hetcp_jax.report.tables import (
    Findings,
    Record,
    Table,
    date_columns,
    records_of,
    relative,
    rows_of,
    series_table,
)
from hetcp_jax.runtime.chunks import next_power, padded_width, round_up
from hetcp_jax.runtime.programs import call, key_of
from hetcp_jax.text import counted, shorten
from hetcp_jax.times.axis import format_label

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

# Panels are filled up with blank series to one of few sizes, since each size costs a compilation.
_LEAST_ROWS, _COARSE_ROWS = 16, 256

# A value costs as much as so many do in a plain test: in the joint test, and in the search.
_TEST_COST, _SEARCH_COST = 4, 16

# A picture is scaled without this share of the values at either end.
_TAILS = 0.01
_WANDERERS, _NAMED_MOVERS = "some series, or what they share,", 3
_FINDER = "joint_segment, or segment --joint,"
_DATES = ("change_index", "change_label", "interval_low", "interval_high")
_MOVES = ("moved", "size", "score")


def joint_test(
    x: Any,
    alpha: float = 0.05,
    *,
    season: str | float | Sequence[float] | None = "auto",
    axis: int = -1,
    dim: str | None = None,
    by: str | Sequence[str] | None = None,
    nan_policy: str = "omit",
    seed: int = 0,
) -> "JointResult":
    """Test the null hypothesis that no series changed its mean, against a step that some take on one date.

    The model is

        x(i, t) = μ(i) + δ(i) [t ≥ k] + Σ_j λ(i, j) f(j, t) + σ(i, t) e(i, t)

    with stationary common factors f and noise e, and scales σ that may move together. Few or many of the
    sizes δ may differ from zero, with either sign. With B(i, k) for the Bayes factor of a series and π for
    the share that moves, the evidence for a date is Π_i (1 - π + π B(i, k)).

    Args:
        x: At least two series, as for `mean_test`; there may be more series than times. Those with indexes of
            their own are aligned by them. All are held in memory at once.
        alpha: The level of the verdict, and the false discovery rate among the series that `moved`.
        season: What to take out of each series first, as for `mean_test`.
        axis: The time axis of an array.
        dim: The time dimension of an xarray DataArray, or the time column of a table.
        by: The column or columns that name the series of a long table.
        nan_policy: "omit" allows gaps, "raise" refuses them, "propagate" leaves such a series out.
        seed: Fixes the draws of the null law.

    Raises:
        ValueError: If the series cannot be aligned in time, or fewer than two can be tested. Otherwise one
            that cannot be, such as a constant one, gets a `status` and takes no part, and there is a warning.

    References:
        Xie and Siegmund (2013) mix over the series that move, for independent noise.

    Examples:
        >>> import numpy as np
        >>> X = np.random.default_rng(0).normal(size=(12, 100))
        >>> X[:3, 60:] += 3
        >>> found = joint_test(X)
        >>> bool(found.pvalue < 0.001), found.change_index, np.flatnonzero(found.moved).tolist()
        (True, 60, [0, 1, 2])
    """
    data = Observations(aligned(as_batch(x, axis, dim, by)), nan_policy)
    return JointResult._of(data, alpha, season, seed, None)


def joint_segment(
    x: Any,
    alpha: float = 0.05,
    *,
    season: str | float | Sequence[float] | None = "auto",
    trend: bool | str = "auto",
    axis: int = -1,
    dim: str | None = None,
    by: str | Sequence[str] | None = None,
    nan_policy: str = "omit",
    seed: int = 0,
) -> "JointSegmentation":
    """Test the null hypothesis that no series changed its mean, and find all dates on which some did.

    Steps are added for as long as `joint_test` rejects beside those that are fitted. Each has its own set of
    series. A straight line through a whole series is no change.

    Args:
        x: At least two series, as for `joint_test`.
        alpha: The chance of any false change is at most about this. It is also the false discovery rate among
            the series that `moved`.
        season: What to take out of each series first, as for `mean_test`.
        trend: "auto" fits a line to the series that need one. True does so to all, and False to none.
        axis: The time axis of an array.
        dim: The time dimension of an xarray DataArray, or the time column of a table.
        by: The column or columns that name the series of a long table.
        nan_policy: "omit" allows gaps, "raise" refuses them, "propagate" leaves such a series out.
        seed: Fixes the draws of the null law.

    Raises:
        ValueError: As for `joint_test`.

    Examples:
        >>> import numpy as np
        >>> X = np.random.default_rng(0).normal(size=(12, 100))
        >>> X[:3, 30:] += 3
        >>> X[3:5, 70:] -= 4
        >>> found = joint_segment(X)
        >>> found.change_indices.tolist(), found.moved.sum(1).tolist()
        ([30, 70], [3, 2])
    """
    code, data = trend_code(trend), Observations(aligned(as_batch(x, axis, dim, by)), nan_policy)
    return JointSegmentation._of(data, alpha, season, seed, code)


def _padded_rows(count: int) -> int:
    if count <= _COARSE_ROWS:
        return max(next_power(count, bits=2), _LEAST_ROWS)
    return round_up(count)


def _screened(data: Observations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The status of each series, its values of order one, and their unit. One that fails is all gaps."""
    values, _, present = data.read(np.arange(data.batch.count))
    first = values[np.arange(len(values)), present.argmax(1), None]
    with np.errstate(all="ignore"):
        scaled, _, units = standardize(np.where(present, values, first), True)
        causes = {
            Status.TOO_SHORT: data.nobs < MIN_NOBS,
            Status.MISSING: (present & np.isnan(values)).any(1),
            Status.INFINITE: np.isinf(values).any(1),
            Status.CONSTANT: np.ptp(scaled, 1) == 0,
        }
    if data.season_df is not None:
        causes[Status.TOO_SHORT] |= data.season_df >= data.nobs - 1
    status = np.select(list(causes.values()), list(causes), Status.OK)
    failed = np.flatnonzero(status != Status.OK)
    if status.size - failed.size < 2:
        cause = explain(data, int(failed[0]), status[failed[0]]) if failed.size else "only one was given"
        raise ValueError(f"a joint test needs at least two series, but {cause}")
    return status, np.where(present & (status == Status.OK)[:, None], scaled, np.nan), units


def _evaluate(
    X: np.ndarray, times: np.ndarray, season_df: np.ndarray, seed: int, alpha: float, trend: int | None
) -> JointChanges:
    count, n = X.shape
    more = (0, _padded_rows(count) - count), (0, padded_width(n) - n)
    X = np.pad(X, more, constant_values=np.nan)
    arguments = (
        X,
        np.r_[times, n + 1 : X.shape[1] + 1],
        np.pad(season_df, more[0]),
        float(n),
        key_of(seed),
        alpha,
    )
    with jax.enable_x64(True):
        if trend is None:
            return jax.device_get(call(find_joint_change, *arguments, cost=_TEST_COST))
        return jax.device_get(call(find_joint_changes, *arguments, trend, cost=_SEARCH_COST))


def _means_between(data: Observations, indices: np.ndarray) -> np.ndarray:
    """A row for each regime, and a column for each series."""
    with warnings.catch_warnings(
        action="ignore", category=RuntimeWarning
    ):  # a series may have no value there
        return np.array(
            [np.nanmean(part, 1) for part in np.split(data.values(np.arange(data.batch.count)), indices, 1)]
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Joint(Outcome):
    """Its table of changes has a line for each change and series."""

    pvalue: float
    log_pvalue: float
    random_walk: bool
    _dates: Table  # of each change
    _moves: Table  # with a row for each change, and a column for each series
    _found: JointChanges
    _values: np.ndarray  # as `_screened` gives them
    _among: int = 0  # the series that were tested together, if this is the result of one of them

    nobs = Column[np.ndarray]()

    @classmethod
    def _of(cls, data: Observations, alpha: float, season: Any, seed: int, trend: int | None) -> Self:
        """The joint test, or with a code for the `trend` the search. Empty times are passed over."""
        alpha, seed = check_probability("alpha", alpha), check_count("seed", seed, 0) % 2**64
        refuse_early(data)
        status, values, units = _screened(data)
        check_overlap(data.batch, ~np.isnan(values))
        plain, seasons = less_season(data, check_season(season))
        status, values, units = (status, values, units) if plain is data else _screened(plain)
        report_failures(plain, status)
        rows, times = np.flatnonzero(status == Status.OK), np.flatnonzero(~np.isnan(values).all(0))
        season_df = np.zeros(len(rows)) if plain.season_df is None else plain.season_df[rows]
        elapsed = Clocks(plain).times(0)[times]
        spacing = np.ptp(elapsed) / (len(times) - 1)
        steps = 1 + (elapsed - elapsed[0]) / spacing
        found = _evaluate(values[np.ix_(rows, times)], steps, season_df, seed, alpha, trend)
        count, log_pvalue = int(found.nchanges), min(float(found.log_pvalue), 0.0)

        def of_all(table: Any, blank: float | bool = np.nan) -> np.ndarray:
            whole = np.full((*table.shape[:-1], len(status)), blank)
            whole[..., rows] = table[..., : len(rows)]
            return whole

        moves = {"moved": of_all(found.moved[:count], False) & (np.exp(log_pvalue) <= alpha)}
        moves |= {"size": of_all(found.sizes[:count]) * units, "score": of_all(found.scores[:count])}
        series = {
            "slope": of_all(found.slopes) * units / spacing,
            "seasonal": seasons["periods"].any(1) | seasons["monthly"],
            "unit": units,
        }
        dates = times[found.indices[:count]], times[found.intervals[:count]]
        moves["relative_size"] = relative(moves["size"], _means_between(plain, dates[0])[:-1])
        return cls(
            alpha=alpha,
            pvalue=float(np.exp(log_pvalue)),
            log_pvalue=log_pvalue,
            random_walk=bool(found.random_walk),
            _data=plain,
            _series=series_table(plain, status) | series,
            _dates=date_columns(plain.batch, np.zeros(count, int), *dates),
            _moves=moves,
            _found=found,
            _values=values,
        )

    def _only(self, row: int, **parts: Any) -> Self:
        moves, among = (
            {name: table[:, [row]] for name, table in self._moves.items()},
            np.sum(self.status == "ok"),
        )
        return super()._only(row, _moves=moves, _values=self._values[[row]], _among=int(among))

    def _is_reported(self, record: Record) -> bool:
        return bool(record["reject"] and record["moved"])

    def _finding(self, found: Findings) -> str:
        return self._verdict(found)[0]

    def _of_panel(self) -> Record:
        return {"pvalue": self.pvalue, "log_pvalue": self.log_pvalue, "random_walk": self.random_walk}

    def _movers(self, direction: str) -> np.ndarray:
        """Those that moved this way."""
        rose = self._moves["score"] > 0
        return self._moves["moved"] & (True if direction == "both" else rose if direction == "up" else ~rose)

    def _tables(self, whole: bool) -> tuple[Table, Table]:
        """A change goes each way in which a series moved; or if none stands out, as all did on average."""
        changes, count = self._moves["moved"].shape
        clear, total = self._moves["moved"].any(1), np.nansum(self._moves["score"], 1)
        ways = {"rose": np.where(clear, self._movers("up").any(1), total > 0)}
        ways["fell"] = np.where(clear, self._movers("down").any(1), total < 0)
        table = {name: values.repeat(count, 0) for name, values in (self._dates | ways).items()}
        table |= {name: values.ravel() for name, values in self._moves.items()}
        shared = {name: np.full(count, value) for name, value in self._of_panel().items()}
        return self._series | shared, table | {"row": np.tile(np.arange(count), changes)}

    def _own_columns(self) -> list[str]:
        return ["nobs", "status"]

    def _columns(self) -> list[str]:
        return [*self._own_columns(), *self._of_panel(), *_DATES, *_MOVES, "relative_size"]

    def _table(self) -> pd.DataFrame:
        series, changes = self._tables(False)
        table = rows_of(series, changes["row"]) | changes
        return pd.DataFrame({name: table[name] for name in self._columns()})

    def _by_change(self, name: str) -> np.ndarray:
        return self._moves[name].reshape(-1, *self._batch.shape).copy()

    def _dataset(self) -> "xarray.Dataset":
        along = {"change": {name: np.moveaxis(self._by_change(name), 0, -1) for name in self._moves}}
        shared = self._of_panel() | {name: ("change", maps.typed(self._dates[name])) for name in _DATES}
        fields = {name: self._series[name] for name in self._own_columns()}
        return maps.to_dataset(self._batch, fields, {"alpha": self.alpha}, along).assign(shared)

    def _reported(self, found: Findings) -> np.ndarray:
        return np.flatnonzero(found.shown[:: self._batch.count])

    def _records(self, found: Findings) -> list[Record]:
        """Change by change, with all series in each."""
        shown, movers = self._reported(found), self._movers(found.view.direction)
        shared = self._of_panel() | {"reject": bool(shown.size), "nchanges": shown.size}
        each = [list(own) for _, own in itertools.groupby(found.records(), lambda record: record["row"])]
        return [
            own[at % len(own)] | shared | {"moved": own[0]["reject"] and movers[shown[at], own[0]["row"]]}
            for at in range(max(shown.size, 1))
            for own in each
        ]

    def _caveat(self, found: Findings, advice: str) -> str | None:
        return wording.wandering(_WANDERERS, True, advice) if self.random_walk else None

    def _clearest(self, change: int, rows: np.ndarray) -> list[int]:
        """The chosen `rows`, the clearest first."""
        order = np.argsort(-np.nan_to_num(np.abs(self._moves["score"][change]), nan=-1), kind="stable")
        return order[rows[order]].tolist()

    def _names(self, rows: list[int]) -> list[str]:
        return [format_label(name) for name in self._batch.frame_index()[rows].tolist()]

    def _balance(self, change: int) -> str:
        scores = self._moves["score"][change]
        return f"{np.sum(scores > 0):,} up, {np.sum(scores < 0):,} down"

    def _count(self, changes: int, noun: str) -> str:
        return counted(changes, noun)

    def _verdict(self, found: Findings, fit: Callable[[str], str] = str) -> list[str]:
        """`fit` brings a label to a length that there is room for."""
        count, series, direction = (
            len(self._reported(found)),
            f"the means of {self._among or found.tested:,} series",
            found.view.direction,
        )
        evidence, level = wording.stated(self.pvalue), wording.percent(self.alpha)
        if not count:
            evidence = "" if self.pvalue <= self.alpha else f" ({evidence}, not significant at {level})"
            return [f"{wording.count_of_changes(0, direction)} in {series}{evidence}."]
        changes = self._count(count, wording.NOUNS[direction])
        return [f"{changes} in {series} ({evidence}, significant at {level})."]

    @abstractmethod
    def _details(self, found: Findings) -> Summary:
        """Of the changes that are reported, if there are any."""

    def _of_batch(self, found: Findings) -> Summary:
        sloping, seasonal = (
            np.count_nonzero(np.nan_to_num(self._series[name])) for name in ("slope", "seasonal")
        )
        parts = {
            f"a season in {seasonal:,} series": seasonal,
            f"a straight line in {sloping:,} series": sloping,
            "noise that the series share": self._found.nfactors,
        }
        remarks = wording.left_out(found.series["left_out"].max(), found.view.direction)
        if allowed := [text for text, holds in parts.items() if holds]:
            remarks.append(f"Allowed for: {'; '.join(allowed)}.")
        remarks += wording.batch_caveats(found.failed, 0)
        remarks += [f"Warning: {wording.wandering(_WANDERERS, True)}"] * self.random_walk
        details = self._details(found) if found.shown.any() else Summary([])
        return details._replace(lines=[*self._verdict(found), *details.lines]).adding(remarks)

    def _of_series(self, found: Findings) -> Summary:
        if not self._among:
            return self._of_batch(found)
        lines, name = self._verdict(found), self._batch.title(0)
        if self.status != "ok":
            return Summary([*lines, wording.not_tested(name, str(self.status))])
        for record in filter(operator.itemgetter("reject"), found.records()):
            part = f"moved by {wording.amount(record['size'], found.view.logs, '+')}"
            lines.append(
                f"At {wording.dates(record)[0]}, {name} {part if record['moved'] else 'does not stand out'}."
            )
        return Summary(lines)

    def _picture(self, found: Findings) -> "Figure":
        from hetcp_jax.plots import batches, series

        if self._among:
            dates = rows_of(self._dates, self._reported(found))
            means = _means_between(self._data, dates["change_index"])[:, 0]
            levels = (
                Levels(dates["change_index"], dates["change_interval"], means) if len(means) > 1 else None
            )
            title = shorten(self._batch.title(0)) + " without its season" * bool(self._series["seasonal"][0])
            panel = Subplot(title, self._batch.labels(0), self._data.series(0), levels)
            return series.draw_test(self._verdict(found, shorten), [panel], None)
        shown, values, largest = self._reported(found), self._values, np.zeros(self._batch.count)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            ends = np.nanquantile(values, [_TAILS, 1 - _TAILS], 1, keepdims=True)
            calm = np.where(ends[0] < ends[1], np.clip(values, *ends), values)
            sds = np.nanstd(calm, 1)
            values = (values - np.nanmean(calm, 1)[:, None]) / sds[:, None]
            for change in np.nan_to_num(self._moves["size"][shown] / self._series["unit"] / sds):
                largest = np.where(np.abs(change) > np.abs(largest), change, largest)
        rows = np.argsort(-largest, kind="stable")
        rows = rows[self._series["status"][rows] == "ok"]
        return batches.draw_heat_map(
            self._verdict(found, shorten),
            batches.Sheet(values[rows], found.names[rows], self._batch.labels(0)),
            self._dates["change_index"][shown],
            self._dates["change_interval"][shown],
            self._moves["moved"][shown][:, rows],
            bool(self._series["seasonal"].any()),
        )

    def plot(self) -> "Figure":
        """Draw a heat map of the standardised series, sorted by their size of change, with the dates."""
        return super().plot()


class JointResult(_Joint):
    """The outcome of `joint_test`. What belongs to each series is an array of the batch's shape.

    The date and the sizes are estimated whatever the verdict, but mean something only if the test rejects.
    Positions count along the times of all series together, gaps included.

    Attributes:
        pvalue: For the null hypothesis that no series changed. `log_pvalue` is its logarithm.
        status: For each series "ok", or why it took no part.
        nobs: The number of values in each series.
        random_walk: Whether a common factor or many series look like random walks. Then test the differences.
    """

    @property
    def change_index(self) -> int:
        """The first position after the change."""
        return int(self._dates["change_index"][0])

    @property
    def change_interval(self) -> np.ndarray:
        """A 95% confidence interval for `change_index`: (low, high), both included."""
        return self._dates["change_interval"][0].copy()

    @property
    def change_label(self) -> Any:
        """The index label of `change_index`."""
        return self._dates["change_label"][0]

    @property
    def interval_labels(self) -> np.ndarray:
        """The index labels of the ends of `change_interval`."""
        return self._dates["interval_labels"][0].copy()

    @property
    def moved(self) -> np.ndarray:
        """The series that stand out, at a false discovery rate of `alpha`; none unless the test rejects.

        A change can be certain while no single series stands out.
        """
        return self._by_change("moved")[0]

    @property
    def sizes(self) -> np.ndarray:
        """The mean after less that before, without the season and the swings of the common factors.

        A factor that stepped itself counts. NaN for a series that took no part, or has no values on one side.
        """
        return self._by_change("size")[0]

    def _of_panel(self) -> Record:
        misfits = {
            "line_fits_better": bool(self._found.line_fits_better),
            "several_changes": bool(self._found.several),
        }
        return super()._of_panel() | {"reject": self.pvalue <= self.alpha} | misfits

    def _fields(self) -> list[str]:
        return self._columns()

    def to_frame(self) -> pd.DataFrame:
        """A row per series. `score` is its `size` in standard errors, as a normal score."""
        return self._table().set_axis(self._batch.frame_index())

    def to_xarray(self) -> "xarray.Dataset":
        """The columns of `to_frame` on the coordinates of the input; those of the panel are scalars."""
        return self._dataset().isel(change=0)

    def _count(self, changes: int, noun: str) -> str:
        return f"A {noun}"

    def _verdict(self, found: Findings, fit: Callable[[str], str] = str) -> list[str]:
        at, interval = wording.dates(records_of(self._dates)[0], fit)
        date = f"Most likely at {at} ({wording.INTERVAL}: {interval})."
        return super()._verdict(found, fit) + [date] * bool(found.shown.any())

    def _details(self, found: Findings) -> Summary:
        """With a row for each series that moved. A few more fill the table."""
        moved, (logs, whole) = self._movers(found.view.direction)[0], (found.view.logs, found.view.whole)
        count, rate = int(moved.sum()), wording.percent(self.alpha)
        stand = f"{count:,} series stand{'s' * (count == 1)} out, at a false discovery rate of {rate}."
        lines = [f"{stand if count else 'No single series stands out.'} In all: {self._balance(0)}."]
        rows, most = self._clearest(0, moved) + self._clearest(0, ~moved), max(SHOWN_SERIES, count * whole)
        if len(rows) > most:
            lines.append(f"The {most:,} clearest; {'--format csv' if whole else 'to_frame()'} has them all:")

        def cells(row: int, name: str) -> Cells:
            (own, size, score), status = (
                (self._moves[key][0, row] for key in _MOVES),
                self._series["status"][row],
            )
            if np.isnan(size):
                return {
                    "series": name,
                    "verdict": "no values on one side" if status == "ok" else wording.in_brief(status),
                }
            verdict = "moved" if moved[row] else "left out" if own else ""
            return {
                "series": name,
                "size": wording.amount(size, logs, "+"),
                "score": f"{score:+.1f}",
                "verdict": verdict,
            }

        misfit = wording.misfit(False, _FINDER if self._found.several else None)
        if self._found.line_fits_better:
            trends = "Straight lines fit better than this step, so there may be trends or several changes"
            misfit = [f"{trends}; {_FINDER} tells them apart."]
        table = list(map(cells, rows[:most], self._names(rows[:most])))
        return Summary(lines, table, [] if self.random_walk else misfit)


class JointSegmentation(_Joint):
    """The outcome of `joint_segment`: the changes in time order. `moved` and `sizes` have a row for each.

    Positions count along the times of all series together, gaps included. `pvalue`, `log_pvalue`, `status`,
    `nobs` and `random_walk` are as for `JointResult`.
    """

    @property
    def nchanges(self) -> int:
        """The number of changes. There are none unless `pvalue` is at most `alpha`."""
        return len(self._dates["change_index"])

    @property
    def change_indices(self) -> np.ndarray:
        """The first position after each change."""
        return self._dates["change_index"].copy()

    @property
    def change_intervals(self) -> np.ndarray:
        """A 95% confidence interval for each of `change_indices`: rows of (low, high), both included."""
        return self._dates["change_interval"].copy()

    @property
    def change_labels(self) -> np.ndarray:
        """The index labels of `change_indices`."""
        return self._dates["change_label"].copy()

    @property
    def interval_labels(self) -> np.ndarray:
        """The index labels of the ends of `change_intervals`."""
        return self._dates["interval_labels"].copy()

    @property
    def moved(self) -> np.ndarray:
        """The series that stand out at each change, if any, at a false discovery rate of `alpha`."""
        return self._by_change("moved")

    @property
    def sizes(self) -> np.ndarray:
        """The level after each change less that before, as for `joint_test`, and without any line."""
        return self._by_change("size")

    def _own_columns(self) -> list[str]:
        return [*super()._own_columns(), "slope"]

    def _fields(self) -> list[str]:
        return [*self._own_columns(), *self._of_panel(), "nchanges", *_DATES, *_MOVES, "relative_size"]

    def to_frame(self) -> pd.DataFrame:
        """A row per change and series. `slope` is that of the series' line per time step, or else 0."""
        levels = [range(self.nchanges), self._batch.frame_index().to_flat_index()]
        return self._table().set_axis(pd.MultiIndex.from_product(levels, names=["change", "series"]))

    def to_xarray(self) -> "xarray.Dataset":
        """The columns of `to_frame` on the coordinates of the input, with a dimension "change"."""
        return self._dataset()

    def _details(self, found: Findings) -> Summary:
        """With a row for each change."""
        shown, movers, view, lines, table = (
            self._reported(found),
            self._movers(found.view.direction),
            found.view,
            [],
            [],
        )
        if len(shown) > SHOWN_ROWS and not view.whole:
            shown, lines = shown[:SHOWN_ROWS], [f"The first {SHOWN_ROWS}; to_frame() has them all:"]
        for change, record in zip(shown, records_of(self._dates, shown), strict=True):
            rows, (at, interval) = self._clearest(change, movers[change]), wording.dates(record)
            named = [
                f"{shorten(name, 24)} ({wording.amount(self._moves['size'][change, row], view.logs, '+')})"
                for row, name in zip(rows, self._names(rows[:_NAMED_MOVERS]), strict=False)
            ]
            clearest = ", ".join(named) or f"none stands out; {self._balance(change)}"
            table.append(
                {"change at": at, wording.INTERVAL: interval, "moved": f"{len(rows):,}", "clearest": clearest}
            )
        return Summary(
            lines, table, [f"The chance of any false change is at most about {wording.percent(self.alpha)}."]
        )

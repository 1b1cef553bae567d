"""The base of all results. A question fills two tables, words them and draws them; the rest follows here."""

import copy
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.plots import require_matplotlib
from hetcp_jax.report import maps, wording
from hetcp_jax.report.diagnostics import Noise
from hetcp_jax.report.layout import Cells, Summary
from hetcp_jax.report.page import page
from hetcp_jax.report.tables import Findings, Record, Table, View, adjust, objects, rows_of
from hetcp_jax.text import listed
from hetcp_jax.times.axis import format_label
from hetcp_jax.times.cadence import Clock

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

T = TypeVar("T")
# A field is a scalar for one series, and an array of the batch's shape for many.
Floats: TypeAlias = float | NDArray[np.floating]

Integers: TypeAlias = int | NDArray[np.integer]

Flags: TypeAlias = bool | NDArray[np.bool_]

Strings: TypeAlias = str | NDArray[np.object_]

Labels: TypeAlias = Hashable | NDArray[np.object_]

SHOWN_SERIES, SHOWN_ROWS, DRAWN_SERIES = 10, 20, 6
"""The most in the summary of a batch, and in its picture. The command lists them all."""


class Column(Generic[T]):
    """An attribute of a result that is a column of one of its tables, by default under the same name."""

    def __init__(self, table: str = "_series", name: str = "") -> None:
        self.table, self.name = table, name

    def __set_name__(self, owner: type, attribute: str) -> None:
        self.attribute, self.name = attribute, self.name or attribute

    def __get__(self, outcome: "Outcome | None", owner: type | None = None) -> T:
        return cast(T, self if outcome is None else self.read(outcome, getattr(outcome, self.table)))

    def read(self, outcome: "Outcome", table: Table) -> Any:
        """The table has a line for each series. The result keeps its own copy, which the user may change."""
        return vars(outcome).setdefault(self.attribute, outcome._shaped(table[self.name]))


class Ragged(Column[np.ndarray]):
    """The same for a table with any number of lines for each series, which then gets an array of its own."""

    def read(self, outcome: "Outcome", table: Table) -> Any:
        return outcome._by_series(table[self.name], table["row"])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outcome(ABC):
    """An answer for one series or a batch: in words, as a table, as maps and as a picture."""

    alpha: float
    _data: Observations
    _series: Table
    _noise: Noise | None = None

    _subject: ClassVar[str] = "mean"  # what may have changed
    _ranking: ClassVar[str] = "with the strongest evidence"  # of the series in a long summary
    _usual_view: ClassVar[View] = View()

    status = Column[Strings]()

    @property
    def _batch(self) -> Batch:
        return self._data.batch

    def _shaped(self, values: np.ndarray) -> Any:
        return np.array(values).reshape(self._batch.shape + values.shape[1:])[()]

    def _by_series(self, values: np.ndarray, rows: np.ndarray) -> Any:
        """An array for each series, of the `values` that have its row."""
        return self._shaped(
            objects(np.split(values.copy(), rows.searchsorted(np.arange(1, self._batch.count))))
        )

    @abstractmethod
    def _tables(self, whole: bool) -> tuple[Table, Table]:
        """Of the series and of the changes; if `whole`, with the columns that only `_records` needs."""

    def _findings(self, view: View) -> Findings:
        return Findings(*self._tables(view.whole), self._batch.frame_index(), self.alpha, view)

    @abstractmethod
    def _fields(self) -> list[str]:
        """Those of the command's records, in order."""

    def _records(self, found: Findings) -> list[Record]:
        """What the command writes. `found` may hold other answers to the same question too."""
        return found.records()

    def _in_percent(self, view: View) -> bool:
        """Whether the size of a change is the logarithm of a factor."""
        return view.logs and self._subject != "variance"

    def _caveat(self, found: Findings, advice: str) -> str | None:
        """The warning for those who read only records. `advice` says what to do about a random walk."""
        walks = found.order[found.series["random_walk"][found.order].astype(bool)]
        names = list(dict.fromkeys(found.names[walks]))
        if self._subject == "regression":
            return wording.wandering(f"the residuals of {listed(names)}", True, advice) if names else None
        return wording.wandering(listed(names), len(names) > 1, advice) if names else None

    @abstractmethod
    def _of_series(self, found: Findings) -> Summary:
        """The summary of the only series."""

    @abstractmethod
    def _of_batch(self, found: Findings) -> Summary:
        """That of many; see `_listing`."""

    def _listing(
        self, found: Findings, lines: list[str], cells: Callable[[Record], Cells], closing: list[str]
    ) -> Summary:
        """The `cells` of each record, between these sentences."""
        rows = found.order[: None if found.view.listed else 0]
        if len(rows) > SHOWN_SERIES and not found.view.whole:
            lines = [*lines, f"The {SHOWN_SERIES} {self._ranking}; to_frame() has them all:"]
            rows = self._ranked(found)[:SHOWN_SERIES]
        table = [{"series": format_label(record["series"])} | cells(record) for record in found.records(rows)]
        holidays = sum(filter(None, found.series.get("nholidays", ())))
        return Summary(lines, table, closing + wording.holidays(holidays) + self._about_noise()).cut(
            None if found.view.whole else SHOWN_ROWS
        )

    def _ranked(self, found: Findings) -> np.ndarray:
        """The series that matter most come first."""
        return found.order

    def _about_noise(self) -> list[str]:
        return [] if self._noise is None else [self._noise.remark(self._data.nobs)]

    def _summary(self, found: Findings | None = None) -> Summary:
        found = found or self._findings(self._usual_view)
        alone = len(found.names) == 1 and not self._batch.shape
        summary, was = self._of_series(found) if alone else self._of_batch(found), self._batch.source.was
        ordered = f"The rows were {was}, and were put in time order; indices count in that order."
        return summary.adding([ordered] * bool(was))

    @abstractmethod
    def _picture(self, found: Findings) -> "Figure":
        """Its modules need matplotlib, so it imports them itself."""

    def _plot(self, logs: bool) -> "Figure":
        require_matplotlib()
        return self._picture(self._findings(self._usual_view._replace(logs=logs)))

    def plot(self) -> "Figure":
        """Draw one series with what was found in it, or the series of a batch that matter most."""
        return self._plot(False)

    def _only(self, row: int, **parts: Any) -> Self:
        """The answer for one series of the batch. A question adds those `parts` of it that are its own."""
        data = parts.pop("_data", None) or self._data.only(row)
        return replace(self, _data=data, _series=rows_of(self._series, [row]), **parts)

    def __getitem__(self, key: Any) -> Self:
        """The result of the series with this name, or else at this position. No test is run again.

        Its p-value is not adjusted for the other series.
        """
        row = self._batch.row_of(key)
        self._data.check_unchanged()
        return self._only(row)

    __iter__ = None  # names may be numbers, so counting from 0 would not reach each series once

    def _is_reported(self, record: Record) -> bool:
        return bool(record["reject"])

    def _sizes_in(self, record: Record) -> tuple[Any, Any]:
        return record["size"], record["relative_size"]

    def _outlined(self, outline: Callable[..., list[str]]) -> list[tuple[str, int]]:
        """The `outline` of each series, and the number of positions that it stands for."""
        data = self._data.given
        data.check_unchanged()
        blocks = data.over_blocks(lambda rows: outline(data.values(rows), data.lengths[rows]))
        return list(zip(itertools.chain(*blocks), data.lengths.tolist(), strict=True))

    def _finding(self, found: Findings) -> str:
        """The answer in one sentence."""
        names, direction = found.names.to_flat_index(), found.view.direction
        changed, tested = (
            names[marks].nunique() for marks in (found.series["reject"], found.series["status"] == "ok")
        )
        whose = f"{tested:,} series" if names.nunique() > 1 else self._batch.title(0)
        if not tested:
            return "No series could be tested."
        if not changed:
            return f"No evidence of a {wording.NOUNS[direction]} in the {self._subject} of {whose}."
        verb = wording.VERBS[direction]
        if names.nunique() == 1:
            return f"The {self._subject} of {whose} {verb}."
        return f"The {self._subject} {verb} in {changed:,} of {whose}."

    def _about_all(self, found: Findings) -> list[str]:
        """What a summary says of a batch as a whole."""
        if len(found.names) == 1 and not self._batch.shape:
            return []
        plain = copy.copy(found)
        plain.view = found.view._replace(listed=False)
        summary = self._summary(plain)
        return [*summary.lines, *summary.closing]

    def to_html(self) -> str:
        """A whole web page that needs no other file or network.

        It has the finding, a table of the series that sorts and filters, and the summaries and pictures of
        the strongest ten.
        """
        return page([self], self, self._findings(self._usual_view))

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


class Tested(Outcome):
    """An answer with a p-value for each series, and unless it says otherwise one change."""

    _usual_view = View("bh")

    pvalue = Column[Floats]()
    nobs = Column[Integers]()
    ndropped = Column[Integers]()
    nholidays = Column[Integers]()
    monthly = Column[Flags]()
    by_factors = Column[Flags]()

    @cached_property
    def periods(self) -> np.ndarray:
        periods = self._series["periods"]
        return self._by_series(periods[periods > 0], np.nonzero(periods > 0)[0])

    @property
    def _period(self) -> Table:
        """The columns with the shortest period, and with the whole season in brief."""
        periods, monthly = self._series["periods"], self._series["monthly"]
        seasonal, brief = np.flatnonzero(periods.any(1) | monthly), np.full(len(monthly), "", object)
        kinds, which = np.unique(np.c_[periods, monthly][seasonal], axis=0, return_inverse=True)
        brief[seasonal] = objects(wording.season_in_brief(kind[:-1], kind[-1]) for kind in kinds)[which]
        return {"period": np.where(periods[:, 0] > 0, periods[:, 0], np.nan), "season": brief}

    def _season(self, row: int = 0) -> str:
        """That of a series in words, if it has one."""
        periods, monthly = self._series["periods"][row], self._series["monthly"][row]
        cycles = Clock.of(self._batch.axis(row)).cycles if periods.any() else {}
        return wording.season(periods, cycles, monthly)

    def adjusted_pvalue(self, method: str = "bh") -> Floats:
        """P-values adjusted over the batch.

        "bh" (Benjamini-Hochberg) and "by" (Benjamini-Yekutieli, for any dependence between series) control
        the false discovery rate; "holm" controls the chance of any false discovery.
        """
        return adjust(self._shaped(self._series["pvalue"]), method)

    @abstractmethod
    def _columns(self) -> list[str]:
        """Those of `to_frame`, in order."""

    def _fields(self) -> list[str]:
        return self._columns()

    def _table(self, found: Findings) -> pd.DataFrame:
        names, table = self._columns(), found.changes | found.series
        if found.view.adjust is not None:
            names.insert(names.index("reject"), "adjusted_pvalue")
        return pd.DataFrame({name: table[name] for name in names}, found.names).infer_objects()

    def to_frame(self, adjust: str | None = None) -> pd.DataFrame:
        """A row per series. With `adjust`, add adjusted p-values and put the strongest evidence first."""
        found = self._findings(View(adjust))
        return self._table(found) if adjust is None else self._table(found).iloc[found.order]

    def _attrs(self) -> dict[str, Any]:
        """What holds for all series of the maps."""
        return {"alpha": self.alpha}

    def to_xarray(self, adjust: str | None = None) -> "xarray.Dataset":
        """The columns of `to_frame` as maps on the coordinates of the input, without its time."""
        return maps.to_dataset(self._batch, self._table(self._findings(View(adjust))), self._attrs())

    def _tally(self, found: Findings, what: str = "series") -> str:
        view = found.view
        return wording.tally(
            found.count("reject"), found.tested, self.alpha, view.adjust, what, view.direction
        )

"""Taking the calendar out of the daily or weekly series of a batch that have one."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.models.calendar import (
    PARTS,
    SHORTEST,
    Calendar,
    fit_calendar,
    screen_calendar,
    without_calendar,
)
from hetcp_jax.core.models.dates import Days
from hetcp_jax.core.numerics.arrays import masked
from hetcp_jax.inputs import disk
from hetcp_jax.inputs.sheets import Sheet
from hetcp_jax.inputs.timed import Clocks
from hetcp_jax.report.tables import Table
from hetcp_jax.runtime.batches import Arrays, Inputs, SeriesFunction, SomeRows, run_batch
from hetcp_jax.runtime.chunks import FEW_ROWS, padded_width
from hetcp_jax.runtime.devices import Hardware, core_count, map_in_threads
from hetcp_jax.runtime.memory import in_turn

# The working memory of a fit, in arrays as long as the series.
_ARRAYS = 32
# A CPU fits series with the same days so many at once. It takes others one after another, and then chunks of
# the second figure lose little, and let any number of rows share a program.
_TILE_ROWS, _CPU_ROWS = 32, 8
# A series with fewer values than one in so many days is mostly gaps.
_SPARSEST = 14
_BLOCK_VALUES = 2**15


@dataclass(frozen=True, eq=False)
class _Dated:
    """A `Source` whose arrays have room for every day that a series spans."""

    clocks: Clocks
    nobs: np.ndarray
    alike: bool = False  # whether the series share their days, which are then no input

    @property
    def least_nobs(self) -> int:
        return SHORTEST

    def load(
        self, rows: np.ndarray, width: int, hardware: Hardware | None
    ) -> tuple[Arrays, Callable[[Arrays], Arrays]]:
        data = self.clocks.data
        if self.alike:
            return data.load(rows, width, hardware)
        days = self.clocks.padded(self.clocks.days, rows)
        inputs, complete = data.load(rows, width, hardware, days)
        first = days[np.arange(len(rows)) % len(days), data.read(rows)[2].argmax(1)]
        return inputs | {"first": first, "n": data.nobs[rows].astype(np.float64)}, complete


def _arguments(inputs: Inputs, shared: dict[str, Any]) -> tuple[Array, Days, Array, Array, Array]:
    y, own = inputs["y"], inputs | shared
    n, times = own["n"], jnp.pad(own["times"][: y.size], (0, max(y.size - own["times"].size, 0)))
    weights = masked(inputs.get("weights", jnp.ones(y.shape, y.dtype)), n)
    days = own["first"] + masked(times, n)
    return y, Days.of(days.astype(jnp.int32)), weights * (n / weights.sum()), n, -own["offset"] / own["scale"]


def _screened(inputs: Inputs, span: Array, shared: dict[str, Any]) -> Inputs:
    return {"flagged": screen_calendar(*_arguments(inputs, shared))}


def _fitted(inputs: Inputs, span: Array, shared: dict[str, Any]) -> Inputs:
    fit = in_turn(fit_calendar) if "times" in inputs else fit_calendar
    return fit(*_arguments(inputs, shared), shared["may_multiply"])._asdict()


def _usual_days(clocks: Clocks, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The days of the values in one of these `rows` of the commonest length, and which series have those."""
    data, count = clocks.data, clocks.data.batch.count
    usual = rows[np.argmax(data.nobs[rows] == np.bincount(data.nobs[rows]).argmax())]
    days = clocks.days[usual % len(clocks.days)]
    alike = np.resize([own is days or np.array_equal(own, days) for own in clocks.days], count)
    alike &= data.nobs == data.nobs[usual]
    if data.nobs[usual] < len(days):
        present, others = data.read(np.array([usual]))[2][0, : len(days)], np.flatnonzero(alike)
        for some in _in_blocks(others, len(days)):
            alike[some] = (data.read(some)[2][:, : len(days)] == present).all(1)
        days = days[present]
    return days, alike


def _in_blocks(rows: np.ndarray, length: int) -> list[np.ndarray]:
    step = max(_BLOCK_VALUES // length, 1)
    return np.split(rows, range(step, len(rows), step))


class _Passes(NamedTuple):
    """Over a batch, of which the series that are `alike` share the `usual` days and go as tiles."""

    source: _Dated
    alike: np.ndarray
    usual: dict[str, Any]
    chunk_size: int | None
    may_multiply: bool

    @classmethod
    def of(cls, source: _Dated, rows: np.ndarray, chunk_size: int | None, may_multiply: bool) -> "_Passes":
        days, alike = _usual_days(source.clocks, rows)
        times = np.pad(days - days[0], (0, padded_width(len(days)) - len(days)))
        usual = jax.tree.map(np.float64, {"times": times, "first": days[0], "n": len(days)})
        return cls(source, alike, usual, chunk_size, may_multiply)

    def run(self, function: SeriesFunction, rows: np.ndarray, **alone: Any) -> tuple[np.ndarray, Arrays]:
        """The `rows` in a new order, and their outputs. `alone` has options for those with their own days."""
        together, outputs = self.alike[rows] & (self.alike[rows].sum() > FEW_ROWS), []
        shared = {"may_multiply": self.may_multiply}
        run = functools.partial(
            run_batch,
            function,
            row_bytes=lambda width: 8 * _ARRAYS * width,
            progress=False,
            chunk_size=self.chunk_size,
        )
        if together.any():
            source = SomeRows(replace(self.source, alike=True), rows[together])
            outputs.append(run(source, (), shared | self.usual, tile_rows=_TILE_ROWS))
        if not together.all():
            outputs.append(run(SomeRows(self.source, rows[~together]), (), shared, **alone))
        joined = {name: np.concatenate([out[name] for out in outputs]) for name in outputs[0]}
        return np.append(rows[together], rows[~together]), joined


class Calendars(NamedTuple):
    """Of those series of a batch that have one, in the user's units."""

    places: np.ndarray  # for each series its row of the `fitted`, or -1
    fitted: Calendar

    @classmethod
    def none(cls, count: int) -> "Calendars":
        return cls(
            np.full(count, -1),
            Calendar(np.zeros((0, len(PARTS)), bool), *[np.zeros(0, bool)] * (len(Calendar._fields) - 1)),
        )

    def _each(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, np.zeros((1, *values.shape[1:]), values.dtype)])[self.places]

    @property
    def df(self) -> np.ndarray:
        return self._each(self.fitted.df)

    def periods(self, clocks: Clocks, *parts: str) -> np.ndarray:
        """A column for each of these parts, with 0 where a series lacks it."""
        used = self._each(self.fitted.parts)[:, [PARTS.index(part) for part in parts]]
        cycles = [clocks.clock(row).cycles for row in range(len(clocks.days) if used.any() else 1)]
        return used * np.array([[own.get(part, 0) for part in parts] for own in cycles], float)

    def table(self, clocks: Clocks, periods: np.ndarray) -> Table:
        """The columns about the season, of which a search has found these `periods` too."""
        table = {"monthly": self._each(self.fitted.parts)[:, PARTS.index("monthly")]}
        table["by_factors"] = self._each(self.fitted.is_factor)
        return table | {"periods": joined_periods(periods, self.periods(clocks, "weekly", "yearly"))}

    def without(
        self, rows: np.ndarray, values: np.ndarray, days: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`without_calendar` for rows that have one."""
        return without_calendar(Calendar(*(field[self.places[rows]] for field in self.fitted)), values, days)


def joined_periods(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Those of each row once, in increasing order, and then zeros."""
    if not other.any():
        return one
    both = np.sort(np.hstack([one, other]), 1)
    both = np.sort(np.where(np.diff(both, prepend=0) > 0, both, np.inf), 1)
    return np.nan_to_num(both[:, : max(np.isfinite(both).sum(1).max(), one.shape[1])], posinf=0)


def find_calendars(clocks: Clocks, chunk_size: int | None, may_multiply: bool = True) -> Calendars:
    data, count = clocks.data, clocks.data.batch.count
    spans = np.resize([np.ptp(days) + 1 if days.size else 0 for days in clocks.days], count).astype(np.int64)
    rows = np.flatnonzero((spans >= SHORTEST) & (_SPARSEST * data.nobs >= spans))
    if not rows.size:
        return Calendars.none(count)
    passes = _Passes.of(_Dated(clocks, np.maximum(spans, data.nobs)), rows, chunk_size, may_multiply)
    rows, out = passes.run(_screened, rows)
    if not out["flagged"].any():
        return Calendars.none(count)
    rows, out = passes.run(_fitted, rows[out["flagged"]], cpu_rows=_CPU_ROWS)
    units, found = np.where(out["is_factor"], 1, out["scale"])[:, None], out["parts"].any(1)
    out |= {name: out[name] * units for name in ("effects", "profile", "lows", "dips")}
    out["level"] *= out["scale"]
    places = np.full(count, -1)
    places[rows[found]] = np.arange(found.sum())
    return Calendars(places, Calendar(*(out[name][found] for name in Calendar._fields)))


def less_calendar(clocks: Clocks, calendars: Calendars, with_factors: bool = True) -> Clocks:
    """Those of the series without them. It takes `with_factors` to restore their fits."""
    data, rows = clocks.data, np.flatnonzero(calendars.places >= 0)
    if not rows.size:
        return clocks
    shape = len(calendars.fitted.df), int(data.lengths[rows].max())
    values, factors = (disk.like(data.batch.data, shape, fill) for fill in (np.nan, 1.0))

    def adjust(some: np.ndarray) -> None:
        days = clocks.days[some[0] % len(clocks.days)][: data.lengths[some].max()]
        place = calendars.places[some], slice(len(days))
        values[place], factors[place] = calendars.without(some, data.batch.view(some), days)

    blocks = _in_blocks(rows, shape[1]) if len(clocks.days) == 1 else list(rows[:, None])
    list(map_in_threads(adjust, blocks, core_count()))
    adjusted = data.divided(Sheet(calendars.places, values), factors, calendars.df)
    return Clocks(adjusted if with_factors else adjusted.without_factors())

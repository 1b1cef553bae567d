"""Taking the calendar out of the daily or weekly series of a batch that have one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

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
from hetcp_jax.runtime.batches import Arrays, Inputs, SomeRows, run_batch
from hetcp_jax.runtime.devices import Hardware
from hetcp_jax.runtime.memory import in_turn

# The working memory of a fit, in arrays as long as the series.
_ARRAYS = 128
# A CPU fits one row after another. Small chunks then lose little, and any number of rows share a program.
_CPU_ROWS = 8
# A series with fewer values than one in so many days is mostly gaps.
_SPARSEST = 14
_BLOCK_VALUES = 2**16


@dataclass(frozen=True, eq=False)
class _Dated:
    """A `Source` whose arrays have room for every day that a series spans."""

    clocks: Clocks
    nobs: np.ndarray
    first: int | None  # the first day of all, if each has a value for every day

    @property
    def least_nobs(self) -> int:
        return SHORTEST

    def load(
        self, rows: np.ndarray, width: int, hardware: Hardware | None
    ) -> tuple[Arrays, Callable[[Arrays], Arrays]]:
        data = self.clocks.data
        if self.first is not None:
            return data.load(rows, width, hardware)
        days = self.clocks.padded(self.clocks.days, rows)
        inputs, complete = data.load(rows, width, hardware, days)
        first = days[np.arange(len(rows)) % len(days), data.read(rows)[2].argmax(1)]
        return inputs | {"first": first, "n": data.nobs[rows].astype(np.float64)}, complete


def _arguments(inputs: Inputs, span: Array, shared: dict[str, Any]) -> tuple[Array, Days, Array, Array]:
    y = inputs["y"]
    n, times = inputs.get("n", span.astype(y.dtype)), inputs.get("times", jnp.arange(y.size, dtype=y.dtype))
    weights = masked(inputs.get("weights", jnp.ones(y.shape, y.dtype)), n)
    days = (inputs | shared)["first"] + masked(times, n)
    return y, Days.of(days.astype(jnp.int32)), weights * (n / weights.sum()), n


def _screened(inputs: Inputs, span: Array, shared: dict[str, Any]) -> Inputs:
    return {"flagged": screen_calendar(*_arguments(inputs, span, shared))}


def _fitted(inputs: Inputs, span: Array, shared: dict[str, Any]) -> Inputs:
    zero = -inputs["offset"] / inputs["scale"]
    return in_turn(fit_calendar)(*_arguments(inputs, span, shared), zero, shared["may_multiply"])._asdict()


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
        periods = np.zeros((len(self.places), len(parts)))
        for row in np.flatnonzero(self.places >= 0).tolist():
            own = self.fitted.parts[self.places[row]]
            periods[row] = [clocks.clock(row).cycles.get(part, 0) * own[PARTS.index(part)] for part in parts]
        return periods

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
    is_plain = len(clocks.days) == 1 and count > 1 and clocks.gapless and (spans == data.nobs).all()
    source = _Dated(clocks, np.maximum(spans, data.nobs), clocks.days[0][0] if is_plain else None)
    shared = {"may_multiply": may_multiply} | ({"first": np.float64(source.first)} if is_plain else {})
    options: dict[str, Any] = {"progress": False, "chunk_size": chunk_size}
    options["row_bytes"] = lambda width: 8 * _ARRAYS * width
    rows = rows[run_batch(_screened, SomeRows(source, rows), (), shared, **options)["flagged"]]
    if not rows.size:
        return Calendars.none(count)
    out = run_batch(_fitted, SomeRows(source, rows), (), shared, cpu_rows=_CPU_ROWS, **options)
    units, found = np.where(out["is_factor"], 1, out["scale"])[:, None], out["parts"].any(1)
    out |= {name: out[name] * units for name in ("effects", "profile", "lows", "dips")} | {
        "level": out["level"] * out["scale"]
    }
    places = np.full(count, -1)
    places[rows[found]] = np.arange(found.sum())
    return Calendars(places, Calendar(*(out[name][found] for name in Calendar._fields)))


def less_calendar(clocks: Clocks, calendars: Calendars, with_factors: bool = True) -> Clocks:
    """Those of the series without them. It takes `with_factors` to restore their fits."""
    data, rows = clocks.data, np.flatnonzero(calendars.places >= 0)
    if not rows.size:
        return clocks
    shape = len(rows), int(data.lengths[rows].max())
    values, factors = (disk.like(data.batch.data, shape, fill) for fill in (np.nan, 1.0))
    size = max(_BLOCK_VALUES // shape[1], 1) if len(clocks.days) == 1 else 1
    for start in range(0, len(rows), size):
        some = rows[start : start + size]
        days = clocks.days[some[0] % len(clocks.days)][: data.lengths[some].max()]
        place = np.s_[start : start + size, : len(days)]
        values[place], factors[place] = calendars.without(some, data.batch.view(some), days)
    adjusted = data.divided(Sheet(calendars.places, values), factors, calendars.df)
    return Clocks(adjusted if with_factors else adjusted.without_factors())

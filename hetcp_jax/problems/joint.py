"""A batch as one panel: which series and times go to the core, and what comes back in the user's terms."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np
import pandas as pd

from hetcp_jax.core.joint import JointChanges, find_joint_change, find_joint_changes
from hetcp_jax.core.status import Status
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.scaling import standardize
from hetcp_jax.inputs.timed import Clocks
from hetcp_jax.options import MIN_NOBS, goes
from hetcp_jax.runtime.chunks import next_power, padded_width, round_up
from hetcp_jax.runtime.programs import call, key_of

# Panels are filled up with blank series to one of few sizes, since each size costs a compilation.
_LEAST_ROWS, _COARSE_ROWS = 16, 256
# A value costs as much as so many do in a plain test: in the joint test, and in the search.
_TEST_COST, _SEARCH_COST = 4, 16
# A picture is scaled without this share of the values at either end.
_TAILS = 0.01


def _padded_rows(count: int) -> int:
    if count <= _COARSE_ROWS:
        return max(next_power(count, bits=2), _LEAST_ROWS)
    return round_up(count)


def screened(data: Observations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The status of each series, its values of order one, and their unit. One that fails is all gaps."""
    values, _, present = data.read(np.arange(data.batch.count))
    first = values[np.arange(len(values)), present.argmax(1), None]
    with np.errstate(all="ignore"):
        scaled, _, units = standardize(np.where(present, values, first), data.nobs, True)
        causes = {
            Status.TOO_SHORT: data.nobs < MIN_NOBS,
            Status.MISSING: (present & np.isnan(values)).any(1),
            Status.INFINITE: np.isinf(values).any(1),
            Status.CONSTANT: np.ptp(scaled, 1) == 0,
        }
    if data.absorbed is not None:
        causes[Status.TOO_SHORT] |= data.absorbed >= data.nobs - 1
    status = np.select(list(causes.values()), list(causes), Status.OK)
    return status, np.where(present & (status == Status.OK)[:, None], scaled, np.nan), units


@dataclass(frozen=True, eq=False)
class Panel:
    """What was found in a batch. Arrays have a row for each change, and a column for each series."""

    data: Observations  # without the seasons
    periods: np.ndarray | None  # (series, 3), padded with zeros
    values: np.ndarray  # (series, time), as `screened` gives them
    units: np.ndarray
    alpha: float
    status: np.ndarray
    log_pvalue: float
    indices: np.ndarray
    intervals: np.ndarray
    sizes: np.ndarray
    scores: np.ndarray
    moved: np.ndarray
    slopes: np.ndarray  # per time step
    nfactors: int
    random_walk: bool
    line_fits_better: bool
    several: bool

    @property
    def labels(self) -> pd.Index:
        return self.data.batch.labels(0)

    @property
    def rejects(self) -> bool:
        return bool(np.exp(self.log_pvalue) <= self.alpha)

    def labels_at(self, positions: np.ndarray) -> np.ndarray:
        return self.labels[positions.ravel()].to_numpy(object).reshape(positions.shape)

    def movers(self, direction: str) -> np.ndarray:
        """Those that moved this way."""
        return self.moved & np.where(self.scores > 0, goes(direction, 1), goes(direction, -1))

    def reported(self, direction: str) -> list[int]:
        """The changes in which a series moved this way; or if none stands out, the series did on average."""
        ways = zip(self.moved, self.movers(direction), np.nansum(self.scores, 1), strict=True)
        wanted = [own.any() if some.any() else goes(direction, total) for some, own, total in ways]
        return [change for change, way in enumerate(wanted) if way and self.rejects]

    @cached_property
    def standardised(self) -> tuple[np.ndarray, np.ndarray]:
        """The values and the sizes, in standard deviations of each series that no outlier has set."""
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            ends = np.nanquantile(self.values, [_TAILS, 1 - _TAILS], 1, keepdims=True)
            calm = np.where(ends[0] < ends[1], np.clip(self.values, *ends), self.values)
            sds = np.nanstd(calm, 1)
            return (self.values - np.nanmean(calm, 1)[:, None]) / sds[:, None], self.sizes / self.units / sds


def _evaluate(
    X: np.ndarray, times: np.ndarray, absorbed: np.ndarray, seed: int, alpha: float, trend: int | None
) -> JointChanges:
    count, n = X.shape
    more = (0, _padded_rows(count) - count), (0, padded_width(n) - n)
    X = np.pad(X, more, constant_values=np.nan)
    arguments = (
        X,
        np.r_[times, n + 1 : X.shape[1] + 1],
        np.pad(absorbed, more[0]),
        float(n),
        key_of(seed),
        alpha,
    )
    with jax.enable_x64(True):
        if trend is None:
            return jax.device_get(call(find_joint_change, *arguments, cost=_TEST_COST))
        return jax.device_get(call(find_joint_changes, *arguments, trend, cost=_SEARCH_COST))


def examine(
    data: Observations,
    periods: np.ndarray | None,
    screening: tuple[np.ndarray, np.ndarray, np.ndarray],
    alpha: float,
    seed: int,
    trend: int | None,
) -> Panel:
    """The joint test, or with a code for the `trend` the search. Times without any value are passed over."""
    status, values, units = screening
    rows, times = np.flatnonzero(status == Status.OK), np.flatnonzero(~np.isnan(values).all(0))
    absorbed = np.zeros(len(rows)) if data.absorbed is None else data.absorbed[rows]
    elapsed = Clocks(data).times(0)[times]
    spacing = np.ptp(elapsed) / (len(times) - 1)
    found = _evaluate(
        values[np.ix_(rows, times)], 1 + (elapsed - elapsed[0]) / spacing, absorbed, seed, alpha, trend
    )
    count, log_pvalue = int(found.nchanges), min(float(found.log_pvalue), 0.0)

    def of_all(table: np.ndarray, blank: float | bool) -> np.ndarray:
        whole = np.full((*table.shape[:-1], len(status)), blank)
        whole[..., rows] = table[..., : len(rows)]
        return whole

    return Panel(
        data,
        periods,
        values,
        units,
        alpha,
        status,
        log_pvalue,
        times[found.indices[:count]],
        times[found.intervals[:count]],
        of_all(np.asarray(found.sizes[:count]), np.nan) * units,
        of_all(np.asarray(found.scores[:count]), np.nan),
        of_all(np.asarray(found.moved[:count]), False) & (np.exp(log_pvalue) <= alpha),
        of_all(np.asarray(found.slopes), np.nan) * units / spacing,
        int(found.nfactors),
        bool(found.random_walk),
        bool(found.line_fits_better),
        bool(found.several),
    )

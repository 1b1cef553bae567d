"""The search for all changes in a batch, and its progress in one long series."""

import contextlib
import functools
import itertools
import sys
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from hetcp_jax.core.models.season import MOST_PERIODS
from hetcp_jax.core.numerics.arrays import positions
from hetcp_jax.core.scaled_segmentation import find_on_scale
from hetcp_jax.core.segmentation import SegmentOptions
from hetcp_jax.core.status import Status
from hetcp_jax.inputs.preparation import in_front
from hetcp_jax.inputs.timed import Clocks
from hetcp_jax.questions.fitting import SEARCH_COST, Fitting
from hetcp_jax.questions.seasons import SEARCH_ARRAYS
from hetcp_jax.runtime.batches import Arrays, Inputs, SomeRows, run_batch
from hetcp_jax.runtime.chunks import Part
from hetcp_jax.runtime.memory import in_turn
from hetcp_jax.runtime.progress import Progress, reporter

# A single series of this length takes seconds, and reports from inside its program, in this many parts.
_LONG, _PARTS = 2**16, 1000


class _Ticker:
    """Passes the progress of a running program to the function that its token stands for."""

    def __init__(self) -> None:
        self._listeners: dict[int, Progress] = {}
        self._tokens = itertools.count()

    def __call__(self, token: Array, share: Array) -> None:
        jax.debug.callback(self._tell, token, share)

    def _tell(self, token: Array, share: Array) -> None:
        self._listeners[int(token)](min(int(_PARTS * float(share)), _PARTS - 1), _PARTS)

    @contextlib.contextmanager
    def listening(self, report: Progress) -> Iterator[int]:
        token, reached = next(self._tokens), -1

        def forward(done: int, total: int) -> None:
            nonlocal reached
            if done > reached:
                report(reached := done, total)

        self._listeners[token] = forward
        try:
            yield token
        finally:
            jax.effects_barrier()
            del self._listeners[token]
        report(_PARTS, _PARTS)


_TICKER = _Ticker()


def with_noise(out: Inputs, inputs: Inputs) -> Inputs:
    """With the output "noise": what the fit leaves, and NaN for outliers and padding."""
    counts = ~out["outliers"] & (positions(inputs["y"]) <= inputs["n"])
    noise = (inputs["y"] - out["level"] - out["seasonal"]) * inputs.get("factors", 1)
    return out | {"noise": jnp.where(counts, noise, jnp.nan)}


def _segments(
    inputs: Inputs, width: Array, shared: dict[str, Any], of: str, ticker: _Ticker | None, screen: bool
) -> Inputs:
    def one(inputs: Inputs, shared: dict[str, Any]) -> Inputs:
        options = SegmentOptions(**shared["options"])._replace(
            gone=inputs["gone"], gone_df=inputs["season_df"]
        )
        options = options._replace(periods=jnp.where(options.find_periods, inputs["hints"], options.periods))
        tick = functools.partial(ticker, shared["token"]) if ticker else None
        y, times, weights, n = (inputs[name] for name in ("y", "times", "weights", "n"))
        zero = -inputs["offset"] / inputs["scale"]
        found, more = find_on_scale(y, times, weights, n, zero, shared["power"], options, of, tick, screen)
        return with_noise(found._asdict(), inputs) | more._asdict() | {"random_walk": found.random_walk}

    return in_turn(one)(inputs, shared)


@dataclass(frozen=True, eq=False)
class Search(Fitting):
    options: SegmentOptions
    of: str
    _: KW_ONLY
    gone: np.ndarray = field(
        default_factory=lambda: np.zeros((1, MOST_PERIODS))
    )  # the periods that were taken out
    power: float = 1.0  # of the scale that is searched
    plans: dict[bool, dict[int, Part]] | None = None  # see `run_batch`; with one season, and with several

    curves = "level", "seasonal"
    _ones: ClassVar[tuple[str, ...]] = "weights", "factors"
    _of_segments: ClassVar[tuple[str, ...]] = "is_step", "levels", "slopes", "gradients", "season_sizes"

    def _shrunk(self, out: Arrays) -> Arrays:
        """With room for only the changes and outliers that there are, and each segment's sum of squares."""
        out.pop("factors", None)
        width, marks, noise = max(out["nchanges"].max(), 0) + 1, out.pop("outliers"), out.pop("noise")
        out |= {name: out[name][:, :width] for name in ("indices", "intervals", *self._of_segments)}
        out["positions"], out["interval_positions"] = out.pop("indices"), out.pop("intervals")
        out["noutliers"] = counts = marks.sum(1)
        out["outlier_positions"] = np.full((len(marks), counts.max()), -1)
        out["outlier_positions"][in_front(counts, counts.max())] = np.nonzero(marks)[1]
        rows, at = np.nonzero(in_front(out["nchanges"], width))
        starts = np.zeros(noise.shape, np.int64)
        starts[rows, out["positions"][rows, at]] = 1
        segments = (starts.cumsum(1) + width * np.arange(len(noise))[:, None])[noise == noise]
        for name, weights in (("squares", noise[noise == noise] ** 2), ("counts", None)):
            out[name] = np.bincount(segments, weights, len(noise) * width).reshape(-1, width).astype(float)
        return out

    def only(self, row: int) -> Self:
        return replace(
            self, clocks=Clocks(self.clocks.data.only(row)), gone=self.gone[[row % len(self.gone)]]
        )

    def curves_of(self, out: Arrays, rows: np.ndarray) -> list[np.ndarray]:
        """The season includes all that was taken out before the search."""
        (level, seasonal), data = super().curves_of(out, rows), self.clocks.data
        if data.original is None:
            return [level, seasonal]
        fit = np.where(out["status"][rows, None] == Status.OK, data.restored(rows, level + seasonal), np.nan)
        level = np.where(np.isnan(fit), np.nan, pd.DataFrame(level).ffill(axis=1).bfill(axis=1))
        return [level, fit - level]

    def _with_hints(self, source: SomeRows) -> SomeRows:
        """The periods that are gone come first. What is left of their season is fitted, and may change."""
        gone, hints = (table[source.rows % len(table)] for table in (self.gone, self.clocks.hints))
        both = np.hstack([gone, np.where((hints[:, :, None] == gone[:, None]).any(2), 0, hints)])
        hints = np.take_along_axis(both, np.argsort(both == 0, 1, kind="stable")[:, :MOST_PERIODS], 1)
        return replace(source, more={"hints": hints, "gone": np.count_nonzero(gone, 1).astype(np.int32)})

    def _run(self, source: SomeRows, progress: bool | Progress | None, screen: bool) -> Arrays:
        def run(ticker: _Ticker | None, token: int, progress: bool | Progress | None) -> Arrays:
            return run_batch(
                _segments,
                self._with_hints(source),
                (self.of, ticker, screen),
                {"options": self.options._asdict(), "token": np.int32(token), "power": self.power},
                row_bytes=lambda width: 8 * SEARCH_ARRAYS * width,
                cost=SEARCH_COST,
                progress=progress,
                chunk_size=self.chunk_size,
                plans=None if self.plans is None else self.plans.setdefault(screen, {}),
            )

        watched = sys.stderr.isatty() if progress is None else bool(progress)
        if not (watched and len(source.rows) == 1 and source.nobs[0] >= _LONG):
            return run(None, 0, progress)
        with reporter(progress, "Segmenting") as report, _TICKER.listening(report) as token:
            return run(_TICKER, token, False)

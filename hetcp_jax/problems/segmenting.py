"""The segmentation of a batch, which its result keeps so that it can compute the fitted curves when asked."""

import contextlib
import functools
import itertools
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.segmentation import SegmentOptions, find_segments
from hetcp_jax.inputs.preparation import in_front
from hetcp_jax.inputs.timed import Clocks, TimedRows
from hetcp_jax.options import MinChange
from hetcp_jax.problems.learning import Noise
from hetcp_jax.runtime.batches import Arrays, run_batch, with_rows
from hetcp_jax.runtime.progress import Progress, reporter
from hetcp_jax.runtime.tiles import in_turn

CURVES = ("level", "seasonal")
# A batch of up to so many values keeps its fitted curves. A larger one computes them again if asked.
KEPT_VALUES = 2**21
# A single series of this length takes seconds, and reports from inside its program, in this many parts.
_LONG, _PARTS = 2**16, 1000
# The working memory of a series, in arrays of its length.
ARRAYS = 64
# A value takes far longer than in a test, so optimised code pays for itself on smaller batches.
COST = 8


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


def answer(
    inputs: dict[str, Array],
    width: Array,
    shared: dict[str, Any],
    of: str,
    ticker: _Ticker | None,
    screen: bool,
) -> dict[str, Array]:
    """Segment one series."""

    def one(inputs: dict[str, Array], shared: dict[str, Any]) -> dict[str, Array]:
        options = SegmentOptions(**shared["options"])
        options = options._replace(periods=jnp.where(options.find_periods, inputs["hints"], options.periods))
        tick = functools.partial(ticker, shared["token"]) if ticker else None
        found, suspect = find_segments(inputs["y"], inputs["times"], inputs["n"], options, of, tick, screen)
        return found._asdict() | {"random_walk": found.random_walk, "suspect": suspect}

    return in_turn(one)(inputs, shared)


def compact(out: Arrays, curves: bool, cut: tuple[str, ...]) -> Arrays:
    """Shrink the arrays of a chunk to its changes and outliers. Those in `cut` count changes or regimes."""
    most, marks = max(out["nchanges"].max(), 0), out.pop("outliers")
    counts = marks.sum(1)
    outliers = np.full((len(marks), counts.max()), -1)
    outliers[in_front(counts, counts.max())] = np.nonzero(marks)[1]
    kept = {name: out.pop(name)[:, : most + 1] for name in ("indices", "intervals", *cut)}
    out |= {
        "positions": kept.pop("indices"),
        "interval_positions": kept.pop("intervals"),
        "noutliers": counts,
        "outlier_positions": outliers,
    }
    return {name: values for name, values in (out | kept).items() if curves or name not in CURVES}


@dataclass(frozen=True, eq=False)
class SegmentProblem:
    clocks: Clocks
    options: SegmentOptions
    of: str
    chunk_size: int | None
    min_change: MinChange
    noise: Noise | None

    def evaluate(self, rows: np.ndarray, curves: bool, progress: bool | Progress | None = False) -> Arrays:
        """The fields of `Segments` for these rows, in the standardised units of `Observations.load`."""
        out = self._run(rows, curves, progress, True)
        again = np.flatnonzero(out["suspect"])
        return with_rows(out, again, self._run(rows[again], curves, False, False)) if again.size else out

    def _run(self, rows: np.ndarray, curves: bool, progress: bool | Progress | None, screen: bool) -> Arrays:
        cut = "is_step", "levels", "slopes", "season_sizes"
        source = TimedRows(self.clocks, rows, functools.partial(compact, curves=curves, cut=cut))
        options = self.options._replace(lesson=self.noise and self.noise.lesson)

        def run(ticker: _Ticker | None, token: int, progress: bool | Progress | None) -> Arrays:
            return run_batch(
                answer,
                source,
                (self.of, ticker, screen),
                {"options": options._asdict(), "token": np.int32(token)},
                row_bytes=lambda width: 8 * ARRAYS * width,
                cost=COST,
                progress=progress,
                chunk_size=self.chunk_size,
            )

        watched = sys.stderr.isatty() if progress is None else bool(progress)
        if not (watched and len(rows) == 1 and source.nobs[0] >= _LONG):
            return run(None, 0, progress)
        with reporter(progress, "Segmenting") as report, _TICKER.listening(report) as token:
            return run(_TICKER, token, False)

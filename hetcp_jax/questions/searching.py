"""The search for all changes in a batch, and its progress in one long series."""

import contextlib
import functools
import itertools
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.numerics.arrays import positions
from hetcp_jax.core.segmentation import SegmentOptions, find_segments
from hetcp_jax.inputs.preparation import in_front
from hetcp_jax.questions.fitting import SEARCH_COST, Fitting
from hetcp_jax.questions.seasons import SEARCH_ARRAYS
from hetcp_jax.runtime.batches import Arrays, Inputs, SomeRows, run_batch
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
    return out | {"noise": jnp.where(counts, inputs["y"] - out["level"] - out["seasonal"], jnp.nan)}


def _segments(
    inputs: Inputs, width: Array, shared: dict[str, Any], of: str, ticker: _Ticker | None, screen: bool
) -> Inputs:
    def one(inputs: Inputs, shared: dict[str, Any]) -> Inputs:
        options = SegmentOptions(**shared["options"])
        options = options._replace(periods=jnp.where(options.find_periods, inputs["hints"], options.periods))
        tick = functools.partial(ticker, shared["token"]) if ticker else None
        found, suspect = find_segments(inputs["y"], inputs["times"], inputs["n"], options, of, tick, screen)
        return with_noise(found._asdict(), inputs) | {"random_walk": found.random_walk, "suspect": suspect}

    return in_turn(one)(inputs, shared)


@dataclass(frozen=True, eq=False)
class Search(Fitting):
    options: SegmentOptions
    of: str

    curves = "level", "seasonal"
    _of_segments: ClassVar[tuple[str, ...]] = "is_step", "levels", "slopes", "season_sizes"

    def _shrunk(self, out: Arrays) -> Arrays:
        """With room for only the changes and outliers that there are, and each segment's sum of squares."""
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

    def _run(self, source: SomeRows, progress: bool | Progress | None, screen: bool) -> Arrays:
        def run(ticker: _Ticker | None, token: int, progress: bool | Progress | None) -> Arrays:
            return run_batch(
                _segments,
                source,
                (self.of, ticker, screen),
                {"options": self.options._asdict(), "token": np.int32(token)},
                row_bytes=lambda width: 8 * SEARCH_ARRAYS * width,
                cost=SEARCH_COST,
                progress=progress,
                chunk_size=self.chunk_size,
            )

        watched = sys.stderr.isatty() if progress is None else bool(progress)
        if not (watched and len(source.rows) == 1 and source.nobs[0] >= _LONG):
            return run(None, 0, progress)
        with reporter(progress, "Segmenting") as report, _TICKER.listening(report) as token:
            return run(_TICKER, token, False)

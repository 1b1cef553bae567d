"""The latest values of monitored streams with their labels, for naming an alarm and for drawing it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.updates import cut

# So that a monitor's memory is bounded, it keeps about this many values in all, within these limits for each
# stream. The upper one is twice the longest window.
_KEPT_VALUES, _KEPT_PER_STREAM = 2**24, (256, 4096)


class Trace(NamedTuple):
    """The latest stretch of one stream, for a picture."""

    first: int  # the position of its first value
    monitored_from: int  # the position of the first value after the history
    labels: pd.Index
    values: np.ndarray
    scores: np.ndarray | None  # kept for a single stream only


class Piece(NamedTuple):
    batch: Batch
    longest: int
    scores: np.ndarray | None


class Log(NamedTuple):
    """It never changes, so a result can keep the log of its own time."""

    pieces: tuple[Piece, ...]
    history: np.ndarray  # the length of each history, gaps included
    ends: np.ndarray  # the position of each stream's next value
    held: int  # the sum of the lengths of the pieces

    @classmethod
    def of(cls, history: Batch) -> "Log":
        lengths = history.lengths
        scores = None if history.shape else np.full(lengths[0], np.nan)
        return cls((Piece(history, lengths.max(), scores),), lengths, lengths, lengths.max())

    def extended(self, batch: Batch, scores: np.ndarray | None) -> "Log":
        pieces, held, longest = self.pieces, self.held, batch.lengths.max()
        wanted = np.clip(_KEPT_VALUES // batch.count, *_KEPT_PER_STREAM)
        while held - pieces[0].longest >= wanted:
            pieces, held = pieces[1:], held - pieces[0].longest
        pieces += (Piece(batch, longest, scores),) if longest else ()
        return Log(pieces, self.history, self.ends + batch.lengths, held + longest)

    def reopened(self, since: np.ndarray, shared: bool) -> tuple["Log", list[Batch]]:
        """Without each stream's rows from its time `since` on; and those rows, the latest piece first."""
        if np.isposinf(since).all():
            return self, []
        pieces, wanted, taken = list(self.pieces), since.copy(), []
        for at in reversed(range(len(pieces))):
            if np.isposinf(wanted).all():
                break
            batch, _, scores = pieces[at]
            if not shared:
                every = range(batch.count)
                data = [batch.rows(np.array([row]))[0] for row in every]
                batch = Batch(data, batch.shape, axes=list(map(batch.own_axis, every)))
            ends = batch.lengths.copy()
            for row in np.flatnonzero(np.isfinite(wanted) & (ends > 0))[: 1 if shared else None]:
                streams, axis = slice(None) if shared else row, batch.own_axis(row)
                # Values without times are settled for good.
                if axis is not None and axis.instants is not None:
                    ends[streams] = np.searchsorted(np.maximum.accumulate(axis.instants), wanted[row])
                wanted[streams] = np.inf if ends[row] else wanted[row]
            front, back = cut(batch, ends)
            pieces[at] = Piece(front, ends.max(), None if scores is None else scores[: ends[0]])
            taken.append(back)
        kept = pieces[0], *(piece for piece in pieces[1:] if piece.longest)
        ends = self.ends - sum(batch.lengths for batch in taken)
        return Log(kept, np.minimum(self.history, ends), ends, sum(piece.longest for piece in kept)), taken

    def only(self, row: int) -> "Log":
        pieces = tuple(Piece(batch.only(row), batch.lengths[row], None) for batch, _, _ in self.pieces)
        return Log(pieces, self.history[[row]], self.ends[[row]], sum(piece.longest for piece in pieces))

    def labels(self, rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """The label at a position of each of these streams; None if it is no longer kept."""
        labels, starts = np.full(len(rows), None, object), self.ends[rows]
        pending = np.ones(len(rows), bool)
        for batch, _, _ in reversed(self.pieces):
            if not pending.any():
                break
            starts = starts - batch.lengths[rows]
            here = np.flatnonzero(pending & (positions >= starts))
            for some in [here] if len(batch.axes) == 1 and here.size else here[:, None]:
                axis, at = batch.own_axis(rows[some[0]]), positions[some]
                labels[some] = (
                    at.astype(object) if axis is None else axis.labels[at - starts[some]].to_numpy(object)
                )
            pending[here] = False
        return labels

    def values_at(self, rows: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of these instants are kept for streams that share theirs, and the values there or NaN."""
        known, values = np.zeros(len(times), bool), np.full((len(rows), len(times)), np.nan)
        for batch, _, _ in reversed(self.pieces):
            if (axis := batch.own_axis(rows[0])) is None or (own := axis.instants) is None:
                continue
            places = np.searchsorted(own, times).clip(max=len(own) - 1)
            here = own[places] == times
            known[here], values[:, here] = True, batch.rows(rows)[:, places[here]]
            if own[0] <= times.min():
                break
        return known, values

    def trace(self, row: int) -> Trace:
        values = [piece.batch.rows(np.array([row]))[0] for piece in self.pieces]
        first = position = int(self.ends[row]) - sum(map(len, values))
        indexes = []
        for piece, part in zip(self.pieces, values, strict=True):
            axis = piece.batch.own_axis(row)
            indexes.append(pd.RangeIndex(position, position + len(part)) if axis is None else axis.labels)
            position += len(part)
        scores = [piece.scores for piece in self.pieces if piece.scores is not None]
        return Trace(
            first,
            int(self.history[row]),
            indexes[0].append(indexes[1:]),
            np.concatenate(values),
            np.concatenate(scores) if scores else None,
        )

"""The noise of a sample of series, as a lesson for each length that they are cut to."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from hetcp_jax.core.learning import heard
from hetcp_jax.core.models.adjustment import allowing_for
from hetcp_jax.core.models.mean import fit_mean
from hetcp_jax.core.noise.lesson import Lesson
from hetcp_jax.core.noise.pooling import independent_count, pool
from hetcp_jax.core.noise.settings import DEFAULTS
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.sampling import pieces_of
from hetcp_jax.options import MIN_NOBS
from hetcp_jax.problems import queries
from hetcp_jax.runtime.batches import Arrays, run_batch
from hetcp_jax.runtime.chunks import next_power
from hetcp_jax.runtime.programs import call


class Noise(NamedTuple):
    """The learnt noise that a call uses."""

    lesson: Lesson
    pooled: bool  # whether the batch itself taught it

    def trust(self, nobs: Any) -> float:
        """How far it replaces the default model, for the typical one of these lengths."""
        typical = np.median(np.extract(np.asarray(nobs) >= min(MIN_NOBS, np.max(nobs)), nobs))
        with jax.enable_x64(True):
            return float(call(_trust, self.lesson, np.float64(max(typical, 1))))


class Heard(NamedTuple):
    """What the series of a sample have taught, and for each piece of the first length, whose it was."""

    lesson: Lesson
    rows: np.ndarray
    status: np.ndarray
    autocorrelations: np.ndarray


def _trust(lesson: Lesson, n: Array) -> Array:
    return lesson.at(n)[1]


def _testimony(inputs: dict[str, Array], n: Array, length: Array) -> dict[str, Array]:
    fit = allowing_for(fit_mean(inputs["y"], n), inputs["absorbed"])
    said, autocorrelation = heard(fit, length)
    return said._asdict() | {"autocorrelation": autocorrelation, "status": fit.status}


def _pooled(likelihoods: Array, cosines: Array, may_change: Array) -> tuple[Array, Array]:
    return pool(likelihoods, may_change), independent_count(cosines)


def _weighed(out: Arrays, may_change: bool) -> tuple[np.ndarray, np.ndarray]:
    """Rows of zeros are no series, so samples of many sizes share a program."""
    count, size = out["cosines"].shape
    more = max(next_power(count, bits=2), 64) - count
    likelihoods = np.pad(out["likelihoods"].astype(float), ((0, more), (0, 0), (0, 0)))
    cosines = np.pad(out["cosines"].astype(float), ((0, more), (0, DEFAULTS.most_cosines - size)))
    with jax.enable_x64(True):
        return jax.device_get(call(_pooled, likelihoods, cosines, may_change))


def _transformed(pieces: Observations, subject: str, chunk_size: int | None) -> Observations:
    if subject == "variance":
        out = run_batch(queries.sizes, pieces, (), False, progress=False, chunk_size=chunk_size)
        return pieces.with_values(out["sizes"])
    if subject == "ranks":
        out = run_batch(queries.ranks, replace(pieces, scaling="none"), progress=False, chunk_size=chunk_size)
        return pieces.with_values(out["ranks"])
    return pieces


def learn(
    sample: Observations,
    lengths: Sequence[int],
    subject: str,
    may_change: bool,
    dtype: str = "float64",
    chunk_size: int | None = None,
) -> Heard:
    """About the "mean", the "variance" or the "ranks", from series without a season."""
    found, first = [], None
    for length in lengths:
        pieces, rows = pieces_of(sample, length)
        source = _transformed(pieces, subject, chunk_size)
        out = run_batch(
            _testimony, source, (), float(length), dtype=dtype, progress=False, chunk_size=chunk_size
        )
        weights, count = _weighed(out, may_change)
        # A batch is pooled to test its own series, and none of them can teach itself.
        found.append((weights, float(length), max(count - may_change * len(rows) / len(set(rows)), 0.0)))
        first = first or (rows, out["status"], out["autocorrelation"])
    assert first is not None
    fields: list[Any] = [np.array(column, float) for column in zip(*found, strict=True)]
    for field in fields:
        field.setflags(write=False)
    return Heard(Lesson(*fields), *first)

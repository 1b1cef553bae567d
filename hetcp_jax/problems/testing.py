"""A test of a batch, which a result keeps so that it can compute dates and critical values when asked."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.timed import Clocks
from hetcp_jax.options import INTERVAL_LEVEL, Options
from hetcp_jax.problems import queries
from hetcp_jax.problems.learning import Noise
from hetcp_jax.runtime import effort
from hetcp_jax.runtime.batches import Arrays, SomeRows, Source, run_batch, with_rows
from hetcp_jax.runtime.memory import series_bytes
from hetcp_jax.runtime.programs import key_of
from hetcp_jax.runtime.progress import Progress


class Weights(NamedTuple):
    """Those of each series' null law; or its kernel, where the p-value did not need them."""

    values: np.ndarray
    units: np.ndarray

    def eigenvalues(self) -> np.ndarray:
        found = self.values
        if found.ndim > 2:
            found = np.linalg.eigvalsh(np.nan_to_num(found))[:, ::-1].clip(0)
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            return found * self.units[:, None]


@dataclass(frozen=True, eq=False)
class Problem:
    data: Observations
    model: queries.NullModel
    options: Options
    bandwidth: float | None
    seed: int
    dtype: str
    channels: int = 1
    start: Any = field(default=None, repr=False)  # initial parameters and bounds of a nonlinear model
    chunk_size: int | None = None
    noise: Noise | None = None
    mixed: bool = False  # whether the noise of a large batch is modelled in float32

    @property
    def batch(self) -> Batch:
        return self.data.batch

    def evaluate(
        self,
        query: queries.Query,
        level: float = 0.5,
        progress: bool | Progress | None = None,
        source: Source | None = None,
    ) -> Arrays:
        """Answer `query` for all series, or those of `source`, in the units of `Observations.load`."""
        options, bandwidth, noise = (
            (Options(), None, None)
            if query in queries.METHOD_FREE
            else (self.options, self.bandwidth, self.noise)
        )
        floats = jax.tree.map(np.float64, {"bandwidth": bandwidth, "level": level, "start": self.start})
        return run_batch(
            queries.answer,
            source or self.data,
            (query, self.model, options),
            floats | {"key": key_of(self.seed), "lesson": noise and noise.lesson},
            dtype=self.dtype,
            working_dtype=options.noise_dtype,
            row_bytes=lambda width: series_bytes(
                width, self.dtype, [self.options], self.data.parameters, self.channels
            ),
            matrices=self.options.full_matrix,
            progress=progress,
            chunk_size=self.chunk_size,
        )

    def verdict(self, progress: bool | Progress | None) -> Arrays:
        """The test of each series. Those whose noise is too faint for float32 are tested again."""
        modelled = self.options.row.law in ("automatic", "tabulated")
        if not (self.mixed and modelled and effort.is_large(int(self.data.nobs.sum()))):
            return self.evaluate(queries.verdict, progress=progress)
        narrow = replace(self, options=replace(self.options, noise_dtype="float32"))
        out = narrow.evaluate(queries.verdict, progress=progress)
        rows = np.flatnonzero(out.pop("faint"))
        if not rows.size:
            return out
        again = self.evaluate(queries.verdict, progress=False, source=SomeRows(self.data, rows))
        return with_rows(out, rows, again)

    def _later(self, query: queries.Query, level: float = 0.5, source: Source | None = None) -> Arrays:
        self.data.check_unchanged()
        return self.evaluate(query, level, source=source)

    def change(self) -> Arrays:
        """The date of each series' change with what goes with it. The "means" have the user's units."""
        out = self._later(queries.change, INTERVAL_LEVEL, Clocks(self.data))
        means = out["means"] * out["scale"][:, None] + out["offset"][:, None]
        return out | {"positions": out["positions"].astype(np.int64), "means": means}

    def spikes(self) -> Arrays:
        return self._later(queries.spikes)

    def flags(self) -> Arrays:
        return self._later(queries.flags)

    def critical_values(self, alpha: float) -> np.ndarray:
        out = self._later(queries.critical_value, alpha)
        with np.errstate(over="ignore", under="ignore"):
            return out["value"] * out["scale"] ** self.options.row.degree

    def coefficient_pvalues(self) -> np.ndarray:
        return self._later(queries.coefficients)["pvalue"]

    def log_pvalues_if_independent(self) -> np.ndarray:
        """Those of the U method."""
        plain = replace(self, options=self.options.uncorrelated, noise=None)
        return plain._later(queries.verdict)["log_pvalue"]

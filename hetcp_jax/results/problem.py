"""A test of a batch, which a result keeps so that it can compute dates and critical values when asked."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.series import Batch
from hetcp_jax.options import Options
from hetcp_jax.results import queries
from hetcp_jax.runtime.batches import Arrays, Source, run_batch
from hetcp_jax.runtime.memory import series_bytes
from hetcp_jax.runtime.progress import Progress


@dataclass(frozen=True, eq=False)
class Problem:
    data: Observations
    model: queries.Model
    options: Options
    bandwidth: float | None
    seed: int
    dtype: str
    channels: int = 1
    start: Any = field(default=None, repr=False)  # initial parameters and bounds of a nonlinear model
    chunk_size: int | None = None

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
        options, bandwidth = (
            (Options(), None) if query in queries.METHOD_FREE else (self.options, self.bandwidth)
        )
        floats = jax.tree.map(np.float64, {"bandwidth": bandwidth, "level": level, "start": self.start})
        return run_batch(
            queries.answer,
            source or self.data,
            (query, self.model, options),
            floats | {"key": np.array(divmod(self.seed, 2**32), np.uint32)},
            dtype=self.dtype,
            row_bytes=lambda width: series_bytes(
                width, self.dtype, [self.options], self.data.parameters, self.channels
            ),
            matrices=self.options.full_matrix,
            progress=progress,
            chunk_size=self.chunk_size,
        )
